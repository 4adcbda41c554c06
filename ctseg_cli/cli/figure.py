"""A Matplotlib figure that ends in a file. No display is needed."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..model.grids import Array
from .panels import STYLE


def check_format(output: Path) -> None:
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot write {output}: its name must end in .png, .pdf or .svg.")


@contextlib.contextmanager
def figure_at(output: Path, width: float, height: float) -> Iterator[Figure]:
    """The size is in inches."""
    check_format(output)
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        try:
            figure.savefig(output)
        except OSError as problem:
            raise InputError(f"Cannot write {output}: {problem.strerror}. Choose another path.") from None


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def mark_corners(axes: Axes, places: Array, labels: Iterable[str]) -> None:
    """Of a path through the zone."""
    axes.set_xticks(places, [literal(label) for label in labels])
    axes.set_xlim(places[0], places[-1])
    for place in places[1:-1]:
        axes.axvline(place, color="gray", linewidth=0.5)
