"""The model as the matrix kernel sees it, in units where β = 1."""

from typing import NamedTuple

import numpy as np

from ...model.atom import Atom
from ...model.bath import Bath
from ...model.flavors import Flavors
from ...model.grids import Array
from ...model.plan import Plan
from ...model.pole_fit import mirrored
from ..common.lanes import padded
from ..common.state import ANNIHILATOR, CREATOR, PERIOD, aligned_zeros
from ..common.tables import Hybridization, Retarded, hybridization_table, retarded_tables, tabulated_K_at_0

CROWDING = 2.0
"""Two equal operators in a row are boosted within this time, in units of 1 over the model's energy scale."""

ROWS_AT_A_TIME = 4


class Sectors(NamedTuple):
    """The atom in its eigenbasis. An operator's *kind* is 2·flavor + CREATOR or ANNIHILATOR."""

    size: Array
    ground: Array  # each sector's lowest energy
    excitation: Array  # [sector, eigenstate]: from there, and padded with zeros
    target: Array  # [kind, sector]: the sector that the operator leads to, or −1
    start: Array  # [kind, sector]: where its matrix begins in `elements`
    elements: Array  # each matrix as [group of four rows, column, row in the group]
    sector_of: Array  # of each Fock state
    fock_state: Array  # one of each sector
    charges: Array  # [sector, N or 2 S_z]


class Tables(NamedTuple):
    """All that the compiled code knows of the model."""

    sectors: Sectors
    block_of: Array
    mates: Array  # [flavor]: the number of other flavors in its block, and then those
    coupling_class: Array  # equal for flavors that the bosons cannot tell apart
    level: Array  # ε − μ + ½ Σ_b U^scr_ab
    pair_cost: Array  # see `tabulated_K_at_0`
    crowded: int  # ticks: see `boost.py`
    Delta: Hybridization  # what the chain samples with
    true_Delta: Hybridization  # what it measures with, if `is_guarded`
    is_guarded: bool
    retarded: Retarded


def tabulate(plan: Plan, atom: Atom) -> Tables:
    """Without the guard, which each chain adds. A trace of it keeps the true M finite."""
    impurity, flavors = plan.impurity, plan.impurity.flavors
    retarded, Delta = retarded_tables(impurity), _hybridization(plan, 1e-7, atom.dtype)
    mates = np.zeros((flavors, flavors), np.int64)
    for a in range(flavors):
        others = [b for b in impurity.blocks[impurity.block_of[a]] if b != a]
        mates[a, : 1 + len(others)] = len(others), *others
    return Tables(
        sectors=_sectors(atom, impurity.beta, atom.dtype),
        block_of=impurity.block_of,
        mates=mates,
        coupling_class=impurity.screening.classes,
        level=impurity.beta * impurity.centered_levels,
        pair_cost=tabulated_K_at_0(impurity, retarded),
        crowded=int(PERIOD * min(CROWDING / (impurity.beta * impurity.static_energy_scale), 1 / 8)),
        Delta=Delta,
        true_Delta=Delta,
        is_guarded=bool(plan.guarded.any()),
        retarded=retarded,
    )


def with_guard(tables: Tables, plan: Plan, level: int) -> Tables:
    """The tables to sample with: see `Plan.guarded`. Level 0 raises ln Z by less than ½."""
    if not tables.is_guarded:
        return tables
    return tables._replace(
        Delta=_hybridization(plan, 2 * 2.0**level / plan.impurity.flavors, tables.Delta.lines.dtype.type)
    )


def guard_of(plan: Plan, strength: float) -> Bath:
    """Poles from the temperature up to the model's scale, which add about equally to ln Z.

    Within a block each pole couples to all flavors, with amplitudes of its own, so that no determinant vanishes by
    its structure, and every element of G is measured.
    """
    impurity, rng = plan.impurity, np.random.default_rng(0)
    energies = mirrored(np.geomspace(3, max(impurity.beta * impurity.static_energy_scale / 2, 48), 4))
    vectors = rng.uniform(0.6, 1, (impurity.flavors, 1)) * rng.choice([1, 1, 1, 0.3], (impurity.flavors, len(energies)))
    in_block = (impurity.block_of[:, None] == impurity.block_of) * plan.guarded
    shape = np.where(np.eye(impurity.flavors, dtype=bool)[..., None], 1, vectors[:, None] * vectors)
    return Bath(energies, strength * in_block[..., None] * shape * (1 + np.abs(energies) / 4) / len(energies))


def _hybridization(plan: Plan, strength: float, dtype: type) -> Hybridization:
    table = hybridization_table(plan.impurity, plan.impurity.blocks, guard_of(plan, strength))
    return table._replace(lines=table.lines.astype(dtype))


def _sectors(atom: Atom, beta: float, dtype: type) -> Sectors:
    count, size = len(atom.sectors), np.array([len(states) for states in atom.sectors])
    excitation = aligned_zeros(count, padded(size.max()))
    ground = np.array([energies[0] for energies in atom.energies])
    for sector, energies in enumerate(atom.energies):
        excitation[sector, : len(energies)] = beta * (energies - energies[0])
    target, start = np.full((2, 2 * atom.flavors, count), -1)
    matrices, filled = [], 0
    for (flavor, source), (image, matrix) in atom.annihilators.items():
        for side, origin, end, elements in (
            (ANNIHILATOR, source, image, matrix),
            (CREATOR, image, source, matrix.conj().T),
        ):
            rows: Array = np.zeros((-(-len(elements) // ROWS_AT_A_TIME) * ROWS_AT_A_TIME, elements.shape[1]), dtype)
            rows[: len(elements)] = elements
            matrices.append(rows.reshape(-1, ROWS_AT_A_TIME, rows.shape[1]).swapaxes(1, 2).ravel())
            target[2 * flavor + side, origin], start[2 * flavor + side, origin] = end, filled
            filled += rows.size
    fock_state, layout = np.array([states[0] for states in atom.sectors]), Flavors(atom.flavors)
    by_state = layout.occupations @ np.column_stack([np.ones(atom.flavors), layout.sigma])
    charges = np.array([by_state[states].mean(axis=0) for states in atom.sectors])
    elements = np.concatenate(matrices)
    return Sectors(
        size, beta * (ground - ground.min()), excitation, target, start, elements, atom.sector_of, fock_state, charges
    )
