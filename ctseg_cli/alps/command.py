"""The `ctseg-alps` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import CtsegError, InputError
from ..version import __version__

if TYPE_CHECKING:
    from ..parallel.team import Team

USAGE = """Usage: ctseg-alps INPUT

Stands in for ALPS's segment solver, as DCore calls it or as ALPS's tutorials do. INPUT is ALPS's parameter file.
It writes sim.h5, a ctseg archive sim.ctseg.h5 for `ctseg report`, and with TEXT_OUTPUT = 1 ALPS's text files."""

RESULTS, ARCHIVE = Path("sim.h5"), Path("sim.ctseg.h5")

NOTABLE_MISFIT = 2.0
"""In error bars."""


def command_line() -> None:
    """Read the arguments of `ctseg-alps`, and solve."""
    arguments = sys.argv[1:]
    if arguments in (["-h"], ["--help"], ["--version"]):
        print(f"ctseg-alps {__version__}" if arguments == ["--version"] else USAGE)
        return
    if len(arguments) != 1:
        raise InputError(f"ctseg-alps takes one parameter file, and nothing else.\n\n{USAGE}")
    from ..cli.launch import launched

    with launched(None, None, job=(Path(arguments[0]), RESULTS)) as team:
        solve(Path(arguments[0]), team)


def solve(path: Path, team: "Team") -> None:
    """Everything is written to the current folder, as ALPS does."""

    from ..archive.read import load
    from ..driver.start import run_problem
    from .output import Output, Wanted
    from .parameters import Parameters
    from .smooth import Smooth
    from .translate import translate

    parameters = Parameters.read(path)
    problem = translate(parameters, team.workers)
    flags = (
        "MEASURE_legendre",
        "MEASURE_nnt",
        "MEASURE_nnw",
        "MEASURE_sector_statistics",
        "COMPUTE_VERTEX",
        "TEXT_OUTPUT",
    )
    legendre, nnt, nnw, sectors, vertex, text = map(parameters.flag, flags)
    times = len(problem.origin.tables["bath"].grid)
    plain_text = ("Gw", "Fw", "Sw") * parameters.is_alpscore
    wanted = Wanted(times, legendre, nnt, nnw, sectors, vertex, text, plain_text, parameters.word("BASEPATH", ""))
    targets = [RESULTS]
    if not parameters.is_alpscore:
        targets.append(Path(parameters.word("BASENAME", path.name.removesuffix(".h5").removesuffix(".in")) + ".out.h5"))
    parameters.used |= {"MEASURE_freq", "MEASURE_time", "MEASURE_nn"}  # always measured
    if unused := parameters.unused():
        problem.notes.append(
            f"These keys only tune ALPS, or mean nothing to it, and are not used: {', '.join(unused)}."
        )
    for note in problem.notes:
        print(f"Note: {note}", file=sys.stderr)

    for target in targets:  # a caller must not take an earlier call's results for this one's
        target.unlink(missing_ok=True)
    run_problem(problem, ARCHIVE, team, overwrite=True)
    archive = load(ARCHIVE)
    if archive.status == "failed":
        raise CtsegError(f"{path}: the solve was too short to measure Σ. Raise MAX_TIME or SWEEPS.")
    smooth = Smooth.fitted(problem.impurity, archive.result)
    Output(archive, smooth, wanted).write(targets)

    misfit = smooth.misfit(archive.result)
    for warning in archive.result.warnings + ["The smooth Σ misses the measured one. Raise MAX_TIME."] * (
        misfit > NOTABLE_MISFIT
    ):
        print(f"Warning: {warning}", file=sys.stderr)
    print(
        f"{RESULTS}: {archive.run['updates']:.3g} updates, filling {archive['filling'].mean:.5f}. The smooth Σ is "
        f"{misfit:.2f} error bars from the measured one, which is in {ARCHIVE}."
    )
