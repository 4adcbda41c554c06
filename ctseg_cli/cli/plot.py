"""`ctseg plot`: which panels to draw, how to label the archives, and where the figure goes."""

from pathlib import Path

from ..errors import InputError
from . import dft_panels, dual_panels, momentum_panels, spectrum_panels, susceptibility_panels, transport_panels
from .figure import check_format, figure_at
from .labels import labels_of
from .panels import PANELS, Series
from .plot_observable import draw_observables
from .summary import load_all

MOST_MAPS = 6
PANELS_BY_KIND = {
    "run": PANELS | dft_panels.PANELS,
    "spectrum": spectrum_panels.PANELS | momentum_panels.PANELS,
    "susceptibility": susceptibility_panels.PANELS,
    "dual": dual_panels.PANELS,
    "transport": transport_panels.PANELS,
}


def draw(
    paths: list[Path],
    output: Path | None,
    asked: list[str],
    flavor: int,
    site: int = 0,
    window: tuple[float, float] | None = None,
    observables: list[str] | None = None,
    against: str | None = None,
) -> Path:
    """Write the figure, and return its path."""
    output = output or Path(f"{paths[0].resolve().stem}.png")
    check_format(output)
    archives = [archive.of_site(site) for archive in load_all(paths, whole_vertices=not observables)]
    if window and not -1e12 < window[0] < window[1] < 1e12:
        raise InputError("--window: give the lowest and then the highest energy, as in --window -2 1.")
    if window and archives[0].kind not in ("spectrum", "transport"):
        raise InputError(f"--window is for real energies, but {archives[0].path} has none. Leave it out.")
    for archive in archives:
        if flavor >= len(archive.model["levels"]):
            raise InputError(
                f"--flavor {flavor}: {archive.path} has the flavors 0 to {len(archive.model['levels']) - 1}."
            )
    if observables and asked:
        raise InputError("--observable and --panel exclude each other. Give one of them.")
    if against and not observables:
        raise InputError("--against names the axis of --observable. Give that too, or leave it out.")
    if observables:
        draw_observables(archives, output, observables, against, flavor)
        return output
    series = [
        Series(archive, label, f"C{i % 10}", flavor, window)
        for i, (archive, label) in enumerate(zip(archives, labels_of(archives), strict=True))
    ]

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

    cells = [
        (name, group)
        for name in chosen
        for group in ([has[name]] if panels[name].overlays else [[one] for one in has[name][:MOST_MAPS]])
    ]
    columns = len(cells) if len(cells) <= 3 else 2 if len(cells) == 4 else 3 if len(cells) <= 9 else 4
    rows = -(-len(cells) // columns)
    with figure_at(output, 5.0 * columns, 3.9 * rows) as figure:
        if site or flavor:
            figure.suptitle(f"site {site}, flavor {flavor}" if site else f"flavor {flavor}")
        for place, (name, group) in enumerate(cells, 1):
            panels[name].draw(figure.add_subplot(rows, columns, place), group)
    return output
