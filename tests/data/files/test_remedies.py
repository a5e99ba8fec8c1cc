"""A file that is written again as its error advises is read as the table that was meant."""

import gzip
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from pandas.testing import assert_frame_equal

from bayes_incremental.data import limits, read_data
from tests.helpers import advice

TABLE = pd.DataFrame({"x": [1.5, 2.5, 3.5], "y": [4.5, 5.5, 6.5]})
WRITERS = {
    "csv": lambda table, file: table.to_csv(file, index=False),
    "csv.gz": lambda table, file: table.to_csv(file, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda table, file: table.to_excel(file, index=False),
    "dta": lambda table, file: table.to_stata(file, write_index=False),
    "xpt": pyreadstat.write_xport,
    "rds": lambda table, file: rdata.write_rds(file, numbered_from_one(table)),
}


def numbered_from_one(table):
    """R takes any other numbers for the rows' names."""
    return table.set_axis(range(1, len(table) + 1)) if isinstance(table, pd.DataFrame) else table


def written(folder, suffix, table=TABLE):
    WRITERS[suffix](table, file := folder / f"a.{suffix}")
    return file


@pytest.mark.parametrize(
    ("suffix", "spoil", "words"),
    [
        *(
            (suffix, lambda content: content[:-40], "Export it again")
            for suffix in ("csv.gz", "parquet", "xlsx", "xpt", "rds")
        ),
        ("dta", lambda content: content[:-20], "Export it again"),
        ("csv", lambda content: b"", "Export it again"),
        ("csv", lambda content: content[:4], "Export it again"),
        ("csv", lambda content: b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "Save it as CSV"),
    ],
)
def test_a_damaged_file_is_exported_again(tmp_path, suffix, spoil, words):
    file = written(tmp_path, suffix)
    file.write_bytes(spoil(file.read_bytes()))
    assert words in advice(lambda: read_data(file))
    assert_frame_equal(read_data(written(tmp_path, suffix)), TABLE)


@pytest.mark.parametrize(
    ("saved", "words"),
    [({"x": TABLE.x.to_numpy()}, "save as.data.frame()"), (TABLE[[]], "Save it again")],
)
def test_what_is_no_table_in_r_is_saved_as_a_data_frame(tmp_path, saved, words):
    assert words in advice(lambda: read_data(written(tmp_path, "rds", saved)))
    assert_frame_equal(read_data(written(tmp_path, "rds")), TABLE)


def test_a_column_that_cannot_be_read_is_left_out_or_converted(fixtures, tmp_path):
    saved = rdata.conversion.convert_python_to_r_data(numbered_from_one(TABLE.assign(z=0.0)))
    saved.object.value[2] = rdata.conversion.convert_python_to_r_object([[1.0], [2.0, 3.0], [4.0]])
    rdata.unparser.unparse_file(file := tmp_path / "nested.rds", saved)
    assert "Convert it in R, or name the `columns`" in advice(lambda: read_data(file))
    assert_frame_equal(read_data(file, columns=["x", "y"]), TABLE)
    assert "as a number of days" in advice(lambda: read_data(fixtures / "intervals.parquet"))
    days = pd.DataFrame({"wait": [31.0, 59.5]})
    assert_frame_equal(read_data(written(tmp_path, "parquet", days)), days)


def test_the_encoding_of_an_r_session_reads_its_text(tmp_path):
    file = written(tmp_path, "rds", pd.DataFrame({"town": pd.Categorical(["Koln"])}))
    # R marks ASCII text as such, and leaves text in the session's own encoding unmarked.
    marked, native = b"\0\4\0\t\0\0\0\4Koln", b"\0\0\0\t\0\0\0\4" + "Köln".encode("cp1252")
    file.write_bytes(gzip.decompress(file.read_bytes()).replace(marked, native))
    assert 'such as "cp1252"' in advice(lambda: read_data(file))
    assert read_data(file, encoding="cp1252").town.tolist() == ["Köln"]


def test_times_are_read_once_they_are_exported_with_tabs():
    rows = [['"id"', '"t"'], ['"a"', "2024-01-31 10:00:00"], ['"b"', "2024-02-01 11:00:00"]]
    spaces, tabs = (io.StringIO("\n".join(map(mark.join, rows))) for mark in " \t")
    assert "Export the table with tabs" in advice(lambda: read_data(spaces))
    assert read_data(tabs).t.tolist() == [pd.Timestamp(row[1]) for row in rows[1:]]


def test_a_source_that_cannot_be_opened_is_passed_by_its_path(tmp_path):
    file = written(tmp_path, "csv")
    with file.open("rb") as closed:
        pass
    assert "Pass a file's path" in advice(lambda: read_data(TABLE))
    assert "open for reading, or its path" in advice(lambda: read_data(closed))
    with file.open("rb") as opened:
        for source in (file, opened):
            assert_frame_equal(read_data(source), TABLE)


def test_a_file_too_large_for_memory_is_read_in_its_needed_columns(tmp_path, monkeypatch):
    values = np.random.default_rng(0).integers(2, size=(2000, 20)) + 0.25
    wide = pd.DataFrame(values).add_prefix("x")
    text, parquet = (written(tmp_path, suffix, wide) for suffix in ("csv", "parquet"))
    monkeypatch.setattr(limits, "available_memory", lambda: 1.2 * text.stat().st_size)
    assert "Save it as Parquet and name the `columns`" in advice(lambda: read_data(text))
    with text.open("rb") as stream:
        assert "a Parquet file and name the `columns`" in advice(lambda: read_data(stream))
    assert "Name the `columns`" in advice(lambda: read_data(parquet))
    assert_frame_equal(read_data(parquet, columns=["x0", "x1"]), wide[["x0", "x1"]])
    monkeypatch.setattr(limits, "available_memory", lambda: 100_000)
    assert "Export only the columns" in advice(lambda: read_data(text))
    assert_frame_equal(read_data(written(tmp_path, "csv", wide[["x0", "x1"]])), wide[["x0", "x1"]])
