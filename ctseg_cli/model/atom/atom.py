"""The atom's sectors, their eigenstates, and the operators between those."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ..flavors import PAULI
from ..grids import Array, adjoint, without_rounding
from ..impurity import Impurity
from . import fock
from .eigenstates import Charge, Part, joined, partition
from .truncation import kept_parts, least_bytes
from .valleys import Valleys, valleys_of

Annihilators = dict[tuple[int, int], tuple[int, Array]]
"""For a flavor and a sector: the sector that it leads to, and its matrix between their eigenstates."""


class Atom:
    """A *sector* is a set of Fock states that H keeps to, and that each operator maps into one other sector.

    Flavors and Fock states are those that are sampled. c†_i c_j within a block of G also keeps to the sectors, so the
    blocks of the density matrix give all averages.
    """

    def __init__(
        self, impurity: Impurity, basis: Array, observed: Array, rotates_spins: bool, allowed_loss: float | None
    ) -> None:
        """The deck's flavors are c_a = Σ_i basis[a, i] d_i, and the one-body operators `observed` keep to the sectors.

        `rotates_spins` says that the impurity has SU(2) symmetry. With an `allowed_loss` the atom is truncated.
        """
        self.impurity, self.flavors, self.basis = impurity, impurity.flavors, basis
        self.dtype: type = complex if impurity.is_complex else float
        self.spin = adjoint(basis) @ np.kron(np.eye(self.flavors // 2), PAULI / 2) @ basis
        """[x or y or z, i, j]"""
        self.rotates_spins = rotates_spins
        self._lowering = without_rounding(self.spin[0] - 1j * self.spin[1]) if rotates_spins else None
        hops = (impurity.block_of[:, None] == impurity.block_of) | np.any(np.abs(observed) > 1e-11, axis=0)
        self._charge_with = partial(Charge, impurity, hops=hops, lowering=self._lowering)
        self._allowed_loss = allowed_loss

    @property
    def least_bytes(self) -> float:
        """Unlike all else, it is known without a diagonalization."""
        return 0.0 if self._allowed_loss is None else least_bytes(self.impurity, self._charge_with)

    @cached_property
    def sectors(self) -> list[Part]:
        if self._allowed_loss is None:
            parts = [part for N in range(self.flavors + 1) for part in self._charge_with(N).parts]
        else:
            parts = kept_parts(self.impurity, self._charge_with, self._allowed_loss)
        return [sector for sector in _sectors(parts, self.flavors, self._lowering) if len(sector.energies)]

    @cached_property
    def sector_of(self) -> Array:
        """Of each Fock state; −1 if none of its sector's eigenstates is kept."""
        sector_of = np.full(1 << self.flavors, -1)
        for index, sector in enumerate(self.sectors):
            sector_of[sector.numbers] = index
        return sector_of

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(sector.energies) for sector in self.sectors])

    @cached_property
    def starts(self) -> Array:
        """Of each sector's block, where the blocks of an operator are laid out in a row."""
        return np.cumsum([0, *self.sizes**2])

    @property
    def is_truncated(self) -> bool:
        return self.sizes.sum() < 1 << self.flavors

    @property
    def energies(self) -> list[Array]:
        return [sector.energies for sector in self.sectors]

    @cached_property
    def charges(self) -> Array:
        return np.array([sector.N for sector in self.sectors])

    def eigenvectors(self, N: int) -> Array:
        """[place of a Fock state, eigenstate], for the sectors of one charge in a row."""
        numbers, members = fock.numbers(self.flavors, N), np.flatnonzero(self.charges == N)
        ends = np.cumsum(self.sizes[members])
        vectors: Array = np.zeros((len(numbers), ends[-1]), self.dtype)
        for member, end in zip(members, ends, strict=True):
            sector = self.sectors[member]
            vectors[np.searchsorted(numbers, sector.numbers), end - self.sizes[member] : end] = sector.vectors
        return vectors

    def transitions(self) -> Iterator[tuple[int, int, int]]:
        """Each flavor, a sector that its annihilator acts on, and the sector that it leads to."""
        for source, sector in enumerate(self.sectors):
            for flavor in range(self.flavors):
                filled = sector.numbers[(sector.numbers >> flavor) & 1 == 1]
                if len(filled) and (image := int(self.sector_of[filled[0] ^ 1 << flavor])) >= 0:
                    yield flavor, source, image

    @cached_property
    def annihilators(self) -> Annihilators:
        found = {}
        for flavor, source, image in self.transitions():
            before, after = self.sectors[source], self.sectors[image]
            filled = np.flatnonzero((before.numbers >> flavor) & 1)
            emptied = np.searchsorted(after.numbers, before.numbers[filled] ^ 1 << flavor)
            signs = fock.sign_below(before.numbers[filled], flavor)[:, None]
            found[flavor, source] = image, adjoint(after.vectors[emptied]) @ (signs * before.vectors[filled])
        return found

    @cached_property
    def table_bytes(self) -> int:
        """Of the matrices of all annihilators and creators."""
        elements = sum(int(self.sizes[source] * self.sizes[image]) for _, source, image in self.transitions())
        return 2 * elements * np.dtype(self.dtype).itemsize

    @cached_property
    def deficits(self) -> list[Array]:
        """1 − ⟨{c, c†}⟩ of each eigenstate, over all flavors: its spectral weight in states that are not kept."""
        deficits = [np.ones(size) for size in self.sizes]
        for (_, source), (image, matrix) in self.annihilators.items():
            strength = np.abs(matrix) ** 2 / self.flavors
            deficits[source] -= strength.sum(axis=0)
            deficits[image] -= strength.sum(axis=1)
        return deficits

    @cached_property
    def highest_places(self) -> list[Array]:
        """For each eigenstate, the highest index in its sector that any state of its ladder has."""
        highest = np.zeros((self.flavors + 1, 1 << self.flavors), int)
        for sector in self.sectors:
            highest[sector.N, sector.ladders] = np.maximum(
                highest[sector.N, sector.ladders], range(len(sector.ladders))
            )
        return [highest[sector.N, sector.ladders] for sector in self.sectors]

    @cached_property
    def twice_S_z(self) -> Array:
        """Of each sector, as a mean over its Fock states."""
        by_state = self.impurity.layout.occupations @ np.diag(2 * self.spin[2]).real
        return np.array([by_state[sector.numbers].mean() for sector in self.sectors])

    @cached_property
    def conserves_spin(self) -> bool:
        """Whether each sector has one S_z."""
        sigma = 2 * self.spin[2]
        if not np.allclose(sigma, np.diag(np.diag(sigma)), atol=1e-9):
            return False
        by_state = self.impurity.layout.occupations @ np.diag(sigma).real
        return all(np.ptp(by_state[sector.numbers]) < 1e-6 for sector in self.sectors)

    @cached_property
    def valleys(self) -> Valleys:
        """Those that the bath could make the lowest. The order at U = 0 bounds what it gains, in units of T."""
        energies = [self.impurity.beta * levels for levels in self.energies]
        return valleys_of(self.charges, energies, self.impurity.free_order.sum() + 10, self.flavors)


def _sectors(parts: list[Part], flavors: int, lowering: Array | None) -> list[Part]:
    """Parts are joined until each operator, and S⁻ too, leads from one to only one."""
    numbers = np.concatenate([part.numbers for part in parts])
    first_of_part = np.concatenate([np.full(len(part.numbers), part.numbers[0]) for part in parts])
    charges = sorted({part.N for part in parts})
    above_lowest = numbers[np.bitwise_count(numbers) > charges[0]]
    filled = [above_lowest[(above_lowest >> flavor) & 1 == 1] for flavor in range(flavors)]
    maps = [(states ^ 1 << flavor, states) for flavor, states in enumerate(filled)]
    if lowering is not None:
        elements = [fock.numbers(flavors, N)[np.array(fock.one_body(lowering, N).nonzero())] for N in charges]
        maps.append(tuple(np.hstack(elements)))
    labels = partition(1 << flavors, (numbers, first_of_part), maps)
    members: dict[int, list[Part]] = {}
    for part in parts:
        members.setdefault(labels[part.numbers[0]], []).append(part)
    return [joined(members[label]) for label in sorted(members)]
