"""The numbers that a report gives of a spectrum. Each function takes A[ω] on a grid."""

import numpy as np

from ...model.grids import Array
from .grid import Grid

GAPPED = 0.05
"""A gap is where A is below this share of its mean height, ∫A²."""

SPECK_WEIGHT, SPECK_HEIGHT = 0.005, 0.5
"""A peak that stands alone, with less than these shares of the weight and of the mean height, does not end a gap. The
noise of the data leaves such specks. The peak of quasiparticles can be as light, but is high."""


def gap(A: Array, grid: Grid) -> float:
    """The width of the gap around ω = 0 that all A[..., ω] share. It is zero if all weight lies on one side."""
    filled = grid.energy[np.any([_is_filled(spectrum, grid) for spectrum in np.atleast_2d(A)], axis=0)]
    below = filled[filled <= 0]
    above = filled[filled >= 0]
    return float(above.min() - below.max()) if len(below) and len(above) else 0.0


def _is_filled(A: Array, grid: Grid) -> Array:
    weights = A * grid.widths / (A @ grid.widths + 1e-300)
    mean_height = A @ weights
    is_filled = GAPPED * mean_height < A
    for peak in np.split(np.arange(len(A)), 1 + np.flatnonzero(np.diff(is_filled))):
        if weights[peak].sum() < SPECK_WEIGHT and A[peak].max() < SPECK_HEIGHT * mean_height:
            is_filled[peak] = False
    return is_filled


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
    weights = A * grid.widths
    beyond = (grid.energy - bounds[:, None]) * [[-1], [1]]
    first = weights * ((beyond > 0) & (beyond < mode)) + 1e-300
    return float(np.sum(weights * (beyond > 0))), first @ grid.energy / first.sum(axis=1)
