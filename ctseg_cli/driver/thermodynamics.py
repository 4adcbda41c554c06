"""The grand potential, the entropy and the free energy, from each site's ln Z and the energy of the last solve."""

from dataclasses import replace

import numpy as np

from ..estimate.bridge import Bridged
from ..estimate.energy import Energy
from ..estimate.results import Quantity, Results
from ..estimate.samples import Samples
from ..estimate.solution import Solution
from ..model.grids import Array
from ..model.problem import Problem
from .integration import Integration
from .loop import Loop

POOR_OVERLAP = 0.05

DESCRIPTIONS = {
    "grand_potential": "Ω = −T ln Z",
    "entropy": "S = β (E − μN − Ω), with k_B = 1",
    "free_energy": "F = Ω + μN, on the scale of total_energy",
}


def add_thermodynamics(
    problem: Problem, loop: Loop | None, solutions: list[Solution], stages: list[Integration], results: list[Results]
) -> None:
    """To each site's results: those of the cell, or of a lone impurity less its bath and its modes on their own."""
    logs = [stage.log_Z() for stage in stages]
    beta, copies = problem.impurity.beta, problem.copies
    mean = -copies @ [log.mean for log in logs] / beta
    potential = Quantity(np.array(mean), np.array(np.linalg.norm(copies * [log.error for log in logs]) / beta))
    if loop and problem.lattice:
        solved = loop.conditions.solved(loop.current_input, solutions)
        potential.mean = potential.mean + loop.conditions.potential(solved)
        found = _of_lattice(problem, potential, results[0], float(solved.state["mu"][0]))
    else:
        found = _of_lone_impurity(potential, solutions[0], results[0])
    for site in results:
        for name, quantity in found.items():
            site.add(name, quantity, "", DESCRIPTIONS[name])
    results[0].warnings += _warnings(loop, stages, logs)


def _of_lone_impurity(potential: Quantity, solution: Solution, results: Results) -> dict[str, Quantity]:
    energy = Energy(solution)
    results.add("mode_energy", Samples(energy.modes), "", "what the modes add to interaction_energy")
    results.add("grand_energy", Samples(energy.grand), "", "E − μN, less that of the bath and the modes on their own")
    potential.self_consistency_error = _scaled(results["mu"].self_consistency_error, results["filling"].mean)
    return {
        "grand_potential": potential,
        "entropy": _entropy(solution.plan.impurity.beta, results["grand_energy"], potential),
    }


def _of_lattice(problem: Problem, potential: Quantity, results: Results, mu: float) -> dict[str, Quantity]:
    """Ω at a fixed μ is stationary in all that the loop adjusts, and so is F at a fixed filling."""
    beta, filling = problem.impurity.beta, results["cell_filling" if problem.wannier else "filling"]
    if problem.filling is None:
        free = Quantity(potential.mean + mu * filling.mean, np.hypot(potential.error, mu * filling.error))
        free.self_consistency_error = _scaled(filling.self_consistency_error, mu)
        potential.self_consistency_error = _scaled(filling.self_consistency_error, 0.0)
        entropy = _entropy(beta, results["grand_energy"], potential)
    else:
        of_mu = results["mu_lattice" if "mu_lattice" in results else "mu"].self_consistency_error
        free = replace(
            potential, mean=potential.mean + mu * problem.filling, self_consistency_error=_scaled(of_mu, 0.0)
        )
        potential.self_consistency_error = _scaled(of_mu, problem.filling)
        entropy = _entropy(beta, results["total_energy"], free)
    return {"grand_potential": potential, "free_energy": free, "entropy": entropy}


def _entropy(beta: float, energy: Quantity, potential: Quantity) -> Quantity:
    """The two come from different solves."""
    mean, error = beta * (energy.mean - potential.mean), beta * np.hypot(energy.error, potential.error)
    return Quantity(mean, error, self_consistency_error=_scaled(energy.self_consistency_error, beta))


def _scaled(error: Array | None, factor: Array | float) -> Array | None:
    return None if error is None else np.abs(factor * error)


def _warnings(loop: Loop | None, stages: list[Integration], logs: list[Bridged]) -> list[str]:
    texts = dict.fromkeys(text for stage in stages for text in stage.warnings)
    warnings = [f"Of the solves for the free energy: {text}" for text in texts]
    if loop and not loop.converged:
        warnings.append(
            "The free energy and the entropy are those of a loop that has not converged, and their error bars do not "
            "cover that. Do not compare phases with them."
        )
    if not min(log.least_overlap for log in logs) > POOR_OVERLAP:
        warnings.append(
            "The free energy may be off by more than its error bar: the order jumps between two strengths of the bath, "
            "or their solves are too short. Sample the last solve for longer, and compare two seeds."
        )
    return warnings
