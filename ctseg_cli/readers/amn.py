"""The raw projections that a DFT program writes for Wannier90: `.amn` and `.eig`, with their `.win`."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.grids import Array
from ..model.lattice.crystal import Crystal
from ..model.lattice.interpolation import mesh_of
from .text import LARGEST_HAMILTONIAN, is_number, read_text
from .win import Functions, read_functions, read_sampling


@dataclass(frozen=True, eq=False)
class RawProjections:
    """On all bands of the files."""

    k: Array
    energies: Array
    """[point, band]."""
    projectors: Array
    """⟨trial orbital|band⟩ as [point, function, band]."""
    crystal: Crystal
    functions: Functions
    window: tuple[float, float]
    """The energies that the `.win` allows."""


def read_projections(path: Path, has_spinors: bool) -> RawProjections:
    """`path` is the `.amn`, or the name that the three files share."""
    seed = re.sub(r"\.(amn|eig|win)$", "", str(path), flags=re.IGNORECASE)
    amn = path if path.suffix.lower() == ".amn" else Path(f"{seed}.amn")
    eig, win = Path(f"{seed}.eig"), Path(f"{seed}.win")
    if missing := [file for file in (amn, eig, win) if not file.is_file()]:
        raise InputError(f"{missing[0]}: there is no such file. The .amn, the .eig and the .win must lie side by side.")
    energies, projectors = read_amn_and_eig(amn, eig)
    points, count = projectors.shape[:2]
    crystal, k, window = read_sampling(win)
    if len(k) != points or not mesh_of(k):
        cause = (
            f"has {len(k)} k-points, and {amn.name} {points}" if len(k) != points else "has no whole mesh of k-points"
        )
        raise InputError(f"{win} {cause}. Give the .win that the projections were made with.")
    return RawProjections(k, energies, projectors, crystal, read_functions(win, count, has_spinors), window)


def read_amn_and_eig(amn: Path, eig: Path) -> tuple[Array, Array]:
    """The energies and the projectors, as in `RawProjections`."""
    lines = read_text(amn, LARGEST_HAMILTONIAN).split("\n")
    start = next((index for index, line in enumerate(lines[:6]) if re.match(r"\s*\d+\s+\d+\s+\d+(\s|$)", line)), None)
    if start is None:
        raise InputError(f"{amn}: its second line must count the bands, the points and the projections. Mend it.")
    bands, points, count = map(int, lines[start].split()[:3])
    A = _filled(amn, lines, start + 1, (bands, count, points), 2) @ [1, 1j]
    energies = _filled(eig, read_text(eig, LARGEST_HAMILTONIAN).split("\n"), 0, (bands, points), 1)[..., 0]
    return energies.T, A.conj().T


def _filled(path: Path, lines: list[str], start: int, shape: tuple[int, ...], values: int) -> Array:
    """[*shape, value], from the rows `index … value …` that begin at this line. The indices count from 1."""
    width, expected = len(shape) + values, int(np.prod(shape, dtype=float))
    body = "\n".join(lines[start:]).replace("−", "-").replace("D", "E").replace("d", "e")
    try:
        rows = np.array(body.split(), float).reshape(-1, width)
    except ValueError:
        for number, fields in enumerate(map(str.split, lines[start:]), start + 1):
            if fields and (len(fields) != width or not all(map(is_number, fields))):
                raise InputError(f"{path}, line {number}: {width} numbers must stand here. Is it cut off?") from None
        raise InputError(f"{path} holds something other than real numbers. Write it again.") from None
    indices = rows[:, : len(shape)] - 1
    fits = len(rows) == expected > 0 and np.isfinite(rows).all() and np.all((indices >= 0) & (indices < shape))
    if not fits or len(np.unique(np.ravel_multi_index(tuple(indices.astype(int).T), shape))) != expected:
        raise InputError(
            f"{path} has {len(rows)} rows, where the .amn's counts call for {expected}, each with its own indices and "
            "finite numbers. Check that both files are whole, and from one run."
        )
    filled = np.empty((*shape, values))
    filled[tuple(indices.astype(int).T)] = rows[:, len(shape) :]
    return filled
