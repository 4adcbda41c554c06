"""The sign and the symmetry that a physical function has, within the noise of a measured one."""

import numpy as np

from ..model.grids import Array
from .request import Request


def wrong_part(rows: Array, request: Request) -> Array:
    """rows[function, point] with the sign turned so that positive values are the unphysical ones."""
    if request.meaning.axis == "nu":
        rows = rows.imag
        if rows.shape[1] > 4 and np.all(rows[:, 0] * rows[:, -1] <= 0) and np.allclose(rows, -rows[:, ::-1], rtol=0.2):
            rows = rows[:, rows.shape[1] // 2 :]  # both signs of the frequency
    elif request.quantity == "U_ret_iw" and np.all(rows.real.min(axis=1) < 0):
        rows = rows - np.maximum(rows.real[:, -1:], 0)  # a constant is no matter of sign
    return -request.meaning.sign * rows.real


def has_wrong_sign(rows: Array, request: Request) -> Array:
    """For each function, whether more of it has the wrong sign than noise explains."""
    wrong = wrong_part(rows, request)
    allowed = 0.05 if request.quantity == "dos" else 0.5
    return np.maximum(wrong, 0).sum(axis=1) > allowed * np.maximum(-wrong, 0).sum(axis=1)


def is_symmetric(matrix: Array) -> bool:
    """Of matrix[a, b, point], to 2%."""
    return bool(np.linalg.norm(matrix - np.swapaxes(matrix, 0, 1)) <= 0.02 * np.linalg.norm(matrix))
