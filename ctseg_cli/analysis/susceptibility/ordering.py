"""The leading instability of one run, and the temperature at which it sets in over several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...archive.read import Archive
from ...model.grids import Array
from .local import CHANNELS

FAR_FROM_ORDER = 0.4
"""No T_c is extrapolated from eigenvalues that all lie below this."""

NEAREST = 4
"""Temperatures that are fitted: those whose eigenvalue is closest to 1."""


@dataclass(frozen=True)
class Instability:
    """Where a channel's eigenvalue is largest. Each of `eigenvalue` and `chi` is [mean, error, box error]."""

    channel: str
    q: Array
    eigenvalue: Array
    chi: Array
    kind: str
    """The channel; or "orbital" for an order in the charge channel that hardly changes any site's charge."""
    weights: Array | None
    """The share of each of the cell's orbitals in the order. An older file has none."""


@dataclass(frozen=True)
class Pairing:
    """One solution for the pairs. Its `eigenvalue` is [mean, error, box error]."""

    symmetry: str
    eigenvalue: Array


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
        arrays = archive.result.arrays
        kind = "orbital" if channel == "charge" and arrays.get("net_charge_of_order", 1) < 0.5 else channel
        found.append(Instability(channel, arrays[q][index], parts[0], parts[1], kind, arrays.get(f"weights_{channel}")))
    return sorted(found, key=lambda instability: -instability.eigenvalue[0])


def pairings(archive: Archive) -> list[Pairing]:
    """DMFT's own, whose symmetry is called "local", and then those by exchanged fluctuations."""
    found: list[Pairing] = []
    for name, names in (("eigenvalue_pair", "pair_symmetry"), ("pairing_eigenvalues", "pairing_symmetries")):
        if name in archive.result:
            parts = np.reshape([getattr(archive[name], part) for part in ("mean", "error", "box_error")], (3, -1))
            found += map(Pairing, np.atleast_1d(archive.result.arrays[names]).tolist(), parts.T)
    return found


def by_symmetry(archives: list[Archive]) -> dict[str, tuple[list[Archive], Array]]:
    """For the leading local pairs, and the leading ones by exchange: the runs that have them, and their eigenvalues."""
    by_run, found = [pairings(archive) for archive in archives], {}
    for kind in (slice(1), slice(1, None)):
        if every := [one for of_run in by_run for one in of_run[kind]]:
            symmetry = max(every, key=lambda one: one.eigenvalue[0]).symmetry
            own = [[one.eigenvalue for one in of_run if one.symmetry == symmetry] for of_run in by_run]
            runs = [archive for archive, of_run in zip(archives, own, strict=True) if of_run]
            found[symmetry] = runs, np.array([of_run[0] for of_run in own if of_run])
    return found


def verdict(found: Sequence[Instability | Pairing]) -> str:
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
    eigenvalues = np.array([one.eigenvalue for one in in_channel])
    return _ordering(archives, eigenvalues, leading.channel, in_channel[np.argmin(np.abs(eigenvalues[:, 0] - 1))].q)


def superconductivity(archives: list[Archive]) -> list[Ordering]:
    """The same for the pairs of `by_symmetry`. That is their `channel`."""
    at_rest = 0 * archives[0].result.arrays["q"][0]
    found = [
        _ordering(runs, eigenvalues, symmetry, at_rest)
        for symmetry, (runs, eigenvalues) in by_symmetry(archives).items()
        if eigenvalues[:, 0].max() > FAR_FROM_ORDER
    ]
    return [one for one in found if one]


def _ordering(archives: list[Archive], eigenvalues: Array, channel: str, q: Array) -> Ordering | None:
    value, error, box = eigenvalues.T
    used = np.argsort(np.abs(value - 1))[: min(NEAREST, np.count_nonzero(value > 0))]
    T = np.array([1 / archive.model["beta"] for archive in archives])[used]
    if not (found := crossing(T, value[used], error[used], box[used])):
        return None
    return Ordering(channel, q, *found, not T.min() <= found[0] <= T.max())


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
