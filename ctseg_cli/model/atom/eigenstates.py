"""The eigenstates of one charge, part by part."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..grids import Array
from ..impurity import Impurity
from . import fock

SAME_ENERGY = 1e-5
"""States closer than this, in units of the temperature, belong to one level."""

SMALL_PART = 400
"""Fock states. So many are diagonalized at once, and are cheap to sample."""

REMEMBERED = 8
_remembered: dict[bytes, tuple[Array, Array]] = {}


@dataclass(frozen=True, eq=False)
class Part:
    """Fock states of one charge that H keeps to, and eigenstates among them that rise in energy."""

    N: int
    numbers: Array
    energies: Array
    vectors: Array  # [Fock state, eigenstate]
    ladders: Array
    """With SU(2) symmetry, the states that S⁻ leads through share a number. Else each has its own within the charge."""
    spins: Array
    """S with that symmetry, and else 0."""

    def only(self, states: Array) -> "Part":
        """With these of its eigenstates, in this order."""
        labels = {name: getattr(self, name)[states] for name in ("energies", "ladders", "spins")}
        return replace(self, vectors=self.vectors[:, states], **labels)


def joined(parts: Sequence[Part]) -> Part:
    """Of one charge."""
    if len(parts) == 1:
        return parts[0]
    numbers = np.sort(np.concatenate([part.numbers for part in parts]))
    labels = [np.concatenate([getattr(part, name) for part in parts]) for name in ("energies", "ladders", "spins")]
    vectors = np.zeros((len(numbers), len(labels[0])), parts[0].vectors.dtype)
    filled = 0
    for part in parts:
        vectors[np.searchsorted(numbers, part.numbers), filled : filled + len(part.energies)] = part.vectors
        filled += len(part.energies)
    energies, ladders, spins = labels
    return Part(parts[0].N, numbers, energies, vectors, ladders, spins).only(np.argsort(energies, kind="stable"))


class Charge:
    """The atom with N electrons. Its parts are known at once, and are diagonalized when they are first asked for."""

    def __init__(self, impurity: Impurity, N: int, hops: Array, lowering: Array | None) -> None:
        """c†_a c_b keeps to the parts where hops[a, b] is true. `lowering` is the matrix of S⁻, if H keeps that."""
        self.N, self.flavors = N, impurity.flavors
        self.numbers = fock.numbers(impurity.flavors, N)
        n = (self.numbers[:, None] >> np.arange(impurity.flavors)) & 1
        rest = np.sum((n @ impurity.screening.static) * n, axis=1) / 2 - impurity.mu * N
        H = fock.two_body(impurity.interaction.tensor, N) + fock.one_body(impurity.one_body, N)
        self._H = fock.Operator(H + sparse.diags_array(rest), dtype=complex if impurity.is_complex else float)
        self._lowering = None if lowering is None else fock.one_body(lowering, N)
        self._twice_S_z = n @ impurity.layout.sigma
        links = (abs(H) + abs(fock.one_body(hops.astype(float), N))) > 1e-11
        maps = [] if self._lowering is None else [self._lowering.nonzero()]
        labels = partition(len(self.numbers), links.nonzero(), maps)
        self.places = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        """Of each part's Fock states."""

    @property
    def largest_part(self) -> int:
        return max(map(len, self.places))

    @cached_property
    def parts(self) -> list[Part]:
        if self._lowering is not None:
            return self._by_ladders(self._lowering)
        H = self._H.toarray()
        parts, count = [], 0
        for places in self.places:
            energies, vectors = _diagonalized(H[np.ix_(places, places)])
            ladders = count + np.arange(len(places))
            parts.append(Part(self.N, self.numbers[places], energies, vectors, ladders, np.zeros(len(places))))
            count += len(places)
        return parts

    def _by_ladders(self, lowering: fock.Operator) -> list[Part]:
        """Only the states with S_z = S are diagonalized. S⁻ gives the others, with phases that fit."""
        H, S_minus = self._H.toarray(), lowering.toarray()
        part_of = np.zeros(len(H), int)
        for index, places in enumerate(self.places):
            part_of[places] = index
        found: dict[int, list[Part]] = {index: [] for index in range(len(self.places))}
        count = 0
        for index in sorted(found, key=lambda index: -self._twice_S_z[self.places[index][0]]):
            places = self.places[index]
            S_z = self._twice_S_z[places[0]] / 2
            raised_squared, space = np.linalg.eigh(S_minus[places] @ S_minus[places].conj().T)
            space = space[:, raised_squared < 0.5]
            energies, vectors = np.linalg.eigh(space.conj().T @ H[np.ix_(places, places)] @ space)
            ladders = count + np.arange(len(energies))
            count += len(energies)
            tops = Part(self.N, self.numbers[places], energies, space @ vectors, ladders, np.full(len(energies), S_z))
            part = _merged([*found[index], tops])
            found[index] = [part]

            above_bottom = part.only(np.flatnonzero(part.spins > 0.25 - S_z))
            if len(above_bottom.energies):
                below = part_of[np.flatnonzero(S_minus[:, places].any(axis=1))[0]]
                lowered = S_minus[np.ix_(self.places[below], places)] @ above_bottom.vectors
                lowered /= np.linalg.norm(lowered, axis=0)
                found[below].append(replace(above_bottom, numbers=self.numbers[self.places[below]], vectors=lowered))
        return [parts[0] for parts in found.values()]


def _diagonalized(H: Array) -> tuple[Array, Array]:
    """The last few large ones are kept, since a loop changes them only by a constant.

    They are rounded in any case, so that the bits do not depend on what was kept.
    """
    if len(H) <= SMALL_PART:
        return np.linalg.eigh(H)
    constant = H[0, 0].real
    np.fill_diagonal(H, np.diag(H) - constant)
    H = np.round(H, 10) + 0.0
    key = hashlib.sha256(H.data).digest()
    energies, vectors = _remembered[key] = _remembered.pop(key) if key in _remembered else np.linalg.eigh(H)
    if len(_remembered) > REMEMBERED:
        del _remembered[next(iter(_remembered))]
    return energies + constant, vectors


def _merged(parts: list[Part]) -> Part:
    """Of the same Fock states."""
    energies, vectors, ladders, spins = (
        np.hstack([getattr(part, name) for part in parts]) for name in ("energies", "vectors", "ladders", "spins")
    )
    whole = Part(parts[0].N, parts[0].numbers, energies, vectors, ladders, spins)
    return whole.only(np.argsort(whole.energies, kind="stable"))


def partition(size: int, links: tuple[Array, Array], maps: list[tuple[Array, Array]]) -> Array:
    """Labels for the smallest sets that hold both ends of each link, and that each map leads one to one into another.

    A map is the rows and the columns of an operator's elements.
    """
    rows, columns = links
    maps = maps + [pair[::-1] for pair in maps]
    count = size + 1
    while True:
        graph = sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
        before = count
        count, labels = connected_components(graph, directed=False)
        if count == before:
            return labels
        rows, columns = np.arange(size), np.unique(labels, return_index=True)[1][labels]
        for images, sources in maps:
            one_image = np.zeros(count, int)
            one_image[labels[sources]] = images
            rows = np.append(rows, images)
            columns = np.append(columns, one_image[labels[sources]])


def level_labels(energies: Array, beta: float) -> Array:
    """Equal for degenerate states, and rising with the energy."""
    order = np.argsort(energies, kind="stable")
    labels = np.zeros(len(energies), int)
    labels[order[1:]] = np.cumsum(beta * np.diff(energies[order]) > SAME_ENERGY)
    return labels
