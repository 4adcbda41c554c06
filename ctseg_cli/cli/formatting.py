"""Numbers and tables as plain text. Nothing here reads markup, so users' text comes out as it went in."""

import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..model.grids import Array
from ..model.problem import flatten
from .answers import with_answer


def value_with_error(value: float | None, error: float | None) -> str:
    """-0.2045(12): the error's two leading digits. An exact number stands alone."""
    if value is None or error is None or not (math.isfinite(value) and math.isfinite(error)):
        return "unknown"
    if error <= 1e-11 * max(abs(value), 1e-3):
        return f"{0.0 if abs(value) < 1e-13 else value:.{6 + 4 * (abs(value) > 100)}g}"
    magnitude = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if -4 < magnitude < 6 and error < 99.5 else magnitude
    value, error = value / 10**exponent, error / 10**exponent
    digits = max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))
    return f"{value:.{digits}f}({round(error * 10**digits)})" + (f"e{exponent}" if exponent else "")


def setting(value: Any) -> str:
    """A value of the deck, short."""
    if isinstance(value, list):
        text = f"[{', '.join(map(setting, value))}]"
        return text if len(text) <= 60 else text[:58] + "…]"
    return (
        f"{value:.10g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    )


def heading(title: str) -> None:
    """Print a title, in bold on a terminal."""
    print(f"\n\x1b[1m{title}\x1b[0m" if sys.stdout.isatty() else f"\n{title}")


def table(rows: Iterable[Sequence[str]]) -> None:
    """Left-aligned columns. Rows may differ in length."""
    rows = list(rows)
    columns = max(map(len, rows), default=0)
    widths = [max((len(row[i]) for row in rows if i < len(row) - 1), default=0) for i in range(columns)]
    for row in rows:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False)).rstrip())


def paragraphs(title: str, texts: list[str]) -> None:
    """Print a list under a title, unless it is empty."""
    if texts:
        heading(title)
        width = min(shutil.get_terminal_size().columns, 110) if sys.stdout.isatty() else 10_000
        for text in texts:
            print(textwrap.fill(text, width, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False))


def warnings_by_archive(summaries: list[dict[str, Any]]) -> None:
    """Print those of several files, each after its file's name."""
    show_warnings([f"{summary['archive']}: {text}" for summary in summaries for text in summary["warnings"]])


def show_warnings(warnings: list[str]) -> None:
    """Each with the place of its answer in the manual."""
    paragraphs("Warnings", list(map(with_answer, warnings)))


def numbers(values: Array) -> str:
    """Exact values, or one if they are all equal."""
    if np.isnan(values).any():
        return "not determined by the table"
    values = np.round(np.atleast_1d(values), 12) + 0.0
    return "  ".join(f"{value:.6g}" for value in (values[:1] if np.all(values == values[0]) else values))


def cell(entry: dict[str, Any], *path: Any) -> str:
    """value(error), and then [what the self-consistency adds] where there is such a thing."""

    def follow(value: Any) -> Any:
        for step in path:
            value = value[step]
        return value

    text = value_with_error(follow(entry["mean"]), follow(entry["error"]))
    extra = follow(entry["self_consistency_error"]) if "self_consistency_error" in entry else None
    return text + (f" [±{extra:.2g}]" if extra and extra > 1e-10 * max(abs(follow(entry["mean"]) or 0), 1e-3) else "")


def parameters(tables: dict[str, Any], with_dmft: bool) -> None:
    """Print the deck's tables, one to a line."""
    heading("Parameters")
    for name, values in tables.items():
        if name != "dmft" or with_dmft:
            print(f"  {name:10} {', '.join(f'{key} = {setting(value)}' for key, value in flatten(values))}")


def point_text(q: list[float]) -> str:
    """A momentum. The Bethe lattice has two, with one coordinate."""
    return ("uniform", "staggered")[q[0] > 0] if len(q) == 1 else "(" + ", ".join(f"{value:.4g}" for value in q) + ")"


def cell_with_box(entry: dict[str, Any], index: int | None = None) -> str:
    """value(error) [±what the finite box may add]."""
    mean, error, box = (entry[part] if index is None else entry[part][index] for part in ("mean", "error", "box_error"))
    return "unstable" if mean is None else value_with_error(mean, error) + f" [±{box:.1g}]" * (box > 1e-9)
