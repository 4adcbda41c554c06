"""The bubble at all Ω: its windows, their sums over k, and how those converge."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from ...model.grids import Array
from ..quasiparticles import Poles
from ..zone_mean import ZoneMean
from .currents import Currents
from .window import GROWTH, STEPS, THERMAL, Window

FIRST_POINTS, FIRST_WORK = (256, 2048), 1e9
"""All windows start with the points that this work pays for, within these bounds. A faint one gets no more."""

POINTS_OF_A_TASK = 128

WORK = 8e10
"""The most that is spent at the default tolerance, in the units of `Window.cost`."""

TOLERANCE = 0.02
FAINT = 0.3
"""A window with less than this share of the optical weight is judged against that share."""

ROUGH, ROUGH_POINTS = 128, (64, 2048)
"""A draw is summed on so many times fewer points than the result, within these bounds."""

BROADENING = 0.75
"""In steps. With less, a flat band's weight would depend on where it falls; with more, the Drude tail would rise."""

STRAY = 0.05

PEAK = 12
"""So many of the first window's steps are divided by 4 in the result."""

NARROWEST = 1 / 200
"""In units of T: the least width of a quasiparticle that the first window resolves."""


@dataclass(frozen=True)
class Bubble:
    """Each has the result, then its draws, and last the result with each of the `k_changes` of the sum over k."""

    energy: Array
    sigma: Array
    """[draw, Ω, axis, axis]."""
    moments: Array
    """[draw, 3, axis, axis]: L₁, L₂, and the part of L₀ from far beyond T."""
    k_changes: int
    points: int
    k_error: float
    blur: Array
    """[Ω, axis, axis]: about how much the windows' broadening has changed σ."""

    def without_strays(self) -> "Bubble":
        """A draw whose Σ had to be made causal by force may lose the f-sum, which the data fix. At least half stay."""
        weights = np.trapezoid(np.einsum("deaa->de", self.sigma[: -self.k_changes]), self.energy)
        miss = np.abs(weights / (weights[0] + 1e-300) - 1)
        kept = np.append(miss <= max(STRAY, np.median(miss)), np.ones(self.k_changes, bool))
        return replace(self, sigma=self.sigma[kept], moments=self.moments[kept])


