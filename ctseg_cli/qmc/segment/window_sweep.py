"""The Monte Carlo loop's local moves at a large order. A run that has no need of it never compiles it."""

from ..runtime import entry
from .measure.short_times import ShortTimes, measure_short_times
from .measure.sums import Workspace
from .state import Walker
from .sweep import has_room, local_moves
from .tables import Tables
from .window import Window, close, open_next


@entry
def sweep_windows(
    walker: Walker, window: Window, tables: Tables, short: ShortTimes, work: Workspace, updates: int
) -> int:
    """Make up to `updates` local updates, window by window, until anything else falls due. Returns the number made.

    How a run is cut into calls does not change it, as long as no window is cut.
    """
    line, status, schedule = walker.line, walker.status, walker.schedule
    inside = Walker(line, window.dets, walker.rng, status, schedule, walker.log_boost, walker.tally)
    # A warm-up measures nothing, and a guard's weight would need the whole M.
    measures = status.until_measurement <= schedule.measure_every and not tables.is_guarded
    done = 0
    due = 0 if status.global_moves_left else min(status.until_measurement, status.until_rebuild)
    while done < min(updates, due) and has_room(walker):
        open_next(window, line, walker.dets, tables.Delta)
        end = min(updates, done + window.updates)
        while done < end and has_room(walker):
            done += local_moves(inside, tables, min(end - done, window.measure_every))
            if measures:
                measure_short_times(inside, tables, work, short)
        close(window, walker.dets, tables.Delta)
    status.until_measurement -= done
    status.until_rebuild -= done
    return done
