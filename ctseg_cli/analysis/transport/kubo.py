"""The bubble at all Ω: its windows, their sums over k, and how those converge."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from ...model.grids import Array
from ..quasiparticles import Poles
from .currents import Currents
from .window import GROWTH, STEPS, THERMAL, Window

FIRST_POINTS, POINTS_OF_A_TASK = 256, 128

WORK = 8e10
"""The most that is spent at the default tolerance, in the units of `Window.cost`."""

TOLERANCE = 0.02
FAINT = 0.3
"""A window with less than this share of the optical weight is judged against that share."""

ROUGH = 64
"""A draw is summed on so many times fewer points than the result."""

BROADENING = 0.75
"""In steps. With less, a flat band's weight would depend on where it falls; with more, the Drude tail would rise."""

STRAY = 0.05

PEAK = 12
"""So many of the first window's steps are divided by 4 in the result."""

NARROWEST = 1 / 200
"""In units of T: the least width of a quasiparticle that the first window resolves."""


@dataclass
class Summed:
    """One window's mean over the points so far, and how the last doubling of them changed it."""

    window: Window
    zeta: Array
    mean: Array
    change: Array
    points: int


@dataclass(frozen=True)
class Bubble:
    """Each has the result, then its draws, and last the result before the final doubling of the points."""

    energy: Array
    sigma: Array
    """[draw, Ω, axis, axis]."""
    moments: Array
    """[draw, 3, axis, axis]: L₁, L₂, and the part of L₀ from far beyond T."""
    points: int
    k_error: float

    def without_strays(self) -> "Bubble":
        """A draw whose Σ had to be made causal by force may lose the f-sum, which the data fix. At least half stay."""
        weights = np.trapezoid(np.einsum("deaa->de", self.sigma), self.energy)
        miss = np.abs(weights / (weights[0] + 1e-300) - 1)
        kept = np.append(miss[:-1] <= max(STRAY, np.median(miss)), True)
        return replace(self, sigma=self.sigma[kept], moments=self.moments[kept])


