"""The tree of an archive. docs/archive.md describes it, and `read.py` reads it back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..estimate.relabel import relabelled
from ..estimate.results import Results
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.embedding import image_of
from ..model.problem import Problem
from ..model.screening import Screening
from ..version import __version__
from .checkpoint import Checkpoint
from .hdf5_writer import Link, Tagged, write_file
from .solved import SolvedModel, poles_of

FORMAT = "ctseg"
FORMAT_VERSION = 4
UNFINISHED = ("running", "stopped", "failed")


@dataclass(frozen=True)
class SolvedSite:
    """What there is so far of an inequivalent site, or of a rotated copy."""

    impurity: Impurity
    """Of the solve in hand."""
    Lambda: Screening
    results: Results | None
    history: Results | None


def write_archive(
    path: Path,
    problem: Problem,
    status: str,
    sites: list[SolvedSite],
    run: dict[str, Any],
    checkpoint: Checkpoint,
    dft: dict[str, Any] | None = None,
) -> None:
    """Replace the archive at `path` as a whole. `sites` ends with the rotated copies. `run` and `dft` are groups."""
    origin = problem.origin
    content = {
        "input": {
            "deck": origin.text,
            "parameters": json.dumps(origin.parameters, indent=1),
            "model": _model(problem.model),
            "names": json.dumps(vars(problem.names), ensure_ascii=False),
            "seed": problem.sampling.seed,
            "tables": {name: vars(table) for name, table in origin.tables.items()},
        },
        **_site(sites[0]),
        "sites": _all_sites(problem, sites),
        "solved": None if status in UNFINISHED else _solved(problem, sites).as_tree(),
        "warnings": problem.warnings + [text for site in sites if site.results for text in site.results.warnings],
        "notes": problem.notes,
        "run": run,
        "dft": dft,
        "checkpoint": (checkpoint if status in UNFINISHED else checkpoint.rounded()).as_tree(),
    }
    write_file(path, Tagged(content, root_attributes(status)), is_final=status not in UNFINISHED)


def root_attributes(status: str) -> dict[str, Any]:
    """What marks a file as ctseg's."""
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "ctseg_version": __version__, "status": status}


def _model(model: Impurity) -> dict[str, Any]:
    return {name: getattr(model, name) for name in ("beta", "mu", "levels", "U", "U_scr")} | {
        "Z_B": model.screening.Z_B
    }


def _solved(problem: Problem, sites: list[SolvedSite]) -> SolvedModel:
    impurities = [problem.as_analysed(number, sites[number].impurity) for number in range(len(problem.sites))]
    return SolvedModel(impurities, problem.lattice)


def _all_sites(problem: Problem, sites: list[SolvedSite]) -> dict[int, Any] | None:
    """Every site of a Wannier lattice. One that equals a solved site as it stands is a link to it."""
    if not problem.wannier:
        return None
    embedding, groups = problem.wannier.embedding, {}
    copies = zip(problem.rotated_copies, sites[len(problem.sites) :], strict=True)
    for index, (number, rotation) in enumerate(zip(embedding.solved_as, embedding.rotations, strict=True)):
        first, site, model = embedding.solved[number], sites[number], problem.models[number]
        image = image_of(rotation)
        in_order = np.arange(len(rotation))
        if image is None:
            copy, site = next(copies)
            model = copy.impurity(model)
            content = _site(site)
            image = in_order
        elif np.any(image != in_order):
            model = model.relabelled(image)
            content = _site(_relabelled(site, image))
        else:
            is_stored_here = index == first != 0
            content = _site(site) if is_stored_here else _linked(_site(site), first)
        groups[index] = content | {"model": _model(model), "solved_as": first, "image": image, "rotation": rotation}
    return groups


def _linked(content: dict[str, Any], site: int) -> dict[str, Any]:
    home = f"/sites/{site}" if site else ""
    return {name: None if part is None else Link(f"{home}/{name}") for name, part in content.items()}


def _relabelled(site: SolvedSite, image: Array) -> SolvedSite:
    results, history = (part and relabelled(part, image) for part in (site.results, site.history))
    return SolvedSite(site.impurity.relabelled(image), site.Lambda, results, history)


def _site(site: SolvedSite) -> dict[str, Any]:
    return {
        "result": site.results and site.results.quantities | site.results.arrays,
        "iterations": site.history and site.history.quantities | site.history.arrays,
        "poles": poles_of(site.impurity) | {"Lambda": {"energies": site.Lambda.modes, "weights": site.Lambda.weights}},
    }
