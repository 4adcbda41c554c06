"""Matrices over the flavors of one block, in the last two axes. Most blocks are 1 × 1, which needs no LAPACK."""

import numpy as np

from ..model.grids import Array, adjoint


def inverse(matrices: Array) -> Array:
    """NaN where there is none."""
    if matrices.shape[-1] == 1:
        return 1 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # a flavor that was never sampled
        return np.full_like(matrices, np.nan)


def product(first: Array, second: Array) -> Array:
    return first * second if first.shape[-1] == 1 else first @ second


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def symmetrized(matrices: Array) -> Array:
    """The mean of each matrix and its transpose."""
    return matrices if matrices.shape[-1] == 1 else (matrices + transposed(matrices)) / 2


def with_imaginary_part_from(matrices: Array, lowest: Array | float) -> Array:
    """With the eigenvalues of the imaginary part raised to at least `lowest`."""
    imaginary = (matrices - adjoint(matrices)) / 2j
    if matrices.shape[-1] == 1:
        return matrices + 1j * np.maximum(lowest - imaginary[..., 0].real, 0)[..., None]
    values, vectors = np.linalg.eigh(imaginary)
    return matrices + 1j * (vectors * np.maximum(lowest - values, 0)[..., None, :]) @ adjoint(vectors)
