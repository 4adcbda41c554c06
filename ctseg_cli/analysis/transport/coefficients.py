"""From the bubble's sums to the coefficients that are measured, in their units."""

from dataclasses import dataclass

import numpy as np

from ...estimate.results import Quantity, Results
from ...estimate.samples import Kind, Samples
from ...model.grids import Array, adjoint, bosonic
from ...model.lattice.free_bands import fermi
from ..quasiparticles import Quasiparticles
from ..zone_mean import COVERED
from .currents import Currents
from .imaginary_axis import CHECKED, from_conductivity
from .kubo import Bubble
from .units import Units

QUADRATURE = 2e-4
"""The relative error of the sums over ω, and of a symmetry that holds to a file's digits."""

NO_CURRENT = 1e-6
"""A direction whose σ(0) is below this share of the best one's has no resistivity."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Of one lattice, whose cell has this `volume`. `projector` is that of `invariant_part`."""

    currents: Currents
    projector: Array
    units: Units
    volume: float
    beta: float

    def of(self, bubble: Bubble, measured: Quantity) -> Results:
        """`measured` is Π[moving axis, m] from the imaginary axis. Along an axis without current, all are 0."""
        units, names, whole = self.units, self.units.names, self.currents.in_all_axes
        sigma = bubble.sigma / self.volume
        L1, L2, _ = np.swapaxes(bubble.moments, 0, 1) / self.volume
        inverse = np.linalg.pinv(sigma[:, 0], NO_CURRENT, hermitian=True)
        results = Results(arrays={"energy": bubble.energy, "check_omega": bosonic(self.beta, CHECKED)})
        for name, values, description in (
            ("sigma_dc", units.conductivity * sigma[:, 0], "σ(0)"),
            ("resistivity", units.resistivity * inverse, "the inverse of σ(0)"),
            ("seebeck", -units.seebeck * self.beta * inverse @ L1, "the Seebeck coefficient"),
            ("kappa", units.kappa * self.beta * (L2 - L1 @ inverse @ L1), "the electrons' thermal conductivity"),
        ):
            description = f"{description}, in {names[name]}"
            results.add(name, _quantity(whole(values), bubble.k_changes), "axis axis", description)
        optical = np.moveaxis(whole(units.conductivity * sigma), 1, -1)
        sigma_w = _quantity(optical, bubble.k_changes)
        blur = np.moveaxis(whole(units.conductivity / self.volume * bubble.blur), 0, -1)
        sigma_w.error = np.hypot(sigma_w.error, blur)
        results.add("sigma_w", sigma_w, "axis axis energy", f"Re σ(Ω), in {names['sigma_dc']}")

        embedding = self.currents.embedding
        factor = units.conductivity / self.volume
        found = factor * embedding @ from_conductivity(bubble.energy, bubble.sigma, self.beta)
        description = "(2/π) ∫dΩ σ Ω²/(Ω² + ω²); at ω = 0 the f-sum"
        results.add("current_correlation", _quantity(found, bubble.k_changes), "axis check_omega", description)
        mean = embedding @ measured.mean
        error = embedding @ measured.error
        from_Sigma = Quantity(factor * mean, factor * error)
        results.add("current_correlation_imaginary", from_Sigma, "axis check_omega", "the same from Σ(iν)")
        plasma = np.sqrt(units.plasma / self.volume * np.abs([mean[:, 0], mean[:, 0] + error[:, 0]]))
        description = "of the whole optical weight, from the f-sum"
        results.add("plasma_frequency", Samples.of_alternatives(plasma), "axis", description)
        return results

    def add_drude(self, results: Results, draws: list[Quasiparticles], count: int) -> None:
        """The quasiparticles' part of the f-sum, on so many points."""
        few = self.currents.first(count // 16)
        zone = self.currents.zone
        rough, *others = (self._drude(draw, few) for draw in draws)
        summed = zone.mean(lambda points, _: self._drude(draws[0], points)[None], np.arange(1), count)
        changes = np.array([0 * rough, *(estimate - rough for estimate in others), *summed.changes[:, 0]])
        weights = self.currents.in_all_axes(summed.mean + changes) / self.volume
        weight = _quantity(self.units.conductivity * weights, zone.copies)
        results.add("drude_weight", weight, "axis axis", "(2/π) ∫dΩ σ of the Drude peak")
        frequency = _quantity(np.sqrt(self.units.plasma * np.abs(np.einsum("daa->da", weights))), zone.copies)
        results.add("drude_frequency", frequency, "axis", "the plasma frequency of the Drude peak alone")

    def _drude(self, quasiparticles: Quasiparticles, points: Array) -> Array:
        """Σ v v′ (−∂f/∂E), with the transitions between states that lie within their widths of each other."""
        poles = quasiparticles.poles(points[:, 0])
        v = adjoint(poles.states)[:, :, None] @ points[:, 1:] @ poles.states[:, :, None]
        f = fermi(self.beta, poles.energy)
        energy, rate = poles.energy[..., None], poles.rate[..., None]
        is_degenerate = np.abs(energy - energy.swapaxes(2, 3)) < 1e-6 / self.beta + 0.1 * (rate + rate.swapaxes(2, 3))
        weights = self.beta * (f * (1 - f))[..., None] * is_degenerate
        total = np.einsum("skamn,skbmn->ab", v * weights[:, :, None], v.conj()).real
        total = np.tensordot(self.projector, total, 2)
        return self.currents.lattice.degeneracy(poles.energy) * total / len(points)


def _quantity(values: Array, k_changes: int) -> Quantity:
    """From the result, its draws, and last its `k_changes`.

    A coefficient is far from linear in Σ, so the draws count by the distance that covers most of them.
    """
    draws, of_k = np.split(np.abs(values[1:] - values[0]), [-k_changes])
    changes = [np.quantile(draws, COVERED, axis=0), *of_k, QUADRATURE * values[0]]
    return Quantity.of(Samples(np.array([values[0], *changes]), Kind.CHANGES))
