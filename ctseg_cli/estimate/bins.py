"""The statistics of one solve: a fixed number of bins, however long it runs."""

from dataclasses import dataclass, field

import numpy as np

from ..model.grids import Array


@dataclass
class Bins:
    """sums[name][bin] for each kind of sum. Each group of chains fills `slots` successive bins as time goes on."""

    count: int
    slots: int = 1
    sums: dict[str, Array] = field(default_factory=dict)

    def add(self, index: int, piece: dict[str, Array]) -> None:
        for name, values in piece.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((self.count, *values.shape), values.dtype)
            if name == "orders":
                self.sums[name] = _widened(self.sums[name], values.shape[-1])
            self.sums[name][index] = combine(name, self.sums[name][index], values)

    @property
    def filled(self) -> Array:
        """The indices of the bins that hold measurements."""
        return np.flatnonzero(self.sums["count"]) if self.sums else np.zeros(0, int)

    def __getitem__(self, name: str) -> Array:
        return self.sums[name][self.filled]


def combine(name: str, first: Array, second: Array) -> Array:
    """Two sums of one kind as one. The drift is a maximum, and the order's histogram has no fixed length."""
    if name == "drift":
        return np.maximum(first, second)
    if name == "orders":
        return _widened(first, second.shape[-1]) + _widened(second, first.shape[-1])
    return first + second


def _widened(values: Array, length: int) -> Array:
    missing = length - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)]) if missing > 0 else values
