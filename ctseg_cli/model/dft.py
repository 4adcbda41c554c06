"""What a deck's [dft] states, and what the program gives back. Energies are in eV."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

Density = dict[str, bytes]
"""The program's files, by name."""


@dataclass(frozen=True)
class DftSettings:
    deck: Path
    input: Path
    text: str
    """Of the input, as the user wrote it."""
    system: dict[str, Any]
    """Keys that the deck sets in it."""
    beta: float
    projections: list[str]
    bands: tuple[int, int] | None
    """The window, counted from 1. None leaves it to be found."""
    is_self_consistent: bool
    mixing: float
    launcher: list[str]
    has_bands: bool
    """False as long as the lattice only stands in for that of the DFT."""


@dataclass(frozen=True)
class DftStep:
    """The energies are the Kohn-Sham ones of the potential that the step began with."""

    free_energy: float
    energy: float
    accuracy: float
    """The program's estimate of what these are off by, since the density that came out is not the one that went in."""
    density: Density
    """The one that went in, with the share `mixing` of the change."""
    is_symmetric: bool = True
    """Whether the mesh has the crystal's symmetry."""
