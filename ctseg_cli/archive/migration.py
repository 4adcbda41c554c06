"""The trees of earlier formats, as today's. The names and positions below are those formats', and never change."""

from typing import Any

import numpy as np

from ..model.grids import Array
from ..model.lattice.embedding import flavor_components
from ..model.lattice.hamiltonian import Hamiltonian
from .checkpoint import joined_chains

SCHEDULE_2 = np.dtype(
    [(name, "f8") for name in ("length_scale", "update_seconds", "trade_share")]
    + [(name, "i8") for name in ("guard_level", "order_limit", "measure_every", "rebuild_every", "global_moves")]
    + [(name, "i8") for name in ("chi_every", "chi_tau_every", "snapshot_every")]
)
MOVES_2 = (
    *("insert", "remove", "trade", "insert_pair", "remove_pair", "exchange", "permute", "invert", "reflect"),
    *("add_line", "remove_line", "rejoin"),
)


def upgraded_checkpoint(tree: dict[str, Any], version: int, flavors: int) -> dict[str, Any]:
    """Their loops name no unknowns, which `Loop.restore` takes to mean today's."""
    if version == 1:  # one site, and no probes
        tree = tree | {"stage": "final" if tree["in_last_solve"] else "iteration", "sites": {"0": tree}}
    return tree | {"sites": {index: _site(site, flavors) for index, site in tree["sites"].items()}}


def _site(site: dict[str, Any], flavors: int) -> dict[str, Any]:
    bins = site["solve"]["bins"]
    sums = dict(bins["sums"])
    tally = sums.pop("tally", np.zeros((0, 0, 2)))
    return {
        "chains": joined_chains(
            [_chain(words, flavors) for words in np.split(site["chains"], site["chain_ends"][:-1])]
        ),
        "spawned": site["spawned"],
        "ledger": site["solve"]["ledger"],
        "bins": bins["count"],
        "slots": bins["slots"],
        "sums": sums,
        "tallies": dict(zip(MOVES_2, np.swapaxes(tally, 0, 1), strict=False)),
    }


def _chain(words: Array, flavors: int) -> dict[str, Array]:
    """From one array of integers. The ends of a spin bath's lines come last, each as its bitwise complement."""
    initial, rng, schedule, log_boost, rest = np.split(words, np.cumsum([1, 4, SCHEDULE_2.itemsize // 8, flavors]))
    return {
        "initial": initial,
        "rng": rng.view(np.uint64),
        "log_boost": log_boost.view(float),
        "operators": rest[rest >= 0],
        "line_ends": ~rest[rest < 0],
    } | {f"schedule_{name}": schedule.view(SCHEDULE_2)[name] for name in SCHEDULE_2.names or ()}


def upgraded_model(tree: dict[str, Any]) -> dict[str, Any]:
    """/solved. Format 3 had two kinds of Wannier lattice."""
    lattice = tree.get("lattice", {})
    upgrade = {"cell": _from_cell, "compound": _from_compound}.get(lattice.get("kind"))
    return tree | {"lattice": lattice | upgrade(lattice) | {"kind": "wannier"}} if upgrade else tree


def _from_cell(cell: dict[str, Any]) -> dict[str, Any]:
    """It had a diagonal Σ and sites of one size, and its Hamiltonian lacked their levels."""
    same = cell["equivalence"]
    hamiltonian = Hamiltonian(**cell["hamiltonian"])
    rows, flavors = same["rows"], same["rows"].shape[1]
    levels = cell["on_site"][rows[:, ::2].ravel()]
    hamiltonian = hamiltonian.plus_on_site(np.diag(np.pad(levels, (0, hamiltonian.bands - len(levels)))))
    return {
        "hamiltonian": cell["hamiltonian"] | {"vectors": hamiltonian.vectors, "matrices": hamiltonian.matrices},
        "has_spinors": False,
        "embedding": {
            "solved": same["solved"],
            "solved_as": rows[:, 0] // flavors,
            "rotations": {str(site): np.eye(flavors)[image] for site, image in enumerate(rows % flavors)},
            "components": {str(number): flavor_components(flavors) for number in range(len(same["solved"]))},
            "equal_rows": same["label"],
            "is_exact": same["is_exact"],
        },
    }


def _from_compound(compound: dict[str, Any]) -> dict[str, Any]:
    """No two of its rows were equal, and only its solved sites counted."""
    embedding = {name: compound[name] for name in ("solved", "solved_as", "rotations", "components")}
    rows = sum(map(len, compound["components"].values()))
    return {"is_magnetic": False, "embedding": embedding | {"equal_rows": np.arange(rows), "is_exact": False}}
