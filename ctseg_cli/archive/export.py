"""Results for other programs: which format, and the text columns."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import CtsegError, InputError
from ..estimate.results import Quantity
from ..model.grids import Array, bosonic, fermionic
from .density_export import DENSITY_FORMATS, export_density
from .hdf5_writer import replacing
from .read import Archive, load
from .triqs_export import export_triqs

GRIDS = {"nu": "nu", "omega": "omega", "tau": "tau", "l": "l", "order": "k"} | {
    axis: axis for axis in ("energy", "boson_energy", "check_omega", "k", "k_cut", "k_path", "q", "q_zone")
}
"""The axes that a function runs over, and their columns' names. Along any other axis, each entry gets a column."""


def _grids_of(quantity: Quantity) -> list[str]:
    return [GRIDS[axis] for axis in quantity.axes or () if axis in GRIDS]


def export_archive(source: Path, output: Path, layout: str, overwrite: bool, site: int = 0) -> list[Path]:
    """Returns what it wrote. Text goes into a folder, where files of the same names are replaced."""
    archive = load(source, whole_vertices=layout == "text").of_site(site)
    if not archive.result.quantities:
        raise InputError(f"{source} holds no results yet ({archive.status}). Wait for the run, or go on with --resume.")
    if archive.kind != "run" and layout != "text":
        raise InputError(f"{source} holds a {archive.kind}, which is exported as text only. Leave out --format.")
    if layout in DENSITY_FORMATS:
        return export_density(load(source, whole_vertices=False), output, layout, overwrite)
    if output.is_file() and (layout == "text" or not overwrite or output.samefile(source)):
        cure = "Choose another path with -o" + ", or add --overwrite" * (layout != "text" and not overwrite)
        raise InputError(f"{output} exists. {cure}.")
    try:
        (export_text if layout == "text" else export_triqs)(archive, output)
    except (OSError, CtsegError) as problem:
        raise InputError(f"{problem} Choose another path with -o.") from None
    return [output]


def text_files(archive: Archive) -> Iterator[tuple[str, list[str], Array]]:
    """The name, the header lines and the rows of each file."""
    for name, quantity in archive.result.quantities.items():
        axis = next(iter(_grids_of(quantity)), None)
        header = [f"{name}: {quantity.description}", f"ctseg {archive.ctseg_version}, beta = {archive.model['beta']:g}"]
        if quantity.components is not None:
            yield from _vertex_files(archive, name, quantity, header)
        elif axis:
            grid = archive.result.arrays.get(axis, np.arange(quantity.mean.shape[-1]))
            every = list(np.ndindex(quantity.mean.shape[:-1]))
            indices = [index for index in every if len(set(index)) < 2 or quantity.mean[index].any()]
            yield _table(name, header, {axis: grid}, {_label(name, index): _part(quantity, index) for index in indices})
            if name in ("G_tau", "G_iv", "G_improved_iv", "Sigma_iv"):  # MaxEnt programs take one function in a file
                for a in range(len(quantity.mean)):
                    diagonal = _part(quantity, (a, a))
                    if name == "G_tau":  # it is real, even in a complex model
                        diagonal = Quantity(diagonal.mean.real, diagonal.error.real)
                    yield _table(f"maxent/{name}_{a}", header, {axis: grid}, {_label(name, (a, a)): diagonal})


def derived_text_files(archive: Archive) -> Iterator[tuple[str, list[str], Array]]:
    """The same for the file of an analysis. A function of momentum has a row for each momentum and frequency."""
    arrays = archive.result.arrays
    for name, quantity in archive.result.quantities.items():
        if not (grids := _grids_of(quantity)):
            continue
        header = [f"{name}: {quantity.description}", f"ctseg {archive.ctseg_version}, beta = {archive.model['beta']:g}"]
        if "group" in (quantity.axes or ()):
            header.append("groups: " + ", ".join(f"{i} {group}" for i, group in enumerate(arrays["projection_names"])))
        lead = quantity.mean.shape[: -len(grids)]
        columns: dict[str, Array] = {}
        for grid, index in zip(grids, np.indices(quantity.mean.shape[-len(grids) :]), strict=True):
            values = arrays[grid][index.ravel()]
            columns |= (
                {grid: values} if values.ndim == 1 else {f"{grid}{i}": column for i, column in enumerate(values.T, 1)}
            )
        yield _table(name, header, columns, {_label(name, i): _part(quantity, i) for i in np.ndindex(lead)})


def export_text(archive: Archive, folder: Path) -> None:
    """A file for each function, and observables.txt for the rest."""
    (folder / ("maxent" * (archive.kind == "run"))).mkdir(parents=True, exist_ok=True)
    for name, header, rows in (text_files if archive.kind == "run" else derived_text_files)(archive):
        with replacing(folder / f"{name}.dat") as file:
            np.savetxt(file, rows, fmt="% .12e", header="\n".join(header), encoding="utf-8")
    lines = ["# quantity mean error"]
    for name, quantity in archive.result.quantities.items():
        if quantity.components is None and quantity.covariance is None and not _grids_of(quantity):
            lines += [
                f"{_label(name, i)} {quantity.mean[i]:.12e} {quantity.error[i]:.12e}"
                for i in np.ndindex(quantity.mean.shape)
            ]
    with replacing(folder / "observables.txt") as file:
        file.write("\n".join([*lines, ""]).encode())


def _label(name: str, index: tuple[int, ...]) -> str:
    return name + (f"[{','.join(map(str, index))}]" if index else "")


def _part(quantity: Quantity, index: Any) -> Quantity:
    return Quantity(quantity.mean[index].ravel(), quantity.error[index].ravel())


def _table(
    name: str, header: list[str], grids: dict[str, Array], parts: dict[str, Quantity]
) -> tuple[str, list[str], Array]:
    columns = dict(grids)
    for label, part in parts.items():
        if np.iscomplexobj(part.mean):
            columns |= {f"Re_{label}": part.mean.real, f"Im_{label}": part.mean.imag}
            columns |= {f"error_Re_{label}": part.error.real, f"error_Im_{label}": part.error.imag}
        else:
            columns |= {label: part.mean, f"error_{label}": part.error}
    legend = "  ".join(f"{number}:{column}" for number, column in enumerate(columns, 1))
    return name, [*header, legend], np.column_stack(list(columns.values()))


def _vertex_files(
    archive: Archive, name: str, quantity: Quantity, header: list[str]
) -> Iterator[tuple[str, list[str], Array]]:
    assert quantity.components is not None
    beta, axes = archive.model["beta"], {}
    for axis, length in zip((quantity.axes or ())[1:], quantity.mean.shape[1:], strict=True):
        if axis == "cutoff":
            axes[axis] = archive.result.arrays["lambda_cutoffs"]
        elif axis == "box_omega":
            axes["omega"] = bosonic(beta, np.arange(length))
        else:
            axes[axis.removeprefix("box_")] = fermionic(beta, np.arange(length) - length // 2)
    grids = {axis: grid.ravel() for axis, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}
    for index, component in enumerate(quantity.components.tolist()):
        yield _table("_".join(map(str, [name, *component])), header, grids, {name: _part(quantity, index)})
