"""The linear equation for the gap φ_ab(k, ν) of pairs with no total momentum and frequency:

    λ φ(k) = (1/β) Σ_ν′ ⟨[Γ + W(k′ − k)] G(k′) φ(k′) G(−k′)⟩_k′.

W is that of `exchange.py`, and Γ is the impurity's irreducible vertex. Γ has poles and needs every frequency, so it is
never made. The measured γ takes its place, and the impurity's own pairs, which γ has already, are taken out again by
one more *point* beside the k. That changes no eigenvalue but those of an s wave, and not where those reach 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ....model.grids import Array, adjoint
from ....model.lattice.hamiltonian import opposite_points
from ..legs import Legs

SOLUTIONS = 6
"""For each of singlet and triplet. Those of one degenerate level count apart."""

PARITY = {"singlet": 1, "triplet": -1}


@dataclass(frozen=True, eq=False)
class Gap:
    """A vector of the equation."""

    on_mesh: Array  # [k, ν, a, b]
    at_point: Array  # [ν, leg]

    @property
    def flat(self) -> Array:
        return np.concatenate([self.on_mesh.ravel(), self.at_point.ravel()])

    def like(self, flat: Array) -> "Gap":
        on_mesh, at_point = np.split(flat, [self.on_mesh.size])
        return Gap(on_mesh.reshape(self.on_mesh.shape), at_point.reshape(self.at_point.shape))

    def cut(self, dropped: int) -> "Gap":
        """Without so many frequencies on each side."""
        kept = slice(dropped, len(self.at_point) - dropped)
        return Gap(self.on_mesh[:, kept], self.at_point[kept])

    def times(self, other: "Gap") -> complex:
        """The product under which the equation is symmetric: with the conjugate at the opposite frequency."""
        on_mesh = np.vdot(self.on_mesh[:, ::-1], other.on_mesh) / len(self.on_mesh)
        return complex(on_mesh + np.vdot(self.at_point[::-1], other.at_point))


class GapEquation:
    def __init__(self, beta: float, mesh: tuple[int, ...], G: Array, legs: Legs, gamma: Array, X: Array) -> None:
        """G[k, n, a, b] is for ν > 0. γ[leg, ν, leg′, ν′] and X̃[ν, leg, leg′] are those of DMFT's pairs, in the box."""
        self.beta, self.mesh, self.legs, self.gamma = beta, mesh, legs, gamma
        self.opposite = opposite_points(mesh)
        self.G = np.concatenate([adjoint(G[:, ::-1]), G], axis=1)
        self.partner = np.swapaxes(self.G[self.opposite, ::-1], 2, 3)
        """The transpose of G(−k, −ν)."""
        a, b = legs.first[:, None], legs.second[:, None]
        self.of_point = X - np.mean(self.G[..., a, legs.first] * self.partner[..., legs.second, b], axis=0)
        """Its two lines. They also carry all frequencies beyond the box."""

    def solutions(self, W: Array, spin: str) -> list[tuple[float, Gap]]:
        """The leading ones first."""
        shape = Gap(self.G, self.of_point[:, 0])
        size = len(shape.flat)

        def apply(flat: Array) -> Array:
            return self._of_parity(self._scattered(W, self._propagated(shape.like(flat))), PARITY[spin]).flat

        start = apply(np.random.default_rng(0).normal(size=size) + 0j)
        if not start.any():
            return []
        try:
            operator = LinearOperator((size, size), apply, dtype=complex)
            values, vectors = eigs(operator, SOLUTIONS, which="LR", v0=start, ncv=min(40, size), tol=1e-5, maxiter=30)
        except ArpackNoConvergence as partial:  # the later ones may lie among many near zero
            values, vectors = partial.eigenvalues, partial.eigenvectors
        return [(float(values[i].real), shape.like(vectors[:, i])) for i in np.argsort(-values.real)]

    def quotient(self, W: Array, gap: Gap) -> float:
        """The eigenvalue of a solution. An error in the gap enters only to second order."""
        pair = self._propagated(gap)
        return (pair.times(self._scattered(W, pair)) / pair.times(gap)).real

    def _propagated(self, gap: Gap) -> Gap:
        is_scalar = self.legs.orbitals == 1
        on_mesh = self.G * gap.on_mesh * self.partner if is_scalar else self.G @ gap.on_mesh @ self.partner
        return Gap(on_mesh, np.einsum("nlk,nk->nl", self.of_point, gap.at_point))

    def _scattered(self, W: Array, pair: Gap) -> Gap:
        legs, axes = self.legs, (0, 1, 2)
        local = pair.on_mesh.mean(axis=0)[:, legs.first, legs.second] + pair.at_point
        local = np.einsum("lnkm,mk->nl", self.gamma, local)
        in_space = fft.ifftn(pair.on_mesh.reshape(*self.mesh, -1), axes=axes).astype(W.dtype)
        in_space = (W @ in_space.reshape(len(W), -1, 1)).astype(complex)
        on_mesh = fft.fftn(in_space.reshape(*self.mesh, -1), axes=axes).reshape(pair.on_mesh.shape)
        return Gap((on_mesh + legs.as_matrices(local.T)) / self.beta, local / self.beta)

    def _of_parity(self, gap: Gap, parity: int) -> Gap:
        """Its part that is even or odd under the exchange of the two electrons, leaving their spins aside."""
        swapped = np.swapaxes(gap.on_mesh[self.opposite, ::-1], 2, 3)
        at_point = self.legs.as_matrices(gap.at_point[::-1].T)[:, self.legs.second, self.legs.first]
        return Gap((gap.on_mesh + parity * swapped) / 2, (gap.at_point + parity * at_point) / 2)
