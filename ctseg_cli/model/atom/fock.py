"""Operators on the Fock states of one charge N, as sparse matrices.

Bit a of a state's *number* is n_a, and its creators stand in the order of the flavors. Its *place* is its index among
the ascending numbers of its charge.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..grids import Array

Operator: TypeAlias = sparse.csr_array


@lru_cache(64)
def numbers(flavors: int, N: int) -> Array:
    """None for a charge that does not exist."""
    return np.flatnonzero(np.bitwise_count(np.arange(1 << flavors)).astype(int) == N)


def sign_below(states: Array, flavor: Array | int) -> Array:
    """What c or c† of this flavor gains as it passes the creators of the lower ones."""
    return 1 - 2 * (np.bitwise_count(states & ((1 << flavor) - 1)) & 1).astype(int)


def creator(flavors: int, N: int, flavor: int) -> Operator:
    """From the charge N to N + 1."""
    sources, images = numbers(flavors, N), numbers(flavors, N + 1)
    empty = np.flatnonzero((sources >> flavor) & 1 == 0)
    places = np.searchsorted(images, sources[empty] | 1 << flavor), empty
    return Operator((sign_below(sources[empty], flavor).astype(float), places), (len(images), len(sources)))


class Terms(NamedTuple):
    """All elements ⟨row| C†_p C_q |column⟩ that are not zero. C†_p is c†_a, or c†_a c†_b with a < b."""

    row: Array
    column: Array
    term: Array  # the flat index of [p, q]
    sign: Array


@lru_cache(8)
def terms(flavors: int, N: int, rank: int) -> Terms:
    """For `rank` creators. Each element leads through one state of N − rank, as in Knowles and Handy's method."""
    rest = numbers(flavors, N - rank)
    if not len(rest):
        return Terms(*np.zeros((4, 0), int))
    groups = np.array(list(combinations(range(flavors), rank)))
    masks = np.sum(1 << groups, axis=1)
    fitting = np.nonzero(rest[:, None] & masks == 0)[1].reshape(len(rest), -1)
    places = np.searchsorted(numbers(flavors, N), rest[:, None] | masks[fitting])
    signs = np.prod(sign_below(rest[:, None, None], groups[fitting]), axis=-1)
    row, column = np.broadcast_arrays(places[:, :, None], places[:, None])
    term = fitting[:, :, None] * len(groups) + fitting[:, None]
    sign = signs[:, :, None] * signs[:, None]
    return Terms(*(part.ravel().astype(np.int32) for part in (row, column, term, sign)))


def _operator(coefficients: Array, flavors: int, N: int, rank: int) -> Operator:
    found = terms(flavors, N, rank)
    values = coefficients.ravel()[found.term] * found.sign
    used = np.flatnonzero(values)
    size = len(numbers(flavors, N))
    return Operator((values[used], (found.row[used], found.column[used])), (size, size))


def one_body(matrix: Array, N: int) -> Operator:
    """Σ matrix[a, b] c†_a c_b."""
    return _operator(matrix, len(matrix), N, 1)


def two_body(V: Array, N: int) -> Operator:
    """¼ Σ V_abcd c†_a c†_b c_d c_c."""
    first, second = np.triu_indices(len(V), 1)
    return _operator(V[first, second][:, first, second], len(V), N, 2)


def in_other_flavors(amplitudes: Array, N: int, basis: Array) -> Array:
    """[place, state] for the flavors c_a = Σ_i basis[a, i] d_i, from the same for the flavors d_i.

    The basis is taken apart into Givens rotations of neighbouring flavors, between which no sign arises.
    """
    flavors = len(basis)
    states = numbers(flavors, N)
    rotations, phases = _neighbour_rotations(basis)
    occupations = (states[:, None] >> np.arange(flavors)) & 1
    amplitudes = amplitudes * np.prod(phases**occupations, axis=1)[:, None]
    for a, rotation in reversed(rotations):
        lower = np.flatnonzero((states >> a) & 3 == 1)
        upper = np.searchsorted(states, states[lower] ^ 3 << a)
        amplitudes[lower], amplitudes[upper] = np.tensordot(rotation, [amplitudes[lower], amplitudes[upper]], 1)
    return amplitudes


def _neighbour_rotations(unitary: Array) -> tuple[list[tuple[int, Array]], Array]:
    """Rotations of the flavors a and a + 1, and phases, whose product in this order is the unitary."""
    rest = unitary.copy()
    rotations = []
    for column in range(len(rest)):
        for a in range(len(rest) - 2, column - 1, -1):
            upper, lower = rest[a : a + 2, column]
            if abs(lower) > 1e-14:
                rotation = np.array([[upper, -lower.conjugate()], [lower, upper.conjugate()]])
                rotation /= np.hypot(abs(upper), abs(lower))
                rest[a : a + 2] = rotation.conj().T @ rest[a : a + 2]
                rotations.append((a, rotation))
    return rotations, np.diag(rest)
