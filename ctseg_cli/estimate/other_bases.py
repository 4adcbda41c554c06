"""G and F in imaginary time and in the Legendre basis, and the Legendre-filtered Σ."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import spherical_jn

from ..model.grids import Array
from .jackknife import standard_error
from .matrices import inverse, product, symmetrized
from .results import Results
from .self_energy import Block, Blocks, density_matrix

POOLED_TIMES = (4, 16, 64)
"""On each side. The rarer the large contributions, the more times it takes to meet some."""

POOLED_AT_AN_END = 24

MISSED = 3.0
"""A variance that is so many times below that of the times around it is no longer chance."""


def add_imaginary_time(results: Results, blocks: Blocks) -> None:
    def G_tau(block: Block) -> Array:
        G = block.measured("green_tau")[0]
        rho = density_matrix(block)
        G[:, 0] = rho - np.eye(len(block.flavors))
        G[:, -1] = -rho
        return G

    plan = blocks.plan
    results.arrays["tau"] = np.linspace(0, plan.impurity.beta, plan.measure.n_tau)
    for name, found, description in (
        ("G_tau", blocks.quantity(G_tau), "G_ab(τ); the two ends come from the density matrix"),
        ("F_tau", blocks.quantity(lambda block: _full_F(block, "green_tau")), "F_ab(τ)"),
    ):
        results.add(name, replace(found, error=pooled(found.error)), "flavor flavor tau", description)


def pooled(errors: Array) -> Array:
    """Errors[..., τ], where a time that the large contributions have missed takes the variance of those around it.

    Such a time has too small a value and too small a scatter. The true variance is smooth in τ, so the times on both
    sides estimate it. Their geometric mean is right also where it decays exponentially. Next to an end there is one
    side only, on which the true variance is if anything smaller.
    """
    if np.iscomplexobj(errors):
        return pooled(errors.real) + 1j * pooled(errors.imag)
    variance = errors**2
    count = errors.shape[-1]
    times = np.arange(count)
    room = np.minimum(np.minimum(times, times[::-1]) // 2, count // 8)  # the variance changes fastest at the ends
    sum_before = np.cumsum(np.insert(variance, 0, 0, axis=-1), axis=-1)
    around = np.zeros_like(variance)
    for most in POOLED_TIMES:
        width = np.minimum(room, most)
        before = sum_before[..., times] - sum_before[..., times - width]
        after = sum_before[..., times + 1 + width] - sum_before[..., times + 1]
        around = np.maximum(around, np.sqrt(before * after) / np.maximum(width, 1))
    if reach := min(POOLED_AT_AN_END, count // 8):
        for inward in (times[1 : reach + 1], times[-2 : -reach - 2 : -1]):
            near = inward[: max(reach // 8, 1)]
            around[..., near] = np.maximum(around[..., near], variance[..., inward].mean(axis=-1, keepdims=True))
    return np.where(around > MISSED * variance, np.sqrt(around), errors)


def add_legendre(results: Results, blocks: Blocks) -> None:
    """G_l, F_l, and Σ from those above their noise. See Boehnke et al., Phys. Rev. B 84, 075145 (2011)."""
    plan = blocks.plan
    coefficients = {block: block.measured("green_l") for block in blocks.distinct}
    cutoff = max(noise_cutoff(samples.real) for both in coefficients.values() for samples in both)
    if cutoff >= plan.n_legendre:
        cutoff = plan.n_legendre
        results.warnings.append(
            f"The Legendre coefficients are still above their noise at l = {cutoff - 1}, so Sigma_legendre_iv is "
            "truncated. Raise [measure] n_legendre. The other estimators are not affected."
        )
    to_matsubara = _to_matsubara(plan.measure.n_nu, -(-cutoff // 32) * 32)[:, :cutoff]

    def filtered_Sigma(block: Block) -> Array:
        G, F = np.moveaxis(np.tensordot(coefficients[block][:, :, :cutoff], to_matsubara, (2, 1)), -1, 2)
        Sigma = product(F, inverse(G))
        return (Sigma if plan.impurity.is_complex else symmetrized(Sigma)) + block.half_field

    results.arrays["legendre_cutoff"] = np.array(cutoff)
    G_l = blocks.quantity(lambda block: coefficients[block][0])
    F_l = blocks.quantity(lambda block: _full_F(block, "green_l"))
    results.add("G_l", G_l, "flavor flavor l", "√(2l+1) ∫dτ P_l(2τ/β − 1) G(τ)")
    results.add("F_l", F_l, "flavor flavor l", "the same of F")
    Sigma = blocks.quantity(filtered_Sigma)
    results.add("Sigma_legendre_iv", Sigma, "flavor flavor nu", "F G⁻¹ from l < legendre_cutoff")


@lru_cache(2)
def _to_matsubara(frequencies: int, coefficients: int) -> Array:
    n, l = np.ix_(np.arange(frequencies), np.arange(coefficients))
    return (-1.0) ** n * 1j ** ((l + 1) % 4) * np.sqrt(2 * l + 1) * spherical_jn(l, (n + 0.5) * np.pi)


def noise_cutoff(samples: Array) -> int:
    """How many coefficients [sample, l, a, b] to keep: a little past the last that stands out from the noise."""
    error = standard_error(samples)
    varies = error > 1e-9 * error.max()  # a symmetry may set every other coefficient to zero
    squares = np.where(varies, samples[0] / np.where(varies, error, 1), 0) ** 2
    window = np.ones(8)
    chi_squared, count = (np.convolve(part.sum(axis=(1, 2)), window, "full") for part in (squares, varies))
    # Take the first quiet window: further out, an excess is a fluctuation.
    quiet = np.flatnonzero((chi_squared <= 2 * count)[len(window) - 1 : len(error)])
    return int(quiet[0]) + len(window) // 2 if len(quiet) else len(error)


def _full_F(block: Block, name: str) -> Array:
    G, F = block.measured(name)
    return F + product(block.half_field, G)
