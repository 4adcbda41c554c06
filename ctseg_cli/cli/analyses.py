"""The commands that analyse a finished run, and their options."""

import re
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ..errors import InputError
from .arguments import NOT_CONVERGED, Archives, KPath, Overwrite, Quiet, Win, joined


class MeshCommand(TyperCommand):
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
    project: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FUNCTIONS", help="A group of Wannier functions, such as Op=5,6,7. May be repeated."),
    ] = None,
    cut: Annotated[
        float | None, typer.Option(metavar="ENERGY", help="Of A(k) on a plane. Default: the Fermi level.")
    ] = None,
    plane: Annotated[
        str | None,
        typer.Option(
            metavar="POINTS",
            help='A corner and the ends of its two edges: "0,0,0.5 1,0,0.5 0,1,0.5". Default: around Γ.',
        ),
    ] = None,
    cut_points: Annotated[
        int | None, typer.Option(help="Along each edge. Default: 200, and fewer for a large cell.")
    ] = None,
    win: Win = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Continue a finished run to real frequencies: A(ω), Σ(ω), χ″(ω), A(k, ω) and the Fermi surface."""
    from ..analysis import api
    from .report import announce

    grid: dict[str, Any] = {
        "k_points": k_points,
        "energy_range": energy_range,
        "points": points,
        "k_mesh": _mesh(k_mesh),
    }
    method: dict[str, Any] = {"default_model": default_model, "alpha": alpha}
    zone: dict[str, Any] = {"path": joined(path), "cut": cut, "plane": plane, "cut_points": cut_points, "win": win}
    announce(api.spectrum(archive, output, project=project, overwrite=overwrite, **grid, **method, **zone), quiet)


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
    win: Win = None,
    pairing: Annotated[
        bool | None, typer.Option(help="By exchanged fluctuations. Default: only for a cell with one orbital.")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """χ(q, iω) and the instabilities of a run with vertices; of a scan over T, the ordering temperature and T_c."""
    from ..analysis import api
    from .each_archive import analyse_each

    analysis = partial(api.susceptibility, q=q, path=joined(path), q_points=q_points, mesh=mesh, win=win)
    analyse_each(partial(analysis, pairing=pairing, overwrite=overwrite), archives, output, quiet)


def transport(
    archives: Archives,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Default: NAME.transport.h5, here. For several archives, a folder."),
    ] = None,
    win: Win = None,
    scattering: Annotated[float, typer.Option(help="A constant −Im Σ on all functions, as from impurities.")] = 0.0,
    tolerance: Annotated[float, typer.Option(help="Of the sum over k, as a share.")] = 0.02,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """σ(Ω), the resistivity, the thermopower and the thermal conductivity; of a scan over T, ρ(T) and S(T)."""
    from ..analysis import api
    from .each_archive import analyse_each

    analysis = partial(api.transport, win=win, scattering=scattering, tolerance=tolerance, overwrite=overwrite)
    if len(written := list(analyse_each(analysis, archives, output, quiet))) > 1:
        from .plot import plot

        plot(written, figure := written[0].with_name("scan.transport.png"))
        if not quiet:
            print(f"\n{figure}")


def dual(
    archives: Archives,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: NAME.dual.h5, here. For several archives, a folder.")
    ] = None,
    k_mesh: Annotated[
        str | None, typer.Option(metavar="N1,N2,N3", help="Default: the run's, or 32 × 32, or 16 × 16 × 16.")
    ] = None,
    second_order: Annotated[
        bool, typer.Option("--second-order", help="In the vertex, in place of the ladder.")
    ] = False,
    restore_filling: Annotated[
        bool, typer.Option("--restore-filling", help="Move μ until the lattice has the run's filling.")
    ] = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Σ(k, iν) of a run with vertices, from the ladder of dual fermions and bosons."""
    from ..analysis import api
    from .each_archive import analyse_each, occasional_lines

    analysis = partial(api.dual, k_mesh=_mesh(k_mesh), second_order=second_order, restore_filling=restore_filling)
    written = analyse_each(
        partial(analysis, progress=occasional_lines(quiet), overwrite=overwrite), archives, output, quiet
    )
    raise typer.Exit(0 if all(status == "converged" for status in written.values()) else NOT_CONVERGED)
