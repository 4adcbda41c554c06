"""What the segment kernel gives to the loop of `common/sweep.py`.

The chain is *lifted*: it keeps inserting, or removing, until one is rejected, and then turns round. So the order
travels where it would diffuse. See Turitsyn, Chertkov and Vucelja, Physica D 240, 410 (2011).
"""

from typing import NamedTuple

from ..common.batch import Batch
from ..common.random import below, bits, uniform
from ..common.sweep import sweep_with
from ..runtime import entry, inline, pasted, routine
from .measure.sums import Sums, Workspace, measure
from .moves.exchange import exchange
from .moves.insert import insert
from .moves.invert import invert
from .moves.metropolis import rebuild
from .moves.pair import insert_pair, remove_pair
from .moves.permute import permute
from .moves.reflect import reflect
from .moves.rejoin import rejoin
from .moves.remove import remove
from .moves.spin_flip import add_line, remove_line
from .moves.trade import trade
from .state import (
    ADD_LINE,
    EXCHANGE,
    INSERT,
    INSERT_PAIR,
    INVERT,
    PERMUTE,
    REFLECT,
    REMOVE,
    REMOVE_LINE,
    REMOVE_PAIR,
    SPIN_MOVES,
    TRADE,
    Trial,
    Walker,
)
from .tables import SpinBath, Tables

GLOBAL_MOVES = (INSERT_PAIR, REMOVE_PAIR, EXCHANGE, PERMUTE, INVERT, INVERT, REFLECT, REFLECT, REFLECT)
"""One entry is drawn at a time. The two pair moves must appear equally often."""

SPIN_SHARE = 0.45
"""Of the updates, if there is a spin bath."""


class Chain(NamedTuple):
    """A walker, with all that its moves and measurements read and write."""

    walker: Walker
    trial: Trial
    tables: Tables
    sums: Sums
    work: Workspace
    batch: Batch


@pasted
def _can_go_on(chain: Chain) -> bool:
    """Python must step in to enlarge the arrays, to empty the batch, or if the weight is zero."""
    has_weight = chain.walker.status.sign != 0
    return has_room(chain.walker) and has_weight and chain.batch.filled[0] < len(chain.batch.weight)


@pasted
def _rebuild(chain: Chain) -> None:
    """Both directions are equally likely in any configuration, so they need not outlast a piece of work."""
    walker = chain.walker
    rebuild(walker, chain.tables)
    walker.status.grows = bits(walker.rng, 1)
    walker.status.losing_spin = bits(walker.rng, 1)


@pasted
def _global_move(chain: Chain) -> None:
    move = GLOBAL_MOVES[below(chain.walker.rng, len(GLOBAL_MOVES))]
    global_move(chain.walker, chain.trial, chain.tables, move)


@pasted
def _measure(chain: Chain) -> None:
    measure(chain.walker, chain.trial.dets, chain.tables, chain.sums, chain.work, chain.batch)


@pasted
def _local_moves(chain: Chain, wanted: int) -> int:
    return local_moves(chain.walker, chain.tables, wanted)


_loop = sweep_with(_can_go_on, _rebuild, _global_move, _measure, _local_moves)


def _sweep(chain: Chain, updates: int) -> int:
    return _loop(chain, updates)


# Each is compiled when it is first needed, the first without any of a spin bath's code.
sweep = entry(_sweep, "sweep")
sweep_with_spin_bath = entry(_sweep, "sweep_with_spin_bath")


@inline
def has_room(walker: Walker) -> bool:
    """Whether any one move fits the arrays."""
    largest = 0
    for flavor in range(len(walker.line.order)):
        largest = max(largest, walker.line.order[flavor])
    return largest < walker.schedule.order_limit


@routine
def local_moves(walker: Walker, tables: Tables, wanted: int) -> int:
    """Returns the number of updates, which falls short only if the arrays are full."""
    for made in range(wanted):
        if not _made_spin_move(walker, tables, tables.spin):
            trades = uniform(walker.rng) < walker.schedule.trade_share
            move = TRADE if trades else INSERT if walker.status.grows else REMOVE
            accepted = local_move(walker, tables, move)
            walker.status.grows ^= not (accepted or trades)
        if not has_room(walker):
            return made + 1
    return wanted


@inline
def local_move(walker: Walker, tables: Tables, move: int) -> bool:
    """Try one, and count it."""
    if move == INSERT:
        accepted = insert(walker, tables)
    elif move == REMOVE:
        accepted = remove(walker, tables)
    else:
        accepted = trade(walker, tables)
    walker.tally[move, 0] += 1
    walker.tally[move, 1] += accepted
    return accepted


@inline
def _made_spin_move(walker: Walker, tables: Tables, spin: SpinBath | None) -> bool:
    if spin is None:
        return False
    is_due = uniform(walker.rng) < SPIN_SHARE
    if is_due:
        spin_move(walker, tables, spin, ADD_LINE + below(walker.rng, len(SPIN_MOVES)))
    return is_due


@routine
def spin_move(walker: Walker, tables: Tables, spin: SpinBath, move: int) -> None:
    """Try one, and count it."""
    if move == ADD_LINE:
        accepted = add_line(walker, tables, spin)
    elif move == REMOVE_LINE:
        accepted = remove_line(walker, tables, spin)
    else:
        accepted = rejoin(walker, spin)
    walker.tally[move, 0] += 1
    walker.tally[move, 1] += accepted


@routine
def global_move(walker: Walker, trial: Trial, tables: Tables, move: int) -> None:
    """Try one, and count it. It must follow a rebuild."""
    if move == INSERT_PAIR:
        accepted = insert_pair(walker, trial, tables)
    elif move == REMOVE_PAIR:
        accepted = remove_pair(walker, trial, tables)
    elif move == EXCHANGE:
        accepted = exchange(walker, trial, tables)
    elif move == PERMUTE:
        accepted = permute(walker, trial, tables)
    elif move == INVERT:
        accepted = invert(walker, trial, tables)
    else:
        accepted = reflect(walker, trial, tables)
    walker.tally[move, 0] += 1
    walker.tally[move, 1] += accepted
