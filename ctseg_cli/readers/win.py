"""The geometry and the functions in Wannier90's `.win`, `_centres.xyz` and `_tb.dat`."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.grids import Array, Table
from ..model.lattice.crystal import Crystal, cells_astray, spans_space
from ..model.lattice.hamiltonian import Hamiltonian
from .projections import Orbital, Unknown, as_table, orbitals_of, require_fitting
from .text import LARGEST_HAMILTONIAN, each_line, is_number, read_text, split_lines, to_number

LARGEST_WIN = 2**26
BOHR = 0.529177210903
"""In Å."""
ON_ATOM = 0.3
"""In Å. A projection that lies so near to an atom is named after it."""

_COMMENT = re.compile(r"[!#].*")

Lines = list[tuple[int, list[str]]]


def read_win(path: Path, hamiltonian: Hamiltonian, notes: list[str]) -> Crystal:
    """The cell and the path, with the centres of a `_centres.xyz` beside it. `hamiltonian` is as its file has it."""
    lines = _fields(read_text(path, LARGEST_WIN))
    keys = _keys(lines)
    line, count = keys.get("num_wann", (0, str(hamiltonian.bands)))
    if count.lstrip("+0") != str(hamiltonian.bands):
        raise InputError(
            f"{path}, line {line}: num_wann is {count[:30]}, but the Hamiltonian has {hamiltonian.bands} functions. "
            "Give the .win of the run that wrote the Hamiltonian."
        )
    crystal = _with_path(Crystal(_cell(path, _block(path, lines, "unit_cell_cart"))), path, lines)
    beside = path.with_name(f"{path.stem}_centres.xyz")
    if not beside.is_file():
        return crystal
    centres = _centres(beside, hamiltonian.bands)
    astray = cells_astray(hamiltonian, centres @ np.linalg.inv(crystal.axes))
    moved = ", ".join(map(str, np.flatnonzero(astray.any(axis=1))))
    if moved and _flag(keys, "translate_home_cell"):
        centres = centres - astray @ crystal.axes
        notes.append(
            f"translate_home_cell has moved centres in {beside.name}, but not the Hamiltonian. Those of the functions "
            f"{moved} are moved back, to where the hopping is shortest."
        )
    notes.append(f"The Wannier centres are from {beside.name}.")
    return replace(crystal, centres=centres)


class Functions(NamedTuple):
    """What a `.win` states of the Wannier functions."""

    are_spinors: bool | None  # None if it does not say
    orbitals: Sequence[Orbital] = ()
    why_unknown: str = ""  # if it has projections, but they do not tell
    atoms: Sequence[str] = ()  # the name of each orbital's, such as V1
    centres: Array | None = None  # where those lie, in Å

    @property
    def projections(self) -> Table | None:
        return as_table(list(self.orbitals)) if self.orbitals else None


def read_functions(path: Path, bands: int, has_spinors: bool) -> Functions:
    """`has_spinors` is what the deck says, and counts where the file is silent."""
    text = read_text(path, LARGEST_WIN)
    lines = _fields(text)
    texts = text.replace("−", "-").split("\n")
    are_spinors = _flag(_keys(lines), "spinors")
    rows = _block(path, lines, "projections")
    if not rows:
        return Functions(are_spinors)
    if "select_projections" in _keys(lines):
        return Functions(are_spinors, (), "select_projections picks among them")
    cell = _cell(path, _block(path, lines, "unit_cell_cart"))
    labels, positions = _atoms(path, lines, cell)
    has_spinors = has_spinors or bool(are_spinors)
    try:
        listed = [(line, _COMMENT.sub("", texts[line - 1])) for line, _ in rows]
        orbitals = orbitals_of(listed, Counter(map(str.lower, labels)))
        require_fitting(orbitals, bands // (1 + has_spinors), has_spinors)
    except Unknown as problem:
        return Functions(are_spinors, (), str(problem))
    unit = BOHR if rows[0][1][0].lower() == "bohr" else 1.0
    atoms, centres = zip(*(_located(one.place, labels, positions, cell, unit) for one in orbitals), strict=True)
    return Functions(are_spinors, orbitals, "", atoms, np.array(centres) if np.isfinite(centres).all() else None)


def _atoms(path: Path, lines: Lines, cell: Array) -> tuple[list[str], Array]:
    """Their labels, and their positions in Å. A position that cannot be read is NaN."""
    labels, positions = [], []
    for name, axes in (("atoms_frac", cell), ("atoms_cart", np.eye(3))):
        for line, (label, *fields) in _block(path, lines, name):
            if not fields:
                axes = axes * (BOHR if label.lower() == "bohr" else 1.0)
                continue
            labels.append(label)
            positions.append(np.full(3, np.nan))
            with contextlib.suppress(InputError):
                positions[-1] = _numbers(path, line, fields[:3]) @ axes
    return labels, np.reshape(positions, (-1, 3))


def _located(place: str, labels: list[str], positions: Array, cell: Array, unit: float) -> tuple[str, Array]:
    """The name of the atom at an `Orbital`'s place, and where that place is."""
    label, *numbers = place.split()
    names = atom_names(labels)
    if not label.endswith("="):
        found = [index for index, other in enumerate(labels) if other.lower() == label][int(numbers[0]) :]
        return (names[found[0]], positions[found[0]]) if found else (label.capitalize(), np.full(3, np.nan))
    centre = np.array(numbers, float) @ (cell if label == "f=" else unit * np.eye(3))
    apart = (positions - centre) @ np.linalg.inv(cell)
    near = np.flatnonzero(np.linalg.norm((apart - np.rint(apart)) @ cell, axis=1) < ON_ATOM)
    return names[near[0]] if len(near) else f"({', '.join(f'{float(x):g}' for x in numbers)})", centre


