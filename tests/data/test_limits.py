import numpy as np
import psutil
import pytest

from bayes_incremental.data import check_memory, check_query, encode, limits, prepare, read_data
from bayes_incremental.errors import DataError
from bayes_incremental.runtime import cgroups


def test_too_many_rows_are_refused_in_a_frame_and_in_files(clean, roles, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 119)
    clean.to_csv(tmp_path / "a.csv")
    clean.to_parquet(tmp_path / "a.parquet")
    with pytest.raises(DataError, match="120 rows, and the limit is 119"):
        prepare(clean, **roles)
    for file in tmp_path.iterdir():
        with pytest.raises(DataError, match="120 rows, and the limit is 119"):
            read_data(file)


def test_too_many_columns_levels_or_values_are_refused():
    with pytest.raises(DataError, match="10,001 columns"):
        encode(np.zeros((2, limits.MAX_COLUMNS + 1)))
    with pytest.raises(DataError, match="'id' has 10,001 levels"):
        encode({"id": [f"p{i}" for i in range(limits.MAX_LEVELS + 1)]})
    check_query(limits.MAX_QUERY_VALUES)
    with pytest.raises(DataError, match="fewer deltas"):
        check_query(limits.MAX_QUERY_VALUES + 1)


def test_more_than_the_machines_memory_is_refused():
    check_memory(1_000, "This", "Do less.")
    with pytest.raises(DataError, match=r"^This would need about .* GB is free\. Do less\.$"):
        check_memory(psutil.virtual_memory().total + 1, "This", "Do less.")


@pytest.mark.parametrize(
    "membership, file",
    [
        ("0::/", "memory.max"),
        ("0::/jobs/7", "jobs/memory.max"),
        ("3:cpu:/\n4:memory:/jobs/7", "memory/jobs/7/memory.limit_in_bytes"),
    ],
)
def test_a_control_groups_limit_counts(tmp_path, monkeypatch, membership, file):
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "own")
    (tmp_path / "own").write_text(membership)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("max\n")
    check_memory(2_000_000, "This", "Do less.")
    (tmp_path / file).write_text("1000000\n")
    with pytest.raises(DataError, match="Do less"):
        check_memory(2_000_000, "This", "Do less.")
