"""Progress on standard error: a live bar on a terminal, plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Iterator
from datetime import timedelta

from ..driver.progress import DFT, Listener, Progress
from ..parallel.team import Team
from .formatting import value_with_error

LOG_SECONDS, WARM_UP_LOG_SECONDS = 30.0, 10.0


@contextlib.contextmanager
def progress_display(quiet: bool, team: Team) -> Iterator[Listener]:
    """The listener that suits standard error."""
    if quiet:
        yield lambda progress: None
        return
    if not sys.stderr.isatty():
        yield _Log(team)
        return
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn
    from rich.progress import Progress as Bar

    columns = BarColumn(20), TextColumn("{task.description}", markup=False)
    with Bar(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=1.0)
        log = _Log(team, periodic=False)

        def show(progress: Progress) -> None:
            log(progress)
            bar.update(task, completed=min(progress.share_done, 0.999), description=_current(progress))

        yield show


class _Log:
    """A line for each finished iteration, and now and then one for the solve in hand."""

    def __init__(self, team: Team, periodic: bool = True) -> None:
        self.team, self.periodic = team, periodic
        self.iterations: int | None = None
        self.stage = ""
        self.last_line = time.monotonic()

    def __call__(self, progress: Progress) -> None:
        history = progress.history
        finished = len(history.arrays.get("distance", ()))
        if self.iterations is None:
            self.iterations = finished
            self._line(
                f"ranks: {self.team.ranks.size}, threads in each: {self.team.threads}. "
                "The first run on a machine compiles for half a minute, or two with a full interaction."
            )
        for i in range(self.iterations, finished):
            n = history["cell_filling" if "cell_filling" in history else "filling"]
            Z, distance = history["Z"], history.arrays["distance"][i]
            self._line(
                f"iteration {i + 1:3}   n = {value_with_error(n.mean[i], n.error[i]):12} "
                f"Z = {value_with_error(Z.mean[i, 0], Z.error[i, 0]):12} distance from convergence {distance:.2g}"
            )
        self.iterations = finished
        begins_last = progress.iteration is None and progress.stage != self.stage
        if self.stage == DFT:
            self.last_line = time.monotonic()
        waited = time.monotonic() - self.last_line
        is_warming = progress.warming_order is not None
        is_due = (
            waited > WARM_UP_LOG_SECONDS if is_warming else waited > LOG_SECONDS and (progress.seconds_left or 0) > 1
        )
        if self.periodic and (begins_last or is_due):
            self._line(_current(progress))
        self.stage = progress.stage

    def _line(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)
        self.last_line = time.monotonic()


def _current(progress: Progress) -> str:
    if progress.stage == DFT:
        return "the DFT program is running"
    names = {
        "iteration": f"iteration {progress.iteration}",
        "probe": "probing the loop's errors",
        "final": "final solve",
        "copy": "correlations of a rotated copy",
        "free energy": "weaker baths, for the free energy",
    }
    name = names[progress.stage]
    if progress.warming_order is not None and progress.warming_order < 0.05:
        return f"{name}: compiling, or beginning to warm up"
    if progress.warming_order is not None:
        digits = int(progress.warming_order < 10)
        return f"{name}: warming up, at {progress.warming_order:.{digits}f} segments for each flavor"
    left = "" if progress.seconds_left is None else f", {timedelta(seconds=round(progress.seconds_left))} left"
    return f"{name}: {progress.share_done:.0%}{left}"
