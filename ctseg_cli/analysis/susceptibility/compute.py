"""From a finished run with vertices to χ(q, iω) and the leading eigenvalues."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import InputError
from ...estimate.results import Results
from ...estimate.samples import Kind, Samples
from ...model.grids import Array, bosonic
from ...model.lattice.paths import Zone
from ..geometry import Geometry
from ..solved_run import SolvedRun
from ..tight_binding import TightBinding
from . import ladder
from .boxed import Boxed
from .bubble import into_box, summed_frequencies
from .lattice import Medium, neighbours_interaction, require_supported
from .local import CHANNELS, NO_RESAMPLES, Local
from .sites import Sites

ZONE_SIDE = {1: 128, 2: 32, 3: 12}
"""The default number of momenta along each axis of the zone, by the dimension, for one site."""

MOST_MOMENTA = 10**5
NUMBERS_AT_A_TIME = 2**21
NOTABLE_BOX_ERROR, NOTABLE_WARD = 0.02, 0.03

ABOUT_CHI = ", negative like the impurity's; NaN past an instability"
ABOUT_EIGENVALUE = "the leading eigenvalue at ω = 0; order sets in at 1"


@dataclass(frozen=True)
class Momenta:
    """What the user asks for. Without `q` and `path`, that is the standard path and the zone."""

    q: list[str]
    path: str | None = None
    q_points: int = 61
    mesh: int | None = None
    win: str | None = None


def compute_susceptibility(run: SolvedRun, momenta: Momenta) -> tuple[Results, list[str]]:
    """The results, and notes."""
    require_supported(run)
    archive, lattice = run.archive, run.lattice
    geometry = Geometry.of(run, momenta.win)
    assert lattice
    sites = Sites(run)
    positions, warnings = geometry.positions(TightBinding.of(run))
    centres = np.einsum("imm->mi", positions)[: sites.legs.orbitals]
    medium = Medium(lattice, *sites.propagator(), sites.basis, centres)
    results = Results(arrays=_momenta(run, geometry.zone, momenta, len(sites.places)), warnings=run.warnings())
    results.warnings += warnings * (len(sites.places) > 1)
    results.arrays["omega"] = bosonic(archive.model["beta"], np.arange(sites.n_omega))

    q = results.arrays["q"]
    found = _solve(run, medium, sites, np.vstack([q, 0 * q[:1]]), sites.n_omega, is_resolved=True)
    for channel in CHANNELS:
        chi, eigenvalue = (
            found[f"{name}_{channel}"].map(lambda values: values[:, :-1]) for name in ("chi", "eigenvalue")
        )
        _add_on_path(results, chi, eigenvalue, channel, sites.places)
        if sites.n_omega > 1 and not lattice.ligands:
            uniform = found[f"chi_{channel}"].map(lambda values: values[:, -1].sum(axis=(1, 2)))
            _add_Ward_identity(results, uniform, channel, sites)
    if "q_zone" in results.arrays:
        _add_on_zone(results, _solve(run, medium, sites, results.arrays["q_zone"], 1, is_resolved=False))
    results.warnings += _warnings(results, sites.n_nu)
    return results, geometry.notes + _notes(run, sites, lattice.ligands > 0)


def _momenta(run: SolvedRun, zone: Zone | None, asked: Momenta, sites: int) -> dict[str, Array]:
    if zone is None:
        names = {"uniform": 0.0, "staggered": 0.5, "0": 0.0, "0.0": 0.0, "0.5": 0.5, ".5": 0.5, "1/2": 0.5}
        points = [{names.get(part.strip().lower()) for part in text.split(",")} for text in asked.q]
        if asked.path or asked.mesh or any(point not in ({0.0}, {0.5}) for point in points):
            raise InputError(
                f"{run.archive.path}: the Bethe lattice has no momenta, only a uniform and a staggered response. Leave "
                "out --path, --mesh and --q, or give --q 0 or --q 0.5."
            )
        return {"q": np.array([list(point) for point in points] or [[0.0], [0.5]])}
    if asked.q and asked.path:
        raise InputError("--q and --path exclude each other. Give one of them.")
    directions = zone.directions
    dimension = max(int(zone.directions.sum()), 1)
    side = 2 * max(round(ZONE_SIDE[dimension] / sites ** (1 / dimension) / 2), 1) if asked.mesh is None else asked.mesh
    if side < 2 or asked.q_points < 2 or max(side**dimension, asked.q_points) > MOST_MOMENTA:
        raise InputError(f"--mesh and --q-points must be 2 or more, and give at most {MOST_MOMENTA} momenta.")
    if asked.q:
        arrays = {"q": np.array([zone.point(text, "--q") for text in asked.q])}
    else:
        arrays = zone.path(asked.path, asked.q_points).as_arrays("q")
    if asked.mesh or not (asked.q or asked.path):
        axes = np.meshgrid(*(np.arange(side if hops else 1) / side for hops in directions), indexing="ij")
        arrays["q_zone"] = np.stack(axes, axis=-1).reshape(-1, len(directions))
    return arrays


def _solve(run: SolvedRun, medium: Medium, sites: Sites, q: Array, n_omega: int, is_resolved: bool) -> dict[str, Boxed]:
    """χ as [q, ω], or if `is_resolved` as [q, orbital, orbital, ω]; and the eigenvalues as [q]."""
    Lambda = run.archive["Lambda_iw"].mean if "Lambda_iw" in run.archive.result else np.zeros(n_omega)
    pieces = min(1 + len(q) * (2 * sites.n_nu * sites.legs.size) ** 2 // NUMBERS_AT_A_TIME, len(q))
    by_frequency = []
    for m in range(n_omega):
        by_channel = {channel: sites.local(channel, m) for channel in CHANNELS}
        parts = [_solve_some(medium, by_channel, some, m, Lambda[m], is_resolved) for some in np.array_split(q, pieces)]
        by_frequency.append({name: Boxed.joined([part[name] for part in parts], np.hstack) for name in parts[0]})
    found = by_frequency[0]
    for channel in CHANNELS:
        chi = Boxed.joined([at_omega[f"chi_{channel}"] for at_omega in by_frequency], partial(np.stack, axis=-1))
        chi.blank(np.s_[found[f"eigenvalue_{channel}"].samples.mean >= 1, ..., 0])
        found[f"chi_{channel}"] = chi
    return found


def _solve_some(
    medium: Medium, by_channel: dict[str, Local], q: Array, m: int, Lambda: float, is_resolved: bool
) -> dict[str, Boxed]:
    """As `_solve`, for the one frequency ω_m."""
    beta = medium.propagator.beta
    n_nu = by_channel["spin"].L.shape[2] // 2
    dropped = min(max(n_nu // 4, 1), n_nu - 1)
    n, weights = summed_frequencies(n_nu, m)
    X = medium.bubble(q, n, m)
    V = neighbours_interaction(medium.lattice, q)
    solved, copies = _distinct(X[0], V)
    in_box = np.array([into_box(draw[solved], weights, m) for draw in X])
    in_smaller_box = into_box(X[0, solved], weights, m, dropped)[None]

    def on_all_momenta(solve: Callable[..., Array], channel: str) -> Boxed:
        local = by_channel[channel]
        u = (V[solved] - Lambda) * (channel == "charge")
        values = solve(local, in_box, u, beta)
        box_change = solve(local.cut(n_nu - dropped), in_smaller_box, u, beta)[0] - values[0]
        return Boxed(Samples(values[:, copies], Kind.CHANGES), box_change[copies])

    found = {}
    phases = medium.phases(q)
    summed_axes = () if is_resolved else (2, 3)
    for channel in CHANNELS:
        chi = on_all_momenta(ladder.susceptibility, channel)
        found[f"chi_{channel}"] = chi.map(lambda values: (values * phases).real.sum(axis=summed_axes))
        if m == 0:
            found[f"eigenvalue_{channel}"] = on_all_momenta(ladder.leading_eigenvalue, channel)
    return found


def _add_on_path(results: Results, chi: Boxed, eigenvalue: Boxed, channel: str, places: list[slice]) -> None:
    """From χ[q, orbital, orbital, ω]. Its parts are stored where there is more than one."""
    chi = chi.map(lambda values: np.moveaxis(values, 1, 3))
    starts = [place.start for place in places]
    total = chi.map(lambda values: values.sum(axis=(1, 2)))
    results.add(f"chi_{channel}_q", total.quantity(), "q omega", f"Re χ_{channel}(q, iω){ABOUT_CHI}")
    results.add(f"eigenvalue_{channel}", eigenvalue.quantity(), "q", ABOUT_EIGENVALUE)
    if places[-1].stop > len(places):
        description = "Re χ(q, iω) between the orbitals of all sites in turn"
        results.add(f"chi_{channel}_orbital_q", chi.quantity(), "cell_orbital cell_orbital q omega", description)
    if len(places) > 1:
        by_site = chi.map(lambda values: np.add.reduceat(np.add.reduceat(values, starts, axis=1), starts, axis=2))
        results.add(f"chi_{channel}_site_q", by_site.quantity(), "site site q omega", "Re χ(q, iω) between the sites")


def _add_on_zone(results: Results, found: dict[str, Boxed]) -> None:
    for channel in CHANNELS:
        static = found[f"chi_{channel}"].map(lambda values: values[..., 0])
        results.add(f"chi_{channel}_zone", static.quantity(), "q_zone", f"Re χ_{channel}(q, 0){ABOUT_CHI}")
        results.add(f"eigenvalue_{channel}_zone", found[f"eigenvalue_{channel}"].quantity(), "q_zone", ABOUT_EIGENVALUE)


def _add_Ward_identity(results: Results, uniform: Boxed, channel: str, sites: Sites) -> None:
    """The cell's charge and spin are conserved, so their χ(q = 0) is static."""
    local = sum(sites.solved[site].archive[f"chi_{channel}_iw"].mean[1 : sites.n_omega] for site in sites.solved_as)
    ratio = uniform.map(lambda values: values[:, 1:] / local)
    description = "χ(q = 0, ω)/χ_impurity(ω) for m ≥ 1; it should vanish"
    results.add(f"ward_{channel}", ratio.quantity(), "omega_above_0", description)


