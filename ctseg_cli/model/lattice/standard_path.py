"""The usual points and path of any cell's zone, from seekpath (Y. Hinuma et al., Comp. Mat. Sci. 128, 140 (2017))."""

import warnings

import numpy as np

from ..grids import Array

SYMMETRIC = 1e-3
"""In Å. A cell's symmetry is judged to this."""

GREEK = {"GAMMA": "Γ", "DELTA": "Δ", "SIGMA": "Σ", "LAMBDA": "Λ"}


def standard_path(cell: Array, directions: Array) -> tuple[dict[str, Array], list[str]]:
    """The named points in the cell's reduced coordinates, and the start and the end of each leg.

    They are those of the bare lattice, whatever atoms it has. Points along which nothing hops are left out.
    """
    import seekpath

    with warnings.catch_warnings(action="ignore"):
        found = seekpath.get_path_orig_cell((cell, [[0, 0, 0]], [1]), symprec=SYMMETRIC)
    points = {name: np.round(point, 10) + 0.0 for name, point in found["point_coords"].items()}
    points = {name: point for name, point in points.items() if not point[~directions].any()}
    legs = [leg for leg in found["path"] if set(leg) <= points.keys()]
    return {_spelled(name): point for name, point in points.items()}, [_spelled(name) for leg in legs for name in leg]


def _spelled(name: str) -> str:
    letter, _, index = name.partition("_")
    return GREEK.get(letter, letter) + index
