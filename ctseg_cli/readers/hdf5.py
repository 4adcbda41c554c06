"""Functions in HDF5 files: finding the entry, and reading a plain dataset."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..hdf5_file import open_for_reading
from ..model.grids import Array
from . import alps, triqs
from .columns import from_columns
from .datasets import Dataset, Unreadable, mean_of, numbers
from .request import Complaint, Found, Request

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MOST_LISTED, DEEPEST = 20, 8


def is_hdf5(path: Path) -> bool:
    """The signature may follow a user block, whose size is a power of two from 512 bytes."""
    try:
        with path.open("rb") as file:
            for offset in (0, *(512 << power for power in range(20))):
                file.seek(offset)
                if file.read(8) == SIGNATURE:
                    return True
    except (OSError, ValueError):
        pass
    return False


def read_hdf5(path: Path, request: Request) -> Found:
    """The entry that `dataset` names, or else the one that fits the quantity."""
    name = request.dataset
    try:
        with open_for_reading(path) as file:
            name = _named(path, file, name) if name else _chosen(path, file, request)
            dataset = _read(file, name, request)
            slope = alps.slope_beside(file, name) if request.quantity == "K_tau" else None
    except Unreadable as problem:
        raise InputError(f"{path}, dataset {name}: {problem}") from None
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError) as problem:
        raise InputError(f"{path}: cannot read this HDF5 file; is it truncated or damaged? ({problem})") from None

    def complain(row: int, text: str) -> InputError:
        return InputError(f"{path}, dataset {name}, point {row}: {text}")

    if not request.dataset:
        request.notes.append(f"{path.name}: the dataset {name} is taken as {request.meaning.symbol}.")
    if table := _as_table(dataset, request, complain):
        return table
    if request.columns:
        raise complain(0, "`columns` needs a table whose rows are the points. Remove it, or pick with `dataset`.")
    values = _points_last(dataset, request, complain)
    return Found(dataset.grid, values, complain, dataset.origins, slope, name=name)


def _named(path: Path, file: Any, name: str) -> str:
    if name not in file and not alps.flavor_paths(file, name):
        raise InputError(f"{path} has no dataset {name!r}. {_choices(list(_functions(file)))}")
    return name


def _chosen(path: Path, file: Any, request: Request) -> str:
    usual = request.meaning.usual_names
    everything = list(_functions(file))
    if at_top := [name for name in usual if name in everything]:
        return at_top[0]
    fitting = [name for name in everything if re.sub(r"_\d+$", "", name.rpartition("/")[2]) in usual]
    if len(fitting or everything) != 1:
        problem = f"holds several datasets that may be {request.meaning.symbol}" if everything else "holds no array"
        raise InputError(f"{path} {problem}. {_choices(fitting or everything)}")
    return (fitting or everything)[0]


def _choices(names: list[str]) -> str:
    more = f", and {len(names) - MOST_LISTED} more" * (len(names) > MOST_LISTED)
    return f"Set `dataset` to one of: {', '.join(names[:MOST_LISTED])}{more}." if names else "Is it the right file?"


def _functions(group: Any, prefix: str = "") -> Iterator[str]:
    """The whole path of everything that could be read as a function."""
    for name in group:
        entry = group.get(name)  # None for a broken link
        if entry is None:
            continue
        stem = re.sub(r"_\d+$", "", name)
        if triqs.is_function(entry):
            yield prefix + name
        elif hasattr(leaf := mean_of(entry), "shape"):
            if stem != name and name in alps.flavor_paths(group, stem):
                yield from [prefix + stem] * name.endswith("_0")
            elif np.prod(leaf.shape or 0) >= 3 and leaf.dtype.kind in "fiuc":
                yield prefix + name
        elif "0" in entry and hasattr(mean_of(entry["0"]), "shape") and not triqs.layout_of(entry):
            yield prefix + name
        elif hasattr(entry, "keys") and prefix.count("/") < DEEPEST:
            yield from _functions(entry, f"{prefix}{name}/")


def _read(file: Any, name: str, request: Request) -> Dataset:
    if name in file and triqs.is_function(file[name]):
        return triqs.read_function(file[name], request.flavors)
    if paths := alps.flavor_paths(file, name):
        return alps.read_flavors(file, paths)
    entry = mean_of(file[name])
    if not hasattr(entry, "shape"):
        raise Unreadable(f"this is a group. {_choices(list(_functions(entry, name.rstrip('/') + '/')))}")
    values = numbers(entry)
    for group in (entry.parent, entry.parent.parent):
        grid = group.get("omega" if request.quantity == "spectrum" else request.meaning.axis)
        if grid != entry and len(getattr(grid, "shape", ())) == 1 and len(grid) in values.shape:
            return Dataset(values, numbers(grid).real)
    return Dataset(values)


def _as_table(dataset: Dataset, request: Request, complain: Complaint) -> Found | None:
    """A real array with the grid in its first column is read like a text file."""
    if dataset.origins or dataset.grid is not None or dataset.values.ndim != 2 or np.iscomplexobj(dataset.values):
        return None
    table = dataset.values if len(dataset.values) > dataset.values.shape[1] else dataset.values.T
    rises = np.all(np.diff(table[:, 0]) >= 0) and table[-1, 0] > max(table[0, 0], 0)
    starts_right = table[0, 0] >= 0 or request.meaning.axis in ("energy", "nu")
    is_table = request.columns or (rises and starts_right and table.shape[1] > 1)
    return from_columns(table, request, complain) if is_table else None


def _points_last(dataset: Dataset, request: Request, complain: Complaint) -> Array:
    values, meant = dataset.values, request.meaning
    if dataset.mesh and dataset.mesh != (meant.statistic, meant.axis != "tau"):
        mesh = f"{'fermionic' if dataset.mesh[0] == 'F' else 'bosonic'} {'frequency' if dataset.mesh[1] else 'time'}"
        raise complain(0, f"it is on a {mesh} mesh, which does not fit {meant.symbol}. Change `quantity`.")
    if meant.axis == "energy" and dataset.grid is None:
        raise complain(0, "the energies are missing. Store them as the dataset's first column.")
    if dataset.origins:
        return values
    if meant.axis == "nu" and not np.iscomplexobj(values):
        if values.shape[-1] != 2 or values.ndim == 1:
            raise complain(0, f"{meant.symbol} must be complex, or have a last axis of length 2.")
        values = values[..., 0] + 1j * values[..., 1]
    if values.size and values.shape[-1] <= request.flavors:
        return np.moveaxis(values, int(np.argmax(values.shape)), -1)
    return values
