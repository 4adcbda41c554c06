"""What the conditions on a retarded interaction share."""

import numpy as np

from ...model.grids import Array, bosonic, sparse_indices
from ...model.pole_fit import causal_weights, pole_grid
from ...model.problem import Problem
from ...model.screening import Screening, frequency_kernel
from .condition import WATCHED, Condition, Scales

SUMMED_OMEGAS = 16
"""A sum over all frequencies, whose terms fall like 1/ω⁴, goes so many times as far as the loop's."""


class BosonicBath(Condition):
    """A condition whose unknowns are one retarded interaction on a sparse set of bosonic frequencies."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.unit, self.watched_unit = problem, scales.unit, scales.unit
        beta = problem.impurity.beta
        self.n_omega = int(np.clip(beta * scales.widest / (2 * np.pi), 16, 256))
        self.m = sparse_indices(self.n_omega)
        self.omega = bosonic(beta, self.m)
        self.watched = WATCHED
        self.modes = pole_grid(beta, 2 * scales.widest)[4:]

    def as_modes(self, unknowns: Array, flavors: int | None = None) -> Screening:
        """The nearest sum of modes with positive weights."""
        weights = causal_weights(frequency_kernel(self.modes, self.omega), unknowns)
        return Screening.on_charge(self.modes, weights, flavors or self.problem.impurity.flavors)

    def as_solved(self, unknowns: Array) -> Array:
        """As the fit by modes has it."""
        return self.as_modes(unknowns).at_frequency(self.omega)[0, 0]

    def metric(self, compressibility: float) -> Array:
        return max(1 / self.unit, 2 * compressibility) / (1 + self.omega / self.unit)
