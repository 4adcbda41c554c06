"""The width of a vector."""

from typing import Any

LANES, SINGLE_LANES = 8, 16
"""Numbers in a vector, in double and in single precision."""

Vector = Any
"""The type of a vector in annotations. It has +, − and ×, with another vector or with a number."""


def padded(length: int) -> int:
    """The length, rounded up to whole vectors."""
    return -(-length // LANES) * LANES
