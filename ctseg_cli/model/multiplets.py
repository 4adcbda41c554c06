"""The atom's multiplets: within each degenerate level, the eigenspaces of S²."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .fock import Operator
from .grids import Array

SAME_ENERGY = 1e-5
"""States closer than this, in units of the temperature, belong to one level."""

SAME_SPIN = 1e-3
"""The same for eigenvalues of S² within a level."""


class Multiplets(NamedTuple):
    """Sorted by N, then by energy, and then by S."""

    N: Array
    S: Array  # from ⟨S²⟩ = S(S + 1), so no half-integer where S is not conserved
    energy: Array  # above the lowest of all
    degeneracy: Array
    projectors: Operator  # [multiplet, element]: times the blocks of the density matrix, it gives the probabilities


def multiplets_of(
    sectors: list[Array], energies: list[Array], vectors: list[Array], S_squared: Operator, beta: float
) -> Multiplets:
    """From each sector's Fock states, energies and eigenvectors. A multiplet may span several sectors."""
    sizes = np.array(list(map(len, sectors)))
    fock_states = np.concatenate(sectors)
    energy = np.concatenate(energies)
    sector = np.repeat(np.arange(len(sizes)), sizes)
    place = np.concatenate([np.arange(size) for size in sizes])
    row_start = (np.cumsum(sizes**2) - sizes**2)[sector] + place * sizes[sector]
    charge = np.bitwise_count(fock_states).astype(int)

    eigenstates = Operator(sparse.block_diag(vectors, format="csr"))
    S_squared = Operator(S_squared[fock_states][:, fock_states])
    labels: list[tuple[int, float, float, int]] = []
    rows, columns, values = [], [], []
    for N in np.unique(charge):
        states = np.flatnonzero(charge == N)
        states = states[np.argsort(energy[states], kind="stable")]
        basis = eigenstates[states][:, states].toarray()
        spin = basis.conj().T @ (S_squared[states][:, states] @ basis)
        for level in _clusters(beta * energy[states], SAME_ENERGY):
            members = states[level]
            m, n = np.nonzero(sector[members, None] == sector[members])
            for S, space in _by_spin(spin[level, level]):
                rows.append(np.full(len(m), len(labels)))
                columns.append(row_start[members[m]] + place[members[n]])
                values.append((space @ space.conj().T)[m, n])
                labels.append((N, S, energy[members[0]] - energy.min(), space.shape[1]))

    charges, spins, above, degeneracies = map(np.array, zip(*labels, strict=True))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    projectors = Operator(entries, (len(labels), np.sum(sizes**2)))
    return Multiplets(charges, spins, np.round(above, 8), degeneracies, projectors)


def _by_spin(S_squared: Array) -> Iterator[tuple[float, Array]]:
    values, vectors = np.linalg.eigh(S_squared)
    for equal in _clusters(values, SAME_SPIN):
        yield round(np.sqrt(values[equal].mean() + 0.25) - 0.5, 3) + 0.0, vectors[:, equal]


def _clusters(ascending: Array, gap: float) -> list[slice]:
    edges = [0, *(1 + np.flatnonzero(np.diff(ascending) > gap)), len(ascending)]
    return list(map(slice, edges[:-1], edges[1:]))