class Kubo:
    """`zetas` gives ζ[spin, ..., m, n] of all functions at z[...]: the result and then its draws."""

    def __init__(self, currents: Currents, zetas: Callable[[Array], Iterator[Array]], pool: Executor) -> None:
        self.currents, self.zetas, self.pool = currents, zetas, pool

    def solve(self, windows: list[Window], tolerance: float) -> Bubble:
        """Double the points of the window that has converged least, until all have or the work runs out."""
        sums = [self._started(window) for window in windows]
        work = WORK * max(TOLERANCE / tolerance, 1) ** 2
        while True:
            errors = _errors(sums)
            costs = [own.points * own.window.cost(self.currents, len(own.zeta)) for own in sums]
            costs = [cost / (1 + self.currents.lattice.is_real) for cost in costs]
            worst = int(np.argmax(errors * (np.array(costs) < work)))
            if errors[worst] <= tolerance or costs[worst] >= work:
                break
            work -= costs[worst]
            self._double(sums[worst])
        parts = [self._with_draws(own) for own in sums]
        energy = np.concatenate([own.window.step * np.arange(STEPS + 1)[_own(i)] for i, own in enumerate(sums)])
        sigma = np.hstack([part[:, _own(i)] for i, part in enumerate(parts)])
        return Bubble(
            *_refined(energy, sigma), parts[0][:, STEPS + 1 :], max(own.points for own in sums), float(errors.max())
        )

    def _started(self, window: Window) -> Summed:
        zeta = next(self.zetas(window.z))
        mean = self._mean(window, zeta, [self.currents.first(FIRST_POINTS // 2)])
        summed = Summed(window, zeta, mean, mean, FIRST_POINTS // 2)
        self._double(summed)
        return summed

    def _double(self, summed: Summed) -> None:
        summed.change = (self._mean(summed.window, summed.zeta, self.currents.added(summed.points)) - summed.mean) / 2
        summed.mean, summed.points = summed.mean + summed.change, 2 * summed.points

    def _mean(self, window: Window, zeta: Array, parts: Iterable[Array]) -> Array:
        total, count = np.zeros(()), 0
        for points in parts:
            tasks = np.array_split(points, max(len(points) // POINTS_OF_A_TASK, 2))
            total = total + sum(self.pool.map(partial(window.sums, self.currents, zeta=zeta), tasks))
            count += len(points)
        return total / count

    def _with_draws(self, summed: Summed) -> Array:
        """The draws' changes on few points, scaled to the size of the result."""
        window, count = summed.window, max(summed.points // ROUGH, FIRST_POINTS // 2)
        rough, *draws = (self._mean(window, zeta, self.currents.added(count)) for zeta in self.zetas(window.z))
        scale = np.einsum("eaa->e", summed.mean) / (np.einsum("eaa->e", rough) + 1e-300)
        scale[STEPS + 1 :] = scale[0]
        changes = (np.array(draws) - rough) * np.clip(scale, 0, 3)[:, None, None]
        return summed.mean + np.array([0 * summed.mean, *changes, -summed.change])


def windows_for(beta: float, poles: Poles | None, reach: float) -> tuple[list[Window], bool]:
    """Up to Ω = `reach`, for a sample of the quasiparticles; and whether those are too sharp for the first.

    `poles` is None where there is a gap. Then the first is broadened like the others.
    """
    rates = poles.rate[np.abs(poles.energy) < THERMAL / 2 / beta] if poles else np.zeros(0)
    rate = float(np.percentile(rates, 2)) if rates.size else np.inf
    step = min(float(np.clip(rate, 2 * NARROWEST / beta, 1 / (3 * beta))), reach / STEPS)
    steps = step * float(GROWTH) ** np.arange(1 + np.ceil(np.log(reach / STEPS / step) / np.log(GROWTH)))
    return [
        Window(beta, own, BROADENING * own * (own > step or not rates.size)) for own in steps
    ], rate < NARROWEST / beta


def _refined(energy: Array, sigma: Array) -> tuple[Array, Array]:
    """With more points across the Drude peak. Its logarithm is smooth in Ω."""
    finer = np.linspace(0, energy[PEAK], 4 * PEAK + 1)
    near, even = sigma[:, : 2 * PEAK], np.concatenate([-energy[2 * PEAK - 1 : 0 : -1], energy[: 2 * PEAK]])
    size = np.abs(np.einsum("deaa->de", near))[..., None, None] + 1e-300

    def interpolated(values: Array) -> Array:
        return CubicSpline(even, np.hstack([values[:, :0:-1], values]), axis=1)(finer)

    peak = interpolated(near / size) * np.exp(interpolated(np.log(size)))
    return np.append(finer, energy[PEAK + 1 :]), np.hstack([peak, sigma[:, PEAK + 1 :]])


def _own(window: int) -> slice:
    """The Ω that a window contributes."""
    return slice(STEPS // GROWTH + 1 if window else 0, STEPS + 1)


def _errors(sums: list[Summed]) -> Array:
    """For each window, the last change of ∫|σ|, and for the first also those of L₀, L₁ and L₂, as shares."""
    weights, changes = (
        np.array(
            [
                own.window.step * np.abs(np.einsum("eaa->ea", getattr(own, part)[_own(i)])).sum(axis=0)
                for i, own in enumerate(sums)
            ]
        )
        for part in ("mean", "change")
    )
    errors = changes / _not_small(np.maximum(weights, FAINT * weights.sum(axis=0)))
    (L0, _, L2), change = (
        np.einsum("eaa->ea", own[[0, STEPS + 1, STEPS + 2]]) for own in (sums[0].mean, sums[0].change)
    )
    if not sums[0].window.broadening:
        sizes = _not_small(np.abs([L0, np.sqrt(np.abs(L0 * L2)), L2]))
        errors[0] = np.maximum(errors[0], np.max(np.abs(change) / sizes, axis=0))
    return errors.max(axis=1)


def _not_small(values: Array) -> Array:
    """An axis that hardly conducts is judged against a tenth of the best."""
    return np.maximum(values, 0.1 * values.max(axis=-1, keepdims=True)) + 1e-300
