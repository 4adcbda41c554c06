"""The rotations and reflections of the Brillouin zone under which some function of k is symmetric.

A candidate is a matrix W of −1, 0 and 1 that takes the reduced momentum k to kW. It must keep the bands, and then the
caller's function at a few random points. So a symmetry is judged with Σ, the centres and any order as they are. In a
skew cell, those that are found may only generate the group.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from ..grids import Array
from .hamiltonian import Hamiltonian
from .symmetry_search import PRINTED

ALIKE = 10 * PRINTED
"""Functions of k that differ by less than this share are equal. They add up the noise of many hoppings."""

PROBES = 4


def zone_symmetries(
    hamiltonian: Hamiltonian,
    function: Callable[[Array], Array],
    transformed: Callable[[Array, Array], Array] = lambda W, values: values,
) -> Array:
    """All W[g, 3, 3] with function(kW) = transformed(W, function(k)), for k[point, 3]."""
    k = np.random.default_rng(0).random((PROBES, 3))
    at_k = function(k)
    tolerance = ALIKE * np.abs(at_k).max()
    candidates = _keeping_the_bands(hamiltonian, k[0])
    return np.array([W for W in candidates if np.abs(function(k @ W) - transformed(W, at_k)).max() <= tolerance])


def _keeping_the_bands(hamiltonian: Hamiltonian, k: Array) -> Array:
    """The trace of H rules out most at little cost. Along an axis without hopping, a candidate can only reflect."""
    candidates = np.array(list(product((-1, 0, 1), repeat=9))).reshape(-1, 3, 3)
    may_mix = np.outer(hamiltonian.directions, hamiltonian.directions) | np.eye(3, dtype=bool)
    keeps_idle_axes = ~(candidates * ~may_mix).any(axis=(1, 2))
    keeps_volume = np.isclose(np.abs(np.linalg.det(candidates)), 1)
    candidates = candidates[keeps_idle_axes & keeps_volume]

    levels = np.linalg.eigvalsh(hamiltonian.at(k[None]))
    tolerance = ALIKE * np.linalg.norm(hamiltonian.matrices[hamiltonian.vectors.any(axis=1)])
    traces = Hamiltonian(hamiltonian.vectors, np.einsum("Rmm->R", hamiltonian.matrices)[:, None, None])
    misses = np.concatenate([traces.at(k @ part).ravel() for part in _in_parts(candidates)]) - levels.sum()
    candidates = candidates[np.abs(misses) <= hamiltonian.bands * tolerance]

    images = np.concatenate([np.linalg.eigvalsh(hamiltonian.at(k @ part)) for part in _in_parts(candidates)])
    return candidates[np.abs(images - levels).max(axis=1) <= tolerance]


def _in_parts(candidates: Array) -> list[Array]:
    return np.array_split(candidates, 1 + len(candidates) // 256)
