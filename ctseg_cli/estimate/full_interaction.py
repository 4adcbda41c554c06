"""What is estimated differently after the matrix kernel, where the densities do not commute with the atom."""

from functools import cached_property

import numpy as np

from ..model.grids import Array, hermitian_part
from ..model.plan import Plan
from ..model.slater import angular_momentum_in, j_projectors
from ..model.symmetry import class_mean, renumber
from .bins import Bins
from .jackknife import average, standard_error
from .matrices import inverse, symmetrized
from .noisy_G import Measured, Sigma_around, linear_controls, relative_noise, rough_Sigma
from .results import Quantity, Results
from .samples import Samples
from .self_energy import Block
from .statics import Statics
from .susceptibility import Susceptibility

NOISY = 0.15
"""From this relative error on, dividing by the measured G gives Σ heavy tails."""

HOPELESS = 0.35
"""From this one on, what is divided by may be zero within three error bars, and no error bar of Σ can be trusted."""

CLEAR_GAIN = 0.65
"""The share of the noise that a mix may leave there."""


class MatrixStatics(Statics):
    """They all follow from the atom's density matrix."""

    states_weight = "chi_weight"

    def __init__(self, plan: Plan, bins: Bins) -> None:
        super().__init__(plan, bins)
        impurity, rows = plan.impurity, plan.green_row
        unit = np.eye(plan.impurity.flavors)
        self.density = self.even(self.density)
        rho = self._mean("one_body")[:, rows] * (rows >= 0) * (1 - unit)
        self.rho = hermitian_part(rho)
        """Samples of the off-diagonal part of ⟨c†_b c_a⟩."""
        hartree_fock = impurity.interaction.hartree_fock(self.rho + self.density[..., None] * unit)
        self.Sigma_0 = np.einsum("saa->sa", hartree_fock).real + self.density @ impurity.screening.static
        self.fock = hartree_fock * (1 - unit)

    def _mean(self, name: str) -> Array:
        return average(self.bins[name], self.bins["chi_weight"])

    def even(self, samples: Array) -> Array:
        """The mean over flavors that have the same G."""
        return class_mean(samples, renumber(np.diag(self.plan.green_row)))

    @cached_property
    def order_histogram(self) -> Array:
        """Samples [sample, flavor, k]. It has a weight of its own, which is its sum."""
        sums = self.bins["orders"][:, : self.plan.impurity.flavors]
        return np.swapaxes(self.even(np.swapaxes(average(sums, sums[:, 0].sum(axis=-1)), 1, 2)), 1, 2)

    @property
    def order(self) -> Array:
        return self.even(average(self.bins["creators"], self.bins["weight"]))

    @property
    def lost_weight(self) -> Array:
        return self._mean("lost_weight") if "lost_weight" in self.bins.sums else super().lost_weight

    def Sigma_1(self, fock: Array) -> Array:
        """⟨{q, q†}⟩ less the square of Σ⁰, both measured from `half_field`."""
        impurity = self.plan.impurity
        q_squared = self.even(self._mean("q_squared") + self._field_moments[1] / impurity.beta)
        return self._bosons_in_Sigma_1 + q_squared - (self.Sigma_0 - impurity.half_field) ** 2 - fock

    def interaction_energies(self) -> tuple[Array, Array]:
        """The retarded part is ½ Σ ⟨n_a Φ_a⟩, for the bosons' field Φ."""
        static = self._mean("static_energy")
        mean_field = self.plan.impurity.screening.static.sum(axis=1)
        return static, static + 0.5 * np.sum(self._field_moments[2] + (self.density - 0.25) * mean_field, axis=1)

    def add_to(self, results: Results, Sigma_1: Array, interaction_energy: Array) -> None:
        super().add_to(results, Sigma_1, interaction_energy)
        if self.plan.impurity.is_large_shell:
            description = "the share of G's spectral weight that lies in atomic states which were left out"
            results.add("lost_weight", Samples(self.lost_weight), "", description)
        if not self.plan.brief:
            description = "the probability of each multiplet of the atom"
            results.add("multiplet_weights", Samples(self._mean("multiplets")), "multiplet", description)
            results.arrays |= {f"multiplet_{name}": values for name, values in self.plan.multiplets.labels.items()}
            self._add_occupations_of_j(results)
            results.arrays["sampling_basis"] = self.plan.basis.vectors
            results.arrays["sampling_basis_name"] = self.plan.basis.name  # type: ignore[assignment]

    def _add_occupations_of_j(self, results: Results) -> None:
        if (L := angular_momentum_in(self.plan.impurity.one_body)) is not None:
            projectors = j_projectors(L)
            rho = self.rho + self.density[..., None] * np.eye(L.shape[-1])
            occupations = np.einsum("jab,sba->sj", np.array(list(projectors.values())), rho).real
            results.add("j_occupations", Samples(occupations), "j", "the electrons with j = l − ½, and with l + ½")
            results.arrays["j"] = np.array(list(projectors))


