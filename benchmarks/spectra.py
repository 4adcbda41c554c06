"""The continuation beside ana_cont's MaxEnt on a family of known spectra; on DMFT solutions; and its time."""

import contextlib
import io
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import ctseg_cli
from ctseg_cli.analysis.spectrum.continuation import continued
from ctseg_cli.analysis.spectrum.data import green_data
from ctseg_cli.analysis.spectrum.grid import Grid
from ctseg_cli.analysis.spectrum.prior import Prior
from ctseg_cli.estimate.compact import tile_edges, tile_means
from ctseg_cli.model.grids import fermionic
from spectrum_family import KINDS, OMEGA, case

CASES = range(1200, 1224)
"""The method's constants were chosen on the cases below 100."""

T2G = Path(__file__).parents[1] / "inputs/t2g/t2g.toml"


def ana_cont(beta: float, G: np.ndarray, error: np.ndarray, grid: Grid, default: np.ndarray, blur: float) -> np.ndarray:
    """With the kink in χ² that its authors recommend, on our grid and with our default model."""
    from ana_cont.continuation import AnalyticContinuationProblem

    np.trapz = np.trapezoid  # it was written for NumPy 1
    nu = fermionic(beta, np.arange(len(G)))
    problem = AnalyticContinuationProblem(im_axis=nu, re_axis=grid.energy, im_data=G, kernel_mode="freq_fermionic")
    settings = {"alpha_determination": "chi2kink", "optimizer": "newton", "alpha_start": 1e12, "alpha_end": 1e-1}
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        found, _ = problem.solve(
            "maxent_svd",
            model=default / grid.widths,
            stdev=error,
            preblur=blur > 0,
            blur_width=blur,
            verbose=False,
            **settings,
        )
    return found.A_opt


def one_case(number: int) -> list[float]:
    """∫|A − exact| of ours, of ana_cont, and of ana_cont at its best; then the exact weight within 1 and 2 bands."""
    _, beta, exact, G, error = case(number)
    center = np.trapezoid(OMEGA * exact, OMEGA)
    width = np.sqrt(np.trapezoid((OMEGA - center) ** 2 * exact, OMEGA))
    grid, edges = (
        Grid.graded(min(center, 0) - 6 * width, max(center, 0) + 6 * width, np.pi / beta, 251),
        tile_edges(len(G)),
    )
    default = Prior(center, width, 0, 0, 0, None).gaussian(grid)
    variance = tile_means(error**2 * (1 + 1j), edges) / np.tile(np.diff(edges), 2)
    ours = continued(green_data(beta, edges, tile_means(G, edges), np.diag(variance), None), grid, default)

    def on_fine_grid(A: np.ndarray) -> np.ndarray:
        return np.interp(OMEGA, grid.energy, A, 0, 0)

    miss = np.abs(on_fine_grid(ours.weights / grid.widths) - exact)
    band = on_fine_grid(np.sqrt(np.mean((ours.draws - ours.weights) ** 2, axis=0)) / grid.widths)
    theirs = [
        np.trapezoid(np.abs(on_fine_grid(ana_cont(beta, G, error, grid, default, blur)) - exact), OMEGA)
        for blur in (0, 0.15)
    ]
    covered = [np.trapezoid(exact * (miss < bands * band), OMEGA) for bands in (1, 2)]
    return [np.trapezoid(miss, OMEGA), theirs[0], np.nanmin(theirs), *covered]


def spectra() -> None:
    rows = np.array([one_case(number) for number in CASES]).reshape(-1, len(KINDS), 5)
    print(f"  {'':8}{'ctseg':>10}{'ana_cont':>10}{'its best':>10}{'in band':>10}{'in 2':>10}")
    for kind, row in zip((*KINDS, "all"), (*rows.mean(axis=0), rows.mean(axis=(0, 1))), strict=True):
        print(f"  {kind:8}" + "".join(f"{value:10.3f}" for value in row))


def spectrum_time() -> None:
    with tempfile.TemporaryDirectory() as folder:
        changes = {"model.levels": [0, 0, 0.1, 0.1, 0.2, 0.2], "solver.seconds": 0.3}
        archive = ctseg_cli.run(T2G, f"{folder}/a.h5", changes=changes)
        for k_points in (2, 200):
            started = time.process_time()
            ctseg_cli.spectrum(archive, f"{folder}/b.h5", k_points=k_points)
            print(
                f"  three inequivalent orbitals, {k_points} k-points on the path: {time.process_time() - started:.1f} s"
            )


def semicircle(energy: np.ndarray, center: float, half_width: float) -> np.ndarray:
    return np.sqrt(np.maximum(half_width**2 - (energy - center) ** 2, 0)) * 2 / (np.pi * half_width**2)


def _hubbard_bands(energy: np.ndarray, A: np.ndarray) -> float:
    return np.trapezoid(np.abs(A - semicircle(np.abs(energy), 3.5, 1) / 2), energy)


def _pinning(energy: np.ndarray, A: np.ndarray) -> float:
    return abs(np.interp(0, energy, A) * np.pi / 2 - 1)


def _upper_band(energy: np.ndarray, A: np.ndarray) -> float:
    """At U = ∞ it holds n/2; the hopping takes about 4t/U of that."""
    return abs(np.trapezoid(A * (energy > 3), energy) / 0.45 - 1)


def _free_band(energy: np.ndarray, A: np.ndarray) -> float:
    """An electron that is added to an empty band meets no other."""
    return np.trapezoid(np.abs(A - semicircle(energy, 2, 1)), energy)


SOLUTIONS = {
    "Mott insulator": ({"U": 7.0, "mu": 3.5}, "∫|A − large-U limit|", _hubbard_bands),
    "Fermi liquid": ({"U": 1.5, "mu": 0.75}, "A(0) off its pinned value", _pinning),
    "doped Mott": ({"U": 7.0, "filling": 0.9}, "upper band's weight off n/2", _upper_band),
    "band insulator": ({"U": 2.0, "mu": -2.0}, "∫|A − free band|", _free_band),
}
"""On the Bethe lattice with t = ½ at β = 40: the model, and how far a spectrum is from an exact limit."""


def dmft_spectra(seeds: int = 4) -> None:
    print(f"  {'':16}{'scatter':>9}{'band':>9}{'worst':>9}")
    for name, (model, judged_by, distance) in SOLUTIONS.items():
        found = [_solved(model, seed) for seed in range(1, seeds + 1)]
        energy = found[0].result.arrays["energy"]
        A, band = (
            np.array([np.interp(energy, one.result.arrays["energy"], getattr(one["A"], part)[0]) for one in found])
            for part in ("mean", "error")
        )
        scatter, width = (np.trapezoid(part, energy) for part in (A.std(axis=0, ddof=1), band.mean(axis=0)))
        print(f"  {name:16}{scatter:9.3f}{width:9.3f}{max(distance(energy, one) for one in A):9.3f}  {judged_by}")


def _solved(model: dict[str, float], seed: int) -> "ctseg_cli.Archive":
    keys = {f"model.{name}": value for name, value in model.items()} | {"solver.seed": seed}
    with tempfile.TemporaryDirectory() as folder:
        deck = Path(folder, "a.toml")
        deck.write_text('model.beta = 40\nlattice = { kind = "bethe", t = 0.5 }\nsolver.updates = 200000\n')
        return ctseg_cli.spectrum(ctseg_cli.run(deck, f"{folder}/a.h5", changes=keys), f"{folder}/b.h5")
