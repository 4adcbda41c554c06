"""What the local moves share: an interval of one flavor as two operators of a determinant, and their window."""

import numpy as np

from ...common.determinant import key_of
from ...common.random import below, uniform
from ...common.state import ANNIHILATOR, CREATOR, EVEN, MASK, PERIOD
from ...common.timeline import locate
from ...runtime import inline
from ..state import BOOSTED_SEGMENTS, Walker
from ..tables import Tables


@inline
def time_in_window(walker: Walker) -> int:
    """A random even tick."""
    window = walker.dets.window
    return (window.start + int(uniform(walker.rng) * window.length)) & MASK & EVEN


@inline
def operators_in_window(walker: Walker) -> int:
    return walker.line.head.count - walker.dets.window.outside


@inline
def first_in_window(walker: Walker) -> int:
    """The index of the earliest. The others follow it, around the end of the line."""
    start = walker.dets.window.start
    return locate(walker.line, start) if start else 0


@inline
def operator_in_window(walker: Walker) -> int:
    """The index of a random one. There must be one."""
    line = walker.line
    index = below(walker.rng, operators_in_window(walker)) + first_in_window(walker)
    return index if index < line.head.count else index - line.head.count


@inline
def room_in_window(walker: Walker, time: int) -> int:
    """The ticks from `time` to the window's end. The whole circle has none."""
    window = walker.dets.window
    return PERIOD if window.length == PERIOD else window.length - ((time - window.start) & MASK)


@inline
def interval_keys(tables: Tables, flavor: int, sign: int, start: int, end: int) -> tuple[float, float, float]:
    """The keys of the creator and the annihilator, and the sign of their time ordering. `sign` is the start's.

    A pair c(τ_e) c†(τ_s) with nothing of its flavor between them is in order if τ_e > τ_s.
    """
    creator, annihilator = (start, end) if sign > 0 else (end, start)
    keys = key_of(tables.Delta, CREATOR, flavor, creator), key_of(tables.Delta, ANNIHILATOR, flavor, annihilator)
    return keys[0], keys[1], 1.0 if annihilator > creator else -1.0


@inline
def log_segment_factor(walker: Walker, tables: Tables, flavor: int, change: int) -> float:
    """What adding a segment (`change` = 1) or removing one (−1) does to ln w, wherever it lies."""
    a = np.uint64(flavor)
    is_boosted = walker.line.order[a] + max(change, 0) <= BOOSTED_SEGMENTS
    return change * (is_boosted * walker.log_boost[a] - tables.segment_cost[a])
