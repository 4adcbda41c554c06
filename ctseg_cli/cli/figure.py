"""A Matplotlib figure that ends in a file. No display is needed."""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from ..archive.hdf5_writer import replacing
from ..errors import CtsegError, InputError
from ..model.grids import Array
from .panels import STYLE

FURTHER_FONTS = ("Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback", "Microsoft YaHei", "Hiragino Sans")
"""For characters that Matplotlib's own font lacks."""


def check_format(output: Path) -> None:
    """Refuse a name that does not say the figure's format."""
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot write {output}: its name must end in .png, .pdf or .svg.")


@contextlib.contextmanager
def figure_at(output: Path, width: float, height: float) -> Iterator[Figure]:
    """The size is in inches."""
    check_format(output)
    installed = {font.name for font in fontManager.ttflist}
    fonts = {"font.family": ["sans-serif", *(name for name in FURTHER_FONTS if name in installed)]}
    with mpl.rc_context(STYLE | fonts), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        try:
            with replacing(output) as file:
                figure.savefig(file, format=output.suffix[1:].lower())
        except CtsegError as failure:
            raise InputError(f"{failure} Or choose another path.") from None
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    lacks_glyphs = "No installed font has all the characters of the labels. Install Noto Sans CJK, or rename the files."
    for message in dict.fromkeys(lacks_glyphs if "Glyph" in text else text for text in messages):
        print(f"Note: {message}", file=sys.stderr)


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def mark_corners(axes: Axes, places: Array, labels: Iterable[str]) -> None:
    """Of a path through the zone."""
    axes.set_xticks(places, [literal(label) for label in labels])
    axes.set_xlim(places[0], places[-1])
    for place in places[1:-1]:
        axes.axvline(place, color="gray", linewidth=0.5)
