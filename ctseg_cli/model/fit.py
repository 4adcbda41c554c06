"""Poles from data on the imaginary axis.

Every bath and every retarded interaction is a sum of poles, so fitting one interpolates a coarse grid, averages
noise, and supplies the tail beyond the last frequency, all at once.
"""

from dataclasses import dataclass

import numpy as np

from .grids import Array


def pole_grid(beta: float, largest: float, step: float = 0.06) -> Array:
    """Positive energies: evenly spaced below the temperature, in a constant ratio above it."""
    return 2 / beta * np.sinh(step * (0.5 + np.arange(int(np.arcsinh(beta * largest / 2) / step) + 2)))


def mirrored(energies: Array) -> Array:
    return np.append(-energies[::-1], energies)


def as_real(values: Array) -> Array:
    """Real and imaginary parts side by side along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else values


def causal_weights(kernel: Array, data: Array) -> Array:
    """The non-negative w that brings w @ kernel closest to the data; both are real."""
    from scipy.optimize import nnls

    norms, size = np.linalg.norm(kernel, axis=1), np.linalg.norm(data)
    if size == 0:
        return np.zeros(len(kernel))
    return nnls(kernel.T / norms, data / size, maxiter=100 * len(kernel))[0] * size / norms


@dataclass(frozen=True)
class TableFit:
    weights: Array  # [function, pole]
    misfit: float  # what is left beyond the data's own noise, over the data's size; both as root mean squares


def fit_table(energies: Array, kernel: Array, data: Array) -> TableFit:
    """Fit data[function, point] with kernel[pole, point].

    First come weights of one sign, on the narrowest range of energies that serves. If they leave something that is
    not noise, such as a pole between two grid points or an element that changes sign, free weights fit the rest.
    """
    basis, reduced = np.linalg.qr(as_real(kernel).T)
    values = as_real(data)
    weights = np.array([_fit_one(np.abs(energies), reduced.T, row @ basis, row) for row in values])
    left = data - weights @ kernel
    noise = np.mean(np.abs(np.diff(left)) ** 2, axis=1) / 2
    excess = np.maximum(np.mean(np.abs(left) ** 2, axis=1) - 2 * noise, 0)
    return TableFit(weights, float(np.sqrt(excess.max() / max(np.mean(np.abs(data) ** 2, axis=1).max(), 1e-300))))


def _fit_one(size: Array, kernel: Array, data: Array, full_data: Array) -> Array:
    """`kernel` and `data` are projected on the kernel's span; what lies outside it is noise."""
    if not data.any():
        return np.zeros(len(kernel))
    outside = max(full_data @ full_data - data @ data, 0.0)
    floor = 1e-14 * (data @ data)

    def cost(weights: Array) -> float:
        return float(np.sum((data - weights @ kernel) ** 2) + outside + floor)

    def one_signed(sign: float, reach: float) -> Array:
        weights = np.zeros(len(kernel))
        weights[size <= reach] = sign * causal_weights(kernel[size <= reach], sign * data)
        return weights

    reach = size.max()
    sign = min((1.0, -1.0), key=lambda sign: cost(one_signed(sign, reach)))
    weights = one_signed(sign, reach)
    as_good = cost(weights) * (1.02 + 8 / len(full_data))
    while reach > 30 * size.min() and cost(narrower := one_signed(sign, reach / 2)) < as_good:
        weights, reach = narrower, reach / 2

    # Truncated singular values, with the number kept chosen by the Bayesian information criterion.
    used = size <= 1.5 * reach
    norms = np.linalg.norm(kernel[used], axis=1)
    left, singular, right = np.linalg.svd(kernel[used] / norms[:, None], full_matrices=False)
    rank = min(int(np.count_nonzero(singular > 1e-9 * singular[0])), len(full_data) // 2)
    projections = (right @ (data - weights @ kernel))[:rank]
    costs = np.maximum(cost(weights) - np.cumsum(np.append(0, projections**2)), floor)
    points = len(full_data)
    kept = int(np.argmin(points * np.log(costs) + 2 * np.log(points) * np.arange(rank + 1)))
    if costs[kept] < costs[0] / 2:
        weights[used] += left[:, :kept] @ (projections[:kept] / singular[:kept]) / norms
    return weights
