"""What every self-consistency condition provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...estimate.results import Results
from ...estimate.solution import Solution
from ...model.grids import Array
from ...model.impurity import Impurity
from ...model.problem import Problem

WATCHED = np.array([0, 1, 2, 4, 8])
"""The frequencies on which convergence is judged. Higher ones follow them."""

State = dict[str, Array]
"""The unknowns of each condition, by its name, as real vectors."""


@dataclass(frozen=True)
class Scales:
    """Two energies of the problem."""

    unit: float
    """The hopping, or the temperature where that is higher. Changes are measured against it."""
    widest: float
    """A bound on all energies that matter. It sets the grids."""

    @classmethod
    def of(cls, problem: Problem) -> "Scales":
        """From the lattice, or from the bath of a lone impurity."""
        lattice, impurity = problem.lattice, problem.impurity
        unit = (lattice.hopping_scale if lattice else np.sqrt(impurity.bath.strength.max())) + 1 / impurity.beta
        widest = max(site.energy_scale for site in problem.sites) + (lattice.half_bandwidth if lattice else 0)
        return cls(float(unit), widest)


@dataclass
class Solved:
    """The solves of all sites at one state."""

    state: State
    solutions: list[Solution]
    shared: dict[str, Any] = field(default_factory=dict)
    """Work that several conditions need, done by the first that asks."""

    @property
    def samples(self) -> int:
        """The length of their jackknife samples. Sample i leaves out bin i of every site."""
        return len(self.solutions[0].statics.density)


class Condition(ABC):
    """Some unknowns of the loop, what they do to the sites, and what a solve calls for in their place."""

    name: str
    watched: Array
    """The indices of the unknowns by which convergence is judged."""
    watched_unit: float

    @abstractmethod
    def first_guess(self) -> Array:
        """The unknowns of the first iteration."""

    @abstractmethod
    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        """The sites with this condition's unknowns put in."""

    @abstractmethod
    def respond(self, solved: Solved) -> Array:
        """Jackknife samples [sample, unknown] of the next unknowns."""

    @abstractmethod
    def metric(self, compressibility: float) -> Array:
        """For each unknown, 1 over the change that would alter the impurity altogether."""

    def as_solved(self, unknowns: Array) -> Array:
        """The unknowns as `apply` realizes them, where that involves a fit."""
        return unknowns

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        """What small changes [draw, unknown] do to a site's results even if its Σ and χ stay as they are.

        `site` counts the inequivalent ones, and then their rotated copies.
        """
        return {}

    def energies(self, solved: Solved) -> dict[str, Array]:
        """Samples of what it adds to the cell's "band" energy, counted from μ, and to its "double_counting"."""
        return {}

    def potential(self, solved: Solved) -> float:
        """What it adds to the sites' grand potentials. With that, their sum is stationary in its unknowns."""
        return 0.0

    def add_results(self, solved: Solved, results: list[Results]) -> None:  # noqa: B027
        """Add to each site's results what only this condition knows."""


def on_diagonal(values: Array) -> Array:
    """[..., flavor, n] as [..., flavor, flavor, n]."""
    return np.eye(values.shape[-2])[:, :, None] * values[..., None, :, :]
