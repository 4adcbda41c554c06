"""The segment kernel's moves, and what its chain holds beside the timeline and the determinants."""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ...model.plan import Plan
from ..common.state import Determinants, Record, Timeline

MOVES = ("insert", "remove", "trade", "insert_pair", "remove_pair", "exchange", "permute", "invert", "reflect")

INSERT, REMOVE, TRADE, INSERT_PAIR, REMOVE_PAIR, EXCHANGE, PERMUTE, INVERT, REFLECT = range(len(MOVES))

LOCAL_MOVES = slice(TRADE + 1)
"""These count as updates."""

SPIN_MOVES = ("add_line", "remove_line", "rejoin")

ADD_LINE, REMOVE_LINE, REJOIN = range(len(MOVES), len(MOVES) + len(SPIN_MOVES))
"""So do these, which only a spin bath has."""

BOOSTED_SEGMENTS = 2
"""G needs one segment of a flavor and G⁽⁴⁾ two. Boosting all of them could make the order run away."""

STATUS = np.dtype(
    [
        ("sign", "f8"),  # of the configuration's weight
        ("ratio", "f8"),  # new weight over old, of the last move that got so far
        ("drift", "f8"),  # the largest error found in an updated M
        ("log_local", "f8"),  # ln w_loc; current only from a rebuild until the next local move
        ("accepted_length", "f8"),  # Σ √length over accepted insertions
        ("measurements", "i8"),
        ("until_measurement", "i8"),
        ("until_rebuild", "i8"),
        ("global_moves_left", "i8"),
        ("grows", "i8"),  # 1 while segments are inserted, and 0 while they are removed
        ("losing_spin", "i8"),  # the spin that flips turn into the other
    ],
    align=True,
)

SCHEDULE = np.dtype(
    [
        ("length_scale", "f8"),  # of proposed segments, as a fraction of β
        ("update_seconds", "f8"),  # what an update should cost, its share of all other work included
        ("trade_share", "f8"),  # of the local updates
        ("guard_level", "i8"),  # see `with_guard`
        ("order_limit", "i8"),  # the arrays are enlarged when a flavor has this many segments
        ("measure_every", "i8"),  # updates
        ("rebuild_every", "i8"),  # updates
        ("global_moves", "i8"),  # after each rebuild
        ("chi_every", "i8"),  # this and the next two count measurements; 0 means never
        ("chi_tau_every", "i8"),
        ("snapshot_every", "i8"),
    ],
    align=True,
)


class Walker(NamedTuple):
    """A configuration, and all else that the moves change."""

    line: Timeline
    dets: Determinants
    rng: Array
    status: Record
    schedule: Record
    log_boost: Array  # a flavor's first segments are each sampled e^log_boost times too often, and reweighted
    tally: Array  # [move, proposed or accepted]


class Trial(NamedTuple):
    """Room for the configuration that a global move proposes."""

    line: Timeline
    dets: Determinants


def moves_of(plan: Plan) -> tuple[str, ...]:
    """The names of the moves that this plan's chain makes."""
    return MOVES if plan.impurity.spin_bath is None else MOVES + SPIN_MOVES
