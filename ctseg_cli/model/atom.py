"""The isolated, screened atom: its sectors, its eigenstates, and operators between those."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from . import fock
from .flavors import Flavors
from .grids import Array
from .impurity import Impurity
from .multiplets import Multiplets, multiplets_of
from .valleys import Valleys, valleys_of

Annihilators = dict[tuple[int, int], tuple[int, Array]]
"""For a flavor and a sector: the sector that it leads to, and its matrix between their eigenstates."""


class Atom:
    """A *sector* is a set of Fock states that H keeps to, and that each sampled operator maps into one other sector.

    The Fock states are those of the deck's flavors, and the operators are those of `basis`. c†_i c_j within one of
    `blocks` also keeps to the sectors, so the blocks of the density matrix give all averages.
    """

    def __init__(self, impurity: Impurity, basis: Array, blocks: list[tuple[int, ...]], phases: Array) -> None:
        """`phases` is the diagonal matrix by which the deck's flavors were turned to give those of `impurity`."""
        self.impurity, self.flavors, self.phases = impurity, impurity.flavors, phases
        self.dtype: type = complex if impurity.is_complex else float
        self.H_int = fock.two_body(impurity.interaction.tensor)
        n = Flavors(self.flavors).occupations
        rest = np.sum((n @ impurity.screening.static) * n, axis=1) / 2 - impurity.mu * n.sum(axis=1)
        H = self.H_int + fock.one_body(impurity.one_body) + sparse.diags_array(rest)
        sampled = [fock.combined(column.conj(), fock.annihilators(self.flavors)) for column in basis.T]
        hops = [fock.adjoint(sampled[i]) @ sampled[j] for block in blocks for i, j in combinations(block, 2)]
        self.sector_of = _partition(sum(map(abs, hops), abs(H)), sampled)
        self.sectors = [np.flatnonzero(self.sector_of == sector) for sector in range(self.sector_of.max() + 1)]
        self.starts = np.cumsum([0] + [len(states) ** 2 for states in self.sectors])
        """Of each sector's block, where the blocks of an operator are laid out in a row."""

        solved = [np.linalg.eigh(block) for block in self._split(self._in_fock_basis([H])[0])]
        self.energies = [part[0] for part in solved]
        self.vectors = [part[1] for part in solved]
        self.annihilators: Annihilators = {
            (flavor, source): found for flavor, c in enumerate(sampled) for source, found in self._between_sectors(c)
        }

    def _between_sectors(self, operator: fock.Operator) -> Iterator[tuple[int, tuple[int, Array]]]:
        dense = operator.toarray()
        rows, columns = operator.nonzero()
        for source, image in sorted(
            set(zip(self.sector_of[columns].tolist(), self.sector_of[rows].tolist(), strict=True))
        ):
            block = dense[self.sectors[image][:, None], self.sectors[source]]
            yield source, (image, self.vectors[image].conj().T @ block @ self.vectors[source])

    def _in_fock_basis(self, operators: Sequence[fock.Operator]) -> Array:
        rows = np.concatenate([np.repeat(states, len(states)) for states in self.sectors])
        columns = np.concatenate([np.tile(states, len(states)) for states in self.sectors])
        return np.array([fock.Operator(operator)[rows, columns] for operator in operators], self.dtype)

    def _split(self, elements: Array) -> list[Array]:
        parts = zip(np.split(elements, self.starts[1:-1], axis=-1), self.sectors, strict=True)
        return [part.reshape(*part.shape[:-1], len(states), len(states)) for part, states in parts]

    def blocks_of(self, operators: Sequence[fock.Operator]) -> Array:
        """[operator, element] between the eigenstates of each sector. Times a density matrix, it gives the averages."""
        blocks = zip(self._split(self._in_fock_basis(operators)), self.vectors, strict=True)
        return np.hstack(
            [(vectors.conj().T @ block @ vectors).reshape(len(operators), -1) for block, vectors in blocks]
        )

    def fock_probabilities(self, rho: Array) -> Array:
        """rho[m, n] is the average of |m⟩⟨n|."""
        probabilities = np.zeros(len(self.sector_of))
        for states, elements, vectors in self._by_size:
            probabilities[states] = np.sum((vectors.conj() @ rho[elements]) * vectors, axis=-1).real
        return probabilities

    @cached_property
    def _by_size(self) -> list[tuple[Array, Array, Array]]:
        """Sectors of one size in a stack, since there may be hundreds: their states, elements and eigenvectors."""
        sizes = np.array([len(states) for states in self.sectors])
        stacks = []
        for size in np.unique(sizes):
            members = np.flatnonzero(sizes == size)
            states = np.array([self.sectors[sector] for sector in members])
            elements = self.starts[members, None, None] + np.arange(size**2).reshape(size, size)
            stacks.append((states, elements, np.array([self.vectors[sector] for sector in members])))
        return stacks

    def fock_density_matrix(self, rho: Array) -> fock.Operator:
        """The whole of it, between Fock states."""
        blocks = [
            vectors @ (block.T + block.conj()) / 2 @ vectors.conj().T
            for block, vectors in zip(self._split(rho), self.vectors, strict=True)
        ]
        order = np.argsort(np.concatenate(self.sectors))
        return fock.Operator(sparse.block_diag(blocks, format="csr"))[order][:, order]

    @cached_property
    def conserves_spin(self) -> bool:
        moment = Flavors(self.flavors).occupations @ Flavors(self.flavors).sigma
        return all(np.ptp(moment[states]) == 0 for states in self.sectors)

    @cached_property
    def valleys(self) -> Valleys:
        """Those that the bath could make the lowest. The order at U = 0 bounds what it gains, in units of T."""
        charges = np.array([int(states[0]).bit_count() for states in self.sectors])
        energies = [self.impurity.beta * levels for levels in self.energies]
        return valleys_of(charges, energies, self.impurity.free_order.sum() + 10)

    @cached_property
    def multiplets(self) -> Multiplets:
        """Eigenstates with one N, S and energy."""
        S_squared = fock.spin_squared(self.phases)
        return multiplets_of(self.sectors, self.energies, self.vectors, S_squared, self.impurity.beta)


def _partition(links: fock.Operator, operators: list[fock.Operator]) -> Array:
    """Merge sectors until each operator and its adjoint lead from one to only one."""
    rows, columns = (links > 1e-11).nonzero()
    maps = [pair for operator in operators for pair in (operator.nonzero(), operator.nonzero()[::-1])]
    count = links.shape[0] + 1
    while True:
        graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), links.shape)
        before = count
        count, labels = connected_components(graph, directed=False)
        if count == before:
            return labels
        for images, sources in maps:
            one_image = np.zeros(count, int)
            one_image[labels[sources]] = images
            rows = np.append(rows, images)
            columns = np.append(columns, one_image[labels[sources]])
