"""All conditions of a problem together.

All that the loop adjusts is one real vector, so that mixing and the test of convergence need no physics.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...estimate.results import Results
from ...estimate.solution import Solution
from ...model.grids import Array
from ...model.impurity import Impurity
from ...model.plan import Measure, Plan
from ...model.problem import Problem
from ...model.screening import Screening
from .cell_energy import add_cell_energies
from .cell_filling import CellFilling
from .chemical_potential import ChemicalPotential
from .condition import Condition, Scales, Solved, State
from .exchange import Exchange
from .extended import Extended
from .lattice_bath import SHIFT, LatticeBath
from .overlap_shift import OverlapShift
from .site_charges import SiteCharges

PROBED_OMEGAS = 32
"""A probe measures χ on this many frequencies, to find how each responds."""


@dataclass(frozen=True)
class Reply:
    """What the solves at one vector call for."""

    samples: Array
    """Jackknife samples [sample, unknown] of the next vector."""
    raw_samples: Array
    """The same with the filling that is missing in place of μ. `Consistency.with_newton_step` takes it."""
    compressibility: float
    is_unstable: bool


class Consistency:
    """Its methods are those of a `Condition`, for the whole vector."""

    def __init__(self, problem: Problem, scales: Scales | None = None) -> None:
        """With another's `scales`, the vector is laid out as that one's."""
        self.problem = problem
        self.scales = scales = scales or Scales.of(problem)
        lattice = problem.lattice
        self.bath = LatticeBath(problem, scales, lattice) if lattice else None
        self.extended = Extended(problem, scales, lattice) if lattice and lattice.V is not None else None
        exchange = Exchange(problem, scales, lattice.exchange) if lattice and lattice.exchange else None
        self.mu = ChemicalPotential(problem, scales)
        if self.bath and problem.wannier:
            self.mu = CellFilling(problem, scales, self.bath, problem.wannier)
        overlap = OverlapShift(self.bath) if self.bath and self.bath.lattice.sites_overlap else None
        candidates = self.bath, self.extended, exchange, self.mu, SiteCharges(problem), overlap
        self.conditions: list[Condition] = [condition for condition in candidates if condition]

        bosonic = self.extended or exchange
        n_nu, n_omega = self.bath.n_nu if self.bath else 16, bosonic.n_omega if bosonic else 1
        self.measure = Measure(n_nu, n_omega, 3, lost_weight=problem.measure.lost_weight)
        edges = pairwise(np.cumsum([0] + [len(condition.metric(0.0)) for condition in self.conditions]).tolist())
        self.places = {condition.name: place for condition, place in zip(self.conditions, edges, strict=True)}
        """Where each condition's unknowns start and end."""
        self._places = {name: slice(*place) for name, place in self.places.items()}

    @property
    def size(self) -> int:
        return max(end for _, end in self.places.values())

    def adopted(self, vectors: Array, places: dict[str, tuple[int, int]]) -> Array:
        """From vectors[..., unknown] with other `places`. A condition that they lack gets its first guess."""
        adopted = np.tile(self.first_guess(), (*vectors.shape[:-1], 1))
        for name, (start, end) in places.items():
            if name in self.places and end - start == np.diff(self.places[name]):
                adopted[..., self._places[name]] = vectors[..., start:end]
        return adopted

    def first_guess(self) -> Array:
        return np.concatenate([condition.first_guess() for condition in self.conditions])

    def state(self, vector: Array) -> State:
        """Each condition's part of vector[..., unknown]."""
        return {name: vector[..., place] for name, place in self._places.items()}

    def watched(self, vector: Array) -> Array:
        """The few numbers of vector[..., unknown] by which convergence is judged, without units."""
        state = self.state(vector)
        return np.concatenate(
            [state[condition.name][..., condition.watched] / condition.watched_unit for condition in self.conditions],
            -1,
        )

    def sites(self, vector: Array) -> list[Impurity]:
        """The impurity problems that the vector stands for. μ comes first, since other conditions shift it."""
        sites = self.problem.sites
        state = self.state(vector)
        for condition in sorted(self.conditions, key=lambda condition: condition is not self.mu):
            sites = condition.apply(state, sites)
        return sites

    def as_analysed(self, vector: Array) -> Problem:
        """The problem, with the lattice that `sites` belong to."""
        if not (self.problem.wannier and SHIFT in self.places):
            return self.problem
        return replace(self.problem, lattice=replace(self.problem.wannier, shift=self.state(vector)[SHIFT]))

    def retarded_part(self, vector: Array) -> Screening:
        """EDMFT's Λ, as a sum of modes."""
        if not self.extended:
            return Screening.none(self.problem.impurity.flavors)
        return self.extended.as_modes(self.state(vector)[self.extended.name])

    def plan(self, site: int, impurity: Impurity, is_probe: bool = False) -> Plan:
        """For a solve that only serves the loop."""
        n_omega = max(self.measure.n_omega, min(self.problem.measure.n_omega, PROBED_OMEGAS) * is_probe)
        measure = replace(self.measure, n_omega=n_omega)
        return Plan(impurity, measure, self.problem.symmetrize, brief=True, modes_of=self.problem.modes_of(site))

    def solved(self, vector: Array, solutions: list[Solution]) -> Solved:
        """The solves at a vector, as the conditions take them."""
        return Solved(self.state(vector), solutions)

    def respond(self, solved: Solved, history: Results) -> Reply:
        """`history` is the first site's."""
        raw = np.concatenate([condition.respond(solved) for condition in self.conditions], axis=1)
        compressibility = self.mu.compressibility(solved) / self.mu.damping(history)
        samples = raw.copy()
        place = self._places["mu"].start
        samples[:, place] = solved.state["mu"] + self.mu.limited_step(raw[:, place], compressibility, history)
        return Reply(samples, raw, compressibility, bool(self.extended and self.extended.is_unstable(solved)))

    def with_newton_step(self, raw: Array, inputs: Array, compressibility: float) -> Array:
        """Raw outputs [..., unknown] as vectors that are linear in the filling, unlike the loop's own steps."""
        outputs = raw.copy()
        place = self._places["mu"]
        outputs[..., place] = inputs[..., place] + self.mu.newton_step(raw[..., place], compressibility)
        return outputs

    def as_solved(self, vector: Array) -> Array:
        """The vector with Δ and Λ as their causal fits have them."""
        state = self.state(vector)
        return np.concatenate([condition.as_solved(state[condition.name]) for condition in self.conditions])

    def metric(self, compressibility: float) -> Array:
        return np.concatenate([condition.metric(compressibility) for condition in self.conditions])

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        total: dict[str, Array] = defaultdict(lambda: np.zeros(()))
        for condition in self.conditions:
            for name, change in condition.direct_changes(self.state(changes)[condition.name], site, results).items():
                total[name] = total[name] + change
        return dict(total)

    def potential(self, solved: Solved) -> float:
        return self.problem.outer_energies[1] + sum(condition.potential(solved) for condition in self.conditions)

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        if self.problem.lattice:
            parts = [condition.energies(solved) for condition in self.conditions]
            add_cell_energies(self.problem, solved, parts, self.mu.filling(solved), results)
        for condition in self.conditions:
            condition.add_results(solved, results)
