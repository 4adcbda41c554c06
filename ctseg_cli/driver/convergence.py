"""When a noisy fixed-point iteration x → y(x) has converged, and how far from the fixed point it may still be.

Let λ be the slope of y along its slowest direction. Over the last W iterations, the mean input lies at
(ε̄ − r̄)/(1 − λ) from the fixed point, where r̄ is the mean of y − x and ε̄ the mean noise, of size σ/√W. So the drift
that remains is within the noise once |r̄| < 2σ/√W, however close λ is to 1. A slow drift cannot hide in a short window,
because W grows like 1/(1 − λ). A λ above 1 is a mode that grows, however small it still is.
"""

from dataclasses import dataclass

import numpy as np

from ..estimate.jackknife import standard_error
from ..model.grids import Array

SHORTEST_WINDOW, LONGEST_WINDOW = 4, 25
"""In iterations. Fewer than the first show no scatter, and more than the second would seldom fit into a run."""

BLIND_WINDOW = 12
"""For a start so close to the solution that only the noise can show how slow the loop is."""

STEEPEST = 0.95
"""A slope nearer to 1 cannot be told from 1 within the longest window."""

SLOPE_DOUBT = 0.15
"""The slope counts as known if its error is below this share of 1 − slope, and as unknown above this number itself."""

LEAST_NOISE = 0.1
"""In units of the error bars and the tolerance."""

ALLOWED_DRIFT = 2.0
"""In standard errors of the mean step."""


@dataclass
class Verdict:
    converged: bool
    distance: float
    """The remaining drift over what the noise and the tolerance allow."""
    window: int
    """The last iterations, on which it was judged."""
    slope: float
    """The factor by which the slowest direction shrinks in each iteration."""
    sensitivity: Array
    """Σ sensitivity[i] O[i] over the last iterations is the shift of an observable O by the bath's uncertainty."""


@dataclass(frozen=True)
class _Slowest:
    """The direction in which the inputs have moved most."""

    direction: Array
    regression: Array
    """Times any quantity over the last iterations, this gives its slope along the direction."""
    noise: float
    """Of one output along it."""
    slope: float
    """As it was found, so perhaps above 1."""
    doubt: float

    @classmethod
    def over(cls, inputs: Array, outputs: Array, sigma: Array, samples: Array) -> "_Slowest":
        moved = inputs - inputs.mean(axis=0)
        direction = np.linalg.svd(moved / sigma, full_matrices=False)[2][0] / sigma
        position = moved @ direction
        # Inputs that have moved by no more than rounding, as where Σ has no noise, say nothing of any slope.
        noise = float(standard_error(samples @ direction))
        spread = position @ position + LEAST_NOISE**2
        regression = (position - position.mean()) / spread
        doubt = max(noise, LEAST_NOISE) / np.sqrt(spread)
        # The noise of each output is part of the next input, which makes a plain regression low by about 3 doubt².
        slope = regression @ outputs @ direction + min(3 * doubt**2, 0.5)
        return cls(direction, regression, noise, max(float(slope), -1.0), doubt)


def judge(inputs: Array, outputs: Array, errors: Array, samples: Array, mixing: float, tolerance: float) -> Verdict:
    """The first three are [iteration, watched number]; `samples` are those of the last output."""
    count = len(inputs)
    residuals = outputs - inputs
    sigma = np.sqrt(np.mean(errors[-SHORTEST_WINDOW:] ** 2, axis=0)) + 1e-2 * tolerance + 1e-12

    # Look back until the slope is known. The first step is left out: it is mostly made of fast directions.
    longest = min(max(count - 1, 1), 2 * LONGEST_WINDOW)
    for span in range(min(longest, SHORTEST_WINDOW), longest + 1):
        slowest = _Slowest.over(inputs[-span:], outputs[-span:], sigma, samples)
        if slowest.doubt < SLOPE_DOUBT * (1 - min(slowest.slope, STEEPEST)):
            break
    shrinks_by = 1 - min(slowest.slope + slowest.doubt, STEEPEST)

    needed = int(np.clip(np.ceil(2 / (mixing * shrinks_by)), SHORTEST_WINDOW, LONGEST_WINDOW))  # two decay times
    if slowest.doubt > SLOPE_DOUBT:
        needed = max(needed, BLIND_WINDOW)
    if np.abs(residuals[-SHORTEST_WINDOW:]).max() < tolerance * shrinks_by:
        needed = SHORTEST_WINDOW  # no noise to average over
    window = min(needed, count)

    drift = residuals[-window:].mean(axis=0)
    distance = float(np.max(np.abs(drift) / (ALLOWED_DRIFT * sigma / np.sqrt(window) + tolerance * shrinks_by)))
    latest = _Slowest.over(inputs[-window:], outputs[-window:], sigma, samples)
    is_growing = latest.slope > 1 + 2 * latest.doubt  # the mean over a long window would dilute that
    slope = min(slowest.slope, STEEPEST)
    left = np.hypot(slowest.noise / np.sqrt(window), slope * drift @ slowest.direction) / (1 - slope)
    is_converged = bool(distance <= 1 and count >= needed and not is_growing)
    return Verdict(is_converged, distance, window, slope, slowest.regression * left)


def extrapolation(residuals: Array, errors: Array) -> float:
    """γ for the next input y + γ (y − y_before): Anderson's method with one step of memory, damped by the noise.

    It vanishes once the residuals are noise. It only goes on in the direction of the drift, or damps an oscillation,
    so it cannot settle on the unstable solution between a metal and an insulator.
    """
    if len(residuals) < 3:
        return 0.0
    sigma = errors[-1] + errors[-2] + 1e-3 * np.abs(residuals[-1]).max() + 1e-300
    last, before = residuals[-1] / sigma, residuals[-2] / sigma
    change = before - last
    noise = np.count_nonzero(errors[-1]) + 1
    gamma = last @ change / (change @ change + 2 * noise)
    if gamma < 0:
        return float(max(gamma, -0.5)) if last @ before < -noise else 0.0
    return float(min(gamma, 3.0)) if last @ before > 4 * noise else 0.0
