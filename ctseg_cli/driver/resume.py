"""What may change between a run and its continuation."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..archive.layout import UNFINISHED
from ..archive.read import load, read_checkpoint, read_format_version, read_input, read_poles, read_was_compound
from ..deck.build import build_problem, with_bands
from ..deck.crystal import FUNCTION_NAMES, PROJECTIONS
from ..deck.fields import owner_of
from ..deck.source import Source
from ..deck.wannier import SHIFTED
from ..errors import InputError
from ..model.bath import Bath
from ..model.grids import Table
from ..model.lattice.crystal import Crystal
from ..model.plan import Plan
from ..model.problem import Problem, flatten
from .loop import Loop

FREE_KEYS = (
    *("dmft.max_iterations", "dmft.min_iterations", "dmft.mixing", "dmft.acceleration", "dmft.tolerance"),
    *("dmft.final_seconds", "dmft.final_updates", "solver.seconds", "solver.updates", "solver.chains", "solver.warmup"),
    *("solver.precision", "solver.measure_every", "solver.checkpoint_seconds", "solver.memory_gb"),
    *("lattice.win", "lattice.cell", "lattice.centres"),  # the projections are compared
    *("bath.path", "screening.path", "spin_bath.path", "lattice.path", "lattice.wsvec"),  # the tables are compared
    *("dft.input", "dft.launcher", "dft.mixing"),
)
LABELS = (".name", ".orbital_names", ".units")
SAME_FIT = 1e-2
"""Two fits of one table must agree on U_ret(iω = 0) to this share."""


def as_continuation(problem: Problem, archive: Path) -> Problem:
    """The problem with the archive's seed, once it is clear that it continues the same calculation."""
    _, parameters, tables = read_input(archive)
    if problem.dft and "dft" in parameters:
        problem = _on_first_bands(problem, tables, archive)
    before = dict(flatten(parameters))
    now = dict(flatten(problem.origin.parameters))
    if problem.sampling.seed_is_drawn:
        now["solver.seed"] = before["solver.seed"]
    cure = (
        "Undo the change to resume; or write a new archive with -o, which can start from this one with "
        '[bath] kind = "archive".'
    )
    for name in dict.fromkeys([*before, *now]):
        if name not in FREE_KEYS and not name.endswith(LABELS) and before.get(name) != now.get(name):
            old, new = (values.get(name, "unset") for values in (before, now))
            raise InputError(
                f"{problem.origin.path}: cannot resume {archive}: {name} was {old} and is now {new}. {cure}"
            )
    if problem.lattice and now.get("bath.kind") == "archive":
        problem = _with_first_guess(problem, tables)
    if SHIFTED in problem.origin.tables and SHIFTED not in tables and "lattice.wsvec" not in now:
        problem = _without_shifts(problem)
    if (PROJECTIONS in problem.origin.tables) != (PROJECTIONS in tables):
        raise InputError(
            f"{problem.origin.path}: cannot resume {archive}: the projections of [lattice] win change the orbitals of "
            "slater or spin_orbit, and only one of the two runs follows them. Start again with --overwrite or -o."
        )
    for name, table in problem.origin.tables.items():
        stored = tables.get(name, vars(table))  # format 1 kept no K′
        same = all(np.array_equal(stored[part], values) for part, values in vars(table).items())
        if not same and name not in (FUNCTION_NAMES, *Crystal.from_tables(problem.origin.tables).as_tables()):
            what = "[dft] input has" if name == "dft_input" else f"the numbers in {name}.path have"
            raise InputError(f"{problem.origin.path}: cannot resume {archive}: {what} changed. {cure}")
    U_scr = load(archive, whole_vertices=False).model["U_scr"]
    if np.abs(U_scr - problem.model.U_scr).max() > SAME_FIT * np.abs(problem.model.screening.static).max() + 1e-9:
        raise InputError(
            f"{problem.origin.path}: cannot resume {archive}: the version that wrote it misread the screening, and "
            f"solved U_scr = {U_scr[0, 1]:.5g} for {problem.model.U_scr[0, 1]:.5g}. Start again with --overwrite or -o."
        )
    seed = int(before["solver.seed"])
    current = problem.origin.parameters
    origin = replace(problem.origin, parameters=current | {"solver": current["solver"] | {"seed": seed}})
    return replace(problem, origin=origin, sampling=replace(problem.sampling, seed=seed))


