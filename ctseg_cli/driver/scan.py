"""The grid of runs that a deck's [scan] table lists."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..deck.build import build_problem
from ..deck.source import Source
from ..errors import InputError
from ..model.problem import Problem, flatten

MOST_POINTS = 100_000


@dataclass(frozen=True)
class Scan:
    """Points are numbered from 0, with the last key running fastest."""

    source: Source
    axes: dict[str, list[Any]]
    warm_start: bool

    @classmethod
    def of(cls, source: Source) -> "Scan":
        table = source.data.get("scan")
        axes = dict(flatten(table)) if isinstance(table, dict) else {}
        warm_start = axes.pop("warm_start", False)
        example = 'as in "model.U" = [2.0, 4.0]'
        if not axes:
            raise InputError(f"{source.path}: [scan] is missing or empty. List values for some keys there, {example}.")
        if not isinstance(warm_start, bool):
            raise InputError(f"{source.path}: [scan] warm_start must be true or false.")
        for name, values in axes.items():
            if "." not in name or not isinstance(values, list) or not values:
                raise InputError(
                    f"{source.path}: [scan] {name} must name a table and a key, and list its values, {example}."
                )
        scan = cls(
            replace(source, data={name: table for name, table in source.data.items() if name != "scan"}),
            axes,
            warm_start,
        )
        if math.prod(map(len, axes.values())) > MOST_POINTS:
            raise InputError(f"{source.path}: [scan] has more than {MOST_POINTS} points. Shorten its lists.")
        if warm_start and not {"lattice", "dft"} & scan.source.with_changes(scan.point(0)).data.keys():
            raise InputError(
                f"{source.path}: [scan] warm_start passes a bath on to the next point, so it needs [lattice]."
            )
        return scan

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def point(self, index: int) -> dict[str, Any]:
        """The keys and values of one point."""
        if not 0 <= index < len(self):
            raise InputError(
                f"{self.source.path}: [scan] has {len(self)} points, so --index runs from 0 to {len(self) - 1}."
            )
        place = np.unravel_index(index, [len(values) for values in self.axes.values()])
        return {name: values[i] for (name, values), i in zip(self.axes.items(), place, strict=True)}

    def archive(self, folder: Path, index: int) -> Path:
        """Named for the point's values, so that finished points are still found after the lists have grown.

        With a warm start the history matters, as in a hysteresis loop, so the index comes first.
        """
        label = "_".join(f"{name.rpartition('.')[2]}={_short(value)}" for name, value in self.point(index).items())
        safe = re.sub(r"[^\w=.,+-]", "-", label)
        if safe != label or len(safe) > 120:
            safe = f"{safe[:100]}-{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:8]}"
        return folder / f"{f'{index:03d}_' * self.warm_start}{safe}.h5"

    def problem(self, index: int, folder: Path | None = None) -> Problem:
        """With a folder, a warm start takes its first guess from the point before."""
        source = self.source.with_changes(self.point(index))
        if self.warm_start and index > 0 and folder:
            earlier = {"kind": "archive", "path": str(self.archive(folder, index - 1).resolve())}
            dmft = {name: value for name, value in source.data.get("dmft", {}).items() if name != "start"}
            source = replace(source, data=source.data | {"bath": earlier, "dmft": dmft})
        return build_problem(source)

    def probes(self) -> Iterator[int]:
        """Enough points for each listed value to appear once."""
        lengths = [len(values) for values in self.axes.values()]
        for step in range(max(lengths)):
            yield int(np.ravel_multi_index([min(step, length - 1) for length in lengths], lengths))


def _short(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15:
        return repr(float(value)).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, default=str, separators=(",", ":")).strip("[]")
