"""The local spectra of a cell and of its sites as results, with their features."""

import numpy as np

from ...estimate.results import Quantity, Results
from ...estimate.samples import Samples
from ...model.grids import Array
from ...model.lattice.free_bands import fermi
from . import features
from .continuation import Continued
from .grid import Grid
from .self_energy import Row


def add_functions(results: Results, A: Array, k_error: Array, in_file: Array, grid: Grid, beta: float) -> None:
    """From A[draw, flavor of the cell, ω], and the error of its sum over k."""
    flavors = 2 * np.argsort(in_file) + np.arange(2)[:, None]
    each = Samples.of_alternatives(A[:, flavors])
    with_k_error = Quantity(each.mean, np.hypot(each.error, k_error[flavors]))
    description = "A(ω) of each spin and Wannier function, in the file's order"
    results.add("A_function", with_k_error, "spin function energy", description)

    total = A.sum(axis=1)
    occupied = grid.widths * fermi(beta, grid.energy)
    for name, draws, axes, description in (
        ("A_total", total, "energy", "the spectrum of the whole cell, with both spins and the ligands"),
        ("gap_total", np.array([features.gap(draw, grid) for draw in A]), "", "the gap of A_total, or 0"),
        ("density_function", A[:, flavors] @ occupied, "spin function", "∫dω A_function f"),
        ("filling_from_A", total @ occupied, "", "∫dω A_total f"),
    ):
        results.add(name, Samples.of_alternatives(draws), axes, description)


def add_spectra(results: Results, rows: list[Row], density: Quantity, A: Array, grid: Grid) -> None:
    """A[draw, flavor, ω] of one site, and its features."""
    occupied = grid.widths * fermi(rows[0].impurity.beta, grid.energy)
    for name, draws, axes, description in (
        ("A", A, "flavor energy", "A_a(ω) = −Im G_aa(ω)/π, with ω from μ"),
        ("A_at_0", A[..., np.argmin(np.abs(grid.energy))], "flavor", "A_a(ω = 0)"),
        ("gap", np.apply_along_axis(features.gap, -1, A, grid), "flavor", "the width of the gap around ω = 0, or 0"),
        ("density_from_A", A @ occupied, "flavor", "∫dω A_a f"),
    ):
        results.add(name, Samples.of_alternatives(draws), axes, description)
    results.add("density", Quantity(density.mean, density.error), "flavor", "⟨n_a⟩, as it was measured")
    if any(row.prior.bose for row in rows):
        _add_satellites(results, rows, A, grid)


def _add_satellites(results: Results, rows: list[Row], A: Array, grid: Grid) -> None:
    weight = np.zeros(A.shape[:2])
    energy = np.zeros((*A.shape[:2], 2))
    for a, row in enumerate(rows):
        if row.prior.bose:
            mode = row.prior.bose.mean_mode
            bounds = features.satellite_bounds(A[0, a], grid, mode, row.prior.center)
            for draw in range(len(A)):
                weight[draw, a], energy[draw, a] = features.satellites(A[draw, a], grid, mode, bounds)
    description = "of A_a, beyond the dip that parts the satellites from the band"
    results.add("satellite_weight", Samples.of_alternatives(weight), "flavor", description)
    description = "the mean ω of the first satellite, as [flavor, below or above]"
    results.add("satellite_energy", Samples.of_alternatives(energy), "flavor side", description)


def add_Sigma(results: Results, Sigma: Array, is_matrix_wanted: bool) -> None:
    """From Σ[draw, ω, a, b]."""
    description = "Σ_aa(ω), with its Hartree term"
    results.add("Sigma_w", Samples.of_alternatives(np.einsum("dzaa->daz", Sigma)), "flavor energy", description)
    if is_matrix_wanted:
        results.add(
            "Sigma_matrix_w", Samples.of_alternatives(np.moveaxis(Sigma, 1, -1)), "flavor flavor energy", "Σ_ab(ω)"
        )


def add_fits(results: Results, fits: list[Continued], grid: Grid, output: Grid) -> None:
    """How well each flavor's data were met, and what they resolve."""
    resolution = [np.interp(output.energy, grid.energy, fit.resolution) for fit in fits]
    for name, values, axes, description in (
        ("misfit", [fit.misfit for fit in fits], "flavor", "χ² for each datum"),
        ("resolved", [fit.resolved for fit in fits], "flavor", "how many numbers of the spectrum the data determine"),
        ("resolution", resolution, "flavor energy", "the width of one of them"),
    ):
        results.add(name, Quantity.exact(np.array(values)), axes, description)
