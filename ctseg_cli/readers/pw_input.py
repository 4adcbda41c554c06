"""The input of Quantum ESPRESSO's pw.x: namelists, and then cards."""

import contextlib
import copy
import io
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import f90nml
import numpy as np

from ..errors import InputError
from ..model.grids import Array

CARDS = (
    *("ATOMIC_SPECIES", "ATOMIC_POSITIONS", "K_POINTS", "ADDITIONAL_K_POINTS", "CELL_PARAMETERS", "OCCUPATIONS"),
    *("CONSTRAINTS", "ATOMIC_VELOCITIES", "ATOMIC_FORCES", "SOLVENTS", "HUBBARD"),
)
NAMELISTS = ("control", "system", "electrons")
"""Those that a calculation with fixed atoms reads, in their order."""

LARGEST_INPUT = 2**22


@dataclass(frozen=True)
class PwInput:
    namelists: dict[str, Any]
    cards: dict[str, list[str]]
    """Each one's lines without comments, beginning with what follows its name."""

    @classmethod
    def parse(cls, path: Path, text: str) -> "PwInput":
        """Errors name the path."""
        head: list[str] = []
        cards: dict[str, list[str]] = {}
        lines = head
        for line in text.replace("\xa0", " ").replace("−", "-").split("\n"):
            if match := re.match(rf"\s*({'|'.join(CARDS)})\b(?!\s*=)", line, re.IGNORECASE):
                lines = cards[match[1].upper()] = [_bare(line[match.end() :])]
            elif lines is head or _bare(line):
                lines.append(line if lines is head else _bare(line))
        found = cls(_namelists(path, "\n".join(head)), cards)
        for name in CARDS[:3]:
            if name not in cards:
                raise InputError(f"{path} has no card {name}. Give the input with which pw.x does a plain scf run.")
        for name, count in (("ATOMIC_SPECIES", "ntyp"), ("ATOMIC_POSITIONS", "nat")):
            rows = found._rows(name, count)
            if len(rows) != found.get("system", count) or min(map(len, rows), default=0) < 3:
                raise InputError(f"{path}: {name} must have a whole row for each of &system's {count}. Mend it.")
        return found

    def _rows(self, card: str, count: str) -> list[list[str]]:
        size = self.get("system", count)
        return [line.replace(",", " ").split() for line in self.cards[card][1:]][: size if isinstance(size, int) else 0]

    def get(self, namelist: str, key: str, default: Any = None) -> Any:
        value = self.namelists[namelist].get(key, default)
        return value.strip() if isinstance(value, str) else value

    @property
    def pseudopotentials(self) -> dict[str, str]:
        """By the species' label."""
        return {label: file.strip("'\"") for label, _, file, *_ in self._rows("ATOMIC_SPECIES", "ntyp")}

    @property
    def atoms(self) -> list[str]:
        return [row[0] for row in self._rows("ATOMIC_POSITIONS", "nat")]

    @property
    def mesh(self) -> list[int] | None:
        """The three counts and the three shifts, if the points are automatic."""
        option, *rows = self.cards["K_POINTS"]
        fields = " ".join(rows).replace(",", " ").split()[:6]
        is_automatic = "automatic" in option.lower() and len(fields) == 6 and all(map(str.isdecimal, fields))
        return list(map(int, fields)) if is_automatic and min(map(int, fields[:3])) > 0 else None

    @property
    def k(self) -> Array:
        """The whole mesh, in reduced coordinates."""
        assert self.mesh
        counts, shifts = np.reshape(self.mesh, (2, 3))
        return (np.indices(counts).reshape(3, -1).T + shifts / 2) / counts

    def changed(self, cards: dict[str, list[str]] | None = None, **namelists: dict[str, Any]) -> "PwInput":
        """With these cards, and these keys. None removes a key."""
        merged = copy.deepcopy(self.namelists)
        for name, keys in namelists.items():
            for key, value in keys.items():
                merged[name].pop(key, None)
                if value is not None:
                    merged[name][key] = value
        return replace(self, namelists=merged, cards=self.cards | (cards or {}))

    def as_text(self) -> str:
        namelists = [str(f90nml.Namelist({name: self.namelists[name]})) for name in NAMELISTS]
        return "\n".join([*namelists, *(f"{name} " + "\n".join(lines) for name, lines in self.cards.items()), ""])


def _bare(line: str) -> str:
    return re.sub(r"[!#].*", "", line).strip()


def _namelists(path: Path, text: str) -> dict[str, Any]:
    parser = f90nml.Parser()
    parser.comment_tokens += "#"
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            found = parser.reads(text + "\n")
        namelists = {name: found.get(name, f90nml.Namelist()) for name in NAMELISTS}
        if not all(isinstance(namelist, f90nml.Namelist) for namelist in namelists.values()):
            raise ValueError("one stands twice")
    except Exception as problem:  # f90nml has no error of its own, and raises many
        raise InputError(
            f"{path}: its namelists cannot be read ({problem or 'a quote is open'}). Check that each ends with /, and "
            "that pw.x takes the file."
        ) from None
    if not namelists["system"]:
        raise InputError(f"{path} has no namelist &system. Give the input with which pw.x does a plain scf run.")
    return namelists
