"""The model as the matrix kernel sees it, in units where β = 1."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...model.atom.atom import Atom
from ...model.grids import Array
from ...model.impurity import Impurity
from ..common.state import ANNIHILATOR, CREATOR, PERIOD, aligned_zeros
from ..common.tables import Hybridization, Retarded, retarded_tables, tabulated_K_at_0
from ..lanes import padded
from .pinning import by_state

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
    amplitude: Array  # [sector, eigenstate]: the root of its weight at the cut; see `pinning.py`
    is_pinned: bool  # whether those differ
    sector_of: Array  # of each Fock state, or −1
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
    """The product of two operators is zero if it annihilates a random vector."""
    rng = np.random.default_rng(0)
    leaving: list[dict[int, Array]] = [{} for _ in atom.sectors]
    for (flavor, source), (image, matrix) in atom.annihilators.items():
        leaving[source][2 * flavor + ANNIHILATOR] = (rng.normal(size=len(matrix)) @ matrix).conj()
        leaving[image][2 * flavor + CREATOR] = matrix @ rng.normal(size=matrix.shape[1])
    annulled = np.zeros((len(atom.sectors), 2 * atom.flavors), np.int64)
    for row, vectors in zip(annulled, leaving, strict=True):
        if vectors:
            kinds = np.array(list(vectors))
            taken = np.array(list(vectors.values()))
            is_zero = (np.abs(taken.conj() @ taken.T) < 1e-10) & ((kinds[:, None] ^ 1) != kinds)
            row[kinds ^ 1] = is_zero @ (1 << kinds)  # an operator gives the states that its adjoint takes
    return annulled


def sector_tables(
    atom: Atom, energies: Sequence[Array], weights: Array, turned: Callable[[Array, int, int], Array]
) -> Sectors:
    """For the atom's own eigenstates, or those of another H with its sectors. Energies count from the atom's lowest.

    `weights` are those at the cut, and `turned(matrix, image, source)` brings an annihilator to these eigenstates.
    """
    beta = atom.impurity.beta
    lowest = min(levels[0] for levels in atom.energies)
    ground = np.array([levels[0] for levels in energies])
    excitation = aligned_zeros(len(atom.sizes), padded(atom.sizes.max()))
    excitation[:] = by_state(atom, [beta * (levels - levels[0]) for levels in energies])
    target, start, elements = _packed(atom, turned)
    return Sectors(
        size=atom.sizes,
        ground=beta * (ground - lowest),
        excitation=excitation,
        target=target,
        start=start,
        elements=elements,
        amplitude=np.sqrt(weights),
        is_pinned=bool(atom.rotates_spins),
        sector_of=atom.sector_of,
        fock_state=np.array([sector.numbers[0] for sector in atom.sectors]),
        charges=np.column_stack([atom.charges, atom.twice_S_z]),
        admixture=0.0,
    )


def _packed(atom: Atom, turned: Callable[[Array, int, int], Array]) -> tuple[Array, Array, Array]:
    """`target`, `start` and `elements` of `Sectors`."""
    target, start = np.full((2, 2 * atom.flavors, len(atom.sectors)), -1)
    rows = -(-atom.sizes // ROWS_AT_A_TIME) * ROWS_AT_A_TIME
    pairs = [(source, image) for (_, source), (image, _) in atom.annihilators.items()]
    count = sum(rows[image] * atom.sizes[source] + rows[source] * atom.sizes[image] for source, image in pairs)
    elements: Array = np.zeros(count, atom.dtype)
    filled = 0
    for (flavor, source), (image, true_matrix) in atom.annihilators.items():
        annihilator = turned(true_matrix, image, source)
        for side, origin, end, matrix in (
            (ANNIHILATOR, source, image, annihilator),
            (CREATOR, image, source, annihilator.conj().T),
        ):
            whole_rows: Array = np.zeros((rows[end], atom.sizes[origin]), atom.dtype)
            whole_rows[: len(matrix)] = matrix
            grouped = whole_rows.reshape(-1, ROWS_AT_A_TIME, atom.sizes[origin]).swapaxes(1, 2)
            elements[filled : filled + grouped.size] = grouped.ravel()
            target[2 * flavor + side, origin] = end
            start[2 * flavor + side, origin] = filled
            filled += grouped.size
    return target, start, elements
