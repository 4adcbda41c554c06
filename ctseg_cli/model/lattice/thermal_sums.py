"""Sums of G(k, iν) over all frequencies: the density matrix at each k, and Tr ln G.

Both are exact for the bands with Σ⁰ alone. The rest of Σ acts on the sites only, so it enters through a T-matrix of
their size, T = δΣ (1 − g δΣ)⁻¹, where g is the sites' block of those bands' G.
"""

from dataclasses import dataclass

import numpy as np

from ..grids import Array, adjoint, hermitian_part
from ..matsubara import Matsubara, summing_weights
from .free_bands import fermi


@dataclass(frozen=True)
class ThermalSums:
    N: Array
    """[..., point, m, n] = ⟨c†_n c_m⟩"""
    trace_log: float
    """−T Σ_ν ⟨Tr ln(−G⁻¹)⟩_k e^{iν0⁺}. For a static Σ it is the grand potential of the bands."""


def thermal_sums(H: Array, weights: Array, Sigma: Matsubara, beta: float) -> ThermalSums:
    """Of G = (iν − H − Σ)⁻¹, where Σ acts on the first functions of H[point, m, n].

    Σ needs its constant, and frequencies that reach four times as far as the bands that it acts on.
    """
    assert Sigma.constant is not None
    size = len(Sigma.constant)
    z = 1j * Sigma.nu
    of_frequency = summing_weights(beta, Sigma.nu)
    dynamic = Sigma.values - Sigma.constant
    static = np.pad(Sigma.constant, (0, H.shape[-1] - size))
    N = np.empty(H.shape, complex)
    trace_log = np.empty(len(H))
    for point, H_k in enumerate(H):
        energies, states = np.linalg.eigh(H_k + static)
        poles = 1 / (z[:, None, None] - energies)
        inward = states[:size] * poles  # [ν, site's function, band]
        outward = np.swapaxes(states[:size].conj() * poles, 1, 2)
        denominator = np.eye(size) - inward @ adjoint(states[:size]) @ dynamic
        scattered = dynamic @ np.linalg.solve(denominator, inward)
        change = np.einsum("z,zma,zan->mn", of_frequency, outward, scattered, optimize=True)
        in_bands = np.diag(fermi(beta, energies)) + hermitian_part(change)
        N[point] = states @ in_bands @ adjoint(states)
        of_bands = -np.logaddexp(0, -beta * energies).sum() / beta
        trace_log[point] = of_bands - of_frequency @ np.linalg.slogdet(denominator).logabsdet
    return ThermalSums(N, float(weights @ trace_log))
