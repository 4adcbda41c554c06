"""`ctseg plot --observable`: single numbers of a scan over its parameter."""

from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..analysis.phases import Branch, coexistence
from ..archive.read import Archive
from ..errors import InputError
from ..model.grids import Array
from .curves import TEMPERATURES, Curves
from .figure import figure_at, literal
from .formatting import setting
from .labels import symbol_of
from .panels import legend, with_errors

SPECIFIC_HEAT = "specific_heat"
STYLES = [{"linestyle": "-", "marker": "o"}, {"linestyle": "--", "marker": "s", "markerfacecolor": "white"}]
STYLES += [{"linestyle": ":", "marker": "^"}, {"linestyle": "-.", "marker": "v", "markerfacecolor": "white"}]
SHORTEST_NAMES = {"grand_potential": r"$\Omega$", "free_energy": "$F$", "entropy": "$S$", SPECIFIC_HEAT: "$C$"}


def draw_observables(archives: list[Archive], output: Path, names: list[str], against: str | None, flavor: int) -> None:
    """A panel for each name. A result of each flavor or orbital is drawn for the chosen flavor."""
    if not (curves := Curves.of(archives, against)):
        raise InputError(
            "--observable needs a scan: a folder, or several archives, that differ in a number of the deck."
        )
    known = _single_numbers(archives)
    if curves.parameter in TEMPERATURES and "grand_energy" in known:
        known[SPECIFIC_HEAT] = ()
    for name in names:
        if name not in known:
            raise InputError(
                f"--observable {name}: these archives have no such number. Choose from: {', '.join(sorted(known))}."
            )
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    with figure_at(output, 5.0 * columns, 3.9 * rows) as figure:
        for place, name in enumerate(names, 1):
            index = {(): 0, ("flavor",): flavor, ("orbital",): flavor // 2}[known[name]]
            axes = figure.add_subplot(rows, columns, place)
            _draw(axes, curves, name, index)
            which = "".join(f" of {axis} {index}" for axis in known[name])
            axes.set_ylabel(SHORTEST_NAMES.get(name, name.replace("_", " ")) + which)


def _single_numbers(archives: list[Archive]) -> dict[str, tuple[str, ...]]:
    """With their axes."""
    return {
        name: quantity.axes or ()
        for archive in archives
        for name, quantity in archive.result.quantities.items()
        if quantity.axes in ((), ("flavor",), ("orbital",))
    }


def _points(branch: Branch, name: str, index: int) -> tuple[Array, Array, Array]:
    return branch.specific_heat() if name == SPECIFIC_HEAT else (branch.x, *branch.values(name, index))


def _draw(axes: Axes, curves: Curves, name: str, index: int) -> None:
    """A colour for each model, and a style for each branch. Coexistence is shaded, and a crossing is a line."""
    for number, family in enumerate(curves.families):
        color = f"C{number % 10}"
        fixed = [f"{symbol_of(key)} = {literal(setting(value))}" for key, value in family.fixed.items()]
        for place, branch in enumerate(family.branches):
            x, mean, error = _points(branch, name, index)
            label, has_value = ", ".join(filter(None, [*fixed, literal(branch.name)])), np.isfinite(mean)
            with_errors(
                axes, x[has_value], mean[has_value], error[has_value], color, label, **STYLES[place % len(STYLES)]
            )
        for found in (coexistence(*pair) for pair in combinations(family.branches, 2) if name != SPECIFIC_HEAT):
            if found:
                axes.axvspan(found.lowest, found.highest, color=color, alpha=0.1, linewidth=0)
            if found and found.crossing is not None:
                axes.axvline(found.crossing, color=color, linewidth=0.8)
    axes.set_xlabel("$T$" if name == SPECIFIC_HEAT else symbol_of(curves.parameter))
    if len(curves.families) > 1 or len(curves.families[0].branches) > 1:
        legend(axes)
