"""The atom's states as a script numbers them: bit i is the occupation of its index i.

`flavors[i]` is our flavor for that index. A script with an odd number of indices leaves us one flavor more, the filler,
which is traced out.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..estimate.results import Quantity
from ..estimate.samples import Samples
from ..estimate.solution import Solution
from ..model.grids import Array


def state_probabilities(solution: Solution, flavors: Array) -> Quantity:
    numbers = _state_numbers(solution.plan.impurity.layout.occupations[:, flavors])
    return Quantity.of(Samples(np.array([np.bincount(numbers, sample) for sample in solution.statics.states])))


def fock_density_matrix(solution: Solution, flavors: Array) -> Any:
    """A sparse matrix between those states, whose creators stand in the order of the indices."""
    plan, bins = solution.plan, solution.bins
    if plan.impurity.has_segments:
        return sparse.diags_array(state_probabilities(solution, flavors).mean).tocsr()
    rho = plan.averages.fock_density_matrix(bins["atom_density_matrix"].sum(axis=0) / bins["chi_weight"].sum())

    ours = plan.impurity.layout.occupations
    theirs = ours[:, flavors]
    are_swapped = np.triu(flavors[:, None] > flavors)
    factors = (-1.0) ** np.sum((theirs @ are_swapped) * theirs, axis=1)

    filler = ours.sum(axis=1) - theirs.sum(axis=1)
    places = _state_numbers(theirs), np.arange(len(ours))
    maps = [sparse.csr_array((factors * (filler == occupation), places)) for occupation in (0, 1)]
    return sum(to_theirs @ rho @ to_theirs.conj().T for to_theirs in maps)


def _state_numbers(occupations: Array) -> Array:
    return occupations @ (1 << np.arange(occupations.shape[1]))
