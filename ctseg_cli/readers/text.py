"""Text files as people save them, and the one reader of tables of numbers."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.grids import Array

LARGEST_TEXT, LARGEST_HAMILTONIAN = 64 * 2**20, 512 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"(#|!|%|//).*")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dDqQ](?=[+-]?\d)|(?=[+-]\d{3}$))")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,?\d+([eEdD][+-]?\d+)?")
_NUMERAL = re.compile(r"[+-]?\.?\d")
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", '"': None, "'": None, "(": None, ")": None, "\x1a": None})


def read_text(path: Path, limit: int) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    try:
        if path.exists() and not path.is_dir() and path.stat().st_size > limit:
            data = None
        else:
            with path.open("rb") as file:
                data = file.read(limit + 1)
    except (OSError, ValueError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise InputError(f"{path}: cannot read it ({reason}). Check the path.") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB for this kind of file.")
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the path, or save it as plain text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("latin-1")


@dataclass(frozen=True)
class Columns:
    """Rows of finite numbers, all of one length."""

    path: Path
    numbers: Array  # [row, column]
    lines: Array  # where in the file each row stands
    header: str  # all that stands above the first row

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


def read_columns(path: Path, limit: int) -> Columns:
    """Comments, blank rows and any title or header above the numbers are skipped."""
    return parse_columns(path, read_text(path, limit))


def each_line(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that holds more than a comment."""
    cleaned = (_COMMENT.sub("", line).strip() for line in text.translate(_TYPOGRAPHY).split("\n"))
    lines = [(number, line) for number, line in enumerate(cleaned, 1) if line.strip(",; \t")]
    decimal_comma = _uses_decimal_comma([line for _, line in lines[len(lines) // 2 :][:50]])
    return ((number, _split(line, decimal_comma)) for number, line in lines)


def split_lines(text: str) -> list[tuple[int, list[str]]]:
    return list(each_line(text))


def parse_columns(path: Path, text: str, fewest: int = 3) -> Columns:
    """`read_columns`, for the text of `path` or a part of it."""
    lines = split_lines(text)
    rows: list[list[complex]] = []
    places: list[int] = []
    for number, fields in lines:
        try:
            rows.append([to_number(field) for field in fields])
            places.append(number)
        except ValueError:
            if rows or _is_damaged_row(fields, lines[-1][1]):
                culprit = next(field for field in fields if not is_number(field))
                what = f"{culprit[:30]!r} is not a number" if culprit else "a cell is empty"
                raise InputError(f"{path}, line {number}: {what}. Mend the row, or comment it out with #.") from None
    if len(rows) > 2 and len(rows[0]) == 1 < len(rows[1]) and rows[0][0].real > rows[1][0].real:
        del rows[0], places[0]  # a count of the rows, or β
    if len(rows) < fewest:
        raise InputError(
            f"{path}: found {len(rows)} rows of numbers, and a table needs at least {fewest}. Is it the right file?"
        )

    width = len(rows[0])
    for row, number in zip(rows, places, strict=True):
        if len(row) != width:
            cause = "The file looks truncated: write it again." if number == places[-1] else "Every row needs as many."
            raise InputError(f"{path}, line {number}: {len(row)} columns, but line {places[0]} has {width}. {cause}")
    header = "\n".join(text.split("\n", places[0])[: places[0] - 1])
    columns = Columns(path, _real_columns(np.array(rows)), np.array(places), header)
    if not (finite := (np.abs(columns.numbers) < 1e100).all(axis=1)).all():
        raise columns.error(int(np.argmin(finite)), "NaN or infinity. Mend the program that wrote the file.")
    if not text.endswith("\n") and _last_number_is_cut([fields[-1] for _, fields in lines[-30:]]):
        raise columns.error(-1, "the last number is cut short. The file looks truncated: write it again.")
    return columns


def _is_damaged_row(fields: list[str], last_row: list[str]) -> bool:
    """A title may start with a number too, as in "2 orbitals". But it hardly starts with a point of a grid, or with as
    many numbers as a row has."""
    if not is_number(fields[0]):
        return len(fields) == len(last_row) > 2 and all(map(is_number, fields[1:])) and bool(_NUMERAL.match(fields[0]))
    numerals = sum(bool(_NUMERAL.match(field)) for field in fields)
    starts_a_grid = len(fields) == len(last_row) and (fields[0] == "0" or not fields[0].isdigit())
    return starts_a_grid or numerals >= max(len(last_row) - 1, 2)


def _uses_decimal_comma(sample: list[str]) -> bool:
    """Semicolons say so; or blanks separate numbers that have commas inside them and no points."""
    if any(";" in line for line in sample):
        return True
    words = [line.split() for line in sample]
    return all(len(row) > 1 and all(map(_DECIMAL_COMMA.fullmatch, row)) for row in words)


def _split(line: str, decimal_comma: bool) -> list[str]:
    line = line.replace(",", ".") if decimal_comma else line
    return re.split(r"\s*[,;|]\s*|\s+", line.strip(",;| \t"))


def to_number(field: str) -> complex:
    """As Python, NumPy or Fortran writes it. Anything else is a `ValueError`."""
    try:
        return float(field)
    except ValueError:
        return complex(field) if field[-1:] == "j" else float(_FORTRAN_EXPONENT.sub("e", field))


def is_number(field: str) -> bool:
    try:
        to_number(field)
    except ValueError:
        return False
    return True


def _real_columns(numbers: Array) -> Array:
    """NumPy writes complex numbers as (a+bj). All but the first column become a real and an imaginary one."""
    if not np.iscomplexobj(numbers):
        return numbers
    return np.column_stack([numbers[:, 0].real, np.ascontiguousarray(numbers[:, 1:]).view(float)])


def _last_number_is_cut(fields: list[str]) -> bool:
    """In a file of fixed format, a last field that is shorter than all before it."""
    *before, last = (len(field.lstrip("+-")) for field in fields)
    return len(before) >= 10 and len(set(before)) == 1 and last < before[0] and before[0] > 8
