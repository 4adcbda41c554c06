"""Wannier90's `_hr.dat` and `_tb.dat`."""

import contextlib
import io
from itertools import product
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.grids import Array, Table
from ..model.lattice.hamiltonian import MOST_BANDS, NOT_HERMITIAN
from .text import LARGEST_HAMILTONIAN, each_line, parse_columns, read_text, split_lines, to_number

HEADER_BYTES, MOST_ROWS = 2**20, 2**25
ROW = "R1 R2 R3 m n Re Im"
TRUNCATED = "The file is truncated: write or copy it again."


def read_hr(path: Path, notes: list[str]) -> Table:
    """Rows [R1, R2, R3, degeneracy], and H[vector, m, n] divided by the degeneracies."""
    text = read_text(path, LARGEST_HAMILTONIAN)
    bands, degeneracies, start = _header(path, text)
    rows = _Rows(path, text, start)
    numbers = rows.numbers
    expected = len(degeneracies) * bands**2
    mismatch = f"there are {len(numbers)} rows, but {bands} functions and {len(degeneracies)} vectors need {expected}."
    if len(numbers) > expected:
        raise rows.error(expected, f"{mismatch} Check the header.")
    if expected > MOST_ROWS:
        raise rows.error(len(numbers) - 1, f"{mismatch} {TRUNCATED}")
    indices = np.rint(numbers[:, :5].clip(-1e6, 1e6)).astype(int)
    is_bad = np.any(indices != numbers[:, :5], axis=1) | np.any((indices[:, 3:] < 1) | (indices[:, 3:] > bands), axis=1)
    if is_bad.any():
        raise rows.error(int(np.argmax(is_bad)), f"a row is {ROW}, with whole R, and m and n from 1 to {bands}.")
    vectors, vector_of = _in_order_of_appearance(indices[:, :3])
    place = (vector_of * bands + indices[:, 3] - 1) * bands + indices[:, 4] - 1
    repeats = np.setdiff1d(np.arange(len(place)), np.unique(place, return_index=True)[1])
    if len(repeats) or len(vectors) > len(degeneracies):
        row = repeats[0] if len(repeats) else np.argmax(vector_of >= len(degeneracies))
        raise rows.error(
            int(row), f"each of the {len(degeneracies)} vectors R needs one row for each m and n. Check this one."
        )
    row_of = np.full((len(vectors), bands, bands), -1)
    row_of.flat[place] = np.arange(len(place))
    H = np.append(numbers[:, 5] + 1j * numbers[:, 6], 0)[row_of]
    if len(numbers) < expected:
        if cure := _why_not_zeros(vectors, degeneracies, H, row_of >= 0):
            raise rows.error(len(numbers) - 1, f"{mismatch} {cure}")
        notes.append(f"{path.name} has no row for {expected - len(numbers)} elements. They are taken as zero.")
    degeneracies = degeneracies[: len(vectors)]
    H /= degeneracies[:, None, None]
    _require_hermitian(vectors, H, row_of, rows)
    return Table(np.column_stack([vectors, degeneracies]), H)


def _why_not_zeros(vectors: Array, degeneracies: Array, H: Array, is_listed: Array) -> str | None:
    """What speaks against taking the missing rows for zeros, if anything does.

    A cut shows in a hopping that has lost its conjugate. It would not if it fell into a last block R = 0, or between
    whole pairs of R and −R, which cannot happen where the vectors rise as Wannier90 writes them.
    """
    lacks_conjugate = np.any((H != 0) & ~_at_conjugates(vectors, is_listed))
    only_the_end_is_missing = is_listed[:-1].all()
    lists_zeros = np.any(is_listed & (H == 0))
    may_end_within_on_site = not vectors[-1].any() and not is_listed[-1, -1, -1]
    if lacks_conjugate or (only_the_end_is_missing and (lists_zeros or may_end_within_on_site)):
        return TRUNCATED
    if len(vectors) == len(degeneracies):
        return None
    if len(vectors) > 1 and vectors.tolist() == sorted(vectors.tolist()) and np.ptp(degeneracies) == 0:
        return None
    return (
        f"Only {len(vectors)} vectors occur. The file may be truncated: write or copy it again. If the others are "
        "zero and were left out, drop them and their degeneracies from the header too."
    )


def _at_conjugates(vectors: Array, values: Array) -> Array:
    """values[−R, n, m] in the place of values[R, m, n], and zero where there is no −R."""
    index = {tuple(vector): i for i, vector in enumerate(vectors.tolist())}
    opposite = [index.get(tuple(vector), -1) for vector in (-vectors).tolist()]
    return np.swapaxes(np.concatenate([values, np.zeros_like(values[:1])])[opposite], 1, 2)


def own_mesh(table: Table) -> tuple[int, ...] | None:
    """The mesh of the DFT run that wrote the file: the one on which the vectors cover each cell exactly once."""
    vectors = table.grid[:, :3]
    share = 1 / table.grid[:, 3]
    points = round(share.sum())
    divisors = [n for n in range(1, points + 1) if points % n == 0]
    for first, second in product(divisors, repeat=2):
        if points % (first * second) == 0:
            mesh = first, second, points // (first * second)
            if np.all(mesh <= 2 * np.abs(vectors).max(axis=0) + 1):
                covered = np.bincount(np.ravel_multi_index(tuple(vectors.T), mesh, "wrap"), share, points)
                if np.allclose(covered, 1):
                    return mesh
    return None


