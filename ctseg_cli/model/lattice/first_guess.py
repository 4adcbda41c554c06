"""A static first Σ for the sites of a cell, and the μ that goes with it."""

import numpy as np

from ..grids import Array
from ..impurity import Impurity
from .free_bands import FreeBands
from .sampled_bands import SampledBands

COARSE_ELEMENTS = 2 * 10**5
"""The Hartree loop takes a random part of the k-points, with about this many matrix elements."""
FIRST_STEP, SHRINK, STEPS = 0.25, 1.6, 14
"""Each site's density moves toward the lattice's by shrinking steps, which cannot oscillate however large U is."""


def static_Sigma(site: Impurity, density: float) -> Array:
    """Σ_a at low frequency, if every flavor has this density: Σ⁰_a + U_ret,aa(0) (½ − n).

    The second term is the polaron's shift. Without it, a strong plasmon would start far from the filling.
    """
    return site.U_scr.sum(axis=1) * density + np.diag(site.screening.static) * (0.5 - density)


def hartree_start(
    bands: SampledBands, sites: list[Impurity], charges: Array, filling: float | None, mu: float
) -> tuple[list[Array], float]:
    """Each site's Σ[a, b] in a Hartree solution without order, and its μ; `mu` itself if there is no `filling`.

    `sites` are all of the cell's, with the levels that the bands lack. `charges` is where each starts.
    """
    beta = sites[0].beta
    flavors = np.array(bands.site_flavors)
    coarse = bands.thinned(max(64, COARSE_ELEMENTS // bands.H[0].size))

    def solved(points: SampledBands, densities: Array) -> tuple[list[Array], FreeBands, float]:
        Sigma = [np.diag(static_Sigma(site, density)) for site, density in zip(sites, densities, strict=True)]
        free = points.free([site.one_body + static for site, static in zip(sites, Sigma, strict=True)])
        return Sigma, free, mu if filling is None else free.mu_for(beta, filling)

    densities = charges / flavors
    is_settled = filling is not None and bands.correlated == bands.H.shape[1] and np.ptp(densities) < 1e-3
    for step in range(0 if is_settled else STEPS):
        _, free, own_mu = solved(coarse, densities)
        found = coarse.site_charges(free, beta, own_mu) / flavors
        limit = FIRST_STEP / SHRINK**step
        densities = densities + np.clip(found - densities, -limit, limit)
    Sigma, _, own_mu = solved(coarse if filling is None else bands, densities)
    return Sigma, own_mu
