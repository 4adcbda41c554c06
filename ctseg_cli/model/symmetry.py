"""The exact symmetries of an impurity, and the classes of indices that they make equal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .flavors import PAULI, Flavors
from .grids import Array
from .impurity import Impurity

EXACT = 1e-9
"""Differences below this, in units of the temperature or of the function's size, are rounding."""


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Permutations of the flavors that generate the symmetry group, and whether n ↔ 1 − n belongs to it."""

    flavors: int
    generators: tuple[Array, ...] = ()
    particle_hole: bool = False
    time_reversal: bool = False
    """This and the next are looked for only without segments. Time reversal flips the spins of all densities."""
    rotates_spins: bool = False

    @classmethod
    def of(cls, impurity: Impurity) -> "Symmetry":
        """Try each candidate on the levels, the interaction and the bath."""
        beta = impurity.beta
        Delta = impurity.bath.fingerprint(beta)
        sizes = np.sqrt(np.abs(np.einsum("aat->at", Delta)).max(axis=1))
        Delta_tolerance = EXACT * np.outer(sizes, sizes)[:, :, None]

        def holds(image: Array) -> bool:
            keeps_bath = np.all(np.abs(Delta[np.ix_(image, image)] - Delta) <= Delta_tolerance)
            return bool(keeps_bath) and keeps_atom(impurity, image)

        particle_hole = (
            impurity.layout.is_diagonal
            and not impurity.is_complex
            and np.all(np.abs(beta * impurity.centered_levels) <= EXACT)
            and np.all(np.abs(Delta[..., ::-1] - Delta) <= Delta_tolerance)
        )
        generators = tuple(filter(holds, _candidates(impurity.flavors)))
        if impurity.has_segments:
            return cls(impurity.flavors, generators, bool(particle_hole))
        time_reversal = _turning_keeps(impurity, 1j * PAULI[1], conjugates=True)
        generators += (impurity.layout.flipped,) * time_reversal
        return cls(impurity.flavors, generators, bool(particle_hole), time_reversal, rotates_spins(impurity))

    @property
    def unitary(self) -> "Symmetry":
        """Without time reversal, which is a plain permutation for densities alone."""
        return replace(self, generators=self.generators[:-1], time_reversal=False) if self.time_reversal else self

    def classes(self, rank: int) -> Array:
        """Number the orbits of all tuples of `rank` flavors; the result has that many axes."""
        cells = np.arange(self.flavors**rank).reshape((self.flavors,) * rank)
        images = [cells[np.ix_(*[image] * rank)].ravel() for image in self.generators]
        return orbits(cells.size, images).reshape(cells.shape)

    def state_classes(self) -> Array:
        """Number the orbits of the atomic states."""
        n = Flavors(self.flavors).occupations
        images = [n @ (1 << image) for image in self.generators]
        if self.particle_hole:
            images.append(np.arange(len(n))[::-1])
        return orbits(len(n), images)


def keeps_atom(impurity: Impurity, image: Array) -> bool:
    """Whether this permutation of the flavors leaves the levels, U and U_ret as they are."""
    if impurity.beta * np.abs(impurity.one_body[np.ix_(image, image)] - impurity.one_body).max() > EXACT:
        return False
    return impurity.interaction_distance(impurity.relabelled(image)) <= EXACT


def rotates_spins(impurity: Impurity) -> bool:
    """Whether it has SU(2) symmetry. A spin bath's transverse part is not looked at."""
    return all(_turning_keeps(impurity, np.cos(1) * np.eye(2) + 1j * np.sin(1) * axis) for axis in PAULI[1:])


def _turning_keeps(impurity: Impurity, spin_matrix: Array, conjugates: bool = False) -> bool:
    """Whether this rotation of every spin leaves the impurity as it is, or gives its complex conjugate."""
    turned = impurity.rotated(np.kron(np.eye(impurity.layout.orbitals), spin_matrix))
    beta, weights = impurity.beta, impurity.screening.weights
    flipped = impurity.layout.flipped
    pairs = [
        (turned.one_body, impurity.one_body, 1 / beta),
        (turned.interaction.tensor, impurity.interaction.tensor, 1 / beta),
        (turned.bath.weights, impurity.bath.weights, np.abs(impurity.bath.weights).max(initial=0)),
        (weights[flipped][:, flipped] if conjugates else weights[flipped], weights, np.abs(weights).max(initial=0)),
    ]
    return all(np.all(np.abs((new.conj() if conjugates else new) - old) <= EXACT * unit) for new, old, unit in pairs)


def renumber(labels: Array) -> Array:
    """The same classes, numbered from 0 without gaps."""
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)


def class_mean(values: Array, labels: Array) -> Array:
    """Replace each entry along the last axis by the mean of its class."""
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    return (np.add.reduceat(values[..., order], np.cumsum(sizes) - sizes, axis=-1) / sizes)[..., labels]


def orbits(size: int, images: list[Array]) -> Array:
    """Number the orbits of the indices below `size` under these permutations, in the order of their first members.

    The smallest index spreads through each orbit. `check` comes here, and SciPy's graphs would double its time.
    """
    labels = np.arange(size)
    before = np.zeros(0, int)
    while not np.array_equal(labels, before):
        before = labels
        labels = np.min([labels, *(labels[image] for image in images)], axis=0)
    return renumber(labels)


def _candidates(flavors: int) -> Iterator[Array]:
    """The spin flip; swaps of two flavors; swaps of two orbitals, with and without a spin flip."""
    identity = np.arange(flavors)
    flipped = Flavors(flavors).flipped
    spin = Flavors(flavors).spin

    def swapped(*pairs: tuple[int, int]) -> Array:
        image = identity.copy()
        for a, b in pairs:
            image[[a, b]] = b, a
        return image

    yield flipped
    for a, b in combinations(range(flavors), 2):
        yield swapped((a, b))
        if spin[a] == spin[b] == 0:
            orbital_swap = swapped((a, b), (flipped[a], flipped[b]))
            yield orbital_swap
            yield flipped[orbital_swap]
