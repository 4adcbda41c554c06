"""Flavors, spins and blocks. A flavor is 2·orbital + spin, with up first; nothing else may rely on that."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .grids import Array

UP, DOWN = BY_SPIN = slice(0, None, 2), slice(1, None, 2)
"""Pick one spin's flavors from an axis of flavors, also from one that runs over several sites in turn."""

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True)
class Flavors:
    """Those of one site. `blocks` groups the ones between which G can have an element; by default there are none."""

    count: int
    grouped: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def linked_by(cls, is_linked: Array) -> "Flavors":
        """With the connected parts of the graph is_linked[a, b] as its blocks."""
        if not np.any(is_linked & ~np.eye(len(is_linked), dtype=bool)):
            return cls(len(is_linked))
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(is_linked, directed=False)
        return cls(len(is_linked), tuple(sorted(tuple(np.flatnonzero(labels == i).tolist()) for i in range(count))))

    @property
    def orbitals(self) -> int:
        return self.count // 2

    @property
    def orbital(self) -> Array:
        return np.arange(self.count) // 2

    @property
    def spin(self) -> Array:
        """Of each flavor: 0 for up, 1 for down."""
        return np.arange(self.count) % 2

    @property
    def sigma(self) -> Array:
        """σ_a: +1 for up, −1 for down."""
        return 1 - 2 * self.spin

    @property
    def flipped(self) -> Array:
        """Each flavor's partner with the other spin."""
        return np.arange(self.count) ^ 1

    @property
    def occupations(self) -> Array:
        """n[state, a]: bit a of the state's number."""
        return (np.arange(1 << self.count)[:, None] >> np.arange(self.count)) & 1

    @property
    def blocks(self) -> list[tuple[int, ...]]:
        """In the order of their first flavors."""
        return list(self.grouped) or [(a,) for a in range(self.count)]

    @cached_property
    def block_of(self) -> Array:
        """The number of each flavor's block."""
        return np.array([next(i for i, block in enumerate(self.blocks) if a in block) for a in range(self.count)])

    def block(self, flavor: int) -> tuple[int, ...]:
        return self.blocks[self.block_of[flavor]]

    @cached_property
    def pairs(self) -> list[tuple[int, ...]]:
        """Every (a, b) within a block."""
        return sorted(pair for block in self.blocks for pair in product(block, block))

    @property
    def is_diagonal(self) -> bool:
        """Whether each flavor is a block by itself."""
        return len(self.blocks) == self.count

    @property
    def mixes_spins(self) -> bool:
        """Whether a block holds flavors of both."""
        return any(np.ptp(self.spin[list(block)]) for block in self.blocks)

    def connects(self, component: tuple[int, ...]) -> bool:
        """Whether ⟨c_a c†_b c_c c†_d⟩ can differ from zero: each block must get back what it gives."""
        blocks = self.block_of[list(component)]
        return sorted(blocks[::2]) == sorted(blocks[1::2])

    def name(self, flavor: int) -> str:
        """Such as "1 down"; without the orbital's number if there is only one."""
        return ("" if self.count == 2 else f"{self.orbital[flavor]} ") + ("up", "down")[self.spin[flavor]]

    def as_orbitals(self, image: Array) -> tuple[Array, bool]:
        """For a permutation of the flavors that keeps orbitals together: theirs, and whether it reverses the spins."""
        return self.orbital[image[UP]], bool(self.spin[image[0]])


def spin_mean(values: Array, axis: int = 0) -> Array:
    """For each orbital, the mean over its two flavors along this axis."""
    moved = np.moveaxis(values, axis, 0)
    return np.moveaxis((moved[UP] + moved[DOWN]) / 2, 0, axis)
