"""The hybridization function, held as a sum of poles so that τ and iν are both exact."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .grids import Array, dyadic_edges, gauss_panels, pole_sum


def tau_kernel(energies: Array, beta: float, tau: Array) -> Array:
    """−e^{−ετ}/(1 + e^{−βε}) for 0 ≤ τ ≤ β, as [pole, τ]. It cannot overflow."""
    energy = energies[:, None]
    return -np.exp(-energy * tau - np.logaddexp(0, -beta * energy))


def frequency_kernel(energies: Array, nu: Array) -> Array:
    """1/(iν − ε), as [pole, ν]."""
    return 1 / (1j * nu - energies[:, None])


@dataclass(frozen=True, eq=False)
class Bath:
    """Δ_ab(iν) = Σ_p weights[a, b, p] / (iν − energies[p]), with weights that are Hermitian in a and b."""

    energies: Array
    weights: Array

    @classmethod
    def none(cls, flavors: int) -> "Bath":
        """An isolated atom's."""
        return cls(np.zeros(0), np.zeros((flavors, flavors, 0)))

    @classmethod
    def diagonal(cls, energies: Array, weights: Array) -> "Bath":
        """From weights[a, p]. Poles without weight are dropped."""
        used = np.any(weights != 0, axis=0)
        return cls(energies[used], np.eye(len(weights))[:, :, None] * weights[:, used])

    @classmethod
    def semicircle(cls, t: Array, beta: float) -> "Bath":
        """Δ_a = t_a² G_semicircle with half bandwidth 2 t_a, resolved down to the temperature."""
        angle, measure = _both_signs(np.pi / 2, 1 / (2 * beta * max(np.abs(t).max(), 1 / beta)))
        widths = np.unique(np.abs(t))
        density = 2 / np.pi * np.cos(angle) ** 2 * measure
        weights = (np.abs(t)[:, None] == widths)[:, :, None] * (widths[:, None] ** 2 * density)
        return cls.diagonal(np.outer(2 * widths, np.sin(angle)).ravel(), weights.reshape(len(t), -1))

    @classmethod
    def flat(cls, half_bandwidth: float, gamma: Array, beta: float) -> "Bath":
        """−Im Δ_a(ω) = Γ_a for |ω| below the half bandwidth."""
        energies, measure = _both_signs(half_bandwidth, 1 / beta)
        return cls.diagonal(energies, np.outer(gamma / np.pi, measure))

    @classmethod
    def shared_sites(cls, energies: Array, couplings: Array) -> "Bath":
        """Each spin has its own copy of the sites, to which orbital o couples with couplings[o, site]."""
        size = 2 * len(couplings)
        weights = np.einsum("op,qp,st->osqtp", couplings, couplings, np.eye(2))
        return cls(energies, weights.reshape(size, size, -1))

    @property
    def flavors(self) -> int:
        return len(self.weights)

    def at_tau(self, beta: float, tau: Array) -> Array:
        """Δ[a, b, τ] for 0 ≤ τ ≤ β."""
        return pole_sum(self.weights, partial(tau_kernel, self.energies, beta), tau)

    def at_frequency(self, nu: Array) -> Array:
        """Δ[a, b, ν] at z = iν."""
        return pole_sum(self.weights, partial(frequency_kernel, self.energies), nu)

    def scaled(self, factors: Array) -> "Bath":
        """The bath with each flavor's hopping amplitudes multiplied by its factor."""
        return Bath(self.energies, self.weights * np.outer(factors, factors)[:, :, None])

    def fingerprint(self, beta: float) -> Array:
        """Δ at enough times to tell two baths apart. The times mirror about β/2."""
        half = np.append(0, np.geomspace(1e-6, 0.5, 31))
        return self.at_tau(beta, beta * np.concatenate([half, 1 - half[::-1]]))

    @cached_property
    def energy_scale(self) -> float:
        """The root-mean-square energy of the poles: how fast Δ(τ) bends."""
        second_moment = np.abs(np.einsum("aap,p->a", self.weights, self.energies**2))
        return float(np.sqrt(np.max(second_moment / np.where(self.strength > 0, self.strength, 1))))

    @cached_property
    def strength(self) -> Array:
        """Σ|V|² for each flavor: the coefficient of 1/iν in Δ_aa."""
        return np.abs(np.einsum("aap->a", self.weights))

    def links(self, beta: float) -> Array:
        """[a, b]: whether Δ connects the two flavors."""
        size = np.abs(self.fingerprint(beta)).max(axis=-1)
        diagonal = np.sqrt(np.diag(size))
        return size > 1e-10 * np.outer(diagonal, diagonal)


def _both_signs(end: float, finest: float) -> tuple[Array, Array]:
    nodes, weights = gauss_panels(dyadic_edges(end, finest))
    return np.append(-nodes[::-1], nodes), np.append(weights[::-1], weights)
