"""From the bubble's sums to the coefficients that are measured, in their units."""

from dataclasses import dataclass

import numpy as np

from ...estimate.jackknife import Quantity, Results
from ...model.grids import Array, adjoint, bosonic
from ...model.lattice.free_bands import fermi
from ..quasiparticles import Quasiparticles
from ..spectrum.band import band
from .currents import Currents
from .imaginary_axis import CHECKED, from_conductivity
from .kubo import Bubble
from .units import Units

COVERED = 0.95
"""A band holds this share of the draws."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Of one lattice, whose cell has this `volume`."""

    currents: Currents
    units: Units
    volume: float
    beta: float

    def of(self, bubble: Bubble, measured: Quantity) -> Results:
        """`measured` is Π[moving axis, m] from the imaginary axis. Along an axis without current, all are 0."""
        units, names, whole = self.units, self.units.names, self.currents.in_all_axes
        sigma, (L1, L2, _) = bubble.sigma / self.volume, np.swapaxes(bubble.moments, 0, 1) / self.volume
        inverse = np.linalg.pinv(sigma[:, 0], 1e-6, hermitian=True)
        results = Results(arrays={"energy": bubble.energy, "check_omega": bosonic(self.beta, CHECKED)})
        for name, values, description in (
            ("sigma_dc", units.conductivity * sigma[:, 0], "σ(0)"),
            ("resistivity", units.resistivity * inverse, "the inverse of σ(0)"),
            ("seebeck", -units.seebeck * self.beta * inverse @ L1, "the Seebeck coefficient"),
            ("kappa", units.kappa * self.beta * (L2 - L1 @ inverse @ L1), "the electrons' thermal conductivity"),
        ):
            results[name] = _quantity(whole(values), f"{description}, in {names[name]}")
        optical = np.moveaxis(whole(units.conductivity * sigma), 1, -1)
        results["sigma_w"] = _quantity(optical, f"Re σ(Ω), in {names['sigma_dc']}")

        embedding, factor = self.currents.embedding, units.conductivity / self.volume
        found = factor * embedding @ from_conductivity(bubble.energy, bubble.sigma, self.beta)
        results["current_correlation"] = _quantity(found, "(2/π) ∫dΩ σ Ω²/(Ω² + ω²); at ω = 0 the f-sum")
        mean, error = embedding @ measured.mean, embedding @ measured.error
        results["current_correlation_imaginary"] = Quantity(factor * mean, factor * error, "the same from Σ(iν)")
        plasma = np.sqrt(units.plasma / self.volume * np.abs([mean[:, 0], mean[:, 0] + error[:, 0]]))
        results["plasma_frequency"] = band(plasma, "of the whole optical weight, from the f-sum")
        return results

    def add_drude(self, results: Results, draws: list[Quasiparticles], count: int) -> None:
        """The quasiparticles' part of the f-sum, on so many points."""
        few = self.currents.first(count // 16)
        rough, *others = (self._drude(draw, few) for draw in draws)
        first, second = (
            np.mean([self._drude(draws[0], points) for points in self.currents.added(size)], axis=0)
            for size in (count // 2, count)
        )
        mean = (first + 2 * second) / 3
        weights = (
            self.currents.in_all_axes(np.array([mean, *(mean + own - rough for own in others), second])) / self.volume
        )
        results["drude_weight"] = _quantity(self.units.conductivity * weights, "(2/π) ∫dΩ σ of the Drude peak")
        frequency = np.sqrt(self.units.plasma * np.abs(np.einsum("daa->da", weights)))
        results["drude_frequency"] = _quantity(frequency, "the plasma frequency of the Drude peak alone")

    def _drude(self, quasiparticles: Quasiparticles, points: Array) -> Array:
        """Σ v v′ (−∂f/∂E), with the transitions between states that lie within their widths of each other."""
        poles = quasiparticles.poles(points[:, 0])
        v = adjoint(poles.states)[:, :, None] @ points[:, 1:] @ poles.states[:, :, None]
        f, energy, rate = fermi(self.beta, poles.energy), poles.energy[..., None], poles.rate[..., None]
        is_degenerate = np.abs(energy - energy.swapaxes(2, 3)) < 1e-6 / self.beta + 0.1 * (rate + rate.swapaxes(2, 3))
        weights = self.beta * (f * (1 - f))[..., None] * is_degenerate
        total = np.einsum("skamn,skbmn->ab", v * weights[:, :, None], v.conj()).real
        return self.currents.lattice.degeneracy(poles.energy) * total / len(points)


def _quantity(values: Array, description: str) -> Quantity:
    """From the result, its draws, and last the result on fewer points."""
    distance = np.abs(values[1:] - values[0])
    return Quantity(values[0], np.hypot(np.quantile(distance[:-1], COVERED, axis=0), distance[-1]), description)
