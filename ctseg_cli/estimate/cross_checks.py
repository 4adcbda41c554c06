"""What a solve knows in two ways. A disagreement shows that the sampling misses terms, but not which side is wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.grids import Array, adjoint
from ..model.matsubara import rest_of_sum
from .jackknife import standard_error
from .matrices import product
from .self_energy import Block, Blocks, density_matrix
from .statics import Statics

ALARMING = 7.0
"""Error bars. Chance stays below this, even among thousands of numbers from few bins."""

ACCURACY = 2e-4
"""Of the tables and the tails, relative to the model's energy scale or to an occupation."""

ESTIMATOR_FREQUENCIES = 16


class Sums(NamedTuple):
    """Samples of what G = (G₀⁻¹ − Σ)⁻¹ gives for one block, summed over all frequencies."""

    density_matrix: Array
    Sigma_G: Array  # Tr ΣG
    Delta_G: Array  # Tr ΔG


def warnings(statics: Statics, blocks: Blocks, Sigma_1: Array, interaction_energy: Array) -> Iterator[str]:
    """One that names all disagreements, if there are any. The sums need frequencies that reach the tails."""
    found = dict(_estimators(blocks, statics.lost_weight[0]))
    if not blocks.plan.brief and blocks.plan.n_nu >= blocks.plan.n_nu_for_checks:
        found |= _sums(statics, blocks, Sigma_1, interaction_energy)
    if listed := [f"{name} disagree by {pull:.0f} error bars" for name, pull in found.items() if pull > ALARMING]:
        yield (
            f"Of results that must be equal, {'; '.join(listed)}. The sampling misses terms or is not in "
            "equilibrium, so any result may be wrong. Sample for longer, and compare two seeds."
        )


def _pull(difference: Array, floor: Array | float) -> float:
    return float(np.nan_to_num(np.abs(difference[0]) / (np.abs(standard_error(difference)) + floor)).max())


def _estimators(blocks: Blocks, lost_weight: float) -> Iterator[tuple[str, float]]:
    """A truncated atom changes each in its own way."""
    impurity = blocks.plan.impurity
    floor = 1e-5 * impurity.energy_scale + lost_weight * (impurity.energy_scale + ESTIMATOR_FREQUENCIES / impurity.beta)
    for pair in blocks.distinct[0].controls:
        pulls = (_pull(block.controls[pair][:, :ESTIMATOR_FREQUENCIES], floor) for block in blocks.distinct)
        yield f"the {pair} estimators of Σ", max(pulls)


def _sums(statics: Statics, blocks: Blocks, Sigma_1: Array, interaction_energy: Array) -> dict[str, float]:
    """The tails leave a rest that falls with the cube of the cut, so a cut at half bounds its size."""
    count, scale = blocks.plan.n_nu, blocks.plan.impurity.energy_scale
    every_block = list(blocks.of.values())
    whole = {block: _summed(block, Sigma_1, count) for block in blocks.distinct}
    half = {block: _summed(block, Sigma_1, count // 2) for block in blocks.distinct}

    def pull(measured: Array, name: str, among: list[Block], unit: float) -> float:
        fine, coarse = (np.sum([getattr(sums[block], name) for block in among], axis=0) for sums in (whole, half))
        return _pull(
            measured - fine, np.abs(fine[0] - coarse[0]) / ALARMING + (ACCURACY + statics.lost_weight[0]) * unit
        )

    densities = (pull(density_matrix(block), "density_matrix", [block], 1.0) for block in blocks.distinct)
    return {
        "the density matrix and G(τ → 0)": max(densities),
        "the interaction's energy and ½ Tr ΣG": pull(2 * interaction_energy, "Sigma_G", every_block, scale),
        "the order and Tr ΔG": pull(statics.kinetic_energy, "Delta_G", every_block, scale),
    }


def _summed(block: Block, Sigma_1: Array, count: int) -> Sums:
    """Over the lowest `count` frequencies of both signs, and the term in 1/(iν)² over all others."""
    impurity = block.plan.impurity
    unit = np.eye(len(block.flavors))
    nu, G, static = block.nu[:count], block.improved_G[:, :count], block.static[:, 0]
    beyond = rest_of_sum(impurity.beta, nu)

    def traced(factor: Array, tail: Array) -> Array:
        return 2 / impurity.beta * np.einsum("snaa->s", product(factor, G)).real + beyond * tail

    levels = impurity.centered_one_body[block.square]
    summed = G.sum(axis=1) / impurity.beta
    rho = unit / 2 + summed + adjoint(summed) + beyond * (levels + static)
    hartree_fock = np.einsum("sab,sba->s", block.whole_static, rho).real
    Sigma_G = hartree_fock + traced(block.Sigma[:, :count] - block.static, Sigma_1[:, block.flavors].sum(axis=1))
    Delta = 1j * nu[:, None, None] * unit - levels - block.inverse_G0[:count]
    return Sums(rho, Sigma_G, traced(Delta, impurity.bath.strength[block.flavors].sum()))
