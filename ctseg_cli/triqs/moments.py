"""Σ⁰ and Σ¹ as whole matrices, which TRIQS/cthyb gives as `Sigma_moments`."""

import numpy as np

from ..estimate.jackknife import average
from ..estimate.results import Quantity
from ..estimate.self_energy import Block
from ..estimate.solution import Solution
from ..model.grids import Array, hermitian_part

FEWEST_FITTED = 20
"""Frequencies, where Σ¹ comes from a fit."""


def moments(solution: Solution) -> Quantity:
    """[a, b, 2]. What is not measured of Σ¹ comes from a fit to the tail, and is noisy."""
    impurity, measured = solution.plan.impurity, solution.Sigma_1
    diagonal_is_measured = impurity.spin_bath is None and impurity.screening.knows_tail
    atom_gives_the_rest = "anticommutators" in solution.bins.sums and not len(impurity.screening.modes)

    def of_block(block: Block) -> Array:
        Sigma_0 = block.whole_static
        Sigma_1 = _fitted_Sigma_1(block)
        if diagonal_is_measured:
            np.einsum("saa->sa", Sigma_1)[...] = measured[:, block.flavors]
        if atom_gives_the_rest:
            both_q = average(solution.bins["anticommutators"], solution.bins["chi_weight"])
            of_atom = both_q[:, block.square[0], block.square[1]] - Sigma_0 @ Sigma_0
            Sigma_1 = np.where(np.eye(len(block.flavors)), Sigma_1, hermitian_part(of_atom))
        return np.stack([Sigma_0, Sigma_1], axis=1)

    return solution.blocks.quantity(of_block)


def _fitted_Sigma_1(block: Block) -> Array:
    """Samples of the constant in iν(Σ − Σ⁰) = Σ¹ + c/ν² + d/ν⁴. The fit weighs by 1/ν, as the noise grows."""
    lowest = min(block.plan.impurity.energy_scale, block.nu[-FEWEST_FITTED])
    is_fitted = block.nu > lowest
    nu = block.nu[is_fitted]
    dynamic = block.Sigma[:, is_fitted] - block.static
    scaled = 1j * nu[:, None, None] * dynamic
    ratio = nu[0] / nu
    weights = np.linalg.pinv(ratio[:, None] ** [1, 3, 5])[0] * ratio
    return np.tensordot(weights, hermitian_part(scaled), (0, 1))
