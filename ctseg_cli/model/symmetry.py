"""The exact symmetries of an impurity, and the classes of indices that they make equal."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .grids import Array
from .impurity import Impurity, occupations

EXACT = 1e-9
"""Differences below this, in units of the temperature or of the function's size, are rounding."""


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Permutations of the flavors that generate the symmetry group, and whether n ↔ 1 − n belongs to it."""

    flavors: int
    generators: tuple[Array, ...] = ()
    particle_hole: bool = False

    @classmethod
    def of(cls, impurity: Impurity) -> "Symmetry":
        beta = impurity.beta
        Delta = impurity.bath.fingerprint(beta)
        own = np.sqrt(np.abs(np.einsum("aat->at", Delta)).max(axis=1))
        Delta_tolerance = EXACT * np.outer(own, own)[:, :, None]

        def holds(image: Array) -> bool:
            keeps_bath = np.all(np.abs(Delta[np.ix_(image, image)] - Delta) <= Delta_tolerance)
            return bool(keeps_bath) and keeps_atom(impurity, image)

        particle_hole = (
            len(impurity.blocks) == impurity.flavors
            and np.all(np.abs(beta * impurity.centered_levels) <= EXACT)
            and np.all(np.abs(Delta[..., ::-1] - Delta) <= Delta_tolerance)
        )
        return cls(impurity.flavors, tuple(filter(holds, _candidates(impurity.flavors))), bool(particle_hole))

    def classes(self, rank: int) -> Array:
        """Number the orbits of all tuples of `rank` flavors; the result has that many axes."""
        cells = np.arange(self.flavors**rank).reshape((self.flavors,) * rank)
        images = [cells[np.ix_(*[image] * rank)].ravel() for image in self.generators]
        return _orbits(cells.size, images).reshape(cells.shape)

    def state_classes(self) -> Array:
        """Number the orbits of the atomic states."""
        n = occupations(self.flavors)
        images = [n @ (1 << image) for image in self.generators]
        if self.particle_hole:
            images.append(np.arange(len(n))[::-1])
        return _orbits(len(n), images)


def keeps_atom(impurity: Impurity, image: Array) -> bool:
    """Whether this permutation of the flavors leaves the levels, U and U_ret as they are."""
    atom = impurity.atom_fingerprint
    return bool(np.all(np.abs(atom[np.ix_(image, image)] - atom) <= EXACT))


def renumber(labels: Array) -> Array:
    """The same classes, numbered from 0 without gaps."""
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)


def class_mean(values: Array, labels: Array) -> Array:
    """Replace each entry along the last axis by the mean of its class."""
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    return (np.add.reduceat(values[..., order], np.cumsum(sizes) - sizes, axis=-1) / sizes)[..., labels]


def _orbits(size: int, images: list[Array]) -> Array:
    """Spread the smallest index through each orbit. Every image is an involution, so one direction is enough."""
    labels = np.arange(size)
    while True:
        before = labels
        for image in images:
            labels = np.minimum(labels, labels[image])
        if np.array_equal(labels, before):
            return renumber(labels)


def _candidates(flavors: int) -> Iterator[Array]:
    """The spin flip; swaps of two flavors; swaps of two orbitals, with and without a spin flip."""
    identity = np.arange(flavors)

    def swapped(*pairs: tuple[int, int]) -> Array:
        image = identity.copy()
        for a, b in pairs:
            image[[a, b]] = b, a
        return image

    yield identity ^ 1
    for a, b in combinations(range(flavors), 2):
        yield swapped((a, b))
        if a % 2 == b % 2 == 0:
            orbital_swap = swapped((a, b), (a + 1, b + 1))
            yield orbital_swap
            yield orbital_swap ^ 1
