"""The local spectra of a cell and of its sites as results, with their features."""

from dataclasses import replace

import numpy as np

from ...estimate.jackknife import Quantity, Results
from ...model.grids import Array
from ...model.lattice.free_bands import fermi
from . import features
from .band import band
from .continuation import Continued
from .grid import Grid
from .self_energy import Row


def add_functions(results: Results, A: Array, k_error: Array, in_file: Array, grid: Grid, beta: float) -> None:
    """From A[draw, flavor of the cell, ω], and the error of its sum over k."""
    add, flavors = results.__setitem__, 2 * np.argsort(in_file) + np.arange(2)[:, None]
    each = band(A[:, flavors], "A(ω) of each spin and Wannier function, in the file's order")
    add("A_function", replace(each, error=np.hypot(each.error, k_error[flavors])))
    total, occupied = A.sum(axis=1), grid.widths * fermi(beta, grid.energy)
    add("A_total", band(total, "the spectrum of the whole cell, with both spins and the ligands"))
    add("gap_total", band((np.array(features.gap(draw, grid)) for draw in A), "the gap of A_total, or 0"))
    add("density_function", band(A[:, flavors] @ occupied, "∫dω A_function f"))
    add("filling_from_A", band(total @ occupied, "∫dω A_total f"))


def add_spectra(results: Results, rows: list[Row], density: Quantity, A: Array, grid: Grid) -> None:
    """A[draw, flavor, ω] of one site, and its features."""
    add, weights, beta = results.__setitem__, A * grid.widths, rows[0].impurity.beta
    add("A", band(A, "A_a(ω) = −Im G_aa(ω)/π, with ω from μ"))
    add("A_at_0", band(A[..., np.argmin(np.abs(grid.energy))], "A_a(ω = 0)"))
    add("gap", band(np.apply_along_axis(features.gap, -1, A, grid), "the width of the gap around ω = 0, or 0"))
    add("density_from_A", band(weights @ fermi(beta, grid.energy), "∫dω A_a f"))
    add("density", Quantity(density.mean, density.error, "⟨n_a⟩, as it was measured"))
    if any(row.prior.bose for row in rows):
        weight, energy = np.zeros(A.shape[:2]), np.zeros((*A.shape[:2], 2))
        for a, row in enumerate(rows):
            if row.prior.bose:
                mode = row.prior.bose.mean_mode
                bounds = features.satellite_bounds(A[0, a], grid, mode, row.prior.center)
                for draw in range(len(A)):
                    weight[draw, a], energy[draw, a] = features.satellites(A[draw, a], grid, mode, bounds)
        add("satellite_weight", band(weight, "of A_a, beyond the dip that parts the satellites from the band"))
        add("satellite_energy", band(energy, "the mean ω of the first satellite, as [flavor, below or above]"))


def add_Sigma(results: Results, Sigma: Array, is_matrix_wanted: bool) -> None:
    """From Σ[draw, ω, a, b]."""
    results["Sigma_w"] = band(np.einsum("dzaa->daz", Sigma), "Σ_aa(ω), with its Hartree term")
    if is_matrix_wanted:
        results["Sigma_matrix_w"] = band(np.moveaxis(Sigma, 1, -1), "Σ_ab(ω)")


def add_fits(results: Results, fits: list[Continued], grid: Grid, output: Grid) -> None:
    """How well each flavor's data were met, and what they resolve."""
    for name, values, description in (
        ("misfit", [fit.misfit for fit in fits], "χ² for each datum"),
        ("resolved", [fit.resolved for fit in fits], "how many numbers of the spectrum the data determine"),
        (
            "resolution",
            [np.interp(output.energy, grid.energy, fit.resolution) for fit in fits],
            "the width of one of them",
        ),
    ):
        results[name] = Quantity(np.array(values), np.zeros_like(values), description)
