"""From a finished run with vertices to χ(q, iω) and the leading eigenvalues."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...estimate.results import Results
from ...model.grids import Array, bosonic
from ...model.lattice.paths import Zone
from ..geometry import Geometry
from ..solved_run import SolvedRun
from ..tight_binding import TightBinding
from .boxed import Boxed
from .lattice import Medium, require_supported
from .local import CHANNELS
from .pairing.compute import add_pairing, require_pairing
from .response import Response
from .sites import Sites
from .stored import NO_RESAMPLES

ZONE_SIDE = {1: 128, 2: 32, 3: 12}
"""The default number of momenta along each axis of the zone, by the dimension, for one site."""

SPINOR_COST = 8
"""A site with mixed spins counts as so many."""

MOST_MOMENTA = 10**5
NOTABLE_BOX_ERROR, NOTABLE_WARD, NOTABLE_NOISE = 0.02, 0.03, 0.08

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
    pairing: bool | None = None
    """Whether to solve for the pairing by exchanged fluctuations. By default, one orbital gets it."""


def compute_susceptibility(run: SolvedRun, momenta: Momenta) -> tuple[Results, list[str]]:
    """The results, and notes."""
    require_supported(run)
    archive, lattice = run.archive, run.lattice
    geometry = Geometry.of(run, momenta.win)
    assert lattice
    sites = Sites(run)
    tight_binding = TightBinding.of(run)
    positions, warnings = geometry.positions(tight_binding)
    centres = np.einsum("imm->mi", positions)[:: 1 + tight_binding.has_spinors][: sites.places[-1].stop]
    medium = Medium(lattice, *sites.propagator(), sites.basis, sites.mixes_spins)
    response = Response(run, medium, sites, centres)
    cost = len(sites.places) * (SPINOR_COST if sites.mixes_spins else 1)
    results = Results(arrays=_momenta(run, geometry.zone, momenta, cost), warnings=run.warnings())
    if momenta.pairing:
        require_pairing(response, momenta.mesh)
    results.warnings += warnings * (len(sites.places) > 1)
    results.arrays["omega"] = bosonic(archive.model["beta"], np.arange(sites.n_omega))

    q = results.arrays["q"]
    found = response.on_path(np.vstack([q, 0 * q[:1]]))
    for channel in CHANNELS:
        chi, eigenvalue = (
            found[f"{name}_{channel}"].map(lambda values: values[:, :-1]) for name in ("chi", "eigenvalue")
        )
        _add_on_path(results, chi, channel, sites)
        results.add(f"eigenvalue_{channel}", eigenvalue.quantity(), "q", ABOUT_EIGENVALUE)
        if sites.n_omega > 1 and not lattice.ligands and not (sites.mixes_spins and channel == "spin"):
            uniform = found[f"chi_{channel}"].map(lambda values: values[:, -1].sum(axis=(1, 2)))
            _add_Ward_identity(results, uniform, channel, sites)
    if "q_zone" in results.arrays:
        _add_on_zone(results, response.on_zone(results.arrays["q_zone"]))
    _add_patterns(results, response)
    results.warnings += _warnings(results, sites.n_nu)
    notes = add_pairing(results, response, geometry, momenta.pairing, momenta.mesh)
    results.warnings += _noise_warnings(results)
    return results, geometry.notes + _notes(run, sites, medium) + notes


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


def _add_on_path(results: Results, chi: Boxed, channel: str, sites: Sites) -> None:
    """From χ[q, probe, probe, ω]. Its parts are stored where there is more than one."""
    chi = chi.map(lambda values: np.moveaxis(values, 1, 3))
    starts, count = [place.start for place in sites.places], len(sites.places)
    if sites.mixes_spins and channel == "spin":
        by_axis = chi.map(lambda values: values.reshape(-1, count, 3, count, 3, *values.shape[3:]))
        by_site = by_axis.map(lambda values: values[:, :, 2, :, 2])
        if sites.has_axes:
            axes = by_axis.map(lambda values: values.sum(axis=(1, 3)))
            description = "as chi_spin_q, between the spin's components along x, y and z"
            results.add("chi_spin_axes_q", axes.quantity(), "axis axis q omega", description)
    else:
        by_site = chi.map(lambda values: np.add.reduceat(np.add.reduceat(values, starts, axis=1), starts, axis=2))
        if sites.places[-1].stop > count:
            description = "Re χ(q, iω) between the orbitals of all sites in turn"
            results.add(f"chi_{channel}_orbital_q", chi.quantity(), "cell_orbital cell_orbital q omega", description)
    total = by_site.map(lambda values: values.sum(axis=(1, 2)))
    results.add(f"chi_{channel}_q", total.quantity(), "q omega", f"Re χ_{channel}(q, iω){ABOUT_CHI}")
    if count > 1:
        results.add(f"chi_{channel}_site_q", by_site.quantity(), "site site q omega", "Re χ(q, iω) between the sites")


def _add_patterns(results: Results, response: Response) -> None:
    """Of each channel's order, at the q where its eigenvalue is largest."""
    places = response.sites.places
    results.arrays["site_of_orbital"] = np.repeat(
        np.arange(len(places)), [place.stop - place.start for place in places]
    )
    for channel in CHANNELS:
        grids = [(name, f"eigenvalue_{channel}{name[1:]}") for name in ("q", "q_zone") if name in results.arrays]
        q = np.concatenate([results.arrays[grid] for grid, _ in grids])
        eigenvalues = np.concatenate([results[name].mean for _, name in grids])
        weights, net_charge = response.pattern(channel, q[np.argmax(np.round(eigenvalues, 9))])
        results.arrays[f"weights_{channel}"] = weights
        if channel == "charge":
            results.arrays["net_charge_of_order"] = np.array(net_charge)


