"""A result of the ladder, which is uncertain by its noise and by its box of frequencies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimate.results import Quantity
from ...estimate.samples import Kind, Samples, in_quadrature
from ...model.grids import Array


@dataclass(frozen=True)
class Boxed:
    """Linear functions are applied to all of it as to one array [draw, ...]."""

    samples: Samples
    box_change: Array
    """What a box of three quarters the size adds to the mean."""

    @classmethod
    def joined(cls, parts: Sequence["Boxed"], join: Callable[[list[Array]], Array]) -> "Boxed":
        values = join([part.samples.values for part in parts])
        box_change = join([part.box_change[None] for part in parts])[0]
        return cls(Samples(values, Kind.CHANGES), box_change)

    def map(self, function: Callable[[Array], Array]) -> "Boxed":
        return Boxed(Samples(function(self.samples.values), Kind.CHANGES), function(self.box_change[None])[0])

    def blank(self, index: tuple[Any, ...]) -> None:
        """Put NaN at this index of the mean, and of its errors."""
        self.samples.values[:, *index] = self.box_change[index] = np.nan

    def quantity(self) -> Quantity:
        return Quantity(self.samples.mean, self.samples.error, box_error=in_quadrature(self.box_change[None]))
