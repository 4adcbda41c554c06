"""`ctseg plot`: which panels to draw, how to label the archives, and where the figure goes."""

from pathlib import Path

from ..archive.read import Archive
from ..errors import InputError
from . import spectrum_panels
from .figure import check_format, figure_at, literal
from .formatting import setting
from .panels import PANELS, Series
from .summary import differing_parameters, load_all

SYMBOLS = {
    "model.beta": r"$\beta$",
    "model.temperature": "$T$",
    "model.U": "$U$",
    "model.J": "$J$",
    "model.mu": r"$\mu$",
    "model.filling": "$n$",
    "screening.omega0": r"$\omega_0$",
    "screening.omega_c": r"$\omega_c$",
    "screening.U_scr": r"$U_\mathrm{scr}$",
    "screening.lambda": r"$\lambda$",
    "lattice.V": "$V$",
}
MOST_MAPS = 6


def draw(paths: list[Path], output: Path | None, asked: list[str], flavor: int, site: int = 0) -> Path:
    output = output or Path(f"{paths[0].resolve().stem}.png")
    check_format(output)
    archives = [archive.of_site(site) for archive in load_all(paths, whole_vertices=True)]
    for archive in archives:
        if flavor >= len(archive.model["levels"]):
            raise InputError(
                f"--flavor {flavor}: {archive.path} has the flavors 0 to {len(archive.model['levels']) - 1}."
            )
    series = [
        Series(archive, label, f"C{i % 10}", flavor)
        for i, (archive, label) in enumerate(zip(archives, labels(archives), strict=True))
    ]

    panels = {"run": PANELS, "spectrum": spectrum_panels.PANELS}[archives[0].kind]
    has = {name: [one for one in series if panel.needs(one)] for name, panel in panels.items()}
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
    columns = len(cells) if len(cells) <= 3 else 2 if len(cells) == 4 else 3
    rows = -(-len(cells) // columns)
    with figure_at(output, 5.0 * columns, 3.9 * rows) as figure:
        for place, (name, group) in enumerate(cells, 1):
            panels[name].draw(figure.add_subplot(rows, columns, place), group)
    return output


def labels(archives: list[Archive]) -> list[str]:
    """The parameters in which the archives differ; failing that, their names."""

    def name_of(key: str) -> str:
        return SYMBOLS.get(key, key if key.endswith((".kind", ".path", ".t")) else key.rpartition(".")[2])

    found = [
        ", ".join(
            f"{name_of(key)} = {literal(setting(value))}"
            for key, value in list(values.items())[:4]
            if value is not None
        )
        for values in differing_parameters(archives)
    ]
    distinct = all(found) and len(set(found)) == len(found)
    return found if distinct else [literal(archive.path.stem) for archive in archives]
