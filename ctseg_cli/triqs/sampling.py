"""One call of `solve`, on all ranks."""

import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..deck.build import FIRST_UPDATES, UPDATES_PER_SEGMENT
from ..deck.fields import Context
from ..deck.full_atom import check_matrix_kernel
from ..deck.limits import check_model
from ..driver.lone_solve import solve_alone
from ..driver.solve import Chains
from ..errors import InputError
from ..model.impurity import Impurity
from ..model.plan import Effort, Measure
from ..model.problem import Origin, Problem, Sampling
from ..parallel.ranks import Ranks
from ..parallel.team import Team
from .keywords import Keywords
from .outputs import Meshes, Outputs
from .problem import Given, impurity_of

FEWEST_UPDATES, UPDATES_OF_A_CHAIN = 4000, 20_000
"""A solve makes at least the first in all. A thread gets a chain only if that has the second to make."""

DECK_WORDS = {
    r"\[solver\] seconds or updates": "n_cycles",
    r"\[screening\]( or \[spin_bath\])?": "D0_tau",
    r"\[spin_bath\]": "Jperp_tau",
    r"\[bath\]": "the bath",
    r"\[model\] ": "",
    r'interaction = "density", without hopping or spin_orbit': "an h_int of densities with a diagonal h_loc0",
    r"Check `quantity`.*whole\.": "Check how it was made.",
}
"""Messages that are shared with decks name the keys of those."""


@dataclass(frozen=True)
class Solved:
    """Plain data, which rank 0 sends to all."""

    arrays: dict[str, Any]
    errors: dict[str, Any]
    notes: list[str]
    warnings: list[str]


class Sampler:
    """It keeps the chains from call to call, for as long as they fit the problem."""

    def __init__(self) -> None:
        self.chains = Chains(0)
        self.kind: tuple[Any, ...] = ()

    def solve(self, given: Given, keywords: Keywords, meshes: Meshes, ranks: Ranks) -> Solved:
        """Rank 0's problem is solved. Its result, or its error, reaches every rank."""
        team = Team(keywords.threads and int(keywords.threads), ranks)
        outcome: Solved | Exception | None = None
        if ranks.rank:
            team.serve()
        else:
            try:
                outcome = self._solved(given, keywords, meshes, team)
            except InputError as problem:
                outcome = InputError(_in_triqs_words(str(problem)))
            except Exception as problem:
                if not team.in_step:
                    raise
                outcome = problem
            team.dismiss()
        if isinstance(outcome := ranks.broadcast(outcome), Exception):
            raise outcome
        assert outcome
        return outcome

    def _solved(self, given: Given, keywords: Keywords, meshes: Meshes, team: Team) -> Solved:
        started = time.monotonic()
        context = Context(Path("solve"), given.beta, len(given.h) + len(given.h) % 2)
        with threadpool_limits(1):
            impurity = impurity_of(given, keywords, context)
            check_model(impurity, None, context)
            measure = _measure(given, keywords, meshes, impurity)
            check_matrix_kernel(impurity, measure, context)
            sampling, bound = _sampling(keywords, impurity, team, time.monotonic() - started)
            kind = (
                sampling.seed,
                impurity.has_segments,
                impurity.blocks,
                impurity.is_complex,
                impurity.spin_bath is None,
            )
            if kind != self.kind:
                self.chains = Chains(sampling.seed)
                self.kind = kind
            problem = Problem(Origin(context.deck), [impurity], [impurity], measure, sampling)
            solution, results = solve_alone(problem, team, self.chains, bound)
            if not np.isfinite(results["Sigma_iv"].mean).all():
                raise InputError("solve: the run was too short to give Σ. Raise n_cycles or max_time.")
            arrays, errors = Outputs(given, meshes, solution, results).all()
        warnings = [_in_triqs_words(text) for text in results.warnings if "Legendre" not in text]
        return Solved(arrays, errors, [text for text in context.notes if "Z_B" not in text], warnings)


def _measure(given: Given, keywords: Keywords, meshes: Meshes, impurity: Impurity) -> Measure:
    """G(τ) is a transform of G(iν), so Σ must reach far into its tail. The far edges of a wide band hardly shape Σ."""
    bath, block_of = impurity.bath.energy_scale, given.structure.block_of
    others = impurity.energy_scale - bath
    bandwidth = impurity.beta * (others + min(bath, others))
    groups = np.vstack([np.unique(block_of)[:, None] == block_of, np.ones(len(block_of))])
    by_flavor = np.array([given.by_flavor(group, 1) for group in groups], int)
    return Measure(
        n_nu=max(meshes.n_iw, int(2 * bandwidth), 200),
        n_omega=4,
        n_tau=min(meshes.n_tau_bosonic, max(501, int(2 * bandwidth) | 1)),
        n_legendre=max(meshes.n_l, 2),
        chi_of_flavors=True if keywords.measure_O_tau or impurity.interaction.keeps_densities else None,
        order_groups=tuple(map(tuple, by_flavor.tolist())) * keywords.measure_pert_order,
        atom_density_matrix=bool(keywords.measure_density_matrix),
    )


def _sampling(keywords: Keywords, impurity: Impurity, team: Team, spent: float) -> tuple[Sampling, Effort]:
    """And the bound on the effort. `n_cycles` is for each rank, whose threads share it."""
    total = (
        max(int(keywords.n_cycles * keywords.length_cycle) * team.ranks.size, FEWEST_UPDATES)
        if keywords.n_cycles
        else 0
    )
    chains = int(np.clip(total // UPDATES_OF_A_CHAIN, team.ranks.size, team.workers)) if total else team.workers
    updates = total // chains or None
    seconds = max(keywords.max_time - spent, 0.05) * (keywords.max_time > 0)
    effort = Effort(seconds=seconds, most_updates=updates) if seconds else Effort(updates)
    if keywords.precision:
        first = int(max(FIRST_UPDATES, UPDATES_PER_SEGMENT * impurity.free_order.sum()))
        effort = Effort(min(first, updates or first))
    sampling = Sampling(
        int(keywords.random_seed) % 2**63,
        effort,
        effort,
        precision=keywords.precision,
        chains=chains,
        symmetrize=keywords.symmetrize,
    )
    return sampling, Effort(updates, seconds)


def _in_triqs_words(text: str) -> str:
    for pattern, word in DECK_WORDS.items():
        text = re.sub(pattern, word, text)
    return text
