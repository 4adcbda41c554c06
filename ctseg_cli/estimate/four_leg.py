"""G⁽⁴⁾ and the vertex γ, one bosonic frequency at a time to bound the memory.

The improved estimator puts q on one leg. The kernel measures it for both annihilators, and time reversal,
G⁽⁴⁾_abcd(ν, ν′, ω) = G⁽⁴⁾_dcba(ν′, ν, ω), gives it for both creators unless the model is truly complex. The result is
the minimum-variance mix of these and the plain estimate. Samples have the axes [sample, a, b, c, d, ν, ν′].
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.boxes import Component, FourLeg, terms
from ..model.grids import Array
from .jackknife import average
from .mix import best_mix
from .resamples import PREFIX, has_channels
from .results import Quantity, Results
from .samples import Samples
from .susceptibility import Susceptibility
from .vertex_parts import BlockFlavors, VertexParts, on_leg, stacked

Span = tuple[BlockFlavors, ...]
"""The block of each of the four legs."""

DESCRIPTIONS = {
    "G4": "G⁽⁴⁾_abcd(ν, ν′, ω) = ⟨c_a c†_b c_c c†_d⟩",
    "F4": "G⁽⁴⁾ with q on the first annihilator",
    "G4_connected": "the connected part of G⁽⁴⁾, by the improved estimators",
    "gamma": "γ_abcd(ν, ν′, ω): G4_connected without its legs",
    "G4_connected_plain": "the connected part of G⁽⁴⁾, by subtraction alone",
    "gamma_plain": "γ from G4_connected_plain",
    "gamma_charge": "γ↑↑↑↑ + γ↑↑↓↓ for the orbitals in `components`, averaged over a spin flip",
    "gamma_spin": "γ↑↑↑↑ − γ↑↑↓↓ for the orbitals in `components`, averaged over a spin flip",
    "gamma_pair": 'γ in the convention "pp" at ω = 0: that of two electrons with opposite frequencies',
    "lambda_from_gamma": "λ_ab by the sum of γGG over ν′, as [component, cutoff, ν, ω]",
}
OTHER_AXES = {
    "gamma_charge": "orbital_component box_nu box_nu_prime box_omega",
    "gamma_spin": "orbital_component box_nu box_nu_prime box_omega",
    "lambda_from_gamma": "component cutoff box_nu box_omega",
}


@dataclass
class Slice:
    """The estimates of one span at one bosonic frequency."""

    G4: Array
    F4: Array
    connected: Array
    plain: Array  # this and the next are amputated
    improved: list[Array]


def add_four_leg(results: Results, box: FourLeg, parts: VertexParts, chi: Susceptibility) -> None:
    """G⁽⁴⁾, γ and its channels, each as [component, ν, ν′, ω]."""
    _add(results, parts, box.n_omega, lambda m: _at_frequency(box, parts, chi, m))
    if box.lambda_cutoffs:
        results.arrays["lambda_cutoffs"] = np.array(box.lambda_cutoffs)
    if "pair_weight" in parts.bins.sums and np.array_equal(parts.bins["pair_weight"], parts.bins["vertex_weight"]):
        found = _by_component(box.of_pairs, parts, parts.bins.sums["four_leg_of_pairs"][:, :, :, 0], 0)
        _add(results, parts, 1, lambda _: (("gamma_pair", *rest) for name, *rest in found if name == "gamma"))


def _add(results: Results, parts: VertexParts, n_omega: int, at_frequency: Callable[[int], Iterator[Any]]) -> None:
    found: dict[str, dict[Component, Quantity]] = defaultdict(dict)
    draws: dict[str, dict[Component, list[Array]]] = defaultdict(lambda: defaultdict(list))
    resampled = ["gamma_pair", *(["gamma_charge", "gamma_spin"] if has_channels(parts.plan.impurity) else ["gamma"])]
    for m in range(n_omega):
        for name, component, values in at_frequency(m):
            samples = Samples(values)
            here = Quantity.of(samples)
            if m == 0:
                found[name][component] = Quantity(*np.zeros((2, *here.mean.shape, n_omega), complex))
            found[name][component].mean[..., m], found[name][component].error[..., m] = here.mean, here.error
            if parts.draws and name in resampled:
                draws[PREFIX + name][component].append(samples.changes(parts.draws))
    for name in list(draws):
        results.arrays[name] = np.stack(
            [np.stack(of_component, axis=-1) for of_component in draws.pop(name).values()], axis=1
        )
    for name in list(found):
        axes = OTHER_AXES.get(name, "component box_nu box_nu_prime box_omega")
        results.add(name, stacked(found.pop(name)), axes, DESCRIPTIONS[name])


def _legs_at(box: FourLeg, m: int) -> list[Array]:
    return [leg[min(m, len(leg) - 1)] for leg in box.legs()]


def _by_component(box: FourLeg, parts: VertexParts, sums: Array, m: int) -> Iterator[tuple[str, Component, Array]]:
    """From sums[bin, row, weighting, ν, ν′] of this bosonic frequency."""
    layout = parts.layout
    by_rows: dict[bytes, dict[str, Array]] = {}  # spans that a symmetry makes equal are computed once
    for component in layout.four_components:
        span = tuple(map(layout.flavors.block, component))
        rows = parts.rows(layout.four_rows, *span)
        key = bytes(rows.shape) + rows.tobytes()
        if key not in by_rows:
            parts.pause()
            by_rows[key] = _estimate(box, parts, sums, span, _legs_at(box, m))
        i, j, k, l = (block.index(flavor) for block, flavor in zip(span, component, strict=True))
        for name, samples in by_rows[key].items():
            yield name, component, samples[:, i, j, k, l]


def _at_frequency(
    box: FourLeg, parts: VertexParts, chi: Susceptibility, m: int
) -> Iterator[tuple[str, Component, Array]]:
    gamma = {}
    for name, component, samples in _by_component(box, parts, parts.bins.sums["four_leg"][:, :, :, m], m):
        yield name, component, samples
        if name == "gamma":
            gamma[component] = samples
    if parts.layout.has_segments or not parts.layout.flavors.mixes_spins:
        yield from _channels(parts, gamma)
    for pair in parts.layout.flavors.pairs if box.lambda_cutoffs else ():
        summed = _summed_over_loop(box, parts, gamma, pair, _legs_at(box, m))
        yield "lambda_from_gamma", pair, (summed - (pair[0] == pair[1])) / chi.charge[:, m, None, None]


def _channels(parts: VertexParts, gamma: dict[Component, Array]) -> Iterator[tuple[str, Component, Array]]:
    flavors = parts.plan.impurity.layout
    for all_up in [component for component in gamma if not flavors.spin[list(component)].any()]:
        all_down, orbitals = (tuple(table[list(all_up)].tolist()) for table in (flavors.flipped, flavors.orbital))
        same = [all_up, all_down]
        opposite = [all_up[:2] + all_down[2:], all_down[:2] + all_up[2:]]
        if any(component in gamma for component in opposite):
            equal, unequal = (np.mean([gamma[c] for c in pair if c in gamma], axis=0) for pair in (same, opposite))
            yield "gamma_charge", orbitals, equal + unequal
            yield "gamma_spin", orbitals, equal - unequal


def _estimate(box: FourLeg, parts: VertexParts, sums: Array, span: Span, legs: list[Array]) -> dict[str, Array]:
    forward = _slice(parts, sums, span, legs)
    slices = [forward]
    if parts.reversal is not None:
        backward = forward if span == span[::-1] else _slice(parts, sums, span[::-1], legs)
        slices.append(_time_reversed(backward, [parts.reversal[list(block)] for block in span]))
    improved = [estimator for one in slices for estimator in one.improved]
    controls = [estimator - one.plain for one in slices for estimator in one.improved]
    tiles = np.arange(0, 2 * box.n_nu, 2 if box.n_nu <= 16 else 4)
    gamma = best_mix(np.mean(improved, axis=0), controls, {-2: tiles, -1: tiles}, folds=4)

    # The Pauli principle: two equal operators at equal frequencies give zero, which rounding would only approach.
    a, b, c, d, _, _ = np.ix_(*span, [0], [0])
    allowed = ~(((a == c) & (legs[0] == legs[2])) | ((b == d) & (legs[1] == legs[3])))
    found = {
        "G4": allowed * np.mean([one.G4 for one in slices], axis=0),
        "F4": forward.F4 + parts.plan.impurity.half_field[a] * forward.G4,
        "G4_connected": _on_legs(parts, parts.G, span, legs, allowed * gamma),
        "gamma": allowed * gamma,
    }
    if box.plain:
        found["G4_connected_plain"] = np.mean([one.connected for one in slices], axis=0)
        found["gamma_plain"] = np.mean([one.plain for one in slices], axis=0)
    return found


def _time_reversed(backward: Slice, phases: list[Array]) -> Slice:
    """From that of the reversed span. `phases` are those of each leg's flavors."""
    factor = np.einsum("a,b,c,d->abcd", phases[0], phases[1].conj(), phases[2], phases[3].conj())[..., None, None]

    def reverse(samples: Array) -> Array:
        turned = samples.transpose(0, 4, 3, 2, 1, 6, 5)
        return turned if np.all(factor == 1) else factor * turned

    G4, F4, connected, plain = map(reverse, (backward.G4, backward.F4, backward.connected, backward.plain))
    return Slice(G4, F4, connected, plain, list(map(reverse, backward.improved)))


