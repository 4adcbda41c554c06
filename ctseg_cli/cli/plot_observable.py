"""`ctseg plot --observable`: single numbers of a scan over its parameter."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..analysis.phases import Branch, coexistence, energy_curve, number_of
from ..archive.read import Archive
from ..errors import InputError
from ..model.grids import Array
from .curves import TEMPERATURES, VOLUME, Curves, is_number
from .equal_flavors import distinct_sites, groups_of_equals, like_flavor
from .figure import literal
from .labels import stated, symbol_of, typeset
from .panels import legend, with_errors

SPECIFIC_HEAT, PHASE_DIAGRAM = "specific_heat", "phase_diagram"
NEEDS = {
    SPECIFIC_HEAT: "that needs a scan in temperature, with energies",
    PHASE_DIAGRAM: "that needs a scan with two branches, and a second parameter",
}
STYLES: list[dict[str, Any]] = [
    {"linestyle": "-", "marker": "o"},
    {"linestyle": "--", "marker": "s", "markerfacecolor": "white"},
]
STYLES += [{"linestyle": ":", "marker": "^"}, {"linestyle": "-.", "marker": "v", "markerfacecolor": "white"}]
MOST_PLACES = 6
SHORTEST_NAMES = {"grand_potential": r"$\Omega$", "free_energy": "$F$", "entropy": "$S$", SPECIFIC_HEAT: "$C$"}


def observable_panels(
    archives: list[Archive], names: list[str], against: str | None, site: int | None, flavor: int | None
) -> list[Callable[[Axes], None]]:
    """For each name, one for each site and flavor in which it differs, as far as the user has not chosen."""
    if not (curves := Curves.of(archives, against)):
        raise InputError(
            "--observable needs a scan: a folder, or several archives, that differ in a number of the deck."
        )
    known = _single_numbers(archives)
    over_temperature = Curves.over_temperature(archives)
    if over_temperature and "grand_energy" in known:
        known[SPECIFIC_HEAT] = ()
    if _second_parameter(curves):
        known[PHASE_DIAGRAM] = ()
    for name in names:
        if name not in known:
            raise InputError(
                f"--observable {name}: {NEEDS.get(name, 'these archives have no such number')}. Choose from: "
                f"{', '.join(sorted(known))}."
            )

    def draw(name: str, place: Place, axes: Axes) -> None:
        if name == PHASE_DIAGRAM:
            _draw_phase_diagram(axes, curves)
            return
        _draw(axes, over_temperature if over_temperature and name == SPECIFIC_HEAT else curves, name, place)
        axes.set(ylabel=SHORTEST_NAMES.get(name, name.replace("_", " ")), title=typeset(place.name))
        axes.ticklabel_format(axis="y", useOffset=False)

    return [
        partial(draw, name, place)
        for name in names
        for place in _places(archives, name, bool(known[name]), site, flavor)
    ]


class Place(NamedTuple):
    """A site of the first archive, and perhaps one of its flavors."""

    site: Archive
    flavor: int | None = None
    name: str = ""

    def number_in(self, archive: Archive, name: str) -> tuple[float, float]:
        """As `number_of`, for the site and the flavor that are like it."""
        if self.site.site >= max(len(archive.sites), 1):
            return np.nan, np.nan
        own = archive.of_site(self.site.site)
        flavor = 0 if self.flavor is None else like_flavor(own, self.site, self.flavor)
        if flavor is None or name not in own.result:
            return np.nan, np.nan
        return number_of(own, name, flavor // 2 if own[name].axes == ("orbital",) else flavor)


def _places(archives: list[Archive], name: str, has_flavors: bool, site: int | None, flavor: int | None) -> list[Place]:
    """Those whose values are equal in all archives stand once."""
    first = archives[0]
    sites = list(map(first.of_site, distinct_sites(first) if site is None and flavor is None else [site or 0]))

    def groups(places: list[Place]) -> list[list[int]]:
        return groups_of_equals(np.array([[place.number_in(one, name)[0] for one in archives] for place in places]))

    if not has_flavors:
        sites = [sites[same[0]] for same in groups(list(map(Place, sites)))]
        return [Place(one, None, first.names.prefix(one.site).strip() * (len(sites) > 1)) for one in sites]
    return [
        Place(one, same[0], (first.names.prefix(one.site) + one.name_of(same).replace("all flavors", "")).strip())
        for one in sites
        for same in (groups([Place(one, a) for a in range(one.flavors.count)]) if flavor is None else [[flavor]])
    ][:MOST_PLACES]


def _single_numbers(archives: list[Archive]) -> dict[str, tuple[str, ...]]:
    """With their axes."""
    return {
        name: quantity.axes or ()
        for archive in archives
        for name, quantity in archive.result.quantities.items()
        if quantity.axes in ((), ("flavor",), ("orbital",))
    }


def _points(branch: Branch, name: str, place: Place) -> tuple[Array, Array, Array]:
    if name == SPECIFIC_HEAT:
        return branch.specific_heat()
    mean, error = np.transpose([place.number_in(archive, name) for archive in branch.archives])
    return branch.x, mean, error


def _draw(axes: Axes, curves: Curves, name: str, shown: Place) -> None:
    """A colour for each model, and a style for each branch. Coexistence is shaded, and a crossing is a line."""
    for number, family in enumerate(curves.families):
        color = f"C{number % 10}"
        for place, branch in enumerate(family.branches):
            x, mean, error = _points(branch, name, shown)
            label, has_value = _label(family.fixed) * (place == 0), np.isfinite(mean)
            style = STYLES[place % len(STYLES)]
            if curves.parameter == VOLUME and (fit := branch.equilibrium()) and fit["of"] == name:
                volumes = np.linspace(x.min(), x.max(), 100)
                axes.plot(volumes, energy_curve(fit, volumes), color=color, linestyle=style["linestyle"])
                style = style | {"linestyle": "none"}
            with_errors(axes, x[has_value], mean[has_value], error[has_value], color, label, **style)
        for found in (coexistence(*pair) for pair in combinations(family.branches, 2) if name != SPECIFIC_HEAT):
            if found:
                axes.axvspan(found.lowest, found.highest, color=color, alpha=0.08, linewidth=0)
            if found and found.crossing is not None:
                axes.axvline(found.crossing, color=color, linewidth=0.8)
    for place, branch in enumerate(max(curves.families, key=lambda family: len(family.branches)).branches):
        axes.plot([], [], color="gray", label=literal(branch.name), **STYLES[place % len(STYLES)])
    axes.set_xlabel("$T$" if name == SPECIFIC_HEAT else symbol_of(curves.parameter))
    axes.locator_params(axis="x", nbins=6)
    if len(curves.families) > 1 or len(curves.families[0].branches) > 1:
        legend(axes)


def _second_parameter(curves: Curves) -> str | None:
    """Of a scan with branches: the temperature if that varies, or else its last other number."""
    if all(len(family.branches) < 2 for family in curves.families):
        return None
    others = [key for key in curves.families[0].fixed if all(is_number(one.fixed[key]) for one in curves.families)]
    return max(others[::-1], key=TEMPERATURES.__contains__, default=None)


def _draw_phase_diagram(axes: Axes, curves: Curves) -> None:
    """The shaded region ends half way between the last point with two phases and the first with one."""
    second = _second_parameter(curves)
    assert second
    lines: dict[str, list[list[float]]] = {}
    for family in curves.families:
        label = _label({key: value for key, value in family.fixed.items() if key != second})
        if found := next(filter(None, (coexistence(*pair) for pair in combinations(family.branches, 2))), None):
            crossing = [np.nan] * 2 if found.crossing is None else [found.crossing, found.error or 0.0]
            lines.setdefault(label, []).append([family.fixed[second], *found.edges, *crossing])
    for number, (label, rows) in enumerate(lines.items()):
        y, low, high, crossing, error = np.transpose(sorted(rows))
        color = f"C{number % 10}"
        axes.fill_betweenx(y, low, high, color=color, alpha=0.2, linewidth=0)
        axes.plot(np.column_stack([low, high]), y, color=color, marker="|", markersize=7, linestyle="none")
        axes.errorbar(crossing, y, xerr=error, color=color, marker="o", label=label or "equal free energies")
    axes.set(xlabel=symbol_of(curves.parameter), ylabel=symbol_of(second))
    axes.set_title("two phases coexist where it is shaded" if lines else "the branches are one phase everywhere")
    if lines:
        legend(axes)


def _label(fixed: dict[str, Any]) -> str:
    return ", ".join(stated(key, value) for key, value in fixed.items())
