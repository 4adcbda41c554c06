"""Error bands from the draws of a continuation."""

from collections.abc import Iterable

import numpy as np

from ...estimate.jackknife import Quantity, in_quadrature
from ...model.grids import Array


def band(draws: Iterable[Array], description: str) -> Quantity:
    """From the result and then its draws. The error is their root-mean-square distance from it, part by part."""
    rest = iter(draws)
    result = np.asarray(next(rest))
    error, count = np.zeros_like(result, np.result_type(result, float)), 0
    for draw in rest:  # one at a time, since each may be large
        error, count = in_quadrature(np.array([error, draw - result])), count + 1
    return Quantity(result, error / np.sqrt(count), description)
