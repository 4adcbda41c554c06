"""The tree of an archive. docs/archive.md describes it, and `read.py` reads it back."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..estimate.jackknife import Results
from ..estimate.relabel import relabelled
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.cell import Cell
from ..model.problem import Problem
from ..model.screening import Screening
from ..version import __version__
from .checkpoint import Checkpoint
from .hdf5_writer import Link, Tagged, write_file

FORMAT = "ctseg"
FORMAT_VERSION = 2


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
        "sites": _sites(problem, problem.lattice, sites) if isinstance(problem.lattice, Cell) else None,
        "warnings": problem.warnings + [text for site in sites if site.results for text in site.results.warnings],
        "notes": problem.notes,
        "run": run,
        "checkpoint": checkpoint.as_tree(),
    }
    write_file(path, Tagged(content, root_attributes(status)))


def root_attributes(status: str) -> dict[str, Any]:
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "ctseg_version": __version__, "status": status}


def _model(model: Impurity) -> dict[str, Any]:
    return {name: getattr(model, name) for name in ("beta", "mu", "levels", "U", "U_scr")} | {
        "Z_B": model.screening.Z_B
    }


def _sites(problem: Problem, cell: Cell, sites: list[SolvedSite]) -> dict[int, Any]:
    """Every site of the cell. One that equals a solved site as it stands is a link to it."""
    equivalence, flavors, groups = cell.equivalence, problem.model.flavors, {}
    for index, number in enumerate(equivalence.solved_as):
        first, image = equivalence.solved[number], equivalence.row_of[index] % flavors
        content = _site(sites[number])
        if np.any(image != np.arange(flavors)):
            content = _site(_relabelled(sites[number], image))
        elif first != index or index == 0:
            content = {
                name: None if part is None else Link(f"{f'/sites/{first}' * (first > 0)}/{name}")
                for name, part in content.items()
            }
        model = problem.models[number]
        square = np.ix_(image, image)
        own = _model(model) | {"levels": model.levels[image], "U": model.U[square], "U_scr": model.U_scr[square]}
        groups[index] = content | {
            "model": own | {"Z_B": model.screening.Z_B[image]},
            "solved_as": first,
            "image": image,
        }
    return groups


def _relabelled(site: SolvedSite, image: Array) -> SolvedSite:
    bath, screening, square = site.impurity.bath, site.impurity.screening, np.ix_(image, image)
    impurity = replace(
        site.impurity,
        bath=replace(bath, weights=bath.weights[square]),
        screening=replace(screening, weights=screening.weights[square]),
    )
    results, history = (
        site.results and relabelled(site.results, image),
        site.history and relabelled(site.history, image, True),
    )
    return SolvedSite(impurity, site.Lambda, results, history)


def _site(site: SolvedSite) -> dict[str, Any]:
    bath, screening, Q = site.impurity.bath, site.impurity.screening, site.impurity.spin_bath
    return {
        "result": site.results and site.results.quantities | site.results.arrays,
        "iterations": site.history and site.history.quantities | site.history.arrays,
        "poles": {
            "bath": {"energies": bath.energies, "weights": bath.weights},
            "screening": {"energies": screening.modes, "weights": screening.weights},
            "Lambda": {"energies": site.Lambda.modes, "weights": site.Lambda.weights},
            "spin_bath": Q and {"energies": Q.modes, "weights": Q.weights},
        },
    }
