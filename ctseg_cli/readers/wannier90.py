"""Wannier90's `_hr.dat` and `_wsvec.dat`."""

import io
from itertools import product
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.grids import Array, Table
from ..model.lattice.hamiltonian import MOST_BANDS, NOT_HERMITIAN
from .text import LARGEST_HAMILTONIAN, parse_columns, read_text, split_lines

HEADER_BYTES = 2**20
ROW = "R1 R2 R3 m n Re Im"


def read_hr(path: Path, shifts: Path | None) -> Table:
    """Rows [R1, R2, R3, degeneracy], and H[vector, m, n] divided by the degeneracies and spread as `shifts` says."""
    text = read_text(path, LARGEST_HAMILTONIAN)
    bands, degeneracies, start = _header(path, text)
    rows = _Rows(path, text, start)
    numbers, expected = rows.numbers, len(degeneracies) * bands**2
    if len(numbers) != expected:
        cure = "The file is truncated: write or copy it again." if len(numbers) < expected else "Check the header."
        raise rows.error(
            min(len(numbers) - 1, expected),
            f"there are {len(numbers)} rows, but {bands} functions and {len(degeneracies)} vectors need {expected}. "
            + cure,
        )
    indices = np.rint(numbers[:, :5].clip(-1e6, 1e6)).astype(int)
    is_bad = np.any(indices != numbers[:, :5], axis=1) | np.any((indices[:, 3:] < 1) | (indices[:, 3:] > bands), axis=1)
    if is_bad.any():
        raise rows.error(int(np.argmax(is_bad)), f"a row is {ROW}, with whole R, and m and n from 1 to {bands}.")
    vectors, vector_of = _in_order_of_appearance(indices[:, :3])
    place = (vector_of * bands + indices[:, 3] - 1) * bands + indices[:, 4] - 1
    if len(vectors) != len(degeneracies) or np.bincount(place).max() > 1:
        repeats = np.setdiff1d(np.arange(expected), np.unique(place, return_index=True)[1])
        row = repeats[0] if len(repeats) else np.argmax(vector_of >= len(degeneracies))
        raise rows.error(
            int(row), f"each of the {len(degeneracies)} vectors R needs one row for each m and n. Check this one."
        )
    row_of = np.argsort(place).reshape(-1, bands, bands)
    H = (numbers[:, 5] + 1j * numbers[:, 6])[row_of] / degeneracies[:, None, None]
    _require_hermitian(vectors, H, row_of, rows)
    return _spread(shifts, vectors, H) if shifts else Table(np.column_stack([vectors, degeneracies]), H)


def own_mesh(table: Table) -> tuple[int, ...] | None:
    """The mesh of the DFT run that wrote the file: the one on which the vectors cover each cell exactly once."""
    vectors, share = table.grid[:, :3], 1 / table.grid[:, 3]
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
    """The rows of seven numbers. Plain ones are read by NumPy, since a file may have millions."""

    def __init__(self, path: Path, text: str, start: int) -> None:
        self.path, self.text, self.start = path, text, start
        try:
            self.numbers = np.loadtxt(io.BytesIO(text.encode()), skiprows=start - 1, ndmin=2)
            if not (np.abs(self.numbers) < 1e100).all():
                raise ValueError
        except ValueError:
            self.numbers = parse_columns(path, self._body()).numbers
        if self.numbers.shape[1] != 7:
            raise self.error(0, f"a row must hold the seven numbers {ROW}.")

    def _body(self) -> str:
        return "\n" * (self.start - 1) + self.text.split("\n", self.start - 1)[-1]

    def line(self, row: int) -> int:
        filled = (n for n, line in enumerate(io.StringIO(self._body()), 1) if line.strip(" \t\n,;")[:1] not in "#!%")
        return next((n for i, n in enumerate(filled) if i == row), self.start)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line(row)}: {message}")


def _in_order_of_appearance(vectors: Array) -> tuple[Array, Array]:
    """The distinct rows, and which of them each row is."""
    keys = (vectors + 2**20) @ [1 << 42, 1 << 21, 1]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return vectors[np.sort(first)], np.argsort(np.argsort(first))[inverse]


def _require_hermitian(vectors: Array, H: Array, row_of: Array, rows: _Rows) -> None:
    index = {tuple(vector): i for i, vector in enumerate(vectors.tolist())}
    opposite = np.array([index.get(tuple(vector), -1) for vector in (-vectors).tolist()])
    miss = np.abs(H - np.swapaxes(H[opposite], 1, 2).conj() * (opposite >= 0)[:, None, None])
    hopping = np.abs(H[vectors.any(axis=1)]).max(initial=0)
    if miss.max() > NOT_HERMITIAN * hopping + 2e-6:
        i, m, n = np.unravel_index(np.argmax(miss), miss.shape)
        other = (
            "is missing"
            if opposite[i] < 0
            else f"on line {rows.line(row_of[opposite[i], n, m])} differs by {miss.max():.3g}"
        )
        raise rows.error(
            row_of[i, m, n],
            f"the Hamiltonian is not Hermitian: H_mn(R) must be the conjugate of H_nm(−R), which {other}. "
            "Mend the element or its degeneracy.",
        )


def _spread(path: Path, vectors: Array, H: Array) -> Table:
    """Each element goes in equal parts to R + T, for the shifts T that follow its row and their count."""
    lines = split_lines(read_text(path, LARGEST_HAMILTONIAN))
    index, seen = {tuple(vector): i for i, vector in enumerate(vectors.tolist())}, np.zeros(H.shape, bool)
    spread: dict[tuple[int, ...], Array] = {}

    def whole_numbers(at: int, count: int, what: str) -> list[int]:
        if at >= len(lines):
            raise InputError(
                f"{path}, line {lines[-1][0] if lines else 1}: the file is truncated; {what} should follow."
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
            target = R[0] + T[0], R[1] + T[1], R[2] + T[2]
            if target not in spread:
                spread[target] = np.zeros(H.shape[1:], complex)
            spread[target][m - 1, n - 1] += H[element] / count
        at += 2 + count
    if at < len(lines):
        raise InputError(
            f"{path}, line {lines[at][0]}: there are more rows than the _hr.dat has. Are both from one run?"
        )
    return Table(np.array([(*R, 1) for R in spread]), np.array(list(spread.values())))
