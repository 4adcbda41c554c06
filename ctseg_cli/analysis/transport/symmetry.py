"""The symmetries of a lattice's conductivity, so that what must vanish or be equal is so.

A candidate is a matrix W of −1, 0 and 1 on the reduced momenta. It is a symmetry if it carries the integrand at a few
points k into that at kW. So it is judged with Σ, the centres and any order as they are.
"""

from itertools import product

import numpy as np

from ...model.grids import Array
from ...model.lattice.hamiltonian import Hamiltonian
from ...model.lattice.k_sum import inverted
from .currents import Currents, times_velocities

ALIKE = 2e-4
"""Integrands that differ by less than this share are equal. A file's digits leave about a tenth of it."""

PROBES = 4


def invariant_part(currents: Currents, zeta: Array) -> Array:
    """P[a, b, c, d], which projects a tensor[c, d] over the moving axes. zeta[spin, z, m, n] is well off the axis."""
    k = np.random.default_rng(0).random((PROBES, 3))
    at_k, rotations = _integrand(currents, zeta, k), []
    for W in _keeping_the_bands(currents.hamiltonian, k[0]):
        R = currents.rotation(W)
        if np.abs(_integrand(currents, zeta, k @ W) - R @ at_k @ R.T).max() <= ALIKE * np.abs(at_k).max():
            rotations.append(R)
    size = len(currents.moving)
    mean = np.einsum("gac,gbd->abcd", rotations, rotations).reshape(size**2, -1) / len(rotations)
    projector = np.linalg.matrix_power(mean, 256)  # the candidates of a skew cell may only generate the group
    return np.where(np.abs(projector) > ALIKE, projector, 0.0).reshape((size,) * 4)


def _keeping_the_bands(hamiltonian: Hamiltonian, k: Array) -> Array:
    """Along an axis without hopping, a candidate can only reflect."""
    candidates = np.array(list(product((-1, 0, 1), repeat=9))).reshape(-1, 3, 3)
    may_mix = np.outer(hamiltonian.directions, hamiltonian.directions) | np.eye(3, dtype=bool)
    candidates = candidates[
        ~(candidates * ~may_mix).any(axis=(1, 2)) & np.isclose(np.abs(np.linalg.det(candidates)), 1)
    ]
    levels = np.linalg.eigvalsh(hamiltonian.at(k[None]))
    tolerance = ALIKE * np.linalg.norm(hamiltonian.matrices[hamiltonian.vectors.any(axis=1)])

    traces = Hamiltonian(hamiltonian.vectors, np.einsum("Rmm->R", hamiltonian.matrices)[:, None, None])
    misses = np.concatenate([traces.at(k @ part).ravel() for part in _in_parts(candidates)]) - levels.sum()
    candidates = candidates[np.abs(misses) <= hamiltonian.bands * tolerance]
    images = np.concatenate([np.linalg.eigvalsh(hamiltonian.at(k @ part)) for part in _in_parts(candidates)])
    return candidates[np.abs(images - levels).max(axis=1) <= tolerance]


def _in_parts(candidates: Array) -> list[Array]:
    return np.array_split(candidates, 1 + len(candidates) // 256)


def _integrand(currents: Currents, zeta: Array, k: Array) -> Array:
    """The symmetric part of Tr G(z) v G(z′) v′ as [point, z, z′, axis, axis]."""
    points, total = currents.at(k), np.zeros(())
    for of_spin in zeta:
        Gv = times_velocities(inverted(of_spin - points[:, 0, None]), points)
        total = total + np.einsum("kzman,kynbm->kzyab", Gv, Gv)
    return total + np.swapaxes(total, -1, -2)
