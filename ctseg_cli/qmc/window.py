"""Local updates at a large order, within a window of time.

An update costs the square of the order, but changes M only through the Δ between a new operator and all others. For
operators far from the window, that Δ is a smooth function of the new one's time: a short Chebyshev series. So they
enter through FAR_TERMS combinations alone. With these and the near operators as its rows and columns, a small M serves
the plain moves as it is. Afterwards the whole M takes in their net effect by matrix products, with the exact Δ.

Most of the noise of G comes from pairs of operators that are close in time, and the small M holds those. So G at short
times is measured again and again within the window, and the whole M is needed only for the rest.
"""

import numpy as np

from ..model.grids import Array
from .jit import entry
from .simd import LANES, interpolate, load, padded, store
from .state import ANNIHILATOR, CREATOR, FAR_TERMS, MASK, PERIOD, TIME_AT, Determinants, Walker
from .tables import Hybridization

MARGIN = 0.3
"""Operators within this many window lengths of it are near. The series then holds to 10⁻⁷ of Δ at that distance."""

FADE = 1.5
"""The last 1/FADE of the margin is where one measurement of G takes over from the other."""

_NODES = np.cos(np.pi * (np.arange(FAR_TERMS) + 0.5) / FAR_TERMS)
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, FAR_TERMS - 1))


