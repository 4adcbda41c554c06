"""Sums of G(k, iν) over all frequencies: the density matrix at each k, and Tr ln G.

Both are exact for the bands with Σ⁰ alone. The rest of Σ acts on the sites only, so it enters through a T-matrix of
their size, T = δΣ (1 − g δΣ)⁻¹, where g is the sites' block of those bands' G.
"""

from dataclasses import dataclass

import numpy as np

from ..grids import Array, adjoint, hermitian_part
from ..matsubara import Matsubara, summing_weights
from .free_bands import fermi
from .k_sum import CHUNK


@dataclass(frozen=True)
class ThermalSums:
    N: Array
    """[..., point, m, n] = ⟨c†_n c_m⟩"""
    trace_log: float
    """−T Σ_ν ⟨Tr ln(−G⁻¹)⟩_k e^{iν0⁺}. For a static Σ it is the grand potential of the bands."""


def thermal_sums(H: Array, weights: Array, Sigma: Matsubara, beta: float, mixing: Array | None = None) -> ThermalSums:
    """Of G = (iν − H − Σ)⁻¹, where Σ acts on the first functions of H[point, m, n], or on their `mixing`.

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
    step = max(CHUNK // (len(z) * size * H.shape[-1]), 1)
    for points in (slice(start, start + step) for start in range(0, len(H), step)):
        potential = static if mixing is None else mixing[points] @ static @ mixing[points]
        energies, states = np.linalg.eigh(H[points] + potential)
        on_sites = (states if mixing is None else mixing[points] @ states)[:, None, :size]
        poles = 1 / (z[:, None, None] - energies[:, None, None])
        inward = on_sites * poles  # [point, ν, site's function, band]
        denominator = np.eye(size) - inward @ adjoint(on_sites) @ dynamic
        scattered = dynamic @ np.linalg.solve(denominator, inward)
        outward = of_frequency[:, None, None] * on_sites.conj() * poles
        outward, scattered = (part.reshape(len(states), -1, H.shape[-1]) for part in (outward, scattered))
        in_bands = hermitian_part(np.swapaxes(outward, 1, 2) @ scattered)
        in_bands += fermi(beta, energies)[:, None] * np.eye(H.shape[-1])
        N[points] = states @ in_bands @ adjoint(states)
        of_bands = -np.logaddexp(0, -beta * energies).sum(axis=1) / beta
        trace_log[points] = of_bands - np.linalg.slogdet(denominator).logabsdet @ of_frequency
    return ThermalSums(N, float(weights @ trace_log))


def local_trace_log(Sigma: Matsubara, beta: float, mu: float) -> float:
    """That of G = (iν + μ − Σ)⁻¹ on one site."""
    return thermal_sums(-mu * np.eye(Sigma.values.shape[-1])[None], np.ones(1), Sigma, beta).trace_log
