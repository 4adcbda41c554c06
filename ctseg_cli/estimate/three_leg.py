"""G⁽³⁾ and the electron-boson vertex λ.

With Ĝ the connected part, the equation of motion gives three more ways to measure it: G₀⁻¹Ĝ is the connected part
of the correlator with q on the annihilator, ĜG₀⁻¹ that with q on the creator, and G₀⁻¹ĜG₀⁻¹ that with both. The
result is their minimum-variance mix. Samples have the axes [sample, a, b, c, ν, ω].
"""

from collections import defaultdict
from itertools import product

import numpy as np

from ..model.boxes import Component, ThreeLeg
from ..model.flavors import Flavors
from ..model.grids import Array
from .jackknife import average
from .mix import best_mix
from .resamples import PREFIX
from .results import Quantity, Results
from .samples import Samples
from .susceptibility import Susceptibility
from .vertex_parts import BlockFlavors, VertexParts, on_leg, stacked

DESCRIPTIONS = {
    "G3": "G⁽³⁾_abc(ν, ω) = −⟨c_a(ν) c†_b(ν+ω) n_c(ω)⟩",
    "F3": "G⁽³⁾ with q on the annihilator",
    "G3_connected": "the connected part of G⁽³⁾, by the improved estimators",
    "lambda": "λ_ab(ν, ω) in the charge channel",
    "lambda_spin": "λ_ab(ν, ω) in the spin channel: n → σ_a Σ_c σ_c n_c and χ → χ_spin",
    "G3_connected_plain": "the connected part of G⁽³⁾, by subtraction alone",
    "lambda_plain": "λ from G3_connected_plain",
}


def add_three_leg(results: Results, box: ThreeLeg, parts: VertexParts, chi: Susceptibility) -> None:
    """G⁽³⁾ and λ, each as [component, ν, ω]."""
    found: dict[str, dict[Component, Quantity]] = defaultdict(dict)
    draws: dict[str, dict[Component, Array]] = defaultdict(dict)
    resampled = ["lambda", "lambda_spin"] if parts.draws else []
    if parts.draws and parts.plan.impurity.layout.orbitals > 1:
        resampled.append("amputated")  # to resolve a lattice's χ by orbital
    for flavors in parts.layout.blocks:
        parts.pause()
        for name, values in _estimate(box, parts, chi, flavors).items():
            for (i, a), (j, b) in product(enumerate(flavors), repeat=2):
                samples = Samples(values[:, i, j])
                if name in resampled:
                    draws[name][a, b] = samples.changes(parts.draws)
                if name in DESCRIPTIONS:
                    mean, error = samples.mean, samples.error
                    for third in np.ndindex(mean.shape[:-2]):  # the density's flavor, where there is one
                        found[name][a, b, *third] = Quantity(mean[third], error[third])
    for name, components in found.items():
        results.add(name, stacked(dict(sorted(components.items()))), "component box_nu box_omega", DESCRIPTIONS[name])
    for name, by_pair in draws.items():
        results.arrays[PREFIX + name] = np.stack([by_pair[pair] for pair in parts.layout.pairs], axis=1)


