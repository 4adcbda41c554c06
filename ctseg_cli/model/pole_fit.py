"""Poles from data on the imaginary axis.

Every bath and every retarded interaction is a sum of poles, so fitting one interpolates a coarse grid, averages
noise, and supplies the tail beyond the last frequency, all at once. Weights of one sign are tried first, on the
narrowest range of energies that serves: they leave the least room for what the data cannot see.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .grids import Array

POLE_STEP = 0.06
"""Between neighbouring poles, in asinh(βε/2): their ratio is e^step at energies well above the temperature."""
REFINEMENTS = 6
"""Each quarters the step around the poles in use. A pole between two others is then met 16 times better."""
ROUNDING = 1e-11
"""A relative misfit below this counts as none."""
NOTABLE = 1e-5
"""A pole with a smaller share of the weight may only be following the rounding."""
NOT_CAUSAL = 1e-4
"""Weights of both signs are tried only above this relative misfit. Below it they would follow a table's rounding."""
GROSS = 0.02
"""A misfit at a few points is noise below this, as at the first frequencies of a measured function."""


def pole_grid(beta: float, largest: float, step: float = POLE_STEP) -> Array:
    """Positive energies: evenly spaced below the temperature, in a constant ratio above it."""
    return 2 / beta * np.sinh(step * (0.5 + np.arange(int(np.arcsinh(beta * largest / 2) / step) + 2)))


def mirrored(energies: Array) -> Array:
    """Positive energies with their negatives, in ascending order."""
    return np.append(-energies[::-1], energies)


def as_real(values: Array) -> Array:
    """Real and imaginary parts side by side along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else values


def causal_weights(kernel: Array, data: Array) -> Array:
    """The non-negative w that brings w @ kernel closest to the data; both are real."""
    from scipy.optimize import nnls

    norms = np.linalg.norm(kernel, axis=1) + 1e-300
    size = np.linalg.norm(data)
    if size == 0 or not len(kernel):
        return np.zeros(len(kernel))
    return nnls(kernel.T / norms, data / size, maxiter=100 * len(kernel))[0] * size / norms


@dataclass(frozen=True)
class Poles:
    """One fitted function: constant + Σ weights · kernel(energies)."""

    energies: Array
    weights: Array
    constant: float = 0.0
    cost: float = 0.0
    """The sum of the squares that it misses the data by."""

    def __mul__(self, factor: float) -> "Poles":
        return replace(self, weights=factor * self.weights, constant=factor * self.constant)

    def __add__(self, other: "Poles") -> "Poles":
        energies = np.append(self.energies, other.energies)
        weights = np.append(self.weights, other.weights)
        return Poles(energies, weights, self.constant + other.constant)

    @property
    def reach(self) -> float:
        """The largest |energy|."""
        return float(np.abs(self.energies).max(initial=0))

    @property
    def is_causal(self) -> bool:
        return bool(np.all(self.weights >= 0))


class PoleFitter:
    """Fits functions that share their points.

    `kernel(energies)` gives the real [pole, point] for unit weights, and `grid` holds the energies to start from.
    `constant` is the shape [point] of a term that may be added with any sign.
    """

    def __init__(self, kernel: Callable[[Array], Array], grid: Array, beta: float, constant: Array | None) -> None:
        self.kernel, self.grid, self.beta, self.constant = kernel, grid, beta, constant
        # Every third pole already spans all that any pole can look like, so the data shrink to about 100 numbers.
        span = kernel(np.append(grid[:-1:3], grid[-1]))
        self.basis = np.linalg.qr((span if constant is None else np.vstack([span, constant])).T)[0]
        self.reduced = kernel(grid) @ self.basis

    def fit(self, data: Array, with_constant: bool = False) -> Poles:
        """The best causal fit; or, where that fails and free weights don't, one with free weights."""
        target = _Target(self, data, with_constant)
        causal = target.narrowest(*target.refined())
        if causal.cost <= NOT_CAUSAL**2 * (data @ data):
            return causal
        free = target.with_free_weights()
        is_smooth = self._smooth_part(free, data) < self._smooth_part(causal, data) / 10
        is_gross = causal.cost > max(GROSS**2 * (data @ data), 100 * free.cost)
        return free if free.cost < causal.cost / 2 and (is_smooth or is_gross) else causal

    def roughly(self, data: Array, with_constant: bool = False) -> Poles:
        """The best causal fit on the first grid of energies."""
        return _Target(self, data, with_constant).causal(self.grid, self.reduced)

    def values(self, poles: Poles) -> Array:
        """Of a fit, on the points."""
        fitted = poles.weights @ self.kernel(poles.energies)
        return fitted if self.constant is None else fitted + poles.constant * self.constant

    def excess(self, poles: Poles, data: Array) -> float:
        """The root mean square of what the fit leaves beyond white noise."""
        left = data - self.values(poles)
        rank = self.basis.shape[1]
        inside = np.sum((left @ self.basis) ** 2)
        noise = (left @ left - inside) * rank / (len(left) - rank) if len(left) > 2 * rank else 0.0
        return max(self._smooth_part(poles, data), float(np.sqrt(max(inside - 2 * noise, 0) / len(left))))

    def _smooth_part(self, poles: Poles, data: Array) -> float:
        """The same, beyond all that scatters from point to point, even if it is only at a few of them."""
        left = data - self.values(poles)
        return float(np.sqrt(max(np.mean(left**2) - np.mean(np.diff(left) ** 2), 0)))

    def allows(self, poles: Poles, data: Array, measure: Callable[[Array], Array], change: float) -> bool:
        """Whether a causal fit that is as good can have Σ weights · measure(energies) larger or smaller by `change`.

        It may reach somewhat further than `poles`: three times as high, and down to the first Matsubara frequency.
        """
        target = _Target(self, data, poles.constant != 0)
        size = np.abs(self.grid)
        lowest = min(np.abs(poles.energies).min() / 3, np.pi / self.beta)
        energies = np.append(poles.energies, self.grid[(size >= lowest) & (size <= 3 * poles.reach)])
        value = poles.weights @ measure(poles.energies)
        reduced = self.kernel(energies) @ self.basis
        pin = 1e3 * np.sqrt(target.as_good(poles)) / change
        for wanted in (value - change, value + change):
            other = target.causal(energies, reduced, (pin * measure(energies), pin * wanted))
            reached = abs(other.weights @ measure(other.energies) - wanted) < 0.2 * change
            if reached and other.cost < target.as_good(poles):
                return True
        return False


