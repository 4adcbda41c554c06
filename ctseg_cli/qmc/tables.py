"""The model as the kernel sees it: look-up tables, in units where β = 1.

A function is stored as one straight line for each cell, through the cell's two Gauss points. Its error then has
no mean and no first moment in any cell, so averages are right to fourth order in the cell's width. Functions of one
kind follow each other in one array of lines, and x, the place in it, is counted in cells.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model import bath, screening
from ..model.grids import GAUSS_POINTS, Array, cell_points, distinct_rows, pole_sum, power_of_two
from ..model.impurity import Impurity
from ..model.plan import Plan
from .jit import inline
from .state import ANNIHILATOR, CREATOR, PERIOD

NEGLIGIBLE_K = 1e-6
FLAVOR_STRIDE = 16

GUARD_POLES = np.array([-48.0, -12, -3, 3, 12, 48])
"""In units of the temperature."""

SPIN_FLOOR = 0.5
"""This constant in −β²Q/2 adds a quarter of a line at most."""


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


class SpinBath(NamedTuple):
    lines: Array  # −Q/2 from 0 to β/2
    cells_per_tick: float
    floor: float  # added to that while sampling
    rate: float  # see `measure/spin.py`: the density for τ_e falls off at this rate


class Tables(NamedTuple):
    block_of: Array
    energy: Array  # of each atomic state, with U_scr
    level: Array  # ε − μ + ½ Σ_b U^scr_ab
    U_scr_diagonal: Array
    segment_cost: Array  # K_aa(0) as tabulated. It is zero but for the table's error, which must not add up.
    Delta: Hybridization  # what the chain samples with
    true_Delta: Hybridization  # what it measures with, if `is_guarded`: see `Plan.guarded`
    is_guarded: bool
    retarded: Retarded
    spin: SpinBath | None  # handed to a function by itself, None keeps its branch from being compiled


@inline
def line_at(lines: Array, x: float) -> float:
    return lines[np.uint32(x), 0] + lines[np.uint32(x), 1] * x


@inline
def retarded_at(retarded: Retarded, lines: Array, a: int, b: int, ticks: int) -> float:
    """One of the retarded functions, for a time difference from 0 to β."""
    x = min(min(ticks, PERIOD - ticks) * retarded.cells_per_tick, retarded.last_cell)
    return line_at(lines, x + retarded.start[FLAVOR_STRIDE * a + b, 0])


def tabulate(plan: Plan) -> Tables:
    impurity = plan.impurity
    beta, retarded, is_guarded = impurity.beta, _retarded(impurity), bool(plan.guarded.any())
    # A trace of the guard keeps M finite. The vertices need more: they subtract products of M in single precision.
    Delta = _hybridization(impurity, plan.guarded * (1e-5 if plan.vertices else 1e-9))
    own_start = retarded.start[(FLAVOR_STRIDE + 1) * np.arange(impurity.flavors), 0]
    intercept, slope = retarded.K[own_start.astype(int)].T
    plateau = np.diag(impurity.screening.K(beta, np.array([beta / 2]))[..., 0])
    return Tables(
        block_of=impurity.block_of,
        energy=beta * impurity.state_energies,
        level=beta * impurity.centered_levels,
        U_scr_diagonal=beta * np.diag(impurity.U_scr),
        segment_cost=intercept + slope * own_start + plateau,
        Delta=Delta,
        true_Delta=Delta,
        is_guarded=is_guarded,
        retarded=retarded,
        spin=_spin_bath(impurity, retarded),
    )


def with_guard(tables: Tables, plan: Plan, level: int) -> Tables:
    """The tables to sample with. A constant β²Δ = −w/2 raises ln Z by at most w/4, so level 0 is always safe."""
    if not tables.is_guarded:
        return tables
    return tables._replace(Delta=_hybridization(plan.impurity, plan.guarded * 2 * 3.0**level / plan.impurity.flavors))


def _hybridization(impurity: Impurity, added: Array) -> Hybridization:
    """`added` is each flavor's weight of one more pole, at zero energy.

    A spin bath lets two creators of Δ follow each other, and a bath of few poles cannot tell them apart. So
    there the weight is spread over GUARD_POLES, each with as much as adds the same to ln Z.
    """
    beta = impurity.beta
    cells = power_of_two(max(16 * beta * impurity.bath.energy_scale, 256))
    poles = np.zeros(1) if impurity.spin_bath is None else GUARD_POLES
    weights = np.dstack(
        [beta**2 * impurity.bath.weights, np.diag(added)[..., None] * (1 + np.abs(poles) / 4) / len(poles)]
    )
    rows: list[Array] = []
    first_row: dict[bytes, int] = {}  # equal blocks share their tables
    offset = np.zeros((2, impurity.flavors))
    for block in impurity.blocks:
        own, member = weights[np.ix_(block, block)].reshape(len(block) ** 2, -1), np.arange(len(block))
        if own.tobytes() not in first_row:
            first_row[own.tobytes()] = len(rows)
            rows.extend(own)
        offset[CREATOR, block] = (first_row[own.tobytes()] + member * len(block)) * 2 * PERIOD + PERIOD
        offset[ANNIHILATOR, block] = -member * 2 * PERIOD
    energies = np.append(beta * impurity.bath.energies, poles)
    values = pole_sum(np.array(rows), partial(bath.tau_kernel, energies, 1.0), cell_points(cells))
    return Hybridization(_lines(np.hstack([-values, values])), offset, cells / PERIOD)


def _retarded(impurity: Impurity) -> Retarded:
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
        return _lines(np.hstack([sample(kernel, tau) - offset, np.zeros((len(rows), 2))]))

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


def _spin_bath(impurity: Impurity, retarded: Retarded) -> SpinBath | None:
    Q, beta = impurity.spin_bath, impurity.beta
    if Q is None:
        return None
    cells = power_of_two(max(8 * beta * Q.energy_scale, 256))
    values = -(beta**2) / 2 * Q.at_tau(beta, beta / 2 * np.append(cell_points(cells), [1, 1]))[0, 0]
    # Each end has the tabulated K(0) between its two operators, whose error must not add up.
    start = retarded.start[1, 0]
    error = retarded.K[int(start)] @ [1, start] + impurity.screening.K(beta, np.array([beta / 2]))[0, 1, 0]
    rate = beta * (impurity.energy_scale - impurity.bath.energy_scale)
    return SpinBath(_lines(values * np.exp(2 * error)), 2 * cells / PERIOD, SPIN_FLOOR, rate)


def _lines(values: Array) -> Array:
    """[cell, intercept or slope], from values[function, Gauss point]."""
    first, second = values.reshape(-1, 2).T
    slope = (second - first) / (GAUSS_POINTS[1] - GAUSS_POINTS[0])
    return np.column_stack([first - slope * (np.arange(len(first)) + GAUSS_POINTS[0]), slope])
