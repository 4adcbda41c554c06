"""Jackknife samples, and the results made from them.

An array of *samples* has one more leading entry than there are bins: entry 0 comes from all bins, and entry i + 1
from all but bin i. Any function applied to samples, however nonlinear, gives samples of its result.
"""

from dataclasses import dataclass, field

import numpy as np

from ..model.grids import Array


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

    @classmethod
    def of(cls, samples: Array, description: str = "") -> "Quantity":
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

    def add(self, name: str, samples: Array, description: str) -> None:
        self.quantities[name] = Quantity.of(samples, description)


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
    if np.iscomplexobj(samples):
        return np.asarray(standard_error(samples.real) + 1j * standard_error(samples.imag))
    return np.asarray(np.sqrt(len(samples) - 2) * np.std(samples[1:] - samples[0], axis=0))
