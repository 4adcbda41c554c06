"""The commands and their options. Each imports what it needs, so that none pays for the others."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ..version import __version__
from . import analyses
from .arguments import (
    Archives,
    Deck,
    Ends,
    KPath,
    NoMPI,
    Overwrite,
    Quiet,
    Settings,
    Site,
    Text,
    Threads,
    Walltime,
    joined,
)
from .failures import explained

app = typer.Typer(
    help="Segment-picture CT-HYB impurity solver and DMFT with a retarded interaction.\n\n"
    "Start with: ctseg new > a.toml && ctseg run a.toml && ctseg report a.h5\n\n"
    "Exit status: 0 done, 2 bad input, 3 not converged, 75 stopped and resumable, 1 anything else.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class ExportFormat(StrEnum):
    text = "text"
    triqs = "triqs"
    vasp = "vasp"
    wien2k = "wien2k"


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ctseg {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before the command."""


@app.command()
def run(
    deck: Deck,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: the deck's name with .h5, here.")
    ] = None,
    settings: Settings = None,
    threads: Threads = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the archive, or start it if there is none.")
    ] = False,
    overwrite: Overwrite = False,
    walltime: Walltime = None,
    no_mpi: NoMPI = False,
    quiet: Quiet = False,
) -> None:
    """Solve a deck, and write an HDF5 archive. An archive serves as a deck too, to repeat its run."""
    from .launch import launched

    with launched(threads, walltime, (deck, output or Path(), settings, resume, overwrite), no_mpi) as team:
        from .run_and_scan import run_deck

        status = run_deck(deck, settings or [], output, team, resume, overwrite, quiet)
    raise typer.Exit(status)


@app.command()
def scan(
    deck: Deck,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the archives go.")],
    index: Annotated[int | None, typer.Option(help="Run this point alone, counted from 0: for job arrays.")] = None,
    settings: Settings = None,
    threads: Threads = None,
    walltime: Walltime = None,
    no_mpi: NoMPI = False,
    quiet: Quiet = False,
) -> None:
    """Run each point of the deck's [scan]. Finished points are skipped, and unfinished ones resumed."""
    from .launch import launched

    with launched(threads, walltime, (deck, output, settings, index), no_mpi) as team:
        from .run_and_scan import run_scan

        status = run_scan(deck, settings or [], output, index, team, quiet)
    raise typer.Exit(status)


app.command(cls=analyses.MeshCommand)(analyses.spectrum)
app.command()(analyses.transport)
app.command()(analyses.susceptibility)
app.command(cls=analyses.MeshCommand)(analyses.dual)


@app.command()
def report(
    archives: Archives,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    brief: Annotated[bool, typer.Option("--brief", help="Of a run, print the summary alone.")] = False,
) -> None:
    """Summarize an archive, finished or not, or compare several."""
    from .report import show_report

    show_report(archives, json, brief)


@app.command()
def check(
    deck: Deck,
    settings: Settings = None,
    threads: Threads = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw a Wannier lattice's bands and density of states.")
    ] = None,
    path: KPath = None,
) -> None:
    """Validate a deck, and print the model that follows from it."""
    from .check import show_check

    show_check(deck, settings or [], threads, plot, joined(path))


@app.command()
def new(
    template: Annotated[str, typer.Argument(help="An example's name; `list` shows them all.")] = "paper",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="Write it there, with the files that it reads."),
    ] = None,
) -> None:
    """Print a commented deck to start from. For a compound, try wannier, projectors or dft."""
    from .templates import show_template

    show_template(template, output)


@app.command()
def plot(
    archives: Archives,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .png, .pdf or .svg file. Default: the first archive's name with .png."),
    ] = None,
    panels: Annotated[
        list[str] | None,
        typer.Option(
            "--panel",
            "-p",
            help="Of a run: sigma, green, chi, convergence, order, multiplets, lambda, g4, gamma, "
            "and with [dft] energy, density, occupations. "
            "Of a spectrum: a, satellites, "
            "total, sigma, chi, w, bands, bands-satellites, character, cut, cut-character. Of transport: sigma, "
            "sigma-log, resistivity, seebeck, kappa. Of a susceptibility: path, zone, gap, temperature, pairing. "
            "Of the dual ladder: sigma, path, zone, zone-real, fermi, chi; of its spectrum also antinode. "
            "May be repeated. Default: all there are.",
        ),
    ] = None,
    flavor: Annotated[
        int | None, typer.Option(min=0, help="The flavor to show: 2·orbital + spin. Default: all that differ.")
    ] = None,
    site: Annotated[int | None, typer.Option(min=0, help="The site to show, from 0. Default: all that differ.")] = None,
    window: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The real energies to show. Default: the band, or all of the weight."),
    ] = None,
    observables: Annotated[
        list[str] | None,
        typer.Option("--observable", metavar="NAME", help="A single number, over a scan's parameter. May be repeated."),
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="KEY", help="That parameter. Default: the one with the most values.")
    ] = None,
    xlim: Ends = None,
    ylim: Ends = None,
    size: Annotated[tuple[float, float] | None, typer.Option(metavar="WIDTH HEIGHT", help="In inches.")] = None,
    title: Text = None,
    xlabel: Text = None,
    ylabel: Text = None,
    labels: Annotated[
        list[str] | None, typer.Option("--label", metavar="TEXT", help="For the legend: once for each archive.")
    ] = None,
    font_size: Annotated[float | None, typer.Option(metavar="POINTS", help="Default: 12.")] = None,
    dpi: Annotated[float | None, typer.Option(help="Of a .png, and of the maps in any format. Default: 150.")] = None,
    math: Annotated[bool, typer.Option("--math", help="In your texts, take $…$ as mathematics.")] = False,
) -> None:
    """Draw one archive, several over each other, or a number along a scan."""
    from .plot import plot as draw

    output = output or Path(f"{archives[0].resolve().stem}.png")
    look: dict[str, Any] = {
        "xlim": xlim,
        "ylim": ylim,
        "size": size,
        "title": title,
        "xlabel": xlabel,
        "ylabel": ylabel,
    }
    look |= {"labels": labels or (), "font_size": font_size, "dpi": dpi, "math": math}
    chosen: dict[str, Any] = {"panels": panels or (), "observables": observables or (), "against": against}
    draw(archives, output, flavor=flavor, site=site, window=window, **chosen, **look)
    print(output)


@app.command()
def export(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder for text, and else a file.")],
    format: Annotated[ExportFormat, typer.Option(case_sensitive=False)] = ExportFormat.text,
    site: Site = 0,
    overwrite: Overwrite = False,
) -> None:
    """Write the results as text columns or as HDF5 for TRIQS, or the density for VASP or Wien2k."""
    from ..archive.export import export_archive

    print(*export_archive(archive, output, format.value, overwrite, site), sep="\n")


def main() -> None:
    """Run the command that the arguments name."""
    with explained():
        app(prog_name="ctseg")