class Window:
    """The small determinants of one chain. `offsets[block]` holds the key offsets [side, flavor] of that block."""

    def __init__(self, offsets: list[Array], capacity: int) -> None:
        far = [FAR_TERMS * own.shape[1] for own in offsets]
        self.offsets = offsets
        self.dets = Determinants.allocate(np.array([own[:, 0] for own in offsets]), padded(capacity + max(far)) | 8)
        self.dets.far[:] = far
        for block, own in enumerate(offsets):
            self.dets.key[block, :, : far[block]] = np.repeat(own, FAR_TERMS, axis=1) + 0.5  # no operator's key
        self._near: list[Array] = []

    def open(self, walker: Walker, Delta: Hybridization, start: int, length: int) -> Walker:
        """The walker whose moves stay within these ticks. It shares all but the determinants."""
        whole, small = walker.dets, self.dets
        inside = ((walker.line.operators[: walker.line.head["size"]] >> TIME_AT) - start) & MASK < length
        small.window["start"], small.window["length"], small.window["outside"] = start, length, np.sum(~inside)
        nodes = start + np.rint(length * (1 + _NODES) / 2)
        to_series, nodes = _TO_SERIES * np.where(nodes < PERIOD, 1, -1), nodes % PERIOD  # Δ is antiperiodic
        self._near = []
        for block, offsets in enumerate(self.offsets):
            size, far = whole.size[block], small.far[block]
            M, keys = whole.M[block, :size, :size], whole.key[block, :, :size]
            distance = np.abs((keys - (start + length // 2 - PERIOD // 2)) % PERIOD - PERIOD // 2)
            count = np.count_nonzero(distance < (0.5 + MARGIN) * length, axis=1).max()
            near = np.argsort(distance, axis=1)[:, :count]
            self._near.append(near)

            rows = _between(Delta, (offsets[CREATOR, :, None] + nodes).ravel(), keys[ANNIHILATOR])
            columns = _between(Delta, keys[CREATOR], (offsets[ANNIHILATOR, :, None] + nodes).ravel()).T
            rows, columns = (
                (to_series @ own.reshape(-1, FAR_TERMS, size)).reshape(far, size) for own in (rows, columns)
            )
            rows[:, near[ANNIHILATOR]] = columns[:, near[CREATOR]] = 0
            left = np.vstack([rows @ M, M[near[ANNIHILATOR]]])
            small.M[block, : small.size[block], : small.size[block]] = 0
            end = small.size[block] = far + count
            small.M[block, :end, :far], small.M[block, :end, far:end] = left @ columns.T, left[:, near[CREATOR]]
            small.key[block, :, far:end] = np.take_along_axis(keys, near, axis=1)
        return walker._replace(dets=small)

    def close(self, whole: Determinants, Delta: Hybridization) -> None:
        """Bring the whole M up to date."""
        for block, near in enumerate(self._near):
            gone, new = [], []
            for side in (ANNIHILATOR, CREATOR):
                now = self.dets.key[block, side, self.dets.far[block] : self.dets.size[block]]
                is_same = whole.key[block, side, near[side], None] == now
                gone.append(near[side][~is_same.any(axis=1)])
                new.append(now[~is_same.any(axis=0)])
            if len(new[CREATOR]) + len(gone[ANNIHILATOR]):
                _exchange(whole, Delta, block, gone, new)


def blend(whole: Array, near: Array, factor: float, length: int) -> None:
    """Move the cells `near`, times `factor`, into `whole`: in its place at short times, fading out in the margin."""
    cells = np.arange(whole.shape[1])
    x = np.minimum(cells + 1, len(cells) - cells) / len(cells) * PERIOD / (MARGIN * length)
    (used,) = np.nonzero(x < 1)
    share = np.sin(np.pi / 2 * np.minimum(FADE * (1 - x[used, None]), 1)) ** 2
    whole[:, used] += share * (factor * near[:, used] - whole[:, used])
    near.fill(0)


def _exchange(dets: Determinants, Delta: Hybridization, block: int, gone: list[Array], new: list[Array]) -> None:
    """Remove the operators at the places gone[side], and add those with the keys new[side].

    Δ gets a border: a row for each new creator, and a unit row for each annihilator that goes; the columns likewise.
    The inverse of that matrix holds the new M. It is M + X S⁻¹ Y, where S is the border's Schur complement.
    """
    size, M = dets.size[block], dets.M[block]
    old, keys, new_size = M[:size, :size], dets.key[block, :, :size], size + len(new[CREATOR]) - len(gone[CREATOR])
    rows = _between(Delta, new[CREATOR], keys[ANNIHILATOR])
    X = np.hstack([old @ _between(Delta, keys[CREATOR], new[ANNIHILATOR]), old[:, gone[CREATOR]]])
    Y = np.vstack([rows @ old, old[gone[ANNIHILATOR]]])
    S = -np.vstack([rows @ X, X[gone[ANNIHILATOR]]])
    S[: len(new[CREATOR]), : len(new[ANNIHILATOR])] += _between(Delta, new[CREATOR], new[ANNIHILATOR])

    factors, extent = [], max(size, new_size)
    for side, lines, factor in ((ANNIHILATOR, M[:extent, :extent], X), (CREATOR, M[:extent, :extent].T, Y.T)):
        # New operators, and those beyond the new size, move into the places that are free.
        is_free = np.arange(extent) >= size
        is_free[gone[side]] = True
        filled, moved = np.split(np.flatnonzero(is_free[:new_size]), [len(new[side])])
        last = new_size + np.flatnonzero(~is_free[new_size:])
        own = np.zeros((extent, len(S)))
        own[:size] = factor
        own[moved], lines[moved], dets.key[block, side, moved] = own[last], lines[last], dets.key[block, side, last]
        own[filled], dets.key[block, side, filled] = -np.eye(len(filled), len(S)), new[side]
        lines[filled] = lines[new_size:] = 0
        factors.append(own[:new_size])
    M[:new_size, :new_size] += factors[0] @ np.linalg.inv(S) @ factors[1].T
    dets.size[block] = new_size


def _between(Delta: Hybridization, creators: Array, annihilators: Array) -> Array:
    """Δ[creator, annihilator], for their keys."""
    whole_vectors = np.empty(padded(len(annihilators)))
    whole_vectors[: len(annihilators)], whole_vectors[len(annihilators) :] = annihilators, annihilators[:1]
    values = np.empty((len(creators), len(whole_vectors)))
    _look_up(Delta.lines, Delta.cells_per_tick, creators, whole_vectors, values)
    return values[:, : len(annihilators)]


@entry
def _look_up(lines: Array, cells_per_tick: float, creators: Array, annihilators: Array, values: Array) -> None:
    for s in range(len(creators)):
        for e in range(0, len(annihilators), LANES):
            store(values, (s, e), interpolate(lines, (creators[s] - load(annihilators, e)) * cells_per_tick))
