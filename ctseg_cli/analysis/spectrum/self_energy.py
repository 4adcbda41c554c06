"""One flavor's Σ on the real axis, by whichever of two routes suits its data.

In a metal, Σ − Σ⁰ itself is continued, so the band's own features need no continuation. That fails where Σ has a pole,
as in a Mott insulator, doped or not: the pole takes nearly all of the weight, and the small rest, which shapes the
Hubbard bands, rings. There the function that is continued is g = 1/(ζ − t²g), the local G that ζ = z + μ − ε − Σ would
give on a Bethe lattice with the flavor's own t² = ∫Δ. It is as smooth as the true G, and gives ζ back in closed form.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...archive.read import Archive
from ...model.grids import Array, fermionic
from ...model.impurity import Impurity
from .broadening import on_axis, spectral_weight
from .continuation import Continued, adapted, continued
from .data import G_of, Pins, Sigma_of, edges_of, other_G_of
from .grid import Grid
from .options import Options
from .pins import pins_of_Sigma
from .prior import Prior, for_a_metal

STRONG = 2.5
"""Σ can have a pole only if the spectrum's variance, without satellites, is this many times that of the free band."""

RINGING = 0.27
"""∫|A − A′| between the two routes from which that of Σ counts as failed. In metals it stays below 0.2, and with a
pole it is above 0.4."""


@dataclass(frozen=True, eq=False)
class Row:
    """One flavor of an inequivalent site."""

    site: Archive
    impurity: Impurity
    flavor: int
    prior: Prior

    @property
    def level(self) -> float:
        """ε − μ."""
        return float(self.impurity.levels[self.flavor] - self.impurity.mu)

    @property
    def Sigma_0(self) -> float:
        """The measured Σ_aa(iν → ∞)."""
        return float(self.site["Sigma_0"].mean[self.flavor])


@dataclass(frozen=True, eq=False)
class RealAxisSigma:
    """`fit` is the spectrum of g if `is_from_G`, and else that of Σ − Σ⁰."""

    row: Row
    grid: Grid
    fit: Continued
    is_from_G: bool

    def zeta(self, z: Array, weights: Array | None = None) -> Array:
        """ζ[draw, ...] at z[...] above the real axis; for the result and its draws, or for these `weights`."""
        weights = self.fit.with_draws if weights is None else weights
        parts = np.array_split(z.ravel(), 1 + z.size // 1000)
        transform = np.hstack([weights @ self.grid.hilbert(points).T for points in parts]).reshape(-1, *z.shape)
        if not self.is_from_G:
            return z - self.row.level - self.row.Sigma_0 - transform
        g = transform / weights.sum(axis=1).reshape(-1, *[1] * z.ndim)
        zeta = 1 / g + self.row.prior.bath_strength * g
        return zeta.real + 1j * np.maximum(zeta.imag, z.imag)  # where |g| > 1/t, noise would make Σ acausal

    def on_axis(self, output: Grid) -> Array:
        """Σ[draw, ω], with its Hartree term. A pole gets the width of the grid's step."""
        if self.is_from_G:
            Sigma = output.energy - self.row.level - on_axis(np.swapaxes(self.zeta(output.above), 0, 1))
        else:
            Sigma = self.row.Sigma_0 + self.fit.with_draws @ self.grid.hilbert(output.energy + 0j).T
        return Sigma.real + 1j * np.minimum(Sigma.imag, 0)

    def on_bethe_lattice(self) -> Array:
        """−Im g/π of the result, as weights on the grid."""
        g = _bethe_G(self.zeta(self.grid.above, self.fit.weights[None])[0], self.row.prior.bath_strength)
        return spectral_weight(g) * self.grid.widths


class Continuation:
    """The continuations of one row. Each is made when it is first asked for."""

    def __init__(self, row: Row, grid: Grid, options: Options) -> None:
        self.row, self.grid, self.alpha = row, grid, options.alpha
        self.G_data = G_of(row.site, row.flavor)
        chosen = options.default_on(grid, row.prior.gaussian(grid))
        self.is_automatic = chosen is None
        self.G_default, for_Sigma = row.prior.defaults(self.G_data, grid) if chosen is None else (chosen, chosen)
        self.Sigma_default = (
            for_a_metal(for_Sigma, row.site, row.flavor, grid, row.prior.width) if chosen is None else chosen
        )

    @cached_property
    def G(self) -> Continued:
        """The impurity's own."""
        return continued(self.G_data, self.grid, self.G_default, self.alpha)

    @cached_property
    def Sigma(self) -> RealAxisSigma:
        """By the route that suits the data."""
        row, grid, data = self.row, self.grid, Sigma_of(self.row.site, self.row.flavor)
        if data.total < 1e-10 * row.prior.width**2:
            return RealAxisSigma(row, grid, Continued.nothing(grid), False)
        pins = pins_of_Sigma(row.site, row.flavor, row.prior.width)
        data = replace(data, pins=pins)
        default = adapted(self.Sigma_default, data, grid) if pins and self.is_automatic else self.Sigma_default
        fit = continued(data, grid, default, self.alpha)
        direct = RealAxisSigma(row, grid, fit, False)
        is_alone_in_block = (row.flavor,) in row.impurity.blocks
        if not is_alone_in_block or row.prior.width**2 < STRONG * (row.prior.bath_strength + row.impurity.beta**-2):
            return direct
        other = self._from_G(fit, pins)
        in_band = np.abs(grid.energy - row.prior.center) < 3 * row.prior.width
        first, second = (route.on_bethe_lattice()[in_band] for route in (direct, other))
        rings = np.abs(first - second).sum() > RINGING * second.sum()
        return other if rings else direct

    def _from_G(self, Sigma: Continued, pins: Pins | None) -> RealAxisSigma:
        """`Sigma` stands in for the measured one at frequencies that the archive has only as means over tiles."""
        row, strength = self.row, self.row.prior.bath_strength
        nu = fermionic(row.impurity.beta, np.arange(edges_of(row.site)[-1]))
        zeta = 1j * nu - row.level - row.Sigma_0 - self.grid.at_frequency(Sigma.weights, nu)
        measured = row.site["Sigma_iv"].mean[row.flavor, row.flavor]
        zeta[: len(measured)] = 1j * nu[: len(measured)] - row.level - measured
        G, g = 1 / (zeta - row.impurity.bath.at_frequency(nu)[row.flavor, row.flavor]), _bethe_G(zeta, strength)
        data = other_G_of(row.site, row.flavor, G, g, slope=G**2 * (g**-2 - strength))
        if pins:
            pinned = pins.z - row.level - row.Sigma_0 - pins.values
            g = _bethe_G(pinned.real + 1j * np.maximum(pinned.imag, 1e-3 * nu[0]), strength)
            errors = pins.errors / np.abs(g**-2 - strength) + 3e-3 * np.abs(g)
            data = replace(data, pins=Pins(pins.z, g, errors, pins.smooth_over / 2))
        return RealAxisSigma(row, self.grid, continued(data, self.grid, self.G_default, self.alpha), True)


def _bethe_G(zeta: Array, strength: float) -> Array:
    return 2 / (zeta * (1 + np.sqrt(1 - 4 * strength / zeta**2)))
