"""ALPS's HDF5 layouts: /Delta_0, /Delta_1, … for its solver, and /Delta/<flavor>/mean/value from its DMFT program."""

from collections.abc import Iterator
from itertools import count, takewhile
from typing import Any

import numpy as np

from ..model.grids import Array
from .datasets import Dataset, mean_of, numbers


def flavor_paths(file: Any, name: str) -> list[str]:
    """The entries that hold each flavor of the function `name`. There are none in another layout."""

    def numbered(joint: str) -> Iterator[str]:
        return takewhile(lambda path: path in file, (f"{name}{joint}{flavor}" for flavor in count()))

    if name not in file:
        return list(numbered("_"))
    return list(numbered("/")) if hasattr(file[name], "keys") else []


def read_flavors(file: Any, paths: list[str]) -> Dataset:
    """Complex functions have a last axis of 2."""
    rows = [numbers(mean_of(file[path])) for path in paths]
    values = np.array([row[:, 0] + 1j * row[:, 1] if row.shape[1:] == (2,) else row.ravel() for row in rows])
    return Dataset(values, origins=tuple(paths))


def slope_beside(file: Any, name: str) -> Array | None:
    """K′, which ALPS keeps in Ret_int_Kp beside Ret_int_K."""
    return numbers(mean_of(file[f"{name}p"])).ravel() if f"{name}p" in file else None
