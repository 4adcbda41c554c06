"""The matrices that G and Σ of an impurity are made of, whatever their order in the interaction.

They are the levels and Δ, and all that products and the diagrams of first and second order make of those. An element
that is zero in all of them is zero in G, and two that are equal in all of them are equal in G. This finds symmetries
that no permutation of the flavors shows, such as that between z² and x² − y² in a cubic field.
"""

import numpy as np

from .grids import Array, adjoint, without_rounding

ROUNDING = 1e-9

MOST_DRAWS = 16
"""Of random members in one round. Even one is sure to show that the span is not closed."""


def spanning_matrices(given: Array, V: Array, U_ret: Array) -> Array:
    """An orthonormal basis [i, a, b], for the matrices `given`, the interaction's tensor, and a sample of U_ret,ab."""
    rng = np.random.default_rng(0)
    size = len(V)
    V, U_ret = (part / (np.abs(part).max() or 1) for part in (V, U_ret))
    span = _orthonormal(np.concatenate([[np.eye(size)], given / _sizes(given)]))
    unchanged = 0
    while unchanged < 2 and len(span) < size**2:
        new = []
        for _ in span[:MOST_DRAWS]:
            A, B, C = np.tensordot(rng.normal(size=(3, len(span))), span, 1)
            dressed = A.T @ V @ B
            second_order = np.tensordot(np.tensordot(C, dressed, (1, 1)), V, ([2, 3, 0], [0, 1, 3]))
            new += [A @ B, np.einsum("abcd,db->ac", V, A), second_order, U_ret * A, np.diag(U_ret @ np.diag(A))]
        wider = _orthonormal(np.concatenate([span, new]))
        unchanged = unchanged + 1 if len(wider) == len(span) else 0
        span = wider
    return span


def equal_elements(span: Array) -> Array:
    """[a, b]: the flat index of the first element that equals this one in every matrix."""
    elements = span.reshape(len(span), -1).T
    is_equal = np.abs(elements[:, None] - elements).max(axis=-1) < 100 * ROUNDING
    return np.argmax(is_equal, axis=1).reshape(span.shape[1:])


def common_eigenspaces(span: Array) -> Array | None:
    """Another orthonormal basis of the span, made of multiples of projectors; None unless all its matrices commute."""
    generic = np.tensordot(np.random.default_rng(0).normal(size=(len(span), 2)) @ [1, 1j], span, 1)
    values, vectors = np.linalg.eigh(generic + adjoint(generic))
    spaces = np.split(vectors, 1 + np.flatnonzero(np.diff(values) > 1e3 * ROUNDING), axis=1)
    projectors = without_rounding(np.array([space @ adjoint(space) / np.sqrt(space.shape[1]) for space in spaces]))
    return projectors if len(projectors) == len(span) else None


def _sizes(matrices: Array) -> Array:
    return np.maximum(np.abs(matrices).max(axis=(1, 2), keepdims=True), 1e-300)


def _orthonormal(matrices: Array) -> Array:
    """Rounding must not grow into a direction of its own, so zeros are kept exact."""
    flat = matrices.reshape(len(matrices), -1)
    _, sizes, directions = np.linalg.svd(flat, full_matrices=False)
    directions = directions[sizes > 1e3 * ROUNDING * sizes[0]] * (np.abs(flat).max(axis=0) > ROUNDING)
    return directions.reshape(-1, *matrices.shape[1:])
