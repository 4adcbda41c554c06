"""Where the orbitals of two sites overlap, each feels the other's static Σ as a shift of its levels."""

import numpy as np

from ...model.grids import Array
from ...model.impurity import Impurity
from .condition import Condition, Solved, State
from .lattice_bath import SHIFT, LatticeBath


class OverlapShift(Condition):
    """The unknowns are the rows of the constant that Δ would else tend to, which no bath can have."""

    name = SHIFT

    def __init__(self, bath: LatticeBath) -> None:
        self.bath, self.watched, self.watched_unit = bath, np.arange(bath.rows), bath.unit

    def first_guess(self) -> Array:
        return np.zeros(self.bath.rows)

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        shifts = self.bath.embedding.static_matrices(state[self.name])
        return [site.with_one_body(site.one_body + shift) for site, shift in zip(sites, shifts, strict=True)]

    def respond(self, solved: Solved) -> Array:
        return self.bath.far_tail(solved)[0]

    def metric(self, compressibility: float) -> Array:
        return np.full(self.bath.rows, 1 / self.bath.unit)
