"""Jackknife samples, and their error.

An array of *samples* has one more leading entry than there are bins: entry 0 comes from all bins, and entry i + 1
from all but bin i. Any function applied to samples, however nonlinear, gives samples of its result.
"""

import numpy as np

from ..model.grids import Array

BEYOND_CHANCE = 2.0
"""Standard deviations of the correlation between independent bins. One number in 70 passes this by chance."""


def resample(bins: Array) -> Array:
    """Samples of the sum over bins[bin, ...]."""
    total = bins.sum(axis=0, keepdims=True, dtype=np.result_type(bins, float))
    return np.concatenate([total, total - bins])


def average(bins: Array, weights: Array) -> Array:
    """Samples of Σ bins / Σ weights. The weights carry the sign."""
    return resample(bins) / resample(weights).reshape(-1, *[1] * (bins.ndim - 1))


def deviations(samples: Array) -> Array:
    """How far each bin, taken alone, lies from the mean, to first order."""
    return (len(samples) - 2) * (samples[1:].mean(axis=0) - samples[1:])


def standard_error(samples: Array) -> Array:
    """√((N − 1) × the variance of the N samples that leave out a bin), for each part of a complex number.

    Where successive bins are plainly correlated, the variance includes that.
    """
    if np.iscomplexobj(samples):
        return np.asarray(standard_error(samples.real) + 1j * standard_error(samples.imag))
    changes = samples[1:] - samples[0]
    changes = changes - changes.mean(axis=0)
    squares = np.einsum("i...,i...->...", changes, changes)
    return np.asarray(np.sqrt((len(changes) - 1) / len(changes) * squares * _memory_factor(changes, squares)))


def _memory_factor(changes: Array, squares: Array) -> Array:
    """(1 + r)/(1 − r), for bins whose correlation r with the next falls off exponentially; 1 if r is chance."""
    count = len(changes)
    successive = np.einsum("i...,i...->...", changes[1:], changes[:-1]) / np.where(squares > 0, squares, np.inf)
    r = np.minimum(successive + (1 + 4 * successive) / count, 1 - 2 / count)  # the mean that was taken out lowers it
    return np.where(successive > BEYOND_CHANCE / np.sqrt(count), (1 + r) / (1 - r), 1.0)
