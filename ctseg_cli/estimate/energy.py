"""An impurity's energy, less those of its bath and its modes on their own. All are samples."""

from functools import cached_property

import numpy as np

from ..model.bath import frequency_kernel
from ..model.grids import Array, bosonic, hermitian_part, pole_sum
from ..model.matsubara import Matsubara, dense_summing_rule
from .jackknife import average, standard_error
from .matrices import inverse
from .mix import best_mix
from .self_energy import Block, density_matrix
from .solution import Solution

LEAST_REACH = 1.5
"""Of the last frequency, in units of the model's energy scale. From there on, Σ is its tail."""

CONSISTENT = 4.0
"""Error bars. A control that lies further from zero is not used: near a pole of Σ, its G is not linear in the noise."""


class Energy:
    def __init__(self, solution: Solution) -> None:
        self.solution, self.plan, self.impurity = solution, solution.plan, solution.plan.impurity

    @property
    def one_body(self) -> Array:
        """Of the levels and the hopping within the site, from μ."""
        impurity, density = self.impurity, self.solution.statics.density
        energy = density @ (impurity.levels - impurity.mu)
        if impurity.hopping is not None:
            energy = energy + np.einsum("ab,sba->s", impurity.hopping, self.solution.blocks.matrix(density_matrix)).real
        return energy

    @property
    def charge(self) -> Array:
        """As it is counted. Without interaction it is that of G, which then has no noise."""
        return self.solution.statics.density.sum(axis=1) if self.impurity.interacts else self._from_G["filling"]

    @property
    def is_known(self) -> bool:
        """Not if all bins come from a version that did not measure the modes' share."""
        stated, bins = self.plan.modes_of, self.solution.bins
        is_measured = "mode_energy" in bins.sums and np.count_nonzero(bins["mode_energy"][:, 0]) > 1
        return stated is not None and bool(is_measured or not stated.screening.weights.any())

    @property
    def modes(self) -> Array:
        """What the modes of `Plan.modes_of` add to `interaction_energy`, which holds half of their coupling."""
        stated, bins, beta = self.plan.modes_of, self.solution.bins, self.impurity.beta
        assert stated
        energy = np.zeros(len(self.solution.statics.density))
        if stated.screening.weights.any():
            energy += average(bins["mode_energy"][:, 1], bins["mode_energy"][:, 0]) / beta
        if stated.spin_bath and self.solution.lines:
            m = np.arange(self.plan.spin_cells // 2)
            kernel = stated.spin_bath.of_energy.at_frequency(bosonic(beta, m))[0, 0]
            energy += self.solution.lines.correlation(len(m)) @ kernel * 2 / beta
        return energy

    @property
    def grand(self) -> Array:
        """E − μN of a lone impurity. The bath's part is Tr G (Δ − ν ∂Δ/∂ν)."""
        statics = self.solution.statics
        whole = self.one_body + self.solution.interaction_energy + self.modes + statics.kinetic_energy
        return controlled(whole + self._from_G["bath"], [self], np.ones(1))

    @cached_property
    def controls(self) -> dict[str, Array]:
        """What is counted, less the same from G, which is often the more precise. Each is zero but for its noise.

        There are none if the measured frequencies end early, or if a truncated atom's G lacks some weight.
        """
        impurity, statics = self.impurity, self.solution.statics
        if impurity.is_large_shell or 2 * np.pi * self.plan.n_nu < LEAST_REACH * self.plan.bandwidth:
            return {}
        counted = {"kinetic": statics.kinetic_energy, "filling": statics.density.sum(axis=1)}
        counted |= {"one_body": self.one_body, "interaction": self.solution.interaction_energy}
        controls = {name: samples - self._from_G[name] for name, samples in counted.items()}
        return {name: one for name, one in controls.items() if abs(one[0]) < CONSISTENT * standard_error(one)}

    @cached_property
    def _from_G(self) -> dict[str, Array]:
        blocks = self.solution.blocks
        by_block = {block: self._sums_of(block) for block in blocks.distinct}
        every = [by_block[block] for block in blocks.of.values()]
        return {name: np.sum([sums[name] for sums in every], axis=0) for name in every[0]}

    def _sums_of(self, block: Block) -> dict[str, Array]:
        """Over all frequencies. That named "bath" is −Tr G ν ∂Δ/∂ν."""
        impurity, bath, unit = self.impurity, self.impurity.bath, np.eye(len(block.flavors))
        nu, weights = dense_summing_rule(impurity.beta, len(block.nu))
        Sigma = Matsubara(block.nu, block.Sigma, block.static[:, 0]).continued_to(nu)
        G = inverse(impurity.inverse_G0(nu, block.flavors) - Sigma)
        rho = unit / 2 + hermitian_part(np.tensordot(G, weights, (1, 0)))

        def with_poles(power: int, factor: Array) -> Array:
            poles = pole_sum(bath.weights[block.square], lambda nu: frequency_kernel(bath.energies, nu) ** power, nu)
            return np.tensordot(G, poles * factor * weights, ([1, 2, 3], [2, 1, 0])).real

        hartree_fock = np.einsum("sab,sba->s", block.whole_static, rho)
        dynamic = np.einsum("snab,snba,n->s", Sigma - block.static, G, weights)
        return {
            "kinetic": with_poles(1, np.ones(len(nu))),
            "bath": with_poles(2, 1j * nu),
            "filling": np.einsum("saa->s", rho).real,
            "one_body": np.einsum("ab,sba->s", impurity.one_body[block.square] - impurity.mu * unit, rho).real,
            "interaction": (hartree_fock + dynamic).real / 2,
        }


def controlled(samples: Array, energies: list[Energy], copies: Array) -> Array:
    """With as much noise taken out as they share with the `controls` of these sites, which count so often."""
    summed: dict[str, Array] = {}
    for energy, count in zip(energies, copies, strict=True):
        for name, control in energy.controls.items():
            summed[name] = summed.get(name, 0) + count * control
    return best_mix(samples, list(summed.values()), {}) if summed else samples
