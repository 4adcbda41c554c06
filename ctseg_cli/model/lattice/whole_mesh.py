"""Whether a list of k-points covers the zone evenly, so that equal weights are right for it."""

from itertools import product

import numpy as np

from ..grids import Array

PERIODS = (1.0, 2 * np.pi, 2.0)
"""A file gives k in reduced coordinates, in radians, or in units of π."""

ROUNDING = 2e-3


def is_whole_mesh(k: Array) -> bool:
    """For k[point, 3] in any order. In unknown Cartesian units, any full parallelepiped is given the benefit."""
    if any(_is_even_on_torus(k / period) for period in PERIODS):
        return True
    spans = np.ptp(k, axis=0)[:, None] / np.array(PERIODS)
    ends_on_zone_boundary = np.any(np.minimum(np.abs(spans - 1), np.abs(spans - 0.5)) < 1e-4)
    return not ends_on_zone_boundary and _is_parallelepiped(k)


def _is_even_on_torus(k: Array) -> bool:
    """On a whole mesh, shifted or not, the mean of exp(2πi k·R) is either 0 or a pure phase."""
    steps = np.exp(2j * np.pi * k.T)
    for R in product((0, 1, 2), (-1, 0, 1, 2), (-1, 0, 1, 2)):
        size = abs(np.mean(steps[0] ** R[0] * steps[1] ** R[1] * steps[2] ** R[2]))
        if min(size, 1 - size) > ROUNDING:
            return False
    return True


def _is_parallelepiped(k: Array) -> bool:
    """Whether the points come as three nested loops with even steps write them."""
    tolerance = ROUNDING * np.ptp(k, axis=0).max()
    for _ in range(3):
        if len(k) == 1:
            break
        off_the_line = np.abs(k - k[0] - np.arange(len(k))[:, None] * (k[1] - k[0])).max(axis=1) > tolerance
        length = int(np.argmax(off_the_line)) or len(k)
        if len(k) % length:
            return False
        lines = k.reshape(-1, length, 3)
        if np.abs(lines - lines[:, :1] - (lines[0] - lines[0, 0])).max() > tolerance:
            return False
        k = lines[:, 0]
    return len(k) == 1
