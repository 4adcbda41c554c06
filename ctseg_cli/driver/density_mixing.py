"""Pulay's mixing of the DFT's density.

Plain mixing diverges once its share exceeds 2/ε, where ε is the crystal's largest dielectric constant.
"""

import numpy as np

from ..model.grids import Array

CYCLES = 5
"""Older ones belong to another Σ."""

RIDGE = 1e-3
"""It keeps the noise of nearly parallel residuals from being extrapolated."""


def pulay_weights(residuals: Array) -> Array:
    """They add up to 1, and make the sum of the residuals[cycle] smallest."""
    overlaps = residuals @ residuals.T
    sizes = np.sqrt(np.diag(overlaps))
    if not sizes.all():
        return np.eye(len(sizes))[-1]
    weights = np.linalg.solve(overlaps / np.outer(sizes, sizes) + RIDGE * np.eye(len(sizes)), 1 / sizes) / sizes
    return weights / weights.sum()
