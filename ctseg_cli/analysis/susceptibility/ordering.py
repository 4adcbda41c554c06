"""The leading instability of one run, and the temperature at which it sets in over several."""

from dataclasses import dataclass

import numpy as np

from ...archive.read import Archive
from ...model.grids import Array
from .local import CHANNELS

NEAREST = 4
"""Temperatures that are fitted: those whose eigenvalue is closest to 1."""


@dataclass(frozen=True)
class Instability:
    """Where a channel's eigenvalue is largest. Each of `eigenvalue` and `chi` is [mean, error, box error]."""

    channel: str
    q: Array
    eigenvalue: Array
    chi: Array


@dataclass(frozen=True)
class Ordering:
    """Where a channel's eigenvalue reaches 1."""

    channel: str
    q: Array
    temperature: float
    error: float
    """From the noise, the box, and the law that is fitted."""
    is_extrapolated: bool


def instabilities(archive: Archive) -> list[Instability]:
    """Of each channel, the leading one first."""
    found = []
    for channel in CHANNELS:
        places = [("q", f"eigenvalue_{channel}", f"chi_{channel}_q")]
        places += [("q_zone", f"eigenvalue_{channel}_zone", f"chi_{channel}_zone")] * (
            "q_zone" in archive.result.arrays
        )
        q, eigenvalue, chi = max(places, key=lambda names: round(archive[names[1]].mean.max(), 9))
        index = int(np.argmax(np.round(archive[eigenvalue].mean, 9)))
        parts = [
            np.array([np.ravel(getattr(archive[name], part)[index])[0] for part in ("mean", "error", "box_error")])
            for name in (eigenvalue, chi)
        ]
        found.append(Instability(channel, archive.result.arrays[q][index], *parts))
    return sorted(found, key=lambda instability: -instability.eigenvalue[0])


def verdict(found: list[Instability]) -> str:
    """An eigenvalue counts as within its error of 1 up to two error bars and the box's error."""
    value, error, box = np.nan_to_num(np.transpose([instability.eigenvalue for instability in found]))
    doubt = 2 * error + box
    if np.any(value - doubt >= 1):
        return "unstable"
    return "stable" if np.all(value + doubt < 1) else "undecided"


def ordering(archives: list[Archive]) -> Ordering | None:
    """For runs that differ in temperature alone: where 1/eigenvalue, which is nearly linear in T, reaches 1."""
    leading = max(
        (instabilities(archive)[0] for archive in archives), key=lambda instability: instability.eigenvalue[0]
    )
    in_channel = [next(one for one in instabilities(archive) if one.channel == leading.channel) for archive in archives]
    value, error, box = np.transpose([one.eigenvalue for one in in_channel])
    used = np.argsort(np.abs(value - 1))[: min(NEAREST, np.count_nonzero(value > 0))]
    T = np.array([1 / archive.model["beta"] for archive in archives])[used]
    if not (found := crossing(T, value[used], error[used], box[used])):
        return None
    return Ordering(leading.channel, in_channel[used[0]].q, *found, not T.min() <= found[0] <= T.max())


def crossing(T: Array, eigenvalue: Array, error: Array, box: Array) -> tuple[float, float] | None:
    """Where the eigenvalue reaches 1, and the error of that.

    1/eigenvalue is linear in T for local moments, but a nested band's eigenvalue is linear in ln T, and an itinerant
    one's in T. The data must meet all three laws, and how far their fits then differ is the error of the law.
    """
    if len(np.unique(T)) < 2:
        return None
    noise = error + 1e-9

    def root(value: Array, degree: int, power: int = -1, is_logarithmic: bool = False) -> float:
        x = np.log(T) if is_logarithmic else T
        y = -power * (value**power - 1)
        fitted = np.polyfit(x, y, degree, w=eigenvalue ** (1 - power) / noise)
        roots = np.roots(fitted)
        roots = roots.real[(roots.imag == 0) & (np.polyval(np.polyder(fitted), roots.real) > 0)]
        nearest = roots[np.argmin(np.abs(roots - x.mean()))] if len(roots) else np.nan
        return float(np.exp(nearest) if is_logarithmic else nearest)

    degree = 2 if len(np.unique(T)) > 2 and np.isfinite(root(eigenvalue, 2)) else 1
    best = root(eigenvalue, degree)
    if not best > 0:
        return None
    changes = [root(eigenvalue + shift, degree) - best for shift in (*np.diag(noise), box)]
    others = [root(eigenvalue, degree, 1, is_logarithmic) for is_logarithmic in (False, True)]
    of_law = np.abs(np.array([*others, (root(eigenvalue, 1) + best) / 2]) - best)
    beyond = max(T.min() - best, best - T.max(), 0.0)
    parts = np.nan_to_num([*changes, np.nan_to_num(of_law, nan=beyond).max()], nan=beyond)
    return best, float(np.linalg.norm(parts))
