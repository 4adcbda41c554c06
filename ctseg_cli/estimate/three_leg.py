"""G⁽³⁾ and the electron-boson vertex λ.

With Ĝ the connected part, the equation of motion gives three more ways to measure it: G₀⁻¹Ĝ is the connected part
of the correlator with q on the annihilator, ĜG₀⁻¹ that with q on the creator, and G₀⁻¹ĜG₀⁻¹ that with both. The
result is their minimum-variance mix. Samples have the axes [sample, a, b, third, ν, ω], where a *third* is the (c, d)
of a bilinear c†_d c_c.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..model.boxes import Component, ThreeLeg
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
    "G3_bilinear": "G⁽³⁾_abcd(ν, ω) = −⟨c_a(ν) c†_b(ν+ω) (c†_d c_c)(ω)⟩",
    "G3_bilinear_connected": "the connected part of G3_bilinear, by the improved estimators",
    "G3_bilinear_amputated": "G3_bilinear_connected without its two legs of one electron",
}
OF_BILINEARS = {
    "G3": "G3_bilinear",
    "G3_connected": "G3_bilinear_connected",
    "amputated": "G3_bilinear_amputated",
}


class Span(NamedTuple):
    """The blocks of the annihilator and of the creator, and the thirds that they can have."""

    first: BlockFlavors
    second: BlockFlavors
    thirds: list[Component]

    @property
    def is_density(self) -> Array:
        return np.array([c == d for c, d in self.thirds])

    @property
    def adjoint(self) -> "Span":
        return Span(self.second, self.first, [third[::-1] for third in self.thirds])


def add_three_leg(results: Results, box: ThreeLeg, parts: VertexParts, chi: Susceptibility) -> None:
    """G⁽³⁾ and λ, each as [component, ν, ω]."""
    found: dict[str, dict[Component, Quantity]] = defaultdict(dict)
    draws: dict[str, dict[Component, Array]] = defaultdict(dict)
    layout = parts.layout
    resampled = ["lambda", "lambda_spin", "G3_bilinear_amputated"] if parts.draws else []
    if parts.draws and layout.has_segments and layout.flavors.orbitals > 1:
        resampled.append("amputated")  # to resolve a lattice's χ by orbital
    for first, second in product(layout.flavors.blocks, repeat=2):
        thirds = [third for third in layout.bilinears if (first[0], second[0], *third) in layout.three_rows]
        if not thirds:
            continue
        parts.pause()
        span = Span(first, second, thirds)
        for name, component, values in _by_component(span, _estimate(box, parts, chi, span), layout.has_segments):
            if name in resampled:
                draws[name][component] = Samples(values).changes(parts.draws)
            if name in DESCRIPTIONS:
                found[name][component] = Quantity.of(Samples(values))
    for name, components in found.items():
        results.add(name, stacked(dict(sorted(components.items()))), "component box_nu box_omega", DESCRIPTIONS[name])
    for name, changes in draws.items():
        results.arrays[PREFIX + name] = np.stack([changes[component] for component in sorted(changes)], axis=1)


def _by_component(
    span: Span, estimates: dict[str, Array], has_segments: bool
) -> Iterator[tuple[str, Component, Array]]:
    for (name, values), (i, a), (j, b) in product(estimates.items(), enumerate(span.first), enumerate(span.second)):
        if name.startswith("lambda") or (name == "amputated" and has_segments):
            yield name, (a, b), values[:, i, j]
            continue
        for k, (c, d) in enumerate(span.thirds):
            if c == d:
                yield name, (a, b, c), values[:, i, j, k]
            if name in OF_BILINEARS and not has_segments:
                yield OF_BILINEARS[name], (a, b, c, d), values[:, i, j, k]


def _estimate(box: ThreeLeg, parts: VertexParts, chi: Susceptibility, span: Span) -> dict[str, Array]:
    G3, F3, F3_prime, *I3 = _measured(box, parts, span)
    first, second = box.legs()
    plain = _connected(box, parts, span, G3, 0, 0)
    with_left = _connected(box, parts, span, F3, 1, 0)
    with_right = _connected(box, parts, span, F3_prime, 0, 2)

    def on_first(matrices: dict[BlockFlavors, Array], tensor: Array) -> Array:
        return on_leg(parts.at(matrices[span.first], first), tensor, 0)

    def on_second(matrices: dict[BlockFlavors, Array], tensor: Array) -> Array:
        return on_leg(parts.at(matrices[span.second], second), tensor, 1)

    left_cut = with_left - on_first(parts.Sigma, plain)
    right_cut = with_right - on_second(parts.Sigma, plain)
    estimators = [
        on_second(parts.inverse_G, left_cut),
        on_first(parts.inverse_G, right_cut),
        on_first(parts.inverse_G, on_second(parts.inverse_G, plain)),
    ]
    if I3 and len(span.first) == 1:  # in a larger block the contact term would need ⟨c†_b c_a n_c⟩
        with_both = _connected(box, parts, span, I3[0], 1, 2) - _contact(box, parts, chi, span.first[0])
        estimators.insert(0, with_both - on_first(parts.Sigma, right_cut) - on_second(parts.Sigma, with_left))
    controls = [other - estimators[0] for other in estimators[1:]]
    amputated = best_mix(estimators[0], controls, {-2: np.arange(0, 2 * box.n_nu, 2), -1: _static_apart(box)})

    found = {"amputated": amputated, "G3_connected": on_first(parts.G, on_second(parts.G, amputated))}
    found |= _with_densities_from_0(box, parts, span, G3, F3)
    if box.plain:
        found["G3_connected_plain"] = plain
    if span.first == span.second:
        charge, sigma = np.ones(parts.layout.flavors.count), parts.layout.flavors.sigma
        found["lambda"] = _vertex(span, amputated, charge, chi.charge)
        found["lambda_spin"] = _vertex(span, amputated, sigma, chi.spin)
        if box.plain:
            found["lambda_plain"] = _vertex(span, estimators[-1], charge, chi.charge)
    return found


def _connected(box: ThreeLeg, parts: VertexParts, span: Span, whole: Array, left: int, right: int) -> Array:
    """`left` and `right` are the weightings of the two electrons' lines. Their sum is that of one line between both."""
    first, second = box.legs()
    c, d = np.transpose(span.thirds)
    to_third = parts.at(parts.measured[span.first][left], first)
    from_third = parts.at(parts.measured[span.second][right], second)
    to_third = np.einsum("sajnm,jt->satnm", to_third, np.equal.outer(span.first, d))
    from_third = np.einsum("sjbnm,jt->sbtnm", from_third, np.equal.outer(span.second, c))
    connected = whole + to_third[:, :, None] * from_third[:, None]
    if span.first != span.second:
        return connected
    static = parts.beta * parts.density[:, None, None, c, d, None, None] * (np.arange(box.n_omega) == 0)
    return connected - parts.at(parts.measured[span.first][left + right], first)[:, :, :, None] * static


