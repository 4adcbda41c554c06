"""Equal-time averages, the tails of Σ, the energies, and the figures that describe the sampling."""

from functools import cached_property

import numpy as np

from ..model.flavors import DOWN, UP, Flavors
from ..model.grids import Array
from ..model.plan import Plan
from ..model.symmetry import class_mean
from .bins import Bins
from .jackknife import average, resample
from .results import Quantity, Results
from .samples import Samples


class Statics:
    """Samples of the equal-time averages."""

    states_weight = "weight"

    def __init__(self, plan: Plan, bins: Bins) -> None:
        self.plan, self.bins = plan, bins
        self.states = class_mean(average(bins["states"], bins[self.states_weight]), plan.symmetry.state_classes())
        n = Flavors(plan.impurity.flavors).occupations.astype(float)
        self.density = self.odd(self.states @ (n - 0.5)) + 0.5
        self.nn = np.stack([(self.states * occupation) @ n for occupation in n.T], axis=1)
        self.Sigma_0 = plan.impurity.Sigma_0(self.density)

    def even(self, samples: Array) -> Array:
        """Average a quantity of each flavor, in the last axis, over equivalent flavors."""
        return class_mean(samples, self.plan.symmetry.classes(1))

    def odd(self, samples: Array) -> Array:
        """The same, for a quantity that changes sign under n ↔ 1 − n."""
        return np.zeros_like(samples) if self.plan.symmetry.particle_hole else self.even(samples)

    @cached_property
    def order_histogram(self) -> Array:
        """Samples [sample, flavor, k] of the probability of k creators."""
        histogram = average(self.bins["orders"][:, : self.plan.impurity.flavors], self.bins["weight"])
        return np.swapaxes(self.even(np.swapaxes(histogram, 1, 2)), 1, 2)

    @property
    def lost_weight(self) -> Array:
        """Samples of the share of G's spectral weight that a truncated atom lacks."""
        return np.zeros(len(self.density))

    @property
    def order(self) -> Array:
        """Samples of each flavor's mean number of creators."""
        return self.order_histogram @ np.arange(self.order_histogram.shape[-1])

    @property
    def kinetic_energy(self) -> Array:
        """Samples of Tr ΔG, from the order."""
        return -self.order.sum(axis=1) / self.plan.impurity.beta

    @cached_property
    def autocorrelation(self) -> Array:
        """Samples, for each probe, of the variance of a bin's mean over that of a single measurement."""
        count = self.bins["count"]
        first, second = np.moveaxis(self.bins["probes"], 1, 0)
        center = first.sum(axis=0) / count.sum()
        offset = average(first, count) - center
        single = average(second, count) - (center + offset) ** 2
        between = average((first / count[:, None] - center) ** 2 * count[:, None], count) - offset**2
        bins = resample(np.ones((len(count), 1)))
        varies = single[0] > 1e-9 * (1 + center**2)
        return between * bins / np.maximum(bins - 1, 1) / np.where(varies, np.maximum(single, 1e-300), np.inf)

    def Sigma_1(self, fock: Array) -> Array:
        """`fock` holds samples of Σ_b |U_ab ρ_ab|², which an off-diagonal bath takes from Σ¹."""
        impurity, (q, q_squared, _) = self.plan.impurity, self._field_moments
        return self._bosons_in_Sigma_1 + self.even(q_squared) / impurity.beta - self.odd(q) ** 2 - fock

    @property
    def _bosons_in_Sigma_1(self) -> Array:
        """−U_ret,aa(τ = 0)."""
        impurity = self.plan.impurity
        return -np.diag(impurity.screening.at_tau(impurity.beta, np.zeros(1))[..., 0])

    @cached_property
    def _field_moments(self) -> Array:
        return np.moveaxis(average(self.bins["field_moments"], self.bins["chi_weight"]), 1, 0) / self.plan.impurity.beta

    def interaction_energies(self) -> tuple[Array, Array]:
        """Samples of the static part, and of the whole with the retarded part."""
        impurity = self.plan.impurity
        whole = self._field_moments[2] + self.Sigma_0 / 2 + (self.density - 0.5) * impurity.half_field
        return 0.5 * np.einsum("sab,ab->s", self.nn, impurity.U), 0.5 * np.sum(whole, axis=1)

    def add_to(self, results: Results, Sigma_1: Array, interaction_energy: Array) -> None:
        """The equal-time averages, the tails, the energies and the figures of the sampling."""
        impurity = self.plan.impurity
        static_energy, _ = self.interaction_energies()
        known = 1.0 if impurity.screening.knows_tail else np.nan
        for name, values, axes, description in (
            ("density", self.density, "flavor", "⟨n_a⟩"),
            ("filling", self.density.sum(axis=1), "", "Σ_a ⟨n_a⟩"),
            ("moment", self.density @ impurity.layout.sigma, "", "Σ_a σ_a ⟨n_a⟩ = 2⟨S_z⟩"),
            ("nn", self.nn, "flavor flavor", "⟨n_a n_b⟩"),
            ("double_occupancy", np.einsum("soo->so", self.nn[:, UP, DOWN]), "orbital", "⟨n↑ n↓⟩ of each orbital"),
            ("state_probabilities", self.states, "state", "of each atomic state; bit a of the index is n_a"),
            ("Sigma_0", self.Sigma_0, "flavor", "Σ_aa(iν → ∞): the Hartree-Fock term of the screened interaction"),
            ("Sigma_1", known * Sigma_1, "flavor", "the coefficient of 1/iν in Σ_aa"),
            ("kinetic_energy", self.kinetic_energy, "", "Tr ΔG = −⟨k⟩/β: in DMFT, that of the lattice"),
            ("static_interaction_energy", static_energy, "", "⟨H_int⟩ with the bare U"),
            ("interaction_energy", interaction_energy, "", "⟨H_int⟩ + ½ Σ ∫dτ U_ret,ab(τ) ⟨n_a(τ) n_b(0)⟩"),
        ):
            results.add(name, Samples(values), axes, description)
        results.add("mu", Quantity.exact(impurity.mu), "", "the bare chemical potential")
        self._add_figures_of_sampling(results)

    def _add_figures_of_sampling(self, results: Results) -> None:
        bins = self.bins
        proposed, accepted = np.moveaxis(resample(bins["tally"]), -1, 0)
        slowest = self.autocorrelation[:, np.argmax(self.autocorrelation[0])]
        autocorrelation_time = slowest * bins["updates"].mean() / 2
        for name, values, axes, description in (
            ("sign", average(bins["weight"], bins["absolute_weight"]), "", "mean sign of the weight"),
            ("order", self.order, "flavor", "mean number of segments"),
            ("order_histogram", self.order_histogram, "flavor order", "probability of k segments, as [flavor, k]"),
            ("acceptance", accepted / np.maximum(proposed, 1), "move", "of each move, in the order of `moves`"),
            ("autocorrelation_time", autocorrelation_time, "", "integrated, in updates, of the slowest probe"),
        ):
            results.add(name, Samples(values), axes, description)
        results.arrays["drift"] = bins["drift"].max()
