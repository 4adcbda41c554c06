"""Beginning a run, or taking one up."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from ..archive.sole_writer import sole_writer
from ..errors import InputError, Stopped
from ..estimate.results import Results
from ..model.problem import Problem
from ..parallel.team import Team
from .charge import ChargeLoop, dft_folder
from .progress import DFT, Listener, Progress
from .resources import available_bytes, check_resources
from .resume import as_continuation, from_last_baths, has_other_unknowns, has_wrong_sums, set_aside, status_if_finished
from .run import Run


def default_output(deck: Path) -> Path:
    """The deck's name with .h5, in the current folder."""
    return Path(f"{deck.stem}.h5")


def run_problem(
    problem: Problem,
    output: Path,
    team: Team,
    resume: bool = False,
    overwrite: bool = False,
    listener: Listener = lambda _: None,
) -> str:
    """Returns the archive's status. At a stop it writes a checkpoint and raises `Stopped`."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other. Give one of them.")
    spare_bytes = available_bytes(problem) - check_resources(problem, team.threads, team.workers)
    with sole_writer(output), threadpool_limits(1):
        if output.exists() and not (resume or overwrite):
            raise InputError(
                f"{output} exists. Use --resume to go on with it, --overwrite to replace it, or -o for another name."
            )
        if output.exists() and problem.origin.path.exists() and output.samefile(problem.origin.path) and not resume:
            raise InputError(f"{output} is the deck itself. Choose another path with -o.")
        if resume and output.exists():
            run = Run(as_continuation(problem, output), output, team, listener, spare_bytes)
            if has_wrong_sums(output, [solve.plan for solve in run.solves]):
                problem = set_aside(output, run.problem)
            elif not has_other_unknowns(output, run.problem, run.loop):
                return run.restored().complete()
            elif status := status_if_finished(output, run.problem):
                return status
            else:
                problem = from_last_baths(output, run.problem)
        if not problem.dft:
            return Run(problem, output, team, listener, spare_bytes).complete()
        charge = ChargeLoop(problem, dft_folder(output), team.alarm.check)
        listener(Progress(DFT, None, 0.0, None, Results()))
        try:
            problem = charge.begin()
        except Stopped as stop:
            raise Stopped(f"Stopped by {stop} in the first run of the DFT. --resume begins that again.") from None
        spare_bytes = available_bytes(problem) - check_resources(problem, team.threads, team.workers)
        return Run(problem, output, team, listener, spare_bytes, charge).complete()
