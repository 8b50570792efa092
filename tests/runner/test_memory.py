"""The limits of a container or a scheduler's job, from mock cgroups."""

import os

import pytest

from efjax.runner import memory

UNLIMITED = str(2**63 - 4096)


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def write(own, files):
        for name, text in (files | {"own": own}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.delenv("NPROC", raising=False)
    return write


def v2(folder, limit):
    files = {"max": limit, "current": "5000", "stat": "anon 1\ninactive_file 700"}
    return {f"{folder}/memory.{name}": text for name, text in files.items()}


def v1(folder, limit):
    files = {"limit_in_bytes": limit, "usage_in_bytes": "5000", "stat": "total_inactive_file 700"}
    return {f"memory/{folder}/memory.{name}": text for name, text in files.items()}


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/", v2(".", "9000")),
        (
            "0::/slurm/job/step",
            v2("slurm/job", "9000") | v2("slurm/job/step", "max") | v2("b", "1"),
        ),
        ("0::/slurm/job", v2("slurm", "20000") | v2("slurm/job", "9000")),
        (
            "5:cpu:/b\n4:memory:/job/step\n0::/",
            v1("job", "9000") | v1(".", UNLIMITED) | v1("b", "1"),
        ),
        ("4:memory:/docker/abc", v1(".", "9000")),
    ],
)
def test_the_tightest_memory_limit_above_the_job_counts(cgroups, own, files):
    cgroups(own, files)
    assert memory.host_bytes() == 4700


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {}, 64),
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/pod/a", {"pod/cpu.max": "250000 100000", "pod/a/cpu.max": "max 100000"}, 3),
        (
            "3:cpu,cpuacct:/a",
            {"cpu/a/cpu.cfs_quota_us": "400", "cpu/a/cpu.cfs_period_us": "100"},
            4,
        ),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_a_processor_quota_limits_the_cores(cgroups, own, files, cores):
    cgroups(own, files)
    assert memory.cores() == cores


@pytest.mark.parametrize(("text", "cores"), [("3", 3), ("100", 64), ("0", 64), ("", 64)])
def test_nproc_limits_the_cores_where_there_are_no_cgroups(cgroups, monkeypatch, text, cores):
    monkeypatch.setenv("NPROC", text)
    assert memory.cores() == cores
