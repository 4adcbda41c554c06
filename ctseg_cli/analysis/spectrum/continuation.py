"""From data to a spectrum, and to the other spectra that the data allow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.grids import Array
from .data import Data, Whitened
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

SMOOTHED_RANGE = 6.0
"""In widths of the smoothing near ω = 0. Beyond, it fades."""

UNCORRELATED = 0.1
"""Where a fit fails, so much of each datum's error bar is taken as independent of all others."""

BAD_MISFIT = 5.0
"""χ² for each datum above which no positive spectrum fits."""


@dataclass(frozen=True)
class Continued:
    """Weights on the grid's points. They add up to about the data's `total`."""

    weights: Array
    draw: Callable[[int], Array]
    """Makes one more set of weights that the data allow."""
    misfit: float
    """χ² for each datum."""
    resolution: Array
    """The width, at each point, that holds one of the numbers which the data determine."""
    resolved: float
    """How many they determine in all."""

    @classmethod
    def nothing(cls, grid: Grid) -> "Continued":
        """For a function that is exactly zero."""
        return cls(0 * grid.energy, lambda _: 0 * grid.energy, 0.0, grid.widths, len(grid.energy))

    @cached_property
    def draws(self) -> Array:
        """[draw, point]."""
        return np.array([self.draw(number) for number in range(DRAWS)])

    @property
    def with_draws(self) -> Array:
        """The weights, and then the draws."""
        return np.vstack([self.weights, self.draws])


def continued(data: Data, grid: Grid, default: Array, alpha: float | None = None) -> Continued:
    """`default` holds weights that add up to 1."""

    smoothing = _smoothing(grid, data)

    def smooth_fit(kernel: Array, values: Array, default: Array, order: float) -> Fit:
        hidden = fit(smoothing.T @ kernel, values, default, order, alpha)
        return replace(hidden, weights=smoothing @ hidden.weights)

    def all_orders(data: Data) -> tuple[Whitened, list[Fit]]:
        white = data.whitened(grid, default)
        return white, [smooth_fit(white.kernel, white.values, default, order) for order in ORDERS]

    white, fits = all_orders(data)
    if min(one.misfit for one in fits) > 2 * white.measured:
        # Peaks narrower than the grid may be to blame; or, in a gap, events too rare for the covariance to know of.
        blur = _mean(fits, grid) @ (grid.mean_of(data.kernel(grid.nodes)) - data.kernel(grid.energy))
        white, fits = all_orders(data.with_errors(np.hypot(data.total * blur, UNCORRELATED * data.errors)))
    kernel, values = white.kernel, white.values
    weights = _mean(fits, grid)
    rng = np.random.default_rng(0)

    def draw(number: int) -> Array:
        noisy = values + rng.normal(size=len(values))
        return data.total * smooth_fit(kernel, noisy, _varied(default, rng), ORDERS[number % len(ORDERS)]).weights

    share, measured_share = (
        _resolved_share(part, 0.7 * weights + 0.3 * default) for part in (kernel, kernel[:, : white.measured])
    )
    return Continued(
        weights=data.total * weights,
        draw=draw,
        misfit=float(np.sum((weights @ kernel - values) ** 2)) / white.measured,
        resolution=np.minimum(grid.widths / (share + 1e-300), np.ptp(grid.energy)),
        resolved=float(measured_share.sum()),
    )


def adapted(default: Array, data: Data, grid: Grid) -> Array:
    """The default model, bent toward the data on scales of a few percent of the grid. Its finer shape stays.

    A metal's Σ rises by orders of magnitude from ω = 0. A fit that has to make that rise itself rings below it.
    """
    white = data.whitened(grid, default)
    smoothing = _smoothing(grid, data)
    points = len(default) / 50
    for _ in range(3):
        found = smoothing @ fit(smoothing.T @ white.kernel, white.values, default, 1.0).weights
        default = default * (0.02 + blurred(found, points) / blurred(default, points))
        default /= default.sum()
    return default


def blurred(weights: Array, points: float) -> Array:
    """With a Gaussian this many points wide."""
    index = np.arange(len(weights))
    window = np.exp(-0.5 * ((index[:, None] - index) / points) ** 2)
    return window @ (weights / window.sum(axis=0))


def _smoothing(grid: Grid, data: Data) -> Array:
    """S[point, point′] spreads each weight near ω = 0 over the width that the data's pins ask for."""
    if not data.pins:
        return np.eye(len(grid.energy))
    width = data.pins.smooth_over
    widths = np.maximum(width / np.sqrt(1 + (grid.energy / (SMOOTHED_RANGE * width)) ** 2), grid.widths / 10)
    spread = np.exp(-0.5 * ((grid.energy[:, None] - grid.energy) / widths) ** 2) * grid.widths[:, None]
    return spread / spread.sum(axis=0)


def _mean(fits: list[Fit], grid: Grid) -> Array:
    """Of those that fit about as well as the best."""
    least = min(fit.misfit for fit in fits)
    weights = np.array([fit.weights for fit in fits if fit.misfit < 2 * least + 20])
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
