"""Weighted sums over a batch's snapshots. The factors end in the axes [real or imaginary, snapshot]."""

from collections.abc import Hashable

import numpy as np

from ...model.grids import Array
from ..common.batch import BATCH_LENGTH
from ..lanes import SINGLE_LANES
from ..runtime import entry, load, total
from .fourier import complex_zero, load_complex, plus_multiple, plus_product
from .scratch import Scratch


def summed(values: Array, weight: Array) -> Array:
    """Σ weight · values over the snapshots."""
    return (values.reshape(-1, BATCH_LENGTH) @ weight).view(np.complex64).reshape(values.shape[:-2])


def as_right_factor(values: Array, weight: Array, scratch: Scratch, name: Hashable) -> Array:
    """Complex weight · values[…, j] as the real matrix that `outer_product` needs."""
    *lead, columns = values.shape[:-2]
    matrix = scratch.array(name, *lead, 2 * BATCH_LENGTH, 2 * columns)
    values = np.ascontiguousarray(values, np.float32).reshape(-1, *values.shape[-3:])
    _spread(values, weight, matrix.reshape(len(values), 2, BATCH_LENGTH, columns, 2))
    return matrix


@entry
def _spread(values: Array, weight: Array, matrix: Array) -> None:
    for i in range(len(values)):
        for snapshot in range(BATCH_LENGTH):
            for j in range(values.shape[1]):
                real = weight[snapshot] * values[i, j, 0, snapshot]
                imaginary = weight[snapshot] * values[i, j, 1, snapshot]
                matrix[i, 0, snapshot, j, 0] = matrix[i, 1, snapshot, j, 1] = real
                matrix[i, 0, snapshot, j, 1], matrix[i, 1, snapshot, j, 0] = imaginary, -imaginary


def outer_product(left: Array, right: Array, scratch: Scratch) -> Array:
    """Σ left[…, i] right[…, j], as an ordinary complex array […, i, j]. The next call overwrites it."""
    product = scratch.array("product", *left.shape[:-2], right.shape[-1])
    return np.matmul(left.reshape(*left.shape[:-2], -1), right, out=product).view(np.complex64)


@entry
def add_products(A: Array, B: Array, terms: Array, weight: Array, sums: Array) -> None:
    """sums[:, k] += Σ weight · A[i] B[j] for each row (i, j, k) of `terms`: plain, with q in A, and with q in B."""
    for term in range(len(terms)):
        i, j, k = terms[term, 0], terms[term, 1], terms[term, 2]
        plain = left = right = zero = complex_zero()
        for lane in range(0, BATCH_LENGTH, SINGLE_LANES):
            first = plus_multiple(zero, load(weight, lane), load_complex(A, (0, i), lane))
            first_q = plus_multiple(zero, load(weight, lane), load_complex(A, (1, i), lane))
            second = load_complex(B, (0, j), lane)
            plain = plus_product(plain, first, second)
            left = plus_product(left, first_q, second)
            right = plus_product(right, first, load_complex(B, (1, j), lane))
        sums[0, k] += complex(total(plain[0]), total(plain[1]))
        sums[1, k] += complex(total(left[0]), total(left[1]))
        sums[2, k] += complex(total(right[0]), total(right[1]))
