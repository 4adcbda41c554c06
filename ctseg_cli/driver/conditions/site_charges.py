"""The mean charge of each site, where the model itself depends on it."""

import numpy as np

from ...model.grids import Array
from ...model.impurity import Impurity
from .condition import Condition, Solved, State


class SiteCharges(Condition):
    """EDMFT's Λ couples to n − ⟨n⟩. If nothing needs them, the charges stay as they start."""

    name = "charge"
    watched_unit = 1.0

    def __init__(self, start: Array, follows: bool) -> None:
        self.start, self.follows, self.watched = start, follows, np.arange(len(start))

    def first_guess(self) -> Array:
        return self.start

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        return sites

    def respond(self, solved: Solved) -> Array:
        if not self.follows:
            return np.broadcast_to(solved.state[self.name], (solved.samples, len(self.start)))
        return np.stack([solution.statics.density.sum(axis=1) for solution in solved.solutions], axis=1)

    def metric(self, compressibility: float) -> Array:
        return np.ones(len(self.start))
