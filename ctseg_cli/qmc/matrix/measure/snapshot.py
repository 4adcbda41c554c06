"""The copy of a configuration that the four-leg vertex is measured on.

Its products are made in single precision. Where the true determinant nearly vanishes, M has a huge part P of rank 1,
whose square cancels in G⁽⁴⁾ but would leave its rounding behind. So P is divided by a large number λ, and the weight is
multiplied by it. That keeps the terms with P. The others keep their mean, because λ gets a random sign with ⟨λ⟩ = 1.
"""

import numpy as np

from ....model.grids import Array
from ...common.batch import Batch
from ...common.random import uniform
from ...common.state import Determinants, Timeline
from ...common.timeline import flavor_at, time_at
from ...runtime import inline, routine
from ..state import Walker

LOPSIDED = 100.0
"""P is brought down to so many times the rest of M."""

LEAST_TRACE = 1e-9
"""A trace that vanishes counts as this share of the sampled one, so that q stays finite."""


@inline
def _largest(M: Array, size: int) -> tuple[int, int]:
    row, column, largest = 0, 0, 0.0
    for e in range(size):
        for s in range(size):
            if abs(M[e, s].real) + abs(M[e, s].imag) > largest:
                row, column, largest = e, s, abs(M[e, s].real) + abs(M[e, s].imag)
    return row, column


@routine
def _copy_tamed(rng: Array, M: Array, size: int, target: Array) -> float:
    """Returns λ. P is what one step of Gaussian elimination takes out."""
    row, column = _largest(M, size)
    scale = 1.0
    if size and abs(M[row, column]) > LOPSIDED:
        rest = 1.0
        for e in range(size):
            ratio = M[e, column] / M[row, column]
            for s in range(size):
                rest = max(rest, abs(M[e, s] - ratio * M[row, s]))
        scale = max(abs(M[row, column]) / (LOPSIDED * rest), 1.0)
        if uniform(rng) > (1 + 1 / scale) / 2:
            scale = -scale
    for e in range(size):
        ratio = M[e, column] / M[row, column] * (1 - 1 / scale)
        for s in range(size):
            target[e, s] = M[e, s] - ratio * M[row, s]
    return scale


@inline
def _copy_operators(line: Timeline, size: int, operator_at: Array, block: int, batch: Batch) -> None:
    n = batch.filled[0]
    batch.size[block, n] = size
    for side in range(2):
        for place in range(size):
            batch.time[block, n, side, place] = time_at(line, operator_at[block, side, place])
            batch.flavor[block, n, side, place] = flavor_at(line, operator_at[block, side, place])


@routine
def take_snapshot(
    walker: Walker, dets: Determinants, operator_at: Array, factor: complex, trace: complex, with_q: Array, batch: Batch
) -> None:
    """`factor` is the weight without the trace. Each M takes half of the weight's phase, and the rest of it is real."""
    n = batch.filled[0]
    if abs(trace) < LEAST_TRACE:
        trace = LEAST_TRACE + 0 * trace
    weight = factor * trace
    sign = 1.0 if weight.real >= 0 else -1.0
    root = np.sqrt(sign * weight / abs(weight))
    real_weight = sign * abs(weight)
    for block in range(len(dets.size)):
        size, M = dets.size[block], batch.M[block, n]
        real_weight *= _copy_tamed(walker.rng, dets.M[block], size, M)
        _copy_operators(walker.line, size, operator_at, block, batch)
        for e in range(size):
            batch.q[block, n, 0, e] = with_q[operator_at[block, 0, e]] / trace
            for s in range(size if root != 1 else 0):
                M[e, s] *= root
    batch.weight[n] = real_weight
    batch.filled[0] += 1
