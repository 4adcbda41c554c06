"""Operators on the Fock space of a site, as sparse matrices. Bit a of a state's number is n_a."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .flavors import PAULI, Flavors
from .grids import Array

Operator: TypeAlias = sparse.csr_array


@lru_cache(4)
def annihilators(flavors: int) -> list[Operator]:
    """c_a, with the sign of the occupied flavors below a."""
    n = Flavors(flavors).occupations
    size = 1 << flavors
    filled = [np.flatnonzero(column) for column in n.T]
    signs = 1.0 - 2 * ((np.cumsum(n, axis=1) - n) % 2)
    return [Operator((signs[states, a], (states ^ (1 << a), states)), (size, size)) for a, states in enumerate(filled)]


def combined(coefficients: Array, operators: Sequence[Operator]) -> Operator:
    terms = (coefficients[i] * operators[i] for i in np.flatnonzero(coefficients).tolist())
    return sum(terms, Operator(operators[0].shape))


def adjoint(operator: Operator) -> Operator:
    return Operator(operator.conj().T)


def anticommutator(first: Operator, second: Operator) -> Operator:
    return first @ second + second @ first


def one_body(matrix: Array) -> Operator:
    """Σ matrix[a, b] c†_a c_b."""
    c = annihilators(len(matrix))
    return sum((c[a].T @ combined(row, c) for a, row in enumerate(matrix) if row.any()), Operator(c[0].shape))


def two_body(V: Array) -> Operator:
    """¼ Σ V_abcd c†_a c†_b c_d c_c."""
    c = annihilators(len(V))
    first, second = np.triu_indices(len(V), 1)
    pairs = sparse.vstack([c[b] @ c[a] for a, b in zip(first, second, strict=True)], format="csr")
    between = sparse.kron(V[first, second][:, first, second], sparse.eye_array(c[0].shape[0]), format="csr")
    return Operator(pairs.T @ (between @ pairs))


def spin_squared(basis: Array) -> Operator:
    """S² for the flavors d_i with c_a = Σ_i basis[a, i] d_i."""
    spins = [np.kron(np.eye(len(basis) // 2), pauli / 2) for pauli in PAULI]
    parts = [one_body(basis.conj().T @ spin @ basis) for spin in spins]
    return Operator(sum(part @ part for part in parts))
