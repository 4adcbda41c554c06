"""Starting a run's processes: signals first, then MPI."""

import contextlib
import os
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import CtsegError, InputError
from ..parallel.alarm import Alarm

if TYPE_CHECKING:
    from ..parallel.team import Team


@contextlib.contextmanager
def launched(threads: int | None, walltime: str | None, job: tuple[Any, ...], alone: bool = False) -> Iterator["Team"]:
    """Ranks with the same `job` work together. Only their first enters the block; the others serve it until it ends."""
    alarm = Alarm(None if walltime is None else parse_duration(walltime))
    alarm.listen()
    from ..parallel.ranks import Ranks, connect
    from ..parallel.team import Team

    ranks = (
        Ranks()
        if alone
        else connect(repr([os.path.abspath(argument) if isinstance(argument, Path) else argument for argument in job]))
    )
    alarm.listen()  # an MPI library may have put in its own handlers
    team = Team(threads, ranks, alarm)
    if ranks.rank:
        try:
            team.serve()
        except BaseException:
            traceback.print_exc()
            ranks.abort(1)
        ranks.close()
        sys.exit(0)
    try:
        yield team
    except BaseException as problem:
        if team.has_stragglers and isinstance(problem, CtsegError):
            print(problem, file=sys.stderr, flush=True)
            ranks.abort(problem.exit_status)
        if not team.in_step and ranks.size > 1:
            traceback.print_exc()
            ranks.abort(1)
        raise
    finally:
        team.dismiss()
        ranks.close()


def parse_duration(text: str) -> float:
    """Seconds, from the forms that batch systems use."""
    if match := re.fullmatch(r"(\d+\.?\d*(?:e\d)?)\s*(s|m|min|h|d)?", text.strip().lower()):
        return float(match[1]) * {None: 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}[match[2]]
    if match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text.strip()):
        return sum(float(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    raise InputError(f"--walltime {text}: give seconds, or a time such as 90m, 12h, 11:30:00 or 2-00:00:00.")
