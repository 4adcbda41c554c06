"""Frequency grids, quadrature rules and sums over poles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Table:
    """A user's function as it was read: `values` is [n] for one, [flavor, n] for one each, or [flavor, flavor, n]."""

    grid: Array
    values: Array

    @classmethod
    def of_text(cls, text: str) -> "Table":
        return cls(np.zeros(0), np.frombuffer(text.encode(errors="replace"), np.uint8))

    @property
    def text(self) -> str:
        return self.values.tobytes().decode()


GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
"""Where in a unit cell the two-point Gauss rule evaluates."""


def fermionic(beta: float, n: Array) -> Array:
    """ν_n = (2n + 1)π/β."""
    return (2 * n + 1) * np.pi / beta


def bosonic(beta: float, m: Array) -> Array:
    """ω_m = 2mπ/β."""
    return 2 * m * np.pi / beta


def power_of_two(at_least: float) -> int:
    """The smallest that is at least so large."""
    return 1 << int(np.ceil(np.log2(max(at_least, 1.0))))


def cell_points(cells: int) -> Array:
    """The two Gauss points in each of `cells` equal parts of [0, 1], in ascending order."""
    return ((np.arange(cells)[:, None] + GAUSS_POINTS) / cells).ravel()


def gauss_panels(edges: Array, order: int = 10) -> tuple[Array, Array]:
    """Nodes and weights of a Gauss-Legendre rule on each interval between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def dyadic_edges(end: float, finest: float) -> Array:
    """Panel edges from 0 to `end` that halve toward 0, down to `finest`."""
    levels = max(2, int(np.ceil(np.log2(end / finest))))
    return np.append(0.0, end * 2.0 ** np.arange(-levels, 1))


def sparse_indices(count: int, dense: int = 24, growth: float = 1.08) -> Array:
    """Indices below `count`: all of the first `dense`, then a geometric selection."""
    steps = int(np.log(max(count / dense, 1)) / np.log(growth)) + 2
    tail = np.geomspace(min(dense, count), count, steps).astype(int) - 1
    return np.union1d(np.arange(min(dense, count)), tail)


def distinct_rows(weights: Array) -> tuple[Array, Array]:
    """Split weights[a, b, pole] into its distinct rows and index[a, b], the row of each pair."""
    flavors = len(weights)
    seen: dict[bytes, int] = {}
    flat = weights.reshape(flavors * flavors, -1) + 0.0  # adding zero turns -0.0 into 0.0
    index = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in flat])
    return flat[np.unique(index, return_index=True)[1]], index.reshape(flavors, flavors)


def pole_sum(weights: Array, kernel: Callable[[Array], Array], points: Array) -> Array:
    """Σ_p weights[..., p] kernel(points)[p], in pieces that keep the kernel's matrix small."""
    pieces = max(1, len(points) * weights.shape[-1] // 2**18)
    return np.concatenate([weights @ kernel(part) for part in np.array_split(points, pieces)], axis=-1)


def without_rounding(values: Array, scale: float = 0.0) -> Array:
    """With exact zeros for what a rotation has left of them, and real if it can be. `scale` serves if all are zeros."""
    floor = 1e-12 * np.abs(values).max(initial=scale)
    real, imaginary = (np.where(np.abs(part) > floor, part, 0.0) for part in (values.real, values.imag))
    return real + 1j * imaginary if imaginary.any() else real


def adjoint(matrices: Array) -> Array:
    """Of each matrix in the last two axes."""
    return np.swapaxes(matrices, -1, -2).conj()


def hermitian_part(matrices: Array) -> Array:
    """Of each matrix in the last two axes."""
    return (matrices + adjoint(matrices)) / 2


def rotated(matrices: Array, R: Array) -> Array:
    """R M R† of matrices[..., a, b], as two large products rather than many small ones."""
    right = np.tensordot(matrices, adjoint(R), 1)
    return np.swapaxes(np.tensordot(right, R, (-2, 1)), -1, -2)
