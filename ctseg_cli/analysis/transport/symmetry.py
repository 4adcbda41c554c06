"""The symmetry of a lattice's conductivity, so that what must vanish or be equal is so."""

from functools import partial

import numpy as np

from ...model.grids import Array
from ...model.lattice.k_sum import inverted
from ...model.lattice.zone_symmetry import ALIKE, zone_symmetries
from .currents import Currents, times_velocities


def invariant_part(currents: Currents, zeta: Array) -> Array:
    """P[a, b, c, d], which projects a tensor[c, d] over the moving axes. zeta[spin, z, m, n] is well off the axis."""

    def as_tensors(W: Array, integrand: Array) -> Array:
        R = currents.rotation(W)
        return R @ integrand @ R.T

    symmetries = zone_symmetries(currents.hamiltonian, partial(_integrand, currents, zeta), as_tensors)
    rotations = [currents.rotation(W) for W in symmetries]
    size = len(currents.moving)
    mean = np.einsum("gac,gbd->abcd", rotations, rotations).reshape(size**2, -1) / len(rotations)
    projector = np.linalg.matrix_power(mean, 256)  # they may only generate the group
    return np.where(np.abs(projector) > ALIKE, projector, 0.0).reshape((size,) * 4)


def _integrand(currents: Currents, zeta: Array, k: Array) -> Array:
    """The symmetric part of Tr G(z) v G(z′) v′ as [point, z, z′, axis, axis]."""
    points = currents.at(k)
    total = np.zeros(())
    for of_spin in zeta:
        Gv = times_velocities(inverted(of_spin - points[:, 0, None]), points)
        total = total + np.einsum("kzman,kynbm->kzyab", Gv, Gv)
    return total + np.swapaxes(total, -1, -2)
