"""iQIST's solver.hyb.in: a block of rows `flavor ν Re Im errRe errIm` for each flavor, all up spins first."""

import numpy as np

from .request import Found, Request
from .text import Columns


def read_hybridization(columns: Columns, request: Request) -> Found | None:
    """None if the file has another layout."""
    numbers, flavors = columns.numbers, request.flavors
    if request.meaning.axis != "nu" or numbers.shape[1] not in (4, 6) or not numbers[0, 0] == numbers[1, 0] == 1:
        return None
    length = np.count_nonzero(numbers[:, 0] == 1)
    if not np.array_equal(numbers[:, 0], np.repeat(np.arange(1, flavors + 1), length)):
        raise columns.error(
            len(numbers) - 1,
            f"this iQIST file should hold {flavors} blocks of {length} rows, one for each flavor. Is it "
            "truncated, or is [model] orbitals wrong?",
        )
    blocks = np.arange(flavors).reshape(2, -1).T.ravel()
    values = (numbers[:, 2] + 1j * numbers[:, 3]).reshape(flavors, length)[blocks]
    return Found(numbers[:length, 1], values, columns.error, tuple(f"iQIST's block {i + 1}" for i in blocks))