def _contact(box: ThreeLeg, parts: VertexParts, chi: Susceptibility, flavor: int) -> Array:
    """What the equation of motion adds where both q meet."""
    impurity = parts.plan.impurity
    interaction = impurity.U[flavor, :, None] + impurity.screening.at_frequency(chi.omega)[flavor]
    return np.einsum("dm,sdcm->scm", interaction, chi.chi)[:, None, None, :, None, : box.n_omega]


def _with_densities_from_0(box: ThreeLeg, parts: VertexParts, span: Span, G3: Array, F3: Array) -> dict[str, Array]:
    """The kernel measures n from ½, and q from the half field."""
    if span.first == span.second:
        from_half = parts.beta / 2 * (np.arange(box.n_omega) == 0) * span.is_density[:, None, None]
        g, f = parts.at(parts.measured[span.first][:2], box.legs()[0])[:, :, :, :, None]
        G3, F3 = G3 + from_half * g, F3 + from_half * f
    return {"G3": G3, "F3": F3 + parts.plan.impurity.half_field[list(span.first)].reshape(-1, 1, 1, 1, 1) * G3}


def _vertex(span: Span, amputated: Array, channel: Array, susceptibility: Array) -> Array:
    """λ, for the sum of the densities with the signs of `channel`."""
    signs = channel[list(span.first), None] * channel[[c for c, _ in span.thirds]] * span.is_density
    summed = np.einsum("sabtnm,at->sabnm", amputated, signs)
    unit = np.eye(len(span.first))[:, :, None, None]
    return (summed - unit) / susceptibility[:, None, None, None, : amputated.shape[-1]]


def _measured(box: ThreeLeg, parts: VertexParts, span: Span) -> Array:
    """G⁽³⁾ with each weighting.

    A piece has the conjugate of G⁽³⁾(−ν − ω). That is also G⁽³⁾(ν) of the adjoint operators.
    """

    def sums_of(span: Span) -> Array:
        row_of = parts.layout.three_rows
        rows = np.array([[[row_of[a, b, *third] for third in span.thirds] for b in span.second] for a in span.first])
        sums = -(parts.beta**2) * average(parts.bins.sums["three_leg"][:, rows][parts.bins.filled], parts.weight)
        return np.moveaxis(parts.in_units(sums, [0, 1, 1, 2][: sums.shape[5]], axis=5), 5, 0)

    own = sums_of(span)
    adjoint = own if span.adjoint == span else sums_of(span.adjoint)
    first, second = box.legs()
    m, middle = np.arange(box.n_omega), parts.layout.span
    conjugated = own[..., m, middle - 1 - second].conj()
    from_adjoint = np.swapaxes(adjoint[[0, 2, 1, 3][: len(own)]][..., m, middle + first], 2, 3)
    return (conjugated + from_adjoint) / 2


def _static_apart(box: ThreeLeg) -> Array:
    """Tiles along ω: ω = 0 alone, then pairs."""
    return np.append(0, np.arange(1, box.n_omega, 2))
