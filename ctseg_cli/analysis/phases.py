"""What a scan over one parameter tells: its branches, where two of them coexist and cross, and the specific heat."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..archive.read import Archive
from ..model.grids import Array

TELLING = ("kinetic_energy", "interaction_energy", "filling", "moment", "double_occupancy")
"""Two solutions are different phases if one of these differs."""

APART, LEAST_SHARE, LEAST_DISTANCE = 5.0, 0.01, 1e-3
"""By so many error bars, and by this share of its size or else this much. Slow convergence leaves less."""

GIGAPASCAL = 160.21766
"""One eV/Å³."""


@dataclass(frozen=True, eq=False)
class Branch:
    """Runs in which one parameter moves one way, and all others stay."""

    name: str
    """Empty if the scan has no other."""
    x: Array
    archives: list[Archive]

    def values(self, name: str) -> tuple[Array, Array]:
        """The means of a result, and their whole errors. A run that lacks it has NaN."""
        mean, error = np.transpose([number_of(archive, name) for archive in self.archives])
        return mean, error

    def specific_heat(self) -> tuple[Array, Array, Array]:
        """T, C and its error, between each two temperatures. It is that at a fixed filling, or else at a fixed μ."""
        keeps_filling = "filling" in self.archives[0].parameters["model"] and "total_energy" in self.archives[0].result
        energy, error = self.values("total_energy" if keeps_filling else "grand_energy")
        if "filling" in self.archives[0].parameters["model"] and not keeps_filling:
            energy = energy + self.values("mu")[0] * self.values("filling")[0]
        T = np.array([1 / archive.model["beta"] for archive in self.archives])
        step = np.where(np.diff(T) != 0, np.diff(T), np.nan)
        return (T[1:] + T[:-1]) / 2, np.diff(energy) / step, np.hypot(error[1:], error[:-1]) / np.abs(step)

    def equilibrium(self) -> dict[str, Any] | None:
        """Where x is the volume in Å³: its best value, and the bulk modulus in GPa. None if no minimum is in reach.

        The fit is Birch and Murnaghan's of second order, a parabola in V^(−2/3). Its errors grow with its misfit.
        """
        name = "free_energy" if np.isfinite(self.values("free_energy")[0]).all() else "total_energy"
        energy, error = self.values(name)
        if len(set(self.x)) < 3 or not np.isfinite(energy).all():
            return None
        strain, weights = (self.x / self.x.mean()) ** (-2 / 3) - 1, 1 / (error + 1e-9)
        fit, covariance = np.polyfit(strain, energy - energy.mean(), 2, w=weights, cov="unscaled")
        misfit = np.sum((weights * (np.polyval(fit, strain) - energy + energy.mean())) ** 2)
        covariance *= max(misfit / (len(strain) - 3), 1) if len(strain) > 3 else 1
        least = -fit[1] / (2 * fit[0])
        if fit[0] <= 0 or not strain.min() - np.ptp(strain) / 2 < least < strain.max() + np.ptp(strain) / 2:
            return None
        volume = self.x.mean() * (1 + least) ** -1.5
        modulus = GIGAPASCAL * 8 / 9 * fit[0] * (1 + least) ** 2 / volume
        of_least = np.array([-least, -0.5, 0]) / fit[0] / (1 + least)
        slopes = {"volume": -1.5 * volume * of_least, "bulk_modulus": modulus * (3.5 * of_least + [1 / fit[0], 0, 0])}
        found = {"of": name, "energy": energy.mean() + np.polyval(fit, least)}
        found["is_extrapolated"] = not strain.min() <= least <= strain.max()
        for (key, slope), mean in zip(slopes.items(), (volume, modulus), strict=True):
            found[key] = {"mean": mean, "error": np.sqrt(slope @ covariance @ slope)}
        return found


def energy_curve(equilibrium: dict[str, Any], volumes: Array) -> Array:
    """The fit that `Branch.equilibrium` has made."""
    best, modulus = equilibrium["volume"]["mean"], equilibrium["bulk_modulus"]["mean"] / GIGAPASCAL
    return equilibrium["energy"] + 9 / 8 * modulus * best * ((best / volumes) ** (2 / 3) - 1) ** 2


@dataclass(frozen=True)
class Coexistence:
    """Of two branches."""

    branches: tuple[str, str]
    lowest: float
    highest: float
    """Of the points at which they differ."""
    below: float | None
    above: float | None
    """The nearest points at which they are one, if there are any."""
    crossing: float | None = None
    error: float | None = None
    is_extrapolated: bool = False
    stable: str | None = None
    """The one whose free energy is lower, if that is clear: below the crossing, or else everywhere."""
    has_free_energy: bool = True

    @property
    def edges(self) -> tuple[float, float]:
        """The best guess of where it ends."""
        below = self.lowest if self.below is None else self.below
        above = self.highest if self.above is None else self.above
        return (below + self.lowest) / 2, (self.highest + above) / 2


def number_of(archive: Archive, name: str, index: int = 0) -> tuple[float, float]:
    """The mean, and the error with that of the loop."""
    if name not in archive.result:
        return np.nan, np.nan
    quantity = archive[name]
    of_loop = 0 * quantity.error if quantity.self_consistency_error is None else quantity.self_consistency_error
    return float(np.ravel(quantity.mean)[index]), float(np.ravel(np.hypot(quantity.error, of_loop))[index])


def runs_in_one_direction(x: Sequence[float]) -> list[slice]:
    """A turning point belongs to both of its sides."""
    moves = np.flatnonzero(np.diff(x))
    turns = moves[1:][np.diff(np.sign(np.diff(x)[moves])) != 0].tolist()
    return [slice(start, end + 1) for start, end in zip([0, *turns], [*turns, len(x) - 1], strict=True)]


def coexistence(first: Branch, second: Branch) -> Coexistence | None:
    """None if they are one phase at all points that they share."""
    x, i, j = np.intersect1d(first.x, second.x, return_indices=True)
    pairs = [(first.archives[a], second.archives[b]) for a, b in zip(i, j, strict=True)]
    differ = np.array([_are_two_phases(*pair) for pair in pairs], bool)
    if not differ.any():
        return None
    lowest, highest = float(x[differ].min()), float(x[differ].max())
    below, above = max(x[x < lowest].tolist(), default=None), min(x[x > highest].tolist(), default=None)
    found = ((first.name, second.name), lowest, highest, below, above)
    name = "free_energy" if "filling" in first.archives[0].parameters["model"] else "grand_potential"
    (F, error), (other, other_error) = first.values(name), second.values(name)
    gap, error, x = (F[i] - other[j])[differ], np.hypot(error[i], other_error[j])[differ] + 1e-12, x[differ]
    if not np.isfinite(gap).all():
        return Coexistence(*found, has_free_energy=False)
    root = _root(x, gap, error)
    if root and lowest - 2 * root[1] <= root[0] <= highest + 2 * root[1]:  # further out, they may as well merge
        is_outside = not lowest <= root[0] <= highest
        return Coexistence(*found, *root, is_extrapolated=is_outside, stable=found[0][int(gap[0] > gap[-1])])
    pull = np.sum(gap / error**2) / np.sqrt(np.sum(error**-2.0))
    return Coexistence(*found, stable=None if abs(pull) < 2 else found[0][int(pull > 0)])


def _are_two_phases(first: Archive, second: Archive) -> bool:
    def differs(name: str) -> bool:
        (a, a_error), (b, b_error) = number_of(first, name), number_of(second, name)
        least = APART * np.hypot(a_error, b_error) + max(LEAST_SHARE * abs(a), LEAST_DISTANCE)
        return bool(abs(abs(a) - abs(b)) > least)

    return any(map(differs, TELLING))


def _root(x: Array, y: Array, error: Array) -> tuple[float, float] | None:
    """Of a straight line, or of a parabola where the points call for one. None if its slope is within the noise."""
    if len(x) < 2:
        return None
    middle = x[np.argmin(np.abs(y))]
    fit, covariance = np.polyfit(x - middle, y, 1, w=1 / error, cov="unscaled")
    if len(x) > 2:
        parabola, of_parabola = np.polyfit(x - middle, y, 2, w=1 / error, cov="unscaled")
        if parabola[0] ** 2 > 4 * of_parabola[0, 0] and np.isreal(np.roots(parabola)).all():
            fit, covariance = parabola, of_parabola
    root = min(np.roots(fit).real.tolist(), key=abs, default=np.nan)
    powers = np.arange(len(fit))[::-1]
    of_value, of_slope = root**powers, np.append(powers[:-1] * root ** powers[1:], 0)
    slope = of_slope @ fit
    if not slope**2 > 4 * of_slope @ covariance @ of_slope:
        return None
    return float(middle + root), float(np.sqrt(of_value @ covariance @ of_value) / abs(slope))
