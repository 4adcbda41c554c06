"""When a noisy fixed-point iteration x → y(x) has converged, and how far from the fixed point it may still be.

Let λ be the slope of y along its slowest direction. Over the last W iterations, the mean input lies at
(ε̄ − r̄)/(1 − λ) from the fixed point, where r̄ is the mean of y − x and ε̄ the mean noise, of size σ/√W. So the drift
that remains is within the noise once |r̄| < 2σ/√W, however close λ is to 1. A slow drift cannot hide in a short window,
because W grows like 1/(1 − λ).
"""

from dataclasses import dataclass

import numpy as np

from ..estimate.jackknife import standard_error
from ..model.grids import Array

SHORTEST_WINDOW, BLIND_WINDOW, LONGEST_WINDOW = 4, 12, 25
STEEPEST = 0.95


@dataclass
class Verdict:
    converged: bool
    distance: float
    """The remaining drift over what the noise and the tolerance allow."""
    window: int
    slope: float
    sensitivity: Array
    """Σ sensitivity[i] O[i] over the last iterations is the shift of an observable O by the bath's uncertainty."""


def judge(inputs: Array, outputs: Array, errors: Array, samples: Array, mixing: float, tolerance: float) -> Verdict:
    """The first three are [iteration, watched number]; `samples` are those of the last output."""
    count = len(inputs)
    sigma = np.sqrt(np.mean(errors[-SHORTEST_WINDOW:] ** 2, axis=0)) + 1e-2 * tolerance + 1e-12

    # Look back until the inputs have moved enough to fix 1 − slope to 15%. The first step is left out: it is mostly
    # made of fast directions.
    longest = min(max(count - 1, 1), 2 * LONGEST_WINDOW)
    for span in range(min(longest, SHORTEST_WINDOW), longest + 1):
        moved = (inputs[-span:] - inputs[-span:].mean(axis=0)) / sigma
        direction = np.linalg.svd(moved, full_matrices=False)[2][0] / sigma
        position = (inputs[-span:] - inputs[-span:].mean(axis=0)) @ direction
        noise, spread = max(float(standard_error(samples @ direction)), 0.1), position @ position + 1e-300
        regression = position / spread
        doubt = noise / np.sqrt(spread)
        # The noise of each output is part of the next input, which makes a plain regression come out too low.
        slope = float(np.clip(regression @ outputs[-span:] @ direction + min(3 * doubt**2, 0.5), -1, STEEPEST))
        if doubt < 0.15 * (1 - slope):
            break
    at_worst = min(slope + doubt, STEEPEST)

    residuals = outputs - inputs
    needed = int(np.clip(np.ceil(2 / (mixing * (1 - at_worst))), SHORTEST_WINDOW, LONGEST_WINDOW))
    if doubt > 0.15:  # the start was so close that only the noise can show how slow the loop is
        needed = max(needed, BLIND_WINDOW)
    if np.abs(residuals[-SHORTEST_WINDOW:]).max() < tolerance * (1 - at_worst):
        needed = SHORTEST_WINDOW  # no noise to average over
    window = min(needed, count)
    drift = residuals[-window:].mean(axis=0)
    distance = float(np.max(np.abs(drift) / (2 * sigma / np.sqrt(window) + tolerance * (1 - at_worst))))
    uncertainty = np.hypot(noise / np.sqrt(window), slope * drift @ direction) / (1 - slope)
    return Verdict(bool(distance <= 1 and count >= needed), distance, window, slope, regression * uncertainty)


def extrapolation(residuals: Array, errors: Array) -> float:
    """γ for the next input y + γ (y − y_before): Anderson's method with one step of memory, damped by the noise.

    It vanishes once the residuals are noise. It only goes on in the direction of the drift, or damps an oscillation,
    so it cannot settle on the unstable solution between a metal and an insulator.
    """
    if len(residuals) < 3:
        return 0.0
    sigma = errors[-1] + errors[-2] + 1e-3 * np.abs(residuals[-1]).max() + 1e-300
    last, before = residuals[-1] / sigma, residuals[-2] / sigma
    change, noise = before - last, np.count_nonzero(errors[-1]) + 1
    gamma = last @ change / (change @ change + 2 * noise)
    if gamma < 0:
        return float(max(gamma, -0.5)) if last @ before < -noise else 0.0
    return float(min(gamma, 3.0)) if last @ before > 4 * noise else 0.0
