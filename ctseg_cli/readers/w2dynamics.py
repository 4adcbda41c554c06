"""The H(k) text of w2dynamics: a header, then each k's coordinates and matrix."""

from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.grids import Table, adjoint
from ..model.lattice.hamiltonian import MOST_BANDS, NOT_HERMITIAN
from .text import LARGEST_HAMILTONIAN, each_line, is_number, read_text, to_number


def read_hk(path: Path, notes: list[str]) -> Table:
    """The points k[point, 3] and H[point, m, n]. A matrix's rows of Re Im pairs may be broken anywhere."""
    lines = each_line(read_text(path, LARGEST_HAMILTONIAN))
    line, points, sizes = _header(path, lines)
    rows = [np.zeros(0)]
    places = [line]
    for line, fields in lines:
        try:
            rows.append(np.array([to_number(field) for field in fields], float))
        except (ValueError, TypeError):
            raise InputError(f"{path}, line {line}: this row holds something that is no number. Mend it.") from None
        places.append(line)
    numbers = np.concatenate(rows)
    ends = np.cumsum([len(row) for row in rows])
    bands = next((size for size in sizes if len(numbers) == points * (3 + 2 * size**2)), sizes[0])
    each = 3 + 2 * bands**2
    if len(set(sizes)) > 1 and bands == sizes[0]:
        notes.append(f"The header of {path.name} is taken as `nk atoms nd np`: atoms × (nd + np) = {bands} functions.")

    def error(number: int, message: str) -> InputError:
        return InputError(
            f"{path}, line {places[min(int(np.searchsorted(ends, number, 'right')), len(places) - 1)]}: {message}"
        )

    if len(numbers) != points * each:
        cure = "The file is truncated: write or copy it again." if len(numbers) < points * each else "Check the header."
        raise error(
            points * each,
            f"it has {len(numbers)} numbers, but {points} points with {bands} functions need {points * each}. {cure}",
        )
    if not (finite := np.abs(numbers) < 1e100).all():
        raise error(int(np.argmin(finite)), "NaN or infinity. Mend the program that wrote the file.")
    blocks = numbers.reshape(points, each)
    H = (blocks[:, 3::2] + 1j * blocks[:, 4::2]).reshape(points, bands, bands)
    miss = np.abs(H - adjoint(H))
    if miss.max() > NOT_HERMITIAN * np.abs(H - H.mean(axis=0)).max() + 2e-6:
        point, element = divmod(int(np.argmax(miss)), bands**2)
        raise error(
            point * each + 3 + 2 * element, f"H(k) is not Hermitian: it differs from its conjugate by {miss.max():.3g}."
        )
    return Table(blocks[:, :3].copy(), H)


def _header(path: Path, lines: Iterator[tuple[int, list[str]]]) -> tuple[int, int, list[int]]:
    """Its last line, the number of points, and the numbers of functions that it may stand for, the likeliest first.

    It is `nk n_wannier n_bands`; or, in older files, `nk atoms nd np`; or `VERSION 2`, `nk atoms`, and a line
    `nd np` for each atom.
    """
    line, fields = next(((n, fields) for n, fields in lines if len(fields) > 1 and is_number(fields[1])), (1, []))
    counts = _counts(fields)
    sizes = []
    if fields[:1] == ["VERSION"]:
        line, fields = next(lines, (line, []))
        if len(counts := _counts(fields)) == 2:
            atoms = list(islice(lines, min(counts[1], MOST_BANDS + 1)))
            sizes = [sum(sum(_counts(shells)[:2]) for _, shells in atoms)]
    elif len(counts) >= 3:
        sizes = [counts[1] * (counts[2] + counts[3]), counts[1]] if len(counts) > 3 else [counts[1]]
    sizes = [size for size in sizes if 1 <= size <= MOST_BANDS]
    if not sizes or not counts[0]:
        raise InputError(
            f"{path}, line {line}: the header must be `nk n_wannier n_bands`, with up to {MOST_BANDS} functions. "
            'For an _hr.dat, set kind = "wannier90".'
        )
    return line, counts[0], sizes


def _counts(fields: list[str]) -> list[int]:
    """The whole numbers that a line starts with."""
    return list(map(int, takewhile(lambda field: field.isascii() and field.isdigit() and len(field) < 9, fields)))
