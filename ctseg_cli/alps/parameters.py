"""ALPS's parameter files: `KEY = value` as text, or /parameters in HDF5."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from ..archive.read import read_tree
from ..errors import InputError
from ..hdf5_file import open_for_reading
from ..readers.hdf5 import is_hdf5
from ..readers.text import read_text

LARGEST_FILE = 2**20
SYNONYMS = {"N_ORBITALS": "FLAVORS", "N_TAU": "N", "N_MATSUBARA": "NMATSUBARA", "U'": "Uprime"}
"""From the names of ALPS's `hybridization` to those of ALPSCore's `alps_cthyb`."""

_ASSIGNMENT = re.compile(r"""\s*([\w.']+)\s*=\s*("[^"]*"|'[^']*'|[^;,}]*?)\s*(?:[;,]|$|(?=\}))""")


@dataclass
class Parameters:
    """Keys go by ALPSCore's names without `cthyb.`. `values` has each one's own spelling and its text."""

    path: Path
    text: str
    values: dict[str, tuple[str, str]]
    is_alpscore: bool
    """The two programs differ in MU, Uprime and N_w2."""
    spare: list[str]
    """Keys of the other program that stand beside their synonyms."""
    used: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, path: Path) -> "Parameters":
        """From text, or from an HDF5 file's /parameters."""
        text = _as_text(path) if is_hdf5(path) else read_text(path, LARGEST_FILE)
        written, section = {}, ""
        for number, whole in enumerate(text.splitlines(), 1):
            line = re.sub(r"""("[^"]*")|(?:^|(?<=[\s;]))(?:#|//).*|^\s*;.*""", r"\1", whole).strip().strip("{}").strip()
            if match := re.fullmatch(r"\[(\w*)\]", line):
                section = f"{match[1]}." * bool(match[1])
                continue
            if _ASSIGNMENT.sub("", line).strip():
                raise InputError(f"{path}, line {number}: {whole.strip()[:60]!r} is no assignment. Write KEY = value.")
            for name, value in _ASSIGNMENT.findall(line):
                written[section + name] = value.strip("\"'")
        is_alpscore = _is_alpscore(written.keys())
        values: dict[str, tuple[str, str]] = {}
        spare = []
        for name in sorted(written, key=lambda name: (name in SYNONYMS) == is_alpscore):  # the program's own first
            key = name.removeprefix("cthyb.")
            if values.setdefault(SYNONYMS.get(key, key), (name, written[name]))[0] != name:
                spare.append(name)
        return cls(path, text, values, is_alpscore, spare)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, message: str) -> InputError:
        """One that names the file, and the key as the file spells it."""
        name, value = self.values[key]
        return InputError(f"{self.path}: {name} = {value} {message}")

    def word(self, key: str, default: str | None = None) -> str:
        self.used.add(key)
        if key not in self and default is None:
            names = [key, *(old for old, new in SYNONYMS.items() if new == key)]
            similar = [given for given in self.values if given.lower() in map(str.lower, names)]
            cure = f"Case matters in keys, so {similar[0]} does not count." if similar else "Add it."
            raise InputError(f"{self.path}: {' or '.join(names)} is missing. {cure}")
        return self.values[key][1] if key in self else str(default)

    def number(self, key: str, default: float | None = None) -> float:
        """A key's value as a finite number."""
        text = self.word(key, None if default is None else repr(default))
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(key, "is no number. Write its value out.")
        return value

    def count(self, key: str, default: int | None = None, least: int = 1, most: float = 1e18) -> int:
        value = self.number(key, default)
        if value != int(value) or not least <= value <= most:
            raise self.error(key, f"must be a whole number from {least} to {most:g}.")
        return int(value)

    def flag(self, key: str) -> bool:
        text = self.word(key, "0").lower()
        if text not in ("0", "false", "no", "off", "1", "true", "yes", "on"):
            raise self.error(key, "must be 0 or 1.")
        return text in ("1", "true", "yes", "on")

    def file(self, key: str) -> Path:
        """As for ALPS, a path is from the current folder. Failing that, it is from the parameter file's."""
        name = self.word(key)
        for path in (Path(name), self.path.parent / name):
            if path.is_file():
                return path.absolute()
        raise self.error(key, "names no file. Check the path.")

    def unused(self) -> list[str]:
        """The keys that nothing has asked for."""
        return [name for key, (name, _) in self.values.items() if key not in self.used] + self.spare


def _is_alpscore(names: Collection[str]) -> bool:
    """Each program ignores the other's keys, so only one that it cannot run without tells them apart."""
    if "cthyb.DELTA" in names or "N_ORBITALS" not in names:
        return "FLAVORS" in names or any(name.startswith("cthyb.") for name in names)
    return False


def _as_text(path: Path) -> str:
    try:
        with open_for_reading(path) as file:
            stored = read_tree(file["parameters"])
    except (OSError, KeyError):
        raise InputError(f"{path} has no readable group /parameters. Give ALPS's parameter file.") from None
    return "".join(f'{name} = "{value}"\n' for name, value in stored.items() if isinstance(value, str | int | float))
