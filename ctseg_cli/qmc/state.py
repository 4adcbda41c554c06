"""The arrays that make up a Markov chain.

Imaginary time is an integer number of ticks, PERIOD of them to β. Differences around the circle are then a
mask, table look-ups are a shift, and no time can round to β.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.grids import Array
from .simd import aligned_zeros

TIME_BITS = 48
PERIOD = 1 << TIME_BITS
MASK = PERIOD - 1
TICK = 1.0 / PERIOD

ANNIHILATOR, CREATOR = 0, 1
MOVES = ("insert", "remove", "insert_pair", "remove_pair", "exchange", "permute", "invert")
INSERT, REMOVE, INSERT_PAIR, REMOVE_PAIR, EXCHANGE, PERMUTE, INVERT = range(len(MOVES))

Record = Any
"""One element of a structured array. Compiled code gets it by reference, so it holds the mutable scalars."""

OPERATOR = np.dtype([("time", "i8"), ("state", "u2"), ("flavor", "u2"), ("sign", "f4")], align=True)
"""`state` has a bit for each flavor that is occupied just after the operator; `sign` is +1 on a creator."""

HEAD = np.dtype([("size", "i8"), ("initial", "i8")], align=True)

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
    ],
    align=True,
)

SCHEDULE = np.dtype(
    [
        ("length_scale", "f8"),  # of proposed segments, as a fraction of β
        ("update_seconds", "f8"),  # what an update should cost, its share of all other work included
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


class Timeline(NamedTuple):
    """The operators of all flavors, sorted by time."""

    operators: Array
    head: Record  # `size` operators are in use; `initial` is the state at τ = 0
    order: Array  # the number of segments of each flavor

    @staticmethod
    def allocate(flavors: int, capacity: int) -> "Timeline":
        return Timeline(np.zeros(capacity, OPERATOR), record(HEAD), np.zeros(flavors, np.int64))


class Determinants(NamedTuple):
    """For each block of Δ, the inverse M[e, s] of the matrix Δ(τ_s − τ_e). It is zero outside size × size."""

    M: Array
    time: Array  # [block, ANNIHILATOR or CREATOR, row or column of M]
    flavor: Array  # likewise
    size: Array
    log_size: Array  # ln |det|; this and `sign` are current only from a rebuild until the next local move
    sign: Array  # of the determinant and of the operators' time ordering together
    row: Array  # work space
    column: Array
    product: Array

    @staticmethod
    def allocate(blocks: int, capacity: int) -> "Determinants":
        return Determinants(
            aligned_zeros(blocks, capacity, capacity),
            np.zeros((blocks, 2, capacity), np.int64),
            np.zeros((blocks, 2, capacity), np.uint16),
            np.zeros(blocks, np.int64),
            np.zeros(blocks),
            np.ones(blocks),
            *aligned_zeros(3, capacity),
        )


class Walker(NamedTuple):
    """A configuration, and all else that the moves change."""

    line: Timeline
    dets: Determinants
    rng: Array
    status: Record
    schedule: Record
    log_boost: Array  # each segment of a flavor is sampled e^log_boost times too often, and reweighted
    tally: Array  # [move, proposed or accepted]


class Trial(NamedTuple):
    """Room for the configuration that a global move proposes."""

    line: Timeline
    dets: Determinants


def record(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]
