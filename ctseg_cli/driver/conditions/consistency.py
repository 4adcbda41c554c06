"""All conditions of a problem together.

All that the loop adjusts is one real vector, so that mixing and the test of convergence need no physics. Checkpoints
store it, so the order of the conditions is part of the archive's format.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ...estimate.jackknife import Results
from ...estimate.solution import Solution
from ...model.grids import Array
from ...model.impurity import Impurity
from ...model.lattice.cell import Cell
from ...model.plan import Measure, Plan
from ...model.problem import Problem
from ...model.screening import Screening
from .cell import CellBath, CellCharges, CellFilling
from .chemical_potential import ChemicalPotential
from .condition import Condition, Scales, Solved, State
from .exchange import Exchange
from .extended import Extended
from .lattice_bath import BandBath, LatticeBath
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
    def __init__(self, problem: Problem) -> None:
        self.problem, scales, lattice = problem, Scales.of(problem), problem.lattice
        self.bath: LatticeBath | None = None
        self.extended: Extended | None = None
        exchange = None
        if isinstance(lattice, Cell):
            self.bath = CellBath(problem, scales, lattice)
            self.mu: ChemicalPotential = CellFilling(problem, scales, self.bath)
            charges: SiteCharges = CellCharges(problem, lattice)
        else:
            self.bath = BandBath(problem, scales, lattice) if lattice else None
            self.extended = Extended(problem, scales, lattice) if lattice and lattice.V is not None else None
            exchange = Exchange(problem, scales, lattice.exchange) if lattice and lattice.exchange else None
            self.mu = ChemicalPotential(problem, scales)
            charges = SiteCharges(np.array([problem.filling or problem.impurity.flavors / 2]), bool(self.extended))
        self.conditions: list[Condition] = [
            own for own in (self.bath, self.extended, exchange, self.mu, charges) if own
        ]

        bosonic = self.extended or exchange
        self.measure = Measure(self.bath.n_nu if self.bath else 16, bosonic.n_omega if bosonic else 1, 3)
        ends = np.cumsum([len(own.metric(0.0)) for own in self.conditions])
        self._places = {own.name: slice(start, end) for own, start, end in zip(self.conditions, [0, *ends], ends)}  # noqa: B905

    def first_guess(self) -> Array:
        return np.concatenate([own.first_guess() for own in self.conditions])

    def state(self, vector: Array) -> State:
        """Each condition's part of vector[..., unknown]."""
        return {name: vector[..., place] for name, place in self._places.items()}

    def watched(self, vector: Array) -> Array:
        """The few numbers of vector[..., unknown] by which convergence is judged, without units."""
        state = self.state(vector)
        return np.concatenate([state[own.name][..., own.watched] / own.watched_unit for own in self.conditions], -1)

    def sites(self, vector: Array) -> list[Impurity]:
        """The impurity problems that the vector stands for. μ comes first, since other conditions shift it."""
        sites, state = self.problem.sites, self.state(vector)
        for own in sorted(self.conditions, key=lambda own: own is not self.mu):
            sites = own.apply(state, sites)
        return sites

    def retarded_part(self, vector: Array) -> Screening:
        """EDMFT's Λ, as a sum of modes."""
        if not self.extended:
            return Screening.none(self.problem.impurity.flavors)
        return self.extended.as_modes(self.state(vector)[self.extended.name])

    def plan(self, impurity: Impurity, is_probe: bool = False) -> Plan:
        """For a solve that only serves the loop."""
        n_omega = max(self.measure.n_omega, min(self.problem.measure.n_omega, PROBED_OMEGAS) * is_probe)
        return Plan(impurity, replace(self.measure, n_omega=n_omega), self.problem.symmetrize, brief=True)

    def solved(self, vector: Array, solutions: list[Solution]) -> Solved:
        return Solved(self.state(vector), solutions)

    def respond(self, solved: Solved, history: Results) -> Reply:
        """`history` is the first site's."""
        raw = np.concatenate([own.respond(solved) for own in self.conditions], axis=1)
        compressibility, samples, place = self.mu.compressibility(solved), raw.copy(), self._places["mu"].start
        samples[:, place] = solved.state["mu"] + self.mu.limited_step(raw[:, place], compressibility, history)
        return Reply(samples, raw, compressibility, bool(self.extended and self.extended.is_unstable(solved)))

    def with_newton_step(self, raw: Array, inputs: Array, compressibility: float) -> Array:
        """Raw outputs [..., unknown] as vectors that are linear in the filling, unlike the loop's own steps."""
        outputs, place = raw.copy(), self._places["mu"]
        outputs[..., place] = inputs[..., place] + self.mu.newton_step(raw[..., place], compressibility)
        return outputs

    def as_solved(self, vector: Array) -> Array:
        """The vector with Δ and Λ as their causal fits have them."""
        state = self.state(vector)
        return np.concatenate([own.as_solved(state[own.name]) for own in self.conditions])

    def metric(self, compressibility: float) -> Array:
        return np.concatenate([own.metric(compressibility) for own in self.conditions])

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        total: dict[str, Array] = defaultdict(lambda: np.zeros(()))
        for own in self.conditions:
            for name, change in own.direct_changes(self.state(changes)[own.name], site, results).items():
                total[name] = total[name] + change
        return dict(total)

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        for own in self.conditions:
            own.add_results(solved, results)
