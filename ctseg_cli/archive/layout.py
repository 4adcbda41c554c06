"""The tree of an archive. docs/archive.md describes it, and `read.py` reads it back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..estimate.jackknife import Results
from ..model.impurity import Impurity
from ..model.problem import Problem
from ..model.screening import Screening
from ..version import __version__
from .checkpoint import Checkpoint
from .hdf5_writer import Tagged, write_file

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
        "warnings": [warning for site in sites if site.results for warning in site.results.warnings],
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


def _site(site: SolvedSite) -> dict[str, Any]:
    bath, screening = site.impurity.bath, site.impurity.screening
    return {
        "result": site.results and site.results.quantities | site.results.arrays,
        "iterations": site.history and site.history.quantities | site.history.arrays,
        "poles": {
            "bath": {"energies": bath.energies, "weights": bath.weights},
            "screening": {"energies": screening.modes, "weights": screening.weights},
            "Lambda": {"energies": site.Lambda.modes, "weights": site.Lambda.weights},
        },
    }