def has_wrong_sums(archive: Path, plans: list[Plan]) -> bool:
    """Whether the version that wrote it missed terms of these solves. Its loop's history is then wrong too."""
    return bool(load(archive, whole_vertices=False).known_fault) and any(plan.guards_atom for plan in plans)


def set_aside(archive: Path, problem: Problem) -> Problem:
    """Copy the archive, and return the problem with a note that it starts afresh."""
    copy = _kept_copy(archive)
    note = f"An earlier version's sums may have been wrong, so this run started afresh. Its archive is kept as {copy}."
    return replace(problem, notes=[*problem.notes, note])


def has_other_unknowns(archive: Path, problem: Problem, loop: Loop | None) -> bool:
    """Whether the loop of a Wannier lattice was stored by a version that gave its sites other rows or levels."""
    if not (problem.wannier and loop) or read_format_version(archive) >= 4:
        return False
    earlier = load(archive, whole_vertices=False)
    stored = read_checkpoint(archive).loop or {}
    if read_was_compound(archive) or sorted({site.solved_as for site in earlier.sites}) != problem.solved_sites:
        return True
    levels = [earlier.sites[site].model["levels"] for site in problem.solved_sites]
    misses = np.concatenate(levels) - np.concatenate([model.levels for model in problem.models])
    return len(stored["next_input"]) != loop.conditions.size or np.abs(misses).max() > 1e-4 / problem.model.beta


def status_if_finished(archive: Path, problem: Problem) -> str | None:
    """None unless the run has finished, and the deck asks for nothing more."""
    earlier = load(archive, whole_vertices=False)
    is_same = all(earlier.parameters[table] == problem.origin.parameters[table] for table in ("solver", "dmft"))
    return earlier.status if is_same and earlier.status not in UNFINISHED else None


def from_last_baths(archive: Path, problem: Problem) -> Problem:
    """Copy the archive, and return the problem with its last baths and μ as the first guess."""
    copy = _kept_copy(archive)
    history = load(archive, whole_vertices=False).iterations
    mu = float(history["mu"].mean[-1]) if "mu" in history and problem.filling is not None else problem.impurity.mu
    sites = [
        replace(site, mu=mu, bath=Bath(*read_poles(archive, "bath", index)))
        for site, index in zip(problem.sites, problem.solved_sites, strict=True)
    ]
    note = f"An earlier version wrote this loop, so it went on from its last baths. Its archive is kept as {copy}."
    return replace(problem, sites=sites, has_bath=True, notes=[*problem.notes, note])


def _kept_copy(archive: Path) -> Path:
    return Path(shutil.copy2(archive, archive.with_name(f"{archive.name}.old")))


def _without_shifts(problem: Problem) -> Problem:
    """A run that began without the _wsvec.dat beside its Hamiltonian goes on without it."""
    origin = problem.origin
    tables = {name: table for name, table in origin.tables.items() if owner_of(name) != "lattice"}
    source = Source(origin.path, origin.text, origin.parameters, tables).with_changes({"lattice.wsvec": False})
    rebuilt = replace(build_problem(source), sampling=problem.sampling)
    rebuilt.notes.append("The archive began without the _wsvec.dat beside the Hamiltonian, and goes on without it.")
    return rebuilt


def _with_first_guess(problem: Problem, stored: dict[str, Any]) -> Problem:
    """The run that gave the first guess may have moved on since. What counts is the bath and order that it had then."""
    origin = problem.origin
    tables = {name: table for name, table in origin.tables.items() if owner_of(name) != "bath"}
    tables |= {name: Table(**table) for name, table in stored.items() if owner_of(name) == "bath"}
    rebuilt = build_problem(Source(origin.path, origin.text, origin.parameters, tables))
    return replace(rebuilt, sampling=problem.sampling, notes=problem.notes, warnings=problem.warnings)


def _on_first_bands(problem: Problem, stored: dict[str, Any], archive: Path) -> Problem:
    """Those that the DFT gave when the run began, with what was said of them then."""
    tables = {name: Table(**table) for name, table in stored.items() if owner_of(name) == "lattice"}
    rebuilt, earlier = with_bands(problem, tables), load(archive, whole_vertices=False)
    return replace(rebuilt, notes=earlier.notes, warnings=[*rebuilt.warnings, *earlier.dft.get("warnings", [])])
