"""From a finished run to its spectra."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...estimate.jackknife import Quantity, Results
from ...model.flavors import Flavors
from ...model.grids import Array
from ...model.lattice.free_bands import fermi
from ...model.lattice.paths import KPath, parse_path
from ..solved_run import SolvedRun
from . import features
from .band import band
from .continuation import BAD_MISFIT, Continued
from .data import G_of
from .dyson import Dyson
from .grid import Grid
from .options import Options
from .prior import Prior
from .self_energy import Continuation, Row
from .zone_sum import Summed, relative_change

FINER, MOST_POINTS = 4, 2404
"""A lattice's bands have sharper features than Σ. Where they are cheap, they get up to so many times its points."""

TOO_NOISY = 4.5
"""Data that determine fewer numbers than this give little more than a norm, a center and a width."""

NOTABLE_K_ERROR = 0.02
"""Of A within πT of ω = 0."""


def compute_spectra(run: SolvedRun, options: Options) -> tuple[list[Results], list[str]]:
    """The results of each inequivalent site, and notes. What belongs to the whole lattice is in each."""
    lattice = None if run.approximation == "dala" else run.lattice
    path, rows = _path(run, options), list(_rows(run))
    mesh = options.mesh_for(lattice, run.archive.path)
    grid = options.grid_for([row.prior for row in rows], rows[0].impurity.beta)
    output = grid.refined(min(FINER, MOST_POINTS // options.points)) if lattice and not lattice.wannier else grid
    continuations = _continuations(rows, grid, options)
    Sigmas = [] if run.approximation == "dala" else [one.Sigma for one in continuations]

    shared, summed = Results(arrays={"energy": output.energy}), None
    if lattice:
        fits, zetas = [Sigma.fit for Sigma in Sigmas], {Sigma: Sigma.zeta(output) for Sigma in set(Sigmas)}
        zeta = np.stack([zetas[Sigma] for Sigma in Sigmas], axis=2)
        dyson = Dyson(lattice, rows[0].impurity.mu, zeta, output)
        whole, summed = dyson.local(mesh)
        A, ligands = whole[:, :-1], whole[:, -1]
        if path:
            _add_bands(shared, dyson, path, rows, run)
    else:
        fits = [one.G for one in continuations]
        A = np.stack([fit.with_draws for fit in fits], axis=1) / grid.widths
        ligands = np.zeros_like(A[:, 0])
    A = A / (A @ output.widths + 1e-300)[..., None]
    _add_total(shared, run, A, ligands, output)

    sites, flavors = [], rows[0].impurity.flavors
    for start in range(0, len(rows), flavors):
        of_site, results = slice(start, start + flavors), Results(dict(shared.quantities), dict(shared.arrays))
        _add_spectra(results, rows[of_site], A[:, of_site], output)
        _add_fits(results, fits[of_site], grid, output)
        if Sigmas:
            on_axis = np.stack([Sigma.on_axis(output) for Sigma in Sigmas[of_site]], axis=1)
            results["Sigma_w"] = band(on_axis, "Σ_aa(ω), with its Hartree term")
            routes = np.array([float(Sigma.is_from_G) for Sigma in Sigmas[of_site]])
            results["from_G"] = Quantity(routes, 0 * routes, "1 where Σ has a pole, and follows from a G")
        if summed:
            results["A"].error = np.hypot(results["A"].error, summed.change[of_site])
        sites.append(results)
    sites[0].warnings = run.warnings() + _warnings(run, rows, fits)
    notes = _notes(run, rows, [Sigma.is_from_G for Sigma in Sigmas] if lattice else None)
    if summed and summed.change.any():
        _judge_sum(summed, output, rows[0].impurity.beta, notes, sites[0].warnings)
    return sites, notes


def _path(run: SolvedRun, options: Options) -> KPath | None:
    directions = run.lattice.directions if run.lattice and run.approximation != "dala" else None
    if directions is None and options.path is not None:
        kind = f'the lattice "{run.lattice_kind}" has no H(k) between its points' if run.lattice_kind == "hk" else None
        kind = kind or (f'the lattice "{run.lattice_kind}" has no momenta' if run.lattice else "it is a lone impurity")
        cause = "the DALA gives a local G only" if run.approximation == "dala" else kind
        raise InputError(
            f"{run.archive.path}: --path cannot be used, since {cause}. Leave it out. A(k, ω) needs [lattice] kind = "
            '"square", "cubic" or "wannier90".'
        )
    return None if directions is None else parse_path(options.path, directions, options.k_points)


def _rows(run: SolvedRun) -> Iterator[Row]:
    for index in run.solved_sites:
        site, impurity = run.archive.of_site(index), run.impurity(index)
        yield from (Row(site, impurity, a, Prior.of(impurity, site, a)) for a in range(impurity.flavors))


def _continuations(rows: list[Row], grid: Grid, options: Options) -> list[Continuation]:
    """Rows with the same data share theirs."""
    keys = [np.float32(np.append(G_of(row.site, row.flavor).values, row.level)).tobytes() for row in rows]
    distinct = {key: Continuation(row, grid, options) for key, row in dict(zip(keys, rows, strict=True)).items()}
    return [distinct[key] for key in keys]


def _add_total(results: Results, run: SolvedRun, A: Array, ligands: Array, grid: Grid) -> None:
    """From A[draw, row, ω] and ligands[draw, ω]."""
    sites = [site.solved_as for site in run.archive.sites] or [0]
    copies = np.repeat(np.unique(sites, return_counts=True)[1], A.shape[1] // len(run.solved_sites))
    parts = np.concatenate([A, ligands[:, None]], axis=1)
    add = results.__setitem__
    add("A_total", band(copies @ A + ligands, "the spectrum of the whole cell, with both spins and the ligands"))
    add("gap_total", band((np.array(features.gap(draw, grid)) for draw in parts), "the gap of A_total, or 0"))


def _add_spectra(results: Results, rows: list[Row], A: Array, grid: Grid) -> None:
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


def _add_fits(results: Results, fits: list[Continued], grid: Grid, output: Grid) -> None:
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


def _add_bands(results: Results, dyson: Dyson, path: KPath, rows: list[Row], run: SolvedRun) -> None:
    """The bare bands are drawn from the μ that gives the filling without interaction."""
    both = band((np.concatenate([A, A.mean(axis=0, keepdims=True)]) for A in dyson.along(path.points)), "")
    for name, part, spins in (("A_k_spin", slice(2), "for each spin"), ("A_k", 2, "the mean of the two spins")):
        results[name] = Quantity(both.mean[part], both.error[part], f"A(k, ω) of all bands: {spins}")
    bare = dyson.lattice.bare_bands(path.points, rows[0].impurity, float(run.archive["filling"].mean))
    results.arrays |= path.as_arrays("k") | {"bare_bands": bare}


def _judge_sum(summed: Summed, grid: Grid, beta: float, notes: list[str], warnings: list[str]) -> None:
    near_zero = np.abs(grid.energy) <= np.pi / beta
    change = relative_change(summed.A, summed.change, grid)[:, near_zero].max()
    text = (
        f"The sum over k took up to {summed.points} points. Their last doubling changed A near ω = 0 by {change:.1%}."
    )
    if change > NOTABLE_K_ERROR:
        warnings.append(f"{text} That is in the error band. For a smoother A, lower --points or set --k-mesh.")
    else:
        notes.append(text)


def _names(run: SolvedRun, rows: list[Row], chosen: list[bool]) -> str:
    return ", ".join(
        f"site {run.solved_sites[i // row.impurity.flavors]} " * bool(run.archive.sites)
        + Flavors(row.impurity.flavors).name(row.flavor)
        for i, row in enumerate(rows)
        if chosen[i]
    )


def _warnings(run: SolvedRun, rows: list[Row], fits: list[Continued]) -> list[str]:
    warnings = []
    if names := _names(run, rows, [own.misfit > BAD_MISFIT for own in fits]):
        warnings.append(
            f"No positive spectrum fits the data of {names}: χ² for each datum is up to "
            f"{max(own.misfit for own in fits):.3g}. The error bars may be too small, or --range too narrow or --alpha "
            "too large. Do not trust this spectrum."
        )
    if names := _names(run, rows, [own.resolved < TOO_NOISY for own in fits]):
        warnings.append(
            f"The data of {names} are too noisy: the spectrum is mostly the default model. Run for longer, with "
            "--resume and a higher [dmft] final_seconds or [solver] seconds."
        )
    return warnings


def _notes(run: SolvedRun, rows: list[Row], from_G: list[bool] | None) -> list[str]:
    """`from_G` is None where there is no lattice, and G alone gives A."""
    row = rows[0]
    if from_G and any(from_G):
        which = "" if all(from_G) else f" for {_names(run, rows, from_G)}"
        notes = [
            f"Σ has a pole{which}, so a local G was continued, and Σ follows from it. The misfit and the resolution "
            "are those of the function that was continued."
        ]
    else:
        function = "G" if from_G is None else "Σ"
        notes = [f"{function} was continued. The misfit and the resolution are those of {function}."]
    if run.approximation == "dala":
        notes.append("The DALA's Σ need not be causal, so there is no Σ(ω) and no A(k, ω).")
    elif "G_compact" not in row.site.result:
        notes.append(
            "This archive holds no covariance, so its error bars stand in. Running it again gives a sharper spectrum."
        )
    if run.approximation in ("static", "lang-firsov"):
        notes.append(f'This is the spectrum of the model "{run.approximation}" itself, which has no satellites.')
    if not row.impurity.layout.is_diagonal:
        notes.append("Δ and Σ have off-diagonal elements. A and Σ(ω) are the diagonal ones, each continued by itself.")
    return notes