class MatrixSusceptibility(Susceptibility):
    """What is conserved is measured as in the segment picture, and far more precisely than the rest."""

    def _measured(self) -> tuple[Array, Array, Array]:
        beta, sigma = self.plan.impurity.beta, self.plan.impurity.layout.sigma
        channels = self._channels()
        size = len(self.plan.chi_row)
        chi = np.zeros((len(channels), size, size, len(self.omega)))
        if self.bins["correlation_weight"].any():
            chi += self._correlation("correlation", beta * (self.omega == 0), beta)
        if not self.plan.resolves_flavors:
            return chi, channels[:, 0], channels[:, 1] if self.plan.atom.conserves_spin else chi[:, 0, 0]
        if self.plan.transverse_spin:
            self.spin_axes = self._between_axes(chi)
        size = len(sigma)
        chi = chi[:, :size, :size]
        for channel, sign in enumerate([np.ones(size), sigma][: 1 + self.plan.atom.conserves_spin]):
            missing = channels[:, channel] - np.einsum("sabm,a,b->sm", chi, sign, sign)
            chi += np.outer(sign, sign)[..., None] * missing[:, None, None] / size**2
        return chi, chi.sum(axis=(1, 2)), np.einsum("sabm,a,b->sm", chi, sigma, sigma)

    def _between_axes(self, chi: Array) -> Array:
        """From χ between all of `Plan.correlated`. What is imaginary there is odd in ω, and is not measured."""
        sigma = self.plan.impurity.layout.sigma
        factors = np.zeros((3, chi.shape[1]), complex)
        factors[2, : len(sigma)] = sigma
        for place, part in enumerate(self.plan.transverse_spin, len(sigma)):
            factors[part.axis, place] = part.factor
        return np.einsum("ia,jb,sabm->sijm", factors, factors, chi).real

    def _channels(self) -> Array:
        """χ[sample, charge or spin, m] from the kinks. Beyond m = 0, the spin's has the weight without pinning."""
        beta, sigma = self.plan.impurity.beta, self.plan.impurity.layout.sigma
        sums = self.bins["channels"][..., : self.plan.n_omega]
        products = average(sums, self.bins["chi_weight"])
        products[:, 1, 1:] = average(sums[:, 1, 1:], self.bins["plain_weight"])
        products[..., 1:] /= (beta * self.omega[1:]) ** 2
        products[..., 0] -= ((self.statics.density - 0.5) @ np.array([np.ones(len(sigma)), sigma]).T) ** 2
        return -beta * products

    def _correlation(self, name: str, constant: Array, unit: float) -> Array:
        """The connected part. Both densities come from the same configurations, so most of their noise cancels."""
        rows, weight = self.plan.chi_row, self.bins["correlation_weight"]
        members = np.bincount(rows.ravel())
        products = average(self.bins[name][:, : len(members)], weight)[:, rows] / members[rows][..., None]
        mean = self._odd(average(self.bins["correlation"][:, len(members) :, 0], weight))
        apart = mean[:, :, None] * self._odd(average(self.bins["at_origin"], weight))[:, None]
        return (apart + np.swapaxes(apart, 1, 2))[..., None] / 2 * constant - unit * products

    def _odd(self, means: Array) -> Array:
        if not self.plan.resolves_flavors:
            return means
        densities, spins = np.split(means, [self.plan.impurity.flavors], axis=1)
        return np.hstack([self.statics.odd(densities), spins])

    def _in_time(self) -> Quantity:
        statics, flavors = self.statics, self.plan.impurity.flavors
        chi = self._correlation("correlation_tau", np.ones(1), 1.0)[:, :flavors, :flavors]
        chi[..., 0] = chi[..., -1] = statics.density[:, :, None] * statics.density[:, None] - statics.nn
        return Quantity.of(Samples(chi), "χ_ab(τ) = −⟨δn_a(τ) δn_b(0)⟩")


