"""The first column of a table: times, frequencies, energies, or just the number of the row."""

import numpy as np

from ..model.grids import Array, bosonic, fermionic
from .request import Complaint, Request

TOLERANCE = 2e-4
"""Relative. Grids are often printed with few digits."""
SIX_DIGITS = 1e-5
"""The largest relative step between two numbers that print alike with %g."""


def checked_grid(request: Request, grid: Array | None, values: Array, complain: Complaint) -> tuple[Array, Array]:
    """The exact, rising grid that the column stands for, and the row of `values[..., row]` for each of its points.

    Without a column, the grid is the regular one.
    """
    axis, length = request.meaning.axis, values.shape[-1]
    grid = np.arange(float(length)) if grid is None else grid
    if len(grid) != length:
        raise complain(0, f"the grid has {len(grid)} points, but the function has {length}.")
    if axis == "tau":
        grid = _mirror_restored(grid, request.beta)
    step, rows = np.diff(grid), np.arange(length)
    jump = np.abs(np.diff(values)).reshape(-1, length - 1).max(axis=0)
    conflict = (step == 0) & (jump > 1e-2 * np.abs(values).max()) & (axis != "energy")
    if np.any((step < 0) | conflict):
        row = int(np.argmax((step < 0) | conflict)) + 1
        cure = "Sort the rows, and give each function a column of its own."
        raise complain(row, f"the first column must rise, but {grid[row]:g} follows {grid[row - 1]:g}. {cure}")
    if axis == "energy":  # a repeated energy is a step
        grid = grid + 1e-7 * np.ptp(grid) * np.append(0, np.cumsum(step == 0))
    rows = rows[np.append(True, np.diff(grid) > 0)]
    if len(rows) < 3:
        raise complain(0, "a table needs at least 3 different points.")
    if len(rows) < length:
        request.notes.append(f"{length - len(rows)} rows repeat the grid point before them, and are left out.")
    grid = grid[rows]
    if axis == "energy":
        return grid, rows
    counts_rows = np.array_equal(grid, grid[0] + np.arange(len(grid))) and grid[0] == round(grid[0])
    check = _times if axis == "tau" else _frequencies
    return check(request, grid, counts_rows, lambda row, text: complain(rows[row], text)), rows


def _mirror_restored(grid: Array, beta: float) -> Array:
    """Times that crowd toward both ends lose their digits near β. Their mirror images near 0 have kept them."""
    if np.abs(grid + grid[::-1] - beta).max() > SIX_DIGITS * beta or np.all(np.diff(grid) > 100 * SIX_DIGITS * beta):
        return grid
    return np.where(grid > beta / 2, beta - grid[::-1], grid)


def _frequencies(request: Request, grid: Array, counts_rows: bool, complain: Complaint) -> Array:
    """Matsubara frequencies, all or a selection. A sparse tail may lie between them, since poles fit any frequency."""
    beta = request.beta
    is_fermionic = request.meaning.axis == "nu"
    frequency = fermionic if is_fermionic else bosonic
    if counts_rows:
        return frequency(beta, grid - (grid[0] == 1))
    index = np.rint(grid * beta / (2 * np.pi) - 0.5 * is_fermionic)
    exact = frequency(beta, index)
    off = np.abs(grid - exact) > np.minimum(TOLERANCE * np.abs(exact), 0.2 * np.pi / beta) + 0.02 * np.pi / beta
    lowest = np.argsort(np.abs(grid), kind="stable")[:4]
    spacing = np.diff(np.sort(grid[lowest])).min()
    evenly_spaced = np.ptp(np.diff(np.sort(grid[lowest]))) < 0.02 * spacing
    if evenly_spaced and (off[lowest].any() or spacing > 1.5 * 2 * np.pi / beta):
        raise complain(
            int(np.argmax(off)),
            f"these are not the {'fermionic' if is_fermionic else 'bosonic'} Matsubara frequencies of β = {beta:g}; "
            f"their spacing suggests β = {2 * np.pi / spacing:.6g}. Set [model] beta to the file's, or check "
            "`quantity`.",
        )
    if not off.any() and np.all(np.diff(index) > 0):
        return exact
    dense = np.cumsum(off | np.append(False, np.diff(index) != 1)) == 0
    request.notes.append(
        f"{np.count_nonzero(off)} of the table's {len(grid)} frequencies are no Matsubara frequencies of β = {beta:g}. "
        "They are taken as they stand, as points on the imaginary axis."
    )
    return np.where(dense, exact, grid)


def _times(request: Request, grid: Array, counts_rows: bool, complain: Complaint) -> Array:
    beta = request.beta
    regular = np.linspace(0, beta, len(grid))
    if np.abs(grid - regular).max() < min(TOLERANCE * beta, 0.3 * regular[1]):
        return regular
    if counts_rows and grid[0] in (0, 1):
        request.notes.append(
            f"The table gives no times, so its {len(grid)} points are taken as evenly spaced from 0 to β."
        )
        return regular
    # A grid of bin centers or of Gauss points stops short of both ends by the same distance.
    if not 0 <= grid[0] < max(grid[1] - grid[0], TOLERANCE * beta):
        raise complain(0, f"τ starts at {grid[0]:g}. It must run from 0 to β.")
    if abs(grid[-1] + grid[0] - beta) > TOLERANCE * beta:
        cause = "truncated, or made" if grid[-1] < beta else "made"
        raise complain(
            len(grid) - 1,
            f"τ ends at {grid[-1]:g}, but β = {beta:g}. The file is {cause} for another β. Set [model] beta to the "
            "file's, or write the table again from 0 to β inclusive.",
        )
    return grid * beta / (grid[-1] + grid[0])
