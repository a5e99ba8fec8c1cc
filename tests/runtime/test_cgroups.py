import os

import psutil
import pytest

from bayes_incremental.runtime import cgroups, parallel
from bayes_incremental.runtime.processes.jobs import JobQueue


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "own")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(text.encode("latin-1") + b"\n")

    return write


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": str(quota), f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    "membership, files, cores",
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "210000 100000"}, 3),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "200000 50000"}, 4),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "3000 1000", "a/b/cpu.max": "max 1000"}, 3),
        ("0::/a/b", {"a/cpu.max": "3000 1000", "a/b/cpu.max": "5000 1000"}, 3),
        ("0::/a/b", {"a/cpu.max": "3000 1000", "a/b/cpu.max": "2000 1000"}, 2),
        ("0::/a", {"other/cpu.max": "1000 1000", "a/below/cpu.max": "1000 1000"}, None),
        ("0::/a:b", {"a:b/cpu.max": "2000 1000"}, 2),
        ("2:cpu:/", version_1("cpu", -1), None),
        ("2:cpu,cpuacct:/a/b", version_1("cpu/a", 250_000) | version_1("cpu/a/b", -1), 3),
        ("2:cpu,cpuacct:/a\n0::/a", version_1("cpu,cpuacct/a", 200_000), 2),
        ("2:cpu,cpuacct:/path/on/the/host", version_1("cpu", 400_000), 4),
        ("3:cpuset:/a\n2:cpu:/", version_1("cpu/a", 100_000), None),
        ("nonsense \xff\n\n0::/a", {"a/cpu.max": "2000 1000"}, 2),
    ],
)
def test_the_lowest_quota_above_the_process_counts(lay_out, membership, files, cores):
    lay_out({"own": membership} | files)
    assert cgroups.core_limit() == cores


@pytest.mark.parametrize("text", ["", "1000", "1000 0", "0 1000", "1 2 3", "1.5 1", "\xff\xfe"])
def test_a_malformed_quota_is_passed_over(lay_out, text):
    lay_out({"own": "0::/a", "a/cpu.max": text, "cpu.max": "7000 1000"})
    assert cgroups.core_limit() == 7


def test_files_that_cannot_be_read_set_no_limit(lay_out):
    assert cgroups.core_limit() is None
    assert not cgroups._memory_limits()
    # Not even root can read a folder as a file.
    lay_out({"own/x": "", "cpu.max/x": "", "memory.max/x": "", "cpu/cpu.cfs_quota_us": "1000"})
    assert cgroups.core_limit() is None
    assert not cgroups._memory_limits()


@pytest.mark.parametrize("quota, cores", [("max", 8), ("2500", 3), ("64000", 8)])
def test_cores_are_the_fewer_of_affinity_and_quota(lay_out, monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    lay_out({"own": "0::/", "cpu.max": f"{quota} 1000"})
    assert parallel.available_cores() == parallel.checked_cores(None) == cores
    assert parallel.checked_cores(5) == 5


@pytest.mark.parametrize(
    "membership, folder, limit, figures",
    [
        ("0::/a", "a", "memory.max", "anon {0}\nfile {1}\nshmem {0}"),
        ("4:memory:/", "memory", "memory.limit_in_bytes", "total_rss {1}\ntotal_cache {1}"),
    ],
)
def test_other_processes_use_up_a_groups_memory_and_file_caches_do_not(
    lay_out, membership, folder, limit, figures
):
    used = 2**40
    files = {limit: str(used + 1000), "memory.stat": figures.format(used // 2, used)}
    lay_out({"own": membership} | {f"{folder}/{name}": text for name, text in files.items()})
    assert cgroups.available_memory() == 1000


@pytest.mark.parametrize("gigabytes, children", [(0.5, 0), (1.5, 1)])
def test_children_are_started_only_as_far_as_a_groups_memory_allows(lay_out, gigabytes, children):
    used, before = 2**40, set(psutil.Process().children())
    limit = used + int(gigabytes * 2**30)
    lay_out({"own": "0::/", "memory.max": str(limit), "memory.stat": f"anon {used}"})
    with JobQueue(8) as jobs:
        jobs.start_children(7, "math")
        assert len(set(psutil.Process().children()) - before) == children
