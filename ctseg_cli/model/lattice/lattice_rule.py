"""Ever finer samples of the zone: an extensible rank-1 lattice rule, k_j = j·z/N with N a power of 2.

Like a regular mesh it converges exponentially for a smooth function. Unlike one it has no two points with a common
coordinate, so a band that disperses along two axes alone still gets N different energies.
See Hickernell, Hong, L'Écuyer and Lemieux, SIAM J. Sci. Comput. 22, 1117 (2000).
"""

from collections.abc import Iterator

import numpy as np

from ..grids import Array
from .hamiltonian import Hamiltonian

GENERATOR = np.array([1, 682377, 776045])
"""z: of 5000 candidates for each component, that with the best worst-case error for N = 2⁸ to 2²⁰."""

MOST_ELEMENTS = 2**18
"""Matrix elements that are made at a time."""


def first_points(hamiltonian: Hamiltonian, count: int, matrices: Array | None = None) -> Array:
    """H[point, m, n] on the rule with `count` points; or the same of other matrices[R, ...] on its vectors."""
    return _on_rule(hamiltonian, matrices, count, 0.0, np.zeros(3))


def rule_in_pieces(
    hamiltonian: Hamiltonian, count: int, matrices: Array | None, shift: Array, is_added: bool
) -> Iterator[Array]:
    """The same in pieces of equal weight, at k + shift. With `is_added`, the points that double the rule instead."""
    elements = (hamiltonian.matrices if matrices is None else matrices)[0].size
    size = min(count, 1 << int(np.log2(max(MOST_ELEMENTS // elements, 1))))
    for piece in range(count // size):
        yield _on_rule(hamiltonian, matrices, size, (piece + is_added / 2) / count, shift)


def _on_rule(hamiltonian: Hamiltonian, matrices: Array | None, count: int, offset: float, shift: Array) -> Array:
    """At k = (offset + j/count)·z + shift. Along z the sum over R is a single Fourier transform."""
    matrices = hamiltonian.matrices if matrices is None else matrices
    along = hamiltonian.vectors[:, hamiltonian.directions] @ GENERATOR[: hamiltonian.directions.sum()]
    phases = np.exp(2j * np.pi * (offset * along % 1 + hamiltonian.vectors @ shift))
    folded = np.zeros((count, *matrices.shape[1:]), complex)
    np.add.at(folded, along % count, (phases * matrices.T).T)
    return np.fft.ifft(folded, axis=0, norm="forward")
