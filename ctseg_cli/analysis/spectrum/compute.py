"""From a finished run to its spectra."""

import numpy as np

from ...estimate.relabel import relabelled
from ...estimate.results import Quantity, Results
from ...estimate.samples import Samples
from ...model.grids import Array, rotated
from ...model.lattice.band_lattice import BandLattice
from ...model.lattice.embedding import slices_of
from ...model.lattice.wannier import as_wannier
from ..geometry import Geometry
from ..solved_run import SolvedRun
from .bosons import add_bosons
from .broadening import spectral_weight
from .continuation import Continued
from .grid import Grid
from .momenta import Momenta
from .options import Options
from .parts import add_fits, add_functions, add_Sigma, add_spectra
from .projections import groups_of
from .sites import ContinuedRun, DiagonalSigma
from .zone_sum import Summed, ZoneSum, relative_error

FINER, MOST_POINTS = 4, 2404
"""A lattice's bands have sharper features than Σ. Where they are cheap, they get up to so many times its points."""

NOTABLE_K_ERROR = 0.05
"""Of A within πT of ω = 0."""

ROUGH_DRAWS = 12


def compute_spectra(run: SolvedRun, options: Options) -> tuple[list[Results], list[str]]:
    """The results of each site, and notes. What belongs to the whole lattice is in each."""
    lattice = None if run.approximation == "dala" else run.lattice
    cell = as_wannier(lattice)
    continued = ContinuedRun(run, options)
    geometry = Geometry.of(run, options.win)
    mesh = options.mesh_for(lattice, run.archive.path)
    momenta = Momenta.of(continued, geometry)
    sizes = [len(site.model["levels"]) // 2 for site in run.archive.sites] or [run.impurity(0).layout.orbitals]
    in_file = geometry.in_file(continued.lattice.orbitals) if cell else np.arange(sum(sizes))
    projections = (cell.hamiltonian.projections or 0) // (1 + cell.has_spinors) if cell else 0
    named = groups_of(options.project, in_file, sizes, run.archive.names, projections or None)
    groups = np.repeat(np.reshape(list(named.values()), (len(named), len(in_file))), 2, axis=1)

    grid = continued.grid
    output = grid.refined(min(FINER, MOST_POINTS // options.points)) if lattice and not cell else grid
    A, summed, fits = _local_spectra(continued, bool(lattice), bool(cell), output, mesh)
    shared = Results(arrays={"energy": output.energy})
    notes = geometry.notes + _notes(continued, bool(lattice))
    warnings = run.warnings() + continued.warnings(fits)
    presence = cell.hamiltonian.presence if cell else np.ones(1)
    A = _normalized(A, 2 * sum(sizes), np.repeat(presence, A.shape[1] // len(presence)), output, warnings)
    k_error = summed.error if summed else 0 * A[0]
    add_functions(shared, A, k_error, in_file, output, continued.beta)
    if named:
        description = "the spectrum of each group of functions, with both spins"
        shared.add("A_projected", Samples.of_alternatives(groups @ A), "group energy", description)
        shared.arrays["projection_names"] = list(named)  # type: ignore[assignment]
    if momenta:
        notes += momenta.add_to(shared, output, groups)
    elif cell:
        notes.append(f"There is no A(k, ω), since {run.why_no_momenta}. That needs {run.for_momenta}.")
    if summed and summed.broadening:
        notes.append(f"The sum over k has {summed.points} points, so A is broadened by {summed.broadening:.2g}.")
    if summed and summed.error.any():
        _judge_sum(summed, output, continued.beta, notes, warnings)

    sites: list[Results] = []
    for index, place in enumerate(slices_of([2 * size for size in sizes])):
        site = run.archive.sites[index] if run.archive.sites else None
        if site and site.solved_as != index and site.rotation is None:
            sites.append(relabelled(sites[site.solved_as], site.image))
            continue
        number = run.solved_sites.index(site.solved_as if site else 0)
        results = Results(dict(shared.quantities), dict(shared.arrays))
        rotation = np.eye(place.stop - place.start) if site is None or site.rotation is None else site.rotation
        nearest = np.argmax(np.abs(rotation), axis=1)  # for each flavor, the solved one that tells most about it
        rows = [continued.rows[number][a] for a in nearest]
        add_spectra(results, rows, run.archive.of_site(index)["density"], A[:, place], output)
        results["A"].error = np.hypot(results["A"].error, k_error[place])
        add_fits(results, [fits[number][a] for a in nearest], grid, output)
        if run.approximation != "dala":
            Sigma = continued.sites[number]
            add_Sigma(results, rotated(Sigma.on_axis(output), rotation), is_matrix_wanted=bool(cell))
            routes = np.array([float(Sigma.nearest[a].is_from_G) for a in nearest])
            results.add("from_G", Quantity.exact(routes), "flavor", "1 where Σ has a pole, and follows from a G")
            notes += [note for note in add_bosons(results, continued.rows[number], options) if note not in notes]
        sites.append(results)
    sites[0].warnings = warnings
    return sites, notes


def _local_spectra(
    continued: ContinuedRun, has_lattice: bool, has_cell: bool, output: Grid, mesh: tuple[int, ...] | None
) -> tuple[Array, Summed | None, list[list[Continued]]]:
    """A[draw, flavor of the cell, ω], how its sum over k went, and the fit behind each flavor of each solved site."""
    run = continued.run
    if not has_lattice:
        weights, of_G = zip(*(site.own_G() for site in continued.sites), strict=True)
        solved = [of_site / output.widths for of_site in weights]
        copies = [solved[run.solved_sites.index(site.solved_as)][:, site.image] for site in run.archive.sites]
        return np.hstack(copies or solved), None, list(of_G)
    fits = [[Sigma.fit for Sigma in site.nearest] for site in continued.sites]
    if not has_cell:
        (site,), lattice = continued.sites, run.lattice
        assert isinstance(site, DiagonalSigma) and isinstance(lattice, BandLattice)
        zeta = np.swapaxes(site.rows(output.above), 2, 3)
        return spectral_weight(np.swapaxes(1 / (zeta - lattice.hybridization(zeta)), 0, 1)), None, fits
    zone = ZoneSum(continued.lattice, output)
    zetas = continued.zetas(output.above, ROUGH_DRAWS)
    summed = zone.summed(zeta := next(zetas), mesh)
    rough = zone.rough(zeta)
    return np.array([summed.A, *(summed.A + zone.rough(draw) - rough for draw in zetas)]), summed, fits


def _normalized(A: Array, correlated: int, presence: Array, grid: Grid, warnings: list[str]) -> Array:
    """That mends what the broadening loses. A ligand that the range cuts off keeps the weight that it has."""
    weights = np.where(presence > 0, A @ grid.widths / np.maximum(presence, 1e-300), 1) + 1e-300
    is_cut = (weights[0] < 0.9) & (np.arange(A.shape[1]) >= correlated)
    if is_cut.any():
        warnings.append(f"The range holds only {weights[0, is_cut].min():.0%} of a ligand's weight. Widen --range.")
    return A / np.where(is_cut, 1, weights)[..., None]


def _judge_sum(summed: Summed, grid: Grid, beta: float, notes: list[str], warnings: list[str]) -> None:
    near_zero = np.abs(grid.energy) <= np.pi / beta
    error = relative_error(summed.A, summed.error, grid)[:, near_zero].max()
    text = f"The sum over k took up to {summed.points} points, and gives A near ω = 0 to {error:.1%}."
    if error > NOTABLE_K_ERROR:
        warnings.append(f"{text} That is in the error band. For a smoother A, lower --points or set --k-mesh.")
    else:
        notes.append(text)


def _notes(continued: ContinuedRun, has_lattice: bool) -> list[str]:
    """Without a lattice, G alone gives A."""
    run, row = continued.run, continued.rows[0][0]
    from_G = [[one.is_from_G for one in site.nearest] for site in continued.sites] if has_lattice else []
    if any(map(any, from_G)):
        which = "" if all(map(all, from_G)) else f" for {continued.names(from_G)}"
        notes = [
            f"Σ has a pole{which}, so a local G was continued, and Σ follows from it. The misfit and the resolution "
            "are those of the function that was continued."
        ]
    else:
        function = "Σ" if has_lattice else "G"
        how = " as a matrix" * bool(continued.matrix_sites)
        notes = [f"{function} was continued{how}. The misfit and the resolution are those of {function}."]
    if run.approximation == "dala":
        notes.append("The DALA's Σ need not be causal, so there is no Σ(ω), no A(k, ω) and no spectrum of ligands.")
    elif "G_compact" not in row.site.result:
        notes.append(
            "This archive holds no covariance, so its error bars stand in. Running it again gives a sharper spectrum."
        )
    if run.approximation in ("static", "lang-firsov"):
        notes.append(f'This is the spectrum of the model "{run.approximation}" itself, which has no satellites.')
    if run.archive.parameters.get("lattice", {}).get("basis") == "crystal-field":
        notes.append("On a site, the functions of A_function and of --project are the crystal field's orbitals.")
    if not (continued.matrix_sites or row.impurity.layout.is_diagonal):
        notes.append("Δ and Σ have off-diagonal elements. A and Σ(ω) are the diagonal ones, each continued by itself.")
    return notes
