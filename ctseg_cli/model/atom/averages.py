"""Between the atom's density matrix and operators.

The density matrix is one array: the block of each sector in a row, where [m, n] is the average of |m⟩⟨n| between
eigenstates. Averages of operators go through the one- and two-body density matrices, whose size does not grow with the
atom's.
"""

from collections.abc import Iterator
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..grids import Array, adjoint
from ..symmetry import class_mean, renumber
from . import fock
from .atom import Atom


class Reduced(NamedTuple):
    """Sums over measurements, in the deck's flavors."""

    one_body: Array  # [a, b]: of c†_b c_a
    two_body: Array  # [a, b, c, d]: of c†_a c†_b c_d c_c


class Stack(NamedTuple):
    """Sectors of one shape are treated together, since there may be hundreds."""

    elements: Array  # [sector, m, n]: in the density matrix
    numbers: Array  # [sector, Fock state]
    vectors: Array  # [sector, Fock state, eigenstate]


class Averages:
    def __init__(self, atom: Atom) -> None:
        self.atom = atom
        self.stacks = self._stacked([(sector.numbers, sector.vectors) for sector in atom.sectors])

    def _stacked(self, states: list[tuple[Array, Array]]) -> list[Stack]:
        shapes = np.array([vectors.shape for _, vectors in states])
        stacks = []
        for shape in np.unique(shapes, axis=0):
            members = np.flatnonzero(np.all(shapes == shape, axis=1))
            elements = self.atom.starts[members, None, None] + np.arange(shape[1] ** 2).reshape(shape[1], -1)
            numbers, vectors = (np.array([states[member][part] for member in members]) for part in range(2))
            stacks.append(Stack(elements, numbers, vectors))
        return stacks

    @cached_property
    def _terms(self) -> list[list[sparse.csr_array]]:
        """[rank − 1][stack]: the elements of each term of `fock.terms` between the stack's Fock states."""
        flavors = self.atom.flavors
        stack_of = np.full(1 << flavors, -1)
        row_start, place = np.zeros((2, 1 << flavors), int)
        for index, stack in enumerate(self.stacks):
            count, size = stack.numbers.shape
            stack_of[stack.numbers] = index
            row_start[stack.numbers] = size * np.arange(count * size).reshape(count, size)
            place[stack.numbers] = np.arange(size)

        def of_rank(rank: int, count: int) -> Iterator[sparse.csr_array]:
            found = [self._within_sectors(N, rank) for N in np.unique(self.atom.charges)]
            rows, columns, terms, signs = map(np.concatenate, zip(*found, strict=True))
            for index, stack in enumerate(self.stacks):
                used = np.flatnonzero(stack_of[rows] == index)
                entries = signs[used].astype(float), (terms[used], row_start[rows[used]] + place[columns[used]])
                yield sparse.csr_array(entries, (count**2, stack.numbers.size * stack.numbers.shape[1]))

        return [list(of_rank(1, flavors)), list(of_rank(2, flavors * (flavors - 1) // 2))]

    def _within_sectors(self, N: int, rank: int) -> fock.Terms:
        """With the states' numbers in the place of their places."""
        numbers, found = fock.numbers(self.atom.flavors, N), fock.terms(self.atom.flavors, N, rank)
        rows, columns = numbers[found.row], numbers[found.column]
        is_inside = self.atom.sector_of[rows] == self.atom.sector_of[columns]
        return fock.Terms(*(part[is_inside] for part in (rows, columns, found.term, found.sign)))

    def blocks_of(self, matrices: Array) -> Array:
        """[operator, element] for Σ matrix[i, j] d†_i d_j of the sampled flavors. Times ρ, it gives the averages."""
        matrices = matrices if self.atom.dtype is complex else matrices.real
        blocks = np.zeros((len(matrices), self.atom.starts[-1]), self.atom.dtype)
        for stack, terms in zip(self.stacks, self._terms[0], strict=True):
            for block, matrix in zip(blocks, matrices, strict=True):
                between_fock_states = (matrix.ravel() @ terms).reshape(*stack.numbers.shape, -1)
                block[stack.elements] = adjoint(stack.vectors) @ between_fock_states @ stack.vectors
        return blocks

    def from_half_filling(self, matrices: Array) -> Array:
        """The same, each less its mean over all Fock states."""
        blocks = self.blocks_of(matrices)
        blocks[:, self.diagonal_elements] -= np.einsum("oii->o", matrices).real[:, None] / 2
        return blocks

    def reduced(self, rho: Array) -> Reduced:
        flavors, basis = self.atom.flavors, self.atom.basis
        first, second = np.triu_indices(flavors, 1)
        singles, pairs = np.zeros(flavors**2, rho.dtype), np.zeros(len(first) ** 2, rho.dtype)
        for stack, one_body, two_body in zip(self.stacks, *self._terms, strict=True):
            if (blocks := rho[stack.elements]).any():
                between_fock_states = (stack.vectors.conj() @ blocks @ np.swapaxes(stack.vectors, 1, 2)).ravel()
                singles += one_body @ between_fock_states
                pairs += two_body @ between_fock_states
        pair_basis = basis[:, None, first] * basis[:, second] - basis[:, None, second] * basis[:, first]
        pair_basis = pair_basis.reshape(flavors**2, -1)
        two_body = pair_basis.conj() @ pairs.reshape(len(first), -1) @ pair_basis.T
        return Reduced(basis @ singles.reshape(flavors, -1).T @ adjoint(basis), two_body.reshape((flavors,) * 4))

    @cached_property
    def _decks_states(self) -> list[tuple[Array, Array]]:
        """Each sector's eigenstates over those Fock states of the deck's flavors that they have a share in."""
        atom, found = self.atom, {}
        for N in np.unique(atom.charges):
            numbers, members = fock.numbers(atom.flavors, N), np.flatnonzero(atom.charges == N)
            ends = np.cumsum(atom.sizes[members])
            amplitudes = fock.in_other_flavors(atom.eigenvectors(N), N, atom.basis)
            for member, vectors in zip(members, np.split(amplitudes, ends[:-1], axis=1), strict=True):
                used = np.abs(vectors).max(axis=1) > 1e-12
                found[int(member)] = numbers[used], vectors[used]
        return [found[member] for member in range(len(found))]

    @cached_property
    def _decks_stacks(self) -> list[Stack]:
        return self._stacked(self._decks_states)

    def fock_probabilities(self, rho: Array) -> Array:
        """Of the deck's Fock states."""
        probabilities = np.zeros(1 << self.atom.flavors)
        for elements, numbers, vectors in self._decks_stacks:
            if (blocks := rho[elements]).any():
                np.add.at(probabilities, numbers, np.sum((vectors.conj() @ blocks) * vectors, axis=-1).real)
        return probabilities

    def fock_density_matrix(self, rho: Array) -> fock.Operator:
        """The whole of it, between the deck's Fock states."""
        rows, columns, values = [], [], []
        for elements, numbers, vectors in self._decks_stacks:
            blocks = rho[elements]
            between = vectors @ (np.swapaxes(blocks, 1, 2) + blocks.conj()) / 2 @ adjoint(vectors)
            rows.append(np.broadcast_to(numbers[:, :, None], between.shape).ravel())
            columns.append(np.broadcast_to(numbers[:, None], between.shape).ravel())
            values.append(between.ravel())
        size = 1 << self.atom.flavors
        return fock.Operator((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (size, size))

    def diagonal(self, rho: Array) -> Array:
        """The probabilities of the eigenstates, sector by sector."""
        return rho[self.diagonal_elements].real

    @cached_property
    def diagonal_elements(self) -> Array:
        starts, sizes = self.atom.starts, self.atom.sizes
        return np.concatenate(
            [start + (size + 1) * np.arange(size) for start, size in zip(starts, sizes, strict=False)]
        )

    def isotropic(self, rho: Array) -> Array:
        """Its mean over all directions of the spin, if the impurity has that symmetry: by Schur's lemma, over S_z."""
        if not self.atom.rotates_spins:
            return rho
        labels, have_equal_spins = self._ladder_pairs
        return class_mean(rho, labels) * have_equal_spins

    @cached_property
    def _ladder_pairs(self) -> tuple[Array, Array]:
        size = 1 << self.atom.flavors
        sectors = self.atom.sectors
        pairs = [((sector.N * size + sector.ladders[:, None]) * size + sector.ladders).ravel() for sector in sectors]
        equal = [(sector.spins[:, None] == sector.spins).ravel() for sector in sectors]
        return renumber(np.concatenate(pairs)), np.concatenate(equal)


def bytes_for_averages(atom: Atom) -> float:
    """The elements of the two-body terms, and the eigenstates over the deck's Fock states."""
    flavors, kept = atom.flavors, np.bincount(atom.charges, atom.sizes)
    charges = np.flatnonzero(kept).tolist()
    terms = sum(comb(flavors, N - 2) * comb(flavors - N + 2, 2) ** 2 for N in charges if N > 1)
    return float(40 * terms + 64 * sum(comb(flavors, N) * kept[N] for N in charges))


def anticommutators(V: Array, reduced: Reduced) -> Array:
    """{q_a, q†_e} for q_a = [c_a, H_int] = ½ Σ V_abcd c†_b c_d c_c. Its terms of three bodies cancel."""
    one_body, two_body = reduced
    twice_contracted = np.tensordot(one_body, V, (1, 1)).swapaxes(0, 1) / 2
    once_contracted = np.tensordot(V, two_body, ([1, 3], [0, 3])).transpose(0, 3, 1, 2)
    reversed_order = np.tensordot(V, two_body, ([2, 3], [2, 3])) / 4
    return np.tensordot(twice_contracted - once_contracted + reversed_order, V.conj(), ([1, 2, 3], [1, 2, 3]))
