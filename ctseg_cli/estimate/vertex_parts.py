"""What the three- and the four-leg vertex share: legs, and one-particle averages on the vertices' own snapshots.

The disconnected parts are subtracted with those averages rather than with the better ones of the whole run,
because the noise of the two then cancels.
"""

from collections.abc import Callable

import numpy as np

from ..model.boxes import Component, VertexLayout
from ..model.grids import Array, adjoint, hermitian_part
from ..model.plan import Plan
from ..model.symmetry import class_mean
from .bins import Bins
from .jackknife import average
from .matrices import inverse
from .resamples import draw_count
from .results import Quantity
from .self_energy import Blocks
from .statics import Statics

BlockFlavors = tuple[int, ...]


class VertexParts:
    """One-particle functions are samples [sample, a, b, n] for n = −span … span − 1; `at` looks them up."""

    def __init__(
        self, plan: Plan, layout: VertexLayout, bins: Bins, statics: Statics, blocks: Blocks, pause: Callable[[], None]
    ) -> None:
        self.plan, self.layout, self.bins, self.pause = plan, layout, bins, pause
        self.beta = plan.impurity.beta
        self.draws = draw_count(plan, len(bins.filled))
        self.weight = bins["vertex_weight"][:, 0].real
        self.density = self._density_matrix(statics)
        """Samples of ⟨c†_d c_c⟩ − ½ δ_cd."""
        phases = np.eye(plan.impurity.flavors) if layout.has_segments else plan.basis.phases
        is_real = not (plan.impurity.is_complex and plan.impurity.rotated(phases).is_complex)
        self.reversal = np.diag(phases) ** 2 if is_real else None
        """The phase that time reversal gives to each flavor, if it keeps them all."""
        green = -self.beta * average(bins["vertex_green"], self.weight)
        green = self.in_units(green, [0, 1, 1, 2][: green.shape[2]], axis=2, imaginary=True)

        self.measured: dict[BlockFlavors, Array] = {}  # [weighting, sample, a, b, n]: G, F, and perhaps F′ and I
        self.Sigma: dict[BlockFlavors, Array] = {}
        self.G: dict[BlockFlavors, Array] = {}
        self.inverse_G: dict[BlockFlavors, Array] = {}
        for flavors, block in blocks.of.items():
            self.measured[flavors] = np.moveaxis(green[:, self.rows(layout.pair_rows, flavors, flavors)], 3, 0)
            Sigma = block.Sigma[:, : layout.span]
            inverse_G = block.inverse_G0[: layout.span] - Sigma
            self.Sigma[flavors] = _both_signs(Sigma)
            self.inverse_G[flavors] = _both_signs(inverse_G)
            self.G[flavors] = _both_signs(inverse(inverse_G))

    def _density_matrix(self, statics: Statics) -> Array:
        sums, symmetry = self.bins["vertex_density"], self.layout.symmetry
        if self.layout.has_segments:
            return statics.odd(average(sums.real, self.weight))[..., None] * np.eye(sums.shape[1])
        flat = average(hermitian_part(sums), self.weight).reshape(len(sums) + 1, -1)
        return class_mean(flat, symmetry.classes(2).ravel()).reshape(-1, *sums.shape[1:]) * (not symmetry.particle_hole)

    def at(self, function: Array, n: Array) -> Array:
        """A function at the indices n, of either sign."""
        return function[..., n + self.layout.span]

    def in_units(self, samples: Array, fields: list[int], axis: int, imaginary: bool = False) -> Array:
        """Divide by β for each factor q; `fields` counts them along `axis`. `imaginary` describes the plain entry.

        At particle-hole symmetry each function is real or imaginary, and each factor q swaps the two.
        """
        count = np.array(fields).reshape(-1, *[1] * (samples.ndim - axis - 1))
        if self.plan.symmetry.particle_hole:
            samples = np.where((count + imaginary) % 2, 1j * samples.imag, samples.real)
        return samples / self.beta**count

    @staticmethod
    def rows(row_of: dict[Component, int], *spans: BlockFlavors) -> Array:
        """The row of sums of each component, with one axis for each span of flavors."""
        rows = np.empty([len(span) for span in spans], int)
        for index in np.ndindex(rows.shape):
            rows[index] = row_of[tuple(span[i] for span, i in zip(spans, index, strict=True))]
        return rows


def on_leg(matrix: Array, tensor: Array, leg: int) -> Array:
    """Σ_j matrix[sample, i, j, ...] tensor[sample, ..., j, ...], where j is the flavor of leg 0, 1, … of the tensor.

    The frequency axes come last in both, and broadcast. On a creator, which is an odd leg, it acts from the right.
    """
    matrix = np.swapaxes(matrix, 1, 2) if leg % 2 else matrix
    moved = np.moveaxis(tensor, 1 + leg, 1)
    spread = matrix.reshape(*matrix.shape[:3], *[1] * (tensor.ndim - matrix.ndim + 1), *matrix.shape[3:])
    result = spread[:, :, 0] * moved[:, None, 0]
    for j in range(1, matrix.shape[2]):
        result += spread[:, :, j] * moved[:, None, j]
    return np.moveaxis(result, 1, 1 + leg)


def stacked(parts: dict[Component, Quantity]) -> Quantity:
    """One result with a first axis for the components."""
    mean = np.array([part.mean for part in parts.values()])
    error = np.array([part.error for part in parts.values()])
    return Quantity(mean, error, components=np.array(list(parts)))


def _both_signs(samples: Array) -> Array:
    """From [sample, n ≥ 0, a, b]."""
    return np.moveaxis(np.concatenate([adjoint(samples[:, ::-1]), samples], axis=1), 1, -1)
