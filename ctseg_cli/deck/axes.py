"""The first column of a table: times, frequencies, energies, or just the number of the row."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..model.grids import Array, bosonic, fermionic

TOLERANCE = 2e-4
"""Relative. Grids are often printed with few digits."""

Complaint = Callable[[int, str], InputError]
"""Makes the error for a row of the table."""


def checked_grid(
    axis: str, grid: Array | None, length: int, beta: float, complain: Complaint, notes: list[str]
) -> Array:
    """The exact grid that the column stands for. Without a column, it is the regular one."""
    grid = np.arange(float(length)) if grid is None else grid
    if len(grid) != length:
        raise complain(0, f"the grid has {len(grid)} points, but the function has {length}.")
    if np.any(np.diff(grid) <= 0):
        row = int(np.argmax(np.diff(grid) <= 0)) + 1
        raise complain(row, f"the first column must rise, but {grid[row]:g} follows {grid[row - 1]:g}. Sort the rows.")
    if axis == "energy":
        return grid
    counts_rows = np.array_equal(grid, grid[0] + np.arange(length)) and grid[0] == round(grid[0])
    if axis == "tau":
        return _times(grid, beta, counts_rows and grid[0] in (0, 1), complain, notes)
    frequency = fermionic if axis == "nu" else bosonic
    if counts_rows:
        return frequency(beta, grid - (grid[0] == 1))
    exact = frequency(beta, np.rint(grid * beta / (2 * np.pi) - (0.5 if axis == "nu" else 0)))
    off = np.abs(grid - exact) > TOLERANCE * np.abs(exact) + 0.02 * np.pi / beta
    spacing = np.diff(grid).min()
    if off.any() or spacing > 1.5 * 2 * np.pi / beta:
        row = int(np.argmax(off))
        raise complain(
            row,
            f"these are not the {'fermionic' if axis == 'nu' else 'bosonic'} Matsubara frequencies of β = {beta:g}; "
            f"their spacing suggests β = {2 * np.pi / spacing:.6g}. Set [model] beta to the file's, or check "
            "`quantity`.",
        )
    return exact


def _times(grid: Array, beta: float, counts_rows: bool, complain: Complaint, notes: list[str]) -> Array:
    regular = np.linspace(0, beta, len(grid))
    if np.abs(grid - regular).max() < min(TOLERANCE * beta, 0.3 * regular[1]):
        return regular
    if counts_rows:
        notes.append(f"The table gives no times, so its {len(grid)} points are taken as evenly spaced from 0 to β.")
        return regular
    # A grid of bin centers or of Gauss points stops short of both ends by the same distance.
    if not 0 <= grid[0] < grid[1] - grid[0]:
        raise complain(0, f"τ starts at {grid[0]:g}. It must run from 0 to β.")
    if abs(grid[-1] + grid[0] - beta) > TOLERANCE * beta:
        cause = "truncated, or made" if grid[-1] < beta else "made"
        raise complain(
            len(grid) - 1,
            f"τ ends at {grid[-1]:g}, but β = {beta:g}. The file is {cause} for another β. Set [model] beta to the "
            "file's, or write the table again from 0 to β inclusive.",
        )
    return grid * beta / (grid[-1] + grid[0])
