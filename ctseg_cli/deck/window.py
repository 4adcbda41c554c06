"""The window of bands on which raw projections are made orthonormal, and what makes one unfit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..model.grids import Array
from ..model.lattice.hamiltonian import ABSENT
from ..model.lattice.projected import Facts, ProjectedBands, Shell, overlap_range
from ..model.lattice.spinors import functions_by_spin
from ..readers.amn import RawProjections
from ..readers.projections import shells_of

DEGENERATE = 2e-4
"""In eV."""

MISSED, POOR = 0.01, 0.1
"""Of a `Window`'s `shares`."""

FEW_POINTS = 0.1
"""At up to this share of the points, another band may take an orbital's place, as where two bands touch."""


@dataclass(frozen=True, eq=False)
class Window:
    raw: RawProjections
    is_inside: Array
    """[point, band]. At each point they follow each other."""
    name: str

    @classmethod
    def of_bands(cls, raw: RawProjections, first: int, last: int) -> "Window":
        """Counted from 1."""
        numbers = np.broadcast_to(np.arange(1, raw.energies.shape[1] + 1), raw.energies.shape)
        return cls(raw, (first <= numbers) & (numbers <= last), f"bands = [{first}, {last}]")

    @classmethod
    def of_energies(cls, raw: RawProjections, low: float, high: float) -> "Window":
        name = f"window = [{low:g}, {high:g}]" if np.isfinite([low, high]).any() else "all bands"
        return cls(raw, (low <= raw.energies) & (raw.energies <= high), name)

    @classmethod
    def narrowest(cls, raw: RawProjections, spare: int = 0) -> "Window | None":
        """Of those with the fewest bands that serve, the one that holds the orbitals best. It ends `spare` early."""
        count, bands = raw.projectors.shape[1], raw.energies.shape[1] - spare
        for width in range(count, bands + 1):
            windows = (cls.of_bands(raw, first, first + width - 1) for first in range(1, bands - width + 2))
            if fit := [window for window in windows if window.is_fit]:
                return max(fit, key=lambda window: window.least_share)
        return None

    def nearest(self) -> "Window | None":
        """Of those that serve. The files' last band is left out, since it may have an equal one above."""
        raw, ends = self.raw, np.flatnonzero(self.is_inside.any(axis=0))
        first, last = ends[[0, -1]] + 1 if len(ends) else (1, 1)
        count, bands = raw.projectors.shape[1], raw.energies.shape[1]
        pairs = [(low, high) for low in range(1, bands) for high in range(low + count - 1, bands)]
        pairs.sort(key=lambda pair: abs(pair[0] - first) + abs(pair[1] - last))
        return next((window for window in (Window.of_bands(raw, *pair) for pair in pairs) if window.is_fit), None)

    @property
    def is_fit(self) -> bool:
        return self.cut is None and self.least_share > POOR

    @cached_property
    def projectors(self) -> Array:
        return self.raw.projectors * self.is_inside[:, None]

    @cached_property
    def shares(self) -> Array:
        """At each point, the worst orbital's weight in the window, over that of the best in all bands."""
        return np.linalg.svd(self.projectors).S[:, -1] ** 2 / max(overlap_range(self.raw.projectors)[1], 1e-300)

    @property
    def least_share(self) -> float:
        return float(self.shares.min())

    @cached_property
    def cut(self) -> tuple[int, int] | None:
        """A point and a band, at which the window's edge parts that band from an equal one above."""
        is_cut = np.diff(self.is_inside, axis=1) & (np.abs(np.diff(self.raw.energies, axis=1)) < DEGENERATE)
        return next(((point, band) for point, band in np.argwhere(is_cut).tolist()), None)

    def check(self, error: Callable[[str], InputError], warnings: list[str], spare: int = 0) -> None:
        """`error` gets what follows the window's name. The last `spare` bands only show where there are gaps."""

        def cure() -> str:
            better = self.nearest() or Window.narrowest(self.raw, spare)
            return f"Try {better.name}." if better else why_no_window(self.raw, spare)

        count, fewest = self.raw.projectors.shape[1], int(self.is_inside.sum(axis=1).min())
        if fewest < count:
            raise error(f"has only {fewest} bands at some point, for {count} orbitals. {cure()}")
        if (missed := np.mean(self.shares < MISSED)) > FEW_POINTS:
            raise error(f"misses the orbitals: at {missed:.0%} of the points it holds nothing of one. {cure()}")
        if self.cut:
            point, band = self.cut
            where = ", ".join(f"{value:g}" for value in np.round(self.raw.k[point], 4) + 0.0)
            raise error(
                f"cuts through degenerate bands: {band + 1} and {band + 2} are equal at k = ({where}), so the result "
                f"would depend on how the DFT happens to mix them. {cure()}"
            )
        if self.least_share < POOR:
            warnings.append(
                f"At {np.sum(self.shares < POOR)} of {len(self.shares)} points, the window {self.name} has only "
                f"{self.least_share:.0%} of an orbital's weight. Other bands stand in for it there. {cure()}"
            )

    def projected(self, spinors: str | None) -> ProjectedBands:
        """Orthonormal. `spinors` is their order, if they are such."""
        raw, functions = self.raw, self.raw.functions
        order = np.argsort(~self.is_inside, axis=1, kind="stable")[:, : self.is_inside.sum(axis=1).max()]
        energies = np.take_along_axis(np.where(self.is_inside, raw.energies, ABSENT), order, axis=1)
        P = np.take_along_axis(self.projectors, order[:, None], axis=2)
        if spinors:
            P = P[:, functions_by_spin(P.shape[1], spinors).T.ravel()]
        shells = shells_of(list(functions.orbitals), list(functions.atoms))
        shells = shells or [Shell("", -9, [-1] * (P.shape[1] // (1 + bool(spinors))))]
        facts = Facts(shells, bool(spinors), overlap_range=overlap_range(P), window=self.name)
        bands = ProjectedBands(facts, raw.k, np.ones(len(raw.k)), energies[None], P[None], first_bands=order[:, 0] + 1)
        return bands.orthonormalized()


def why_no_window(raw: RawProjections, spare: int) -> str:
    """With the cure."""
    count = raw.energies.shape[1] - spare
    if Window.of_bands(raw, 1, count).least_share > POOR:
        return (
            f"Up to band {count}, each window that holds the orbitals parts two equal bands. Shift the mesh off the "
            "points of high symmetry, as with K_POINTS 4 4 4 1 1 1."
        )
    return f"The lowest {count} bands do not hold the projections. Check those, or give a window that reaches higher."