def _slice(parts: VertexParts, sums: Array, span: Span, legs: list[Array]) -> Slice:
    sums = sums[:, parts.rows(parts.layout.four_rows, *span)][parts.bins.filled]
    samples = parts.in_units(parts.beta**3 * average(sums, parts.weight), [0, 1, 1], axis=5)
    G4, with_first, with_third = np.moveaxis(samples, 5, 0)
    direct, exchange = terms(parts.layout.flavors, tuple(block[0] for block in span))

    def connected(whole: Array, first_weighting: int, third_weighting: int) -> Array:
        first = parts.beta * parts.at(parts.measured[span[0]][first_weighting], legs[0])
        third = parts.at(parts.measured[span[2]][third_weighting], legs[2])
        if direct and (legs[0] == legs[1]).any():
            whole = whole - np.einsum("sab...,scd...->sabcd...", first, third) * (legs[0] == legs[1])
        if exchange:
            whole = whole + np.einsum("sad...,scb...->sabcd...", first, third) * (legs[0] == legs[3])
        return whole

    plain = connected(G4, 0, 0)
    improved = []
    for leg, weighted in ((0, connected(with_first, 1, 0)), (2, connected(with_third, 0, 1))):
        cut = weighted - on_leg(parts.at(parts.Sigma[span[leg]], legs[leg]), plain, leg)
        improved.append(_on_legs(parts, parts.inverse_G, span, legs, cut, skip=leg))
    return Slice(G4, with_first, plain, _on_legs(parts, parts.inverse_G, span, legs, plain), improved)


def _on_legs(
    parts: VertexParts,
    matrices: dict[BlockFlavors, Array],
    span: Span,
    legs: list[Array],
    tensor: Array,
    skip: int = -1,
) -> Array:
    for leg, (block, n) in enumerate(zip(span, legs, strict=True)):
        if leg != skip:
            tensor = on_leg(parts.at(matrices[block], n), tensor, leg)
    return tensor


def _summed_over_loop(
    box: FourLeg, parts: VertexParts, gamma: dict[Component, Array], pair: Component, legs: list[Array]
) -> Array:
    """(1/β) Σ_ν′ Σ_cd γ_abcd [G(ν′) G(ν′ + ω)]_dc, as [sample, cutoff, ν]."""
    summands = np.zeros_like(gamma[pair + pair])
    for block, G in parts.G.items():
        loop = np.einsum("sjc...,sdj...->scd...", parts.at(G, legs[2]), parts.at(G, legs[3]))
        for c, d in np.ndindex(len(block), len(block)):
            summands += gamma[(*pair, block[c], block[d])] * loop[:, c, d] / parts.beta
    return np.stack([summands[..., box.n_nu - n : box.n_nu + n].sum(axis=-1) for n in box.lambda_cutoffs], axis=1)
