"""The Monte Carlo loop.

The chain is *lifted*: it keeps inserting, or removing, until one is rejected, and then turns round. So the order
travels where it would diffuse. See Turitsyn, Chertkov and Vucelja, Physica D 240, 410 (2011).
"""

from ..common.random import below, bits, uniform
from ..runtime import entry, inline, routine
from .measure.snapshot import Batch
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


def _sweep(
    walker: Walker, trial: Trial, tables: Tables, sums: Sums, work: Workspace, batch: Batch, updates: int
) -> int:
    """Make up to `updates` local updates, with the rebuilds, global moves and measurements that fall due.

    Returns the number made. It is lower if Python must step in: to enlarge the arrays, to empty the batch, or
    because the weight is zero. How a run is cut into calls does not change it.
    """
    status, schedule = walker.status, walker.schedule
    done = 0
    while has_room(walker) and status.sign != 0 and batch.filled[0] < len(batch.weight):
        if status.until_rebuild <= 0:
            rebuild(walker, tables)
            # Both directions are equally likely in any configuration, so they need not outlast a piece of work.
            status.grows, status.losing_spin = bits(walker.rng, 1), bits(walker.rng, 1)
            status.until_rebuild = schedule.rebuild_every
            status.global_moves_left = schedule.global_moves
        elif status.until_measurement <= 0:
            measure(walker, trial.dets, tables, sums, work, batch)
            status.until_measurement = schedule.measure_every
        elif status.global_moves_left > 0:
            global_move(walker, trial, tables, GLOBAL_MOVES[below(walker.rng, len(GLOBAL_MOVES))])
            status.global_moves_left -= 1
        elif done < updates:
            made = local_moves(walker, tables, min(updates - done, status.until_measurement, status.until_rebuild))
            done += made
            status.until_rebuild -= made
            status.until_measurement -= made
        else:
            break
    return done


# Each is compiled when it is first needed, the first without any of a spin bath's code.
sweep, sweep_with_spin_bath = entry(_sweep, "sweep"), entry(_sweep, "sweep_with_spin_bath")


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
