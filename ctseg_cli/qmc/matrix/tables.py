"""The model as the matrix kernel sees it, in units where β = 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.atom import Annihilators, Atom
from ...model.flavors import Flavors
from ...model.grids import Array
from ...model.impurity import Impurity
from ..common.state import ANNIHILATOR, CREATOR, PERIOD, aligned_zeros
from ..common.tables import Hybridization, Retarded, retarded_tables, tabulated_K_at_0
from ..lanes import padded

CROWDING = 2.0
"""The δ₀ of `boost.py`, in units of 1 over the model's energy scale."""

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
    admixture: float  # see `set_group`; 0 for the true atom


class Crowding(NamedTuple):
    """Which pairs of operators `boost.py` favours."""

    twin_ticks: int  # δ₀
    neighbour_ticks: int  # δ₁
    parted: Array  # [kind]: a bit for each kind whose twins it parts
    annulled: Array  # [sector, kind that leads to it]: a bit for each other kind whose product with that one is zero


class Tables(NamedTuple):
    """All that the compiled code knows of one model: the true one, or one with the parts of `guards.py`."""

    sectors: Sectors
    Delta: Hybridization
    block_of: Array
    mates: Array  # [flavor]: the number of other flavors in its block, and then those
    coupling_class: Array  # equal for flavors that the bosons cannot tell apart
    level: Array  # ε − μ + ½ Σ_b U^scr_ab
    pair_cost: Array  # see `tabulated_K_at_0`
    crowding: Crowding
    retarded: Retarded
    valley_sectors: Array  # the lowest of each of the atom's `Valleys`


def tabulate(impurity: Impurity, atom: Atom, sectors: Sectors, Delta: Hybridization) -> Tables:
    """For an impurity in the sampled basis."""
    flavors = impurity.flavors
    retarded = retarded_tables(impurity)
    mates = np.zeros((flavors, flavors), np.int64)
    for a in range(flavors):
        others = [b for b in impurity.blocks[impurity.block_of[a]] if b != a]
        mates[a, : 1 + len(others)] = len(others), *others
    return Tables(
        sectors=sectors,
        Delta=Delta,
        block_of=impurity.block_of,
        mates=mates,
        coupling_class=impurity.screening.classes,
        level=impurity.beta * impurity.centered_levels,
        pair_cost=tabulated_K_at_0(impurity, retarded),
        crowding=_crowding(impurity, atom),
        retarded=retarded,
        valley_sectors=atom.valleys.sectors,
    )


def _crowding(impurity: Impurity, atom: Atom) -> Crowding:
    kinds = np.arange(2 * impurity.flavors)
    block = impurity.block_of[kinds // 2]
    side = kinds % 2
    parts = (block[:, None] == block) & (side[:, None] != side)
    share_of_beta = min(CROWDING / (impurity.beta * impurity.static_energy_scale), 1 / 8)
    ticks = int(PERIOD * share_of_beta)
    return Crowding(ticks, ticks // 2, parts @ (1 << kinds), _annulled(atom))


def _annulled(atom: Atom) -> Array:
    """The product of two operators is zero if the second takes none of the sector's states that the first can give."""
    annulled = np.zeros((len(atom.sectors), 2 * atom.flavors), np.int64)
    taken: list[dict[int, Array]] = [{} for _ in atom.sectors]
    for (flavor, source), (image, matrix) in atom.annihilators.items():
        taken[source][2 * flavor + ANNIHILATOR] = (matrix.conj().T @ matrix).ravel()
        taken[image][2 * flavor + CREATOR] = (matrix @ matrix.conj().T).ravel()
    for row, projectors in zip(annulled, taken, strict=True):
        kinds = np.array(list(projectors))
        flat = np.array(list(projectors.values()))
        is_zero = (np.abs(flat.conj() @ flat.T) < 1e-12) & ((kinds[:, None] ^ 1) != kinds)
        row[kinds ^ 1] = is_zero @ (1 << kinds)  # an operator gives the states that its adjoint takes
    return annulled


def sector_tables(atom: Atom, energies: Sequence[Array], annihilators: Annihilators) -> Sectors:
    """For the atom's own eigenstates, or those of another H with its sectors. Energies count from the atom's lowest."""
    beta = atom.impurity.beta
    size = np.array([len(states) for states in atom.sectors])
    lowest = min(levels[0] for levels in atom.energies)
    ground = beta * (np.array([levels[0] for levels in energies]) - lowest)
    excitation = aligned_zeros(len(size), padded(size.max()))
    for sector, levels in enumerate(energies):
        excitation[sector, : len(levels)] = beta * (levels - levels[0])
    fock_state = np.array([states[0] for states in atom.sectors])
    layout = Flavors(atom.flavors)
    by_state = layout.occupations @ np.column_stack([np.ones(atom.flavors), layout.sigma])
    charges = np.array([by_state[states].mean(axis=0) for states in atom.sectors])
    return Sectors(size, ground, excitation, *_packed(atom, annihilators), atom.sector_of, fock_state, charges, 0.0)


def _packed(atom: Atom, annihilators: Annihilators) -> tuple[Array, Array, Array]:
    """`target`, `start` and `elements` of `Sectors`."""
    target, start = np.full((2, 2 * atom.flavors, len(atom.sectors)), -1)
    matrices, filled = [], 0
    for (flavor, source), (image, matrix) in annihilators.items():
        for side, origin, end, elements in (
            (ANNIHILATOR, source, image, matrix),
            (CREATOR, image, source, matrix.conj().T),
        ):
            groups = -(-len(elements) // ROWS_AT_A_TIME)
            rows: Array = np.zeros((groups * ROWS_AT_A_TIME, elements.shape[1]), atom.dtype)
            rows[: len(elements)] = elements
            matrices.append(rows.reshape(groups, ROWS_AT_A_TIME, -1).swapaxes(1, 2).ravel())
            target[2 * flavor + side, origin] = end
            start[2 * flavor + side, origin] = filled
            filled += rows.size
    return target, start, np.concatenate(matrices)
