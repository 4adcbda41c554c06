import runpy

import numpy as np
import pytest

from ctseg_cli import InputError, Solver
from exact import Exact
from helpers import HOLSTEIN, ROOT, assert_agrees, assert_same

NU, OMEGA = np.pi / 6 * np.arange(1, 128, 2), np.pi / 3 * np.arange(64)
DELTA = 0.49 / (1j * NU + 0.4) + 0.36 / (1j * NU - 0.7)
SMALL = {"measure": {"n_nu": 16, "n_tau": 5}, "seed": 1, "chains": 2}


def test_a_solve_from_arrays():
    solver = Solver(np.float32(6), np.array([[0, 3], [3, 0]]), levels=np.array([-0.12, 0.12]), **SMALL)
    found = solver.solve(DELTA, U_ret_iw=-2 * 1.21 * 2.5 / (2.5**2 + OMEGA**2), mu=0.7, updates=500_000)
    assert solver.nu == pytest.approx(NU[:16])
    assert_agrees(found["Sigma_iv"], Exact(HOLSTEIN, 16).Sigma_iv(np.arange(16)))


def test_the_chains_go_on_from_call_to_call():
    def two_calls(threads):
        solver = Solver(6.0, 3.0, threads=threads, **SMALL)
        return [solver.solve(DELTA, updates=100_000)["G_iv"] for _ in range(2)]

    (first, second), (_, again) = two_calls(1), two_calls(2)
    assert (second.mean == again.mean).all() and (first.mean != second.mean).any()
    assert_same(first, second)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({}, "needs either"), ({"Delta_iv": -DELTA}, "wrong sign"), ({"Delta_iv": [DELTA] * 3}, "does not fit 2 flavors")],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        Solver(6.0, 3.0).solve(**arguments)


def test_the_example_loop_finds_what_a_deck_finds(archive):
    own, theirs = runpy.run_path(ROOT / "inputs/own_loop.py")["Sigma"], archive["Sigma_iv"]
    error = abs(own.error[0, 0, :8]) + abs(theirs.error[0, 0, :8]) + abs(theirs.self_consistency_error[0, 0, :8])
    assert np.all(abs(own.mean[0, 0, :8] - theirs.mean[0, 0, :8]) < 4 * error) and error[0] < 0.02
