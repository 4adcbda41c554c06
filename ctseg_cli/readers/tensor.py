"""A file of the interaction's elements: rows `i j k l U`, or w2dynamics's `i s j s k s l s U` with s = u or d."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.grids import Table
from .text import LARGEST_TEXT, is_number, parse_columns, read_text, split_lines

_BANDS = re.compile(r"^\W*(\d+)[\s,;]+bands\b.*$", re.IGNORECASE | re.MULTILINE)
_SPIN = re.compile(r"(?<=\d)([ \t,;]+)([ud])(?=[ \t,;])", re.IGNORECASE)


def read_tensor(path: Path, orbitals: int) -> Table:
    """The five numbers of each row; or nine, with 0 for up and 1 for down after each orbital.

    Under w2dynamics's header `N BANDS` the orbitals count from 1. They are returned counted from 0.
    """
    text = read_text(path, LARGEST_TEXT)
    if (header := _BANDS.search(text)) and int(header[1]) != orbitals:
        raise InputError(f"{path} is for {header[1]} bands, but [model] orbitals = {orbitals}. Make them equal.")
    text = _SPIN.sub(lambda found: found[1] + str("ud".index(found[2].lower())), _BANDS.sub("", text))
    columns = parse_columns(path, text, fewest=1)
    numbers = columns.numbers
    for line, fields in split_lines(text):
        if line < columns.lines[0] and sum(map(is_number, fields)) >= 5:
            raise InputError(f"{path}, line {line}: a row holds a word. Mend the row, or comment it out with #.")
    if numbers.shape[1] in (6, 10) and not numbers[:, -1].any():  # a column of imaginary parts
        numbers = numbers[:, :-1]
    if numbers.shape[1] not in (5, 9):
        raise columns.error(0, f"{numbers.shape[1]} columns. A row is `i j k l U`, with a real U.")
    has_spins = numbers.shape[1] == 9
    if has_spins and (is_bad := ~np.isin(numbers[:, 1::2], (0, 1)).all(axis=1)).any():
        raise columns.error(int(np.argmax(is_bad)), "a row of nine columns has u or d after each orbital. Mend it.")
    if header:
        numbers[:, : -1 : 1 + has_spins] -= 1
    return Table(np.arange(len(numbers)), numbers)
