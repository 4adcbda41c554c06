"""A lattice's quasiparticles: the poles of G with ζ(ω) ≈ ζ(0) + ω/Z."""

from dataclasses import dataclass

import numpy as np

from ..model.grids import Array, adjoint, hermitian_part


def sampled_at(beta: float) -> Array:
    """The energies from which ζ(0) and its slope are taken."""
    return np.array([-1, 0, 1]) * np.pi / (2 * beta) + 1e-9j / beta


@dataclass(frozen=True)
class Poles:
    """Each is [spin, point, band]."""

    energy: Array
    rate: Array
    """The half width."""
    mass: Array
    """The velocity that the state would have without Σ′(ω), over its own."""
    states: Array
    """[spin, point, function, band], with the norm 1/mass."""

    def are_sharp(self, beta: float) -> bool:
        """Whether those at the Fermi level, if there are any, are narrower than πT."""
        return bool(np.all(self.rate[np.abs(self.energy) < 4 / beta] < np.pi / beta))


class Quasiparticles:
    """From ζ[spin, z, m, n] of all functions, at the energies `sampled_at`."""

    def __init__(self, zeta: Array, beta: float) -> None:
        z = sampled_at(beta)
        below, at_0, above = np.moveaxis(zeta, 1, 0)
        slope = (above - below) / (z[2] - z[0]).real
        values, vectors = np.linalg.eigh(hermitian_part(slope))
        self.is_coherent = bool(values.min() > 0.9)
        """Whether Re Σ falls through ω = 0, as it does in a metal. Where it does not, Z is taken as 1."""
        self.root_Z = ((vectors / np.sqrt(np.maximum(values, 1))[:, None]) @ adjoint(vectors))[:, None]
        self.at_0 = at_0[:, None]

    def poles(self, H: Array) -> Poles:
        """At the points of H[point, m, n]."""
        energy, states = np.linalg.eigh(self.root_Z @ (H - (self.at_0 + adjoint(self.at_0)) / 2) @ self.root_Z)
        states = self.root_Z @ states
        rate = np.sum(states.conj() * (self.at_0 @ states), axis=-2).imag
        return Poles(energy, rate, 1 / np.sum(np.abs(states) ** 2, axis=-2), states)
