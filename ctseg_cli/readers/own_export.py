"""The text files of `ctseg export`, whose header names every column."""

import re

import numpy as np

from .request import Found
from .text import Columns

_ENTRY = re.compile(r"(\d+):(error_)?(Re_|Im_)?(\w+?)(?:\[(\d+)(?:,(\d+))?\])?(?=\s|$)")


def read_export(columns: Columns) -> Found | None:
    """The values without their error bars, or None if ctseg did not write this file."""
    entries = _ENTRY.findall(columns.header.strip().rpartition("\n")[2])
    if not re.search(r"ctseg \S+,? beta", columns.header) or len(entries) != columns.numbers.shape[1]:
        return None
    functions: dict[tuple[int, ...], np.ndarray] = {}
    places: dict[tuple[int, ...], str] = {}
    for place, is_error, part, _, *digits in entries[1:]:
        if not is_error:
            index = tuple(int(digit) for digit in digits if digit)
            functions[index] = functions.get(index, 0) + columns.numbers[:, int(place) - 1] * (
                1j if part == "Im_" else 1
            )
            places[index] = (
                f"{places[index].replace('column', 'columns')} and {place}" if index in places else f"column {place}"
            )
    diagonal = [index for index in functions if len(set(index)) < 2]
    values = np.array([functions[index] for index in diagonal])
    if len(diagonal) < len(functions):
        values = np.eye(len(values))[..., None] * values
        for index, function in functions.items():
            values[index] = function
    origins = tuple(places[index] for index in diagonal)
    return Found(columns.numbers[:, 0], values, columns.error, origins, name=entries[1][3])
