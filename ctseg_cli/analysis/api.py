"""The commands that analyse a finished run, as functions. Each returns the file that it writes."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..archive.derived import derived_path, write_derived
from ..archive.read import Archive, load, read_dmft
from ..errors import InputError
from ..estimate.results import Results
from .dual.compute import Choices, compute_dual
from .dual.spectra import dual_spectra
from .solved_run import SolvedRun
from .spectrum.compute import compute_spectra
from .spectrum.options import Options
from .susceptibility.compute import Momenta, compute_susceptibility
from .transport.compute import Settings, compute_transport

Found = tuple[list[Results], list[str], dict[str, Any]]
"""The results of each inequivalent site, notes, and figures for /run."""


def spectrum(
    archive: str | Path | Archive,
    output: str | Path | None = None,
    *,
    path: str | None = None,
    k_points: int = Options.k_points,
    energy_range: tuple[float, float] | None = None,
    points: int = Options.points,
    default_model: str | Path | None = None,
    alpha: float | None = None,
    k_mesh: int | Iterable[int] | None = None,
    project: Mapping[str, Iterable[int]] | Iterable[str] | None = None,
    cut: float | None = None,
    plane: str | None = None,
    cut_points: int | None = None,
    win: str | Path | None = None,
    overwrite: bool = False,
) -> Archive:
    """`ctseg spectrum`: A(ω), Σ(ω), A(k, ω), the Fermi surface and χ″(ω). It also takes the file of `dual`."""
    mesh = _mesh(k_mesh)
    if isinstance(project, Mapping):
        project = [f"{name}={','.join(map(str, functions))}" for name, functions in project.items()]
    groups = (project,) if isinstance(project, str) else tuple(project or ())
    options = Options(
        path,
        k_points,
        energy_range,
        points,
        _text(default_model),
        alpha,
        mesh,
        groups,
        cut,
        plane,
        cut_points,
        _text(win),
    )
    if (source := load(_path_of(archive), whole_vertices=False)).kind == "dual":
        if not source.run["converged"]:
            raise InputError(
                f"{source.path}: the ladder has not converged, so there is no spectrum. See `ctseg report`."
            )
        local = SolvedRun(read_dmft(source))
        return _analysed("spectrum", local, output, overwrite, lambda run: (*dual_spectra(run, source, options), {}))
    return _analysed("spectrum", archive, output, overwrite, lambda run: (*compute_spectra(run, options), {}))


def susceptibility(
    archive: str | Path | Archive,
    output: str | Path | None = None,
    *,
    q: Iterable[str | ArrayLike] | None = None,
    path: str | None = None,
    q_points: int = Momenta.q_points,
    mesh: int | None = None,
    win: str | Path | None = None,
    pairing: bool | None = None,
    overwrite: bool = False,
) -> Archive:
    """`ctseg susceptibility`: χ(q, iω) of a run with vertices, at each point of `q`."""
    points = [
        momentum if isinstance(momentum, str) else ",".join(map(str, np.ravel(momentum)))
        for momentum in (() if q is None else q)
    ]

    def compute(run: SolvedRun) -> Found:
        results, notes = compute_susceptibility(run, Momenta(points, path, q_points, mesh, _text(win), pairing))
        return [results], notes, {}

    return _analysed("susceptibility", archive, output, overwrite, compute)


def transport(
    archive: str | Path | Archive,
    output: str | Path | None = None,
    *,
    win: str | Path | None = None,
    scattering: float = Settings.scattering,
    tolerance: float = Settings.tolerance,
    overwrite: bool = False,
) -> Archive:
    """`ctseg transport`: σ(Ω), the resistivity, the thermopower and the thermal conductivity."""
    settings = Settings(_text(win), scattering, tolerance)

    def compute(run: SolvedRun) -> Found:
        results, notes, figures = compute_transport(run, settings)
        return [results], notes, figures

    return _analysed("transport", archive, output, overwrite, compute)


def dual(
    archive: str | Path | Archive,
    output: str | Path | None = None,
    *,
    k_mesh: int | Iterable[int] | None = None,
    second_order: bool = False,
    restore_filling: bool = False,
    progress: Callable[[str], None] = lambda text: None,
    overwrite: bool = False,
) -> Archive:
    """`ctseg dual`: Σ(k, iν) of a run with vertices. Look at the `status` of what it returns."""

    def compute(run: SolvedRun) -> Found:
        results, notes, figures = compute_dual(run, Choices(_mesh(k_mesh), second_order, restore_filling), progress)
        return [results], notes, figures

    return _analysed("dual", archive, output, overwrite, compute)


def _analysed(
    kind: str,
    archive: str | Path | Archive | SolvedRun,
    output: str | Path | None,
    overwrite: bool,
    compute: Callable[[SolvedRun], Found],
) -> Archive:
    started = time.monotonic()
    run = archive if isinstance(archive, SolvedRun) else SolvedRun.read(_path_of(archive))
    target = derived_path(run.archive.path, kind, Path(output) if output else None, overwrite)
    with threadpool_limits(1):
        sites, notes, figures = compute(run)
    write_derived(
        target,
        kind,
        run.archive,
        sites,
        notes,
        figures | {"wall_seconds": time.monotonic() - started},
        run.model if kind == "dual" else None,
    )
    return load(target)


def _path_of(archive: str | Path | Archive) -> Path:
    return archive.path if isinstance(archive, Archive) else Path(archive)


def _mesh(k_mesh: int | Iterable[int] | None) -> tuple[int, ...] | None:
    return None if k_mesh is None else tuple(map(int, k_mesh if isinstance(k_mesh, Iterable) else [k_mesh]))


def _text(path: str | Path | None) -> str | None:
    return None if path is None else str(path)
