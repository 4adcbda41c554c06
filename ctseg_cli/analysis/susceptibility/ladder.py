"""The Bethe-Salpeter equation in its dual form, which needs no irreducible vertex:

    χ(q, ω) = χ(ω) + (2/β) L [X̃_q⁻¹ + γ/β]⁻¹ L,

with matrices in the leg and ν. EDMFT's u = V_q − Λ then makes that 1/(1/χ(q, ω) − u). Errors are taken to first
order, so one solution at each q serves all resamples. X̃ is [draw, q, ν, leg, leg′], with the draws as in `Local`.
See van Loon and Strand, Phys. Rev. B 109, 155157 (2024).
"""

import contextlib

import numpy as np
from scipy.sparse.linalg import ArpackError, eigs

from ...model.grids import Array
from .local import Local

FEW_LEGS = 3
"""Up to so many, a product with X̃ is faster leg by leg than through BLAS."""

DENSE_UP_TO = 24
"""Smaller kernels are diagonalized whole. For larger ones, ARPACK finds the leading eigenvalue alone."""


def susceptibility(local: Local, X: Array, u: Array, beta: float) -> Array:
    """χ[draw, q, probe, probe′]: the mean, and then its change with each draw."""
    L, gamma = _flat(local)
    last = local.last_L.reshape(L.shape)
    denominator = np.eye(L.shape[1]) + _bubble_times_matrix(X[0], gamma[0]) / beta
    # `right` is [X̃⁻¹ + γ/β]⁻¹ L, and `left` is the transpose of L (1 + X̃γ/β)⁻¹.
    right = np.linalg.solve(denominator, _bubble_times_matrix(X[0], L[0]))
    chi = np.repeat(local.chi[:, None], len(u), axis=1).astype(complex)
    chi[0] += 2 / beta * last[0].T @ right
    if len(L) > 1:
        left = np.linalg.solve(denominator.swapaxes(1, 2), np.broadcast_to(last[0], right.shape))
        left_bubble = _bubble_times_matrix(X[0].swapaxes(2, 3), left).swapaxes(1, 2)
        dressed_leg = L[0] - gamma[0] @ right / beta
        for draw in range(1, len(L)):
            from_bubble = left.swapaxes(1, 2) @ _bubble_times_matrix(X[draw], dressed_leg)
            from_legs = last[draw].T @ right + left_bubble @ L[draw]
            from_gamma = -np.tensordot(left_bubble, gamma[draw], 1) @ right / beta
            chi[draw] += 2 / beta * (from_bubble + from_legs + from_gamma)
    return _screened(chi, u) if u.any() else chi


def _screened(chi: Array, u: Array) -> Array:
    """With an interaction u[q] between the total densities."""
    exchange = (u / (1 - u * chi[0].sum(axis=(1, 2))))[:, None, None]
    left = np.eye(chi.shape[-1]) + exchange * chi[0].sum(axis=2, keepdims=True)
    right = np.eye(chi.shape[-1]) + exchange * chi[0].sum(axis=1, keepdims=True)
    return np.concatenate([[left @ chi[0]], left @ chi[1:] @ right])


def with_boson(local: Local, u: Array) -> Array:
    """γ[q] − 2 L L u/(1 − uχ): with the exchange of a dual boson, for the interaction u[q] between total densities."""
    legs, gamma = _flat(local)
    chi = local.chi[0].sum()
    return gamma[0] - (2 * u / (1 - u * chi))[:, None, None] * np.outer(*[legs[0].sum(axis=-1)] * 2)


def nonlocal_vertex(local: Local, X: Array, u: Array, beta: float) -> Array:
    """Γ[q] − γ, where Γ is the whole ladder, for the mean X̃[q, ν, leg, leg′]."""
    vertex = with_boson(local, u) if u.any() else _flat(local)[1][:1]
    denominator = np.eye(vertex.shape[1]) + _bubble_times_matrix(X, vertex) / beta
    return np.linalg.solve(denominator.swapaxes(1, 2), vertex.swapaxes(1, 2)).swapaxes(1, 2) - _flat(local)[1][0]


