"""What the lowest Matsubara frequencies say of a metal's Σ near ω = 0."""

import numpy as np

from ...archive.read import Archive
from ...estimate.low_frequency import POINTS, taylor_weights
from ...model.grids import Array
from .data import FermiLiquid, Pins

PINNED_AT = np.array([0, -0.5, 0.5, 0.5j])
"""In units of ν₀. A metal's Σ is smooth on that scale, so there it follows from its lowest frequencies."""

LOOSE = 3.0
"""The pins get this many times the extrapolation's error, since they repeat the data and share their bias."""

SMOOTH = 0.2
"""It is pinned only if that extrapolation is certain to this share of ν₀ + |Im Σ(iν₀)|."""

COHERENT, PEAK, POLE = 0.6, 1.5, 2.0
"""Im Σ(iν₀)/Im Σ(iν₁), which is ⅓ in a cold Fermi liquid and 3 at a pole. From the second, a cubic misses Σ's peak."""

CERTAIN = 0.4
"""A Fermi liquid's curvature is used only if it is known to this share."""


def pins_of_Sigma(site: Archive, flavor: int, width: float) -> Pins | None:
    """Σ − Σ⁰ near ω = 0 from the cubic through its lowest frequencies; None unless that is certain."""
    Sigma = site["Sigma_iv"]
    lowest_nu = np.pi / site.model["beta"]
    values, errors = (part[flavor, flavor, : POINTS + 1] for part in (Sigma.mean, Sigma.error))
    if len(values) <= POINTS:
        return None

    def weights(points: int) -> Array:
        return np.vander(PINNED_AT / 1j, points, increasing=True) @ taylor_weights(points)

    parabola, cubic, quartic = (weights(points) @ values[:points] for points in (POINTS - 1, POINTS, POINTS + 1))
    noise = np.linalg.norm(weights(POINTS) * np.abs(errors[:POINTS]), axis=1)
    doubt = np.maximum(np.abs(cubic - parabola), np.abs(cubic - quartic))
    fall = abs(values[0].imag) / (abs(values[1].imag) + 1e-300)
    if doubt[0] > SMOOTH * (lowest_nu + abs(values[0].imag)) or fall > POLE:
        return None
    smooth_over = min(0.9 * lowest_nu, width / 6)
    if fall > PEAK:  # as from a Lorentzian of the width ν₀ (3 − fall)/(fall − 1)
        doubt = 10 * doubt
        smooth_over = min(smooth_over, lowest_nu * (3 - fall) / (fall - 1) / 3)
    least_rate = -cubic[0].imag - 2 * np.hypot(noise[0], doubt[0])
    liquid = _fermi_liquid(-values.imag, errors.imag, lowest_nu, least_rate) if fall < COHERENT else None
    errors = LOOSE * np.hypot(noise, doubt) + 1e-4 * abs(values[0].imag) + 1e-12
    return Pins(lowest_nu * PINNED_AT, cubic - site["Sigma_0"].mean[flavor], errors, smooth_over, liquid)


def _fermi_liquid(rates: Array, errors: Array, lowest_nu: float, least_rate: float) -> FermiLiquid | None:
    """There −Im Σ(ω) = c (ω² + π²T²), so the rate at ω = 0 follows from the curvature of rates = −Im Σ(iν).

    In a cold metal that is far more precise than an extrapolation, which only gives `least_rate`. None if that is
    higher, as with frozen moments or disorder. See Chubukov and Maslov, Phys. Rev. B 86, 155136 (2012).
    """

    def weights(points: int) -> Array:
        x = 2.0 * np.arange(points) + 1
        return np.linalg.inv(np.column_stack([1 - x**2, x, *(x**power for power in range(3, points + 1))]))[0]

    rate, other = (weights(points) @ rates[:points] for points in (POINTS - 1, POINTS))
    error = np.hypot(np.linalg.norm(weights(POINTS - 1) * errors[: POINTS - 1]), other - rate)
    if not error < CERTAIN * rate or least_rate > rate + error:
        return None
    return FermiLiquid(np.array([0, lowest_nu]), rate * np.array([1, 2]), error * np.array([1, 3]) + 0.1 * rate)
