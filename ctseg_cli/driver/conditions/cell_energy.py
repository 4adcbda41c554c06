"""The total energy of a lattice's cell, and its parts. None rests on a sum over frequencies that is cut off."""

import numpy as np

from ...estimate.energy import Energy, controlled
from ...estimate.results import Results
from ...estimate.samples import Samples
from ...model.grids import Array
from ...model.problem import Problem
from .condition import Solved

DESCRIPTIONS = {
    "total_energy": "⟨H⟩ of the cell: that of the bands, the interaction and the modes, less the double counting",
    "grand_energy": "total_energy − μN",
    "band_energy": "of all one-body terms, with the levels as they were stated",
    "cell_interaction_energy": "interaction_energy of all sites together",
    "mode_energy": "what the modes of all sites add to interaction_energy",
    "double_counting_energy": "the part of the interaction's energy that band_energy holds already",
}


def add_cell_energies(
    problem: Problem, solved: Solved, parts: list[dict[str, Array]], measured_filling: Array, results: list[Results]
) -> None:
    """`parts` are each `Condition.energies`.

    With a fixed filling, the energy is carried from the measured one to that, along the slope μ. That takes out most of
    its noise.
    """
    energies = list(map(Energy, solved.solutions))
    if not all(energy.is_known for energy in energies):
        return
    band, double_counting = (
        sum((part[name] for part in parts if name in part), np.zeros(solved.samples))
        for name in ("band", "double_counting")
    )
    band = band + problem.outer_energies[0]
    interaction = problem.copies @ [solution.interaction_energy for solution in solved.solutions]
    modes = problem.copies @ [energy.modes for energy in energies]
    of_mu = solved.state["mu"][0] * (measured_filling if problem.filling is None else problem.filling)
    rest = interaction + modes - double_counting
    total, grand = (controlled(band + rest + shift, energies, problem.copies) for shift in (of_mu, 0.0))
    found = {"total_energy": total, "grand_energy": grand, "band_energy": total - rest}
    found |= {"double_counting_energy": double_counting, "mode_energy": modes}
    if problem.copies.sum() > 1:
        found["cell_interaction_energy"] = interaction
    for site in results:
        for name, samples in found.items():
            site.add(name, Samples(samples), "", DESCRIPTIONS[name])
