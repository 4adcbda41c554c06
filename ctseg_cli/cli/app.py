"""The commands and their options. Each imports what it needs, so that none pays for the others."""

import re
from enum import StrEnum
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ..errors import InputError
from ..version import __version__
from .failures import explained

NOT_CONVERGED = 3

app = typer.Typer(
    help="Segment-picture CT-HYB impurity solver and DMFT with a retarded interaction.\n\n"
    "Start with: ctseg new > a.toml && ctseg run a.toml && ctseg report a.h5\n\n"
    "Exit status: 0 done, 2 bad input, 3 not converged, 75 stopped and resumable, 1 anything else.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Deck = Annotated[Path, typer.Argument(help="A TOML deck.", metavar="DECK")]
Archives = Annotated[list[Path], typer.Argument(help="Archives, or folders of them.", metavar="ARCHIVE...")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Change a key of the deck. May be repeated."),
]
Threads = Annotated[
    int | None, typer.Option(min=1, max=4096, help="Threads in each process. Default: the cores it may use.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
NoMPI = Annotated[bool, typer.Option("--no-mpi", help="Run alone, whatever launcher's variables are set.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what exists.")]
Walltime = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Stop with a checkpoint after this long: seconds, or 90m, 12h, HH:MM:SS, D-HH:MM:SS."
    ),
]
KPath = Annotated[
    list[str] | None,
    typer.Option("--path", metavar="POINTS", help='Corners in reduced coordinates, such as "G=0,0 X=0.5,0 M=0.5,0.5".'),
]
Site = Annotated[int, typer.Option(min=0, help="The site of a Wannier lattice, counted from 0.")]


class ExportFormat(StrEnum):
    text = "text"
    triqs = "triqs"


def _joined(path: list[str] | None) -> str | None:
    """--path may be given once with all corners, or once for each."""
    return None if not path else path[0] if len(path) == 1 else "; ".join(path)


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

        converged = run_deck(deck, settings or [], output, team, resume, overwrite, quiet)
    raise typer.Exit(0 if converged else NOT_CONVERGED)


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

        converged = run_scan(deck, settings or [], output, index, team, quiet)
    raise typer.Exit(0 if converged else NOT_CONVERGED)


class _MeshCommand(TyperCommand):
    """Takes `--k-mesh 8 8 4` for `--k-mesh 8,8,4`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if "--k-mesh" in args:
            start = args.index("--k-mesh") + 1
            numbers = list(takewhile(str.isdecimal, args[start : start + 3]))
            args[start : start + len(numbers)] = [",".join(numbers)] if numbers else []
        return super().parse_args(ctx, args)


def _mesh(text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\[?\s*\d{1,9}([\s,x×]+\d{1,9})*\s*\]?", text):
        raise InputError(f"--k-mesh {text}: give one positive number, or three such as 40,40,40.")
    return [int(number) for number in re.findall(r"\d+", text)]


@app.command(cls=_MeshCommand)
def spectrum(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: NAME.spectrum.h5, here.")] = None,
    path: KPath = None,
    k_points: Annotated[int, typer.Option(help="Along the path.")] = 200,
    energy_range: Annotated[
        tuple[float, float] | None,
        typer.Option("--range", metavar="LOW HIGH", help="Of ω, from μ. It must hold all weight. Default: automatic."),
    ] = None,
    points: Annotated[int, typer.Option(help="Of the grid of the continuation.")] = 601,
    default_model: Annotated[
        str | None, typer.Option(metavar="MODEL", help="flat, gaussian, or a file of ω and A. Default: automatic.")
    ] = None,
    alpha: Annotated[float | None, typer.Option(help="The weight of the entropy. Default: automatic.")] = None,
    k_mesh: Annotated[
        str | None,
        typer.Option(metavar="N1,N2,N3", help="For the sum over k of a Wannier lattice. Default: until it converges."),
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Continue a finished run to real frequencies: A(ω), Σ(ω), and A(k, ω) where there are momenta."""
    from ..analysis import api
    from .report import announce

    grid: dict[str, Any] = {
        "k_points": k_points,
        "energy_range": energy_range,
        "points": points,
        "k_mesh": _mesh(k_mesh),
    }
    method: dict[str, Any] = {"default_model": default_model, "alpha": alpha}
    announce(api.spectrum(archive, output, path=_joined(path), overwrite=overwrite, **grid, **method), quiet)


@app.command()
def susceptibility(
    archives: Archives,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Default: NAME.susceptibility.h5, here. For several archives, a folder."),
    ] = None,
    q: Annotated[
        list[str] | None, typer.Option("--q", metavar="POINT", help="Such as 0.5,0.5, where 0.5 is π. May be repeated.")
    ] = None,
    path: KPath = None,
    q_points: Annotated[int, typer.Option(help="Along the path.")] = 61,
    mesh: Annotated[int | None, typer.Option(help="Momenta along each axis of the zone, where ω = 0.")] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """χ(q, iω) and the leading instability of a run with vertices; of a scan over T, the ordering temperature."""
    from .susceptibility import run_susceptibility

    run_susceptibility(
        archives, output, quiet, q=q, path=_joined(path), q_points=q_points, mesh=mesh, overwrite=overwrite
    )


@app.command()
def report(archives: Archives, json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """Summarize an archive, finished or not, or compare several."""
    from .report import show_report

    show_report(archives, json)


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

    show_check(deck, settings or [], threads, plot, _joined(path))


@app.command()
def new(template: Annotated[str, typer.Argument(help="An example's name; `list` shows them all.")] = "paper") -> None:
    """Print a commented deck to start from."""
    package = Path(__file__).parents[1]
    folder = next(path for path in (package / "inputs", package.parent / "inputs") if path.is_dir())
    decks = {path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.toml"))}
    name = template.lower().removesuffix(".toml").replace("-", "_")
    if name == "list":
        for stem, text in decks.items():
            print(f"{stem:20} {text.splitlines()[0].lstrip('# ')}")
    elif name in decks:
        print(decks[name], end="")
    else:
        raise InputError(f"There is no template {template}. Choose one of: {', '.join(decks)}.")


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
            help="Of a run: sigma, green, chi, convergence, order, lambda, g4, gamma. Of a spectrum: a, satellites, "
            "sigma, bands, bands-satellites. Of a susceptibility: path, zone, temperature. May be repeated. "
            "Default: all there are.",
        ),
    ] = None,
    flavor: Annotated[int, typer.Option(min=0, help="The flavor to show: 2·orbital + spin.")] = 0,
    site: Site = 0,
) -> None:
    """Draw one archive, or several over each other."""
    from .plot import draw

    print(draw(archives, output, panels or [], flavor, site))


@app.command()
def export(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder for text, a file for TRIQS.")],
    format: Annotated[ExportFormat, typer.Option(case_sensitive=False)] = ExportFormat.text,
    site: Site = 0,
    overwrite: Overwrite = False,
) -> None:
    """Write the results as text columns, or as HDF5 for TRIQS."""
    from ..archive.export import export_archive

    export_archive(archive, output, format.value, overwrite, site)
    print(output)


def main() -> None:
    """Run the command that the arguments name."""
    with explained():
        app(prog_name="ctseg")