def _header(path: Path, text: str) -> tuple[int, Array, int]:
    """The number of functions, the degeneracies, and the line of the first row. The comment line may be missing."""
    lines = split_lines(text[:HEADER_BYTES])
    counts = [i for i in range(min(len(lines) - 2, 10)) if all(_is_count(fields) for _, fields in lines[i : i + 2])]
    complaint = "the header must be a comment, and the numbers of functions and of vectors R. Is this an _hr.dat?"
    line = 1
    for i in sorted(counts, key=lambda i: lines[i][0] == 1):
        bands, count = (int(fields[0]) for _, fields in lines[i : i + 2])
        if bands > MOST_BANDS:
            line, complaint = lines[i][0], f"{bands} Wannier functions are more than the limit of {MOST_BANDS}."
            continue
        found: list[str] = []
        for line, fields in lines[i + 2 :]:  # noqa: B007
            if len(found) >= count or not all(_is_count([field]) for field in fields):
                break
            found += fields
        else:
            complaint = "the file ends before its first row. It is truncated: write or copy it again."
            continue
        if len(found) == count:
            return bands, np.array(found, int), line
        complaint = f"{count} positive degeneracies must come before the rows, but there are {len(found)}."
    raise InputError(f"{path}, line {line}: {complaint}")


def _is_count(fields: list[str]) -> bool:
    return (
        len(fields) == 1 and fields[0].isascii() and fields[0].isdigit() and len(fields[0]) < 9 and int(fields[0]) > 0
    )


class _Rows:
    """The rows of seven numbers, however the file lays them out."""

    def __init__(self, path: Path, text: str, start: int) -> None:
        self.path, self.text, self.start = path, text, start
        self.lines: list[int] = []
        first_line = split_lines(text.split("\n", start)[start - 1])
        self.numbers = self._from_blocks() if len(first_line[0][1]) == 3 else self._from_table()
        if self.numbers.shape[1:] != (7,):
            raise self.error(0, f"a row must hold the seven numbers {ROW}.")

    def _from_table(self) -> Array:
        """An `_hr.dat`. A plain one is read by NumPy, since it may have millions of rows."""
        with contextlib.suppress(ValueError):
            numbers = np.loadtxt(io.BytesIO(self.text.encode()), skiprows=self.start - 1, ndmin=2)
            if (np.abs(numbers) < 1e100).all():
                return numbers
        return parse_columns(self.path, self._body()).numbers

    def _from_blocks(self) -> Array:
        """A `_tb.dat`: R on a line of its own, and then its rows `m n Re Im`. The positions after them are not read."""
        rows, R = [], []
        for line, fields in each_line(self._body()):
            if len(fields) == 8:
                break
            try:
                numbers = np.array([to_number(field) for field in fields], float)
            except (ValueError, TypeError):
                numbers = np.zeros(0)
            if len(numbers) not in (3, 4) or not (np.abs(numbers) < 1e100).all():
                raise InputError(
                    f"{self.path}, line {line}: a _tb.dat has `R1 R2 R3` or `m n Re Im` here, as finite numbers. Mend "
                    "the row; if it is the last, the file is truncated."
                )
            if len(numbers) == 3:
                R = numbers.tolist()
            else:
                rows.append([*R, *numbers])
                self.lines.append(line)
        return np.array(rows)

    def _body(self) -> str:
        return "\n" * (self.start - 1) + self.text.split("\n", self.start - 1)[-1]

    def line(self, row: int) -> int:
        filled = (n for n, line in enumerate(io.StringIO(self._body()), 1) if line.strip(" \t\n,;")[:1] not in "#!%")
        return next((n for i, n in enumerate(self.lines or filled) if i == row), self.start)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line(row)}: {message}")


def _in_order_of_appearance(vectors: Array) -> tuple[Array, Array]:
    """The distinct rows, and which of them each row is."""
    keys = (vectors + 2**20) @ [1 << 42, 1 << 21, 1]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return vectors[np.sort(first)], np.argsort(np.argsort(first))[inverse]


def _require_hermitian(vectors: Array, H: Array, row_of: Array, rows: _Rows) -> None:
    miss = np.abs(H - _at_conjugates(vectors, H).conj()) * (row_of >= 0)
    hopping = np.abs(H[vectors.any(axis=1)]).max(initial=0)
    if miss.max() > NOT_HERMITIAN * hopping + 2e-6:
        worst = np.unravel_index(np.argmax(miss), miss.shape)
        partner = _at_conjugates(vectors, row_of + 1)[worst] - 1
        other = "is missing" if partner < 0 else f"on line {rows.line(partner)} differs by {miss.max():.3g}"
        raise rows.error(
            row_of[worst],
            f"the Hamiltonian is not Hermitian: H_mn(R) must be the conjugate of H_nm(−R), which {other}. "
            "Mend the element or its degeneracy.",
        )
