"""Wannier90's `_wsvec.dat`, which moves each hopping to its nearest images."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.grids import Array, Table
from .text import LARGEST_HAMILTONIAN, read_text, split_lines


def spread_by_shifts(path: Path, table: Table) -> Table:
    """Each element goes in equal parts to R + T, for the shifts T that follow its row and their count.

    If all of them are zero, the table itself comes back.
    """
    vectors, H, has_shifts = table.grid[:, :3], table.values, False
    lines = split_lines(read_text(path, LARGEST_HAMILTONIAN))
    index = {tuple(vector): i for i, vector in enumerate(vectors.tolist())}
    seen = np.zeros(H.shape, bool)
    spread: dict[tuple[int, ...], Array] = {}

    def whole_numbers(at: int, count: int, what: str) -> list[int]:
        if at >= len(lines):
            raise InputError(
                f"{path}, line {lines[-1][0] if lines else 1}: the file is truncated, or is for a smaller _hr.dat; "
                f"{what} should follow. Give both from one run."
            )
        try:
            if len(lines[at][1]) == count:
                return [int(field) for field in lines[at][1]]
        except ValueError:
            pass
        raise InputError(f"{path}, line {lines[at][0]}: {what} should stand here. Is this a _wsvec.dat?")

    at = int(bool(lines) and not lines[0][1][0].lstrip("-").isdigit())  # a header that is no comment
    for _ in range(H.size):
        *R, m, n = whole_numbers(at, 5, "a row `R1 R2 R3 m n`")
        (count,) = whole_numbers(at + 1, 1, "the number of shifts")
        element = index.get(tuple(R), -1), m - 1, n - 1
        if count < 1 or min(element) < 0 or max(m, n) > H.shape[1] or seen[element]:
            raise InputError(f"{path}, line {lines[at][0]}: this row is not one of the _hr.dat. Are both from one run?")
        seen[element] = True
        for shift in range(count):
            T = whole_numbers(at + 2 + shift, 3, "a shift `T1 T2 T3`")
            has_shifts = has_shifts or any(T)
            target = R[0] + T[0], R[1] + T[1], R[2] + T[2]
            if target not in spread:
                spread[target] = np.zeros(H.shape[1:], complex)
            spread[target][m - 1, n - 1] += H[element] / count
        at += 2 + count
    if at < len(lines):
        raise InputError(
            f"{path}, line {lines[at][0]}: there are more rows than the _hr.dat has. Are both from one run?"
        )
    return Table(np.array([(*R, 1) for R in spread]), np.array(list(spread.values()))) if has_shifts else table