class MatrixBlock(Block):
    """Its density matrix is measured directly."""

    statics: MatrixStatics

    def _mixed(self, base: Array, T_matrix: Array, F_prime: Array) -> Array:
        """Where G is noisy, mixing element by element can undo the correlations that the inverse of Σ rests on.

        So there the mix is kept only if it plainly improves the G that follows from it, and never where it is hopeless.
        """
        noisy, noise = self._expand_where_noisy(Measured(self.inverse_G0[None], self.G, self.F, F_prime, T_matrix))
        self.undetermined = noisy[noise > HOPELESS]
        for control in self.controls.values():
            control[:, self.undetermined] = 0
        mixed = super()._mixed(self.symmetric, T_matrix, F_prime)
        is_no_gain = ~(self._noise_of_G(mixed, noisy) < CLEAR_GAIN * self._noise_of_G(self.symmetric, noisy))
        mixed[:, noisy[is_no_gain]] = self.symmetric[:, noisy[is_no_gain]]
        return mixed

    def _expand_where_noisy(self, measured: Measured) -> tuple[Array, Array]:
        """Expand the estimators around a guess, if they then divide by something less noisy than G.

        Returns the frequencies at which G is noisy, and the relative noise of what is divided by there.
        """
        guess = rough_Sigma(measured, self.static[0, 0])
        noise = np.fmax(
            *(relative_noise(inverse_G, self.G) for inverse_G in (self.inverse_G0 - guess, inverse(self.G[0])))
        )
        noisy = np.flatnonzero(noise > NOISY)
        if not len(noisy):
            return noisy, noise[noisy]
        guess = guess[noisy]
        measured = measured.at(np.s_[:, noisy])
        Sigma, own_noise = Sigma_around(guess, measured)
        is_better = (own_noise < noise[noisy])[:, None, None]
        self.symmetric[:, noisy] = np.where(is_better, self._symmetrized(Sigma), self.symmetric[:, noisy])
        for control, linear in zip(self.controls.values(), linear_controls(Sigma, guess, measured), strict=True):
            control[:, noisy] = np.where(is_better, self._symmetrized(linear), control[:, noisy])
        return noisy, np.fmin(own_noise, noise[noisy])

    def _noise_of_G(self, Sigma: Array, frequencies: Array) -> Array:
        G = inverse(self.inverse_G0[frequencies] - Sigma[:, frequencies])
        return np.linalg.norm(standard_error(G), axis=(1, 2))

    def _symmetrized(self, matrices: Array) -> Array:
        return matrices if self.plan.impurity.is_complex else symmetrized(matrices)

    @cached_property
    def rho(self) -> Array:
        return self.statics.rho[:, self.square[0], self.square[1]]

    @property
    def fock(self) -> Array:
        return self.statics.fock[:, self.square[0], self.square[1]]
