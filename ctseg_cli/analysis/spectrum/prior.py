"""What the model says of a flavor's spectrum before any continuation: its range, and its default models."""

from dataclasses import dataclass

import numpy as np

from ...archive.read import Archive
from ...model.flavors import Flavors
from ...model.grids import Array
from ...model.impurity import Impurity
from ...model.screening import Screening
from .bose_factor import BoseFactor
from .continuation import blurred
from .data import Data
from .entropy import fit
from .grid import Grid

BROADER = 2.5
"""A default model is this many times as wide as the spectrum, so that it favours no place within it."""

EVERYWHERE = 0.01
"""The share of a default model that is spread over the whole grid."""

RARE = 1e-7
"""Atomic states less likely than this leave no weight."""

FAST = 2.0
"""Modes above this many times the hopping plus the temperature give satellites of their own."""


@dataclass(frozen=True)
class Prior:
    """`center` and `width` are the mean and the root-mean-square width of the spectrum without its satellites."""

    center: float
    width: float
    low: float
    high: float
    bath_strength: float
    bose: BoseFactor | None

    @classmethod
    def of(cls, impurity: Impurity, site: Archive, flavor: int) -> "Prior":
        """From the atom's transitions, weighted with the measured probabilities of its states."""
        beta, bath, screening = impurity.beta, impurity.bath, impurity.screening
        of_modes = screening.weights[flavor, flavor]
        hopping = np.sqrt(bath.strength[flavor])
        is_fast = (screening.modes > FAST * (hopping + 1 / beta)) & (of_modes > 0)
        modes = screening.modes[is_fast]
        couplings = of_modes[is_fast] / screening.modes[is_fast] ** 2
        bose = BoseFactor(beta, modes, couplings) if couplings.sum() > 1e-6 else None
        slow = Screening(screening.modes[~is_fast], screening.weights[..., ~is_fast])

        # The energy to add the flavor to each atomic state. A fast boson follows at once, and a slow one stays.
        n = Flavors(impurity.flavors).occupations
        probability = np.maximum(site["state_probabilities"].mean, 0)
        polaron = (screening.static - slow.static)[flavor, flavor] * (0.5 - n[:, flavor])
        energies = impurity.levels[flavor] - impurity.mu + n @ impurity.U_scr[flavor] + polaron
        center = probability @ energies
        likely = energies[probability > RARE]
        shaking = np.sqrt(abs(slow.at_tau(beta, np.zeros(1))[flavor, flavor, 0]))
        width = np.sqrt(probability @ (energies - center) ** 2 + hopping**2 + shaking**2 + beta**-2)

        poles = bath.energies[np.abs(bath.weights[flavor, flavor]) > 1e-4 * hopping**2]
        margin = 4 * np.sqrt(bath.strength.max()) + 6 * shaking + 2 * width + (bose.reach if bose else 0)
        ends = np.concatenate([likely, poles, [0]])
        return cls(float(center), float(width), ends.min() - margin, ends.max() + margin, hopping**2, bose)

    def gaussian(self, grid: Grid) -> Array:
        """Weights that add up to 1."""
        x = (grid.energy - self.center) / (BROADER * self.width)
        return _mixed(grid.widths * np.exp(-0.5 * x**2), grid.widths / (1 + x**2), EVERYWHERE)

    def defaults(self, G: Data, grid: Grid) -> tuple[Array, Array]:
        """For G and for Σ. With fast bosons they come from a first fit, in which the satellites are known replicas."""
        plain = self.gaussian(grid)
        if not self.bose:
            return plain, plain
        transfer = self.bose.transfer(grid)
        broad = _mixed(blurred(transfer @ plain, len(plain) / 60), plain, 0.3)
        data = G.with_errors(3e-4 * G.sizes).whitened(grid, broad)  # the replicas are only approximate
        first = transfer @ fit(transfer.T @ data.kernel, data.values, plain, 1.0).weights

        green = grid.hilbert(grid.energy + 1j * grid.widths) @ first / first.sum()
        scattering = np.maximum((1 / green + self.bath_strength * green).imag - grid.widths, 0) * grid.widths
        is_far = np.abs(grid.energy) > self.bose.mean_mode / 2
        # Near ω = 0 the bath is no such simple function of G, so there Σ starts from the plain model.
        scattering = np.where(is_far, scattering, 0) + plain * scattering[~is_far].sum()
        return _mixed(blurred(first, 1.0), broad, EVERYWHERE), _mixed(blurred(scattering, 1.0), broad, EVERYWHERE)


def for_a_metal(default: Array, site: Archive, flavor: int, grid: Grid, width: float) -> Array:
    """Where Im Σ(iν) falls toward ν = 0, Σ's default model gets a Fermi liquid's ω² + π²T² up to the energy Z·width."""
    Sigma = site["Sigma_iv"].mean[flavor, flavor, :2].imag
    if not Sigma[-1] < Sigma[0] < 0:
        return default
    squared = grid.energy**2 + (np.pi / site.model["beta"]) ** 2
    weights = default * squared / (squared + (site["Z"].mean[flavor] * width) ** 2)
    return weights / weights.sum()


def _mixed(weights: Array, other: Array, share: float) -> Array:
    return (1 - share) * weights / (weights.sum() + 1e-300) + share * other / other.sum()
