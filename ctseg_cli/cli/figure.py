"""A Matplotlib figure that ends in a file. No display is needed."""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.mathtext import MathTextParser

from ..archive.hdf5_writer import replacing
from ..errors import CtsegError, InputError
from ..model.grids import Array
from .panels import STYLE

FURTHER_FONTS = ("Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback", "Microsoft YaHei", "Hiragino Sans")
"""For characters that Matplotlib's own font lacks."""


CROWDED = 0.11
"""Of a path's length. Next to a shorter leg, the two labels of a jump stand one above the other."""


class PaperFigure(Figure):
    """Matplotlib chooses how to embed fonts only when it saves, and journals refuse its default."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42}):
            super().savefig(*arguments, **options)


def check_format(output: Path) -> None:
    """Refuse a name that does not say the figure's format."""
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot write {output}: its name must end in .png, .pdf or .svg.")


@dataclass(frozen=True)
class Look:
    """What a user has chosen of a figure. The ranges and the axes' labels hold for every panel."""

    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    size: tuple[float, float] | None = None
    """In inches."""
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    labels: Sequence[str] = ()
    """Of the archives."""
    font_size: float | None = None
    dpi: float | None = None
    math: bool = False
    """Whether what stands between two $ in the user's texts is mathematics."""

    def __post_init__(self) -> None:
        for option, ends in (("--xlim", self.xlim), ("--ylim", self.ylim)):
            if ends and not -1e12 < ends[0] < ends[1] < 1e12:
                raise InputError(f"{option}: give the lower and then the upper end, as in {option} -2 1.")
        numbers = [("--size", side, 1, 60) for side in self.size or ()]
        for option, value, low, high in [
            *numbers,
            ("--font-size", self.font_size, 3, 60),
            ("--dpi", self.dpi, 30, 1200),
        ]:
            if value is not None and not low <= value <= high:
                raise InputError(f"{option} {value:g}: give a number from {low} to {high}.")
        for text in filter(None, (self.title, self.xlabel, self.ylabel, *self.labels) if self.math else ()):
            try:
                MathTextParser("path").parse(text)
            except ValueError:
                raise InputError(f"--math: {text} is not understood. Mend it, or leave out --math.") from None

    def text(self, text: str) -> str:
        return text if self.math else literal(text)

    @property
    def style(self) -> dict[str, Any]:
        scale = (self.font_size or STYLE["font.size"]) / STYLE["font.size"]
        return {key: scale * size for key, size in STYLE.items() if key.endswith("size")} | {
            "savefig.dpi": self.dpi or STYLE["savefig.dpi"]
        }

    def apply(self, figure: Figure, panels: Iterable[Axes]) -> None:
        if self.title is not None:
            figure.suptitle(self.text(self.title))
        for axes in panels:
            axes.set(**{name: value for name in ("xlim", "ylim") if (value := getattr(self, name))})
            axes.set(
                **{name: self.text(text) for name in ("xlabel", "ylabel") if (text := getattr(self, name)) is not None}
            )
            if self.title is not None and len(figure.axes) <= 2:
                axes.set_title("")


PLAIN = Look()


@contextlib.contextmanager
def figure_at(output: Path | None, width: float, height: float, look: Look = PLAIN) -> Iterator[Figure]:
    """The size is in inches. Without an output, the figure is only made."""
    if output:
        check_format(output)
    installed = {font.name for font in fontManager.ttflist}
    fonts = {"font.family": ["sans-serif", *(name for name in FURTHER_FONTS if name in installed)]}
    with mpl.rc_context(STYLE | fonts | look.style), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure = PaperFigure(figsize=look.size or (width, height), layout="constrained")
        yield figure
        try:
            if output:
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
    gaps = np.pad(np.diff(places), 1, constant_values=np.inf)
    is_crowded = np.minimum(gaps[:-1], gaps[1:]) < CROWDED * (places[-1] - places[0])
    stacked = [
        label.replace("|", "\n") if crowded else label for label, crowded in zip(labels, is_crowded, strict=True)
    ]
    axes.set_xticks(places, list(map(literal, stacked)))
    axes.set_xlim(places[0], places[-1])
    for place in places[1:-1]:
        axes.axvline(place, color="gray", linewidth=0.5)
