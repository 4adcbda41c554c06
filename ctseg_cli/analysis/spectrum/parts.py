"""The steps that the spectra of all kinds of lattice share."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...errors import InputError
from ...estimate.jackknife import Quantity, Results
from ...model.grids import Array
from ...model.lattice.free_bands import fermi
from ...model.lattice.paths import KPath, parse_path
from ..solved_run import SolvedRun
from . import features
from .band import band
from .continuation import Continued
from .grid import Grid
from .options import Options
from .prior import Prior
from .self_energy import Row


def path_of(run: SolvedRun, options: Options) -> KPath | None:
    """None if the lattice has no momenta."""
    lattice = run.compound or run.lattice
    directions = lattice.directions if lattice and run.approximation != "dala" else None
    if directions is None and options.path is not None:
        kind = f'the lattice "{run.lattice_kind}" has no H(k) between its points' if run.lattice_kind == "hk" else None
        kind = kind or (f'the lattice "{run.lattice_kind}" has no momenta' if lattice else "it is a lone impurity")
        cause = "the DALA gives a local G only" if run.approximation == "dala" else kind
        raise InputError(
            f"{run.archive.path}: --path cannot be used, since {cause}. Leave it out. A(k, ω) needs [lattice] kind = "
            '"square", "cubic" or "wannier90".'
        )
    return None if directions is None else parse_path(options.path, directions, options.k_points)


def rows_of(run: SolvedRun, sites: list[int]) -> Iterator[Row]:
    """The flavors of these solved sites."""
    for index in sites:
        site, impurity = run.archive.of_site(index), run.impurity(index)
        yield from (Row(site, impurity, a, Prior.of(impurity, site, a)) for a in range(impurity.flavors))


def add_total(results: Results, parts: Array, copies: Array, grid: Grid) -> None:
    """From parts[draw, row, ω], of which the cell has so many copies each."""
    add = results.__setitem__
    add("A_total", band(copies @ parts, "the spectrum of the whole cell, with both spins and the ligands"))
    add("gap_total", band((np.array(features.gap(draw, grid)) for draw in parts), "the gap of A_total, or 0"))


def add_spectra(results: Results, rows: list[Row], A: Array, grid: Grid) -> None:
    """A[draw, flavor, ω] of one site, and its features."""
    add, weights, beta = results.__setitem__, A * grid.widths, rows[0].impurity.beta
    add("A", band(A, "A_a(ω) = −Im G_aa(ω)/π, with ω from μ"))
    add("A_at_0", band(A[..., np.argmin(np.abs(grid.energy))], "A_a(ω = 0)"))
    add("gap", band(np.apply_along_axis(features.gap, -1, A, grid), "the width of the gap around ω = 0, or 0"))
    add("density_from_A", band(weights @ fermi(beta, grid.energy), "∫dω A_a f"))
    add("density", Quantity(rows[0].site["density"].mean, rows[0].site["density"].error, "⟨n_a⟩, as it was measured"))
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


def add_fits(results: Results, fits: list[Continued], grid: Grid, output: Grid) -> None:
    """How well each flavor's data were met, and what they resolve."""
    for name, values, description in (
        ("misfit", [own.misfit for own in fits], "χ² for each datum"),
        ("resolved", [own.resolved for own in fits], "how many numbers of the spectrum the data determine"),
        (
            "resolution",
            [np.interp(output.energy, grid.energy, own.resolution) for own in fits],
            "the width of one of them",
        ),
    ):
        results[name] = Quantity(np.array(values), np.zeros_like(values), description)


def add_bands(results: Results, by_spin: Iterable[Array], path: KPath, bare: Array) -> None:
    """From A[spin, k, ω] of the result and of some draws."""
    both = band((np.concatenate([A, A.mean(axis=0, keepdims=True)]) for A in by_spin), "")
    for name, part, spins in (("A_k_spin", slice(2), "for each spin"), ("A_k", 2, "the mean of the two spins")):
        results[name] = Quantity(both.mean[part], both.error[part], f"A(k, ω) of all bands: {spins}")
    results.arrays |= path.as_arrays("k") | {"bare_bands": bare}
