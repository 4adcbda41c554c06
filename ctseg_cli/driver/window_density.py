"""The density matrix between the bands of a window, which a DFT takes back."""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..model.grids import Array
from .conditions.condition import Solved
from .conditions.consistency import Consistency

NEUTRAL = 1e-8
"""In electrons."""


def window_density(conditions: Consistency, solved: Solved, filling: float | None) -> tuple[Array, float]:
    """⟨a|N|b⟩ as [channel, point of the file, a, b], and the μ at which the window holds exactly this filling."""
    lattice, beta = conditions.problem.wannier, conditions.problem.impurity.beta
    assert lattice and conditions.bath
    Sigma, mu = conditions.bath.in_lattice(solved), float(solved.state["mu"][0])

    @cache
    def density(mu: float) -> Array:
        return lattice.thermal_sums(Sigma, beta, mu).N

    def excess(mu: float) -> float:
        miss = 0.0 if filling is None else np.einsum("k,skaa->", lattice.bands.weights, density(mu)).real - filling
        return float(miss) * (abs(miss) > NEUTRAL)

    if first := excess(mu):
        step = -np.sign(first) * 0.1 / beta
        while excess(mu + step) * first > 0:
            step *= 3
        mu = brentq(excess, mu, mu + step, xtol=1e-10)
    return lattice.hamiltonian.between_bands(density(mu)), mu
