"""The one form in which noise travels, from the bins of a solve to the error bars of an analysis."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..model.grids import Array
from .jackknife import standard_error


class Kind(Enum):
    """What follows the estimate in `Samples.values`."""

    WITHOUT_A_BIN = auto()
    """The estimate from all bins but one, for each bin: see `jackknife.py`. They may pass through any function."""
    CHANGES = auto()
    """Independent changes of the estimate, whose squares add up to its variance. They may pass through linear ones."""


@dataclass(frozen=True, eq=False)
class Samples:
    """values[0] is an estimate, and the other entries tell its error."""

    values: Array
    kind: Kind = Kind.WITHOUT_A_BIN

    @classmethod
    def of_alternatives(cls, values: Iterable[Array]) -> "Samples":
        """From an estimate, and then other values that the data allow as well, such as the draws of a continuation.

        The error is their root-mean-square distance from it. They are taken one at a time, since each may be large.
        """
        rest = iter(values)
        estimate = np.asarray(next(rest))
        distance = np.zeros_like(estimate, np.result_type(estimate, float))
        count = 0
        for alternative in rest:
            distance = in_quadrature(np.array([distance, alternative - estimate]))
            count += 1
        return cls(np.array([estimate, distance / np.sqrt(count)]), Kind.CHANGES)

    @property
    def mean(self) -> Array:
        return np.array(self.values[0])

    @property
    def error(self) -> Array:
        """For complex values, its real and imaginary parts belong to theirs."""
        return standard_error(self.values) if self.kind is Kind.WITHOUT_A_BIN else in_quadrature(self.values[1:])

    def changes(self, count: int) -> Array:
        """The noise of so many groups of bins, in single precision: what follows the estimate in `Kind.CHANGES`."""
        assert self.kind is Kind.WITHOUT_A_BIN
        without_a_bin = self.values[1:]
        bins = len(without_a_bin)
        first_of_each_group = np.arange(count) * bins // count
        groups = np.add.reduceat(without_a_bin.mean(axis=0) - without_a_bin, first_of_each_group, axis=0)
        return (groups * (bins - 1) / bins * np.sqrt(count / (count - 1))).astype(np.complex64)


def in_quadrature(changes: Array) -> Array:
    """The root of the sum of the squares of changes[draw, ...], for the real and the imaginary part apart."""
    if np.iscomplexobj(changes):
        return np.asarray(in_quadrature(changes.real) + 1j * in_quadrature(changes.imag))
    return np.asarray(np.sqrt(np.sum(changes**2, axis=0)))
