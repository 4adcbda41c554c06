"""The dual fermions of one lattice: G̃ from Σ̃, its bubbles, and Σ̃ from the ladder. All are on the distinct points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.bath import Bath
from ...model.grids import Array, fermionic
from ..susceptibility.bubble import MeshBubble, Propagator, into_box, summed_frequencies, upper_index
from ..susceptibility.ladder import with_boson
from .mesh import Band, Mesh
from .potential import Rung


@dataclass(frozen=True, eq=False)
class State:
    Sigma: Array
    """Σ̃[n, k] within the box, from n = 0."""
    limit: Array
    """Σ̃[k] at infinite frequency."""
    shift: float
    """Of μ, from the run's."""

    def as_vector(self) -> Array:
        """Of real numbers."""
        return np.concatenate([self.Sigma.real.ravel(), self.Sigma.imag.ravel(), self.limit, [self.shift]])

    def like(self, vector: Array) -> "State":
        """The inverse of `as_vector`, in this one's shape."""
        real, imaginary, limit = np.split(vector[:-1], [self.Sigma.size, 2 * self.Sigma.size])
        return State((real + 1j * imaginary).reshape(self.Sigma.shape), limit, float(vector[-1]))

    def at(self, n: Array) -> Array:
        """Σ̃[n, k] for n ≥ 0. Beyond the box, where n need not be whole, it nears its limit like 1/ν²."""
        within = np.minimum(n, len(self.Sigma) - 1).astype(int)
        return self.limit + (self.Sigma[within] - self.limit) * ((within + 0.5) / (n + 0.5))[:, None] ** 2


@dataclass(frozen=True, eq=False)
class Fermions:
    """For one draw of the impurity's Σ and charge, and a box of `n_nu` and `n_omega`."""

    mesh: Mesh
    band: Band
    propagator: Propagator
    bath: Bath
    V: Array
    """EDMFT's V_q."""
    n_nu: int
    n_omega: int

    def impurity_G(self, n: Array) -> Array:
        """g[n], for n ≥ 0."""
        return 1 / (self.propagator.zeta(n)[0] - self.bath.at_frequency(fermionic(self.propagator.beta, n))[0, 0])

    def z(self, n: Array, state: State) -> Array:
        """iν + μ."""
        return 1j * fermionic(self.propagator.beta, n) + self.propagator.mu + state.shift

    def correction(self, n: Array, state: State) -> Array:
        """Σ_k − Σ = Σ̃/(1 + gΣ̃), as [n, k]."""
        Sigma = state.at(n)
        return Sigma / (1 + self.impurity_G(n)[:, None] * Sigma)

    def lattice_G(self, n: Array, state: State, correction: Array | float) -> Array:
        """G[n, k], with this added to the impurity's Σ."""
        return 1 / (self.propagator.zeta(n).T + state.shift - self.band.energies(self.z(n, state)) - correction)

    def dual_G(self, n: Array, state: State) -> Array:
        """G̃[n, k]."""
        bare = self.lattice_G(n, state, 0.0) - self.impurity_G(n)[:, None]
        return bare / (1 - state.at(n) * bare)

    @cached_property
    def _positive(self) -> tuple[Array, Array]:
        """Indices n ≥ 0, and weights with which Σ Re f stands for (1/β) Σ f over all frequencies."""
        n, weights = summed_frequencies(self.n_nu + self.n_omega, 0)
        return n[n >= 0], 2 / self.propagator.beta * weights[n >= 0]

    def extra_charges(self, state: State) -> tuple[Array, float]:
        """For one spin: n_k less the impurity's density; and what the ligands have gained since DMFT."""
        n, weights = self._positive
        start = replace(state, shift=0.0)
        G = self.lattice_G(n, state, self.correction(n, state))
        plain = self.lattice_G(n, start, 0.0)
        ligands = self.band.trace(G, self.z(n, state)) - G - self.band.trace(plain, self.z(n, start)) + plain
        return weights @ (G - self.impurity_G(n)[:, None]).real, float(self.mesh.mean(weights @ ligands.real))

    def lines(self, state: State) -> MeshBubble:
        """G̃ in real space."""
        n = self._needed
        row_of = dict(zip(n.tolist(), range(len(n)), strict=True))
        G = self.dual_G(n, state)[:, self.mesh.class_of]
        return MeshBubble(lambda index: G[row_of[index], :, None, None], self.mesh.shape, is_nonlocal=True)

    @cached_property
    def _summed(self) -> list[tuple[Array, Array]]:
        return [summed_frequencies(self.n_nu, m) for m in range(self.n_omega)]

    @cached_property
    def _needed(self) -> Array:
        n = np.concatenate([indices + shift for m, (indices, _) in enumerate(self._summed) for shift in (0, m)])
        return np.unique([upper_index(index) for index in n])

    def bubbles(self, lines: MeshBubble) -> list[Array]:
        """X̃[q, ν] at each ω, with the frequencies beyond the box added to its edges."""
        return [
            into_box(lines.on_mesh(n, m)[self.mesh.distinct], weights, m)[..., 0, 0]
            for m, (n, weights) in enumerate(self._summed)
        ]

    def self_energy(self, state: State, lines: MeshBubble, potentials: Sequence[Array], static: Rung) -> State:
        """The next Σ̃, from V[q, ν] at each ω. V tends to −V_q, whose sum over all ω is the Fock term."""
        mesh, beta, (n, weights) = self.mesh, self.propagator.beta, self._positive
        G = np.array([lines.in_real_space(index)[:, 0, 0] for index in range(-self.n_nu, self.n_nu + self.n_omega)])
        total = np.zeros((2 * self.n_nu, G.shape[1]), complex)
        for m, V in enumerate(potentials):
            total += (1 if m else 0.5) * mesh.forward((V.T + self.V)[:, mesh.class_of]) * G[m : m + 2 * self.n_nu]
        both_signs = mesh.forward(total)[:, mesh.distinct] / (beta * G.shape[1])
        ladder = both_signs[self.n_nu :] + both_signs[self.n_nu - 1 :: -1].conj()

        dual = self.dual_G(n, state)
        in_space = mesh.forward(np.array([self.V, weights @ dual.real])[:, mesh.class_of])
        fock = -mesh.forward(in_space[0] * in_space[1].conj())[mesh.distinct].real / G.shape[1] ** 2
        local = beta / 2 * weights * mesh.mean(dual)
        in_box = np.append(local[: self.n_nu - 1], local[self.n_nu - 1 :].sum())
        gamma = with_boson(static.channels["charge"], static.u[:1])[0, self.n_nu :]
        hartree = -gamma @ np.append(in_box[::-1].conj(), in_box) / beta
        return State(ladder + fock + hartree[:, None], fock + hartree[-1].real, state.shift)
