"""From a table of Δ or G₀ to a bath."""

import numpy as np

from ..errors import InputError
from ..model.bath import Bath, frequency_kernel, tau_kernel
from ..model.grids import Array, Table
from ..model.pole_fit import NOT_CAUSAL, PoleFitter, as_real, mirrored, pole_grid
from .matrix_fit import NOTABLE_MISFIT, MatrixFit, points_to_fit
from .request import Request

RINGING = (
    "The table oscillates near its ends: that is the ringing of a Fourier transform from too few frequencies for so "
    'wide a band. Give the frequencies themselves with quantity = "Delta_iv", or use kind = "flat".'
)

MOST_STRAYS, STRAY = 4, 0.2
"""A stray point carries at least this share of all squares that a causal fit misses the table by."""


def bath_from(table: Table, request: Request, where: str) -> tuple[Bath, Array]:
    """The bath, and each flavor's μ − ε if the table is G₀, else zeros. `where` begins any error."""
    grid, values = table.grid, table.values
    values = values if values.ndim == 3 else np.eye(request.flavors)[:, :, None] * np.atleast_2d(values)
    points = points_to_fit(len(grid))
    grid, values = grid[points], values[..., points]
    values = _less_inverse(values, grid, where) if request.quantity == "G0_iv" else values
    bath, constants = fitted_bath(grid, values, request, where)
    hopping = np.abs(constants - np.diag(np.diag(constants))).max()
    if hopping > 1e-3 * (np.sqrt(bath.strength.max()) + 1 / request.beta):
        raise InputError(
            f"{where}: this G₀ holds a hopping of {hopping:.3g} between the impurity's own orbitals, "
            "which the segment picture lacks. Rotate to the orbitals in which the levels are diagonal."
        )
    return bath, -np.diag(constants)


def fitted_bath(grid: Array, values: Array, request: Request, where: str) -> tuple[Bath, Array]:
    """From a real symmetric Δ[a, b, point]. For a request of G₀ it is Δ + h − μ, and that constant is returned."""
    beta = request.beta
    has_levels = request.quantity == "G0_iv"
    if request.quantity == "Delta_tau":
        mirror = values[..., ::-1] if np.allclose(grid, beta - grid[::-1], atol=1e-9 * beta) else -values
    else:
        if not has_levels:
            _require_decay(values, where)
        mirror = -values.conj()
    fit = _fit(grid, values, request)
    if not (fit.is_causal and fit.relative_residual < NOTABLE_MISFIT):
        fit = _without_strays(grid, values, request) or fit
    symbol = "Δ(iν)" if has_levels else request.meaning.symbol
    fit.report(symbol, where, request.notes, RINGING * (request.quantity == "Delta_tau" and _rings(fit)))

    energies, weights = fit.poles
    if has_levels:
        mirror = mirror + 2 * fit.constants[..., None]
    if np.abs(values - mirror).max() <= 1e-9 * np.abs(values).max():  # keep particle-hole symmetry exact
        energies = np.append(-energies, energies)
        weights = np.concatenate([weights, weights], axis=-1) / 2
    return Bath(energies, weights), fit.constants


def _fitter(grid: Array, request: Request) -> PoleFitter:
    beta = request.beta
    if request.quantity == "Delta_tau":
        energies = mirrored(pole_grid(beta, 3 / np.diff(grid).min().clip(1e-6 * beta)))
        return PoleFitter(lambda poles: tau_kernel(poles, beta, grid), energies, beta, None)
    energies = mirrored(pole_grid(beta, max(3 * grid[-1], 300 / beta)))
    constant = as_real(np.ones(len(grid), complex))
    return PoleFitter(lambda poles: as_real(frequency_kernel(poles, grid)), energies, beta, constant)


def _fit(grid: Array, values: Array, request: Request) -> MatrixFit:
    fitter = _fitter(grid, request)
    return MatrixFit.of(fitter, as_real(values), lambda data: fitter.fit(data, request.quantity == "G0_iv"))


def _without_strays(grid: Array, values: Array, request: Request) -> MatrixFit | None:
    """The fit without a few points that no causal function meets, such as a wrong end of Δ(τ); None if it fails too."""
    diagonal = np.unique(as_real(np.einsum("aap->ap", values)), axis=0)
    kept = np.arange(len(grid))
    parts = diagonal.reshape(len(diagonal), -1, len(grid))  # [flavor, real or imaginary part, point]

    def misses(points: Array) -> Array:
        fitter = _fitter(grid[points], request)
        rows = parts[..., points].reshape(len(parts), -1)
        left = [row - fitter.values(fitter.roughly(row, request.quantity == "G0_iv")) for row in rows]
        return np.square(left).reshape(-1, len(points)).sum(axis=0)

    left = misses(kept)
    for _ in range(min(MOST_STRAYS, len(grid) // 20)):
        fewer = np.delete(kept, np.argmax(left))
        if left.max() < STRAY * left.sum() or (after := misses(fewer)).sum() > (1 - STRAY) * left.sum():
            break
        kept, left = fewer, after
        if left.sum() < NOT_CAUSAL**2 * np.sum(parts**2):
            break
    if len(kept) == len(grid) or not (fit := _fit(grid[kept], values[..., kept], request)).is_causal:
        return None
    places = ", ".join(f"{point:.6g}" for point in np.delete(grid, kept))
    axis = "τ" if request.quantity == "Delta_tau" else "ν"
    request.notes.append(f"No causal function meets the table at {axis} = {places}. The fit sets that aside.")
    return fit


def _less_inverse(G0: Array, nu: Array, where: str) -> Array:
    """iν − G₀⁻¹ = Δ + ε − μ."""
    weight = -nu[-1] * np.einsum("aa->a", G0[..., -1]).imag
    if np.any(np.abs(weight - 1) > 0.5) or np.any(np.linalg.det(np.moveaxis(G0, -1, 0)) == 0):
        worst = weight[np.argmax(np.abs(weight - 1))]
        raise InputError(
            f"{where}: G₀ must fall like 1/iν, but this table ends near {worst:.3g}/iν. "
            'If it is Δ, set quantity = "Delta_iv". Otherwise give more frequencies.'
        )
    return np.eye(len(G0))[..., None] * 1j * nu - np.moveaxis(np.linalg.inv(np.moveaxis(G0, -1, 0)), 0, -1)


def _require_decay(Delta: Array, where: str) -> None:
    middle = np.abs(Delta.real[..., Delta.shape[-1] // 2])
    last = np.abs(Delta.real[..., -1])
    levels_off = (last > 0.9 * middle) & (last > 0.7 * np.abs(Delta[..., -1])) & (last > 0.02 * np.abs(Delta).max())
    if Delta.shape[-1] >= 32 and levels_off.any():
        raise InputError(
            f"{where}: Re Δ(iν) does not decay at high frequency. Move its constant part into [model] levels. "
            "Or give more frequencies."
        )


def _rings(fit: MatrixFit) -> bool:
    """Whether the worst residual swings through zero many times, and more widely at the ends than in the middle."""
    left = fit.residuals[np.argmax(np.linalg.norm(fit.residuals, axis=1))]
    eighth = len(left) // 8 + 1
    ends = np.append(left[:eighth], left[-eighth:])
    middle = left[3 * eighth : 5 * eighth]
    swings = np.count_nonzero(np.diff(np.sign(left)))
    return bool(swings >= 12 and len(middle) and np.linalg.norm(ends) > 3 * np.linalg.norm(middle))
