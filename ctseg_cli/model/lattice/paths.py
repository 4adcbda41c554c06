"""Paths through the Brillouin zone, in reduced coordinates: 0.5 is π."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ...errors import InputError
from ..grids import Array

NAMED = {"G": 0, "Γ": 0, "GAMMA": 0, "X": 1, "M": 2, "R": 3}
"""Points of the simple cubic zone, by the number of their coordinates that are 0.5."""
STANDARD = {1: "Γ X", 2: "Γ X M Γ", 3: "Γ X M Γ R"}
FARTHEST = 1000.0


@dataclass(frozen=True)
class KPath:
    """Points along straight lines through the zone."""

    points: Array  # [point, coordinate]
    distance: Array  # along the path, in reduced coordinates
    corners: Array  # the indices of the points that were named
    labels: list[str]

    def as_arrays(self, name: str) -> dict[str, Any]:
        """As a file stores it."""
        return {name: self.points} | {f"path_{part}": getattr(self, part) for part in ("distance", "corners", "labels")}


def parse_point(text: str, directions: Array, option: str) -> Array:
    """`directions` says which of the lattice's coordinates anything depends on. The others may be left out."""
    point, active = np.zeros(len(directions)), np.flatnonzero(_or_all(directions))
    if NAMED.get(text.strip().upper(), 4) <= max(len(active), 1):
        point[active[: NAMED[text.strip().upper()]]] = 0.5
        return point
    try:
        numbers = [_number(part) for part in re.split(r"\s*,\s*|\s+", text.strip("()[] ").replace("−", "-"))]
    except (ValueError, ZeroDivisionError, OverflowError):
        numbers = []
    if np.abs(numbers).max(initial=0) > FARTHEST:
        raise InputError(f"{option}: {text} lies far outside the zone. Give reduced coordinates, where 0.5 is π.")
    if len(numbers) == len(directions):
        return np.array(numbers)
    if not numbers or len(numbers) != len(active):
        example = ",".join(["0.5"] + ["0"] * (len(active) - 1))
        found = f"has {len(numbers)} coordinates" if numbers else "is no point"
        raise InputError(
            f"{option}: {text} {found}. This lattice has {len(active)} dimensions: write {example}, where 0.5 is π."
        )
    point[active] = numbers
    return point


def parse_path(text: str | None, directions: Array, count: int) -> KPath:
    """About `count` points along corners such as "G=0,0 X=0.5,0 0.5,1/2 G". Γ, X, M and R need no coordinates."""
    text = re.sub(r"\s*([,=:])\s*", r"\1", text or STANDARD[int(np.count_nonzero(_or_all(directions)))])
    labels, corners = [], []
    for word in filter(
        None, re.split(r"\s*(?:;|->|→|\|)\s*" if re.search(r";|->|→|\|", text) else r"\s+", text.strip())
    ):
        label, coordinates = re.fullmatch(r"(?:([^=:]*)[=:])?(.*)", word, re.DOTALL).groups()  # type: ignore[union-attr]
        corners.append(parse_point(coordinates, directions, "--path"))
        labels.append("Γ" if NAMED.get((label or coordinates).upper()) == 0 else label or coordinates)
    lengths = np.linalg.norm(np.diff(np.reshape(corners, (-1, len(directions))), axis=0), axis=1)
    if not len(lengths) or not np.all(lengths > 1e-9):
        raise InputError(f'--path {text}: give two or more points, each unlike the one before, as in "G=0,0 X=0.5,0".')
    ends = np.append(0, np.cumsum(lengths))
    places = np.maximum.accumulate(
        np.rint(ends / ends[-1] * (count - 1)).astype(int) - np.arange(len(ends))
    ) + np.arange(len(ends))
    index = np.arange(places[-1] + 1)
    points = np.stack([np.interp(index, places, axis) for axis in np.transpose(corners)], axis=1)
    return KPath(points, np.interp(index, places, ends), places, labels)


def _number(text: str) -> float:
    """A decimal or a fraction. `Fraction` alone would work out 1e999999999 digit by digit."""
    number = float(Fraction(text)) if "/" in text else float(text)
    if np.isnan(number):
        raise ValueError(text)
    return number


def _or_all(directions: Array) -> Array:
    """Where nothing hops, the bands are flat along all axes alike."""
    return directions if directions.any() else ~directions
