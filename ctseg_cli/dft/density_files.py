"""Sums and differences of pw.x's densities, each given as its files."""

import io
from collections.abc import Sequence

import h5py
import numpy as np

from ..model.dft import Density
from ..model.grids import Array

CHARGE, ON_ATOMS, COMPONENTS = "charge-density.hdf5", "paw.txt", "rhotot_g"


def difference(first: Density, second: Density) -> Array:
    """As a real vector whose square is proportional to its Hartree energy."""
    with h5py.File(io.BytesIO(first[CHARGE])) as file:
        indices = file["MillerIndices"]
        G = indices[:][_order(file)] @ np.array([indices.attrs[f"bg{axis}"] for axis in (1, 2, 3)])
    length = np.linalg.norm(G, axis=1)
    change = _components(first[CHARGE]) - _components(second[CHARGE])
    return (change[length > 0] / length[length > 0, None]).ravel()


def combined(densities: Sequence[Density], weights: Array) -> Density:
    """Whatever is no density stays as in the last."""
    files = dict(densities[-1])
    for name in files:
        contents = [density[name] for density in densities]
        if name.endswith("-density.hdf5"):  # of the charge, or of the kinetic energy
            files[name] = _with_components(files[name], np.tensordot(weights, list(map(_components, contents)), 1))
        elif name == ON_ATOMS:
            values = weights @ np.array([content.split() for content in contents], float)
            files[name] = " ".join(f"{value:.16e}" for value in values).encode() + b"\n"
    return files


def _order(file: h5py.File) -> Array:
    """One that does not depend on how the run was parallelized."""
    return np.lexsort(file["MillerIndices"][:].T)


def _components(content: bytes) -> Array:
    """[G, real or imaginary]"""
    with h5py.File(io.BytesIO(content)) as file:
        return file[COMPONENTS][:].reshape(-1, 2)[_order(file)]


def _with_components(content: bytes, values: Array) -> bytes:
    buffer = io.BytesIO(content)
    with h5py.File(buffer, "r+") as file:
        file[COMPONENTS][:] = values[np.argsort(_order(file))].ravel()
    return buffer.getvalue()
