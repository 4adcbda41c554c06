"""The matrix kernel's moves, and what its chain holds.

A configuration is a timeline of operators, the sector at τ = 0, and a *group* of up to eight of that sector's
eigenstates, over which the trace runs. Most sectors are one group. No local move reaches across τ = 0, the *cut*.
In the timeline, an operator's state is the number of the sector that it leads to.
"""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ..common.state import Determinants, Record, Timeline, aligned_zeros
from ..lanes import LANES, padded

MOVES = ("insert", "remove", "shift", "trade", "relabel", "turn", "permute", "jump", "insert_four", "remove_four")
INSERT, REMOVE, SHIFT, TRADE, RELABEL, TURN, PERMUTE, JUMP, INSERT_FOUR, REMOVE_FOUR = range(len(MOVES))
LOCAL_MOVES = slice(RELABEL + 1)
"""These count as updates."""

ATOM, BATH = 0, 1

BOOSTED_ORDERS = 64
"""So many have cells of their own in `cell_boost.py`."""

SCHEDULE = np.dtype(
    [
        ("length_scale", "f8"),  # of proposed pairs, as a fraction of β
        ("update_seconds", "f8"),  # what an update should cost, its share of all other work included
        ("shift_share", "f8"),  # this and the next two are shares of the local updates
        ("trade_share", "f8"),
        ("relabel_share", "f8"),
        ("atom_guard_level", "i8"),  # this and the next are the strengths in `guards.py`, as powers of 2
        ("bath_guard_level", "i8"),
        ("boosts_cells", "i8"),  # whether `cell_boost.py` is in use
        ("order_limit", "i8"),  # the arrays are enlarged when a block has this many creators
        ("windows", "i8"),  # the local moves sweep through so many equal parts of β
        ("window_updates", "i8"),
        ("measure_every", "i8"),  # updates
        ("rebuild_every", "i8"),  # updates
        ("global_moves", "i8"),  # after each rebuild
        ("atom_every", "i8"),  # this and the next two count measurements; 0 means never
        ("vertex_every", "i8"),
        ("correlation_every", "i8"),
        ("correlation_stride", "i8"),  # intervals
    ],
    align=True,
)

STRETCH = np.dtype([("first", "i8"), ("last", "i8"), ("count", "i8"), ("sector", "i8")], align=True)


def status_type(dtype: type) -> np.dtype:
    """For weights that are real or complex."""
    return np.dtype(
        [
            ("phase", dtype),  # of the configuration's weight; 0 if it has none
            ("ratio", dtype),  # new weight over old, of the last move that got so far
            ("trace", dtype),  # the trace is this times e^log_trace
            ("log_trace", "f8"),
            ("log_rest", "f8"),  # of the bosons and the boosts; current only from a rebuild to the next local move
            ("drift", "f8"),  # the largest error found in an updated M
            ("accepted_length", "f8"),  # Σ √length over accepted insertions
            ("group", "i8"),
            ("atom", "i8"),  # this and the next are the members of `guards.py` that the weight is taken with
            ("bath", "i8"),
            ("window", "i8"),
            ("window_start", "i8"),  # in ticks
            ("window_end", "i8"),
            ("before_window", "i8"),  # operators
            ("in_window", "i8"),
            ("until_next_window", "i8"),
            ("known_kets", "i8"),  # so many entries of `Products` are up to date
            ("known_bras", "i8"),
            ("measurements", "i8"),
            ("until_measurement", "i8"),
            ("until_rebuild", "i8"),
            ("global_moves_left", "i8"),
        ],
        align=True,
    )


class Products(NamedTuple):
    """Partial products of the trace, as [eigenstate, lane], with one state of the group in each lane.

    kets[i] has the first i operators applied. bras[i] is the adjoint of the product of the last i. Each is to be
    multiplied by the exponential of its entry in `logs`.
    """

    kets: Array
    bras: Array
    logs: Array  # [kets or bras, i]
    spare: Array  # this and the next are work space
    decay: Array

    @staticmethod
    def allocate(operators: int, states: int, dtype: type) -> "Products":
        """For sectors of up to so many states."""
        kets, bras = aligned_zeros(2, operators + 1, states + 3, LANES, dtype=dtype)
        spare = aligned_zeros(4, states + 3, LANES, dtype=dtype)
        return Products(kets, bras, np.zeros((2, operators + 1)), spare, aligned_zeros(2, padded(states)))


class Stretch(NamedTuple):
    """A proposal: `count` operators to take the place of those from `first` up to, but without, `last`."""

    operators: Array
    head: Record  # `sector` is the one that they have led to so far
    latest: Array  # work space: the last operator of each kind, and of any


class Walker(NamedTuple):
    """A configuration, and all else that the moves change."""

    line: Timeline
    dets: Determinants
    products: Products
    stretch: Stretch
    rng: Array
    status: Record
    schedule: Record
    tally: Array  # [move, proposed or accepted]
    shares: Array  # [ATOM or BATH, power]: sums of the powers 0, 1 and 2 of the true member's share of the weight
    log_boost: Array  # [charge, order, whether the charge spans two]: see `cell_boost.py`
    visits: Array  # to the same cells


class Trial(NamedTuple):
    """Room for the configuration that a global move proposes."""

    line: Timeline
    dets: Determinants
    baths: tuple[Determinants, ...]  # in a measurement, those of each member of `guards.py`; the first is `dets`
    bath_shares: Array  # theirs of Σ |determinant|
    places: Array  # work space, for the sign of a permutation
