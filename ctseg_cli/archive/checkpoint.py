"""/checkpoint: all that --resume needs beyond the results. docs/archive.md has its tree.

Nothing in it goes by position: the fields of a chain, the sums, the moves and the loop's unknowns all have names.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..model.grids import Array

LARGE_SUM, FINER_THAN_NOISE = 256, 512
"""A finished run's sums with so many numbers in a bin are rounded, so much more finely than the bins scatter."""


@dataclass(frozen=True)
class SolveCheckpoint:
    """The solve in hand."""

    ledger: dict[str, Any]
    bins: int
    slots: int
    sums: dict[str, Array]
    """Each is [bin, ...]."""
    tallies: dict[str, Array]
    """[bin, proposed or accepted] of each move."""


@dataclass(frozen=True)
class SiteCheckpoint:
    chains: list[dict[str, Array]]
    spawned: int
    """Random streams that its chains have used."""
    solve: SolveCheckpoint
    basis_name: str | None = None
    widenings: int = 0

    def as_tree(self) -> dict[str, Any]:
        """The groups and datasets of /checkpoint/sites/<index>."""
        solve = self.solve
        return {
            "chains": joined_chains(self.chains),
            "spawned": self.spawned,
            "basis_name": self.basis_name,
            "widenings": self.widenings,
            "ledger": solve.ledger,
            "bins": solve.bins,
            "slots": solve.slots,
            "sums": solve.sums,
            "tallies": solve.tallies,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "SiteCheckpoint":
        fields = {name: np.split(part["values"], part["ends"][:-1]) for name, part in tree["chains"].items()}
        chains = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        solve = SolveCheckpoint(tree["ledger"], tree["bins"], tree["slots"], tree["sums"], tree["tallies"])
        return cls(chains, tree["spawned"], solve, tree.get("basis_name"), int(tree.get("widenings", 0)))


@dataclass(frozen=True)
class Checkpoint:
    stage: str
    """What the solves in hand are: an "iteration", a "probe" or the "final" ones."""
    sites: list[SiteCheckpoint]
    loop: dict[str, Any] | None
    """As `Loop.to_store` names its parts."""
    copies: list[SiteCheckpoint] = field(default_factory=list)
    """In the final stage, of each rotated copy that has a solve of its own."""
    integrations: list[dict[str, Any]] = field(default_factory=list)
    """Once the last solve has ended, each site's for the free energy, as `Integration.to_store` names its parts."""
    dft: dict[str, Any] | None = None
    """As `ChargeLoop.to_store` names its parts."""

    def rounded(self) -> "Checkpoint":
        """For a finished run. The digits of its large sums that lie far below their noise would not compress."""

        def of_site(site: SiteCheckpoint) -> SiteCheckpoint:
            sums = {
                name: _rounded(values, site.solve.sums["count"].ravel()) for name, values in site.solve.sums.items()
            }
            return replace(site, solve=replace(site.solve, sums=sums))

        return replace(self, sites=list(map(of_site, self.sites)), copies=list(map(of_site, self.copies)))

    def as_tree(self) -> dict[str, Any]:
        """The groups and datasets of /checkpoint."""
        sites, copies = ({index: one.as_tree() for index, one in enumerate(part)} for part in (self.sites, self.copies))
        tree = {"stage": self.stage, "sites": sites, "loop": self.loop, "copies": copies or None}
        return tree | {"integrations": dict(enumerate(self.integrations)) or None, "dft": self.dft}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Checkpoint":
        sites = [SiteCheckpoint.from_tree(site) for site in as_list(tree["sites"])]
        copies = [SiteCheckpoint.from_tree(copy) for copy in as_list(tree.get("copies", {}))]
        return cls(
            tree["stage"], sites, tree.get("loop"), copies, as_list(tree.get("integrations", {})), tree.get("dft")
        )


def _rounded(sums: Array, counts: Array) -> Array:
    """To a power of two for each element. `counts` has the measurements of each bin."""
    is_filled = counts > 0
    if sums.dtype not in (np.float64, np.complex128) or sums[:1].size < LARGE_SUM or is_filled.sum() < 8:
        return sums
    values = np.ascontiguousarray(sums).view(float).reshape(len(sums), -1)
    with np.errstate(all="ignore"):
        scatter = np.std(values[is_filled] / counts[is_filled, None], axis=0) * counts[is_filled].min()
        step = 2.0 ** np.floor(np.log2(scatter / FINER_THAN_NOISE))
        rounded = np.rint(values / step) * step
    return np.where(np.isfinite(rounded), rounded, values).view(sums.dtype).reshape(sums.shape)


def joined_chains(chains: list[dict[str, Array]]) -> dict[str, dict[str, Array]]:
    """For each field, the `values` of all chains in a row, and where each chain's `ends`."""
    names = dict.fromkeys(name for chain in chains for name in chain)
    parts = {name: [chain[name] for chain in chains] for name in names if all(name in chain for chain in chains)}
    return {
        name: {"values": np.concatenate(values), "ends": np.cumsum([len(part) for part in values])}
        for name, values in parts.items()
    }


def as_list(group: dict[str, Any]) -> list[Any]:
    """The members 0, 1, … of a group."""
    return [group[str(index)] for index in range(len(group))]
