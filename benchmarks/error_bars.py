"""Are a loop's error bars honest? The scatter of its results over seeds, in units of their total error."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import ctseg_cli

UPDATES = 200_000
CASES = {
    "slow mode, filling 0.8": """model = { beta = 30, U = 0, filling = 0.8 }
        screening = { kind = "plasmon", omega0 = 0.5, U_scr = -1.2 }
        lattice.kind = "bethe" """,
    "square, filling 0.95": 'model = { beta = 20, U = 12, filling = 0.95 }\nlattice.kind = "square"',
    "doped Mott insulator": 'model = { beta = 20, U = 7, mu = 1.7 }\nlattice.kind = "bethe"',
    "Mott insulator, off center": 'model = { beta = 20, U = 7, mu = 2.6 }\nlattice.kind = "bethe"',
    "EDMFT, filling 0.9": 'model = { beta = 10, U = 6, filling = 0.9 }\nlattice = { kind = "square", V = 1 }',
}
QUANTITIES = {
    "μ": ("mu", np.real),
    "Re Σ": ("Sigma_iv", np.real),
    "Im Σ": ("Sigma_iv", np.imag),
    "Re G": ("G_iv", np.real),
    "Im G": ("G_iv", np.imag),
    "n": ("density", np.real),
    "n↑n↓": ("double_occupancy", np.real),
    "χ_charge": ("chi_charge_iw", np.real),
    "χ_spin": ("chi_spin_iw", np.real),
}
"""Each at its lowest frequency."""


def one_run(deck: str, seed: int) -> np.ndarray:
    """[quantity, mean or total error]; NaN if the loop has not converged."""
    changes = {
        "solver.updates": UPDATES,
        "solver.chains": 1,
        "solver.seed": seed,
        "measure.n_nu": 32,
        "measure.n_tau": 3,
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.toml").write_text(deck)
        archive = ctseg_cli.run(Path(folder, "a.toml"), Path(folder, "a.h5"), changes=changes, threads=1)
    rows = []
    for name, part in QUANTITIES.values():
        found = archive[name]
        mean, *errors = (part(values).flat[0] for values in (found.mean, found.error, found.self_consistency_error))
        rows.append([mean, np.hypot(*errors)])
    return np.array(rows) * (1 if archive.status == "converged" else np.nan)


def error_bars(seeds: int, jobs: int) -> None:
    print(f"  {'':28}{'runs':>5}" + "".join(f"{label:>10}" for label in QUANTITIES))
    with ProcessPoolExecutor(jobs) as pool:
        for case, deck in CASES.items():
            runs = np.array(list(pool.map(partial(one_run, deck), range(1, seeds + 1))))
            means, errors = np.moveaxis(runs[np.isfinite(runs[:, 0, 0])], -1, 0)
            scatter, claimed = means.std(axis=0, ddof=1), np.sqrt(np.mean(errors**2, axis=0))
            cells = (f"{a / b:10.2f}" if a > 1e-10 else f"{'fixed':>10}" for a, b in zip(scatter, claimed, strict=True))
            print(f"  {case:28}{len(means):5}" + "".join(cells), flush=True)
