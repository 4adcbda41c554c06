"""From a finished run to its spectra."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...archive.read import Archive
from ...errors import InputError
from ...estimate.jackknife import Quantity, Results
from ...model.grids import Array
from ...model.impurity import Impurity, flavor_name
from ...model.lattice.bands import Lattice
from ...model.lattice.cell import Cell
from ...model.lattice.free_bands import fermi
from ...model.lattice.paths import KPath, parse_path
from ..solved_run import SolvedRun
from . import features
from .continuation import BAD_MISFIT, Continued, continued
from .data import G_of, Sigma_of
from .dyson import Dyson
from .grid import Grid
from .options import Options
from .prior import Prior, for_a_metal

FINER = 4
"""A lattice's bands have sharper features than Σ. Where they are cheap, they get this many times its points."""

TOO_NOISY = 4.5
"""Data that determine fewer numbers than this give little more than a norm, a center and a width."""


@dataclass(frozen=True)
class Row:
    """One flavor of an inequivalent site."""

    site: Archive
    impurity: Impurity
    flavor: int
    prior: Prior


def compute_spectra(run: SolvedRun, options: Options) -> tuple[list[Results], list[str]]:
    """The results of each inequivalent site, and notes. What belongs to the whole lattice is in each."""
    lattice = None if run.approximation == "dala" else run.lattice
    path, rows = _path(run, options), list(_rows(run))
    low, high = options.energy_range or (min(row.prior.low for row in rows), max(row.prior.high for row in rows))
    finest = min(np.pi / rows[0].impurity.beta, min(row.prior.width for row in rows))
    grid = Grid.graded(low, high, finest, options.points)
    output = grid.refined(FINER) if isinstance(lattice, Lattice) else grid

    G, Sigma = _continue_all(run, rows, grid, options, needs_G=lattice is None)
    fitted = G if lattice is None else Sigma
    weights = np.stack([_with_draws(own) for own in Sigma], axis=1) if Sigma else None
    shared = Results(arrays={"energy": output.energy})
    if lattice and weights is not None:
        static = np.array([row.impurity.levels[row.flavor] + row.site["Sigma_0"].mean[row.flavor] for row in rows])
        dyson = Dyson(lattice, run.is_staggered, rows[0].impurity.mu, static, weights, grid, output)
        A = dyson.local()
        if path:
            _add_bands(shared, dyson, path, rows, run)
    else:
        A = np.stack([_with_draws(own) for own in G], axis=1) / grid.widths
    A /= (A @ output.widths)[..., None]
    on_axis = weights @ grid.hilbert(output.energy + 0j).T if weights is not None else None

    sites, flavors = [], rows[0].impurity.flavors
    for start in range(0, len(rows), flavors):
        own, results = slice(start, start + flavors), Results(dict(shared.quantities), dict(shared.arrays))
        _add_spectra(results, rows[own], A[:, own], output)
        _add_fits(results, fitted[own], grid, output)
        if on_axis is not None:
            whole = (
                on_axis[:, own].real
                + rows[start].site["Sigma_0"].mean[:, None]
                + 1j * np.minimum(on_axis[:, own].imag, 0)
            )
            results.quantities["Sigma_w"] = _band(whole, "Σ_aa(ω), with its Hartree term")
        sites.append(results)
    sites[0].warnings = run.warnings() + _warnings(run, rows, fitted)
    return sites, _notes(run, rows[0], "G" if lattice is None else "Σ")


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


def _continue_all(
    run: SolvedRun, rows: list[Row], grid: Grid, options: Options, needs_G: bool
) -> tuple[list[Continued], list[Continued]]:
    """G if it is needed, and Σ − Σ⁰ if the run has it. Rows with the same data are continued once."""
    done: dict[bytes, list[Continued | None]] = {}

    def both(row: Row) -> list[Continued | None]:
        G = G_of(row.site, row.flavor)
        key = np.float32(G.values).tobytes()
        if key not in done:
            chosen = options.default_on(grid, row.prior.gaussian(grid))
            for_G, for_Sigma = row.prior.defaults(G, grid) if chosen is None else (chosen, chosen)
            if chosen is None:
                for_Sigma = for_a_metal(for_Sigma, row.site, row.flavor, grid, row.prior.width)
            found = [continued(G, grid, for_G, options.alpha) if needs_G else None, None]
            if run.approximation != "dala":
                Sigma = Sigma_of(row.site, row.flavor)
                is_static = Sigma.total < 1e-10 * row.prior.width**2
                found[1] = Continued.nothing(grid) if is_static else continued(Sigma, grid, for_Sigma, options.alpha)
            done[key] = found
        return done[key]

    G, Sigma = ([own for own in part if own] for part in zip(*map(both, rows), strict=True))
    return G, Sigma