def _add_on_zone(results: Results, found: dict[str, Boxed]) -> None:
    for channel in CHANNELS:
        static = found[f"chi_{channel}"]
        results.add(f"chi_{channel}_zone", static.quantity(), "q_zone", f"Re χ_{channel}(q, 0){ABOUT_CHI}")
        results.add(f"eigenvalue_{channel}_zone", found[f"eigenvalue_{channel}"].quantity(), "q_zone", ABOUT_EIGENVALUE)


def _add_Ward_identity(results: Results, uniform: Boxed, channel: str, sites: Sites) -> None:
    """The cell's charge and spin are conserved, so their χ(q = 0) is static."""
    local = sum(sites.solved[site].archive[f"chi_{channel}_iw"].mean[1 : sites.n_omega] for site in sites.solved_as)
    ratio = uniform.map(lambda values: values[:, 1:] / local)
    description = "χ(q = 0, ω)/χ_impurity(ω) for m ≥ 1; it should vanish"
    results.add(f"ward_{channel}", ratio.quantity(), "omega_above_0", description)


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


def _noise_warnings(results: Results) -> list[str]:
    """Noise in a large matrix does not average out of its leading eigenvalue."""
    errors = [np.max(quantity.error) for name, quantity in results.quantities.items() if "eigenvalue" in name]
    warning = (
        f"An eigenvalue has an error of {max(errors):.2g}. So much noise in the vertices also raises the eigenvalues, "
        "and can decide which order leads. Sample the last solve for longer, with [dmft] final_seconds."
    )
    return [warning] * bool(max(errors) > NOTABLE_NOISE)


def _notes(run: SolvedRun, sites: Sites, medium: Medium) -> list[str]:
    notes = [NO_RESAMPLES] * (not sites.solved[0].stored.has_resamples) + sites.notes
    if not medium.is_bethe and medium.mesh != medium.bands[1]:
        mesh, of_loop = (" × ".join(map(str, points)) for points in (medium.mesh, medium.bands[1]))
        notes.append(f"To fit in memory, the bubble is summed over {mesh} points, where the loop had {of_loop}.")
    for site in sites.mixed:
        notes.append(
            f"Site {site} is a copy in mixed orbitals. In chi_…_orbital_q, each of its orbitals stands for the nearest "
            f"one of site {sites.solved_as[site]}, carried over by the symmetry."
        )
    if medium.lattice.ligands:
        notes.append(
            "χ is that of the correlated sites alone. Their charge can flow to the ligands, so no Ward identity holds."
        )
    if run.approximation != "none":
        notes.append(f'This is the response of the model "{run.approximation}" itself.')
    return notes
