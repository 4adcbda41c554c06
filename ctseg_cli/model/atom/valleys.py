"""The charges at which an atom's energy has a local minimum. An attraction can make several, with barriers between."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..grids import Array

BARRIER = 3.0
"""In units of the temperature. Minima with less than this between them are one valley."""


class Valleys(NamedTuple):
    """In the order of their charges. All but `of_charge` have one entry for each."""

    charges: Array
    sectors: Array  # the lowest of each
    log_weights: Array  # ln Σ e^{−βE} over its states
    of_charge: Array  # the valley that each charge belongs to


def valleys_of(charges: Array, energies: list[Array], reach: float, flavors: int) -> Valleys:
    """From each sector's charge and βE. A minimum that lies more than `reach` above the lowest does not count."""
    ground = np.array([levels[0] for levels in energies])
    lowest = np.array([ground[charges == N].min(initial=np.inf) for N in range(flavors + 1)])
    minima: list[int] = []
    for N in np.argsort(lowest, kind="stable")[: len(set(charges))]:
        barriers = [lowest[min(N, deeper) : max(N, deeper) + 1].max() - lowest[N] for deeper in minima]
        if lowest[N] < lowest.min() + reach and min(barriers, default=np.inf) > BARRIER:
            minima.append(int(N))
    minima.sort()

    ridges = [left + np.argmax(lowest[left:right]) for left, right in pairwise(minima)]
    of_charge = np.searchsorted(ridges, np.arange(len(lowest)))
    sectors = [np.argmin(np.where(charges == N, ground, np.inf)) for N in minima]
    log_weights = np.array([logsumexp(-levels) for levels in energies])
    summed = [logsumexp(log_weights[of_charge[charges] == valley]) for valley in range(len(minima))]
    return Valleys(np.array(minima), np.array(sectors), np.array(summed), of_charge)
