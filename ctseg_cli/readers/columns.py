"""Plain columns of numbers: the grid, then the functions. This module decides which column is what."""

import numpy as np

from ..model.grids import Array
from .density_of_states import band_columns
from .request import Complaint, Found, Request
from .signs import has_wrong_sign, is_symmetric


def from_columns(numbers: Array, request: Request, complain: Complaint, header: str = "") -> Found:
    """`numbers` is [row, column]. The values come back unscaled."""
    chosen = np.array(request.columns or range(1, numbers.shape[1] + 1))
    if chosen.max() > numbers.shape[1]:
        raise complain(0, f"`columns` names column {chosen.max()}, but there are only {numbers.shape[1]}.")
    if request.quantity == "dos" and not request.columns:
        chosen = band_columns(numbers, request, header)
    grid = numbers[:, chosen[0] - 1]
    values = numbers[:, chosen[1:] - 1].T
    places = chosen[1:].tolist()
    origins = tuple(f"column {place}" for place in places)
    if request.quantity == "K_tau" and len(values) == 2 and _is_slope(values[1], values[0]):
        return Found(grid, values[:1], complain, origins[:1], slope=values[1], name=header)
    if request.quantity == "spectrum" and request.scale < 0 and len(places) == 1 and places[0] - 1 > chosen[0]:
        return Found(grid, values, complain, origins, real_part=numbers[:, places[0] - 2], name=header)
    if _are_pairs(values, request):
        values = values[::2] + 1j * values[1::2]
        origins = tuple(f"columns {re} and {im} (Re, Im)" for re, im in zip(places[::2], places[1::2], strict=True))
    elif len(values) not in _counts(request) or request.meaning.axis == "nu":
        each = 2 if request.meaning.axis == "nu" else 1
        kinds = "one function, or a matrix row by row"
        if request.meaning.statistic == "F":
            kinds = "one function, or one for each orbital or flavor" + ", or a matrix" * (request.quantity != "dos")
        raise complain(
            0,
            f"{len(values) + 1} columns do not fit {request.meaning.symbol} for {request.flavors} flavors. "
            f"{_likely_columns(numbers, request)}After the grid, give "
            f"{' or '.join(str(each * count) for count in _counts(request))} columns{' (Re, Im in turn)' * (each == 2)}"
            f": {kinds}. `columns` picks them, as in columns = {list(range(1, each + 2))}.",
        )
    if _is_matrix(values, request):
        size = round(np.sqrt(len(values)))
        if not is_symmetric(values.reshape(size, size, -1)) and (advice := _likely_columns(numbers, request)):
            raise complain(0, f"these columns are not a symmetric matrix of {request.meaning.symbol}. {advice.strip()}")
        return Found(grid, values.reshape(size, size, -1), complain, origins[:: size + 1], name=header)
    _refuse_stray_columns(numbers, values, origins, request, complain)
    return Found(grid, values, complain, origins, name=header)


