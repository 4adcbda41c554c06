"""Lattices, each known by the hybridization Δ(z) = z − 1/G(z) of its density of states."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..grids import Array, gauss_panels
from .free_bands import FreeBands


class Band(ABC):
    """A density of states at unit hopping, centered on its mean energy."""

    second_moment: float
    edge: float  # no state lies further from the center
    center = 0.0
    symmetric = True
    dimension = 0  # of a hypercubic lattice; 0 for a band without momenta

    @abstractmethod
    def hybridization(self, z: Array) -> Array:
        """Δ(z), for complex z anywhere outside the band."""


class Bethe(Band):
    second_moment, edge = 1.0, 2.0

    def hybridization(self, z: Array) -> Array:
        return 2 / (z * (1 + np.sqrt(1 - 4 / z**2)))


class Square(Band):
    second_moment, edge, dimension = 4.0, 4.0, 2

    def hybridization(self, z: Array) -> Array:
        return z * (1 - _inverse_elliptic_K(16 / z**2))


class Cubic(Band):
    second_moment, edge, dimension = 6.0, 6.0, 3

    def hybridization(self, z: Array) -> Array:
        """Joyce's closed form of the simple cubic lattice's Green function."""
        xi = 2 / z / np.sqrt(1 + np.sqrt(1 - 4 / z**2)) / np.sqrt(1 + np.sqrt(1 - 36 / z**2))
        denominator = (1 - xi) ** 3 * (1 + 3 * xi)
        return z * (1 - denominator / (1 - 9 * xi**4) * _inverse_elliptic_K(16 * xi**3 / denominator) ** 2)


class Tabulated(Band):
    """A density of states that is linear between the given points. It need not be normalized."""

    def __init__(self, energies: Array, density: Array) -> None:
        points, measure = gauss_panels(energies, order=4)
        weights = np.interp(points, energies, density) * measure
        self.density = density / weights.sum()
        weights /= weights.sum()
        center = float(weights @ points)
        self.edge = float(np.abs(energies - center).max())
        self.center = center if abs(center) > 1e-9 * self.edge else 0.0
        self.energies = energies - self.center
        self.moments = weights @ np.vander((points - self.center) / self.edge, 32, increasing=True)
        self.second_moment = float(self.moments[2] * self.edge**2)
        self.symmetric = bool(np.abs(self.moments[1::2]).max() < 1e-9)

    def hybridization(self, z: Array) -> Array:
        Delta, far = np.empty_like(z), np.abs(z) > 3 * self.edge
        # Far from the band the logarithms below cancel to rounding noise, and the moments take over.
        excess = np.polynomial.polynomial.polyval(self.edge / z[far], np.append([0, 0], self.moments[2:]))
        Delta[far] = z[far] * excess / (1 + excess)
        slope = np.diff(self.density) / np.diff(self.energies)
        bends, first, last = np.diff(slope, prepend=0, append=0), self.density[0], self.density[-1]
        for index in zip(*np.nonzero(~far), strict=True):
            distance = z[index] - self.energies
            log = np.log(distance)
            Delta[index] = z[index] - 1 / (bends @ (distance * log) + first * (log[0] + 1) - last * (log[-1] + 1))
        return Delta


@dataclass(frozen=True, eq=False)
class Lattice:
    """A band and a hopping t for each flavor, and the interaction V between nearest neighbours."""

    bands: tuple[Band, ...]
    t: Array
    V: float | None = None
    exchange: float | None = None
    """J of a random exchange between neighbours."""

    @cached_property
    def centers(self) -> Array:
        """The bands' mean energies. They belong to the impurity's levels."""
        return self.t * [band.center for band in self.bands]

    @cached_property
    def second_moments(self) -> Array:
        return self.t**2 * [band.second_moment for band in self.bands]

    @property
    def half_bandwidth(self) -> float:
        return float(np.max(self.t * [band.edge for band in self.bands]))

    @property
    def spins_alike(self) -> bool:
        return self.bands[::2] == self.bands[1::2]

    @property
    def directions(self) -> Array | None:
        """As for a `Hamiltonian`; None without momenta."""
        return np.ones(self.bands[0].dimension, bool) if self.bands[0].dimension else None

    def dispersion(self, k: Array) -> Array:
        """ε[a, point] = −2 t_a Σ_i cos 2πk_i, for k[point, i]."""
        return -2 * np.outer(self.t, np.cos(2 * np.pi * k).sum(axis=1))

    def free_mu(self, levels: Array, beta: float, filling: float) -> float:
        """The μ that gives this filling without interaction, on a hypercubic lattice."""
        k = np.stack(np.meshgrid(*[(np.arange(16) + 0.5) / 32] * self.bands[0].dimension), -1)
        energies = self.dispersion(k.reshape(-1, k.shape[-1])).T + levels
        H = energies[:, :, None] * np.eye(len(levels))
        return FreeBands(H, np.full(len(H), 1 / len(H)), 0).mu_for(beta, 2 * filling)

    def narrowed(self, Z_B: Array) -> "Lattice":
        """With each flavor's hopping multiplied by its Lang-Firsov factor."""
        return replace(self, t=self.t * Z_B)

    def hybridization(self, zeta: Array, staggered: bool = False) -> Array:
        """Δ[..., a, ν] for ζ = iν + μ − ε − Σ. If `staggered`, the neighbours have their spins reversed."""
        if not staggered:
            per_flavor = zip(self.bands, self.t, np.moveaxis(zeta, -2, 0), strict=True)
            return np.stack([t * band.hybridization(z / t) for band, t, z in per_flavor], axis=-2)
        # G_A = ζ_B ∫ρ/(ζ_A ζ_B − ε²), which for a symmetric band is Δ_A = Δ(s) s/ζ_B with s² = ζ_A ζ_B.
        neighbour = zeta[..., np.arange(len(self.t)) ^ 1, :]
        s = np.sqrt(zeta) * np.sqrt(neighbour)
        return self.hybridization(s) * s / neighbour

    def retarded_interaction(self, inverse_Pi: Array) -> Array:
        """EDMFT's Λ, from χ⁻¹ + Λ. The mean of 1/(χ⁻¹ + Λ − V_q) is the band's Green function with t → V."""
        if not self.V:
            return np.zeros_like(inverse_Pi)
        outside = np.minimum(inverse_Pi, 1.001 * self.ordering_threshold)
        return abs(self.V) * self.bands[0].hybridization(outside / abs(self.V) + 0j).real

    @property
    def ordering_threshold(self) -> float:
        """min V_q. The charge orders when χ⁻¹ + Λ rises to it."""
        return -abs(self.V or 0.0) * self.bands[0].edge


def _inverse_elliptic_K(m: Array) -> Array:
    """π/2K(m) for complex m: the arithmetic-geometric mean of 1 and √(1 − m)."""
    a, b = np.ones_like(m), np.sqrt(1 - m)
    for _ in range(12):
        a, b = (a + b) / 2, np.sqrt(a * b)
    return a
