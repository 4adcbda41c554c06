"""The checkpoints of formats 1 and 2, as today's tree. The positions below are those formats', and never change."""

from typing import Any

import numpy as np

from ..model.grids import Array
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
