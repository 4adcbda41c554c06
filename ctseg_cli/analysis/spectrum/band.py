"""Error bands from the draws of a continuation."""

from collections.abc import Iterable

import numpy as np

from ...estimate.jackknife import Quantity
from ...model.grids import Array


def band(draws: Iterable[Array], description: str) -> Quantity:
    """From the result and then its draws. The error is their root-mean-square distance from it, part by part."""
    rest = iter(draws)
    result = np.asarray(next(rest))
    real, imaginary, count = np.zeros(result.shape), 0.0, 0
    for draw in rest:
        count, real = count + 1, real + (draw.real - result.real) ** 2
        if np.iscomplexobj(result):
            imaginary = imaginary + (draw.imag - result.imag) ** 2
    error = np.sqrt(real / count)
    return Quantity(result, error + 1j * np.sqrt(imaginary / count) if np.iscomplexobj(result) else error, description)
