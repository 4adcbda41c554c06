"""`run` and `scan`."""

import sys
from pathlib import Path

from ..archive.read import load
from ..deck.build import build_problem
from ..deck.source import Source, parse_settings
from ..driver.scan import Scan
from ..driver.start import default_output, run_problem
from ..errors import CtsegError, InputError
from ..model.problem import Problem
from ..parallel.team import Team
from .answers import with_answer
from .arguments import NOT_CONVERGED
from .progress import progress_display

FINISHED = ("converged", "not converged", "done")
FAILED = CtsegError.exit_status


def run_deck(
    deck: Path, settings: list[str], output: Path | None, team: Team, resume: bool, overwrite: bool, quiet: bool
) -> int:
    """Returns the exit status."""
    source = Source.read(deck).with_changes(parse_settings(settings))
    problem = build_problem(source)
    if "scan" in source.data:
        problem.notes.append("[scan] is not used by `ctseg run`. `ctseg scan` runs its points.")
    return _run(problem, output or default_output(deck), team, resume, overwrite, quiet)


def run_scan(deck: Path, settings: list[str], folder: Path, index: int | None, team: Team, quiet: bool) -> int:
    """Returns the exit status of the worst point that was asked for."""
    scan = Scan.of(Source.read(deck).with_changes(parse_settings(settings)))
    for point in scan.probes() if index is None else [index]:
        scan.problem(point)  # a bad value should not wait for hours to be found
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as problem:
        raise InputError(f"Cannot make the folder {folder}: {problem.strerror}. Choose another with -o.") from None
    if scan.warm_start and index:
        before = scan.archive(folder, index - 1)
        if not (before.exists() and load(before, whole_vertices=False).status in FINISHED):
            raise InputError(f"{deck}: [scan] warm_start needs point {index - 1} first, and {before} is not finished.")

    statuses: list[int] = []
    told: set[str] = set()
    for point in range(len(scan)) if index is None else [index]:
        if not quiet:
            values = ", ".join(f"{name} = {value}" for name, value in scan.point(point).items())
            print(f"point {point} of 0…{len(scan) - 1}: {values}", file=sys.stderr)
        statuses.append(_run(scan.problem(point, folder), scan.archive(folder, point), team, True, False, quiet, told))
        if statuses[-1] == FAILED and scan.warm_start:
            break
    return FAILED if FAILED in statuses else max(statuses)


def _run(
    problem: Problem, output: Path, team: Team, resume: bool, overwrite: bool, quiet: bool, told: set[str] | None = None
) -> int:
    """`told` has what earlier points of a scan have said of the input."""
    _tell(problem.notes, problem.warnings, told or set())
    known = {*problem.notes, *problem.warnings}
    with progress_display(quiet, team) as listener:
        status = run_problem(problem, output, team, resume, overwrite, listener)
    written = load(output, whole_vertices=False)
    _tell(written.notes, written.result.warnings, known)
    if told is not None:
        told |= known
    if not quiet:
        print(f"{output}: {status}", flush=True)
    if status == "failed":
        print(f"Error: {output} has results that are not finite. Raise the effort, and --resume.", file=sys.stderr)
    return {"not converged": NOT_CONVERGED, "failed": FAILED}.get(status, 0)


def _tell(notes: list[str], warnings: list[str], known: set[str]) -> None:
    for note in (note for note in notes if note not in known):
        print(f"Note: {note}", file=sys.stderr)
    for warning in (warning for warning in warnings if warning not in known):
        print(f"Warning: {with_answer(warning)}", file=sys.stderr)
