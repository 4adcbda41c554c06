"""Points and paths in the Brillouin zone, in reduced coordinates: 0.5 is π."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ..grids import Array
from .crystal import Crystal
from .standard_path import standard_path

NAMED = {"Γ": 0, "X": 1, "M": 2, "R": 3}
"""Points of the simple cubic zone, by the number of their coordinates that are 0.5."""
STANDARD = {1: "Γ X", 2: "Γ X M Γ", 3: "Γ X M Γ R"}
FARTHEST = 1000.0
DFT_POINTS = 101


@dataclass(frozen=True)
class KPath:
    """Points along straight lines through the zone."""

    points: Array  # [point, coordinate]
    distance: Array  # along the path: in 1/Å with a cell, and else in reduced coordinates
    corners: Array  # the indices of the points that were named
    labels: list[str]

    def as_arrays(self, name: str) -> dict[str, Any]:
        """As a file stores it."""
        return {name: self.points} | {f"path_{part}": getattr(self, part) for part in ("distance", "corners", "labels")}


@dataclass(frozen=True, eq=False)
class Zone:
    """`directions` says which of the lattice's coordinates anything depends on. The others may be left out."""

    directions: Array
    crystal: Crystal
    is_model: bool
    """Whether it is the square or the cubic lattice by name."""

    @property
    def active(self) -> Array:
        """The axes that count. Where nothing hops, the bands are flat along all alike."""
        return np.flatnonzero(self.directions if self.directions.any() else ~self.directions)

    @property
    def reciprocal(self) -> Array:
        """The Cartesian vector of each coordinate."""
        return self.crystal.reciprocal[: len(self.directions)]

    @property
    def unit(self) -> Any:
        """Of distances, as a file stores it."""
        return "reduced" if self.crystal.vectors is None else "1/Å"

    @cached_property
    def _standard(self) -> tuple[dict[str, Array], list[str]]:
        """As `standard_path`. Empty without a cell, and for a cubic one or a chain."""
        directions = np.isin(range(3), self.active)
        if self.is_model or self.crystal.vectors is None or len(self.active) < 2 or self.crystal.is_cubic(directions):
            return {}, []
        return standard_path(self.crystal.vectors, directions)

    def point(self, text: str, option: str) -> Array:
        """From coordinates, a label of the crystal's own path, or a usual name in its zone or in the cubic one."""
        point = np.zeros(len(self.directions))
        active = self.active
        name = _spelled(text.strip()).upper()
        for label, corner in zip(self.crystal.labels, self.crystal.corners, strict=True):
            if _spelled(label).upper() == name:
                return corner
        if name in self._standard[0]:
            return self._standard[0][name]
        if NAMED.get(name, 4) <= len(active):
            point[active[: NAMED[name]]] = 0.5
            return point
        try:
            numbers = [_number(part) for part in re.split(r"\s*,\s*|\s+", text.strip("()[] ").replace("−", "-"))]
        except (ValueError, ZeroDivisionError, OverflowError):
            numbers = []
        if np.abs(numbers).max(initial=0) > FARTHEST:
            raise InputError(f"{option}: {text} lies far outside the zone. Give reduced coordinates, where 0.5 is π.")
        if len(numbers) == len(point):
            return np.array(numbers)
        if len(numbers) != len(active):
            example = ",".join(["0.5"] + ["0"] * (len(active) - 1))
            found = f"has {len(numbers)} coordinates" if numbers else "is no point"
            raise InputError(
                f"{option}: {text} {found}. This lattice has {len(active)} dimensions: write {example}, where 0.5 is π."
            )
        point[active] = numbers
        return point

    def points(self, text: str, option: str) -> tuple[Array, list[str]]:
        """Those of a text such as "G=0,0 X=0.5,0 0.5,1/2 G", and their labels."""
        text = re.sub(r"\s*([,=:])\s*", r"\1", text.strip())
        labels, points = [], []
        for word in filter(None, re.split(r"\s*(?:;|->|→|\|)\s*" if re.search(r";|->|→|\|", text) else r"\s+", text)):
            label, coordinates = re.fullmatch(r"(?:([^=:]*)[=:])?(.*)", word, re.DOTALL).groups()  # type: ignore[union-attr]
            points.append(self.point(coordinates, option))
            labels.append(_spelled(label or coordinates))
        return np.reshape(points, (-1, len(self.directions))), labels

    def path(self, text: str | None, count: int) -> KPath:
        """About `count` points. By default they follow the crystal's own path, or else the usual one of its zone."""
        if not text and self.crystal.labels:
            return self._along(self.crystal.corners, [_spelled(label) for label in self.crystal.labels], count)
        points, names = self._standard
        if not text and names:
            return self._along(np.array([points[name] for name in names]), names, count)
        corners, labels = self.points(text or STANDARD[len(self.active)], "--path")
        if len(corners) < 2 or not np.all(np.abs(np.diff(corners, axis=0)).max(axis=1) > 1e-9):
            raise InputError(
                f'--path {text}: give two or more points, each unlike the one before, as in "G=0,0 X=0.5,0".'
            )
        if not (text or self.is_model or self.crystal.is_cubic(np.isin(range(3), self.active))):
            labels = [
                ",".join("0½"[bool(x)] for x in corner[self.active]) if corner.any() else "Γ" for corner in corners
            ]
        ends = np.repeat(np.arange(len(corners)), 2)[1:-1]
        return self._along(corners[ends], [labels[end] for end in ends], count)

    def _along(self, ends: Array, names: list[str], count: int) -> KPath:
        """From the start and the end of each leg. Where the path jumps, two points have the same distance."""
        lengths = np.linalg.norm((ends[1::2] - ends[::2]) @ self.reciprocal, axis=1)
        marks = np.append(0, np.cumsum(lengths))
        steps = np.maximum(np.diff(np.rint(marks / (marks[-1] + 1e-300) * (count - 1)).astype(int)), 1)
        points, distance, corners, labels = [ends[0]], [0.0], [0], [names[0]]
        for leg, (start, end) in enumerate(zip(ends[::2], ends[1::2], strict=True)):
            jumps = not np.allclose(start, points[-1])
            if jumps:
                labels[-1] += f"|{names[2 * leg]}"
            points += list(np.linspace(start, end, steps[leg] + 1)[not jumps :])
            distance += list(np.linspace(marks[leg], marks[leg + 1], steps[leg] + 1)[not jumps :])
            corners.append(len(points) - 1)
            labels.append(names[2 * leg + 1])
        return KPath(np.array(points), np.array(distance), np.array(corners), labels)


def _spelled(label: str) -> str:
    return "Γ" if label.upper().strip("$\\") in ("G", "GM", "GAMMA", "Γ") else label


def _number(text: str) -> float:
    """A decimal or a fraction. `Fraction` alone would work out 1e999999999 digit by digit."""
    number = float(Fraction(text)) if "/" in text else float(text)
    if np.isnan(number):
        raise ValueError(text)
    return number


def dft_path(crystal: Crystal) -> KPath:
    """The one on which a DFT is asked for its bands."""
    return Zone(np.ones(3, bool), crystal, False).path(None, DFT_POINTS)
