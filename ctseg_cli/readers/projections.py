"""The block `projections` of a `.win`: which orbital, on which atom and along which axes, each function starts as."""

import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..model.grids import Array, Table
from ..model.lattice.projected import Shell
from .text import to_number

SHELLS = {"sp3d2": -5, "sp3d": -4, "sp3": -3, "sp2": -2, "sp": -1, "s": 0, "p": 1, "d": 2, "f": 3}
"""Wannier90's l. Hybrids have a negative one."""

MEMBERS = {
    1: ("pz", "px", "py"),
    2: ("dz2", "dxz", "dyz", "dx2-y2", "dxy"),
    3: ("fz3", "fxz2", "fyz2", "fz(x2-y2)", "fxyz", "fx(x2-3y2)", "fy(3x2-y2)"),
}

SQUARE = 1e-2
"""The cosine between two axes that still counts as a right angle."""


class Unknown(ValueError):
    """The block does not tell what the functions are. The message says why."""


class Orbital(NamedTuple):
    """One projection, without its spin."""

    place: str  # "v 0" for the first atom V; or "f= x y z" or "c= x y z"
    l: int
    member: int  # counted from 0, in Wannier90's order
    axes: Array  # x, y and z in its rows
    spins: int  # the functions that it gives in a file of spinors
    line: int = 0


def orbitals_of(rows: list[tuple[int, str]], atoms: Counter[str]) -> list[Orbital]:
    """Of these numbered lines. `atoms` counts those of each label, in lower case.

    The lines keep their order, but within one Wannier90 sorts by atom, by l and by member, however it lists them.
    """
    orbitals: list[Orbital] = []
    for line, text in rows:
        text = re.sub(r"\s", "", text.lower())
        try:
            orbitals += [] if text in ("ang", "bohr") else [one._replace(line=line) for one in _of_line(text, atoms)]
        except (ValueError, TypeError, KeyError) as problem:
            reason = problem if isinstance(problem, Unknown) else "is not understood"
            raise Unknown(f"line {line} {reason}") from None
    return orbitals


def require_fitting(orbitals: list[Orbital], count: int, has_spinors: bool) -> None:
    """There must be `count`, each with both spins."""
    if has_spinors and any(orbital.spins != 2 for orbital in orbitals):
        raise Unknown("they choose single spins, or an axis for the spin")
    if len(orbitals) != count:
        raise Unknown(f"they name {len(orbitals)} orbitals, and the Hamiltonian has {count}")


def as_table(orbitals: list[Orbital]) -> Table:
    """For each a row [atom, l, member], and its axes."""
    places = list(dict.fromkeys(orbital.place for orbital in orbitals))
    labels = [(places.index(orbital.place), orbital.l, orbital.member) for orbital in orbitals]
    return Table(np.array(labels), np.array([orbital.axes for orbital in orbitals]))


def shells_of(orbitals: list[Orbital], names: list[str]) -> list[Shell]:
    """One for each line, atom and l. `names` has that of each orbital's atom."""
    groups = groupby(zip(orbitals, names, strict=True), lambda pair: (pair[0].line, pair[0].place, pair[1], pair[0].l))
    return [Shell(name, l, [orbital.member for orbital, _ in group]) for (_, _, name, l), group in groups]


def _of_line(text: str, atoms: Counter[str]) -> list[Orbital]:
    if text == "random":
        raise Unknown("asks for random ones")
    text, spin, spin_axis = re.fullmatch(r"(.*?)(\([ud,]+\))?(\[.*\])?", text).groups()  # type: ignore[union-attr]
    has_both_spins = spin is None or {"u", "d"} <= set(spin)
    is_along_z = spin_axis is None or np.allclose(_direction(spin_axis[1:-1]), [0, 0, 1])
    site, states, *options = text.split(":")
    given = dict(option.split("=", 1) for option in options if option)
    axes = _axes(given.get("z", "0,0,1"), given.get("x", "1,0,0"))
    members = sorted(_members(states))
    if "=" in site:
        x, y, z = np.round(np.real([to_number(part) for part in site[2:].split(",")]), 4) + 0.0
        places = [f"{site[0]}= {x} {y} {z}"]
    else:
        places = [f"{site} {atom}" for atom in range(atoms[site] or 1)]
    return [Orbital(place, l, m, axes, 1 + (has_both_spins and is_along_z)) for place in places for l, m in members]


def _members(states: str) -> set[tuple[int, int]]:
    """From such as `dxz,dxy`, `s;p` or `l=2,mr=1,4`."""
    members: set[tuple[int, int]] = set()
    for state in filter(None, states.split(";")):
        if numbered := re.fullmatch(r"l=(-?\d)(?:,mr=([\d,]+))?", state):
            l = int(numbered[1])
            members |= {(l, int(mr) - 1) for mr in numbered[2].split(",")} if numbered[2] else _whole_shell(l)
        else:
            members = members.union(*map(_named, state.split(",")))
    if not members <= set().union(*map(_whole_shell, SHELLS.values())):
        raise ValueError
    return members


def _named(name: str) -> set[tuple[int, int]]:
    if name in SHELLS:
        return _whole_shell(SHELLS[name])
    if hybrid := re.fullmatch(r"(sp[23d]*)-(\d)", name):
        return {(SHELLS[hybrid[1]], int(hybrid[2]) - 1)}
    l = SHELLS[name[:1]]
    return {(l, MEMBERS[l].index(name))}


def _whole_shell(l: int) -> set[tuple[int, int]]:
    return {(l, member) for member in range(2 * l + 1 if l >= 0 else 1 - l)}


def _direction(text: str) -> Array:
    vector = np.array([to_number(part) for part in text.split(",")], float)
    if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
        raise ValueError
    return vector / np.linalg.norm(vector)


def _axes(z_text: str, x_text: str) -> Array:
    z, x = _direction(z_text), _direction(x_text)
    if abs(z @ x) > SQUARE:
        raise Unknown("has axes z and x that are not at a right angle")
    y = np.cross(z, x) / np.linalg.norm(np.cross(z, x))
    return np.array([np.cross(y, z), y, z])
