"""The Monte Carlo loop."""

from ..common.random import below, bits, uniform
from ..common.state import EVEN, PERIOD
from ..runtime import entry, inline, routine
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


def _sweep(
    walker: Walker, trial: Trial, true: Tables, guards: Guards, sums: Sums, work: Workspace, updates: int
) -> int:
    """Make up to `updates` local updates, with the rebuilds, global moves and measurements that fall due.

    Returns the number made. It is lower if Python must step in: to enlarge the arrays, or because the weight is zero.
    How a run is cut into calls does not change it.
    """
    status, schedule = walker.status, walker.schedule
    done = 0
    while has_room(walker) and status.phase != 0:
        tables = tables_in_hand(true, guards, status)
        if status.until_rebuild <= 0:
            rebuild(walker, trial, tables)
            status.until_rebuild, status.global_moves_left = schedule.rebuild_every, schedule.global_moves
        elif status.global_moves_left > 0:
            global_move(walker, trial, tables, GLOBAL_MOVES[below(walker.rng, len(GLOBAL_MOVES))])
            status.global_moves_left -= 1
        elif status.until_measurement <= 0:
            measure(walker, trial, true, guards, sums, work)
            status.until_measurement = schedule.measure_every
        elif status.until_next_window <= 0:
            _next_window(walker, trial, tables)
        elif done < updates:
            due = min(status.until_measurement, status.until_rebuild, status.until_next_window)
            made = local_moves(walker, tables, min(updates - done, due))
            done += made
            status.until_rebuild -= made
            status.until_measurement -= made
            status.until_next_window -= made
        else:
            break
    return done


# Each is compiled when it is first needed.
sweep, complex_sweep = entry(_sweep, "matrix_sweep"), entry(_sweep, "complex_matrix_sweep")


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
