"""A deck as plain data: read from TOML or from an archive, and changed by --set."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli

from ..errors import InputError
from ..model.grids import Table
from ..readers.hdf5 import is_hdf5
from ..readers.text import read_text
from .fields import owner_of

LARGEST_DECK = 2**20

READING_KEYS: tuple[str, ...] = (
    ".kind",
    ".path",
    ".dataset",
    ".quantity",
    ".columns",
    ".scale",
    ".layout",
    ".wsvec",
    ".win",
)
READING_KEYS += ("lattice.bands", "lattice.window", "dft.input")
"""A change to one of these makes a stored table stale."""

RIVALS = (
    ("model.beta", "model.temperature"),
    ("model.mu", "model.filling"),
    ("lattice.bands", "lattice.window"),
    ("screening.U_scr", "screening.lambda", "screening.alpha"),
    ("solver.seconds", "solver.updates", "solver.precision"),
    ("dmft.final_seconds", "dmft.final_updates"),
)
"""Keys that say the same thing in two ways. Setting one from outside drops the other from the deck."""


@dataclass(frozen=True)
class Source:
    """A deck's text and tables. `tables` holds the files that need not be read again."""

    path: Path
    text: str
    data: dict[str, Any]
    tables: dict[str, Table] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Source":
        """An archive serves as a deck too: it holds its run's parameters, seed and tables."""
        if is_hdf5(path):
            from ..archive.read import read_input

            text, data, tables = read_input(path)
            return cls(path, text, data, {name: Table(**table) for name, table in tables.items()})
        text = read_text(path, LARGEST_DECK)
        try:
            return cls(path, text, tomli.loads(text.replace("\xa0", " ")))
        except (ValueError, RecursionError) as problem:
            raise InputError(
                f"{path} is not valid TOML: {problem}. Put text in quotes, write numbers as 0.5 rather than .5 or 0,5, "
                "and put a Windows path in 'single quotes'."
            ) from None

    def with_changes(self, changes: Mapping[str, Any]) -> "Source":
        """`changes` maps names such as "model.U" to values."""
        data = copy.deepcopy(self.data)
        for name, value in changes.items():
            *tables, last = name.split(".")
            place = data
            for table in tables:
                place = place.setdefault(table, {}) if isinstance(place, dict) else place
            if not tables or not isinstance(place, dict):
                raise InputError(f"{self.path}: cannot set {name}. Name a table and a key, as in model.U.")
            for rival in next((group for group in RIVALS if name in group), ()):
                if rival not in changes:
                    place.pop(rival.partition(".")[2], None)
            place[last] = value
        moved = {name.partition(".")[0] for name in changes if name.endswith(READING_KEYS)}
        moved |= {"lattice" for name in changes if name.startswith("dft.")}
        kept = not {"model.beta", "model.temperature", "model.orbitals"} & set(changes)
        tables_kept = {name: table for name, table in self.tables.items() if kept and owner_of(name) not in moved}
        return replace(self, data=data, tables=tables_kept)


def parse_settings(settings: list[str]) -> dict[str, Any]:
    """From TABLE.KEY=VALUE. The value is TOML, or else a number such as .5, or else text."""
    changes = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or "." not in name:
            raise InputError(f"--set {setting}: write it as TABLE.KEY=VALUE, for example --set model.U=4.")
        try:
            changes[name] = tomli.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            changes[name] = float(value) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)([eE][+-]?\d+)?", value) else value
    return changes
