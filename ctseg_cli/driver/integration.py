"""The solves that give an impurity's ln Z: its bath is turned down step by step, until only the atom is left.

A transverse spin bath is turned down first, in the same way. `estimate/bridge.py` joins the steps.
"""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..archive.checkpoint import SiteCheckpoint, as_list
from ..estimate.bridge import Bridged, Rung, bridged, share_of_rest
from ..estimate.energy import Energy
from ..estimate.jackknife import average
from ..estimate.solution import Solution
from ..model.grids import fermionic, sparse_indices
from ..model.impurity import Impurity
from ..model.lattice.thermal_sums import local_trace_log
from ..model.matsubara import Matsubara, with_far_tail
from ..model.plan import Effort, Measure, Plan
from .solve import Chains, Solve, bins_for

LINES, BATH = "lines", "bath"

LINES_SHARE = 0.4
"""Of the effort, where a spin bath has lines."""

LEAST_SHARE, FEWEST_UPDATES = 0.3, 2000
"""For one solve. The share is of the mean of those before it, and serves a rung that was not foreseen."""


class Integration:
    """For one site. It begins where the chains of the site's last solve have ended."""

    def __init__(self, final: Solve, chains: Chains, effort: Effort, workers: int) -> None:
        self.final, self.chains, self.effort, self.workers = final.plan, deepcopy(chains), effort, workers
        solution = Solution(final.plan, final.bins)
        self.first_orders = {BATH: float(solution.statics.order[0].sum())}
        if solution.lines:
            self.first_orders = {LINES: float(solution.lines.count[0])} | self.first_orders
        self.rungs: dict[str, list[Rung]] = {part: [] for part in self.first_orders if final.plan.impurity.interacts}
        self.spent = dict.fromkeys(self.rungs, 0.0)
        """Of each part's share of the effort."""
        self.warnings: list[str] = []
        self.solve = self._next_solve()

    def to_store(self) -> dict[str, Any]:
        """The tree of /checkpoint/integrations/<site>."""
        return {
            "effort": self.effort.updates or self.effort.seconds,
            "rungs": {part: dict(enumerate(map(vars, rungs))) for part, rungs in self.rungs.items()},
            "spent": self.spent,
            "in_hand": self.solve and self.chains.to_store(self.solve).as_tree(),
        }

    def restore(self, stored: dict[str, Any]) -> None:
        """With another effort than before, it begins anew."""
        if stored["effort"] != (self.effort.updates or self.effort.seconds):
            return
        self.rungs = {part: [Rung(**rung) for rung in as_list(stored["rungs"].get(part, {}))] for part in self.rungs}
        self.spent = stored["spent"]
        in_hand = stored.get("in_hand") and SiteCheckpoint.from_tree(stored["in_hand"])
        if in_hand:
            self.chains.restore(in_hand)
        self.solve = self._next_solve()
        if in_hand and self.solve:
            self.solve.restore(in_hand.solve)

    @property
    def part(self) -> str | None:
        """What is being turned down; None at the end."""
        return next((part for part, rungs in self.rungs.items() if not rungs or rungs[-1].next_strength), None)

    @property
    def effort_in_hand(self) -> Effort:
        effort = self.effort * (self._share_of(self.part) * self._share_in_hand)
        return replace(effort, updates=effort.updates and max(effort.updates, FEWEST_UPDATES))

    @property
    def share_done(self) -> float:
        if not self.solve:
            return 1.0
        in_hand = self._share_of(self.part) * self._share_in_hand * self.solve.share_done(self.effort_in_hand)
        return min(sum(self._share_of(part) * spent for part, spent in self.spent.items()) + in_hand, 0.99)

    def advance(self) -> None:
        """Take in the solve in hand, and make the next."""
        assert self.solve and self.part
        solution, part = Solution(self.solve.plan, self.solve.bins), self.part
        flavors = solution.plan.impurity.flavors
        sums = self.solve.bins["orders"][:, flavors + (part == LINES)]
        histogram = average(sums, sums.sum(axis=1))
        of_order = Energy(solution).controls.get("kinetic") if part == BATH else None
        controls = [] if of_order is None else [of_order]
        self.spent[part] += self._share_in_hand
        self.rungs[part].append(Rung(self._strength, histogram, np.reshape(controls, (-1, len(histogram)))))
        self.warnings += self.solve.warnings()
        self.solve = self._next_solve()

    @np.errstate(all="ignore")
    def log_Z(self) -> Bridged:
        """Of the impurity, less those of its bath and its modes on their own."""
        impurity, parts = self.final.impurity, [bridged(rungs) for rungs in self.rungs.values()]
        if not impurity.interacts:
            return Bridged(_free_log_Z(impurity), 0.0, 0.5)
        if impurity.has_segments:
            energies = impurity.state_energies - impurity.state_energies[0]
        else:
            energies = np.concatenate(self.final.atom.energies)
        mean = logsumexp(-impurity.beta * energies) + sum(part.mean for part in parts)
        error = np.linalg.norm([part.error for part in parts])
        return Bridged(float(mean), float(error), min(part.least_overlap for part in parts))

    def _share_of(self, part: str | None) -> float:
        return LINES_SHARE if part == LINES else 1 - LINES_SHARE * (LINES in self.rungs)

    @property
    def _share_in_hand(self) -> float:
        assert self.part
        rungs = self.rungs[self.part]
        order = rungs[-1].next_order if rungs else self.first_orders[self.part]
        spent = self.spent[self.part]
        return max((1 - spent) * share_of_rest(max(order, 0.0)), LEAST_SHARE * spent / max(len(rungs), 1))

    @property
    def _strength(self) -> float:
        assert self.part
        rungs = self.rungs[self.part]
        return rungs[-1].next_strength or 0.0 if rungs else 1.0

    def _weakened(self, impurity: Impurity) -> Impurity:
        if self.part == BATH:
            bath = impurity.bath.scaled(np.full(impurity.flavors, np.sqrt(self._strength)))
            return replace(impurity, bath=bath, spin_bath=None)
        assert impurity.spin_bath
        weights = self._strength * impurity.spin_bath.weights
        return replace(impurity, spin_bath=replace(impurity.spin_bath, weights=weights))

    def _next_solve(self) -> Solve | None:
        if not self.part:
            return None
        final = self.final
        of_all_flavors = ((1,) * final.impurity.flavors,)
        measure = Measure(
            final.n_nu_for_checks, 1, 3, lost_weight=final.measure.lost_weight, order_groups=of_all_flavors
        )
        plan = self.chains.adapted(Plan(self._weakened(final.impurity), measure, final.symmetrize, brief=True))
        if self.part == BATH and LINES in self.rungs and not self.rungs[BATH]:
            count, self.chains.states = len(self.chains.states), []  # theirs have lines
            self.chains.resize(count, plan)
        return Solve(plan, bins_for(plan, self.effort_in_hand, self.workers))


def _free_log_Z(impurity: Impurity) -> float:
    """Without interaction, as on a ligand's site, it is a sum over frequencies."""
    beta, levels = impurity.beta, impurity.centered_one_body
    nu = with_far_tail(fermionic(beta, sparse_indices(max(64, int(beta * impurity.energy_scale)))))
    Delta = np.moveaxis(impurity.bath.at_frequency(nu), -1, 0)
    return -beta * local_trace_log(Matsubara(nu, levels + Delta, levels), beta, 0.0)
