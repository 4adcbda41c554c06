"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

NOT_CONVERGED = 3
"""An exit status."""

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
Ends = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The range of that axis.")]
Text = Annotated[str | None, typer.Option(metavar="TEXT", help="In the place of the usual one.")]
Win = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Wannier90's .win, for the cell, its path and the centres.")
]


def joined(path: list[str] | None) -> str | None:
    """--path may be given once with all corners, or once for each."""
    return None if not path else path[0] if len(path) == 1 else "; ".join(path)