def _estimate(box: ThreeLeg, parts: VertexParts, chi: Susceptibility, flavors: BlockFlavors) -> dict[str, Array]:
    impurity = parts.plan.impurity
    first, second = box.legs()
    G3, F3, F3_prime, I3 = _measured(box, parts, flavors)
    g, f, f_prime, i = parts.measured[flavors]
    static = parts.beta * parts.density[:, None, None, :, None, None] * (np.arange(box.n_omega) == 0)
    selection = np.eye(impurity.flavors)[list(flavors)]

    def connected(whole: Array, times_density: Array, left: Array, right: Array) -> Array:
        bubble = parts.at(left, first)[:, :, None] * np.swapaxes(parts.at(right, second), 1, 2)[:, None]
        bubble = np.einsum("sabjnm,jc->sabcnm", bubble, selection)
        return whole - parts.at(times_density, first)[:, :, :, None] * static + bubble

    def on_both(matrix: Array, tensor: Array) -> Array:
        return on_leg(parts.at(matrix, first), on_leg(parts.at(matrix, second), tensor, 1), 0)

    Sigma, inverse_G = parts.Sigma[flavors], parts.inverse_G[flavors]
    plain = connected(G3, g, g, g)
    with_left = connected(F3, f, f, g)
    with_right = connected(F3_prime, f_prime, g, f_prime)
    left_cut = with_left - on_leg(parts.at(Sigma, first), plain, 0)
    right_cut = with_right - on_leg(parts.at(Sigma, second), plain, 1)
    estimators = [
        on_leg(parts.at(inverse_G, second), left_cut, 1),
        on_leg(parts.at(inverse_G, first), right_cut, 0),
        on_both(inverse_G, plain),
    ]
    if len(flavors) == 1:  # in a larger block the contact term below would need ⟨c†_b c_a n_c⟩
        interaction = impurity.U[flavors[0], :, None] + impurity.screening.at_frequency(chi.omega)[flavors[0]]
        contact = np.einsum("dm,sdcm->scm", interaction, chi.chi)[:, None, None, :, None, : box.n_omega]
        with_both = connected(I3, i, f, f_prime) - contact
        with_both -= on_leg(parts.at(Sigma, first), right_cut, 0) + on_leg(parts.at(Sigma, second), with_left, 1)
        estimators.insert(0, with_both)
    controls = [other - estimators[0] for other in estimators[1:]]
    amputated = best_mix(estimators[0], controls, {-2: np.arange(0, 2 * box.n_nu, 2), -1: _static_apart(box)})

    def vertex(amputated: Array, channel: Array, susceptibility: Array) -> Array:
        summed = np.einsum("sabcnm,ac->sabnm", amputated, channel[list(flavors), None] * channel)
        return (summed - np.eye(len(flavors))[:, :, None, None]) / susceptibility[:, None, None, None, : box.n_omega]

    charge = np.ones(impurity.flavors)
    from_half = parts.beta / 2 * (np.arange(box.n_omega) == 0)  # the kernel measures n from ½
    whole_G3 = G3 + from_half * parts.at(g, first)[:, :, :, None]
    whole_F3 = F3 + from_half * parts.at(f, first)[:, :, :, None]
    found = {
        "amputated": amputated,
        "G3": whole_G3,
        "F3": whole_F3 + impurity.half_field[list(flavors)].reshape(-1, 1, 1, 1, 1) * whole_G3,
        "G3_connected": on_both(parts.G[flavors], amputated),
        "lambda": vertex(amputated, charge, chi.charge),
        "lambda_spin": vertex(amputated, Flavors(impurity.flavors).sigma, chi.spin),
    }
    if box.plain:
        found |= {"G3_connected_plain": plain, "lambda_plain": vertex(estimators[-1], charge, chi.charge)}
    return found


def _measured(box: ThreeLeg, parts: VertexParts, flavors: BlockFlavors) -> Array:
    """G⁽³⁾ with the weightings 1, q_e, q_s and q_e q_s − U_ret.

    The kernel sums M_ab(ν + ω, ν) n_c(−ω). Complex conjugation and time reversal each turn that into G⁽³⁾.
    """
    rows = parts.rows(parts.layout.three_rows, flavors, flavors, tuple(range(parts.plan.impurity.flavors)))
    sums = -(parts.beta**2) * average(parts.bins.sums["three_leg"][:, rows][parts.bins.filled], parts.weight)
    sums = np.moveaxis(parts.in_units(sums, [0, 1, 1, 2], axis=5), 5, 0)
    first, second = box.legs()
    m = np.arange(box.n_omega)
    span = parts.layout.span
    conjugated = sums[..., m, span - 1 - second].conj()
    time_reversed = np.swapaxes(sums[[0, 2, 1, 3]][..., m, span + first], 2, 3)
    return (conjugated + time_reversed) / 2


def _static_apart(box: ThreeLeg) -> Array:
    """Tiles along ω: ω = 0 alone, then pairs."""
    return np.append(0, np.arange(1, box.n_omega, 2))
