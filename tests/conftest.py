import sys
from collections import namedtuple

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import ctseg_cli
from ctseg_cli.cli.app import main
from ctseg_cli.parallel.alarm import Alarm
from helpers import BETHE, HOLSTEIN, changed, solve, write_deck

Outcome = namedtuple("Outcome", "status out err")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """One worker starts with tests that need no kernel, while the other compiles all of it."""
    early = [item for item in items if item.path.stem in ("test_deck", "test_lattice", "test_tables")]
    compiling = [item for item in items if item.path.stem in ("test_cold", "test_moves")]
    rest = [item for item in items if item not in early and item not in compiling]
    cut = max(len(items) // 2 - len(early), 0)
    items[:] = early + rest[:cut] + compiling + rest[cut:]


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def compiled():
    """Fills the compile cache, for tests that time or signal real processes."""
    solve(HOLSTEIN, 1000, four_leg={"n_nu": 1, "n_omega": 1})


@pytest.fixture
def deck(tmp_path, compiled):
    """A quick, seeded impurity deck on disk."""
    small = changed(
        HOLSTEIN, solver={"updates": 100_000, "seed": 3, "chains": 2}, measure={"n_nu": 16, "n_omega": 4, "n_tau": 11}
    )
    return write_deck(tmp_path / "deck.toml", small)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `ctseg` within this process, which is quicker, in an empty folder. Returns the status and both outputs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Alarm, "listen", lambda _: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ctseg", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """A finished DMFT run with both vertices."""
    folder = tmp_path_factory.mktemp("finished")
    boxes = {"three_leg": {"n_nu": 4, "n_omega": 3}, "four_leg": {"n_nu": 3, "n_omega": 2, "lambda_cutoffs": [1, 3]}}
    deck = changed(BETHE, solver={"updates": 30_000, "seed": 1, "chains": 2}, measure={"n_nu": 50} | boxes)
    return ctseg_cli.run(write_deck(folder / "bethe.toml", deck), folder / "bethe.h5", threads=1)
