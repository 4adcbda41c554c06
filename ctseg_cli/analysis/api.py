"""`ctseg spectrum` and `ctseg susceptibility` as functions."""

import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..archive.derived import derived_path, write_derived
from ..archive.read import Archive, load
from .solved_run import SolvedRun
from .spectrum.compute import compute_spectra
from .spectrum.options import Options
from .susceptibility.compute import Momenta, compute_susceptibility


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
    overwrite: bool = False,
) -> Archive:
    """`ctseg spectrum`: A(ω), Σ(ω) and A(k, ω) of a finished run. Returns the file that it writes."""
    model = None if default_model is None else str(default_model)
    mesh = None if k_mesh is None else tuple(map(int, k_mesh if isinstance(k_mesh, Iterable) else [k_mesh]))
    options = Options(path, k_points, energy_range, points, model, alpha, mesh)
    started, run = time.monotonic(), SolvedRun.read(_path_of(archive))
    target = derived_path(run.archive.path, "spectrum", Path(output) if output else None, overwrite)
    with threadpool_limits(1):
        sites, notes = compute_spectra(run, options)
    write_derived(target, "spectrum", run.archive, sites, notes, {"wall_seconds": time.monotonic() - started})
    return load(target)


def susceptibility(
    archive: str | Path | Archive,
    output: str | Path | None = None,
    *,
    q: Iterable[str | ArrayLike] | None = None,
    path: str | None = None,
    q_points: int = Momenta.q_points,
    mesh: int | None = None,
    overwrite: bool = False,
) -> Archive:
    """`ctseg susceptibility`: χ(q, iω) of a run with vertices, at each point of `q`. Returns what it writes."""
    points = [own if isinstance(own, str) else ",".join(map(str, np.ravel(own))) for own in (() if q is None else q)]
    started, run = time.monotonic(), SolvedRun.read(_path_of(archive))
    target = derived_path(run.archive.path, "susceptibility", Path(output) if output else None, overwrite)
    with threadpool_limits(1):
        results, notes = compute_susceptibility(run, Momenta(points, path, q_points, mesh))
    write_derived(target, "susceptibility", run.archive, [results], notes, {"wall_seconds": time.monotonic() - started})
    return load(target)


def _path_of(archive: str | Path | Archive) -> Path:
    return archive.path if isinstance(archive, Archive) else Path(archive)
