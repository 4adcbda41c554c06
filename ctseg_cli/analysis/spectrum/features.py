"""The numbers that a report gives of a spectrum. Each function takes A[ω] on a grid."""

import numpy as np

from ...model.grids import Array
from .grid import Grid

GAPPED = 0.05
"""A gap is where A is below this share of its mean height, ∫A²."""


def gap(A: Array, grid: Grid) -> float:
    """The width of the gap around ω = 0 that all A[..., ω] share. It is zero if all weight lies on one side."""
    is_filled = GAPPED * (A**2 @ grid.widths / (A @ grid.widths + 1e-300))[..., None] < A
    filled = grid.energy[np.atleast_2d(is_filled).any(axis=0)]
    below, above = filled[filled <= 0], filled[filled >= 0]
    return float(above.min() - below.max()) if len(below) and len(above) else 0.0


def satellite_bounds(A: Array, grid: Grid, mode: float, center: float) -> Array:
    """Where the satellites begin, below and above: the lowest A from a third of the mode's frequency to all of it."""
    bounds = []
    for sign in (-1, 1):
        distance = sign * (grid.energy - (center if sign * center > 0 else 0))
        between = np.flatnonzero((distance > mode / 3) & (distance < mode))
        floor = between[A[between] <= A[between].min() + 1e-4 / mode] if len(between) else np.zeros(0, int)
        bounds.append(np.median(grid.energy[floor]) if len(floor) else sign * np.inf)
    return np.array(bounds)


def satellites(A: Array, grid: Grid, mode: float, bounds: Array) -> tuple[float, Array]:
    """Their whole weight, and the mean energy of the first one on each side."""
    weights, beyond = A * grid.widths, (grid.energy - bounds[:, None]) * [[-1], [1]]
    first = weights * ((beyond > 0) & (beyond < mode)) + 1e-300
    return float(np.sum(weights * (beyond > 0))), first @ grid.energy / first.sum(axis=1)
