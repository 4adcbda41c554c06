"""Σ as a sum of poles with positive weights: smooth, causal, and with its exact tail.

A program around the solver takes its levels from a fit to the tail of Σ or G, and noise there sends that fit astray.
"""

from dataclasses import dataclass

import numpy as np

from ..estimate.results import Results
from ..model.bath import Bath, frequency_kernel
from ..model.grids import Array, fermionic
from ..model.impurity import Impurity
from ..model.pole_fit import as_real, causal_weights, mirrored, pole_grid

REACHES = 1.5 ** np.arange(-2, 6)
"""The poles go up to the least of these multiples of the energy scale that fits as well as the largest."""

AS_GOOD = 9.0
"""In χ²."""


@dataclass(frozen=True)
class Smooth:
    """The functions of a diagonal impurity, as [flavor, point]."""

    impurity: Impurity
    Sigma_0: Array
    energies: Array
    weights: Array  # [flavor, pole]

    @classmethod
    def fitted(cls, impurity: Impurity, results: Results) -> "Smooth":
        energies = mirrored(pole_grid(impurity.beta, REACHES[-1] * impurity.energy_scale, step=0.1))
        Sigma, Sigma_0, nu = results["Sigma_iv"], results["Sigma_0"].mean, results.arrays["nu"]
        kernel = as_real(frequency_kernel(energies, nu))
        Sigma_1, scale = results["Sigma_compact"].mean[:, -1], impurity.energy_scale
        rows = [
            np.concatenate([as_real(Sigma.mean[a, a] - Sigma_0[a]), as_real(Sigma.error[a, a]), Sigma_1[a : a + 1]])
            for a in range(impurity.flavors)
        ]
        distinct, row_of = np.unique(rows, axis=0, return_inverse=True)
        weights = [
            _fit(kernel, np.abs(energies) / scale, row[: 2 * len(nu)], row[2 * len(nu) : -1], row[-1])
            for row in distinct
        ]
        return cls(impurity, Sigma_0, energies, np.array(weights)[row_of.ravel()])

    def Sigma(self, nu: Array) -> Array:
        """Σ[flavor, ν] of the fit."""
        return self.Sigma_0[:, None] + self.weights @ frequency_kernel(self.energies, nu)

    def G(self, nu: Array) -> Array:
        """G[flavor, ν], by Dyson's equation."""
        impurity = self.impurity
        Delta = np.einsum("aan->an", impurity.bath.at_frequency(nu))
        return 1 / (1j * nu + impurity.mu - impurity.levels[:, None] - Delta - self.Sigma(nu))

    def G_tau(self, tau: Array) -> Array:
        """Through a sum of poles that meets G(iν) on a sparse set of all frequencies."""
        beta, scale = self.impurity.beta, self.impurity.energy_scale
        nu = fermionic(beta, np.unique(np.rint(np.geomspace(1, 300 * beta * scale, 300))) - 1)
        energies = mirrored(pole_grid(beta, 2 * REACHES[-1] * scale, step=0.12))
        G = self.G(nu)
        weights = np.linalg.lstsq(as_real(frequency_kernel(energies, nu) * nu).T, as_real(G * nu).T, rcond=1e-12)[0]
        return Bath(energies, weights.T[None]).at_tau(beta, tau)[0]

    def misfit(self, results: Results) -> float:
        """The root mean square of its distance from the measured Σ, in error bars, for the worst flavor."""
        mean, error = (
            as_real(np.einsum("aan->an", part)) for part in (results["Sigma_iv"].mean, results["Sigma_iv"].error)
        )
        pulls = (mean - as_real(self.Sigma(results.arrays["nu"]))) / _floored(error)
        return float(np.sqrt(np.mean(pulls**2, axis=1)).max())


def _floored(errors: Array) -> Array:
    """A symmetry can make the real parts exact. They then count a hundred times as much as the others."""
    return np.maximum(errors, 0.01 * np.tile(np.hypot(*np.split(errors, 2, axis=-1)), 2)) + 1e-10


def _fit(kernel: Array, reach: Array, values: Array, errors: Array, total: float) -> Array:
    """The weights, which add up to `total`."""
    if not total > 0:
        return np.zeros(len(kernel))
    errors = _floored(errors)
    pin = 1e4 * np.linalg.norm(values / errors) / total
    reduced = np.transpose(np.linalg.qr(np.vstack([kernel / errors, values / errors]).T, mode="r"))
    kernel = np.column_stack([reduced[:-1], np.full(len(kernel), pin)])
    data = np.append(reduced[-1], pin * total)

    def within(limit: float) -> tuple[Array, float]:
        weights = np.zeros(len(kernel))
        weights[reach <= limit] = causal_weights(kernel[reach <= limit], data)
        return weights, float(np.sum((weights @ kernel - data) ** 2))

    least = within(np.inf)[1]
    weights = next(fit for fit, cost in map(within, [*REACHES, np.inf]) if cost <= 1.02 * least + AS_GOOD)
    return weights * total / weights.sum()
