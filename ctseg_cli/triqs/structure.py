"""From TRIQS's blocks and operators to matrices. The *index* of an operator counts through the blocks in turn."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.grids import Array, without_rounding
from ..model.lattice.embedding import slices_of

SPIN = re.compile(r"(?<![a-z])(up|down|dn|do)(?![a-z])", re.IGNORECASE)


class Structure:
    """A `gf_struct`: pairs or a dictionary of a name and a size, or a list of labels."""

    def __init__(self, gf_struct: Any) -> None:
        try:
            pairs = list(gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct)
            self.labels = {
                name: list(range(indices) if isinstance(indices, Integral) else indices) for name, indices in pairs
            }
        except (TypeError, ValueError):
            pairs, self.labels = [], {}
        if not (self.labels and len(self.labels) == len(pairs) and all(self.labels.values())):
            raise InputError("gf_struct must list distinct names with their sizes, as in [('up', 2), ('down', 2)].")
        sizes = [len(labels) for labels in self.labels.values()]
        self.places = dict(zip(self.labels, slices_of(sizes), strict=True))
        self.size = sum(sizes)

    @property
    def sizes(self) -> list[tuple[str, int]]:
        """As TRIQS 3.1 and later state it."""
        return [(name, len(labels)) for name, labels in self.labels.items()]

    @property
    def indices(self) -> list[tuple[str, Any]]:
        """Of each operator."""
        return [(name, label) for name, labels in self.labels.items() for label in labels]

    @property
    def block_of(self) -> Array:
        """For each index, the number of its block."""
        return np.repeat(np.arange(len(self.labels)), [size for _, size in self.sizes])

    def within_blocks(self, matrix: Array) -> Array:
        """With zeros between the blocks."""
        return matrix * (self.block_of[:, None] == self.block_of)

    def matrices_of(self, operator: Any, name: str) -> tuple[Array, Array]:
        """h_ab and V_abcd of Σ h c†_a c_b + ¼ Σ V c†_a c†_b c_d c_c. A constant is dropped."""
        h = np.zeros((self.size,) * 2, complex)
        V = np.zeros((self.size,) * 4, complex)
        if not isinstance(operator, Iterable | Number):
            raise InputError(f"{name} must be a TRIQS Operator, such as U * n('up', 0) * n('down', 0).")
        for factors, coefficient in () if isinstance(operator, Number) else operator:
            daggers = [bool(dagger) for dagger, _ in factors]
            indices = [self._index(at, name) for _, at in factors]
            if daggers == [True, False]:
                h[*indices] += coefficient
            elif daggers == [True, True, False, False]:
                V[indices[0], indices[1], indices[3], indices[2]] += coefficient
            elif daggers:
                term = " ".join(f"{'c_dag' if dagger else 'c'}{tuple(at)}" for dagger, at in factors)
                raise InputError(
                    f"{name} has the term {term}. ctseg takes only terms of one or two particles that conserve their "
                    "number. Remove it."
                )
        V = V - V.swapaxes(0, 1)
        V = V - V.swapaxes(2, 3)
        for part, conjugate in ((h, h.conj().T), (V, V.conj().transpose(2, 3, 0, 1))):
            if not np.abs(part - conjugate).max() <= 1e-6 * np.abs(part).max() + 1e-12:
                raise InputError(f"{name} is not Hermitian. Add the conjugate of each term.")
        return without_rounding((h + h.conj().T) / 2), without_rounding((V + V.conj().transpose(2, 3, 0, 1)) / 2)

    def _index(self, at: Sequence[Any], name: str) -> int:
        if tuple(at) not in self.indices:
            raise InputError(f"{name} has an operator at {tuple(at)}, but gf_struct has {self.indices}. Make them fit.")
        return self.indices.index(tuple(at))

    def flavors(self, U: Array) -> Array:
        """The flavor of each index. Spins are paired by the blocks' names, and failing that by the largest U_ab.

        That choice only tells the solver which symmetries and moves to try. An odd index is left with no partner.
        """
        spins = [SPIN.search(str(name)) for name, _ in self.indices]
        orbitals = [(SPIN.sub("", str(name)), label) for name, label in self.indices]
        partners = np.abs(U) + 1e6 * np.array([[orbital == other for other in orbitals] for orbital in orbitals])
        np.fill_diagonal(partners, -1)
        free = list(range(self.size))
        order = []
        while free:
            first = free.pop(0)
            pair = [first, free.pop(int(np.argmax(partners[first, free])))] if free else [first]
            is_down = (spin := spins[first]) and spin[1].lower() != "up"
            order += pair[::-1] if is_down else pair
        return np.argsort(order)
