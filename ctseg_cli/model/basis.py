"""The basis in which the matrix kernel samples. The sign suffers from whatever is off-diagonal in it."""

from typing import NamedTuple

import numpy as np

from .grids import Array, adjoint, fermionic, without_rounding
from .impurity import Impurity
from .phases import real_gauge

DECKS_BASIS = "the deck's basis"

DEGENERATE = 1e-8

WORTH_IT = 0.8
"""Another basis must bring the off-diagonal part below this share."""

ALIKE = 0.999
"""The overlap of two flavors from which they count as one."""


class Basis(NamedTuple):
    """The sampled flavors d_i, with c_a = Σ_i vectors[a, i] d_i."""

    name: str
    vectors: Array
    phases: Array
    """A diagonal matrix: the part of `vectors` that makes a complex model real, if any does."""

    @property
    def is_rotated(self) -> bool:
        """Whether it differs from the deck's."""
        return not np.array_equal(self.vectors, np.eye(len(self.vectors)))


def likely_bases(impurity: Impurity) -> list[Basis]:
    """The deck's, and the eigenbases of the levels, of Δ and of both, with the most promising first.

    The model is real in each, if phases can do that.
    """
    phases = real_gauge(impurity) if impurity.is_complex else np.eye(impurity.flavors)
    if impurity.has_segments or impurity.layout.is_diagonal:
        return [Basis(DECKS_BASIS, phases, phases)]
    return [Basis(name, phases @ vectors, phases) for name, vectors in _by_off_diagonal(impurity.rotated(phases))]


def distinct_bases(bases: list[Basis]) -> list[Basis]:
    """Without those whose flavors are nearly those of an earlier one, in any order and with any phases."""
    kept: list[Basis] = []
    for basis in bases:
        overlaps = [np.abs(adjoint(earlier.vectors) @ basis.vectors).max(axis=0).min() for earlier in kept]
        if max(overlaps, default=0) < ALIKE:
            kept.append(basis)
    return kept


def _by_off_diagonal(impurity: Impurity) -> list[tuple[str, Array]]:
    of_deck = DECKS_BASIS, np.eye(impurity.flavors)
    Delta = np.moveaxis(impurity.bath.at_frequency(fermionic(impurity.beta, 2 ** np.arange(5) - 1)), -1, 0)
    shift, width = (part.mean(axis=0) for part in (Delta + adjoint(Delta), (Delta - adjoint(Delta)) / 1j))
    levels = impurity.one_body
    ties = [np.diag(impurity.layout.sigma), np.diag(np.arange(impurity.flavors))]
    candidates = [
        (f"the eigenbasis of {name}", _blockwise(impurity.blocks, [*matrices, *ties]))
        for name, matrices in (
            ("the levels", (levels, width, shift)),
            ("Δ", (width, shift, levels)),
            ("the levels with Re Δ", (levels + shift / 2, width)),
        )
    ]

    def off_diagonal(named: tuple[str, Array]) -> float:
        """Hopping on the site only rotates the atom's states, and harms the sign less than Δ does."""
        terms = adjoint(named[1]) @ np.array([levels / 2, shift / 2, width]) @ named[1]
        return round(float(np.linalg.norm(terms * (1 - np.eye(impurity.flavors)))), 9)

    candidates.sort(key=off_diagonal)
    is_worth_it = off_diagonal(candidates[0]) < WORTH_IT * off_diagonal(of_deck)
    return [*candidates, of_deck] if is_worth_it else [of_deck, *candidates]


def _blockwise(blocks: list[tuple[int, ...]], matrices: list[Array]) -> Array:
    """Each eigenvector takes the place and the phase of the flavor that it is closest to."""
    from scipy.optimize import linear_sum_assignment

    basis = np.zeros(matrices[0].shape, complex)
    for block in blocks:
        vectors = _eigenvectors(
            np.eye(len(block)), [without_rounding(matrix[np.ix_(block, block)]) for matrix in matrices]
        )
        vectors = vectors[:, linear_sum_assignment(-np.round(np.abs(vectors), 6))[1]]
        basis[np.ix_(block, block)] = vectors * np.exp(-1j * np.angle(np.diag(vectors)))
    return without_rounding(basis)


def _eigenvectors(space: Array, matrices: list[Array]) -> Array:
    """Of the first matrix within this space. Where it is degenerate, the next decides."""
    if space.shape[1] == 1 or not matrices:
        return space
    values, vectors = np.linalg.eigh(adjoint(space) @ matrices[0] @ space)
    groups = np.split(space @ vectors, 1 + np.flatnonzero(np.diff(values) > DEGENERATE), axis=1)
    return np.hstack([_eigenvectors(group, matrices[1:]) for group in groups])
