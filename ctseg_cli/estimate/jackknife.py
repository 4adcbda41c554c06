"""Jackknife samples, and the results made from them.

An array of *samples* has one more leading entry than there are bins: entry 0 comes from all bins, and entry i + 1
from all but bin i. Any function applied to samples, however nonlinear, gives samples of its result.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..model.grids import Array
from .axes import AXES

BEYOND_CHANCE = 2.0
"""Standard deviations of the correlation between independent bins. One number in 70 passes this by chance."""


@dataclass
class Quantity:
    """A result. For a complex one, the real and imaginary parts of `error` belong to those of `mean`."""

    mean: Array
    error: Array
    description: str = ""
    components: Array | None = None
    """For a vertex, the flavors that belong to each index of the first axis."""
    self_consistency_error: Array | None = None
    """In a self-consistent run, what the noise of the loop adds to `error`, which is the last solve's alone."""
    covariance: Array | None = None
    """Of a compact function: between the entries along the last axis of `mean`."""
    box_error: Array | None = None
    """Of a lattice susceptibility: how much it differs in a smaller box of frequencies."""
    axes: tuple[str, ...] | None = None
    """What each axis of `mean` runs over, such as ("flavor", "flavor", "nu"). `Results` fills it in."""

    @classmethod
    def of(cls, samples: Array, description: str = "") -> "Quantity":
        """The mean and the standard error of jackknife samples."""
        return cls(np.array(samples[0]), standard_error(samples), description)


@dataclass
class Results:
    """The quantities of one solve by name, the grids and other plain arrays, and what the user should know."""

    quantities: dict[str, Quantity] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Quantity:
        return self.quantities[name]

    def __contains__(self, name: str) -> bool:
        return name in self.quantities

    def __setitem__(self, name: str, quantity: Quantity) -> None:
        axes = AXES[name] if quantity.axes is None else quantity.axes
        assert len(axes) == np.ndim(quantity.mean), f"{name} does not have the axes {axes}"
        self.quantities[name] = replace(quantity, axes=axes)

    def add(self, name: str, samples: Array, description: str, axes: tuple[str, ...] | None = None) -> None:
        """The mean and the error of these jackknife samples. `axes` is needed for a name that `axes.py` lacks."""
        self[name] = replace(Quantity.of(samples, description), axes=axes)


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


def in_quadrature(changes: Array) -> Array:
    """The root of the sum of the squares of changes[draw, ...], for the real and the imaginary part apart."""
    if np.iscomplexobj(changes):
        return np.asarray(in_quadrature(changes.real) + 1j * in_quadrature(changes.imag))
    return np.asarray(np.sqrt(np.sum(changes**2, axis=0)))
