"""What the noise of the DMFT loop adds, as further draws.

The run knows how far that noise moves Σ and the impurity's χ, but not how far it moves the vertices. They are taken
to change as they would if a small interaction between the densities had caused the change of χ. The noise mostly makes
the bath weaker or stronger, so a larger |Im Σ| goes with a larger response of the spin and a smaller one of the charge.
"""

import numpy as np

from ...archive.read import Archive
from ...model.flavors import spin_mean
from ...model.grids import Array
from .legs import Legs
from .local import Local


def Sigma_changes(site: Archive, legs: Legs) -> Array:
    """[draw, leg, n]: one draw for Re Σ − μ, and one for Im Σ. Where μ is searched for, it follows Re Σ."""
    error = site["Sigma_iv"].self_consistency_error
    if error is None:
        return np.zeros((0, legs.size, site["Sigma_iv"].mean.shape[-1]))
    error = spin_mean(error[legs.flavors()], axis=0)
    of_mu = (site["mu"].self_consistency_error or 0.0) * legs.unit[:, None]
    return np.array([np.sqrt(np.abs(error.real**2 - of_mu**2)), -1j * error.imag])


def with_chi_change(local: Local, channel: str, error: float) -> Local:
    """With one more draw, in which the total χ changes by `error`. It goes with that of Im Σ."""
    chi, L = local.chi[0], local.L[0]
    u = (-error if channel == "spin" else error) / (chi.sum() ** 2 + 1e-300)
    leg = L.sum(axis=-1)
    changes = (
        u * np.outer(chi.sum(axis=1), chi.sum(axis=0)),
        u * leg[..., None] * chi.sum(axis=0),
        -2 * u * np.multiply.outer(leg, leg),
    )
    return Local(
        *(np.concatenate([part, [change]]) for part, change in zip(vars(local).values(), changes, strict=True))
    )
