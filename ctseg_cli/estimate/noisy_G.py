"""The symmetric estimator of Σ where G is too noisy to divide by. Samples have the axes [sample, ν, a, b].

For any guess, and δ = Σ − guess, the matrix T = δ + δGδ is linear in what is measured. Then δ = (1 + T G_guess)⁻¹ T,
which is nearly linear too if the guess is good.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.grids import Array
from .jackknife import standard_error
from .matrices import inverse, product, with_imaginary_part_from
from .mix import growing_tiles


class Measured(NamedTuple):
    """Samples of one block. Those of G₀⁻¹ are all the same, and stand once."""

    inverse_G0: Array
    G: Array
    F: Array
    F_prime: Array
    T_matrix: Array  # Σ + ΣGΣ

    def at(self, index: Any) -> "Measured":
        """Some of the samples or frequencies."""
        return Measured(*(part[index] for part in self))


def relative_noise(inverse_mean: Array, samples: Array) -> Array:
    """Of a matrix at each frequency: the largest row of its inverse times its noise."""
    variance = product(np.abs(inverse_mean) ** 2, np.abs(standard_error(samples)) ** 2)
    return np.sqrt(variance.sum(axis=2).max(axis=1))


def rough_Sigma(measured: Measured, Sigma_0: Array) -> Array:
    """A causal guess that starts from Σ⁰ far out. Each tile of frequencies gets the mean of the one above.

    So its noise is not that of the frequencies which it serves, and it cannot drift to the false root Σ = G₀⁻¹.
    """
    count = measured.G.shape[1]
    guess = np.empty_like(measured.G[0])
    above = Sigma_0
    for tile in reversed(np.split(np.arange(count), growing_tiles(count)[1:])):
        guess[tile] = above
        T, denominator = (part.mean(axis=0) for part in _parts(guess[tile], measured.at(np.s_[0, tile])))
        above = -with_imaginary_part_from(-np.nan_to_num(above + product(inverse(denominator), T)), 0.0)
    return guess


def Sigma_around(guess: Array, measured: Measured) -> tuple[Array, Array]:
    """Samples of Σ, and the relative noise of the matrix that was divided by."""
    T, denominator = _parts(guess, measured)
    factor = inverse(denominator)
    return guess + product(factor, T), relative_noise(factor[0], denominator)


def linear_controls(Sigma: Array, guess: Array, measured: Measured) -> tuple[Array, Array]:
    """The one-sided estimator less Σ, and Dyson's less the one-sided, with the guess in the place of each G⁻¹."""
    inverse_G0, G, F, F_prime, _ = measured
    inverse_G = inverse_G0 - guess
    one_sided = (product(F - product(Sigma, G), inverse_G) + product(inverse_G, F_prime - product(G, Sigma))) / 2
    dyson = product(inverse_G, product(G, inverse_G0 - Sigma) - np.eye(G.shape[-1]))
    return one_sided, dyson - one_sided


def _parts(guess: Array, measured: Measured) -> tuple[Array, Array]:
    """T, and 1 + T G_guess."""
    inverse_G0, G, F, F_prime, T_matrix = measured
    T = T_matrix - guess - product(guess, F_prime) - product(F - product(guess, G), guess)
    return T, np.eye(guess.shape[-1]) + product(T, inverse(inverse_G0 - guess))
