"""From data to a spectrum, and to the other spectra that the data allow."""

from dataclasses import dataclass

import numpy as np

from ...model.grids import Array
from .data import Data
from .entropy import Fit, fit
from .grid import Grid

ORDERS = (1.0, 1.3, 1.7, 2.2, 3.0)
"""The result is a mean of the fits with these entropies. None of them is best for all shapes."""

CALM = 12
"""An entropy that does not suit the shape makes it ring. A fit's weight is its total variation to −CALM."""

DRAWS = 20
"""Fits for the error band. Each has its own noise, default model and entropy."""

VARIATION = 1.0
"""The standard deviation of the logarithm of a varied default model."""

USUAL_ALPHA = 30.0
"""The resolution is stated for this α, so that it describes the data, and not how lucky the default model was."""

BAD_MISFIT = 5.0
"""χ² for each datum above which no positive spectrum fits."""


@dataclass(frozen=True)
class Continued:
    """Weights on the grid's points. They add up to about the data's `total`."""

    weights: Array
    draws: Array  # [draw, point]
    misfit: float
    """χ² for each datum."""
    resolution: Array
    """The width, at each point, that holds one of the numbers which the data determine."""
    resolved: float
    """How many they determine in all."""

    @classmethod
    def nothing(cls, grid: Grid) -> "Continued":
        """For a function that is exactly zero."""
        return cls(0 * grid.energy, np.zeros((DRAWS, len(grid.energy))), 0.0, grid.widths, len(grid.energy))


def continued(data: Data, grid: Grid, default: Array, alpha: float | None = None) -> Continued:
    """`default` holds weights that add up to 1."""
    white = data.whitened(grid, default)
    fits = [fit(white.kernel, white.values, default, order, alpha) for order in ORDERS]
    if min(own.misfit for own in fits) > 2 * white.measured:  # peaks narrower than the grid may be to blame
        blur = _mean(fits, grid) @ (grid.mean_of(data.kernel(grid.nodes)) - data.kernel(grid.energy))
        white = data.with_errors(data.total * blur).whitened(grid, default)
        fits = [fit(white.kernel, white.values, default, order, alpha) for order in ORDERS]
    kernel, values = white.kernel, white.values
    weights, rng = _mean(fits, grid), np.random.default_rng(0)
    draws = [
        fit(kernel, values + rng.normal(size=len(values)), _varied(default, rng), ORDERS[draw % len(ORDERS)], alpha)
        for draw in range(DRAWS)
    ]
    share, measured_share = (
        _resolved_share(own, 0.7 * weights + 0.3 * default) for own in (kernel, kernel[:, : white.measured])
    )
    return Continued(
        weights=data.total * weights,
        draws=data.total * np.array([own.weights for own in draws]),
        misfit=float(np.sum((weights @ kernel - values) ** 2)) / white.measured,
        resolution=np.minimum(grid.widths / (share + 1e-300), np.ptp(grid.energy)),
        resolved=float(measured_share.sum()),
    )


def blurred(weights: Array, points: float) -> Array:
    """With a Gaussian this many points wide."""
    index = np.arange(len(weights))
    window = np.exp(-0.5 * ((index[:, None] - index) / points) ** 2)
    return window @ (weights / window.sum(axis=0))


def _mean(fits: list[Fit], grid: Grid) -> Array:
    """Of those that fit about as well as the best."""
    least = min(own.misfit for own in fits)
    weights = np.array([own.weights for own in fits if own.misfit < 2 * least + 20])
    variation = np.abs(np.diff(weights / grid.widths)).sum(axis=1)
    return np.average(weights, axis=0, weights=(variation.min() / variation) ** CALM)


def _varied(default: Array, rng: np.random.Generator) -> Array:
    """With random bumps, from a hundredth to a tenth of the grid wide."""
    bumps = blurred(rng.normal(size=len(default)), len(default) * 10 ** rng.uniform(-2, -1))
    varied = default * np.exp(VARIATION * bumps / bumps.std())
    return varied / varied.sum()


def _resolved_share(kernel: Array, weights: Array) -> Array:
    """How much of a small change of each point's weight the fit would follow."""
    vectors, singular, _ = np.linalg.svd(kernel * np.sqrt(weights)[:, None], full_matrices=False)
    return blurred(vectors**2 @ (singular**2 / (singular**2 + USUAL_ALPHA)), len(weights) / 100)
