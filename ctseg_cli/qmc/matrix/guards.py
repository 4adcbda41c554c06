"""Nearby impurities that the chain samples beside the true one, so that no estimator divides by a zero.

The true weight is a trace times a determinant. Either can vanish, by a symmetry or by a change of its sign, where
G, F or the density matrix has a term that does not. Such terms would be missed, or come up as rare spikes. So the
chain samples (Σ |trace|)(Σ |determinant|), where each sum runs over the true model and its *guards*: atoms without
any symmetry, and baths with a ripple on Δ(τ). To first order a guard is a worm, summed over all its places.

One guard would have zeros of its own. Two vanish together so rarely that the variance is finite.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ...model.plan import Plan
from ..common.state import Record
from ..common.tables import Delta_cells, Guard, Hybridization, hybridization_table
from ..runtime import inline
from .pinning import sampled_weights
from .tables import Sectors, Tables, sector_tables

TRUE, MEMBERS = 0, 3
"""The true atom or bath is the first member of its sum."""

FAINT = 1e-7
"""Even the true bath has this much of a guard, which keeps its M finite."""

WEAK_BATH = 4.0
"""A flavor without a bath has nothing but the ripple, and gets one that is so many times as high."""

STIRRED = 64
"""Of each sector's eigenstates, a guard mixes only so many of the lowest. Every trace passes through those."""

ADMIXTURE = 0.4
"""See `set_group`. The high groups then take about a tenth of a guard's weight."""


class Guards(NamedTuple):
    """The members of both sums. One that needs no guards has a count of 1."""

    atoms: tuple[Sectors, ...]
    baths: tuple[Hybridization, ...]
    atom_count: int
    bath_count: int


@inline
def tables_in_hand(tables: Tables, guards: Guards, status: Record) -> Tables:
    """With the atom and the bath that the moves use just now."""
    return Tables(
        guards.atoms[status.atom],
        guards.baths[status.bath],
        tables.block_of,
        tables.mates,
        tables.coupling_class,
        tables.level,
        tables.pair_cost,
        tables.crowding,
        tables.retarded,
        tables.valley_sectors,
    )


class GuardMaker:
    """Makes the guards of one solve at any strength, and keeps the last few."""

    def __init__(self, plan: Plan) -> None:
        self.atom_count = MEMBERS if plan.guards_atom else 1
        self.bath_count = MEMBERS if plan.sampled.guarded.any() else 1
        self.true_atom = sector_tables(plan.atom, plan.atom.energies, sampled_weights(plan.atom), lambda c, *_: c)
        self.true_bath = _bath_table(plan, ripple(plan.sampled, FAINT, TRUE))
        self._atoms = lru_cache(2)(partial(_stirred_atoms, plan))
        self._baths = lru_cache(2)(partial(_rippled_baths, plan))

    def at(self, schedule: Record) -> Guards:
        """At the levels of a chain."""
        atoms = [self.true_atom] * MEMBERS
        baths = [self.true_bath] * MEMBERS
        if self.atom_count > 1:
            atoms[1:] = self._atoms(int(schedule["atom_guard_level"]))
        if self.bath_count > 1:
            baths[1:] = self._baths(int(schedule["bath_guard_level"]))
        return Guards(tuple(atoms), tuple(baths), self.atom_count, self.bath_count)


def ripple_height(plan: Plan, level: int) -> float:
    """A worm weighs the height times ∫|G|, and G falls off within 1/(the energy scale)."""
    impurity = plan.impurity
    return 2.0**level * (2 + impurity.beta * impurity.static_energy_scale / 8) / impurity.flavors


def ripple(plan: Plan, height: float, member: int) -> Guard:
    """A wave for each element of a guarded block, of about one period for each pair of operators.

    It has one height at all τ, so that every element of G is measured everywhere. A smooth guard would not do: the
    terms of its worm cancel, and do so in all members at once. The waves of two members are a quarter period apart.
    All blocks get the same waves, so that the guard does not hinder the moves that swap them.
    """
    impurity = plan.impurity
    rng = np.random.default_rng(0)
    place = np.array([impurity.blocks[block].index(a) for a, block in enumerate(impurity.block_of)])
    phase, spread = rng.random((2, impurity.flavors, impurity.flavors, 1))[:, place[:, None], place]
    typical = min(3 * np.pi + impurity.beta * np.sqrt(impurity.bath.strength.max()), Delta_cells(impurity) / 8)
    need = np.sqrt(1 + (WEAK_BATH - 1) / (1 + 4 * impurity.free_order)) * plan.guarded
    heights = height * np.outer(need, need)

    def guard(block: list[int], tau: Array) -> Array:
        square = np.ix_(block, block)
        angle = typical * (0.5 + spread[square]) * tau + 2 * np.pi * (phase[square] + member / 4)
        return heights[square][..., None] * np.cos(angle) + 0.0

    return guard


def _rippled_baths(plan: Plan, level: int) -> list[Hybridization]:
    height = ripple_height(plan.sampled, level)
    return [_bath_table(plan, ripple(plan.sampled, height, member)) for member in range(1, MEMBERS)]


def _bath_table(plan: Plan, guard: Guard) -> Hybridization:
    table = hybridization_table(plan.sampled.impurity, guard)
    return table._replace(lines=table.lines.astype(plan.atom.dtype, copy=False))


def stirring(plan: Plan, level: int, member: int) -> list[Array]:
    """What a guard adds to H, between the low eigenstates of each sector: elements of random signs.

    Their squares grow with the distance of the two states, so that each pair changes the weights about equally.
    """
    rng = np.random.default_rng(member)
    beta = plan.impurity.beta
    matrices = []
    for energies in (levels[:STIRRED] for levels in plan.atom.energies):
        distance = beta * np.abs(energies[:, None] - energies)
        sizes = np.sqrt(2.0**level * (1 + distance) / (8 * len(energies))) / beta
        upper = np.triu(sizes * rng.choice([-1, 1], sizes.shape) * rng.uniform(0.7, 1.3, sizes.shape), 1)
        matrices.append(upper + upper.T)
    return matrices


def _stirred_atoms(plan: Plan, level: int) -> list[Sectors]:
    return [_stirred_atom(plan, level, member) for member in range(1, MEMBERS)]


def _stirred_atom(plan: Plan, level: int, member: int) -> Sectors:
    """Each sector keeps its free energy, or the guards would crowd out the true atom by being lower."""
    atom, beta = plan.atom, plan.impurity.beta
    energies, vectors, weights = [], [], sampled_weights(atom)
    for true, added, at_cut in zip(atom.energies, stirring(plan, level, member), weights, strict=True):
        low, high = np.split(true, [len(added)])
        values, states = np.linalg.eigh(np.diag(low) + added)
        lowering = (np.logaddexp.reduce(-beta * values) - np.logaddexp.reduce(-beta * low)) / beta
        energies.append(np.append(values + lowering, high))
        vectors.append(states)
        at_cut[: len(low)] = at_cut[: len(low)] @ states**2

    def turned(true_matrix: Array, image: int, source: int) -> Array:
        matrix = true_matrix.copy()
        matrix[:STIRRED] = vectors[image].T @ matrix[:STIRRED]
        matrix[:, :STIRRED] = matrix[:, :STIRRED] @ vectors[source]
        return matrix

    return sector_tables(atom, energies, weights, turned)._replace(admixture=ADMIXTURE)
