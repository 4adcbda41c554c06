"""The density-density correlator on Matsubara frequencies.

n(τ) is piecewise constant, so −iω n(iω) = Σ s e^{iωτ} over the flavor's operators. The products of these sums
use the translation invariance in time.
"""

import math

from ...model.grids import Array
from ..lanes import LANES, Vector
from ..runtime import from_lanes, inline, lane, load, multiply_add, routine, splat, store
from .state import PERIOD, TICK, Timeline
from .timeline import flavor_at, sign_at, time_at

_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in reversed(range(8)))
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in reversed(range(8)))
_ROUNDER = 1.5 * 2.0**52


@inline
def _phases(turns: Vector) -> tuple[Vector, Vector]:
    """cos and sin of 2π turns, to 10⁻¹⁰, from the Taylor series of the half angle."""
    reduced = turns - ((turns + _ROUNDER) - _ROUNDER)  # adding the constant rounds to an integer
    sine, cosine = splat(0.0), splat(0.0)
    for term in range(len(_SINE)):
        sine = sine * (reduced * reduced) + _SINE[term]
        cosine = cosine * (reduced * reduced) + _COSINE[term]
    sine *= reduced
    return cosine * cosine - sine * sine, 2.0 * sine * cosine


@routine
def density_transform(line: Timeline, kinks: Array) -> None:
    """kinks[a, :, m] = the real and imaginary part of Σ s e^{iω_m τ}; at m = 0, the mean of n_a − ½ instead."""
    flavors = len(line.order)
    chunks = kinks.shape[2] // LANES
    for flavor in range(flavors):
        for chunk in range(2 * chunks):
            store(kinks, (flavor, 0, chunk * LANES), splat(0.0))
    for i in range(line.head.count):
        flavor = flavor_at(line, i)
        turns = time_at(line, i) * TICK
        re, im = _phases(turns * from_lanes((0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0)))
        step_re = lane(re, 4) ** 2 - lane(im, 4) ** 2
        step_im = 2 * lane(re, 4) * lane(im, 4)
        re, im = sign_at(line, i) * re, sign_at(line, i) * im
        for chunk in range(chunks):
            m = chunk * LANES
            store(kinks, (flavor, 0, m), load(kinks, (flavor, 0, m)) + re)
            store(kinks, (flavor, 1, m), load(kinks, (flavor, 1, m)) + im)
            re, im = re * step_re - im * step_im, multiply_add(re, step_im, im * step_re)
    for flavor in range(flavors):
        kinks[flavor, 0, 0] = ((line.head.initial >> flavor) & 1) - 0.5
    for i in range(line.head.count):
        kinks[flavor_at(line, i), 0, 0] += sign_at(line, i) * TICK * (PERIOD - time_at(line, i))


@routine
def measure_chi(kinks: Array, weight: float, row_of: Array, products: Array, density: Array) -> None:
    """Add Re(kinks_a kinks_b*) for a ≥ b to products[row_of[a, b]], and the mean of n_a − ½ to density[a]."""
    for a in range(len(kinks)):
        density[a] += weight * kinks[a, 0, 0]
        for b in range(a + 1):
            for chunk in range(kinks.shape[2] // LANES):
                m = chunk * LANES
                product = load(kinks, (a, 0, m)) * load(kinks, (b, 0, m))
                product += load(kinks, (a, 1, m)) * load(kinks, (b, 1, m))
                store(products, (row_of[a, b], m), load(products, (row_of[a, b], m)) + weight * product)