def _counts(request: Request) -> list[int]:
    """How many functions a table may hold."""
    F = request.flavors
    each = {F // 2, F} if request.meaning.statistic == "F" else set()
    return sorted({1} | each | (set() if request.quantity == "dos" else {(F // 2) ** 2, F**2}))


def _is_slope(second: Array, K: Array) -> bool:
    """ALPS and iQIST write K′ after K. It changes sign between the two ends, where K is smallest."""
    return bool(second[0] * second[-1] < 0 and abs(second[0]) > 10 * abs(K[0] - K[-1])) or not (second.any() or K.any())


def _are_pairs(values: Array, request: Request) -> bool:
    """Whether the columns are real and imaginary parts in turn."""
    width = len(values)
    F = request.flavors
    counts = _counts(request)
    if not width or width % 2 or width // 2 not in counts or request.quantity == "dos":
        return False
    odd = np.abs(values[1::2]).max()
    even = np.abs(values[::2]).max()
    if request.meaning.axis == "nu" or (odd < 1e-6 * even and (odd > 0 or request.meaning.statistic == "B")):
        return True
    if request.meaning.axis == "energy" or (request.meaning.statistic == "B" and width not in counts):
        return False
    return width not in counts or (width == F**2 and not is_symmetric(values.reshape(F, F, -1)))


def _is_matrix(values: Array, request: Request) -> bool:
    """With two orbitals, four functions may be the flavors or the matrix over the orbitals."""
    count = len(values)
    F = request.flavors
    if count == 1 or count not in (F**2, (F // 2) ** 2) or request.quantity == "dos":
        return False
    if count != F or request.meaning.statistic == "B":
        return True
    if request.layout:
        return request.layout == "matrix"
    first, upper, lower, last = values
    if not is_symmetric(values.reshape(2, 2, -1)) or not is_symmetric(
        np.array([[0 * first, upper], [lower, 0 * last]])
    ):
        return False
    if not upper.any() or has_wrong_sign(request.scale * upper[None], request)[0]:
        return True
    if np.linalg.norm(upper) ** 2 > 0.999 * np.linalg.norm(first) * np.linalg.norm(last):
        return False  # no matrix of a bath has so large an element off its diagonal, short of equal flavors
    as_matrix = not np.allclose(first, last, rtol=1e-3, atol=0)  # equal flavors 0 and 3 are an antiferromagnet's
    readings = {True: "a 2 × 2 matrix over the orbitals", False: "four flavors"}
    request.notes.append(
        f"The four functions are taken as {readings[as_matrix]}, but could be {readings[not as_matrix]}. "
        f'For that, set layout = "{"flavors" if as_matrix else "matrix"}".'
    )
    return as_matrix


def _refuse_stray_columns(
    numbers: Array, values: Array, origins: tuple[str, ...], request: Request, complain: Complaint
) -> None:
    """Where only some functions have the wrong sign, those columns hold something else."""
    wrong = has_wrong_sign(request.scale * values, request)
    if wrong.any() and not wrong.all():
        stray = "; ".join(origin for origin, is_wrong in zip(origins, wrong, strict=True) if is_wrong)
        raise complain(
            0,
            f"{stray} cannot be {request.meaning.symbol}: the sign is wrong there, but right in the other columns. "
            f"{_likely_columns(numbers, request) or 'Pick the functions with `columns`, the grid first. '}"
            "A matrix needs all its elements, row by row.",
        )


def _likely_columns(numbers: Array, request: Request) -> str:
    """A sentence that names the keys which probably read this table, or nothing."""
    rest = numbers[:, 1:].T
    if request.columns:
        return ""
    if request.quantity == "spectrum":
        size = np.abs(rest).max(axis=1, initial=0)
        for place in np.flatnonzero(np.all(1e-3 * size >= rest.T, axis=0) & (np.abs(rest[:, 0]) < 0.1 * size))[:1]:
            return f"If column {place + 2} is Im U(ω), set columns = [1, {place + 2}] and scale = -0.318310, for −1/π. "
    if request.meaning.statistic == "B" and len(rest) > 1 and np.ptp(numbers[:, 0]) == 0:  # Re ω, Im ω, Re U, Im U
        return "If column 2 is the imaginary frequency, set columns = [2, 3]. "
    each = 2 if request.meaning.axis == "nu" else 1
    if len(rest) and len(rest) % (2 * each) == 0:
        groups = np.arange(len(rest)).reshape(-1, 2, each)
        kept, errors = groups[:, 0].ravel(), groups[:, 1].ravel()
        if np.all(rest[errors] >= 0) and np.abs(rest[errors]).mean() < 0.3 * np.abs(rest[kept]).mean():
            which = f"column {errors[0] + 2} holds" if len(errors) == 1 else f"columns {(errors + 2).tolist()} hold"
            return f"If {which} error bars, set columns = {[1, *(kept + 2).tolist()]}. "
    return ""
