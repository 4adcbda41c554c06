"""The part of the interaction that a DFT Hamiltonian already holds."""

from dataclasses import dataclass

import numpy as np

from ..flavors import DOWN, UP
from ..grids import Array
from ..impurity import Impurity


@dataclass(frozen=True)
class DoubleCounting:
    scheme: str | float
    charge: float
    """The N for which the site's levels hold it."""
    follows_loop: bool


def double_counting(scheme: str | float, site: Impurity, charge: float) -> Array:
    """V_dc for each flavor of a site with `charge` electrons. A number is taken as it is.

    With Ū the mean of U^scr between opposite spins, and Ū − J̄ that between different orbitals with equal spins:

        "fll":  Ū (N − ½) − J̄ (N − 1)/2
        "amf":  Ū N − [Ū + (M − 1) J̄] N/2M, for M orbitals
        "held": (N − ½) times the mean of U^scr over all pairs of different flavors

    Each gains ½ U_ret,aa(iω = 0), the polaron's shift, which the levels of DFT hold too.
    """
    if not isinstance(scheme, str) or scheme == "none":
        return np.full(site.flavors, 0.0 if isinstance(scheme, str) else scheme)
    U, M, N = site.U_scr, site.layout.orbitals, charge
    mean_U = U[UP, DOWN].mean()
    others = ~np.eye(M, dtype=bool)
    mean_J = mean_U - (U[UP, UP] + U[DOWN, DOWN])[others].mean() / 2 if M > 1 else 0.0
    static = {
        "fll": mean_U * (N - 0.5) - mean_J * (N - 1) / 2,
        "amf": mean_U * N - (mean_U + (M - 1) * mean_J) * N / (2 * M),
        "held": (N - 0.5) * U[~np.eye(site.flavors, dtype=bool)].mean(),
    }[scheme]
    return static + np.diag(site.screening.static) / 2


def tangent_offset(scheme: str | float, site: Impurity, charge: float) -> float:
    """V_dc N − E_dc(N), where E_dc is the integral of V_dc from N = 0. Each V_dc is linear in N."""
    return float(charge * np.mean(double_counting(scheme, site, charge) - double_counting(scheme, site, charge / 2)))
