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
    """From the noise, the box, and the difference between a straight line and a parabola."""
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
    return sorted(found, key=lambda own: -own.eigenvalue[0])


def ordering(archives: list[Archive]) -> Ordering | None:
    """For runs that differ in temperature alone: where 1/eigenvalue, which is nearly linear in T, reaches 1."""
    leading = max((instabilities(archive)[0] for archive in archives), key=lambda own: own.eigenvalue[0])
    own = [next(one for one in instabilities(archive) if one.channel == leading.channel) for archive in archives]
    value, error, box = np.transpose([one.eigenvalue for one in own])
    used = np.argsort(np.abs(value - 1))[: min(NEAREST, np.count_nonzero(value > 0))]
    T = np.array([1 / archive.model["beta"] for archive in archives])[used]
    y, noise, box = 1 / value[used] - 1, error[used] / value[used] ** 2 + 1e-9, box[used] / value[used] ** 2
    if len(np.unique(T)) < 2:
        return None

    def root(y: Array, degree: int) -> float:
        fitted = np.polyfit(T, y, degree, w=1 / noise)
        roots = np.roots(fitted)
        roots = roots.real[(roots.imag == 0) & (np.polyval(np.polyder(fitted), roots.real) > 0)]
        return float(roots[np.argmin(np.abs(roots - T.mean()))]) if len(roots) else np.nan

    degree = 2 if len(np.unique(T)) > 2 and np.isfinite(root(y, 2)) else 1
    best = root(y, degree)
    if not best > 0:
        return None
    changes = [root(y + shift, degree) - best for shift in (*np.diag(noise), box)] + [(root(y, 1) - best) / 2]
    return Ordering(
        leading.channel,
        own[used[0]].q,
        best,
        float(np.sqrt(np.nansum(np.square(changes)))),
        not T.min() <= best <= T.max(),
    )
