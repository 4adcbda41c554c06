"""What a user asks first of a run: metal or insulator, the gap, and the natural orbitals."""

from dataclasses import dataclass

import numpy as np

from ..archive.layout import UNFINISHED
from ..archive.read import Archive, read_solved
from ..errors import InputError
from ..estimate.low_frequency import POINTS, extrapolated_rate, has_gap, projected, why_Z_does_not_apply
from ..estimate.results import Quantity
from ..estimate.samples import Samples
from ..model.flavors import DOWN, UP
from ..model.grids import Array, adjoint
from ..model.names import mixture_name
from ..model.slater import angular_momentum_in, j_projectors

INERT = 0.02
"""A flavor whose occupation is this near to 0 or 1 has no weight at the Fermi level to speak of."""

EQUAL = 2e-4
"""Natural orbitals whose occupations differ by less are one level."""

MOST_FLAVORS_FOR_GAP = 10


def states_of(site: Archive) -> list[str]:
    """For each flavor: "coherent", "incoherent", "gapped", "empty" or "full"."""
    return list(map(_state, why_Z_does_not_apply(site.result), site["density"].mean))


def _state(reason: str | None, density: float) -> str:
    inert = "empty" if density < INERT else "full" if density > 1 - INERT else "gapped"
    return {None: "coherent", "incoherent": "incoherent", "insulating": inert}[reason]


def ligands_conduct(archive: Archive) -> bool:
    """Whether the bands have weight at the Fermi level outside the sites."""
    return "ligands_G" in archive.result.arrays and not has_gap(archive.result.arrays["ligands_G"])


def gap_of(archive: Archive) -> Quantity | None:
    """That of the sites' continued G, as `spectrum` finds it for a lone impurity. None where that would take long."""
    from .solved_run import SolvedRun
    from .spectrum import features
    from .spectrum.options import Options
    from .spectrum.sites import ContinuedRun

    if archive.status in UNFINISHED or archive.flavors.count > MOST_FLAVORS_FOR_GAP:
        return None
    try:
        continued = ContinuedRun(SolvedRun(archive), Options())
        A = np.hstack([site.own_G()[0] for site in continued.sites]) / continued.grid.widths
    except InputError:
        return None
    return Quantity.of(Samples.of_alternatives(np.array([features.gap(draw, continued.grid) for draw in A])))


@dataclass(frozen=True)
class NaturalOrbital:
    """A level of a site's density matrix. The errors are upper bounds."""

    name: str
    degeneracy: int
    occupation: Quantity
    """Of each of its states."""
    Z: Quantity
    scattering_rate: Quantity
    state: str
    """As in `states_of`."""


def natural_orbitals(site: Archive) -> list[NaturalOrbital]:
    """By falling occupation. There are none if the density matrix is diagonal."""
    rho = site["density_matrix"]
    if not (np.any(rho.mean - np.diag(np.diag(rho.mean))) and np.isfinite(rho.mean).all()):
        return []
    values, vectors = np.linalg.eigh(-rho.mean)
    levels = np.split(vectors, 1 + np.flatnonzero(np.diff(values) > EQUAL), axis=1)
    means = np.array([states @ adjoint(states) / states.shape[1] for states in levels])
    Sigma, nu = projected(site["Sigma_iv"], means), site.result.arrays["nu"][0]
    Z = 1 / (1 - Sigma.mean[:, 0].imag / nu)
    Z_error = Z**2 * Sigma.error[:, 0].imag / nu
    rate, rougher = extrapolated_rate(Sigma), extrapolated_rate(Sigma, POINTS - 1)
    rate_error = np.hypot(rate.error, rate.mean - rougher.mean)
    if Sigma.mean.shape[1] < POINTS:
        rate.mean = np.full(len(means), np.nan)
    by_j, found = _j_projectors(site), []
    for i, (mean, reason) in enumerate(zip(means, why_Z_does_not_apply(site.result, means), strict=True)):
        occupation = Quantity(np.sum(mean.T * rho.mean).real, np.sum(np.abs(mean * rho.error)))
        dynamics = Quantity(Z[i], Z_error[i]), Quantity(rate.mean[i], rate_error[i])
        state = _state(reason, float(occupation.mean))
        found.append(NaturalOrbital(_name(site, mean, by_j), levels[i].shape[1], occupation, *dynamics, state))
    return found


def _j_projectors(site: Archive) -> dict[float, Array]:
    solved = read_solved(site.path) if "j_occupations" in site.result else None
    if not solved:
        return {}
    own = site.sites[site.site] if site.sites else None
    number = sorted({one.solved_as for one in site.sites}).index(own.solved_as) if own else 0
    if (L := angular_momentum_in(solved.sites[number].one_body)) is None:
        return {}
    rotation = np.eye(len(L[0]))
    if own:
        rotation = rotation[own.image] if own.rotation is None else own.rotation
    return {j: rotation @ projector @ adjoint(rotation) for j, projector in j_projectors(L).items()}


def _name(site: Archive, mean: Array, by_j: dict[float, Array]) -> str:
    """Its j if it has one, or else the orbitals that it is mostly made of."""
    for j, projector in by_j.items():
        if (share := np.sum(mean.T * projector).real) > 0.8:
            return f"j = {2 * j:.0f}/2" + f" ({share:.0%})" * bool(share < 0.99)
    names = [site.names.orbital(site.site, orbital) for orbital in range(site.flavors.orbitals)]
    return mixture_name(names, mean[UP, UP] + mean[DOWN, DOWN], with_shares=True)