def atom_names(labels: list[str]) -> list[str]:
    """V1, V2, …: the atoms of each label are counted. A label that ends in a digit and is unique stays."""
    names = []
    for index, label in enumerate(labels):
        count = labels[: index + 1].count(label)
        is_numbered = label[-1].isdigit()
        names.append(label if is_numbered and labels.count(label) == 1 else f"{label}{'.' * is_numbered}{count}")
    return names


class Sampling(NamedTuple):
    """What a `.win` states of the DFT's bands."""

    crystal: Crystal
    k: Array
    window: tuple[float, float]  # dis_win_min and dis_win_max


def read_sampling(path: Path) -> Sampling:
    lines = _fields(read_text(path, LARGEST_WIN))
    crystal = _with_path(Crystal(_cell(path, _block(path, lines, "unit_cell_cart"))), path, lines)
    k = [_numbers(path, line, fields[:3]) for line, fields in _block(path, lines, "kpoints")]
    if not k:
        raise InputError(f"{path} has no block kpoints. Give the .win that the projections were made with.")
    ends = {"dis_win_min": -np.inf, "dis_win_max": np.inf}
    for name in ends.keys() & (keys := _keys(lines)).keys():
        if not is_number(keys[name][1]):
            raise InputError(f"{path}, line {keys[name][0]}: {name} must be a number. Mend it.")
        ends[name] = to_number(keys[name][1]).real
    return Sampling(crystal, np.array(k), (ends["dis_win_min"], ends["dis_win_max"]))


def _keys(lines: Lines) -> dict[str, tuple[int, str]]:
    return {fields[0].lower(): (line, fields[1]) for line, fields in lines if len(fields) > 1}


def _flag(keys: dict[str, tuple[int, str]], name: str) -> bool | None:
    """Fortran's true is T, true or .true., in any case."""
    return keys[name][1].lower().lstrip(".").startswith("t") if name in keys else None


