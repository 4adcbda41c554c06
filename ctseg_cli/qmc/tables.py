"""The model as the kernel sees it: look-up tables, in units where β = 1.

A function is stored as one straight line for each cell, through the cell's two Gauss points. Its error then has
no mean and no first moment in any cell, so averages are right to fourth order in the cell's width.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model import bath, screening
from ..model.grids import GAUSS_POINTS, Array, cell_points, distinct_rows, pole_sum, power_of_two
from ..model.impurity import Impurity
from .jit import inline
from .state import MASK, PERIOD, TIME_BITS

WEAKEST_BATH = 1e-9
"""A flavor with β²|Δ| below this is given a constant Δ of this size: G is measured by cutting lines of Δ."""

NEGLIGIBLE_K = 1e-6


class Table(NamedTuple):
    """One function for each distinct pair of flavors."""

    lines: Array  # [function, cell, value at the cell's start or slope per tick]
    function: Array  # [a, b]
    shift: int  # a cell is 2^shift ticks wide


class Tables(NamedTuple):
    block_of: Array
    energy: Array  # of each atomic state, with U_scr
    level: Array  # ε − μ + ½ Σ_b U^scr_ab
    U_scr_diagonal: Array
    Delta: Table  # from −β to β
    K: Table  # K(τ) − K(β/2), from 0 to `reach` and zero from there on
    K_slope: Table
    U_ret: Table
    reach: int  # operators further apart than this do not interact; 0 without screening
    K_plateau: Array  # K_aa(β/2), which each segment pays once


@inline
def _line(table: Table, function: int, cell: int, ticks: int) -> float:
    index = np.uint64(cell)
    return table.lines[function, index, 0] + table.lines[function, index, 1] * (ticks & ((1 << table.shift) - 1))


@inline
def Delta_at(table: Table, function: int, difference: int) -> float:
    """Δ at a time difference strictly between −β and β."""
    return _line(table, function, (difference + PERIOD) >> table.shift, difference)


@inline
def short_ranged_at(table: Table, function: int, difference: int) -> float:
    """K or K′ at the distance around the circle that belongs to this time difference."""
    distance = min(difference & MASK, -difference & MASK)
    return _line(table, function, min(distance >> table.shift, table.lines.shape[1] - 1), distance)


def evaluate(table: Table, pair: tuple[int, ...], distance: Array) -> Array:
    """`short_ranged_at` for NumPy, with the distances as fractions of β."""
    cell, ticks = np.divmod((distance * PERIOD).astype(np.int64), 1 << table.shift)
    line = table.lines[table.function[pair]].take(cell, axis=0, mode="clip")
    return line[..., 0] + line[..., 1] * ticks


def tabulate(impurity: Impurity) -> Tables:
    beta = impurity.beta
    K, K_slope, U_ret, reach = _retarded_tables(impurity)
    return Tables(
        block_of=impurity.block_of.astype(np.uint16),
        energy=beta * impurity.state_energies,
        level=beta * impurity.centered_levels,
        U_scr_diagonal=beta * np.diag(impurity.U_scr),
        Delta=_hybridization_table(impurity),
        K=K,
        K_slope=K_slope,
        U_ret=U_ret,
        reach=reach,
        K_plateau=np.diag(impurity.screening.K(beta, np.array([beta / 2]))[..., 0]).copy(),
    )


def _hybridization_table(impurity: Impurity) -> Table:
    beta = impurity.beta
    cells = power_of_two(max(16 * beta * impurity.bath.energy_scale, 256))
    weights = beta**2 * impurity.bath.weights
    missing = beta**2 * impurity.bath.strength < WEAKEST_BATH
    rows, function = distinct_rows(np.dstack([weights, np.diag(WEAKEST_BATH * missing)]))
    energies = np.append(beta * impurity.bath.energies, 0.0)
    values = pole_sum(rows, partial(bath.tau_kernel, energies, 1.0), cell_points(cells))
    return _table(np.hstack([-values, values]), function, cells)


def _retarded_tables(impurity: Impurity) -> tuple[Table, Table, Table, int]:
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

    cells = power_of_two(max(16 * beta * impurity.screening.energy_scale, 256))
    used = int(np.ceil(reach * cells))
    tau = cell_points(used) * used / cells

    def table(kernel: Callable[..., Array], offset: Array | float = 0.0) -> Table:
        return _table(np.hstack([sample(kernel, tau) - offset, np.zeros((len(rows), 2))]), function, cells)

    K = table(screening.K_kernel, plateau)
    return K, table(screening.K_slope_kernel), table(screening.tau_kernel), used * (PERIOD // cells)


def _table(values: Array, function: Array, cells_in_beta: int) -> Table:
    """From values[function, Gauss point]."""
    slope = (values[:, 1::2] - values[:, ::2]) / (GAUSS_POINTS[1] - GAUSS_POINTS[0])
    lines = np.stack([values[:, ::2] - slope * GAUSS_POINTS[0], slope * cells_in_beta / PERIOD], axis=-1)
    return Table(np.ascontiguousarray(lines), function.astype(np.uint16), TIME_BITS - cells_in_beta.bit_length() + 1)
