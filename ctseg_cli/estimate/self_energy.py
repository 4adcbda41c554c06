"""G, F and the estimators of Σ on Matsubara frequencies, for one block of Δ at a time.

The kernel measures q from `half_field`. So here F and Σ lack half_field·G and half_field until they are stored.
Samples have the axes [sample, ν, a, b].
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..model.grids import Array, fermionic
from ..model.matsubara import rest_of_sum
from ..model.plan import Plan
from .bins import Bins
from .jackknife import average
from .low_frequency import POINTS, add_Z
from .matrices import inverse, product, symmetrized, transposed
from .mix import best_mix, growing_tiles
from .results import Quantity, Results
from .samples import Samples
from .statics import Statics


class Block:
    """Σ from three estimators. The symmetric one is from Kugler, Phys. Rev. B 105, 245132 (2022)."""

    undetermined: Array = np.zeros(0, int)
    """The frequencies at which G is too noisy to give Σ."""

    def __init__(self, plan: Plan, bins: Bins, statics: Statics, flavors: tuple[int, ...]) -> None:
        self.plan, self.bins, self.statics = plan, bins, statics
        self.flavors = list(flavors)
        impurity = plan.impurity
        self.square = np.ix_(flavors, flavors)
        self.nu = fermionic(impurity.beta, np.arange(plan.n_nu))
        self.half_field = np.diag(impurity.half_field[self.flavors])
        self.inverse_G0 = impurity.inverse_G0(self.nu, self.flavors)
        self.G, self.F, I, *measured_F_prime = self.measured("green_iv")
        F_prime = measured_F_prime[0] if measured_F_prime else transposed(self.F)

        inverse_G = inverse(self.G)
        left = product(self.F, inverse_G)
        self.one_sided = (left + product(inverse_G, F_prime)) / 2 if measured_F_prime else symmetrized(left)
        self.dyson = self.inverse_G0 - inverse_G
        hartree = statics.Sigma_0[:, self.flavors, None] * np.eye(len(flavors)) - self.half_field
        self.static = (hartree + self.fock)[:, None]
        """Σ⁰, with an axis of length 1 for ν."""
        self.symmetric = self.static + I - product(left, F_prime)
        self.controls = {"Dyson and one-sided": self.dyson - self.one_sided}
        base = self.one_sided
        """Differences of two estimators, which vanish but for the noise."""
        if impurity.spin_bath is None:  # with one, I lacks the terms of its lines
            self.controls = {"one-sided and symmetric": self.one_sided - self.symmetric} | self.controls
            base = self.symmetric
        self.Sigma = self._mixed(base, self.static + I, F_prime)

    def _mixed(self, base: Array, T_matrix: Array, F_prime: Array) -> Array:
        """`T_matrix` is Σ + ΣGΣ."""
        return best_mix(base, list(self.controls.values()), {-3: growing_tiles(self.plan.n_nu)})

    def measured(self, name: str) -> Array:
        """Samples of each function in a sum of the kernel: [function, sample, point, a, b]."""
        rows, row_of = np.unique(self.plan.green_row[self.square], return_inverse=True)
        samples = average(self.bins.sums[name][:, :, rows][self.bins.filled], self.bins["weight"])
        return np.take(samples.transpose(1, 0, 3, 2), row_of.reshape(self.half_field.shape), axis=-1)

    @property
    def whole_static(self) -> Array:
        """Samples [sample, a, b] of Σ⁰, with the half field."""
        return self.static[:, 0] + self.half_field

    @cached_property
    def improved_G(self) -> Array:
        """(G₀⁻¹ − Σ)⁻¹."""
        return inverse(self.inverse_G0 - self.Sigma)

    @cached_property
    def rho(self) -> Array:
        """ρ_ab = ⟨c†_b c_a⟩ for a ≠ b, as a frequency sum of G₀(1 + F), whose noise falls with ν."""
        impurity = self.plan.impurity
        size = len(self.flavors)
        if size == 1:
            return np.zeros((len(self.G), 1, 1))
        G = symmetrized(inverse(self.inverse_G0) @ (np.eye(size) + self.F))
        # Beyond the last frequency G_ab = −U_ab ρ_ab/(iν)², so the rest of the sum is linear in ρ.
        rest = rest_of_sum(impurity.beta, self.nu)
        return 2 / impurity.beta * G.real.sum(axis=1) / (1 + impurity.U[self.square] * rest) * (1 - np.eye(size))

    @property
    def fock(self) -> Array:
        """Samples of the off-diagonal part of Σ⁰."""
        return self.plan.impurity.interaction.relabelled(np.array(self.flavors)).fock(self.rho)


class Blocks:
    """All blocks. Those that a symmetry makes equal are computed once."""

    def __init__(self, plan: Plan, bins: Bins, statics: Statics, kind: type[Block] = Block) -> None:
        self.plan = plan
        self.impurity = plan.impurity
        """In the orbitals that the results are given in."""
        by_rows: dict[bytes, Block] = {}
        self.of: dict[tuple[int, ...], Block] = {}
        for flavors in plan.impurity.blocks:
            rows = plan.green_row[np.ix_(flavors, flavors)].tobytes()
            if rows not in by_rows:
                by_rows[rows] = kind(plan, bins, statics, flavors)
            self.of[flavors] = by_rows[rows]
        self.distinct = list(by_rows.values())

    def quantity(self, samples_of: Callable[[Block], Array]) -> Quantity:
        """The F × F × n result, from each block's samples."""
        parts = {block: Quantity.of(Samples(np.moveaxis(samples_of(block), 1, -1))) for block in self.distinct}
        example, size = parts[self.distinct[0]].mean, self.plan.impurity.flavors
        mean, error = np.zeros((2, size, size, example.shape[-1]), example.dtype)
        for flavors, block in self.of.items():
            mean[np.ix_(flavors, flavors)], error[np.ix_(flavors, flavors)] = parts[block].mean, parts[block].error
        return Quantity(mean, error)

    def matrix(self, samples_of: Callable[[Block], Array]) -> Array:
        """Each block's samples [..., a, b], joined to the matrix between all flavors."""
        parts = {block: samples_of(block) for block in self.distinct}
        example, size = parts[self.distinct[0]], self.plan.impurity.flavors
        whole = np.zeros((*example.shape[:-2], size, size), np.result_type(*parts.values()))
        for flavors, block in self.of.items():
            whole[..., np.array(flavors)[:, None], flavors] = parts[block]
        return whole

    def diagonal(self, samples_of: Callable[[Block], Array]) -> Array:
        """The diagonal of each block's samples [..., a, b], joined to [..., flavor]."""
        parts = {block: np.einsum("...aa->...a", samples_of(block)) for block in self.distinct}
        joined = np.concatenate([parts[block] for block in self.of.values()], axis=-1)
        return joined[..., np.argsort(np.concatenate(list(self.of)))]

    def add_to(self, results: Results) -> None:
        """G, Σ and what follows from them, as [a, b, ν]."""
        plan, n = self.plan, self.plan.measure.n_nu
        nu = results.arrays["nu"] = self.distinct[0].nu[:n]

        def add(name: str, samples_of: Callable[[Block], Array], description: str) -> None:
            results.add(name, self.quantity(lambda block: samples_of(block)[:, :n]), "flavor flavor nu", description)

        add("G_iv", lambda b: b.G, "G_ab(iν), as measured")
        add("Sigma_iv", lambda b: b.Sigma + b.half_field, "Σ_ab(iν): the minimum-variance mix of its estimators")
        Delta = self.impurity.bath.at_frequency(nu)
        results.add("Delta_iv", Quantity.exact(Delta), "flavor flavor nu", "Δ_ab(iν), the bath of this solve")
        add_Z(results, np.swapaxes(self.diagonal(lambda b: b.Sigma[:, :POINTS]), 1, 2), nu[0])
        if plan.brief:
            return
        add("F_iv", lambda b: b.F + product(b.half_field, b.G), "F = ΣG; for a real model its transpose is F′ = GΣ")
        add("G_improved_iv", lambda b: b.improved_G, "G from Dyson's equation with Sigma_iv: far less noisy than G_iv")
        add("Sigma_dyson_iv", lambda b: b.dyson + b.half_field, "iν + μ − ε − Δ − G⁻¹")
        add("Sigma_one_sided_iv", lambda b: b.one_sided + b.half_field, "the mean of F G⁻¹ and G⁻¹ F′")
        if plan.impurity.spin_bath is None:
            add("Sigma_symmetric_iv", lambda b: b.symmetric + b.half_field, "Σ⁰ + I − F G⁻¹ F′")
        matrix = self.quantity(lambda b: density_matrix(b)[:, None])
        description = "⟨c†_b c_a⟩"
        results.add("density_matrix", Quantity(matrix.mean[..., 0], matrix.error[..., 0]), "flavor flavor", description)


def density_matrix(block: Block) -> Array:
    """Samples of ⟨c†_b c_a⟩ within a block."""
    return block.rho + block.statics.density[:, block.flavors, None] * np.eye(len(block.flavors))
