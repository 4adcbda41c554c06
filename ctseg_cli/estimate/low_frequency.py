"""Σ near zero frequency, from polynomials through its lowest Matsubara frequencies."""

from math import comb

import numpy as np

from ..model.grids import Array
from .jackknife import standard_error
from .results import Quantity, Results
from .samples import Samples

POINTS = 4
"""A cubic goes through so many frequencies. Its distance from the parabola through one fewer is its own error."""

COHERENT = 0.15
"""Z from the lowest frequency applies if the scattering rate is below this share of ν₀/Z."""

LOWEST = 12
"""So many frequencies give G(β/2)."""

HOLLOW = 0.4
"""−βG(β/2) over −Im G(iν₀). It is 1 for a flat spectrum, and below this for a gap of more than about 14 T."""


def taylor_weights(points: int) -> Array:
    """W[power, n]: the polynomial through f(iν_n), n < points, is Σ_power (z/iν₀)^power Σ_n W[power, n] f(iν_n)."""
    return np.linalg.inv(np.vander(2.0 * np.arange(points) + 1, increasing=True))


def add_Z(results: Results, Sigma: Array, lowest_nu: float) -> None:
    """`Z`, `Z_extrapolated` and `scattering_rate`, from samples Sigma[sample, flavor, n].

    The last two are 1/(1 − ∂ Im Σ/∂ν) and −Im Σ at ν → 0. They are NaN where Σ does not rise as a metal's does.
    """
    results.add("Z", Samples(1 / (1 - Sigma[..., 0].imag / lowest_nu)), "flavor", "1/(1 − Im Σ(iν₀)/ν₀)")
    if Sigma.shape[-1] < POINTS:
        return
    cubic, parabola = (Sigma[..., :points].imag @ taylor_weights(points).T for points in (POINTS, POINTS - 1))
    slope = cubic[..., 1] / lowest_nu
    rough_slope = parabola[..., 1] / lowest_nu
    slope_error = np.hypot(standard_error(slope), slope[0] - rough_slope[0])
    rate_error = np.hypot(standard_error(cubic[..., 0]), cubic[0, :, 0] - parabola[0, :, 0])
    Z = np.where(slope[0] < 1, 1 / (1 - slope[0]), np.nan)
    Z[slope[0] > 3 * standard_error(slope) + 1e-3] = np.nan
    description = "1/(1 − ∂ Im Σ/∂ν) at ν → 0; NaN where Σ grows toward ν = 0"
    results.add("Z_extrapolated", Quantity(Z, Z**2 * slope_error), "flavor", description)
    has_pole = np.abs(Sigma[0, :, 0].imag) > 2 * np.abs(Sigma[0, :, 1].imag) + lowest_nu
    known = np.where(has_pole, np.nan, 1)
    description = "−Im Σ at ν → 0; NaN where Σ has a pole there"
    results.add("scattering_rate", Quantity(-known * cubic[0, :, 0], known * rate_error), "flavor", description)


def is_insulating(G: Array) -> Array:
    """Whether −Im G[..., n] at the lowest frequency is below half of its largest value."""
    return -G[..., 0].imag < 0.5 * np.max(-G.imag, axis=-1)


def has_gap(G: Array, error: Array | float = 0.0) -> Array:
    """Whether G[..., n] has next to no weight within a few T of the Fermi level, which G(iν₀) alone cannot tell.

    βG(β/2) is the sum of 2 (−1)ⁿ Im G(iν_n), and Euler's means make that converge.
    """
    count = min(G.shape[-1], LOWEST)
    weights = np.array([(-1) ** n * sum(comb(count, j) for j in range(n + 1, count + 1)) for n in range(count)])
    weights = weights / 2 ** (count - 1)
    noise = np.linalg.norm((error + 0 * G).imag[..., :count] * weights, axis=-1)
    return -G[..., :count].imag @ weights + 2 * noise < HOLLOW * -G[..., 0].imag


def why_Z_does_not_apply(results: Results, states: Array | None = None) -> list[str | None]:
    """Either "insulating", "incoherent", or None where `Z` is the weight of quasiparticles.

    That is for each flavor, or for each of the density matrices states[state, a, b].
    """
    G, Sigma = (projected(results[name], states) for name in (_best_G(results), "Sigma_iv"))
    rate = extrapolated_rate(Sigma)
    is_coherent = rate.mean - 2 * rate.error < COHERENT * (results.arrays["nu"][0] - Sigma.mean[:, 0].imag)
    return [
        "insulating" if insulating else None if coherent else "incoherent"
        for insulating, coherent in zip(is_insulating(G.mean) | has_gap(G.mean, G.error), is_coherent, strict=True)
    ]


def extrapolated_rate(Sigma: Quantity, points: int = POINTS) -> Quantity:
    """−Im Σ[state, n] at ν → 0, with its noise alone. One frequency gives 0."""
    values, errors = Sigma.mean[:, :points].imag, Sigma.error[:, :points].imag
    to_zero = taylor_weights(values.shape[1])[0] * (values.shape[1] > 1)
    return Quantity(-values @ to_zero, np.linalg.norm(errors * to_zero, axis=1))


def projected(function: Quantity, states: Array | None) -> Quantity:
    """[state, n] from [a, b, n]. Unless the states are the flavors, the errors are upper bounds."""
    if states is None:
        return Quantity(*(np.einsum("aan->an", part) for part in (function.mean, function.error)))
    bound = np.einsum("sba,abn->sn", np.abs(states), np.abs(function.error))
    return Quantity(np.einsum("sba,abn->sn", states, function.mean), (1 + 1j) * bound)


def _best_G(results: Results) -> str:
    return "G_improved_iv" if "G_improved_iv" in results else "G_iv"
