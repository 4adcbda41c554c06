"""What the matrix kernel gives to the loop of `common/sweep.py`."""

from typing import NamedTuple

from ..common.batch import BATCH_LENGTH
from ..common.random import below, bits, uniform
from ..common.state import EVEN, PERIOD
from ..common.sweep import sweep_with
from ..runtime import entry, inline, pasted, routine
from .cell_boost import count_visit
from .guards import Guards, tables_in_hand
from .measure.sums import Sums, Workspace, measure
from .moves.four import insert_four, remove_four
from .moves.pair import insert, remove
from .moves.permute import jump, permute
from .moves.relabel import relabel
from .moves.shift import shift
from .moves.trade import trade
from .moves.turn import turn
from .moves.whole import count_window, rebuild
from .state import INSERT, INSERT_FOUR, JUMP, PERMUTE, RELABEL, REMOVE, REMOVE_FOUR, SHIFT, TRADE, TURN, Trial, Walker
from .tables import Tables

GLOBAL_MOVES = (PERMUTE, JUMP, JUMP, INSERT_FOUR, INSERT_FOUR, INSERT_FOUR, REMOVE_FOUR, REMOVE_FOUR, REMOVE_FOUR)
"""One entry is drawn at a time. A move and its inverse must appear equally often."""


class Chain(NamedTuple):
    """A walker, with all that its moves and measurements read and write."""

    walker: Walker
    trial: Trial
    true_tables: Tables
    guards: Guards
    sums: Sums
    work: Workspace


@pasted
def _tables(chain: Chain) -> Tables:
    return tables_in_hand(chain.true_tables, chain.guards, chain.walker.status)


@pasted
def _can_go_on(chain: Chain) -> bool:
    """Python must step in to enlarge the arrays, to empty a batch, or if the weight is zero."""
    is_full = chain.work.vertices.batch.filled[0] == BATCH_LENGTH
    return has_room(chain.walker) and chain.walker.status.phase != 0 and not is_full


@pasted
def _rebuild(chain: Chain) -> None:
    rebuild(chain.walker, chain.trial, _tables(chain))


@pasted
def _global_move(chain: Chain) -> None:
    move = GLOBAL_MOVES[below(chain.walker.rng, len(GLOBAL_MOVES))]
    global_move(chain.walker, chain.trial, _tables(chain), move)


@pasted
def _measure(chain: Chain) -> None:
    measure(chain.walker, chain.trial, chain.true_tables, chain.guards, chain.sums, chain.work)


@pasted
def _local_moves(chain: Chain, wanted: int) -> int:
    """They keep to one window of time after the other."""
    walker = chain.walker
    tables = _tables(chain)
    if walker.status.until_next_window <= 0:
        _next_window(walker, chain.trial, tables)
    made = local_moves(walker, tables, min(wanted, walker.status.until_next_window))
    walker.status.until_next_window -= made
    return made


_loop = sweep_with(_can_go_on, _rebuild, _global_move, _measure, _local_moves)


def _sweep(chain: Chain, updates: int) -> int:
    return _loop(chain, updates)


# Each is compiled when it is first needed.
sweep = entry(_sweep, "matrix_sweep")
complex_sweep = entry(_sweep, "complex_matrix_sweep")


@inline
def _next_window(walker: Walker, trial: Trial, tables: Tables) -> None:
    """After the last one, the cut moves and the sweep begins again."""
    status, windows = walker.status, walker.schedule.windows
    status.window += 1
    if status.window >= windows:
        status.window = 0
        global_move(walker, trial, tables, TURN)
    status.window_start = (PERIOD * status.window // windows) & EVEN
    status.window_end = (PERIOD * (status.window + 1) // windows) & EVEN
    status.until_next_window = walker.schedule.window_updates
    count_window(walker)
    if walker.schedule.boosts_cells:
        count_visit(walker, tables.sectors)


@inline
def has_room(walker: Walker) -> bool:
    """Whether any one move fits the arrays."""
    largest = 0
    for block in range(len(walker.dets.size)):
        largest = max(largest, walker.dets.size[block])
    return largest < walker.schedule.order_limit


@routine
def local_moves(walker: Walker, tables: Tables, wanted: int) -> int:
    """Returns the number of updates, which falls short only if the arrays are full."""
    schedule = walker.schedule
    for made in range(wanted):
        draw = uniform(walker.rng)
        if draw < schedule.trade_share:
            move = TRADE
        elif draw < schedule.trade_share + schedule.shift_share:
            move = SHIFT
        elif draw < schedule.trade_share + schedule.shift_share + schedule.relabel_share:
            move = RELABEL
        else:
            move = INSERT + bits(walker.rng, 1)
        if local_move(walker, tables, move) and not has_room(walker):
            return made + 1
    return wanted


@inline
def local_move(walker: Walker, tables: Tables, move: int) -> bool:
    """Try one, and count it."""
    if move == INSERT:
        accepted = insert(walker, tables)
    elif move == REMOVE:
        accepted = remove(walker, tables)
    elif move == SHIFT:
        accepted = shift(walker, tables)
    elif move == TRADE:
        accepted = trade(walker, tables)
    else:
        accepted = relabel(walker, tables)
    walker.tally[move, 0] += 1
    walker.tally[move, 1] += accepted
    return accepted


@routine
def global_move(walker: Walker, trial: Trial, tables: Tables, move: int) -> None:
    """Try one, and count it. All but TURN must follow a rebuild."""
    if move == TURN:
        accepted = turn(walker, trial, tables)
    elif move == PERMUTE:
        accepted = permute(walker, trial, tables)
    elif move == JUMP:
        accepted = jump(walker, trial, tables)
    elif move == INSERT_FOUR:
        accepted = insert_four(walker, trial, tables)
    else:
        accepted = remove_four(walker, trial, tables)
    walker.tally[move, 0] += 1
    walker.tally[move, 1] += accepted
