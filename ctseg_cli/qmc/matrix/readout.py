"""From the matrix kernel's raw sums to those of a piece: in the deck's basis, and in the model's units."""

from collections.abc import Sequence

import numpy as np

from ...model import fock
from ...model.flavors import Flavors
from ...model.grids import Array, adjoint
from ...model.plan import Plan
from ...model.symmetry import class_mean
from ..common.transforms import GreenTransforms, local_cubic
from ..kernel import Piece
from .measure.atom import Observables
from .measure.sums import WEIGHTS, Sums


class Readout:
    """All that depends on the model and the grids alone is computed once, here.

    q_a = [c_a, H_int] − ½ Σ_b U_ab c_a is the operator of the improved estimators, measured from half filling.
    """

    def __init__(self, plan: Plan) -> None:
        impurity = plan.impurity
        self.plan, self.atom = plan, plan.atom
        self.transforms = GreenTransforms(plan.sampled)
        self.pairs = np.nonzero(plan.green_row >= 0)
        """The two flavors of each element that G has."""
        phases = np.diag(plan.basis.phases)
        self.pair_phases = np.outer(phases, phases.conj())[self.pairs]

        c = fock.annihilators(impurity.flavors)
        H_int = self.atom.H_int
        half_field = impurity.U.sum(axis=1) / 2
        q = [c[a] @ H_int - H_int @ c[a] - half_field[a] * c[a] for a in range(impurity.flavors)]
        q_squared = [fock.anticommutator(q_a, fock.adjoint(q_a)) for q_a in q]
        one_body = [c[b].T @ c[a] for a, b in zip(*self.pairs, strict=True)]
        self.traced = self.atom.blocks_of([H_int, *q_squared, *one_body])
        """The operators whose means follow from the atom's density matrix."""
        self.observables = self._observables(c, q)

        basis = plan.basis.vectors
        sampled_levels = (basis * plan.sampled.impurity.centered_levels) @ adjoint(basis)
        self.excess = impurity.centered_one_body - sampled_levels
        """The kernel's q is that of Σ, plus this matrix times c."""
        if not plan.brief:
            centres = (np.arange(plan.correlation_cells) + 0.5) / plan.correlation_cells
            self.window, self.smoother = local_cubic(centres, plan.measure.n_tau, plan.bandwidth)

    def _observables(self, c: Sequence[fock.Operator], q: Sequence[fock.Operator]) -> Observables:
        """Those that the kernel needs at given times. Its energies are in units of the temperature."""
        impurity, atom = self.plan.impurity, self.atom
        centered = Flavors(impurity.flavors).occupations - 0.5
        densities = [fock.Operator(np.diag(column)) for column in centered.T]
        hartree = [impurity.beta * fock.anticommutator(q_a, c_a.T) for q_a, c_a in zip(q, c, strict=True)]
        one_state_of_each_sector = [states[0] for states in atom.sectors]
        static_field = impurity.beta * centered[one_state_of_each_sector] @ impurity.screening.static
        return Observables(atom.starts, atom.blocks_of(densities), atom.blocks_of(hartree), static_field)

    def __call__(self, sums: Sums) -> Piece:
        """Without the tally."""
        piece = dict(zip(WEIGHTS, sums.weights.copy(), strict=True))
        piece |= {name: getattr(sums, name).copy() for name in ("probes", "field_moments", "channels")}
        highest_order = np.flatnonzero(sums.orders.any(axis=0)).max(initial=0)
        piece["orders"] = sums.orders[:, : highest_order + 1].copy()
        green = {name: self._in_decks_basis(values) for name, values in self.transforms(sums.green).items()}
        green["green_iv"] = green["green_iv"][..., : self.plan.n_nu]
        return piece | green | self._of_atom(sums.rho) | self._of_correlation(sums)

    def _in_decks_basis(self, sums: Array) -> Array:
        """For [G, F and perhaps I and F′; row; point]. Each q of F, F′ and I also loses its `excess`."""
        plan, basis, excess = self.plan, self.plan.basis.vectors, self.excess
        if plan.impurity.hopping is None and not plan.basis.is_rotated:
            return sums
        rows = plan.sampled.green_row
        matrices = list(np.moveaxis(sums[:, rows] * (rows >= 0)[..., None], -1, 1))
        if len(matrices) == 3:  # the model is real in the sampled basis, so F′ is the transpose of F
            matrices.append(np.swapaxes(matrices[1], 1, 2))
        G, F, *others = basis @ np.array(matrices) @ adjoint(basis)
        functions = [G, F - excess @ G]
        if others:
            I, F_prime = others
            functions.append(I - excess @ F_prime - F @ excess + excess @ G @ excess)
            if plan.impurity.is_complex:
                functions.append(F_prime - G @ excess)
        a, b = self.pairs
        elements = np.array(functions)[..., a, b]
        return np.swapaxes(self._by_row(elements), 1, 2)

    def _by_row(self, elements: Array) -> Array:
        """Means over the pairs of flavors, in the last axis, that share a row."""
        rows = self.plan.green_row[self.pairs]
        _, first_of_each_row = np.unique(rows, return_index=True)
        return class_mean(elements, rows)[..., first_of_each_row]

    def _of_atom(self, rho: Array) -> Piece:
        energy, q_squared, one_body = np.split(self.traced @ rho, [1, 1 + self.atom.flavors])
        piece = {
            "static_energy": energy[0].real,
            "q_squared": q_squared.real,
            "one_body": self._by_row(self.pair_phases * one_body),
        }
        if not self.plan.brief:
            piece["multiplets"] = (self.atom.multiplets.projectors @ rho).real
        if self.plan.measure.atom_density_matrix:
            piece["atom_density_matrix"] = rho.copy()
        return piece | {"states": self.atom.fock_probabilities(rho)}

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
