"""From the matrix kernel's raw sums to those of a piece: in the deck's basis, and in the model's units."""

import numpy as np

from ...model import fock
from ...model.flavors import Flavors
from ...model.grids import Array
from ...model.plan import Plan
from ...model.symmetry import class_mean
from ..common.transforms import GreenTransforms, local_cubic
from ..kernel import Piece
from .measure.atom import Observables
from .measure.sums import WEIGHTS, Sums


class Readout:
    """All that depends on the model and the grids alone is computed once, here."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.atom, impurity = plan, plan.atom, plan.impurity
        self.transforms = GreenTransforms(plan.sampled)
        c, flavors, H_int = fock.annihilators(impurity.flavors), impurity.flavors, self.atom.H_int
        q = [own @ H_int - H_int @ own - half * own for own, half in zip(c, impurity.U.sum(axis=1) / 2, strict=True)]
        self.pairs = np.nonzero(plan.green_row >= 0)
        operators = [H_int, *(own @ fock.adjoint(own) + fock.adjoint(own) @ own for own in q)]
        operators += [c[b].T @ c[a] for a, b in zip(*self.pairs, strict=True)]
        self.averaged, phases = self.atom.blocks_of(operators), np.diag(plan.basis.phases)
        self.phases = np.outer(phases, phases.conj())[self.pairs]

        centered = Flavors(flavors).occupations - 0.5
        densities = [fock.Operator(np.diag(column)) for column in centered.T]
        hartree = [impurity.beta * (own @ c[a].T + c[a].T @ own) for a, own in enumerate(q)]
        static_field = impurity.beta * centered[[states[0] for states in self.atom.sectors]] @ impurity.screening.static
        self.observables = Observables(
            self.atom.starts, self.atom.blocks_of(densities), self.atom.blocks_of(hartree), static_field
        )

        basis = plan.basis.vectors
        self.excess = impurity.centered_one_body - (basis * plan.sampled.impurity.centered_levels) @ basis.conj().T
        """The kernel's q is that of Σ plus this matrix."""
        if not plan.brief:
            centres = (np.arange(plan.correlation_cells) + 0.5) / plan.correlation_cells
            self.window, self.smoother = local_cubic(centres, plan.measure.n_tau, plan.bandwidth)

    def __call__(self, sums: Sums) -> Piece:
        """Without the tally."""
        piece = dict(zip(WEIGHTS, sums.weights.copy(), strict=True))
        piece |= {name: getattr(sums, name).copy() for name in ("probes", "field_moments", "channels")}
        piece["orders"] = sums.orders[:, : 1 + np.flatnonzero(sums.orders.any(axis=0)).max(initial=0)].copy()
        green = {name: self._in_own_basis(values) for name, values in self.transforms(sums.green).items()}
        green["green_iv"] = green["green_iv"][..., : self.plan.n_nu]
        return piece | green | self._of_atom(sums.rho) | self._of_correlation(sums)

    def _in_own_basis(self, sums: Array) -> Array:
        """For [G, F and perhaps I and F′; row; point]."""
        plan, basis, D = self.plan, self.plan.basis.vectors, self.excess
        if plan.impurity.hopping is None and not plan.basis.is_rotated:
            return sums
        rows = plan.sampled.green_row
        matrices = list(np.moveaxis(sums[:, rows] * (rows >= 0)[..., None], -1, 1))
        if len(matrices) == 3:  # the model is real in the sampled basis
            matrices.append(np.swapaxes(matrices[1], 1, 2))
        G, F, *others = basis @ np.array(matrices) @ basis.conj().T
        functions = [G, F - D @ G]
        if others:
            I, F_prime = others
            functions += [I - D @ F_prime - F @ D + D @ G @ D] + [F_prime - G @ D] * plan.impurity.is_complex
        return np.swapaxes(self._by_row(np.array(functions)[..., self.pairs[0], self.pairs[1]]), 1, 2)

    def _by_row(self, elements: Array) -> Array:
        """Means over the pairs of flavors, in the last axis, that share a row."""
        rows = self.plan.green_row[self.pairs]
        return class_mean(elements, rows)[..., np.unique(rows, return_index=True)[1]]

    def _of_atom(self, rho: Array) -> Piece:
        energy, q_squared, one_body = np.split(self.averaged @ rho, [1, 1 + self.atom.flavors])
        piece = {
            "static_energy": energy[0].real,
            "q_squared": q_squared.real,
            "one_body": self._by_row(self.phases * one_body),
        }
        if not self.plan.brief:
            piece["multiplets"] = (self.atom.multiplets.projectors @ rho).real
        if self.plan.measure.atom_density_matrix:
            piece["atom_density_matrix"] = rho.copy()
        return piece | {"states": self.atom.fock_probabilities(rho)}

    def _of_correlation(self, sums: Sums) -> Piece:
        """Cells hold means, so their transform is divided by that of a cell, and their curvature is taken out."""
        means, cells = np.cumsum(sums.correlation, axis=1)[:, :-2], self.plan.correlation_cells
        turns = np.arange(self.plan.n_omega) / cells
        in_frequency = (np.fft.rfft(means)[:, : len(turns)] * np.exp(-1j * np.pi * turns)).real / (
            cells * np.sinc(turns)
        )
        piece = {"correlation": in_frequency, "at_origin": sums.at_origin[:-1].copy()}
        if not self.plan.brief:
            values = (means + means[:, ::-1]) / 2
            values -= np.pad(np.diff(values, 2), ((0, 0), (1, 1)), "edge") / 24
            piece["correlation_tau"] = np.einsum("rtw,tw->rt", values[:, self.window], self.smoother) / cells
        return piece
