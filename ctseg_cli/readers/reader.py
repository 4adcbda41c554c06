"""A tabulated function, from any format, as values for the flavors on a checked grid."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.flavors import DOWN, UP, Flavors
from ..model.grids import Array, Table
from .axes import checked_grid
from .columns import from_columns
from .hdf5 import is_hdf5, read_hdf5
from .iqist import read_hybridization
from .own_export import read_export
from .request import Complaint, Found, Request
from .signs import has_wrong_sign, is_symmetric, wrong_part
from .text import LARGEST_TEXT, parse_columns, read_text
from .vasp import read_doscar

_WEISS_FIELD = re.compile(r"(?<![a-z])(g_?0|weiss|g₀)(?![0-9])", re.IGNORECASE)


def read_table(path: Path, request: Request) -> tuple[Table, dict[str, Table]]:
    """The function, and what the file has beside it: K′ as "slope", or Re U(ω) as "real".

    What was taken for what goes into `request.notes`.
    """
    found = read_hdf5(path, request) if is_hdf5(path) else _read_text(path, request)
    table, slope = checked(found, request)
    _refuse_weiss_field(table, found, path, request)
    request.notes.append(
        f"{path.name}, {len(table.grid)} points of {request.meaning.symbol}: {_roles(found, request)}."
    )
    beside = {"slope": slope} if slope else {}
    if found.real_part is not None and found.grid is not None:
        beside["real"] = Table(found.grid, found.real_part)
    return table, beside


def from_array(values: ArrayLike, request: Request) -> Table:
    """Values on the regular grid, which is their last axis."""

    def complain(row: int, text: str) -> InputError:
        return InputError(f"{request.quantity}, point {row}: {text}")

    array = np.atleast_1d(np.asarray(values, complex))
    if not np.isfinite(array).all():
        raise complain(int(np.argwhere(~np.isfinite(array))[0, -1]), "NaN or infinity.")
    return checked(Found(None, array, complain), request)[0]


def _read_text(path: Path, request: Request) -> Found:
    text = read_text(path, LARGEST_TEXT)
    if request.dataset:
        request.notes.append(f"{path.name} is a text file, so `dataset` is not used.")
    columns = (read_doscar(path, text, request) if request.quantity == "dos" else None) or parse_columns(path, text)
    known = None if request.columns else read_export(columns) or read_hybridization(columns, request)
    return known or from_columns(columns.numbers, request, columns.error, columns.header)


def checked(found: Found, request: Request) -> tuple[Table, Table | None]:
    """The function and its slope, scaled, on the points that count."""
    if found.values.shape[-1] < 3:
        raise found.complain(0, "a table needs at least 3 points.")
    grid, rows = checked_grid(request, found.grid, found.values, found.complain)
    kept = (grid >= 0) | (request.quantity == "dos")
    grid, rows = grid[kept], rows[kept]
    if len(grid) < 3:
        raise found.complain(0, "a table needs at least 3 points at or above zero.")

    def complain(point: int, text: str) -> InputError:
        return found.complain(int(rows[point]), text)

    values = _real_if_meant(request.scale * found.values[..., rows], request, complain)
    values = _for_flavors(values, request, complain)
    _check_sign(values, request, complain)
    if found.slope is None:
        return Table(grid, values), None
    if found.slope.shape != found.values.shape[-1:]:
        raise complain(0, f"K has {found.values.shape[-1]} points, but K′ has {len(found.slope)}.")
    return Table(grid, values), Table(grid, request.scale * found.slope[rows].real)


def _real_if_meant(values: Array, request: Request, complain: Complaint) -> Array:
    if request.meaning.axis == "nu":
        return values.astype(complex)
    imaginary = np.abs(values.imag).reshape(-1, values.shape[-1]).max(axis=0)
    if imaginary.max() > 1e-6 * np.abs(values).max():
        raise complain(
            int(np.argmax(imaginary)),
            f"{request.meaning.symbol} is complex, with an imaginary part up to {imaginary.max():.3g}, or the columns "
            "do not fit [model] orbitals. ctseg needs it real: choose a basis of orbitals in which it is. If every "
            "other column holds error bars, pick the rest with `columns`.",
        )
    return values.real


def _for_flavors(values: Array, request: Request, complain: Complaint) -> Array:
    """Expand what is given for orbitals to flavors. A bath is diagonal in spin; an interaction ignores it."""
    F, symbol = request.flavors, request.meaning.symbol
    bosonic_kind = request.meaning.statistic == "B"
    rows = values.reshape(-1, values.shape[-1])
    if len(rows) == 1 or (bosonic_kind and np.all(rows == rows[0])):
        return rows[0]
    may_be_matrix = len(rows) == (F // 2) ** 2 and (bosonic_kind or request.layout == "matrix")
    if len(rows) in (F, F // 2) and values.ndim == 2 and not may_be_matrix:
        if bosonic_kind:
            raise complain(0, f"give {symbol} as one function, or as a full matrix row by row.")
        return np.repeat(rows, F // len(rows), axis=0)
    size = round(np.sqrt(len(rows)))
    if size**2 != len(rows) or size not in (F, F // 2) or request.quantity == "dos":
        raise complain(0, f"the shape {values.shape} does not fit {F} flavors. Check [model] orbitals.")
    matrix = rows.reshape(size, size, -1)
    if not is_symmetric(matrix):
        raise complain(0, f"{symbol} is not a symmetric matrix, so it is complex in τ. It must be real.")
    matrix = (matrix + np.swapaxes(matrix, 0, 1)) / 2
    return matrix if size == F else np.kron(matrix, (np.ones((2, 2)) if bosonic_kind else np.eye(2))[..., None])


def _check_sign(values: Array, request: Request, complain: Complaint) -> None:
    """The diagonal decides, or the whole matrix where the diagonal is zero."""
    diagonal = np.einsum("aan->an", values) if values.ndim == 3 else np.atleast_2d(values)
    rows = diagonal if diagonal.any() else values.reshape(-1, values.shape[-1])
    meaning = request.meaning
    wrong = wrong_part(rows, request)
    too_much = has_wrong_sign(rows, request)
    what = f"{'Im ' * (meaning.axis == 'nu')}{meaning.symbol}"
    if too_much.any():
        cure = f"If your program uses the other convention, set scale = {-request.scale:g}."
        if request.quantity == "U_ret_iw" and np.all(rows[:, -1] > rows[:, 0]):
            cure = 'If this is the whole U(iω), set quantity = "U_iw", or subtract the bare U.'
        elif request.quantity == "spectrum" and request.scale == 1:
            cure = "If this is Im U(ω), set scale = -0.318310, for −1/π."
        raise complain(
            int(np.argmax(wrong[np.argmax(too_much)])),
            f"{what} has the wrong sign: it must be {'≥' if meaning.sign > 0 else '≤'} 0 here. {cure}",
        )
    if meaning.statistic == "F" and wrong.max() > 0:
        request.notes.append(
            f"{what} has the wrong sign at {np.count_nonzero(wrong > 0)} points, by up to {wrong.max():.2g}. "
            f"That is taken as noise: small {'negative' if meaning.sign > 0 else 'positive'} values are accepted."
        )
    if not rows.any():
        consequence = "the impurity is an isolated atom" if meaning.statistic == "F" else "nothing is screened"
        request.notes.append(f"{meaning.symbol} is zero everywhere, so {consequence}. Was it saved before it was set?")
    elif request.quantity.startswith("Delta") and not rows.any(axis=1).all():
        request.notes.append(
            f"One function in the table of {meaning.symbol} is zero. It is taken as a flavor with no bath. If it is an "
            "imaginary part or an error bar, leave it out with `columns`."
        )


def _refuse_weiss_field(table: Table, found: Found, path: Path, request: Request) -> None:
    """G₀ passes every test of a Δ. Its name gives it away, together with the weight 1 that it must have."""
    names = found.name.rpartition("/")[2], path.stem  # the dataset or the header, and the file
    named = _WEISS_FIELD.search(" ".join(names))
    if not (request.quantity.startswith("Delta") and named) or "delta" in names[0].lower():
        return
    rows = np.einsum("aan->an", table.values) if table.values.ndim == 3 else np.atleast_2d(table.values)
    weight = -rows[:, 0] - rows[:, -1] if request.meaning.axis == "tau" else -table.grid[-1] * rows[:, -1].imag
    if np.all(np.abs(weight - 1) < 0.25):
        raise found.complain(
            0,
            f"this is named {named[0]} and has the weight 1, so it is the Weiss field G₀ and not Δ. "
            'Give G₀(iν) with quantity = "G0_iv", or choose the file or `dataset` that holds Δ.',
        )


def _roles(found: Found, request: Request) -> str:
    """Which part of the file became which flavor."""
    values, F = found.values, request.flavors
    functions = values.size // values.shape[-1]
    is_matrix = values.ndim == 3 or functions not in (1, F // 2, F) or request.layout == "matrix"
    count = round(np.sqrt(functions)) if is_matrix else functions
    found = found if len(found.origins) == count else replace(found, origins=tuple(f"entry {i}" for i in range(count)))
    if count == 1:
        origin = "its one function" if found.origins[0] in ("entry 0", "index 0") else found.origins[0]
        text = f"{origin} → all flavors" + "; K′ is used too" * (found.slope is not None)
    else:
        names = (
            [f"flavor {a} ({Flavors(F).name(a)})" for a in range(F)]
            if count == F
            else [f"orbital {o}" for o in range(count)]
        )
        text = "; ".join(f"{origin} → {name}" for origin, name in zip(found.origins, names, strict=True))
        rows = np.einsum("aan->an", values.reshape(count, count, -1)) if is_matrix else values.reshape(count, -1)
        if is_matrix and np.count_nonzero(values) > np.count_nonzero(rows):
            text = f"a {count} × {count} matrix, with the diagonal {text}"
        if count == F and np.abs(rows[UP] - rows[DOWN]).max() > 1e-6 * np.abs(rows).max():
            text += ". The two spins differ"
    return text + f", times {request.scale:g}" * (request.scale != 1)
