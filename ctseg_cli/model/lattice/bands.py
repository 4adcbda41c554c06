"""Densities of states, each known by its hybridization Δ(z) = z − 1/G(z)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..grids import Array, gauss_panels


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

    def mean_log(self, z: Array) -> Array:
        """⟨ln |1 − ε/z|⟩, for z above the real axis or outside the band. It is the integral of 1/z − G up to i∞."""
        nearest = np.minimum(np.hypot(z.imag, np.maximum(np.abs(z.real) - self.edge, 0)), np.abs(z))
        end = np.log(1e4 * np.max((np.abs(z) + self.edge) / nearest))
        y, measure = gauss_panels(np.linspace(0, end, int(end) + 2), order=6)
        path = z[..., None] + 1j * nearest[..., None] * np.expm1(y)
        Delta = self.hybridization(path)
        return (-1j * nearest * ((Delta / (path * (path - Delta))) @ (np.exp(y) * measure))).real

    def as_tree(self) -> dict[str, Any]:
        """What an archive stores of it."""
        return {"kind": next(name for name, kind in BANDS.items() if kind is type(self))}


class Bethe(Band):
    """The semicircle, with Δ = G."""

    second_moment, edge = 1.0, 2.0

    def hybridization(self, z: Array) -> Array:
        """(z − √(z² − 4))/2."""
        return 2 / (z * (1 + np.sqrt(1 - 4 / z**2)))


class Square(Band):
    """Nearest-neighbour hopping in two dimensions."""

    second_moment, edge, dimension = 4.0, 4.0, 2

    def hybridization(self, z: Array) -> Array:
        """From G = 2K(16/z²)/πz."""
        return z * (1 - _inverse_elliptic_K(16 / z**2))


class Cubic(Band):
    """Nearest-neighbour hopping in three dimensions. See Joyce, J. Phys. A 31, 5105 (1998)."""

    second_moment, edge, dimension = 6.0, 6.0, 3

    def hybridization(self, z: Array) -> Array:
        """Joyce's closed form of the simple cubic lattice's Green function."""
        xi = 2 / z / np.sqrt(1 + np.sqrt(1 - 4 / z**2)) / np.sqrt(1 + np.sqrt(1 - 36 / z**2))
        denominator = (1 - xi) ** 3 * (1 + 3 * xi)
        return z * (1 - denominator / (1 - 9 * xi**4) * _inverse_elliptic_K(16 * xi**3 / denominator) ** 2)


class Tabulated(Band):
    """A density of states that is linear between the given points. It need not be normalized."""

    def __init__(self, energies: Array, density: Array) -> None:
        self._table = (energies, density)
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
        """From the exact integral over each straight piece."""
        Delta = np.empty_like(z)
        far = np.abs(z) > 3 * self.edge
        # Far from the band the logarithms below cancel to rounding noise, and the moments take over.
        excess = np.polynomial.polynomial.polyval(self.edge / z[far], np.append([0, 0], self.moments[2:]))
        Delta[far] = z[far] * excess / (1 + excess)
        slope = np.diff(self.density) / np.diff(self.energies)
        bends = np.diff(slope, prepend=0, append=0)
        first, last = self.density[0], self.density[-1]
        for index in zip(*np.nonzero(~far), strict=True):
            distance = z[index] - self.energies
            log = np.log(distance)
            Delta[index] = z[index] - 1 / (bends @ (distance * log) + first * (log[0] + 1) - last * (log[-1] + 1))
        return Delta

    def as_tree(self) -> dict[str, Any]:
        """The table as it was given."""
        return {"kind": "dos", "energies": self._table[0], "density": self._table[1]}


BANDS: dict[str, Callable[[], Band]] = {"bethe": Bethe, "square": Square, "cubic": Cubic}
"""Those that need no table, by the deck's [lattice] kind."""


def band_from_tree(tree: dict[str, Any]) -> Band:
    """The inverse of `Band.as_tree`."""
    return Tabulated(tree["energies"], tree["density"]) if tree["kind"] == "dos" else BANDS[tree["kind"]]()


def _inverse_elliptic_K(m: Array) -> Array:
    """π/2K(m) for complex m: the arithmetic-geometric mean of 1 and √(1 − m)."""
    a = np.ones_like(m)
    b = np.sqrt(1 - m)
    for _ in range(12):
        a, b = (a + b) / 2, np.sqrt(a * b)
    return a
