"""The tree of an archive. docs/archive.md describes it, and `read.py` reads it back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..estimate.jackknife import Results
from ..estimate.relabel import relabelled, rotated
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.equivalence import Equivalence
from ..model.lattice.site_frames import Frames
from ..model.problem import Problem
from ..model.screening import Screening
from ..version import __version__
from .checkpoint import Checkpoint
from .hdf5_writer import Link, Tagged, write_file
from .solved import SolvedModel, poles_of

FORMAT = "ctseg"
FORMAT_VERSION = 3
UNFINISHED = ("running", "stopped", "failed")


@dataclass(frozen=True)
class SolvedSite:
    """What there is of one inequivalent site so far."""

    impurity: Impurity
    """Of the solve in hand."""
    Lambda: Screening
    results: Results | None
    history: Results | None


def write_archive(
    path: Path, problem: Problem, status: str, sites: list[SolvedSite], run: dict[str, Any], checkpoint: Checkpoint
) -> None:
    """Replace the archive at `path` as a whole. `run` holds the figures of /run."""
    origin = problem.origin
    content = {
        "input": {
            "deck": origin.text,
            "parameters": json.dumps(origin.parameters, indent=1),
            "model": _model(problem.model),
            "seed": problem.sampling.seed,
            "tables": {name: vars(table) for name, table in origin.tables.items()},
        },
        **_site(sites[0]),
        "sites": _all_sites(problem, sites),
        "solved": None if status in UNFINISHED else _solved(problem, sites).as_tree(),
        "warnings": problem.warnings + [text for site in sites if site.results for text in site.results.warnings],
        "notes": problem.notes,
        "run": run,
        "checkpoint": checkpoint.as_tree(),
    }
    write_file(path, Tagged(content, root_attributes(status)))


def root_attributes(status: str) -> dict[str, Any]:
    """What marks a file as ctseg's."""
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "ctseg_version": __version__, "status": status}


def _model(model: Impurity) -> dict[str, Any]:
    return {name: getattr(model, name) for name in ("beta", "mu", "levels", "U", "U_scr")} | {
        "Z_B": model.screening.Z_B
    }


def _solved(problem: Problem, sites: list[SolvedSite]) -> SolvedModel:
    return SolvedModel([problem.as_analysed(index, site.impurity) for index, site in enumerate(sites)], problem.lattice)


def _all_sites(problem: Problem, sites: list[SolvedSite]) -> dict[int, Any] | None:
    if problem.compound:
        return _rotated_sites(problem, problem.compound.equivalence, sites)
    return _sites(problem, problem.cell.equivalence, sites) if problem.cell else None


def _rotated_sites(problem: Problem, frames: Frames, sites: list[SolvedSite]) -> dict[int, Any]:
    """A copy has its results in its own basis, and the history of the site that was solved."""
    groups = {}
    for index, (number, R) in enumerate(zip(frames.solved_as, frames.rotations, strict=True)):
        first, site, model = frames.solved[number], sites[number], problem.models[number]
        content = _site(site)
        if np.abs(R - np.eye(len(R))).max() > 1e-6:
            model, impurity = model.rotated(R.conj().T), site.impurity.rotated(R.conj().T)
            content = _site(SolvedSite(impurity, site.Lambda, site.results and rotated(site.results, R), site.history))
        elif first != index or index == 0:
            content = _linked(content, first)
        groups[index] = content | {
            "model": _model(model),
            "solved_as": first,
            "image": np.arange(len(R)),
            "rotation": R,
        }
    return groups


def _linked(content: dict[str, Any], site: int) -> dict[str, Any]:
    home = f"/sites/{site}" if site else ""
    return {name: None if part is None else Link(f"{home}/{name}") for name, part in content.items()}


def _sites(problem: Problem, equivalence: Equivalence, sites: list[SolvedSite]) -> dict[int, Any]:
    """Every site of the cell. One that equals a solved site as it stands is a link to it."""
    groups = {}
    for index, number in enumerate(equivalence.solved_as):
        first, image = equivalence.solved[number], equivalence.image(index)
        content = _site(sites[number])
        if np.any(image != np.arange(len(image))):
            content = _site(_relabelled(sites[number], image))
        elif first != index or index == 0:
            content = _linked(content, first)
        model = _model(problem.models[number].relabelled(image))
        groups[index] = content | {"model": model, "solved_as": first, "image": image}
    return groups


def _relabelled(site: SolvedSite, image: Array) -> SolvedSite:
    results, history = (part and relabelled(part, image) for part in (site.results, site.history))
    return SolvedSite(site.impurity.relabelled(image), site.Lambda, results, history)


def _site(site: SolvedSite) -> dict[str, Any]:
    return {
        "result": site.results and site.results.quantities | site.results.arrays,
        "iterations": site.history and site.history.quantities | site.history.arrays,
        "poles": poles_of(site.impurity) | {"Lambda": {"energies": site.Lambda.modes, "weights": site.Lambda.weights}},
    }