class _Target:
    """One function's data in the fitter's basis. What lies outside that basis is noise, or cannot be fitted."""

    def __init__(self, fitter: PoleFitter, data: Array, with_constant: bool) -> None:
        self.fitter = fitter
        self.points = len(data)
        self.data = data @ fitter.basis
        self.outside = np.sum((data - fitter.basis @ self.data) ** 2) + ROUNDING**2 * (data @ data) + 1e-300
        shape = fitter.constant @ fitter.basis if with_constant and fitter.constant is not None else np.zeros(0)
        self.constants = np.array([shape, -shape]) if len(shape) else np.zeros((0, len(self.data)))

    def as_good(self, poles: Poles) -> float:
        """The cost below which another fit cannot be told from this one: χ² higher by 9, or by 2%."""
        return poles.cost * (1.02 + 9 / self.points)

    def causal(self, energies: Array, reduced: Array, pin: tuple[Array, float] | None = None) -> Poles:
        """`pin` is one more point to meet: its kernel and its value."""
        kernel = np.vstack([reduced, self.constants])
        if pin:
            column = np.append(pin[0], np.zeros(len(self.constants)))
            weights = causal_weights(np.column_stack([kernel, column]), np.append(self.data, pin[1]))
        else:
            weights = causal_weights(kernel, self.data)
        cost = float(np.sum((self.data - weights @ kernel) ** 2) + self.outside)
        of_poles, constants = np.split(weights, [len(energies)])
        return Poles(
            energies[of_poles > 0], of_poles[of_poles > 0], float(constants[:1].sum() - constants[1:].sum()), cost
        )

    def refined(self) -> tuple[Poles, Array, Array]:
        """The best causal fit, and all energies that were tried for it with their kernel."""
        fitter = self.fitter
        unit = 2 / self.fitter.beta
        energies, reduced = fitter.grid, fitter.reduced
        best = self.causal(energies, reduced)
        step = POLE_STEP
        for _ in range(REFINEMENTS):
            step /= 4
            offsets = step * np.array([-3, -2, -1, 0, 1, 2, 3])
            near = np.unique(unit * np.sinh(np.arcsinh(best.energies / unit)[:, None] + offsets))
            near = near[near >= fitter.grid[0]]
            trial = np.append(fitter.grid, near), np.vstack([fitter.reduced, fitter.kernel(near) @ fitter.basis])
            finer = self.causal(*trial)
            if self.as_good(finer) > best.cost:
                break
            best, (energies, reduced) = finer, trial
        return best, energies, reduced

    def narrowest(self, best: Poles, energies: Array, reduced: Array) -> Poles:
        """Drop the highest poles, and then the lowest, for as long as the fit stays as good."""
        size = np.abs(energies)
        limit = self.as_good(best)
        kept = np.ones(len(energies), bool)
        notable = np.abs(best.energies[best.weights > NOTABLE * best.weights.sum()])
        if len(notable) and (highest := 1.4 * notable.max()) < best.reach:  # a shortcut for exact data
            fewer = size < highest
            if (trial := self.causal(energies[fewer], reduced[fewer])).cost < limit:
                best, kept = trial, fewer
        for from_above in (True, False):
            while len(best.energies):
                used = np.abs(best.energies)
                fewer = kept & (size < used.max() / 1.4 if from_above else size > used.min() * 1.4)
                if (trial := self.causal(energies[fewer], reduced[fewer])).cost >= limit:
                    break
                best, kept = trial, fewer
        return best

    def with_free_weights(self) -> Poles:
        """On the narrowest range of energies that serves."""
        size = np.abs(self.fitter.grid)
        low, high = size.min(), size.max()
        best = self._free(low, high)
        limit = 1.2 * self.as_good(best)
        while high > 8 * low and (trial := self._free(low, high / 2)).cost < limit:
            best = trial
            high = high / 2
        while high > 8 * low and (trial := self._free(2 * low, high)).cost < limit:
            best = trial
            low = 2 * low
        return best

    def _free(self, low: float, high: float) -> Poles:
        """Truncated singular values, with the number kept chosen by the Bayesian information criterion."""
        used = (np.abs(self.fitter.grid) >= low) & (np.abs(self.fitter.grid) <= high)
        kernel = np.vstack([self.fitter.reduced[used], self.constants[:1]])
        norms = np.linalg.norm(kernel, axis=1) + 1e-300
        left, singular, right = np.linalg.svd(kernel / norms[:, None], full_matrices=False)
        rank = min(int(np.count_nonzero(singular > 1e-9 * singular[0])), self.points // 2)
        projections = right[:rank] @ self.data
        fitted = np.cumsum(np.vstack([0 * self.data, projections[:, None] * right[:rank]]), axis=0)
        costs = np.sum((self.data - fitted) ** 2, axis=1) + self.outside + 1e-16 * (self.data @ self.data)
        kept = int(np.argmin(self.points * np.log(costs) + 2 * np.log(self.points) * np.arange(rank + 1)))
        of_poles, constant = np.split(left[:, :kept] @ (projections[:kept] / singular[:kept]) / norms, [used.sum()])
        return Poles(self.fitter.grid[used], of_poles, float(constant.sum()), float(costs[kept]))


def on_common_energies(fits: list[Poles]) -> tuple[Array, Array]:
    """The energies of all fits, and weights[fit, pole] on them."""
    energies = np.unique(np.concatenate([fit.energies for fit in fits]))
    weights = np.zeros((len(fits), len(energies)))
    for row, fit in zip(weights, fits, strict=True):
        np.add.at(row, np.searchsorted(energies, fit.energies), fit.weights)
    used = weights.any(axis=0)
    return energies[used], weights[:, used]
