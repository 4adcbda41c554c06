"""The orbitals in which a site's on-site energies are diagonal."""

import numpy as np

from ..grids import Array

DEGENERATE = 1e-4
"""Levels closer than this share of the hopping are equal: files have six decimals."""


def crystal_field_basis(on_site: Array, on_site_square: Array) -> Array:
    """basis[Wannier function, orbital], by rising energy. Both arguments are the site's real block.

    Equal levels are told apart by their baths, so that the result does not depend on the file's choice of orbitals.
    Where those are equal too, the file's own orbitals are kept.
    """
    bath = on_site_square - on_site @ on_site
    hopping = np.sqrt(np.abs(bath).max()) + 1e-2
    criteria = [on_site / hopping, bath / hopping**2, np.diag(np.arange(len(bath), dtype=float))]
    basis = _diagonalized(np.eye(len(bath)), criteria)
    return basis * np.sign(basis[np.argmax(np.abs(basis), axis=0), np.arange(len(basis))])


def _diagonalized(space: Array, criteria: list[Array]) -> Array:
    if space.shape[1] == 1 or not criteria:
        return space
    values, vectors = np.linalg.eigh(space.T @ criteria[0] @ space)
    groups = np.split(space @ vectors, 1 + np.flatnonzero(np.diff(values) > DEGENERATE), axis=1)
    return np.hstack([_diagonalized(group, criteria[1:]) for group in groups])
