"""Which states of a large shell are kept.

A state matters if the atom is in it, or if c or c† leads there from one that it is in. Its *reach* is the share of G's
spectral weight that goes to it, plus its own probability. The probabilities are not known before the run, so they are
estimated: the thermal ones, and what the bath's lines add in a few steps of perturbation theory. The levels of the
least reach are left out, whole, so that every symmetry survives. The run then measures what was really lost.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ..grids import Array
from ..impurity import Impurity
from ..symmetry import class_mean
from . import fock
from .eigenstates import SMALL_PART, Charge, Part, level_labels

FINE, COARSE = 0.01, 0.5
"""The estimated loss over the allowed one: while all charges and their parts are small, and otherwise."""

SMALL_CHARGE = 1500
"""Fock states. In an f shell, that is up to four electrons or holes."""

STEPS = 4
"""Of perturbation theory. Each leads one charge further."""

PROBES = 12
"""Random vectors that stand for a charge's density matrix."""


def kept_parts(impurity: Impurity, charge_with: Callable[[int], Charge], allowed_loss: float) -> list[Part]:
    """Charges are added outward from the lowest, for as long as their neighbours lead to them."""
    charges = {N: charge_with(N) for N in _lowest_charges(impurity)}
    candidates: dict[int, Charge] = {}
    while True:
        probabilities, reach = _estimate(impurity, charges)
        low, high = min(charges), max(charges)
        beyond = {
            low - 1: probabilities[low].sum() * low / impurity.flavors,
            high + 1: probabilities[high].sum() * (1 - high / impurity.flavors),
        }
        wanted = []
        for N in (N for N, loss in beyond.items() if loss > FINE * allowed_loss / 2):
            candidates[N] = candidates.get(N) or charge_with(N)
            if beyond[N] > _share(candidates[N]) * allowed_loss / 2:
                wanted.append(N)
        if not wanted:
            break
        charges |= {N: candidates[N] for N in wanted}

    budget = max(map(_share, charges.values())) * allowed_loss - sum(beyond.values())
    rising = np.sort(np.concatenate(list(reach.values())))
    least_kept = rising[min(int(np.searchsorted(np.cumsum(rising), budget)), len(rising) - 1)]
    parts = []
    for N in sorted(charges):
        for part, is_kept in zip(charges[N].parts, _by_part(charges[N], reach[N] >= least_kept), strict=True):
            parts.append(part.only(np.flatnonzero(is_kept)))
    return parts


def least_bytes(impurity: Impurity, charge_with: Callable[[int], Charge]) -> float:
    """What it takes to diagonalize the lowest charges and their neighbours, which every truncation needs."""
    lowest = _lowest_charges(impurity)
    sizes = [
        len(places)
        for N in range(lowest.start - 1, lowest.stop + 1)
        if 0 <= N <= impurity.flavors
        for places in charge_with(N).places
    ]
    return (16 if impurity.is_complex else 8) * float(np.sum(np.square(sizes)) + 6 * max(sizes) ** 2)


def _share(charge: Charge) -> float:
    return FINE if charge.largest_part <= SMALL_PART and len(charge.numbers) <= SMALL_CHARGE else COARSE


def _lowest_charges(impurity: Impurity) -> range:
    """By the density part of H. An attraction can make several minima, and all between them is then needed."""
    N = impurity.layout.occupations.sum(axis=1)
    lowest = np.array([impurity.state_energies[charge == N].min() for charge in range(impurity.flavors + 1)])
    padded = np.pad(lowest, 1, constant_values=np.inf)
    is_minimum = (lowest <= padded[:-2]) & (lowest <= padded[2:])
    is_within_reach = impurity.beta * (lowest - lowest.min()) < impurity.free_order.sum() + 10
    minima = np.flatnonzero(is_minimum & is_within_reach)
    return range(minima[0], minima[-1] + 1)


def _estimate(impurity: Impurity, charges: dict[int, Charge]) -> tuple[dict[int, Array], dict[int, Array]]:
    """The probability and the reach of each state, with the parts of a charge in a row."""
    energies = {N: np.concatenate([part.energies for part in charge.parts]) for N, charge in charges.items()}
    lowest = min(values.min() for values in energies.values())
    levels = {N: level_labels(values, impurity.beta) for N, values in energies.items()}
    thermal = {N: np.exp(-impurity.beta * (values - lowest)) for N, values in energies.items()}
    probabilities = thermal
    reach: dict[int, Array] = {}
    for _ in range(STEPS + 1):
        total = sum(values.sum() for values in probabilities.values())
        known = {N: values / total for N, values in probabilities.items()}
        probes = {N: _probes(charge, known[N]) for N, charge in charges.items()}
        probabilities = {}
        for N, charge in charges.items():
            reach[N], probabilities[N] = known[N], thermal[N] / total
            for source in {N - 1, N + 1} & set(charges):
                arriving = class_mean(_arriving(charge, source, probes[source]), levels[N])
                reach[N] = reach[N] + arriving / impurity.flavors
                probabilities[N] = probabilities[N] + arriving * _admixture(impurity, energies[N] - lowest, N - source)
    return known, {N: class_mean(reach[N], levels[N]) for N in charges}


def _admixture(impurity: Impurity, excitation: Array, change: int) -> Array:
    """Σ |V|²/(E + |ε|)² over the poles that can give an electron, or take one. It saturates at resonance."""
    bath = impurity.bath
    weights = np.einsum("aap->p", bath.weights).real / impurity.flavors
    available = weights * expit(-change * impurity.beta * bath.energies)
    width = impurity.flavors * available.sum() / 4 + 1 / impurity.beta**2
    return np.sum(available / ((excitation[:, None] + np.abs(bath.energies)) ** 2 + width), axis=1)


def _probes(charge: Charge, probabilities: Array) -> Array:
    """√ρ times random signs, which does not depend on the basis that was found within a degenerate level."""
    signs = np.random.default_rng(charge.N).choice([-1, 1], (len(charge.numbers), PROBES)) / np.sqrt(PROBES)
    probes = np.zeros(signs.shape, charge.parts[0].vectors.dtype)
    for part, places, weights in zip(charge.parts, charge.places, _by_part(charge, probabilities), strict=True):
        probes[places] = part.vectors @ (np.sqrt(weights)[:, None] * (part.vectors.conj().T @ signs[places]))
    return probes


def _arriving(charge: Charge, source: int, probes: Array) -> Array:
    """Σ_a ⟨n| c ρ c† |n⟩ for each state n, with the c or c† that leads there from the charge `source`."""
    creators = (fock.creator(charge.flavors, min(source, charge.N), a) for a in range(charge.flavors))
    images = np.hstack([(creator if source < charge.N else creator.T) @ probes for creator in creators])
    overlaps = [
        images[places].T @ part.vectors.conj() for part, places in zip(charge.parts, charge.places, strict=True)
    ]
    return np.sum(np.abs(np.hstack(overlaps)) ** 2, axis=0)


def _by_part(charge: Charge, values: Array) -> list[Array]:
    return np.split(values, np.cumsum([len(places) for places in charge.places])[:-1])
