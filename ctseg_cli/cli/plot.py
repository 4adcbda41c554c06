"""`ctseg plot`: which panels to draw, which curves go into each, and where the figure goes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..archive.read import Archive
from ..errors import InputError
from . import dft_panels, dual_panels, momentum_panels, spectrum_panels, susceptibility_panels, transport_panels
from .equal_flavors import distinct_sites, equal_flavors, like_flavor
from .figure import Look, check_format, figure_at
from .labels import add_units, labels_of, typeset
from .panels import PANELS, Panel, Series
from .plot_observable import observable_panels
from .summary import load_all

MOST_MAPS, MOST_CURVES = 6, 10
PANELS_BY_KIND = {
    "run": PANELS | dft_panels.PANELS,
    "spectrum": spectrum_panels.PANELS | momentum_panels.PANELS,
    "susceptibility": susceptibility_panels.PANELS,
    "dual": dual_panels.PANELS,
    "transport": transport_panels.PANELS,
}

Drawing = Callable[[Axes], None]
Source = str | Path | Archive


def plot(
    archives: Source | Iterable[Source],
    output: str | Path | None = None,
    *,
    panels: str | Sequence[str] = (),
    flavor: int | None = None,
    site: int | None = None,
    window: tuple[float, float] | None = None,
    observables: str | Sequence[str] = (),
    against: str | None = None,
    **look: Any,
) -> Figure:
    """`ctseg plot`. Returns Matplotlib's figure, and writes it if there is an `output`. `look` makes a `Look`."""
    sources = [archives] if isinstance(archives, str | Path | Archive) else list(archives)
    asked, names = ([part] if isinstance(part, str) else list(part) for part in (panels, observables))
    chosen, path = Look(**look), Path(output) if output else None
    if path:
        check_format(path)
    loaded = load_all([one.path if isinstance(one, Archive) else Path(one) for one in sources], not names)
    _check([archive.of_site(site or 0) for archive in loaded], flavor or 0, window, chosen)
    if names and asked:
        raise InputError("--observable and --panel exclude each other. Give one of them.")
    if against and not names:
        raise InputError("--against names the axis of --observable. Give that too, or leave it out.")
    if names:
        drawings = observable_panels(loaded, names, against, site, flavor)
    else:
        labels = list(map(chosen.text, chosen.labels)) or labels_of(loaded)
        pairs = enumerate(zip(loaded, labels, strict=True))
        series = [Series(one.of_site(site or 0), label, f"C{i % 10}", flavor or 0, window) for i, (one, label) in pairs]
        drawings = _drawings(series, asked, site, flavor)

    count = len(drawings)
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = -(-count // columns)
    with figure_at(path, 5.0 * columns, 3.9 * rows, chosen) as figure:
        drawn = [figure.add_subplot(rows, columns, place) for place in range(1, count + 1)]
        for axes, drawing in zip(drawn, drawings, strict=True):
            drawing(axes)
            add_units(axes, loaded[0].names.unit if all(one.names.unit for one in loaded) else "")
        chosen.apply(figure, drawn)
    return figure


def _check(archives: list[Archive], flavor: int, window: tuple[float, float] | None, look: Look) -> None:
    if window and not -1e12 < window[0] < window[1] < 1e12:
        raise InputError("--window: give the lowest and then the highest energy, as in --window -2 1.")
    if window and archives[0].kind not in ("spectrum", "transport"):
        raise InputError(f"--window is for real energies, but {archives[0].path} has none. Leave it out.")
    if look.labels and len(look.labels) != len(archives):
        raise InputError(f"--label: give one for each of the {len(archives)} archives, or none.")
    for archive in archives:
        if not 0 <= flavor < archive.flavors.count:
            raise InputError(f"--flavor {flavor}: {archive.path} has the flavors 0 to {archive.flavors.count - 1}.")


def _drawings(series: list[Series], asked: list[str], site: int | None, flavor: int | None) -> list[Drawing]:
    archives = [one.archive for one in series]
    panels = PANELS_BY_KIND[archives[0].kind]
    has = {name: [one for one in series if panel.needs(one)] for name, panel in panels.items() if panel.suits(archives)}
    for name in map(str.lower, asked):
        if not has.get(name):
            choices = ", ".join(name for name in has if has[name])
            raise InputError(
                f"--panel {name}: there is nothing to draw for it. For these archives, choose from: {choices}."
            )
    chosen = list(map(str.lower, asked)) or [name for name in has if has[name]]
    if not chosen:
        raise InputError(f"{archives[0].path} holds no results yet. Wait for the run, or go on with --resume.")
    return [
        partial(_draw, panels[name], title, group)
        for name in chosen
        for title, group in _cells(panels[name], has[name], site, flavor)
    ]


def _draw(panel: Panel, title: str, group: list[Series], axes: Axes) -> None:
    panel.draw(axes, group)
    if title:
        axes.set_title(", ".join(filter(None, [axes.get_title(), title])))


def _cells(panel: Panel, series: list[Series], site: int | None, flavor: int | None) -> list[tuple[str, list[Series]]]:
    """Titles and curves. One archive has all its orbitals in one panel; several share a panel for each orbital."""
    parts = [_parts(one, panel, site, flavor) for one in series]
    if not panel.overlays:
        return [(name, [one]) for named in parts for name, one in named.items()][:MOST_MAPS]
    if len(series) == 1:
        curves = [replace(one, label=", ".join(filter(None, [one.label, name]))) for name, one in parts[0].items()]
        return [("", [replace(one, color=f"C{number}") for number, one in enumerate(curves[:MOST_CURVES])])]
    cells: list[tuple[str, list[Series]]] = []
    drawn: set[tuple[Path, int, int]] = set()
    for name, model in (pair for named in sorted(parts, key=len, reverse=True) for pair in named.items()):
        if _identity(model) not in drawn:
            cells.append((name, [alike for one in series if (alike := _like(one, model, panel))]))
            drawn |= set(map(_identity, cells[-1][1]))
    return cells[:MOST_MAPS]


def _identity(one: Series) -> tuple[Path, int, int]:
    """The same for flavors that are equal."""
    first = next((same[0] for same in equal_flavors(one.archive) if one.flavor in same), one.flavor)
    return one.archive.path, one.archive.site, first


def _like(one: Series, model: Series, panel: Panel) -> Series | None:
    """With the site and the flavor of another, if it has those."""
    if model.archive.site >= max(len(one.archive.sites), 1):
        return None
    site = one.archive.of_site(model.archive.site)
    flavor = like_flavor(site, model.archive, model.flavor) if panel.about == "flavor" else model.flavor
    alike = None if flavor is None else replace(one, archive=site, flavor=flavor)
    return alike if alike and panel.needs(alike) else None


def _parts(one: Series, panel: Panel, site: int | None, flavor: int | None) -> dict[str, Series]:
    """By their names: the inequivalent sites or flavors that a panel is about, as far as the user has not chosen."""
    if not panel.about:
        return {"": one}
    archive, parts = one.archive, {}
    for index in distinct_sites(archive) if site is None and flavor is None else [archive.site]:
        of_site = replace(one, archive=archive.of_site(index))
        prefix = archive.names.prefix(index)
        groups = equal_flavors(of_site.archive) if panel.about == "flavor" else [[]]
        for same in groups if flavor is None or panel.about == "site" else [[flavor]]:
            name = of_site.archive.name_of(same) if same else ""
            name = prefix + name * (name != "all flavors")
            if panel.needs(of_site):
                parts[typeset(name.strip())] = replace(of_site, flavor=same[0] if same else one.flavor)
    return parts or {"": one}
