"""What the noise of the DMFT loop adds, as further draws.

The run knows how far that noise moves Σ and the impurity's χ, but not how far it moves the vertices. They are taken
to change as they would if a small interaction between the densities had caused the change of χ. The noise mostly makes
the bath weaker or stronger, so a larger |Im Σ| goes with a larger response of the spin and a smaller one of the charge.
"""

from dataclasses import replace

import numpy as np

from ...model.grids import Array
from .local import Local, Vertices


def Sigma_changes(vertices: Vertices) -> Array:
    """[draw, leg, n]: one draw for Re Σ − μ, and one for Im Σ. Where μ is searched for, it follows Re Σ."""
    site, legs = vertices.archive, vertices.legs
    whole = site["Sigma_iv"].self_consistency_error
    if whole is None:
        return np.zeros((0, legs.size, site["Sigma_iv"].mean.shape[-1]))
    error = vertices.on_legs(lambda a, b: whole[None, a, b])[0]
    of_mu = (site["mu"].self_consistency_error or 0.0) * legs.unit[:, None]
    return np.array([np.sqrt(np.abs(error.real**2 - of_mu**2)), -1j * error.imag])


def with_chi_change(local: Local, channel: str, total: Array, error: float) -> Local:
    """With one more draw, in which χ of the probes' `total` changes by `error`. It goes with that of Im Σ."""
    left, right = local.chi[0] @ total, total @ local.chi[0]
    u = (-error if channel == "spin" else error) / ((total @ left) ** 2 + 1e-300)
    leg, last_leg = local.L[0] @ total, local.last_L[0] @ total

    def longer(draws: Array, change: Array) -> Array:
        return np.concatenate([draws, [change]])

    return Local(
        longer(local.chi, u * np.outer(left, right)),
        longer(local.L, u * leg[..., None] * right),
        longer(local.gamma, -2 * u * np.multiply.outer(leg, last_leg)),
        None if local.closing is None else longer(local.closing, u * last_leg[..., None] * left),
    )


def in_proportion(local: Local) -> Local:
    """With a last draw in which γ grows as χ does.

    That of `with_chi_change` keeps the ladder's χ consistent. But at weak coupling it dwarfs γ itself, and γ is all
    that a pair exchanges.
    """
    change = local.gamma[0] * (local.chi[-1].sum() / local.chi[0].sum()).real
    return replace(local, gamma=np.concatenate([local.gamma[:-1], [change]]))
