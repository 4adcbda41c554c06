"""The compile cache, tried on a copy of the package with one small kernel function."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from helpers import ROOT

CALL = """
import numpy as np
from ctseg_cli.qmc.common.transforms import _add_legendre_moments as function
sums = np.zeros((1, 1, 2, 8))
function(np.ones(8), np.ones((2, 1, 8)), np.ones(1), np.ones(1), sums)
assert sums.sum() == 16
print("loaded" if function.dispatcher.stats.cache_hits else "compiled", end="")
"""


@pytest.fixture
def start(tmp_path):
    shutil.copytree(ROOT / "ctseg_cli", tmp_path / "site/ctseg_cli", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()

    def run(prelude="", **variables):
        env = {name: value for name, value in os.environ.items() if name not in ("CTSEG_CACHE_DIR", "XDG_CACHE_HOME")}
        env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp"), "PYTHONDONTWRITEBYTECODE": "1"}
        arguments = [sys.executable, "-c", prelude + CALL]
        return subprocess.Popen(
            arguments, cwd=tmp_path / "site", env=env | variables, stdout=subprocess.PIPE, text=True
        )

    return run


def outcome(process):
    return process.communicate()[0]


def test_one_process_compiles_and_nothing_is_written_to_the_install(start, tmp_path):
    installed = sorted((tmp_path / "site").rglob("*"))
    assert sorted(map(outcome, [start() for _ in range(3)])) == ["compiled", "loaded", "loaded"]
    assert sorted((tmp_path / "site").rglob("*")) == installed

    (entry,) = (tmp_path / "home/.cache/ctseg").rglob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:500])
    assert [outcome(start()) for _ in range(2)] == ["compiled", "loaded"]


def test_another_cpu_or_an_upgrade_gets_its_own_entry(start, tmp_path):
    assert [outcome(start(**cpu)) for cpu in ({}, {"NUMBA_CPU_NAME": "generic"}, {})] == ["compiled"] * 2 + ["loaded"]
    with (tmp_path / "site/ctseg_cli/qmc/runtime/native/vectors.py").open("a") as file:
        file.write("# a new version\n")
    assert outcome(start()) == "compiled"


def test_entries_that_are_long_unused_are_removed(start, tmp_path):
    root = tmp_path / "home/.cache/ctseg"
    for name, days in ((f"sweep-{'0' * 20}", 40), (f"sweep-{'1' * 20}", 3), ("not-ours", 40)):
        (root / name).mkdir(parents=True)
        (root / name / "seal").touch()
        for path in (root / name / "seal", root / name):
            os.utime(path, (time.time() - days * 86400,) * 2)
    assert outcome(start()) == "compiled"
    assert [(root / name).exists() for name in (f"sweep-{'0' * 20}", f"sweep-{'1' * 20}", "not-ours")] == [
        False,
        True,
        True,
    ]


def test_no_home_folder(start, tmp_path):
    assert [outcome(start(HOME=str(tmp_path / "no/such/home"))) for _ in range(2)] == ["compiled", "loaded"]
    assert any((tmp_path / "tmp").rglob("*.nbc"))


def test_a_file_system_without_locks_still_has_a_cache(start):
    prelude = "import errno, fcntl\ndef refuse(*_): raise OSError(errno.ENOLCK, '')\nfcntl.flock = refuse\n"
    assert [outcome(start(prelude)) for _ in range(2)] == ["compiled", "loaded"]
