"""Memory limits, file systems, and files that are open elsewhere."""

import fcntl
import os
import stat

import h5py
import pytest

import ctseg_cli
from ctseg_cli.archive.hdf5_writer import replacing
from ctseg_cli.locking import locked
from ctseg_cli.parallel import machine


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_of_a_jobs_own_cgroup(tmp_path, monkeypatch, line, limit):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("123456789\n")
    (tmp_path / "own").write_text(f"5:cpu,cpuacct:/other\n{line}\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    assert machine.memory_bytes() == 123456789


def test_memory_for_each_cpu(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "50")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert machine.memory_bytes() == 150 * 2**20


def test_a_lease_stands_in_where_flock_gives_errno_524(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(tmp_path / "a.lock", 0.1):
        assert (tmp_path / "a.lease").exists()


def test_the_folder_is_synced_after_the_renaming(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append((stat.S_ISDIR(os.fstat(file).st_mode), (tmp_path / "a").exists()))
    )
    with replacing(tmp_path / "a") as file:
        file.write(b"new")
    assert synced == [(False, False), (True, True)]


def test_an_archive_that_h5py_has_open(archive):
    with h5py.File(archive.path) as file:
        assert ctseg_cli.load(archive.path)["Z"].mean == pytest.approx(file["result/Z/mean"][()])
