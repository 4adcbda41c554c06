"""The density part of the interaction of a whole shell, from its Slater integrals."""

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss

from .grids import Array

ORBITAL_NAMES = {
    1: "z, x, y",
    2: "z², xz, yz, x² − y², xy",
    3: "z³, xz², yz², z(x² − y²), xyz, x(x² − 3y²), y(3x² − y²)",
}
"""Of each shell, by its l."""


def slater_matrix(F: Array, rotation: Array | None = None) -> Array:
    """U[flavor, flavor] for F⁰, F², …: U_ijij between opposite spins, and U_ijij − U_ijji between equal ones.

    The orbitals are real, in Wannier90's order: m = 0, then cos mφ and sin mφ for m = 1, 2, …. For a d shell that is
    z², xz, yz, x² − y², xy. `rotation[orbital, new orbital]` mixes them.
    """
    l = len(F) - 1
    z, z_weights = leggauss(2 * l + 2)
    z, phi = (axis.ravel() for axis in np.meshgrid(z, np.arange(4 * l + 2) * np.pi / (2 * l + 1), indexing="ij"))
    weights, rho = np.repeat(z_weights, 4 * l + 2), np.sqrt(1 - z**2)  # exact for all products below
    angles = [(0, np.cos)] + [(m, part) for m in range(1, l + 1) for part in (np.cos, np.sin)]
    orbitals = np.array([rho**m * Legendre.basis(l).deriv(m)(z) * part(m * phi) for m, part in angles])
    orbitals *= np.sqrt(weights / (orbitals**2 @ weights)[:, None])
    if rotation is not None:
        orbitals = rotation.T @ orbitals

    cosine = np.outer(z, z) + np.outer(rho, rho) * np.cos(phi[:, None] - phi)
    coulomb = Legendre(np.stack([F, np.zeros_like(F)], axis=1).ravel())(cosine)  # Σ_k F^k P_k
    pairs = orbitals[:, None] * orbitals
    direct, exchange = orbitals**2 @ coulomb @ orbitals.T**2, np.sum(pairs @ coulomb * pairs, axis=-1)
    U = np.round(np.kron(direct, np.ones((2, 2))) - np.kron(exchange, np.eye(2)), 12)
    return (U + U.T) / 2 * (1 - np.eye(len(U)))
