"""G and F in imaginary time and in the Legendre basis, and the Legendre-filtered Σ."""

from functools import lru_cache

import numpy as np
from scipy.special import spherical_jn

from ..model.grids import Array
from .jackknife import Results, standard_error
from .matrices import inverse, product, symmetrized
from .self_energy import Block, Blocks, density_matrix


def add_imaginary_time(results: Results, blocks: Blocks) -> None:
    """G(τ) and F(τ)."""

    def G_tau(block: Block) -> Array:
        G, rho = block.measured("green_tau")[0], density_matrix(block)
        G[:, 0], G[:, -1] = rho - np.eye(len(block.flavors)), -rho
        return G

    plan = blocks.plan
    results.arrays["tau"] = np.linspace(0, plan.impurity.beta, plan.measure.n_tau)
    results["G_tau"] = blocks.quantity(G_tau, "G_ab(τ); the two ends come from the density matrix")
    results["F_tau"] = blocks.quantity(lambda block: _full_F(block, "green_tau"), "F_ab(τ)")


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
    results["G_l"] = blocks.quantity(lambda block: coefficients[block][0], "√(2l+1) ∫dτ P_l(2τ/β − 1) G(τ)")
    results["F_l"] = blocks.quantity(lambda block: _full_F(block, "green_l"), "the same of F")
    results["Sigma_legendre_iv"] = blocks.quantity(filtered_Sigma, "F G⁻¹ from l < legendre_cutoff")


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
