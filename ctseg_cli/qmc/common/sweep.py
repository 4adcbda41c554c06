"""The Monte Carlo loop: when a chain is rebuilt, moved and measured. How each is done is the kernel's business."""

from collections.abc import Callable
from typing import Any

from ..runtime import pasted


def sweep_with(
    can_go_on: Callable[[Any], bool],
    rebuild: Callable[[Any], None],
    global_move: Callable[[Any], None],
    measure: Callable[[Any], None],
    local_moves: Callable[[Any, int], int],
) -> Callable[[Any, int], int]:
    """The loop of one kernel. Each step gets the kernel's `chain`: a named tuple with a `walker`, and all it needs.

    `rebuild` computes the weight from scratch, and global moves rely on following it at once. `local_moves` makes at
    most so many updates, and returns their number. It may return 0 only if it was asked for none, or cannot go on.
    """

    @pasted
    def sweep(chain: Any, updates: int) -> int:
        """Make up to `updates` local updates, with the rebuilds, global moves and measurements that fall due.

        Returns the number made. It is lower if Python must step in, to enlarge the arrays for instance. How a run is
        cut into calls does not change it.
        """
        status, schedule = chain.walker.status, chain.walker.schedule
        done = 0
        while can_go_on(chain):
            if status.until_rebuild <= 0:
                rebuild(chain)
                status.until_rebuild = schedule.rebuild_every
                status.global_moves_left = schedule.global_moves
            elif status.global_moves_left > 0:
                global_move(chain)
                status.global_moves_left -= 1
            elif status.until_measurement <= 0:
                measure(chain)
                status.until_measurement = schedule.measure_every
            else:
                made = local_moves(chain, min(updates - done, status.until_measurement, status.until_rebuild))
                if made == 0:
                    break
                done += made
                status.until_rebuild -= made
                status.until_measurement -= made
        return done

    return sweep
