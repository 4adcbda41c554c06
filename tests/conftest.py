import pytest
from helpers import HOLSTEIN, changed, solve, write_deck
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
