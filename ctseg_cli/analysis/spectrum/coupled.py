"""Σ on the real axis, for one flavor or for the traces of a matrix that must go there together.

Without a pole, Σ is the sum of the traces' own. With one that would not do: each trace would put the pole at a place of
its own, and the matrix would have spikes all through the gap. Then the matrix g of `self_energy.py` is put together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...estimate.low_frequency import is_insulating
from ...estimate.matrices import inverse, with_imaginary_part_from
from ...model.grids import Array, adjoint
from .broadening import on_axis, spectral_weight
from .grid import Grid
from .self_energy import Continuation, RealAxisSigma, bethe_G

RINGING = 0.27
"""∫|A − A′| between the two routes from which that of Σ counts as failed. In metals it stays below 0.2, and with a
pole it is above 0.4."""


@dataclass(frozen=True, eq=False)
class Coupled:
    """Part j is the trace with positives[j]. A matrix is the sum of the `duals`, each times its trace."""

    parts: list[Continuation]
    positives: Array
    duals: Array
    has_traced_G: bool = True
    """Archives of version 1.3.0 lack the G of a trace."""

    @classmethod
    def alone(cls, flavor: Continuation) -> "Coupled":
        """As a matrix of one element."""
        return cls([flavor], np.ones((1, 1, 1)), np.ones((1, 1, 1)))

    @cached_property
    def Sigmas(self) -> list[RealAxisSigma]:
        """Of each part, by the route that suits the data."""
        direct = [part.direct for part in self.parts]
        is_alone = len(self.parts) == 1
        if not (any(part.may_have_pole for part in self.parts) and (is_alone or self.has_traced_G)):
            return direct
        nu = self.parts[0].nu
        zeta = self._matrix([part.zeta_at_frequencies() for part in self.parts])
        rows = [part.row for part in self.parts]
        Delta = self._matrix([row.impurity.bath.at_frequency(nu)[row.flavor, row.flavor] for row in rows])
        G = self._traces(inverse(zeta - Delta))
        g = self._traces(_bethe_matrix(zeta, self._strength))
        from_G = [part.from_G(G[j], g[j], self._strength, is_alone) for j, part in enumerate(self.parts)]
        return from_G if self._rings(direct, from_G) or (not is_alone and is_insulating(G).all()) else direct

    def zetas(self, z: Array) -> Iterator[Array]:
        """ζ[..., a, b] = z + μ − h − Σ at z[...] above the real axis: the result, and then each draw."""
        return self._zetas(self.Sigmas, z)

    def on_axis(self, output: Grid) -> Array:
        """Σ[draw, ω, a, b], with its Hartree term. A pole gets the width of the grid's step."""
        energy = output.energy + 0j
        if self.Sigmas[0].is_from_G:
            zeta = np.array([on_axis(draw) for draw in self.zetas(output.above)])
            Sigma = self._matrix([energy - part.row.level for part in self.parts]) - zeta
        else:
            hilbert = self.parts[0].grid.hilbert(energy).T
            Sigma = self._matrix([Sigma.row.Sigma_0 + Sigma.fit.with_draws @ hilbert for Sigma in self.Sigmas])
        return -with_imaginary_part_from(-Sigma, 0.0)

    @property
    def _strength(self) -> float:
        """The t² of g: the mean ∫Δ of a state."""
        strengths = self._matrix([part.row.prior.bath_strength for part in self.parts])
        return float(np.trace(strengths).real / len(strengths))

    def _matrix(self, traces: list) -> Array:
        return np.tensordot(np.array(traces), self.duals, (0, 0))

    def _traces(self, matrices: Array) -> Array:
        return np.einsum("jab,nba->jn", self.positives, matrices)

    def _zetas(self, Sigmas: list[RealAxisSigma], z: Array, with_draws: bool = True) -> Iterator[Array]:
        """Where |g| > 1/t, or where the traces' Σ do not add up to a causal one, noise would make ζ acausal."""
        pieces = np.array_split(z.ravel(), 1 + z.size // 1000)
        spectra = self._matrix([Sigma.fit.with_draws if with_draws else Sigma.fit.weights[None] for Sigma in Sigmas])
        if Sigmas[0].is_from_G:
            spectra = _as_green_function(spectra)
        flat = np.moveaxis(spectra, 1, -1)
        grid = self.parts[0].grid
        transforms = np.concatenate([flat @ grid.hilbert(points).T for points in pieces], axis=-1)
        static = self._matrix([z - Sigma.row.level - Sigma.row.Sigma_0 for Sigma in Sigmas])
        for transform in np.moveaxis(transforms, -1, 1).reshape(-1, *static.shape):
            zeta = inverse(transform) + self._strength * transform if Sigmas[0].is_from_G else static - transform
            yield with_imaginary_part_from(zeta, z.imag[..., None])

    def _rings(self, direct: list[RealAxisSigma], from_G: list[RealAxisSigma]) -> bool:
        grid, prior = self.parts[0].grid, self.parts[0].row.prior
        in_band = np.abs(grid.energy - prior.center) < 3 * prior.width

        def on_bethe_lattice(route: list[RealAxisSigma]) -> Array:
            g = _bethe_matrix(next(self._zetas(route, grid.above, with_draws=False)), self._strength)
            return (spectral_weight(np.einsum("hzaa->hz", g)) * grid.widths)[in_band]

        first = on_bethe_lattice(direct)
        second = on_bethe_lattice(from_G)
        return bool(np.abs(first - second).sum() > RINGING * second.sum())


def _bethe_matrix(zeta: Array, strength: float) -> Array:
    if zeta.shape[-1] == 1:
        return bethe_G(zeta, strength)
    values, vectors = np.linalg.eig(zeta)
    return (vectors * bethe_G(values, strength)[..., None, :]) @ np.linalg.inv(vectors)


def _as_green_function(spectra: Array) -> Array:
    """spectra[draw, ω, a, b] without negative eigenvalues, and adding up to the unit matrix."""
    spectra = with_imaginary_part_from(1j * spectra, 0.0) / 1j
    sizes, vectors = np.linalg.eigh(spectra.sum(axis=1, keepdims=True))
    root = (vectors / np.sqrt(sizes)[..., None, :]) @ adjoint(vectors)
    return root @ spectra @ root
