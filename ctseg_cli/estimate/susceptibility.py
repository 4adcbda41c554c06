"""χ_ab in frequency and time, its charge and spin parts, and the boson's propagator and polarization."""

import numpy as np

from ..model.flavors import Flavors
from ..model.grids import Array, bosonic
from ..model.plan import Plan
from .bins import Bins
from .jackknife import average
from .results import Quantity, Results
from .samples import Samples
from .statics import Statics


class Susceptibility:
    """Samples of χ[sample, a, b, m], negative on the diagonal, and of its sums."""

    spin_axes: Array | None = None
    """Samples of χ[sample, i, j, m] between the Pauli matrices, where the spins mix and vertices are measured."""

    def __init__(self, plan: Plan, bins: Bins, statics: Statics) -> None:
        self.plan, self.bins, self.statics = plan, bins, statics
        self.omega = bosonic(plan.impurity.beta, np.arange(plan.n_omega))
        self.chi, self.charge, self.spin = self._measured()

    def _measured(self) -> tuple[Array, Array, Array]:
        plan, bins, statics, rows, beta = self.plan, self.bins, self.statics, self.plan.chi_row, self.plan.impurity.beta
        # ⟨n⟩ from the same configurations: most of its noise then cancels in the connected part.
        self.density = statics.odd(average(bins["chi_density"], bins["chi_weight"]))
        members = np.bincount(rows[np.tril_indices(len(rows))])
        products = average(bins["chi"][..., : plan.n_omega], bins["chi_weight"]) / members[:, None]
        products[..., 1:] /= (beta * self.omega[1:]) ** 2
        chi = self._connected(products[:, rows])
        sigma = Flavors(len(rows)).sigma
        return chi, chi.sum(axis=(1, 2)), np.einsum("sabm,a,b->sm", chi, sigma, sigma)

    def _connected(self, products: Array) -> Array:
        products[..., 0] -= self.density[:, :, None] * self.density[:, None, :]
        return -self.plan.impurity.beta * products

    def add_to(self, results: Results) -> None:
        """χ, and D = 𝒟 + 𝒟χ𝒟 and Π = χ/(1 + 𝒟χ) where U_ret couples to the charge."""
        plan, n = self.plan, self.plan.measure.n_omega
        omega = results.arrays["omega"] = self.omega[:n]
        charge = self.charge[:, :n]
        results.add("chi_charge_iw", Samples(charge), "omega", "Σ_ab χ_ab(iω)")
        results.add("chi_spin_iw", Samples(self.spin[:, :n]), "omega", "Σ_ab σ_a σ_b χ_ab(iω), with σ = ±1")
        if plan.brief:
            return
        if plan.resolves_flavors:
            description = "χ_ab(iω) = −∫dτ e^{iωτ} ⟨δn_a(τ) δn_b(0)⟩"
            results.add("chi_iw", Samples(self.chi[..., :n]), "flavor flavor omega", description)
            results.add("chi_tau", self._in_time(), "flavor flavor tau")
        if self.spin_axes is not None:
            description = "as chi_spin_iw, between the spin's components along x, y and z"
            results.add("chi_spin_axes_iw", Samples(self.spin_axes[..., :n]), "axis axis omega", description)
        if plan.impurity.screening.couples_to_charge:
            U_ret = plan.impurity.screening.at_frequency(omega)[0, 0]
            description = "the boson propagator 𝒟 + 𝒟χ𝒟, with 𝒟 = U_ret"
            results.add("D_iw", Samples(U_ret + U_ret * charge * U_ret), "omega", description)
            results.add("Pi_iw", Samples(charge / (1 + U_ret * charge)), "omega", "the polarization χ/(1 + 𝒟χ)")
        if plan.measure.chi_without_translation:
            products = average(self.bins["chi_at_origin"][..., :n], self.bins["chi_weight"])
            products[..., 1:] /= -plan.impurity.beta * omega[1:]
            chi = self._connected(products)
            description = "χ_ab from n_a(iω) n_b(τ = 0), without translation invariance"
            results.add("chi_nti_iw", Samples(chi), "flavor flavor omega", description)
            results.add("chi_charge_nti_iw", Samples(chi.sum(axis=(1, 2))), "omega", "Σ_ab of chi_nti_iw")

    def _in_time(self) -> Quantity:
        """Integrate the histogram of kinks twice, from ⟨n_a n_b⟩ at τ = 0."""
        rows, statics = self.plan.chi_row, self.statics
        _, first, members = np.unique(rows, return_index=True, return_counts=True)
        a, b = np.divmod(first, len(rows))
        histogram = average(self.bins["chi_tau"], self.bins["chi_tau_weight"]) / members[:, None]
        slope = np.cumsum(histogram + histogram[..., ::-1], axis=-1)
        decay = (np.cumsum(slope, axis=-1) - slope) / (histogram.shape[-1] - 1)
        equal_time = statics.nn[:, a, b] - statics.density[:, a] * statics.density[:, b]
        by_row = Quantity.of(Samples(decay - equal_time[..., None]))
        return Quantity(by_row.mean[rows], by_row.error[rows], "χ_ab(τ) = −⟨δn_a(τ) δn_b(0)⟩")
