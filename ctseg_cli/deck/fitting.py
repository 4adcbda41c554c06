"""From users' tables to a bath or a retarded interaction."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..errors import InputError
from ..model import bath, screening
from ..model.bath import Bath
from ..model.fit import fit_table, mirrored, pole_grid
from ..model.grids import Array, bosonic, distinct_rows, gauss_panels, pole_sum, sparse_indices
from ..model.screening import Screening
from .tables import FORMATS, Table

MOST_POINTS = 12_000
"""Longer tables are thinned out before the fit, except near their ends."""

WORST_MISFIT = 0.05


def bath_from(table: Table, quantity: str, beta: float, flavors: int, where: str, notes: list[str]) -> Bath:
    values = table.values if table.values.ndim == 3 else np.eye(flavors)[:, :, None] * np.atleast_2d(table.values)
    if quantity == "Delta_tau":
        energies = mirrored(pole_grid(beta, 3 / np.diff(table.grid).min().clip(1e-6 * beta)))
        kernel = partial(bath.tau_kernel, energies, beta)
        mirror = values[..., ::-1] if np.allclose(table.grid, beta - table.grid[::-1], atol=1e-9 * beta) else -values
    else:
        _require_decay(values.real, np.abs(values), "Re Δ(iν)", "Move its constant part into [model] levels.", where)
        energies = mirrored(pole_grid(beta, max(3 * table.grid[-1], 300 / beta)))
        kernel, mirror = partial(bath.frequency_kernel, energies), -values.conj()
    weights = _fit(energies, kernel, table.grid, values, quantity, where, notes)
    if np.abs(values - mirror).max() <= 1e-9 * np.abs(values).max():  # keep particle-hole symmetry exact
        weights = (weights + weights[..., ::-1]) / 2
    used = weights.any(axis=(0, 1))
    return Bath(energies[used], weights[..., used])


def screening_from(table: Table, quantity: str, beta: float, flavors: int, where: str, notes: list[str]) -> Screening:
    grid, values = table.grid, table.values * np.ones((flavors, flavors, 1))
    if quantity == "spectrum":
        grid, values = _on_matsubara_frequencies(grid, values, beta)
    if quantity in ("spectrum", "U_ret_iw"):
        _require_decay(values, np.abs(values), "U_ret(iω)", "Subtract the bare U, which belongs in [model].", where)
        modes = pole_grid(beta, max(3 * grid[-1], 300 / beta))
        kernel: Callable[[Array], Array] = partial(screening.frequency_kernel, modes)
    else:
        mirror = np.apply_along_axis(partial(np.interp, beta - grid, grid), -1, values)
        if np.linalg.norm(values - mirror) > 0.2 * np.linalg.norm(values):
            raise InputError(f"{where}: {FORMATS[quantity].symbol} is not symmetric about β/2. Is the file truncated?")
        if quantity == "K_tau" and grid[0] == 0:
            values = values - values[..., :1]  # a constant in K has no effect
        modes = pole_grid(beta, 6 / np.diff(grid).min().clip(1e-6 * beta))
        kernel = partial(screening.K_kernel if quantity == "K_tau" else screening.tau_kernel, modes, beta)
    weights = _fit(modes, kernel, grid, values, quantity, where, notes)
    used = weights.any(axis=(0, 1))
    return Screening(modes[used], weights[..., used])


def _fit(
    poles: Array,
    kernel: Callable[[Array], Array],
    grid: Array,
    values: Array,
    quantity: str,
    where: str,
    notes: list[str],
) -> Array:
    points = np.arange(len(grid))
    if len(grid) > MOST_POINTS:
        near_end = sparse_indices(len(grid), dense=200, growth=1.01)
        points = np.unique(
            np.concatenate([near_end, points[:: len(grid) // MOST_POINTS + 1], len(grid) - 1 - near_end])
        )
    rows, index = distinct_rows(values[..., points])
    fit = fit_table(poles, kernel(grid[points]), rows)
    symbol = FORMATS[quantity].symbol
    if not fit.misfit < WORST_MISFIT:
        raise InputError(
            f"{where}: no physical {symbol} comes closer to this table than {fit.misfit:.0%}. Check `quantity`, "
            "the order of the columns, and that the file is whole."
        )
    if fit.misfit > 1e-3:
        notes.append(
            f"The physical {symbol} nearest to the table, which is what is solved, differs from it by {fit.misfit:.1%}."
        )
    return fit.weights[index]


def _require_decay(real_part: Array, size: Array, name: str, cure: str, where: str) -> None:
    """A function that levels off at a constant has a part that is not retarded."""
    middle, last = np.abs(real_part[..., real_part.shape[-1] // 2]), np.abs(real_part[..., -1])
    if real_part.shape[-1] >= 32 and np.any(
        (last > 0.9 * middle) & (last > 0.7 * size[..., -1]) & (last > 0.02 * size.max())
    ):
        raise InputError(f"{where}: {name} does not decay at high frequency. {cure} Or give more frequencies.")


def _on_matsubara_frequencies(energies: Array, spectrum: Array, beta: float) -> tuple[Array, Array]:
    """U_ret(iω) of a spectrum that is linear between its points."""
    modes, measure = gauss_panels(energies, order=8 if len(energies) < 5000 else 2)
    rows, index = distinct_rows(spectrum)
    weights = np.array([np.interp(modes, energies, row) for row in rows]) * measure
    omega = bosonic(beta, sparse_indices(int(min(5 * beta * energies[-1], 1e7)) + 200, dense=40, growth=1.03))
    return omega, pole_sum(weights, partial(screening.frequency_kernel, modes), omega)[index]
