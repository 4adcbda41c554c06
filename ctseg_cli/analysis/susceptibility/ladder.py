"""The Bethe-Salpeter equation in its dual form, which needs no irreducible vertex:

    χ(q, ω) = χ(ω) + (2/β) L [X̃_q⁻¹ + γ/β]⁻¹ L,

with matrices in the orbital and ν. EDMFT's u = V_q − Λ then makes that 1/(1/χ(q, ω) − u). Errors are taken to first
order, so one solution at each q serves all resamples. X̃ is [draw, q, ν, a, b], with the draws as in `Local`.
"""

from collections.abc import Callable

import numpy as np

from ...model.grids import Array
from .local import Local

KRYLOV = 16
"""Steps of Arnoldi's method. The eigenvalues fall off like X̃(ν), so the leading one is exact long before."""


def susceptibility(local: Local, X: Array, u: Array, beta: float) -> Array:
    """[draw, q]."""
    L, gamma = _flat(local)
    matrix = np.eye(L.shape[1]) + _times(X[0], gamma[0].T[None]).swapaxes(1, 2) / beta
    right = np.linalg.solve(matrix, _times(X[0], L[0][None, None]).swapaxes(1, 2))[..., 0]
    chi = np.zeros((len(L), len(u)))
    chi[0] = local.chi[0] + 2 / beta * (right @ L[0]).real
    if len(L) > 1:
        left = np.linalg.solve(matrix.swapaxes(1, 2), np.broadcast_to(L[0], right.shape)[..., None])[..., 0]
        outer = _times(X[0].swapaxes(2, 3), left[:, None])[:, 0]
        inner = L[0] - right @ gamma[0].T / beta
        for draw in range(1, len(L)):
            from_X = np.sum(left * _times(X[draw], inner[:, None])[:, 0], axis=1)
            from_vertices = (right + outer) @ L[draw] - np.sum(outer @ gamma[draw] * right, axis=1) / beta
            chi[draw] = local.chi[draw] + 2 / beta * (from_X + from_vertices).real
    return np.vstack([chi[0] / (1 - u * chi[0]), chi[1:] / (1 - u * chi[0]) ** 2])


def leading_eigenvalue(local: Local, X: Array, u: Array, beta: float) -> Array:
    """[draw, q]: that of −X̃γ/β with the largest real part. With u, γ gains −2 L L u/(1 − uχ)."""
    (L, gamma), exchange = _flat(local), -2 * u / (1 - u * local.chi[0])

    def vertex(vectors: Array, matrix: Array) -> Array:
        return -(vectors @ matrix + (exchange * (vectors @ L[0]))[:, None] * L[0]) / beta

    shape = len(u), L.shape[1]
    value, right = _arnoldi(lambda v: _times(X[0], vertex(v, gamma[0].T)[:, None])[:, 0], shape)
    found = np.zeros((len(L), len(u)))
    found[0] = value.real
    if len(L) > 1:
        _, left = _arnoldi(lambda v: vertex(_times(X[0].swapaxes(2, 3), v[:, None])[:, 0], gamma[0]), shape, value)
        outer, inner = _times(X[0].swapaxes(2, 3), left[:, None])[:, 0], vertex(right, gamma[0].T)
        for draw in range(1, len(L)):
            legs = (outer @ L[draw]) * (right @ L[0]) + (outer @ L[0]) * (right @ L[draw])
            legs -= exchange / 2 * local.chi[draw] * (outer @ L[0]) * (right @ L[0])
            from_vertices = -(np.sum(outer @ gamma[draw] * right, axis=1) + exchange * legs) / beta
            from_X = np.sum(left * _times(X[draw], inner[:, None])[:, 0], axis=1)
            found[draw] = ((from_X + from_vertices) / (np.sum(left * right, axis=1) + 1e-300)).real
    return found


def _flat(local: Local) -> tuple[Array, Array]:
    size = local.L[0].size
    return local.L.reshape(-1, size), local.gamma.reshape(-1, size, size)


def _times(X: Array, vectors: Array) -> Array:
    """X̃[q, ν, a, b] on each of vectors[q, which, orbital × ν]."""
    split = vectors.reshape(*vectors.shape[:2], X.shape[2], X.shape[1])
    product = sum(X[:, None, :, :, b].swapaxes(2, 3) * split[:, :, None, b] for b in range(X.shape[2]))
    return np.reshape(product, (len(X), vectors.shape[1], -1))


def _arnoldi(apply: Callable[[Array], Array], shape: tuple[int, int], near: Array | None = None) -> tuple[Array, Array]:
    """For each q, the eigenvalue with the largest real part, or the one nearest to `near`, and its vector."""
    steps = min(KRYLOV + shape[1] // 16, shape[1])
    basis, small = np.zeros((shape[0], steps + 1, shape[1]), complex), np.zeros((shape[0], steps + 1, steps), complex)
    basis[:, 0] = (start := np.random.default_rng(0).uniform(0.5, 1.5, shape[1])) / np.linalg.norm(start)
    for step in range(steps):
        vector, known = apply(basis[:, step]), basis[:, : step + 1]
        for _ in range(2):  # once more, against rounding
            overlaps = (known @ vector.conj()[..., None]).conj()
            vector = vector - (overlaps.swapaxes(1, 2) @ known)[:, 0]
            small[:, : step + 1, step] += overlaps[..., 0]
        small[:, step + 1, step] = norm = np.linalg.norm(vector, axis=1)
        basis[:, step + 1] = vector / (norm[:, None] + 1e-100)
    values, vectors = np.linalg.eig(small[:, :steps])
    chosen = np.arange(shape[0]), np.argmax(values.real if near is None else -np.abs(values - near[:, None]), axis=1)
    return values[chosen], (vectors.swapaxes(1, 2)[chosen][:, None] @ basis[:, :steps])[:, 0]
