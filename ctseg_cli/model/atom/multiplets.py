"""The atom's multiplets: within each degenerate level, the eigenspaces of S²."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..grids import Array
from ..slater import angular_momentum_in
from . import fock
from .atom import Atom
from .eigenstates import level_labels

SAME_SPIN = 1e-3
"""Eigenvalues of S² within a level that are closer than this count as one."""


class Multiplets(NamedTuple):
    """Sorted by N, then by energy, and then by S."""

    labels: dict[str, Array]
    """N, the energy above the lowest of all, the degeneracy, and S; with spin-orbit coupling in a shell also L and J.

    Each angular momentum comes from the mean of its square, so it is no half-integer where it is not conserved.
    """
    projectors: fock.Operator  # [multiplet, element]: times the density matrix, it gives the probabilities


def multiplets_of(atom: Atom, one_body: Array) -> Multiplets:
    """`one_body` is that of the deck's flavors. A multiplet may span several sectors."""
    momenta = {"S": atom.spin}
    if (L := angular_momentum_in(one_body)) is not None:
        momenta["L"] = atom.basis.conj().T @ L @ atom.basis
        momenta["J"] = momenta["L"] + atom.spin
    lowest = min(levels[0] for levels in atom.energies)
    labels: list[dict[str, float]] = []
    rows, columns, values = [], [], []
    for N in np.unique(atom.charges):
        members = np.flatnonzero(atom.charges == N)
        energy = np.concatenate([atom.sectors[member].energies for member in members])
        sector = np.repeat(members, atom.sizes[members])
        place = np.concatenate([np.arange(size) for size in atom.sizes[members]])
        row_start = atom.starts[sector] + place * atom.sizes[sector]
        levels = level_labels(energy, atom.impurity.beta)
        by_level = [np.flatnonzero(levels == level) for level in range(levels.max() + 1)]
        vectors = atom.eigenvectors(N)
        all_squares = {name: _squares(momentum, N, vectors, by_level) for name, momentum in momenta.items()}

        for level, states in enumerate(by_level):
            m, n = np.nonzero(sector[states, None] == sector[states])
            squares = {name: of_levels[level] for name, of_levels in all_squares.items()}
            for space in _eigenspaces(squares["S"]):
                rows.append(np.full(len(m), len(labels)))
                columns.append(row_start[states[m]] + place[states[n]])
                values.append((space @ space.conj().T)[m, n])
                above = round(energy[states].min() - lowest, 8)
                lengths = {name: _length(square, space) for name, square in squares.items()}
                labels.append({"N": N, "energy": above, "degeneracy": space.shape[1]} | lengths)

    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    projectors = fock.Operator(entries, (len(labels), atom.starts[-1]))
    return Multiplets({name: np.array([label[name] for label in labels]) for name in labels[0]}, projectors)


def _squares(momentum: Array, N: int, vectors: Array, by_level: list[Array]) -> list[Array]:
    """Of an angular momentum, between the states of each level."""
    squares = [np.zeros((len(states), len(states)), complex) for states in by_level]
    for component in momentum:
        images = fock.one_body(component, N) @ vectors
        for square, states in zip(squares, by_level, strict=True):
            square += images[:, states].conj().T @ images[:, states]
    return squares


def _eigenspaces(S_squared: Array) -> Iterator[Array]:
    values, vectors = np.linalg.eigh(S_squared)
    yield from np.split(vectors, 1 + np.flatnonzero(np.diff(values) > SAME_SPIN), axis=1)


def _length(square: Array, space: Array) -> float:
    mean = np.trace(space.conj().T @ square @ space).real / space.shape[1]
    return round(np.sqrt(mean + 0.25) - 0.5, 3) + 0.0
