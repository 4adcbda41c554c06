"""Permutations of the flavors that are their own inverse."""

from ...model.grids import Array
from ..runtime import inline
from .random import below, partner


@inline
def random_swap(rng: Array, flavors: int) -> tuple[int, int]:
    """A flip of every spin, or a swap of two flavors or two orbitals: a bit for each flavor that moves, and its XOR."""
    a = below(rng, flavors)
    b = partner(rng, a, flavors)
    kind = below(rng, 3)
    if kind == 0:
        return (1 << flavors) - 1, 1
    return (1 << a | 1 << b if kind == 1 else 3 << (a & ~1) | 3 << (b & ~1)), a ^ b


@inline
def swapped(flavor: int, changed: int, difference: int) -> int:
    """The image of a flavor under a `random_swap`."""
    return flavor ^ (difference * ((changed >> flavor) & 1))
