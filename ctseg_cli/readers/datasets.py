"""Numbers and text from HDF5 entries, for each of the layouts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.grids import Array

LARGEST_DATASET = 2**24
"""In numbers."""


class Unreadable(Exception):
    """Its message completes "FILE, dataset NAME: …"."""


@dataclass(frozen=True)
class Dataset:
    """With `origins`, `values` is [flavor, flavor, n] or [flavor, n]. Without, it is as stored."""

    values: Array
    grid: Array | None = None
    origins: tuple[str, ...] = ()
    mesh: tuple[str, bool] | None = None
    """Where the file says so: "F" or "B", and whether the points are frequencies."""


def numbers(dataset: Any) -> Array:
    """A dataset's finite numbers, as floats or complex ones."""
    shape = getattr(dataset, "shape", ())
    if not shape or dataset.size > LARGEST_DATASET:
        raise Unreadable(f"its shape is {shape}, but it must be an array of at most {LARGEST_DATASET} numbers.")
    if dataset.dtype.kind not in "fiuc":
        raise Unreadable(f"it holds {dataset.dtype}, not numbers.")
    values = dataset[()].astype(complex if dataset.dtype.kind == "c" else float)
    if not (np.abs(values) < 1e100).all():
        index = tuple(np.argwhere(~(np.abs(values) < 1e100))[0].tolist())
        raise Unreadable(f"NaN or infinity at index {index}. Mend the program that wrote the file.")
    return values[..., 0] + 1j * values[..., 1] if "__complex__" in dataset.attrs else values


def mean_of(entry: Any) -> Any:
    """The dataset of an observable: ctseg keeps it in `mean`, and ALPS in `mean/value`."""
    for name in ("mean", "value"):
        if hasattr(entry, "keys") and name in entry:
            entry = entry[name]
    return entry


def string(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
