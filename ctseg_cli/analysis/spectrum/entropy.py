"""The positive spectrum that fits the data and is closest to a default model.

Closeness is Tsallis's relative entropy of order q. At q = 1 that is MaxEnt, which suits smooth tails; above it the
spectrum can vanish outright, which suits band edges and gaps. For each q the weights are w = m ψ(kernel · λ), with

    ψ(u) = max(1 + (q − 1) u, 0)^(1/(q − 1)),

and the few numbers λ minimize the convex function Σ m Ψ(u) − λ · data + α λ²/2, where Ψ′ = ψ.
See Jarrell and Gubernatis, Phys. Rep. 269, 133 (1996), and Tsallis, J. Stat. Phys. 52, 479 (1988).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import bisect

from ...model.grids import Array

ENOUGH = 8.0
"""The automatic α is the largest at which χ² is within this of its least value. Beyond, the fit would follow noise."""

SMALLEST_ALPHA = 1e-2
NEWTON_STEPS = 60
CONVERGED = 1e-2
"""The squared gradient, which is in units of χ²."""


@dataclass(frozen=True)
class Fit:
    """A spectrum, as weights that add up to about 1."""

    weights: Array
    misfit: float
    """χ²."""
    alpha: float


def fit(kernel: Array, data: Array, default: Array, order: float, alpha: float | None = None) -> Fit:
    """For kernel[point, datum] and data with unit covariance. α is lowered in steps, to `alpha` if that is given."""
    multipliers = np.zeros(len(data))
    fits: list[Fit] = []
    current = float(np.sum(default @ kernel**2))
    lowest = alpha or SMALLEST_ALPHA
    while not fits or fits[-1].alpha > lowest:
        current = max(current, lowest)
        multipliers = _minimized(kernel, data, default, order, current, multipliers)
        weights = default * _shape(kernel @ multipliers, order)[0]
        fits.append(Fit(weights, float(np.sum((weights @ kernel - data) ** 2)), current))
        current /= 6 if fits[-1].misfit > 100 * len(data) else 2
    least = min(fit.misfit for fit in fits)
    return fits[-1] if alpha else next(fit for fit in fits if fit.misfit <= least + max(ENOUGH, 0.1 * least))


def _shape(u: Array, order: float) -> tuple[Array, Array]:
    """ψ and ψ′."""
    if order == 1:
        return (np.exp(np.minimum(u, 100)),) * 2
    base = np.clip(1 + (order - 1) * u, 0, 1e15)
    psi = base ** (1 / (order - 1))
    return psi, psi / np.maximum(base, 1e-6)


def _minimized(kernel: Array, data: Array, default: Array, order: float, alpha: float, multipliers: Array) -> Array:
    """By Newton's method. The function's own value would drown in rounding, so steps are judged by its slope."""
    for _ in range(NEWTON_STEPS):
        u = kernel @ multipliers
        pull = alpha * multipliers - data
        psi, slope = _shape(u, order)
        gradient = (default * psi) @ kernel + pull
        if gradient @ gradient < CONVERGED:
            break
        curvature = (kernel.T * (default * slope)) @ kernel
        step = -np.linalg.solve(curvature + np.diag(alpha + 1e-15 * np.diag(curvature)), gradient)
        change = kernel @ step
        descent = -gradient @ step

        def rise(length: float, u: Array = u, change: Array = change, step: Array = step, pull: Array = pull) -> float:
            """The function's slope along the step."""
            return (default * _shape(u + length * change, order)[0]) @ change + step @ (pull + alpha * length * step)

        length = _step_length(rise, descent)
        multipliers = multipliers + length * step
    return multipliers


def _step_length(rise: Callable[[float], float], descent: float) -> float:
    """The slope starts at −descent. If a whole step takes it well above zero, a shorter one makes it small."""

    def outside_band(length: float) -> float:
        slope = rise(length) / descent if length else -1.0
        return 0.0 if -0.5 < slope < 0.2 else slope

    return 1.0 if descent <= 0 or rise(1.0) < 0.2 * descent else bisect(outside_band, 0.0, 1.0, disp=False)
