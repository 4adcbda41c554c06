"""The model as the kernel sees it: look-up tables, in units where β = 1.

A function is stored as one straight line for each cell, through the cell's two Gauss points. Its error then has
no mean and no first moment in any cell, so averages are right to fourth order in the cell's width. Functions of one
kind follow each other in one array of lines, and x, the place in it, is counted in cells.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...model import bath, screening
from ...model.grids import GAUSS_POINTS, Array, cell_points, distinct_rows, pole_sum, power_of_two
from ...model.impurity import Impurity
from ..runtime import inline
from .state import ANNIHILATOR, CREATOR, PERIOD

NEGLIGIBLE_K = 1e-6
FLAVOR_STRIDE = 16


class Hybridization(NamedTuple):
    """Δ from −β to β, for each pair of flavors in a block.

    An operator's *key* is its time plus an offset for its flavor. The difference of a creator's and an annihilator's
    keys leads straight to their Δ, so that a block costs no more to look up than a single flavor.
    """

    lines: Array
    key_offset: Array  # [ANNIHILATOR or CREATOR, flavor], in ticks
    cells_per_tick: float


class Retarded(NamedTuple):
    """Functions of the distance around the circle, one for each distinct pair of flavors. Each ends in zeros."""

    K: Array  # K(τ) − K(β/2)
    slope: Array
    U_ret: Array
    start: Array  # where the function of a and b starts: a flat line in cell FLAVOR_STRIDE·a + b
    is_uniform: bool  # whether there is only one function
    cells_per_tick: float
    last_cell: float
    reach: int  # operators further apart than this do not interact; 0 without screening


@inline
def line_at(lines: Array, x: float) -> float:
    """A table's value x cells from its start."""
    return lines[np.uint32(x), 0] + lines[np.uint32(x), 1] * x


@inline
def retarded_at(retarded: Retarded, lines: Array, a: int, b: int, ticks: int) -> float:
    """One of the retarded functions, for a time difference from 0 to β."""
    x = min(min(ticks, PERIOD - ticks) * retarded.cells_per_tick, retarded.last_cell)
    return line_at(lines, x + retarded.start[FLAVOR_STRIDE * a + b, 0])


Guard = Callable[[list[int], Array], Array]
"""What is added to Δ[a, b, τ] within a block, for 0 < τ < 1 in units where β = 1."""


def hybridization_table(impurity: Impurity, guard: Guard) -> Hybridization:
    """Δ within each block, with the guard added. Equal blocks share their tables."""
    cells = Delta_cells(impurity)
    points = cell_points(cells)
    rows: list[Array] = []
    first_row: dict[tuple[int, bytes], int] = {}
    offset = np.zeros((2, impurity.flavors))
    for block, Delta in zip(map(list, impurity.blocks), _Delta_of_blocks(impurity), strict=True):
        identity = (id(Delta), guard(block, points[:2]).tobytes())
        member = np.arange(len(block))
        if identity not in first_row:
            first_row[identity] = len(rows)
            rows.extend((Delta + guard(block, points)).reshape(-1, len(points)))
        offset[CREATOR, block] = (first_row[identity] + member * len(block)) * 2 * PERIOD + PERIOD
        offset[ANNIHILATOR, block] = -member * 2 * PERIOD
    lines = np.empty((len(rows), 2 * cells, 2), np.result_type(*rows))
    for index, values in enumerate(rows):
        lines[index] = as_lines(np.concatenate([-values, values]), first_cell=index * 2 * cells)
    return Hybridization(lines.reshape(-1, 2), offset, cells / PERIOD)


@lru_cache(1)
def _Delta_of_blocks(impurity: Impurity) -> list[Array]:
    """β²Δ[a, b, Gauss point]. Equal blocks get the same array. It is kept, since each guard's table needs it."""
    beta = impurity.beta
    points = cell_points(Delta_cells(impurity))
    kernel = partial(bath.tau_kernel, beta * impurity.bath.energies, 1.0)
    weights = [beta**2 * impurity.bath.weights[np.ix_(block, block)] for block in impurity.blocks]
    distinct = {matrix.tobytes(): matrix for matrix in weights}
    values = {key: pole_sum(matrix, kernel, points) for key, matrix in distinct.items()}
    return [values[matrix.tobytes()] for matrix in weights]


def Delta_cells(impurity: Impurity) -> int:
    """Of that table, from 0 to β."""
    return power_of_two(max(16 * impurity.beta * impurity.bath.energy_scale, 256))


def tabulated_K_at_0(impurity: Impurity, retarded: Retarded) -> Array:
    """K_aa(0) as the table has it. It is zero but for the table's error, which must not add up over the operators."""
    start = retarded.start[(FLAVOR_STRIDE + 1) * np.arange(impurity.flavors), 0]
    intercept, slope = retarded.K[start.astype(int)].T
    plateau = np.diag(impurity.screening.K(impurity.beta, np.array([impurity.beta / 2]))[..., 0])
    return intercept + slope * start + plateau


def retarded_tables(impurity: Impurity) -> Retarded:
    """K, K′ and U_ret, as far out as K differs from its plateau."""
    beta = impurity.beta
    rows, function = distinct_rows(beta**2 * impurity.screening.weights)
    modes = beta * impurity.screening.modes

    def sample(kernel: Callable[..., Array], tau: Array) -> Array:
        return pole_sum(rows, partial(kernel, modes, 1.0), tau)

    plateau = sample(screening.K_kernel, np.array([0.5]))
    probes = np.append(0, np.geomspace(1e-8, 0.5, 400))
    deviation = np.abs(sample(screening.K_kernel, probes) - plateau).max(axis=0)
    matters = np.flatnonzero(deviation > NEGLIGIBLE_K * min(1.0, deviation.max()))
    reach = probes[matters[-1] + 1] if len(matters) else 0.0

    cells = power_of_two(max(12 * beta * impurity.screening.energy_scale, 256))
    used = int(np.ceil(reach * cells))
    tau = cell_points(used) * used / cells

    def lines(kernel: Callable[..., Array], offset: Array | float = 0.0) -> Array:
        return as_lines(np.hstack([sample(kernel, tau) - offset, np.zeros((len(rows), 2))]))

    start = np.zeros((FLAVOR_STRIDE, FLAVOR_STRIDE, 2))
    start[: len(function), : len(function), 0] = function * (used + 1)
    return Retarded(
        K=lines(screening.K_kernel, plateau),
        slope=lines(screening.K_slope_kernel),
        U_ret=lines(screening.tau_kernel),
        start=start.reshape(-1, 2),
        is_uniform=len(rows) == 1,
        cells_per_tick=cells / PERIOD,
        last_cell=float(used),
        reach=used * (PERIOD // cells),
    )


def as_lines(values: Array, first_cell: int = 0) -> Array:
    """[cell, intercept or slope], from values[function, Gauss point], for a table that has so many cells before it."""
    first, second = values.reshape(-1, 2).T
    slope = (second - first) / (GAUSS_POINTS[1] - GAUSS_POINTS[0])
    return np.column_stack([first - slope * (first_cell + np.arange(len(first)) + GAUSS_POINTS[0]), slope])