def _distinct(X: Array, V: Array) -> tuple[Array, Array]:
    """Momenta that a symmetry makes equal are solved once: which ones to solve, and which of those each one is."""
    flat = X.reshape(len(X), -1)
    mixed = flat @ np.random.default_rng(0).normal(size=flat.shape[1]) / (np.abs(flat).max() + 1e-300)
    _, first, copies = np.unique(np.round([mixed.real, mixed.imag, V], 9) + 0.0, True, True, axis=1)
    return first, copies.ravel()


def _warnings(results: Results, n_nu: int) -> list[str]:
    warnings, larger = [], f"Raise n_nu of both boxes from {n_nu}."
    for channel in CHANNELS:
        eigenvalues = [
            results[name].mean for name in (f"eigenvalue_{channel}", f"eigenvalue_{channel}_zone") if name in results
        ]
        if (largest := max(map(np.max, eigenvalues))) >= 1:
            warnings.append(
                f"The paramagnet is unstable in the {channel} channel: the eigenvalue reaches {largest:.3g}. Where "
                "it is 1 or more, the static χ has no meaning and is left out."
            )
        chi = results[f"chi_{channel}_q"]
        assert chi.box_error is not None
        miss = np.nan_to_num((chi.box_error - 3 * chi.error)[:, 0] / np.abs(chi.mean[:, 0])).max()
        if miss > NOTABLE_BOX_ERROR and largest < 0.9:
            warnings.append(f"A smaller box changes the static χ_{channel} by up to {miss:.0%}. {larger}")
        if f"ward_{channel}" in results:
            ward = results[f"ward_{channel}"]
            if abs(ward.mean[0]) > NOTABLE_WARD + 4 * ward.error[0]:
                warnings.append(
                    f"The Ward identity of the {channel} channel fails by {abs(ward.mean[0]):.0%} of the impurity's "
                    f"χ(ω₁). The loop may not have converged, or the box is too small. {larger}"
                )
    return warnings


def _notes(run: SolvedRun, sites: Sites, has_ligands: bool) -> list[str]:
    notes = [NO_RESAMPLES] * (not sites.solved[0].has_resamples)
    for site in sites.mixed:
        notes.append(
            f"Site {site} is a copy in mixed orbitals. In chi_…_orbital_q, each of its orbitals stands for the nearest "
            f"one of site {sites.solved_as[site]}, carried over by the symmetry."
        )
    if has_ligands:
        notes.append(
            "χ is that of the correlated sites alone. Their charge can flow to the ligands, so no Ward identity holds."
        )
    if run.approximation != "none":
        notes.append(f'This is the response of the model "{run.approximation}" itself.')
    return notes
