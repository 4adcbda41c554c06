"""/checkpoint: all that --resume needs beyond the results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.grids import Array


@dataclass(frozen=True)
class SiteCheckpoint:
    """Of one inequivalent site."""

    chains: list[Array]
    spawned: int
    """Random streams that its chains have used."""
    solve: dict[str, Any]
    """The bins and the ledger of the solve in hand."""


@dataclass(frozen=True)
class Checkpoint:
    stage: str
    """What the solves in hand are: an "iteration", a "probe" or the "final" ones."""
    sites: list[SiteCheckpoint]
    loop: dict[str, Any] | None

    def as_tree(self) -> dict[str, Any]:
        sites = {
            index: {
                "chains": np.concatenate(site.chains),
                "chain_ends": np.cumsum([len(state) for state in site.chains]),
                "spawned": site.spawned,
                "solve": site.solve,
            }
            for index, site in enumerate(self.sites)
        }
        return {"stage": self.stage, "sites": sites, "loop": self.loop}

    @classmethod
    def from_tree(cls, tree: dict[str, Any], format_version: int) -> "Checkpoint":
        if format_version == 1:  # one site, and no probes
            tree = tree | {"stage": "final" if tree["in_last_solve"] else "iteration", "sites": {"0": tree}}
        sites = [
            SiteCheckpoint(np.split(site["chains"], site["chain_ends"][:-1]), site["spawned"], site["solve"])
            for site in as_list(tree["sites"])
        ]
        return cls(tree["stage"], sites, tree.get("loop"))


def as_list(group: dict[str, Any]) -> list[Any]:
    """The members 0, 1, … of a group."""
    return [group[str(index)] for index in range(len(group))]
