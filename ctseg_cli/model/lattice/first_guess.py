"""A static first Σ for the sites of a cell, and the μ that goes with it."""

import numpy as np

from ..grids import Array
from ..impurity import Impurity
from .free_bands import FreeBands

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
    H: Array, weights: Array, sites: list[Impurity], densities: Array, filling: float | None, mu: float
) -> tuple[Array, float]:
    """Σ[site, flavor] of a paramagnetic Hartree solution, and its μ; `mu` itself if there is no `filling`.

    H[point, m, n] lacks the levels of `sites`, which are all the cell's. `densities` is where each site starts.
    """
    beta, correlated = sites[0].beta, len(sites) * sites[0].layout.orbitals
    few = np.random.default_rng(0).permutation(len(H))[: max(64, COARSE_ELEMENTS // H[0].size)]

    def solved(points: Array | slice, densities: Array) -> tuple[Array, FreeBands, float]:
        Sigma = np.array([static_Sigma(site, n) for site, n in zip(sites, densities, strict=True)])
        levels = (Sigma + [site.levels for site in sites]).reshape(-1, 2).mean(axis=1)
        shifted = H[points] + np.diag(np.pad(levels, (0, H.shape[1] - correlated)))
        bands = FreeBands(shifted, weights[points] / weights[points].sum(), correlated)
        return Sigma, bands, mu if filling is None else bands.mu_for(beta, filling)

    is_settled = filling is not None and correlated == H.shape[1] and np.ptp(densities) < 1e-3
    for step in range(0 if is_settled else STEPS):
        _, bands, own_mu = solved(few, densities)
        found = bands.charges(beta, own_mu).reshape(len(sites), -1).mean(axis=1) / 2
        densities = densities + np.clip(found - densities, *(FIRST_STEP / SHRINK**step * np.array([-1, 1])))
    Sigma, _, own_mu = solved(few if filling is None else slice(None), densities)
    return Sigma, own_mu
