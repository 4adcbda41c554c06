"""A whole shell: its interaction from the Slater integrals, and its angular momentum."""

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss

from .flavors import PAULI
from .grids import Array, without_rounding

ORBITAL_NAMES = {
    1: "z, x, y",
    2: "z², xz, yz, x² − y², xy",
    3: "z³, xz², yz², z(x² − y²), xyz, x(x² − 3y²), y(3x² − y²)",
}
"""Of each shell, by its l."""

T2G = [1, 2, 4]
"""xz, yz and xy within a d shell."""

ROUGHLY = 0.25
"""Wannier functions are no pure harmonics, so their L obeys its commutation relations only to within this share."""


def f_shell_integrals(U: float, J: float) -> list[float]:
    """F⁰ to F⁶, with the ratios of hydrogen-like 4f orbitals."""
    ratios = np.array([1, 0.668, 0.494])
    return [U, *(J * 6435 * ratios / (ratios @ [286, 195, 250])).tolist()]


def slater_matrix(F: Array, rotation: Array | None = None) -> Array:
    """U[flavor, flavor] for F⁰, F², …: U_ijij between opposite spins, and U_ijij − U_ijji between equal ones.

    The orbitals are real, in Wannier90's order: m = 0, then cos mφ and sin mφ for m = 1, 2, …. For a d shell that is
    z², xz, yz, x² − y², xy. `rotation[orbital, new orbital]` mixes them.
    """
    orbitals, coulomb = _on_sphere(F, rotation)
    pairs = orbitals[:, None] * orbitals
    direct = orbitals**2 @ coulomb @ orbitals.T**2
    exchange = np.sum(pairs @ coulomb * pairs, axis=-1)
    U = np.round(np.kron(direct, np.ones((2, 2))) - np.kron(exchange, np.eye(2)), 12)
    return (U + U.T) / 2 * (1 - np.eye(len(U)))


def slater_tensor(F: Array, rotation: Array | None = None) -> Array:
    """U_ijkl over the orbitals of `slater_matrix`."""
    orbitals, coulomb = _on_sphere(F, rotation)
    pairs = orbitals[:, None] * orbitals
    return np.round(np.einsum("ikx,jlx->ijkl", pairs @ coulomb, pairs), 13)


def _on_sphere(F: Array, rotation: Array | None) -> tuple[Array, Array]:
    """The orbitals at the points of a quadrature, times the roots of its weights; and the interaction of two points."""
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
    return orbitals, coulomb


def real_harmonics(l: int) -> Array:
    """The real orbitals of a shell as columns over Y_lm, with Condon and Shortley's phases and m rising."""
    real = np.zeros((2 * l + 1, 2 * l + 1), complex)
    real[l, 0] = 1
    for k in range(1, l + 1):
        real[[l - k, l + k], 2 * k - 1 : 2 * k + 1] = np.array([[1, 1j], [(-1) ** k, -1j * (-1) ** k]]) / np.sqrt(2)
    return real


def angular_momentum(l: int) -> Array:
    """L[x or y or z, i, j] between the real orbitals of a shell."""
    m, real = np.arange(-l, l + 1), real_harmonics(l)
    raising = np.diag(np.sqrt(l * (l + 1) - m[:-1] * (m[:-1] + 1)), -1)
    return real.conj().T @ np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)]) @ real


def rotation_of_shell(l: int, axes: Array) -> Array:
    """[orbital of the global axes, orbital of these], for x, y and z in the rows of `axes`."""
    from scipy.linalg import expm
    from scipy.spatial.transform import Rotation

    angles = Rotation.from_matrix(axes.T).as_rotvec()
    return np.round(expm(-1j * np.tensordot(angles, angular_momentum(l), 1)).real, 14)


def spin_orbit_matrix(orbitals: Array) -> Array:
    """L·S between the flavors of some `orbitals`, which are columns over those of a shell."""
    L = orbitals.T @ angular_momentum(len(orbitals) // 2) @ orbitals
    return without_rounding(np.sum([np.kron(part, pauli / 2) for part, pauli in zip(L, PAULI, strict=True)], axis=0))


def angular_momentum_in(one_body: Array) -> Array | None:
    """L[x or y or z, a, b] between the flavors, as the term λ L·S of a one-body matrix shows it.

    That holds for any order and any axes of the orbitals. t2g gives its effective L = 1. The result is None without
    such a term, or if what couples to the spin does not commute as an angular momentum does.
    """
    orbitals = len(one_body) // 2
    l = orbitals // 2
    parts = np.einsum("isjt,kts->kij", one_body.reshape(orbitals, 2, orbitals, 2), PAULI)
    parts -= np.einsum("kii->k", parts)[:, None, None] * np.eye(orbitals) / orbitals
    if orbitals % 2 == 0 or np.abs(parts).max() < 1e-9:
        return None
    L = parts * np.sqrt(l * (l + 1) * orbitals) / np.linalg.norm(parts)
    commutators = (L[[1, 2, 0]] @ L[[2, 0, 1]] - L[[2, 0, 1]] @ L[[1, 2, 0]]) / 1j
    sign = np.sign(np.vdot(L, commutators).real)
    is_alike = np.linalg.norm(commutators - sign * L) < ROUGHLY * np.linalg.norm(L)
    return np.kron(sign * L, np.eye(2)) if is_alike else None


def j_projectors(L: Array) -> dict[float, Array]:
    """On j = l − ½ and j = l + ½, for an L between the flavors."""
    flavors = L.shape[-1]
    l = flavors // 4
    vectors = np.linalg.eigh(np.sum(L @ np.kron(np.eye(flavors // 2), PAULI), axis=0))[1]
    lower, upper = np.split(vectors, [2 * l], axis=1)
    return {l - 0.5: lower @ lower.conj().T, l + 0.5: upper @ upper.conj().T}