def read_tb_geometry(path: Path, bands: int) -> Crystal:
    """The cell above the counts, and the diagonal of the position operator at R = 0. An `_hr.dat` has neither."""
    text = read_text(path, LARGEST_HAMILTONIAN)
    head = [fields for _, fields in split_lines(text[:4096])[:5]]
    cell = [
        fields
        for fields in takewhile(lambda line_fields: len(line_fields) != 1 or not line_fields[0].isdigit(), head)
        if len(fields) == 3
    ]
    if len(cell) < 3 or not all(is_number(field) for fields in cell[-3:] for field in fields):
        return Crystal()
    vectors = np.array([_numbers(path, 2, fields) for fields in cell[-3:]])
    centres = np.full((bands, 3), np.nan)
    is_on_site = False
    for line, fields in each_line(text):
        if len(fields) == 3:
            is_on_site = all(field.lstrip("+-") == "0" for field in fields)
        elif is_on_site and len(fields) == 8 and fields[0] == fields[1] and fields[0].isdecimal():
            centres[int(fields[0]) - 1 : int(fields[0])] = _numbers(path, line, fields[2::2])
    return Crystal(vectors, centres if np.isfinite(centres).all() else None) if spans_space(vectors) else Crystal()


def _fields(text: str) -> Lines:
    """Blanks, commas, = and : all separate."""
    lines = (_COMMENT.sub("", line).replace("−", "-") for line in text.split("\n"))
    return [(number, fields) for number, line in enumerate(lines, 1) if (fields := re.findall(r"[^\s,;=:]+", line))]


def _block(path: Path, lines: Lines, name: str) -> Lines:
    """Wannier90 takes anything between `begin` or `end` and the name, such as an underscore."""
    joined = [re.sub(r"^(begin|end)[_-]*", r"\1", "".join(fields).lower()) for _, fields in lines]
    if f"begin{name}" not in joined:
        return []
    start = joined.index(f"begin{name}")
    if f"end{name}" not in joined[start:]:
        raise InputError(f"{path}, line {lines[start][0]}: the block {name} has no end. Add `end {name}`.")
    return lines[start + 1 : joined.index(f"end{name}", start)]


def _numbers(path: Path, line: int, fields: list[str]) -> Array:
    with contextlib.suppress(ValueError, TypeError, ZeroDivisionError):
        numbers = np.array([float(Fraction(word)) if "/" in word else to_number(word) for word in fields], float)
        if len(numbers) == 3 and (np.abs(numbers) < 1e6).all():
            return numbers
    raise InputError(f"{path}, line {line}: three coordinates must stand here, not {' '.join(fields)[:60]!r}. Mend it.")


def _cell(path: Path, block: Lines) -> Array:
    if not block:
        raise InputError(f"{path} has no block unit_cell_cart. Give Wannier90's input file, or set [lattice] cell.")
    line, (unit, *_) = block[0]
    scale = {"boh": BOHR, "ang": 1.0}.get(unit.lower()[:3])
    vectors = np.array([_numbers(path, *row) for row in block[scale is not None :]])
    if len(vectors) != 3 or not spans_space(vectors):
        raise InputError(f"{path}, line {line}: unit_cell_cart must hold three independent vectors. Mend it.")
    return vectors * (scale or 1.0)


def _with_path(crystal: Crystal, path: Path, lines: Lines) -> Crystal:
    corners, labels = [], []
    for line, fields in _block(path, lines, "kpoint_path"):
        if len(fields) != 8:
            raise InputError(f"{path}, line {line}: a row of kpoint_path is like `G 0 0 0 X 0.5 0 0`. Mend it.")
        corners += [_numbers(path, line, fields[1:4]), _numbers(path, line, fields[5:])]
        labels += fields[::4]
    return replace(crystal, corners=np.reshape(corners, (-1, 3)), labels=labels)


def _centres(path: Path, bands: int) -> Array:
    rows = [(line, words[1:]) for line, words in _fields(read_text(path, LARGEST_WIN)) if words[0].upper() == "X"]
    if len(rows) != bands:
        raise InputError(
            f"{path} has {len(rows)} rows `X x y z`, but the Hamiltonian has {bands} functions. Write it again with "
            "write_xyz = true, or move it away."
        )
    return np.array([_numbers(path, *row) for row in rows])
