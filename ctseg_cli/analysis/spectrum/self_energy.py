"""The two routes to one flavor's Σ on the real axis. `coupled.py` chooses between them.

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
from .continuation import Continued, adapted, continued
from .data import G_of, Pins, Sigma_of, edges_of, other_G_of
from .grid import Grid
from .options import Options
from .pins import pins_of_Sigma
from .prior import Prior, for_a_metal

STRONG = 2.5
"""Σ can have a pole only if the spectrum's variance, without satellites, is this many times that of the free band."""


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
    def pins(self) -> Pins | None:
        """Of Σ − Σ⁰."""
        return pins_of_Sigma(self.row.site, self.row.flavor, self.row.prior.width)

    @cached_property
    def direct(self) -> RealAxisSigma:
        """From the continuation of Σ − Σ⁰ itself."""
        row, grid = self.row, self.grid
        data = Sigma_of(self.row.site, self.row.flavor)
        if data.total < 1e-10 * row.prior.width**2:
            return RealAxisSigma(row, grid, Continued.nothing(grid), False)
        data = replace(data, pins=self.pins)
        default = adapted(self.Sigma_default, data, grid) if self.pins and self.is_automatic else self.Sigma_default
        return RealAxisSigma(row, grid, continued(data, grid, default, self.alpha), False)

    @property
    def may_have_pole(self) -> bool:
        """Whether the spectrum is wide enough for one."""
        row = self.row
        is_strong = row.prior.width**2 >= STRONG * (row.prior.bath_strength + row.impurity.beta**-2)
        return is_strong and bool(self.direct.fit.weights.any()) and (row.flavor,) in row.impurity.blocks

    @property
    def nu(self) -> Array:
        """All frequencies of the tiles."""
        return fermionic(self.row.impurity.beta, np.arange(edges_of(self.row.site)[-1]))

    def zeta_at_frequencies(self) -> Array:
        """At `nu`. The direct fit stands in for the measured Σ where the archive has only its means over tiles."""
        row, nu = self.row, self.nu
        zeta = 1j * nu - row.level - row.Sigma_0 - self.grid.at_frequency(self.direct.fit.weights, nu)
        measured = row.site["Sigma_iv"].mean[row.flavor, row.flavor]
        zeta[: len(measured)] = 1j * nu[: len(measured)] - row.level - measured
        return zeta

    def from_G(self, G: Array, g: Array, strength: float, may_pin: bool) -> RealAxisSigma:
        """From the continuation of g. It and the site's G are given at `nu`, for the Σ of `zeta_at_frequencies`."""
        row = self.row
        data = other_G_of(row.site, row.flavor, G, g, slope=G**2 * (g**-2 - strength) if may_pin else np.ones(len(G)))
        if may_pin and (pins := self.pins):
            pinned = pins.z - row.level - row.Sigma_0 - pins.values
            g = bethe_G(pinned.real + 1j * np.maximum(pinned.imag, 1e-3 * self.nu[0]), strength)
            errors = pins.errors / np.abs(g**-2 - strength) + 3e-3 * np.abs(g)
            data = replace(data, pins=Pins(pins.z, g, errors, pins.smooth_over / 2))
        return RealAxisSigma(row, self.grid, continued(data, self.grid, self.G_default, self.alpha), True)


def bethe_G(zeta: Array, strength: float) -> Array:
    """g with 1/g = ζ − strength · g."""
    return 2 / (zeta * (1 + np.sqrt(1 - 4 * strength / zeta**2)))
