"""X̃(q; ν, ω) = ⟨G_ac(k, ν) G_db(k + q, ν + ω)⟩_k less its local part, as [q, ν, leg (a, b), leg (c, d)].

That of two electrons is ⟨G_ac(k, ν) G_bd(−k, −ν)⟩_k.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...model.grids import Array, fermionic
from ...model.lattice.bands import Bethe
from ...model.lattice.hamiltonian import Hamiltonian, opposite_points
from ...model.lattice.k_sum import KSum, among
from ...model.matsubara import Matsubara
from .legs import ONE_LEG, Legs

EXACT_POINTS, TAIL_POINTS = 3, 6
"""Frequencies on each side of the box: the first are summed as they are, and the second stand for all beyond."""

PRODUCTS_AT_A_TIME = 2**22


@dataclass(frozen=True, eq=False)
class Propagator:
    """ζ = iν + μ − ε − Σ between the two orbitals of each leg, at any index n, whole or not."""

    beta: float
    mu: float
    legs: Legs
    levels: Array
    Sigma: Array  # [leg, n]
    tail: tuple[Array, Array]  # Σ⁰ and Σ¹

    def zeta(self, n: Array) -> Array:
        """For n > −½."""
        nu = fermionic(self.beta, n)
        measured = fermionic(self.beta, np.arange(self.Sigma.shape[1]))
        Sigma = np.array([np.interp(nu, measured, of_leg) for of_leg in self.Sigma], complex)
        if (is_beyond := nu > measured[-1]).any():
            with_tail = Matsubara.of_scalars(measured, self.Sigma, *self.tail)
            Sigma[:, is_beyond] = with_tail.beyond(nu[is_beyond])[..., 0, 0]
        return np.outer(self.legs.unit, 1j * nu + self.mu) - self.levels[:, None] - Sigma


def summed_frequencies(n_nu: int, m: int) -> tuple[Array, Array]:
    """Indices n for the box and both tails, and their weights.

    X̃ falls like ν⁻⁴, so a tail is an integral that is smooth in 1/ν, plus Euler and Maclaurin's term f′/24 at its
    start. Without that term, the sum would not cancel for a nearly empty band.
    """
    x, gauss = np.polynomial.legendre.leggauss(TAIL_POINTS)
    u = (x + 1) / 2
    start = n_nu + EXACT_POINTS
    far = start / u - 0.5
    far_weights = start * gauss / (2 * u**2)
    near = np.arange(-start - m, start)  # below the box, ν + ω is small for m more frequencies
    near_weights = np.ones(len(near))
    slope = np.array([2, -3, 1]) / 24
    near_weights[:3] += slope
    near_weights[-3:] += slope[::-1]
    return np.concatenate([-1 - m - far, near, far[::-1]]), np.concatenate(
        [far_weights, near_weights, far_weights[::-1]]
    )


def into_box(X: Array, weights: Array, m: int, dropped: int = 0) -> Array:
    """Beyond the box the vertices are taken as they are at its edge, so X̃ there adds to that of the edge.

    X[q, ν, a, b] is on `summed_frequencies`. The box may be smaller by `dropped` frequencies on each side.
    """
    outside = TAIL_POINTS + EXACT_POINTS + dropped
    edges = np.arange(outside + m, len(weights) - outside)
    return np.add.reduceat(X * weights[:, None, None], np.append(0, edges[1:]), axis=1)


class Bubble(ABC):
    """The nonlocal bubble of one lattice with one Σ."""

    @abstractmethod
    def at(self, q: Array, n: Array, m: int) -> Array:
        """X̃[q, ν, a, b] for the fermionic indices n, whole or not, and the bosonic index m."""

    @abstractmethod
    def of_pairs(self, n: Array, legs: Legs) -> Array:
        """[ν, a, b] for two electrons in the orbitals of these legs."""


@dataclass(frozen=True, eq=False)
class BetheBubble(Bubble):
    """q = 0 is uniform and q = ½ staggered: ε_{k+q} = ±ε_k."""

    propagator: Propagator
    t: Array

    def at(self, q: Array, n: Array, m: int) -> Array:
        return self._closed_form(np.cos(2 * np.pi * q)[:, :, None], n, n + m, self.propagator.legs)

    def of_pairs(self, n: Array, legs: Legs) -> Array:
        return self._closed_form(np.ones((1, 1, 1)), n, -1 - n, legs)[0]

    def _closed_form(self, sign: Array, n: Array, n_prime: Array, legs: Legs) -> Array:
        """X = gg′/(1 ∓ tt′gg′)."""
        t = self.t[:, None]

        def G(n: Array) -> Array:
            zeta = self.propagator.zeta(np.maximum(n, -1 - n))[self.propagator.legs.unit]
            upper = Bethe().hybridization(zeta / t) / t
            return np.where(n < -0.5, upper.conj(), upper)

        local = G(n)[legs.first] * G(n_prime)[legs.second]
        X = local / (1 - sign * t[legs.first] * t[legs.second] * local) - local
        return np.swapaxes(X, 1, 2)[..., None] * np.eye(legs.size)


class MeshBubble(Bubble):
    """As a product in real space: X̃(q) = Σ_R e^{2πi q·R} G_ac(R, ν) G_db(−R, ν + ω).

    `green` gives G[k, a, b] at an `upper_index`. Unless that `is_nonlocal` already, the local part is taken out.
    """

    def __init__(
        self, green: Callable[[float], Array], mesh: tuple[int, ...], legs: Legs = ONE_LEG, is_nonlocal: bool = False
    ) -> None:
        self.green, self.mesh, self.legs, self.is_nonlocal = green, mesh, legs, is_nonlocal
        self._opposite = opposite_points(mesh)
        self._made: dict[float, tuple[Array, Array]] = {}

    @classmethod
    def of(cls, propagator: Propagator, k_sum: KSum, mesh: tuple[int, ...]) -> "MeshBubble":
        """Of DMFT's G."""

        def green(n: float) -> Array:
            index = np.array([n])
            zeta = propagator.legs.as_matrices(propagator.zeta(index))
            return k_sum.on_points(zeta, 1j * fermionic(propagator.beta, index) + propagator.mu)[:, 0]

        return cls(green, mesh, propagator.legs)

    @staticmethod
    def sum_on(hamiltonian: Hamiltonian, mesh: tuple[int, ...], correlated: int) -> KSum:
        """The whole mesh, with no use of symmetry."""
        H = hamiltonian.on_mesh(mesh).reshape(math.prod(mesh), hamiltonian.bands, hamiltonian.bands)
        return KSum(H, np.ones(len(H)), correlated, False)

    def at(self, q: Array, n: Array, m: int) -> Array:
        """At any q, on the mesh or not."""
        parts = []
        for some in np.array_split(n, min(1 + len(n) * self._size // PRODUCTS_AT_A_TIME, len(n))):
            products = np.swapaxes(self._products(some, m), 0, 1)
            parts.append(_fourier(products.reshape(*self.mesh, -1), q).reshape(len(q), *products.shape[1:]))
        return np.concatenate(parts, axis=1)

    def of_pairs(self, n: Array, legs: Legs) -> Array:
        def at_index(index: float) -> Array:
            products = np.tensordot(self.in_real_space(index), self.in_real_space(-1 - index), (0, 0))
            return products[legs.first[:, None], legs.first, legs.second[:, None], legs.second]

        return np.array([at_index(index) for index in n.tolist()])

    @property
    def _size(self) -> int:
        return math.prod(self.mesh) * self.legs.size**2

    def on_mesh(self, n: Array, m: int) -> Array:
        """At all q of the mesh, by a fast transform."""
        products = self._products(n, m)
        X = fft.ifftn(products.reshape(len(n), *self.mesh, -1), axes=(1, 2, 3), norm="forward", overwrite_x=True)
        return np.swapaxes(X.reshape(products.shape), 0, 1)

    def _products(self, n: Array, m: int) -> Array:
        forward = np.array([self.in_real_space(index) for index in n.tolist()])
        backward = np.array([self.in_real_space(index + m, is_reversed=True) for index in n.tolist()])
        products = among(forward, self.legs.first)
        products *= among(backward, self.legs.second)
        return products

    def in_real_space(self, n: float, is_reversed: bool = False) -> Array:
        """G̃_ab(R) as [R, a, b], or G̃_ba(−R). The one at −ν is the conjugate of the other at ν."""
        if (upper := upper_index(n)) not in self._made:
            G = self.green(upper)
            G = fft.ifftn(G.reshape(*self.mesh, -1), axes=(0, 1, 2)).reshape(G.shape)
            if not self.is_nonlocal:
                G[0] *= self.legs.block_of[:, None] != self.legs.block_of  # the impurity has the rest
            self._made[upper] = G, G[self._opposite].swapaxes(1, 2)
        return self._made[upper][is_reversed] if n > -0.5 else self._made[upper][not is_reversed].conj()


def upper_index(n: float) -> float:
    """That of |ν|, rounded so that it can serve as a key."""
    return round(float(max(n, -1 - n)), 6)


def _fourier(values: Array, q: Array) -> Array:
    """Σ_R e^{2πi q·R} values[R1, R2, R3, column], as [q, column]. R lies around 0, and ±mesh/2 count half each."""
    phases, places = [], []
    for side, coordinates in zip(values.shape, q.T, strict=False):
        distinct, place = np.unique(coordinates, return_inverse=True)
        R = np.fft.fftfreq(side, 1 / side)
        along_axis = np.exp(2j * np.pi * distinct[:, None] * R)
        phases.append(np.where(2 * np.abs(R) == side, along_axis.real, along_axis))
        places.append(place)
    if math.prod(map(len, phases)) <= 4 * len(q):  # a part of a mesh, for which the sum goes axis by axis
        for along_axis in phases:
            values = np.tensordot(values, along_axis, (0, 1))
        return np.moveaxis(values, 0, -1)[tuple(places)]
    first, second, third = (along_axis[place] for along_axis, place in zip(phases, places, strict=True))
    plane = (second[:, :, None] * third[:, None]).reshape(len(q), -1)
    return np.sum(
        [
            phase[:, None] * (plane @ layer.reshape(plane.shape[1], -1))
            for phase, layer in zip(first.T, values, strict=True)
        ],
        0,
    )
