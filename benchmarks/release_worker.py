"""One run for `release.py`, with the ctseg in a given folder. Usage: release_worker.py FOLDER SETTINGS_AS_JSON"""

import contextlib
import importlib
import json
import os
import resource
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
PRECISION = 0.003
BANDS = ((0, 1), (2, 10), (20, 60))
"""Of ν: n = 0…7, 16…79 and 160…479 at β = 50."""

SHELLS = {
    "half filled": {"U": 8, "screening": {"kind": "plasmon", "omega0": 8, "U_scr": 3}},
    "doped": {"U": 6.5, "mu": -1.4, "screening": {"kind": "plasmon", "omega0": 6, "U_scr": 2.5}},
    "three orbitals": {"U": 6, "J": 0.8, "orbitals": 3, "screening": {"kind": "plasmon", "omega0": 8, "U_scr": 3}},
    "Hund": {"U": 4, "J": 0.65, "orbitals": 3, "mu": 3.9, "interaction": "full"},
}


def timed(function: Callable[..., Any], name: str, clock: Counter) -> Callable[..., Any]:
    def wrapper(*arguments: Any) -> Any:
        started = time.process_time()
        try:
            return function(*arguments)
        finally:
            clock[name] += time.process_time() - started

    return wrapper


def later_solve(
    beta: float, seconds: float, seed: int, boxes: tuple[str, ...] = (), shell: str = "half filled"
) -> dict[str, Any]:
    """A workload as a loop's later solve: the chain is warm, and all else is done anew."""
    import numpy as np

    import ctseg_cli
    from ctseg_cli.parallel.team import Team

    kernel, t = ("matrix", 0.5) if shell == "Hund" else ("segment", 1.0)
    chain = importlib.import_module(f"ctseg_cli.qmc.{kernel}.chain")
    Engine = getattr(chain, f"{kernel.title()}Engine", None) or chain.Engine  # up to version 1.3, the second

    clock: Counter = Counter()
    Team.warm_up, Team.sample = timed(Team.warm_up, "warm-up", clock), timed(Team.sample, "sampling", clock)
    measure = {box: {"n_nu": 16, "n_omega": 8} for box in boxes}
    solvers = [ctseg_cli.Solver(own, **SHELLS[shell], measure=measure, seed=seed, threads=1) for own in (1, beta)]
    baths = [0.5j * (solver.nu - np.sqrt(solver.nu**2 + 4 * t**2)) for solver in solvers]
    solvers[0].solve(baths[0], updates=1000)  # loads the kernel
    clock.clear()
    sample, Engine.sample = Engine.sample, lambda *_: 1 / 0  # the first call ends after its warm-up
    with contextlib.suppress(ZeroDivisionError):
        solvers[1].solve(baths[1], seconds=seconds)
    warm_up, clock["sampling"], started = clock["warm-up"], 0, time.process_time()

    def counted(*arguments: Any) -> Any:
        state, piece = sample(*arguments)
        clock["updates"] += float(piece["updates"])
        return state, piece

    Engine.sample = counted
    results = solvers[1].solve(baths[1], seconds=seconds)
    spent = time.process_time() - started
    if boxes:
        values, errors = (part[:2].real.ravel() for part in (results["gamma"].mean, results["gamma"].error))
    else:
        values, errors = (
            part[0, 0, solvers[1].nu < 1].imag for part in (results["Sigma_iv"].mean, results["Sigma_iv"].error)
        )
    found = {"values": values.tolist(), "errors": errors.tolist(), "seconds": spent, "sampling": clock["sampling"]}
    nu, variance = solvers[1].nu, results["Sigma_iv"].error[0, 0].imag ** 2
    bands = [nu == nu[0], *((low < nu) & (nu < high) for low, high in BANDS)]
    found["log costs"] = [float(np.log(spent * variance[band]).mean()) for band in bands if band.any()]
    found["update µs"] = 1e6 * seconds / clock["updates"]
    return found | {"warm-up": warm_up, "order": results["order"].mean[0], "moment²": -results["chi_spin_iw"].mean[0]}


def whole_deck(deck: str, seed: int) -> dict[str, Any]:
    """Z to PRECISION."""
    import ctseg_cli

    effort = {"solver.precision": PRECISION}
    with tempfile.TemporaryDirectory() as folder:
        Z = ctseg_cli.run(deck, f"{folder}/a.h5", changes=effort | {"solver.seed": seed}, threads=1)["Z"]
    error = (Z.error[0] ** 2 + Z.self_consistency_error[0] ** 2) ** 0.5
    spent = time.process_time()
    return {"values": [Z.mean[0]], "errors": [error], "seconds": spent, "precision": error / Z.mean[0]}


def lone_shell(deck: str, seconds: float, seed: int) -> dict[str, Any]:
    """Σ's diagonal below ν = 1. The time is that of the whole call, once the kernel is loaded."""
    import numpy as np

    import ctseg_cli

    with tempfile.TemporaryDirectory() as folder:
        brief = {"model.beta": 1, "solver.seconds": 0.01, "measure.n_nu": 8, "measure.n_tau": 3}
        ctseg_cli.run(deck, f"{folder}/a.h5", changes=brief, threads=1)
        started, changes = time.process_time(), {"solver.seconds": seconds, "solver.seed": seed}
        found = ctseg_cli.run(deck, f"{folder}/b.h5", changes=changes, threads=1)
    spent, is_low = time.process_time() - started, found.result.arrays["nu"] < 1
    values, errors = (np.diagonal(part)[is_low].ravel() for part in (found["Sigma_iv"].mean, found["Sigma_iv"].error))
    figures = {"seconds": spent, "update µs": 1e6 * seconds / found.run["updates"]}
    return {"values": [*values.real, *values.imag], "errors": [*errors.real, *errors.imag]} | figures


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    settings = json.loads(sys.argv[2])
    kind = later_solve if "deck" not in settings else lone_shell if "seconds" in settings else whole_deck
    figures = kind(**settings)
    print(json.dumps(figures | {"MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}))
