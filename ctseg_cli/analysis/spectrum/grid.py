"""Real frequencies, and functions that are linear between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.grids import GAUSS_POINTS, Array, pole_sum
from .broadening import HEIGHTS


@dataclass(frozen=True, eq=False)
class Grid:
    """A spectrum is given by the weight w_i of each point: its density there is w_i/widths[i], and 0 at the ends."""

    energy: Array

    @classmethod
    def graded(cls, low: float, high: float, finest: float, points: int) -> "Grid":
        """Even within ±`finest` of ω = 0, which is a point; beyond that the steps grow like |ω|^¾."""
        start, end = (np.sign(edge) * ((1 + abs(edge) / finest) ** 0.25 - 1) for edge in (low, high))
        step = (end - start) / (points - 1)
        x = step * (np.arange(points) + round(start / step))
        return cls(finest * np.sign(x) * ((1 + np.abs(x)) ** 4 - 1))

    def refined(self, factor: int) -> "Grid":
        """With `factor` times as many intervals."""
        index = np.arange(len(self.energy))
        return Grid(np.interp(np.arange(factor * index[-1] + 1) / factor, index, self.energy))

    @cached_property
    def edges(self) -> Array:
        """The points, and one more at each end."""
        return np.pad(self.energy, 1, "reflect", reflect_type="odd")

    @cached_property
    def widths(self) -> Array:
        """The area of each point's triangle of height 1."""
        return (self.edges[2:] - self.edges[:-2]) / 2

    @cached_property
    def above(self) -> Array:
        """z[height, point], from which `broadening` brings a function onto the grid."""
        return self.energy + 1j * np.outer(HEIGHTS, self.widths)

    @cached_property
    def nodes(self) -> Array:
        """Two Gauss points in each interval."""
        return (self.edges[:-1, None] + np.diff(self.edges)[:, None] * GAUSS_POINTS).ravel()

    def mean_of(self, values: Array) -> Array:
        """For a smooth function on `nodes`, as values[node, ...]: its mean over each point's triangle."""
        parts = np.moveaxis(values.reshape(-1, 2, *values.shape[1:]), (0, 1), (-2, -1)) * np.diff(self.edges)[:, None]
        rising = parts[..., :-1, :] @ GAUSS_POINTS
        falling = parts[..., 1:, :] @ (1 - GAUSS_POINTS)
        return np.moveaxis((rising + falling) / (2 * self.widths), -1, 0)

    def from_second_integral(self, values: Array) -> Array:
        """The same for any function, given its second integral on `edges` as values[..., edge]."""
        return np.diff(np.diff(values) / np.diff(self.edges)) / self.widths

    def at_frequency(self, weights: Array, nu: Array) -> Array:
        """∫dω A(ω)/(iν − ω) of the spectrum with these weights."""
        return pole_sum(weights, lambda part: self.mean_of(1 / (1j * part - self.nodes[:, None])), nu)

    def hilbert(self, z: Array) -> Array:
        """[z, point]: ∫dω triangle(ω)/(z − ω), for z on or just above the real axis."""
        x = z.real[:, None] - self.edges
        y = z.imag[:, None] + 1e-150
        logarithm = np.log(x**2 + y**2) / 2 + 1j * np.arctan2(y, x)  # several times faster than a complex one
        return self.from_second_integral((x + 1j * y) * logarithm)
