"""VASP's DOSCAR: a header that ends in `Emax Emin rows EFermi 1`, the total, and perhaps a block for each atom."""

from pathlib import Path

from ..errors import InputError
from .request import Request
from .text import Columns, is_number, parse_columns, split_lines, to_number


def _is_range(fields: list[str]) -> bool:
    return len(fields) == 5 and all(map(is_number, fields)) and fields[2].isdigit()


def read_doscar(path: Path, text: str, request: Request) -> Columns | None:
    """The total density of states with its integrals, or None if this is no DOSCAR."""
    head = split_lines("\n".join(text.split("\n", 40)[:40]))
    mark = next((i for i, (_, fields) in enumerate(head[:8]) if fields == ["CAR"]), len(head))
    ranges = [line for line in head[mark + 1 : mark + 3] if _is_range(line[1])]  # the title may be blank
    if not ranges:
        return None
    start, fields = ranges[0]
    lines = text.split("\n")
    rows = int(fields[2])
    filled = [number for number in range(start, len(lines)) if lines[number].strip(",; \t")]
    if len(filled) < max(rows, 1):
        raise InputError(
            f"{path}, line {start}: this DOSCAR should have {rows} rows, but has {len(filled)}. It is truncated."
        )
    request.notes.append(
        f"{path.name} is read as VASP's DOSCAR. Its energies are kept as they are; its Fermi energy is "
        f"{to_number(fields[3]):g}." + " Its blocks for single atoms are not used." * (len(filled) > rows)
    )
    return parse_columns(path, "\n" * start + "\n".join(lines[start : filled[rows - 1] + 1]) + "\n")