@dataclass(frozen=True, eq=False)
class Kubo:
    currents: Currents
    zetas: Callable[[Array], Iterator[Array]]
    """ζ[spin, ..., m, n] of all functions at z[...]: the result and then its draws."""
    projector: Array
    """Onto the tensors that the crystal's symmetry allows."""
    pool: Executor

    def solve(self, windows: list[Window], tolerance: float) -> Bubble:
        """Each window is a part of the sum over k, with as many points as it needs."""
        zetas = [next(self.zetas(window.z)) for window in windows]
        costs = np.array([window.cost(self.currents, len(zetas[0])) for window in windows])
        summed = self.currents.zone.converged(
            lambda points, parts: np.array([self._mean(windows[i], zetas[i], points) for i in parts]),
            costs,
            1 << int(np.log2(np.clip(FIRST_WORK / costs.sum(), *FIRST_POINTS))),
            WORK * max(TOLERANCE / tolerance, 1) ** 2,
            lambda found: _errors(windows, found) > tolerance,
        )
        parts = [
            mean + np.array([0 * mean, *self._draws(window, mean, points), *changes])
            for window, mean, points, changes in zip(
                windows, summed.mean, summed.points, summed.changes.swapaxes(0, 1), strict=True
            )
        ]
        energy = np.concatenate([window.step * np.arange(STEPS + 1)[_own(i)] for i, window in enumerate(windows)])
        sigma = np.hstack([part[:, _own(i)] for i, part in enumerate(parts)])
        energy, sigma = _refined(energy, sigma)
        points = int(summed.points.max())
        error = float(_errors(windows, summed).max())
        blur = _blur(windows, energy, sigma[0])
        return Bubble(energy, sigma, parts[0][:, STEPS + 1 :], len(summed.copies), points, error, blur)

    def _mean(self, window: Window, zeta: Array, points: Array) -> Array:
        tasks = np.array_split(points, max(len(points) // POINTS_OF_A_TASK, 2))
        sums = partial(window.sums, self.currents, zeta=zeta, needed=np.abs(self.projector).sum(axis=(0, 1)) > 0)
        total = np.sum(list(self.pool.map(sums, tasks)), axis=0)
        return np.einsum("abcd,ecd->eab", self.projector, total) / len(points)

    def _draws(self, window: Window, mean: Array, points: int) -> Array:
        """What each draw changes on few points, scaled to the size of the result."""
        few = self.currents.first(int(np.clip(points // ROUGH, *ROUGH_POINTS)))
        rough, *draws = (self._mean(window, zeta, few) for zeta in self.zetas(window.z))
        scale = np.einsum("eaa->e", mean) / (np.einsum("eaa->e", rough) + 1e-300)
        scale[STEPS + 1 :] = scale[0]
        return (np.array(draws) - rough) * np.clip(scale, 0, 3)[:, None, None]


def windows_for(beta: float, poles: Poles | None, reach: float) -> tuple[list[Window], bool]:
    """Up to Ω = `reach`, for a sample of the quasiparticles; and whether those are too sharp for the first.

    `poles` is None where there is a gap. Then the first is broadened like the others.
    """
    rates = poles.rate[np.abs(poles.energy) < THERMAL / 2 / beta] if poles else np.zeros(0)
    rate = float(np.percentile(rates, 2)) if rates.size else np.inf
    step = min(float(np.clip(rate, 2 * NARROWEST / beta, 1 / (3 * beta))), reach / STEPS)
    steps = step * float(GROWTH) ** np.arange(1 + np.ceil(np.log(reach / STEPS / step) / np.log(GROWTH)))
    return [
        Window(beta, width, BROADENING * width * (width > step or not rates.size)) for width in steps
    ], rate < NARROWEST / beta


def _refined(energy: Array, sigma: Array) -> tuple[Array, Array]:
    """With more points across the Drude peak. Its logarithm is smooth in Ω."""
    finer = np.linspace(0, energy[PEAK], 4 * PEAK + 1)
    near = sigma[:, : 2 * PEAK]
    even = np.concatenate([-energy[2 * PEAK - 1 : 0 : -1], energy[: 2 * PEAK]])
    size = np.abs(np.einsum("deaa->de", near))[..., None, None] + 1e-300

    def interpolated(values: Array) -> Array:
        return CubicSpline(even, np.hstack([values[:, :0:-1], values]), axis=1)(finer)

    peak = interpolated(near / size) * np.exp(interpolated(np.log(size)))
    return np.append(finer, energy[PEAK + 1 :]), np.hstack([peak, sigma[:, PEAK + 1 :]])


def _blur(windows: list[Window], energy: Array, sigma: Array) -> Array:
    """From what the same broadening would change if it were applied once more.

    Each of the two A is convolved with 2L(η) − L(2η), for Lorentzians L. Together that is 4L(2η) − 4L(3η) + L(4η).
    A peak loses about half as much the second time as the first. Where the change passes through zero, that at the
    next Ω counts.
    """
    window_of = np.searchsorted([(STEPS + 0.1) * window.step for window in windows], energy)
    eta = np.array([window.broadening for window in windows])[window_of, None] + 1e-12 * windows[0].step
    edges = np.concatenate([[0], (energy[1:] + energy[:-1]) / 2, [np.inf]])

    def lorentzian(width: Array) -> Array:
        """[Ω, cell]: its weight in each cell, and in the cell's image at −Ω."""
        below = np.arctan((edges - energy[:, None]) / width) + np.arctan((edges + energy[:, None]) / width)
        return np.diff(below, axis=1) / np.pi

    kernel = 4 * lorentzian(2 * eta) - 4 * lorentzian(3 * eta) + lorentzian(4 * eta)
    change = np.abs(np.tensordot(kernel, sigma, 1) - sigma)
    return np.maximum(2 * change, maximum_filter1d(change, 3, axis=0)) * (eta[..., None] > 1e-9 * windows[0].step)


def _own(window: int) -> slice:
    """The Ω that a window contributes."""
    return slice(STEPS // GROWTH + 1 if window else 0, STEPS + 1)


def _errors(windows: list[Window], summed: ZoneMean) -> Array:
    """For each window the largest band of an element of ∫σ, and for the first also of L₀, L₁ and L₂, as a share.

    An element is judged against the geometric mean of its two diagonal ones.
    """
    weights, bands = (
        np.array([window.step * np.abs(values[i, _own(i)]).sum(axis=0) for i, window in enumerate(windows)])
        for values in (summed.mean, summed.band)
    )
    weights = np.einsum("waa->wa", weights)
    errors = _largest_share(bands, np.maximum(weights, FAINT * weights.sum(axis=0)))
    if not windows[0].broadening:
        dc = [0, STEPS + 1, STEPS + 2]
        L0, _, L2 = np.abs(np.einsum("eaa->ea", summed.mean[0, dc]))
        errors[0] = max(errors[0], _largest_share(summed.band[0, dc], np.array([L0, np.sqrt(L0 * L2), L2])).max())
    return errors


def _largest_share(bands: Array, diagonals: Array) -> Array:
    roots = np.sqrt(_not_small(diagonals))
    return np.max(bands / roots[:, :, None] / roots[:, None], axis=(1, 2))


def _not_small(values: Array) -> Array:
    """An axis that hardly conducts is judged against a tenth of the best."""
    return np.maximum(values, 0.1 * values.max(axis=-1, keepdims=True)) + 1e-300
