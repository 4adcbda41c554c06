"""The columns of a density of states. DFT codes add running integrals and projections, which are no bands."""

import re

import numpy as np

from ..model.grids import Array
from .request import Request


def band_columns(numbers: Array, request: Request, header: str) -> Array:
    """The columns of numbers[row, column] to use, counted from 1, with the energy first."""
    energies = numbers[:, 0]
    places = list(range(2, numbers.shape[1] + 1))
    of = {place: numbers[:, place - 1] for place in places}

    def leave_out(dropped: list[int], what: str) -> None:
        places[:] = [place for place in places if place not in dropped]
        request.notes.append(
            f"In the density of states, column {' and '.join(map(str, dropped))} is taken as {what}, and left out. "
            "Set `columns` to choose otherwise."
        )

    integrals = [place for place in places[1:] if _is_running_integral(of[place])]
    if integrals:
        leave_out(integrals, "a running integral")
    if len(places) < 2:
        return np.array([1, *places])
    first = of[places[0]]
    rest = np.array([of[place] for place in places[1:]])
    names_spins = re.search(r"(up|dw|dn|down)(?![a-z])", header, re.IGNORECASE)
    lies_below = np.all(rest <= first + 0.01 * np.abs(first).max())
    holds_less = np.trapezoid(rest, energies).max() < 0.98 * np.trapezoid(first, energies)
    is_part = lies_below and (holds_less or re.search("pdos|proj", header, re.IGNORECASE))
    may_be_orbitals = request.flavors > 2 and len(places) in (request.flavors // 2, request.flavors)
    if len(rest) > 1 and len(rest) in (request.flavors // 2, request.flavors) and lies_below and not names_spins:
        leave_out(places[:1], "the total of the others")
    elif names_spins and len(places) == 4 and request.flavors == 2:  # projwfc.x: both spins, then their projections
        leave_out(places[2:], "a projection")
    elif is_part and not (names_spins or may_be_orbitals):
        leave_out(places[1:], f"a projection, since it holds a part of the states of column {places[0]}")
    return np.array([1, *places])


def _is_running_integral(values: Array) -> bool:
    """It never falls, and it ends at its highest, where a band ends at zero or has fallen before."""
    return bool(values[-1] > values[0] and np.all(np.diff(values) >= -1e-4 * values[-1]))