def leading_eigenvalue(local: Local, X: Array, u: Array, beta: float) -> Array:
    """[draw, q]: that of −X̃γ/β with the largest real part. γ is that `with_boson`."""
    legs, gamma = _flat(local)
    chi = local.chi.sum(axis=(1, 2))
    L = legs.sum(axis=-1)
    exchange = -2 * u / (1 - u * chi[0])
    vertex = -(with_boson(local, u) if u.any() else gamma[:1]) / beta
    kernels = _bubble_times_matrix(X[0], vertex)
    values, right = map(np.array, zip(*map(_leading, kernels), strict=True))
    found = np.zeros((len(L), len(u)))
    found[0] = values.real
    if len(L) > 1:
        left = _left_vectors(kernels, values, right)
        left_bubble = _bubble_times(X[0].swapaxes(2, 3), left)
        vertex_right = (vertex @ right[..., None])[..., 0]
        left_leg, right_leg = left_bubble @ L[0], right @ L[0]
        for draw in range(1, len(L)):
            from_legs = (left_bubble @ L[draw]) * right_leg + left_leg * (right @ L[draw])
            from_chi = -exchange / 2 * chi[draw] * left_leg * right_leg
            from_vertex = -(_dot(left_bubble @ gamma[draw], right) + exchange * (from_legs + from_chi)) / beta
            from_bubble = _dot(left, _bubble_times(X[draw], vertex_right))
            found[draw] = ((from_bubble + from_vertex) / (_dot(left, right) + 1e-300)).real
    return found


def stoner_factor(local: Local, X: Array, u: Array, beta: float) -> Array:
    """[draw, q]: uχ, with the total χ that the ladder has without u. With u, that diverges where this reaches 1."""
    return u * susceptibility(local, X, 0 * u, beta).sum(axis=(2, 3)).real


def leading_vector(local: Local, X: Array, u: Array, beta: float) -> Array:
    """[leg, ν]: the change of G̃ in the order that leads, for the means at one q. Where u drives it, that is X̃L."""
    legs, gamma = _flat(local)
    value, vector = _leading(_bubble_times_matrix(X[0], -gamma[:1] / beta)[0])
    if u.any() and stoner_factor(local, X, u, beta)[0, 0] > value.real:
        vector = _bubble_times(X[0], legs[:1].sum(axis=-1))[0]
    return vector.reshape(local.L.shape[1:3])


def _leading(matrix: Array) -> tuple[complex, Array]:
    """The eigenvalue with the largest real part, and its right eigenvector."""
    if len(matrix) > DENSE_UP_TO and matrix.any():
        with contextlib.suppress(ArpackError):  # it may not converge where the leading one lies among many near zero
            start = np.random.default_rng(0).uniform(0.5, 1.5, len(matrix))
            effort = {"ncv": 12 + len(matrix) // 30, "maxiter": 8 + len(matrix) // 20}  # well below the dense cost
            values, vectors = eigs(matrix, 1, which="LR", v0=start, tol=1e-9, **effort)
            return values[0], vectors[:, 0]
    values, vectors = np.linalg.eig(matrix)
    return values[np.argmax(values.real)], vectors[:, np.argmax(values.real)]


def _left_vectors(kernels: Array, values: Array, right: Array) -> Array:
    """By one step of inverse iteration, which is exact so close to the eigenvalue."""
    shift = values + 1e-10 * (np.abs(kernels).max(axis=(1, 2)) + 1e-30)
    return _solved(kernels.swapaxes(1, 2) - shift[:, None, None] * np.eye(kernels.shape[1]), right.conj())


def _flat(local: Local) -> tuple[Array, Array]:
    """L and γ with the leg and ν as one index."""
    size = local.L[0, ..., 0].size
    return local.L.reshape(len(local.L), size, -1), local.gamma.reshape(-1, size, size)


def _solved(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _dot(first: Array, second: Array) -> Array:
    return np.sum(first * second, axis=1)


def _bubble_times(X: Array, vectors: Array) -> Array:
    """X̃[q, ν, leg, leg′] on vectors[q, leg × ν]."""
    return _bubble_times_matrix(X, vectors[..., None])[..., 0]


def _bubble_times_matrix(X: Array, matrices: Array) -> Array:
    """X̃[q, ν, leg, leg′] on matrices[..., leg × ν, column], which may be one for all q."""
    frequencies, legs, columns = X.shape[1], X.shape[2], matrices.shape[-1]
    rows = matrices.reshape(-1, legs, frequencies, columns)
    if legs > FEW_LEGS:
        return (X @ rows.swapaxes(1, 2)).swapaxes(1, 2).reshape(len(X), -1, columns)
    product = sum(X[..., leg].swapaxes(1, 2)[..., None] * rows[:, None, leg] for leg in range(legs))
    return np.reshape(product, (len(X), -1, columns))
