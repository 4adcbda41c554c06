"""Results with their errors and the names of their axes."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..model.grids import Array
from .samples import Samples

RECORDED_DIAGONALS = ("Sigma_iv", "G_iv", "Delta_iv")
"""A loop's history has the diagonals of these."""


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
    """What each axis of `mean` runs over, such as ("flavor", "flavor", "nu"). docs/archive.md has the names."""

    @classmethod
    def of(cls, samples: Samples, description: str = "") -> "Quantity":
        return cls(samples.mean, samples.error, description)

    @classmethod
    def exact(cls, value: Array | float, description: str = "") -> "Quantity":
        return cls(np.array(value), np.zeros_like(value), description)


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
        """For one that has its axes already. Two results never share a `Quantity`, though they may its arrays."""
        assert quantity.axes is not None and len(quantity.axes) == np.ndim(quantity.mean), f"{name}: {quantity.axes}"
        self.quantities[name] = replace(quantity)

    def add(self, name: str, found: Samples | Quantity, axes: str, description: str = "") -> None:
        """`axes` has a word for each axis of the mean, such as "flavor flavor nu"."""
        quantity = Quantity.of(found) if isinstance(found, Samples) else found
        self[name] = replace(quantity, axes=tuple(axes.split()), description=description or quantity.description)


def history_axes(name: str, axes: tuple[str, ...]) -> tuple[str, ...]:
    """Of the history of a result with these axes."""
    return ("iteration", *axes[name in RECORDED_DIAGONALS :])
