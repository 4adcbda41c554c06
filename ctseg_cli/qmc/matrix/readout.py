"""From the matrix kernel's raw sums to those of a piece: in the deck's basis, and in the model's units."""

import numpy as np

from ...model.atom.averages import anticommutators
from ...model.grids import Array, adjoint, rotated
from ...model.plan import Plan
from ...model.symmetry import class_mean
from ..common.transforms import GreenTransforms, local_cubic
from ..kernel import Piece
from ..lanes import LANES
from .measure.atom import Observables
from .measure.sums import WEIGHTS, Sums
from .pinning import by_state, moment_weights, pinned_weights, sampled_weights

AS_THEY_ARE = ("creators", "probes", "field_moments", "channels", "mode_energy")


class Readout:
    """All that depends on the model and the grids alone is computed once, here.

    q_a = [c_a, H_int] − ½ Σ_b U_ab c_a is the operator of the improved estimators, measured from half filling.
    """

    def __init__(self, plan: Plan) -> None:
        impurity = plan.impurity
        self.plan, self.atom, self.averages = plan, plan.atom, plan.averages
        self.transforms = GreenTransforms(plan.sampled)
        self.pairs = np.nonzero(plan.green_row >= 0)
        """The two flavors of each element that G has."""
        self.half_field = impurity.U.sum(axis=1) / 2
        self.observables = self._observables()

        basis = plan.basis.vectors
        sampled_levels = (basis * plan.sampled.impurity.centered_levels) @ adjoint(basis)
        self.excess = impurity.centered_one_body - sampled_levels
        """The kernel's q is that of Σ, plus this matrix times c."""
        if not plan.brief:
            centres = (np.arange(plan.correlation_cells) + 0.5) / plan.correlation_cells
            self.window, self.smoother = local_cubic(centres, plan.measure.n_tau, plan.bandwidth)

    def _observables(self) -> Observables:
        """Those that the kernel needs at given times. Its energies are in units of the temperature."""
        plan, impurity, atom = self.plan, self.plan.impurity, self.atom
        densities = self.averages.from_half_filling(plan.correlated)
        hartree = densities[:0]
        if len(impurity.screening.modes):
            potentials = rotated(np.einsum("abad->abd", impurity.interaction.tensor), adjoint(atom.basis))
            hartree = impurity.beta * self.averages.from_half_filling(potentials)
        centered = impurity.layout.occupations[[sector.numbers[0] for sector in atom.sectors]] - 0.5
        amplitudes = np.sqrt(sampled_weights(atom))
        return Observables(
            start=atom.starts,
            densities=densities,
            hartree=hartree,
            centered=centered,
            static_field=impurity.beta * centered @ impurity.screening.static,
            highest_group=by_state(atom, [places // LANES for places in atom.highest_places]),
            pinned=pinned_weights(atom) / amplitudes,
            plain=1 / amplitudes,
            moment=moment_weights(atom) / amplitudes,
        )

    def __call__(self, sums: Sums) -> Piece:
        """Without the tally."""
        piece = dict(zip(WEIGHTS, sums.weights.copy(), strict=True))
        piece |= {name: getattr(sums, name).copy() for name in AS_THEY_ARE}
        highest_order = np.flatnonzero(sums.orders.any(axis=0)).max(initial=0)
        piece["orders"] = sums.orders[:, : highest_order + 1].copy()
        green = self.transforms(sums.green)
        green["green_iv"] = green["green_iv"][..., : self.plan.n_nu]
        green = {name: self._in_decks_basis(values) for name, values in green.items()}
        return piece | green | self._of_atom(sums.rho) | self._of_correlation(sums)

    def _in_decks_basis(self, sums: Array) -> Array:
        """For [G, F and perhaps I and F′; row; point]. Each q of F, F′ and I also loses its `excess`."""
        plan, basis, excess = self.plan, self.plan.basis.vectors, self.excess
        if plan.impurity.layout.is_diagonal and plan.sampled is plan:
            return sums
        rows = plan.sampled.green_row
        matrices = list(np.moveaxis(sums[:, rows] * (rows >= 0)[..., None], -1, 1))
        if len(matrices) == 3:  # the model is real in the sampled basis, so F′ is the transpose of F
            matrices.append(np.swapaxes(matrices[1], 1, 2))
        G, F, *others = rotated(np.array(matrices), basis)
        F_less_excess = F - _times(excess, G)
        if not others:  # as functions of τ, G is Hermitian and F′ is the adjoint of F
            functions = [G, F_less_excess]
            return np.swapaxes(self._symmetric(np.array(functions), np.conj(functions)), 1, 2)
        I, F_prime = others
        I = I - _times(excess, F_prime) - _times_from_right(F_less_excess, excess)
        four = np.array([G, F_less_excess, I, F_prime - _times_from_right(G, excess)])
        count = 4 if plan.impurity.is_complex else 3
        return np.swapaxes(self._symmetric(four[:count], np.swapaxes(four[[0, 3, 2, 1][:count]], -1, -2)), 1, 2)

    def _symmetric(self, matrices: Array, reversed_in_time: Array) -> Array:
        """[..., row]: the mean over all symmetries. The second argument lacks only the turning of the spins."""
        plan = self.plan
        if plan.symmetry.time_reversal:
            sigma, flipped = plan.impurity.layout.sigma, plan.impurity.layout.flipped
            matrices = (matrices + np.outer(sigma, sigma) * reversed_in_time[..., flipped[:, None], flipped]) / 2
        elements = matrices[..., self.pairs[0], self.pairs[1]]
        rows = plan.green_row[self.pairs]
        _, first_of_each_row = np.unique(rows, return_index=True)
        span = plan.impurity.span[:, self.pairs[0], self.pairs[1]]
        if plan.symmetrize and len(span) < len(first_of_each_row):
            return elements @ adjoint(span) @ span[:, first_of_each_row]
        return class_mean(elements, rows)[..., first_of_each_row]

    def _of_atom(self, rho: Array) -> Piece:
        plan, averages, interaction = self.plan, self.averages, self.plan.impurity.interaction
        rho = averages.isotropic(rho)
        reduced = averages.reduced(rho)
        probabilities = averages.diagonal(rho)
        both_q = anticommutators(interaction.tensor, reduced)
        hartree = np.diag(interaction.hartree_fock(reduced.one_body)).real
        q_squared = np.diag(both_q).real - 2 * self.half_field * hartree + self.half_field**2 * probabilities.sum()
        one_body = self._symmetric(reduced.one_body, reduced.one_body.conj())
        piece = {
            "static_energy": np.sum(interaction.tensor * reduced.two_body).real / 4,
            "q_squared": class_mean(q_squared, plan.symmetry.classes(1)),
            "one_body": one_body if plan.impurity.is_complex else one_body.real,
            "states": averages.fock_probabilities(rho),
        }
        if self.atom.is_truncated:
            piece["lost_weight"] = probabilities @ np.concatenate(self.atom.deficits)
        if not plan.brief:
            piece["multiplets"] = (plan.multiplets.projectors @ rho).real
        if plan.measure.atom_density_matrix:
            piece |= {"atom_density_matrix": rho.copy(), "anticommutators": both_q}
        return piece

    def _of_correlation(self, sums: Sums) -> Piece:
        """The kernel adds up the steps between cells of time, and each cell holds a mean.

        So a transform is divided by that of one cell, and a value in time loses its cell's curvature.
        """
        cells = self.plan.correlation_cells
        means = np.cumsum(sums.correlation, axis=1)[:, :-2]
        turns_per_cell = np.arange(self.plan.n_omega) / cells
        from_centres = np.fft.rfft(means)[:, : self.plan.n_omega] * np.exp(-1j * np.pi * turns_per_cell)
        piece = {
            "correlation": from_centres.real / (cells * np.sinc(turns_per_cell)),
            "at_origin": sums.at_origin[:-1].copy(),
        }
        if not self.plan.brief:
            symmetric = (means + means[:, ::-1]) / 2
            curvature = np.pad(np.diff(symmetric, 2), ((0, 0), (1, 1)), "edge")
            at_centres = symmetric - curvature / 24
            piece["correlation_tau"] = np.einsum("rtw,tw->rt", at_centres[:, self.window], self.smoother) / cells
        return piece


def _times(matrix: Array, matrices: Array) -> Array:
    """As one large product rather than many small ones."""
    return np.swapaxes(_times_from_right(np.swapaxes(matrices, -1, -2), matrix.T), -1, -2)


def _times_from_right(matrices: Array, matrix: Array) -> Array:
    return np.tensordot(matrices, matrix, 1)