def _with_draws(own: Continued) -> Array:
    return np.vstack([own.weights, own.draws])


def _band(draws: Array, description: str) -> Quantity:
    """From the result and then its draws. The error is their root-mean-square distance from it."""

    def distance(values: Array) -> Array:
        return np.sqrt(np.mean((values[1:] - values[0]) ** 2, axis=0))

    error = distance(draws.real) + 1j * distance(draws.imag) if np.iscomplexobj(draws) else distance(draws)
    return Quantity(draws[0], error, description)


def _add_spectra(results: Results, rows: list[Row], A: Array, grid: Grid) -> None:
    add, weights, beta = results.quantities.__setitem__, A * grid.widths, rows[0].impurity.beta
    add("A", _band(A, "A_a(ω) = −Im G_aa(ω)/π, with ω from μ"))
    add("A_at_0", _band(A[..., np.argmin(np.abs(grid.energy))], "A_a(ω = 0)"))
    add("gap", _band(np.apply_along_axis(features.gap, -1, A, grid), "the width of the gap around ω = 0, or 0"))
    add("density_from_A", _band(weights @ fermi(beta, grid.energy), "∫dω A_a f"))
    add("density", Quantity(rows[0].site["density"].mean, rows[0].site["density"].error, "⟨n_a⟩, as it was measured"))
    if any(row.prior.bose for row in rows):
        weight, energy = np.zeros(A.shape[:2]), np.zeros((*A.shape[:2], 2))
        for a, row in enumerate(rows):
            if row.prior.bose:
                mode = row.prior.bose.mean_mode
                bounds = features.satellite_bounds(A[0, a], grid, mode, row.prior.center)
                for draw in range(len(A)):
                    weight[draw, a], energy[draw, a] = features.satellites(A[draw, a], grid, mode, bounds)
        add("satellite_weight", _band(weight, "of A_a, beyond the dip that parts the satellites from the band"))
        add("satellite_energy", _band(energy, "the mean ω of the first satellite, as [flavor, below or above]"))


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
        results.quantities[name] = Quantity(np.array(values), np.zeros_like(values), description)


def _add_bands(results: Results, dyson: Dyson, path: KPath, rows: list[Row], run: SolvedRun) -> None:
    """The bare bands are drawn from the μ that gives the filling without interaction."""
    lattice = dyson.lattice
    results.quantities["A_k"] = _band(dyson.along(path.points), "A(k, ω): summed over the bands, for one spin")
    if isinstance(lattice, Cell):
        bare = np.linalg.eigvalsh(lattice.free_hamiltonian.at(path.points)) - lattice.start.free_mu
    else:
        levels = rows[0].impurity.levels
        free_mu = lattice.free_mu(levels, rows[0].impurity.beta, float(run.archive["filling"].mean))
        bare = lattice.dispersion(path.points).T + levels - free_mu
    results.arrays |= path.as_arrays("k") | {"bare_bands": bare}


def _warnings(run: SolvedRun, rows: list[Row], fits: list[Continued]) -> list[str]:
    def named(chosen: list[bool]) -> str:
        return ", ".join(
            f"site {run.solved_sites[i // row.impurity.flavors]} " * bool(run.archive.sites)
            + flavor_name(row.flavor, row.impurity.flavors)
            for i, row in enumerate(rows)
            if chosen[i]
        )

    warnings = []
    if names := named([own.misfit > BAD_MISFIT for own in fits]):
        warnings.append(
            f"No positive spectrum fits the data of {names}: χ² for each datum is up to "
            f"{max(own.misfit for own in fits):.3g}. The error bars may be too small, or --range too narrow or --alpha "
            "too large. Do not trust this spectrum."
        )
    if names := named([own.resolved < TOO_NOISY for own in fits]):
        warnings.append(
            f"The data of {names} are too noisy: the spectrum is mostly the default model. Run for longer, with "
            "--resume and a higher [dmft] final_seconds or [solver] seconds."
        )
    return warnings


def _notes(run: SolvedRun, row: Row, function: str) -> list[str]:
    notes = [f"{function} was continued. The misfit and the resolution are those of {function}."]
    if run.approximation == "dala":
        notes.append("The DALA's Σ need not be causal, so there is no Σ(ω) and no A(k, ω).")
    elif "G_compact" not in row.site.result:
        notes.append(
            "This archive holds no covariance, so its error bars stand in. Running it again gives a sharper spectrum."
        )
    if run.approximation in ("static", "lang-firsov"):
        notes.append(f'This is the spectrum of the model "{run.approximation}" itself, which has no satellites.')
    if len(row.impurity.blocks) < row.impurity.flavors:
        notes.append("Δ and Σ have off-diagonal elements. A and Σ(ω) are the diagonal ones, each continued by itself.")
    return notes
