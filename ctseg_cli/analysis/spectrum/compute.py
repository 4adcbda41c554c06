"""From a finished run to its spectra."""

import numpy as np

from ...estimate.jackknife import Quantity, Results
from ...model.flavors import Flavors
from ..solved_run import SolvedRun
from .band import band
from .compound import compound_spectra
from .continuation import BAD_MISFIT, Continued
from .data import G_of
from .dyson import Dyson
from .grid import Grid
from .options import Options
from .parts import add_bands, add_fits, add_spectra, add_total, path_of, rows_of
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
    if run.compound:
        return compound_spectra(run, run.compound, options)
    lattice = None if run.approximation == "dala" else run.lattice
    path, rows = path_of(run, options), list(rows_of(run, run.solved_sites))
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
            bare = lattice.bare_bands(path.points, rows[0].impurity, float(run.archive["filling"].mean))
            add_bands(shared, dyson.along(path.points), path, bare)
    else:
        fits = [one.G for one in continuations]
        A = np.stack([fit.with_draws for fit in fits], axis=1) / grid.widths
        ligands = np.zeros_like(A[:, 0])
    A = A / (A @ output.widths + 1e-300)[..., None]
    copies = np.unique([site.solved_as for site in run.archive.sites] or [0], return_counts=True)[1]
    counts = np.append(np.repeat(copies, rows[0].impurity.flavors), 1)
    add_total(shared, np.concatenate([A, ligands[:, None]], axis=1), counts, output)

    sites, flavors = [], rows[0].impurity.flavors
    for start in range(0, len(rows), flavors):
        of_site, results = slice(start, start + flavors), Results(dict(shared.quantities), dict(shared.arrays))
        add_spectra(results, rows[of_site], A[:, of_site], output)
        add_fits(results, fits[of_site], grid, output)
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


def _continuations(rows: list[Row], grid: Grid, options: Options) -> list[Continuation]:
    """Rows with the same data share theirs."""
    keys = [np.float32(np.append(G_of(row.site, row.flavor).values, row.level)).tobytes() for row in rows]
    distinct = {key: Continuation(row, grid, options) for key, row in dict(zip(keys, rows, strict=True)).items()}
    return [distinct[key] for key in keys]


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
