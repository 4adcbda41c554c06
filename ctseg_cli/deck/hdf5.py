"""Functions from HDF5 files: plain datasets, and the layouts of ALPS and TRIQS."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.grids import Array, bosonic, fermionic

SIGNATURE = b"\x89HDF\r\n\x1a\n"
LARGEST_DATASET = 2**24
"""In numbers."""


@dataclass(frozen=True)
class Dataset:
    """`values` is as stored, except that for TRIQS and ALPS it is already [flavor, flavor, n] or [flavor, n]."""

    name: str
    values: Array
    grid: Array | None = None
    statistic: str = ""  # "F" or "B", where the file says
    on_frequencies: bool | None = None
    in_flavor_order: bool = False


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(8) == SIGNATURE
    except (OSError, ValueError):
        return False


def read_dataset(path: Path, name: str | None, usual_names: tuple[str, ...], grid_name: str, flavors: int) -> Dataset:
    """Without a name, the first of `usual_names` that is there, or else the file's only entry."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            present = [usual for usual in usual_names if usual in file or f"{usual}_0" in file]
            name = name or next(iter(present or (list(file) if len(file) == 1 else [])), None)
            if name and name not in file and f"{name}_0" in file:
                return _alps_flavors(file, name)
            if not name or name not in file:
                asked = f"has no dataset {name!r}" if name else "holds several datasets"
                raise InputError(f"{path} {asked}. Set `dataset` to one of: {', '.join(list(file)[:20])}.")
            return _entry(file[name], grid_name, flavors)
    except _Unreadable as problem:
        raise InputError(f"{path}, dataset {name}: {problem}") from None
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as problem:
        raise InputError(f"{path}: cannot read this HDF5 file; is it truncated or damaged? ({problem})") from None


class _Unreadable(Exception):
    pass


def _entry(entry: Any, grid_name: str, flavors: int) -> Dataset:
    layout = _string(entry.attrs.get("Format", entry.attrs.get("TRIQS_HDF5_data_scheme", "")))
    if layout == "Gf":
        return _triqs_function(entry)
    if layout in ("BlockGf", "Block2Gf"):
        return _triqs_blocks(entry, flavors)
    if not hasattr(entry, "shape"):
        if "mean" not in entry:
            raise _Unreadable(f"this is a group. Set `dataset` to one of its members: {', '.join(list(entry)[:20])}.")
        entry = entry["mean"]
    values = _numbers(entry)
    for group in (entry.parent, entry.parent.parent):
        grid = group.get(grid_name)
        if grid != entry and len(getattr(grid, "shape", ())) == 1 and len(grid) in values.shape:
            return Dataset(entry.name, values, _numbers(grid).real)
    return Dataset(entry.name, values)


def _numbers(dataset: Any) -> Array:
    if not dataset.shape or dataset.size > LARGEST_DATASET:
        raise _Unreadable(
            f"its shape is {dataset.shape}, but it must be an array of at most {LARGEST_DATASET} numbers."
        )
    if dataset.dtype.kind not in "fiuc":
        raise _Unreadable(f"it holds {dataset.dtype}, not numbers.")
    values = dataset[()].astype(complex if dataset.dtype.kind == "c" else float)
    if not (np.abs(values) < 1e100).all():
        index = tuple(np.argwhere(~(np.abs(values) < 1e100))[0].tolist())
        raise _Unreadable(f"NaN or infinity at index {index}. Mend the program that wrote the file.")
    return values[..., 0] + 1j * values[..., 1] if "__complex__" in dataset.attrs else values


def _alps_flavors(file: Any, prefix: str) -> Dataset:
    """/Delta_0, /Delta_1, …; complex ones have a last axis of 2."""
    rows: list[Array] = []
    while f"{prefix}_{len(rows)}" in file:
        row = _numbers(file[f"{prefix}_{len(rows)}"])
        rows.append(row[:, 0] + 1j * row[:, 1] if row.shape[1:] == (2,) else row.ravel())
    return Dataset(f"{prefix}_<flavor>", np.array(rows), in_flavor_order=True)


def _triqs_function(group: Any) -> Dataset:
    values, mesh = _numbers(group["data"]), group["mesh"]
    domain = mesh.get("domain", mesh)
    beta, statistic = float(domain["beta"][()]), _string(domain["statistic"][()])
    matrices = np.moveaxis(values if values.ndim == 3 else values.reshape(-1, 1, 1), 0, -1)
    kind = _string(mesh.attrs.get("Format", mesh.attrs.get("TRIQS_HDF5_data_scheme", "")))
    if kind == "MeshImTime":
        return Dataset(group.name, matrices, np.linspace(0, beta, len(values)), statistic, False, True)
    if kind != "MeshImFreq":
        raise _Unreadable(f"its mesh is a {kind}. Save it on a MeshImTime or a MeshImFreq.")
    positive_only = "positive_freq_only" in mesh and mesh["positive_freq_only"][()]
    index = np.arange(len(values)) - (0 if positive_only else len(values) // 2)
    return Dataset(
        group.name, matrices, (fermionic if statistic == "F" else bosonic)(beta, index), statistic, True, True
    )


def _triqs_blocks(group: Any, flavors: int) -> Dataset:
    """Blocks named for a spin fill that spin's flavors in turn. Otherwise they fill all flavors in turn."""
    listed = group["block_names"] if "block_names" in group else group["block_names1"]
    names = [_string(listed[str(i)][()] if hasattr(listed, "keys") else listed[i]) for i in range(len(listed))]
    if "block_names" in group:
        parts = {(name, name): _triqs_function(group[name]) for name in names}
    else:
        parts = {(first, second): _triqs_function(group[f"{first}_{second}"]) for first in names for second in names}
    sizes = {name: len(parts[name, name].values) for name in names}
    spins = {name: _spin(name) for name in names}
    total, by_spin = sum(sizes.values()), set(spins.values()) == {0, 1}
    if by_spin and 2 * sum(sizes[name] for name in names if spins[name]) != total:
        raise _Unreadable("its up and down blocks differ in size.")
    if total != flavors and (by_spin or 2 * total != flavors):
        raise _Unreadable(
            f"its blocks hold {total} flavors, but the deck has {flavors}. Set [model] orbitals to match."
        )

    places, used = {}, [0, 0]
    for name in names:
        spin = (spins[name] or 0) * by_spin
        places[name] = (used[spin] + np.arange(sizes[name])) * (1 + by_spin) + spin
        used[spin] += sizes[name]
    first = parts[names[0], names[0]]
    values = np.zeros((total, total, first.values.shape[-1]), complex)
    for (row, column), part in parts.items():
        values[np.ix_(places[row], places[column])] = part.values
    return Dataset(group.name, values, first.grid, first.statistic, first.on_frequencies, True)


def _spin(name: str) -> int | None:
    words = set(re.split(r"[^a-z]+", name.lower()))
    return 0 if words & {"up", "u"} else 1 if words & {"down", "dn", "do", "dw"} else None


def _string(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
