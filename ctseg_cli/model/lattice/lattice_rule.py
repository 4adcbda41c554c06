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


def first_points(hamiltonian: Hamiltonian, count: int) -> Array:
    """H[point, m, n] on the rule with `count` points."""
    return _shifted_rule(hamiltonian, count, 0.0)


def added_points(hamiltonian: Hamiltonian, count: int) -> Iterator[Array]:
    """H[point, m, n] on the points that take the rule from `count` to twice as many, in parts of equal weight.

    Where H(−k) is the transpose of H(k), one of each k and −k stands for both.
    """
    size = min(count // 2, 1 << int(np.log2(max(MOST_ELEMENTS // hamiltonian.bands**2, 1))))
    parts = count // size
    for part in range(parts // 2 if hamiltonian.is_real else parts):
        yield _shifted_rule(hamiltonian, size, (2 * part + 1) / (2 * count))


def _shifted_rule(hamiltonian: Hamiltonian, count: int, offset: float) -> Array:
    """At k = (offset + j/count)·z. Along z the sum over R is a single Fourier transform."""
    along = hamiltonian.vectors[:, hamiltonian.directions] @ GENERATOR[: hamiltonian.directions.sum()]
    folded = np.zeros((count, hamiltonian.bands, hamiltonian.bands), complex)
    phases = np.exp(2j * np.pi * (offset * along % 1))
    np.add.at(folded, along % count, phases[:, None, None] * hamiltonian.matrices)
    return np.fft.ifft(folded, axis=0, norm="forward")
