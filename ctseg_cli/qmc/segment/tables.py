"""The model as the segment kernel sees it, in units where β = 1."""

from typing import NamedTuple

import numpy as np

from ...model.bath import Bath
from ...model.grids import Array, cell_points, power_of_two
from ...model.impurity import Impurity
from ...model.plan import Plan
from ..common.state import PERIOD
from ..common.tables import Hybridization, Retarded, as_lines, hybridization_table, retarded_tables, tabulated_K_at_0

GUARD_POLES = np.array([-48.0, -12, -3, 3, 12, 48])
"""In units of the temperature."""

SPIN_FLOOR = 0.5
"""This constant in −β²Q/2 adds a quarter of a line at most."""


class SpinBath(NamedTuple):
    """The weight of a line, by its length."""

    lines: Array  # −Q/2 from 0 to β/2
    cells_per_tick: float
    floor: float  # added to that while sampling
    rate: float  # see `measure/spin.py`: the density for τ_e falls off at this rate


class Tables(NamedTuple):
    """All that the compiled code knows of the model."""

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


def tabulate(plan: Plan) -> Tables:
    """Without the guard, which each chain adds."""
    impurity = plan.impurity
    beta = impurity.beta
    retarded = retarded_tables(impurity)
    is_guarded = bool(plan.guarded.any())
    # A trace of the guard keeps M finite. The vertices need more: they subtract products of M in single precision.
    Delta = _hybridization(impurity, plan.guarded * (1e-5 if plan.vertices else 1e-9))
    return Tables(
        block_of=impurity.block_of,
        energy=beta * impurity.state_energies,
        level=beta * impurity.centered_levels,
        U_scr_diagonal=beta * np.diag(impurity.U_scr),
        segment_cost=tabulated_K_at_0(impurity, retarded),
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
    return SpinBath(as_lines(values * np.exp(2 * error)), 2 * cells / PERIOD, SPIN_FLOOR, rate)


def _hybridization(impurity: Impurity, added: Array) -> Hybridization:
    """`added` is each flavor's weight of one more pole, at zero energy.

    A spin bath lets two creators of Δ follow each other, and a bath of few poles cannot tell them apart. So
    there the weight is spread over GUARD_POLES, each with as much as adds the same to ln Z.
    """
    poles = np.zeros(1) if impurity.spin_bath is None else GUARD_POLES
    weights = np.diag(added)[..., None] * (1 + np.abs(poles) / 4) / len(poles)
    return hybridization_table(impurity, lambda block, tau: Bath(poles, weights[np.ix_(block, block)]).at_tau(1.0, tau))
