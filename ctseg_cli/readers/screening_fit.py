"""From a table of K, U(iω) or a spectrum to a retarded interaction, with a word on what the table leaves open."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..model.grids import Array, Table, bosonic, distinct_rows, gauss_panels, pole_sum, sparse_indices
from ..model.pole_fit import NOT_CAUSAL, PoleFitter, Poles, pole_grid
from ..model.screening import K_kernel, K_slope_kernel, Screening, frequency_kernel, tau_kernel
from .matrix_fit import MatrixFit, points_to_fit
from .request import Request

OPEN_STATIC, LOOSE_STATIC = 1e-2, 1e-3
"""A table is refused if it leaves U_ret(iω = 0) open by the first share of itself, and gets a note from the second."""
OPEN_TAIL = 0.05
"""The share by which U_ret(τ = 0), and so Σ¹, may be open."""
OPEN_Z_B = 0.02
"""The same for Z_B."""


def screening_from(table: Table, slope: Table | None, request: Request, where: str) -> tuple[Screening, Array]:
    """The retarded interaction, and the constant [flavor, flavor] at which a table on frequencies levels off."""
    beta, quantity = request.beta, request.quantity
    grid = table.grid
    values = table.values * np.ones((request.flavors, request.flavors, 1))
    if quantity == "spectrum":
        grid, values = _on_matsubara_frequencies(grid, values, beta)
    points = points_to_fit(len(grid))
    grid, values = grid[points], values[..., points]
    if request.meaning.axis == "tau":
        fit = _fit_times(grid, values, None, request, where)
        knows_static = False
        if slope is not None:
            fit, knows_static = _with_slope(fit, grid, values, slope.values[points], request, where)
    else:
        fit = _fit_frequencies(grid, values, request, where)
        knows_static = grid[0] == 0
    symbol = "U_ret(iω)" if quantity == "spectrum" else request.meaning.symbol
    fit.report(symbol, where, request.notes, "Check that K′ is the derivative of K." * (slope is not None))
    if not knows_static:
        _check_static(fit, request, where)

    screening = Screening(*fit.poles)
    Z_B = np.array([_Z_B(fit.fitter, *function) for function in fit.diagonal])
    knows_tail = _knows_tail(fit, beta)
    if np.isnan(Z_B).any():
        request.notes.append(
            "The table does not determine Z_B = exp(−Σλ²/ω²), which depends on modes near or below the temperature. "
            "Only the Lang-Firsov approximation needs it."
        )
    if not knows_tail:
        more = "a finer grid near τ = 0" if request.meaning.axis == "tau" else "higher frequencies"
        request.notes.append(
            f"The table does not determine U_ret(τ = 0), so Σ¹ is not given. That would need {more}, or more digits."
        )
    return replace(screening, table_Z_B=Z_B, knows_tail=knows_tail), fit.constants


def _fit_times(grid: Array, values: Array, slope: Array | None, request: Request, where: str) -> MatrixFit:
    beta = request.beta
    step = np.diff(grid).min().clip(1e-6 * request.beta)
    mirror = np.apply_along_axis(partial(np.interp, beta - grid, grid), -1, values)
    if np.linalg.norm(values - mirror) > 0.2 * np.linalg.norm(values):
        raise InputError(f"{where}: {request.meaning.symbol} is not symmetric about β/2. Is the file truncated?")
    if request.quantity == "K_tau" and grid[0] == 0:
        values = values - values[..., :1]  # a constant in K has no effect
    # K′ is fitted along with K, in the same unit. Its value at 0 is the shift of U, so it must be met exactly.
    weight = (step + 1e-3 * beta) * np.where(grid == 0, 100, 1)

    def kernel(modes: Array) -> Array:
        of_values = (K_kernel if request.quantity == "K_tau" else tau_kernel)(modes, beta, grid)
        return of_values if slope is None else np.hstack([of_values, weight * K_slope_kernel(modes, beta, grid)])

    if slope is not None:
        values = np.concatenate([values, np.broadcast_to(weight * slope, values.shape)], axis=-1)
    fitter = PoleFitter(kernel, pole_grid(beta, 30 / step), beta, None)
    return MatrixFit.of(fitter, values, fitter.fit)


def _with_slope(
    plain: MatrixFit, grid: Array, values: Array, slope: Array, request: Request, where: str
) -> tuple[MatrixFit, bool]:
    """The fit of K and K′ together, and whether that fixes K′(0). A K′ that contradicts a fine K is set aside."""
    joint = _fit_times(grid, values, slope, request, where)
    if joint.relative_residual < max(1e-6, 10 * plain.relative_residual) or _static_is_open(plain, LOOSE_STATIC):
        return joint, grid[0] == 0
    implied = -Screening(*plain.poles).static[0, 0] / 2
    request.notes.append(
        f"The K′ of the file is not quite the derivative of its K, so it is not used after all: K gives "
        f"K′(0) = {implied:.6g}, and the file's K′ starts at {slope[0]:.6g}."
    )
    return plain, True


def _fit_frequencies(grid: Array, values: Array, request: Request, where: str) -> MatrixFit:
    modes = pole_grid(request.beta, max(3 * grid[-1], 300 / request.beta))
    fitter = PoleFitter(lambda modes: frequency_kernel(modes, grid), modes, request.beta, np.ones(len(grid)))

    def fit_one(data: Array) -> Poles:
        """A constant looks like a mode far above the last frequency. It is one, if no other mode is up there."""
        if request.quantity == "U_iw":
            return fitter.fit(data, with_constant=True)
        plain = fitter.fit(data)
        if request.quantity == "spectrum" or (plain.reach < grid[-1] and plain.is_causal and data[-1] <= 0):
            return plain
        other = fitter.fit(data, with_constant=True)
        is_clear = abs(other.constant) > max(0.2 * abs(data[-1]), NOT_CAUSAL * np.abs(data).max())
        is_better = other.cost < plain.cost / 2 or (other.reach < grid[-1] < plain.reach)
        return other if is_clear and is_better else plain

    fit = MatrixFit.of(fitter, values, fit_one)
    if request.quantity == "U_iw" and any(
        _moves(fit.fitter, *function, partial(np.divide, 2), 0.02) for function in fit.diagonal
    ):
        raise InputError(
            f"{where}: U(iω) is still rising at the last frequency, ω = {grid[-1]:.4g}, so the bare U is not "
            'determined. Give higher frequencies, or subtract the bare U and set quantity = "U_ret_iw".'
        )
    return fit


def _moves(fitter: PoleFitter, poles: Poles, data: Array, measure: Callable[[Array], Array], share: float) -> bool:
    """Whether the data leave Σ weights · measure(modes) open by this share of itself. Only a causal fit can tell."""
    if not (len(poles.energies) and poles.is_causal):
        return False
    return fitter.allows(poles, data, measure, share * float(poles.weights @ measure(poles.energies)))


def _static_is_open(fit: MatrixFit, share: float) -> bool:
    return any(
        _moves(fit.fitter, *function, partial(np.divide, 2), share) for function in zip(fit.fits, fit.rows, strict=True)
    )


def _check_static(fit: MatrixFit, request: Request, where: str) -> None:
    """U_ret(iω = 0) = −2K′(0) sets U_scr and the shift of μ, so the model is not defined without it."""
    cure = {
        "K_tau": "Add K′ as the column after K, as ALPS and iQIST do, or give a finer grid near τ = 0.",
        "U_ret_tau": "Give a finer grid near τ = 0.",
    }.get(request.quantity, "Add the row for ω = 0.")

    if not _static_is_open(fit, LOOSE_STATIC):
        return
    if _static_is_open(fit, OPEN_STATIC):
        raise InputError(
            f"{where}: the grid is too coarse to determine K′(0), and with it U_scr and the shift of μ. {cure}"
        )
    request.notes.append(
        f"The grid is coarse: it determines K′(0), and with it U − U_scr, only to about {OPEN_STATIC:.0%}. {cure}"
    )


def _Z_B(fitter: PoleFitter, poles: Poles, data: Array) -> float:
    """exp(−Σλ²/ω²), or NaN.

    Modes below the temperature count most in that sum and least in a table. But K(β/2) is always well determined,
    and it equals the sum where K has a plateau. Without a plateau, only the precision of the table can help.
    """
    quarter, half = poles.weights @ K_kernel(poles.energies, fitter.beta, fitter.beta * np.array([0.25, 0.5]))
    if abs(half - quarter) < OPEN_Z_B / 10:
        return float(np.exp(-half))
    if poles.is_causal and not fitter.allows(poles, data, lambda modes: modes**-2.0, OPEN_Z_B):
        return float(np.exp(-poles.weights @ poles.energies**-2.0))
    return np.nan


def _knows_tail(fit: MatrixFit, beta: float) -> bool:
    def at_zero(modes: Array) -> Array:
        return -tau_kernel(modes, beta, np.zeros(1))[:, 0]

    return not any(_moves(fit.fitter, *function, at_zero, OPEN_TAIL) for function in fit.diagonal)


def _on_matsubara_frequencies(energies: Array, spectrum: Array, beta: float) -> tuple[Array, Array]:
    """U_ret(iω) of a spectrum that is linear between its points."""
    modes, measure = gauss_panels(energies, order=8 if len(energies) < 5000 else 2)
    rows, index = distinct_rows(spectrum)
    weights = np.array([np.interp(modes, energies, row) for row in rows]) * measure
    omega = bosonic(beta, sparse_indices(int(min(5 * beta * energies[-1], 1e7)) + 200, dense=40, growth=1.03))
    return omega, pole_sum(weights, partial(frequency_kernel, modes), omega)[index]
