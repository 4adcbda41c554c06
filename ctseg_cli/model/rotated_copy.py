"""A site that is a copy of a solved one in other orbitals, with G = R G_solved R†.

All that belongs to one particle follows by that rotation. Correlations between the copy's own densities do not, where
its orbitals are mixtures of the solved site's: they would need correlations of c†_a c_b. So the last solve of such a
copy is made in earnest, though briefly.
"""

from dataclasses import dataclass, replace

import numpy as np

from .boxes import measurable
from .grids import Array, adjoint
from .impurity import Impurity
from .lattice.embedding import Embedding, image_of
from .plan import Measure


@dataclass(frozen=True, eq=False)
class RotatedCopy:
    site: int
    number: int
    """Of the inequivalent site that it is a copy of."""
    rotation: Array

    @classmethod
    def all_in(cls, embedding: Embedding) -> list["RotatedCopy"]:
        """A copy whose flavors are only in another order is none."""
        return [
            cls(site, int(number), rotation)
            for site, (number, rotation) in enumerate(zip(embedding.solved_as, embedding.rotations, strict=True))
            if image_of(rotation) is None
        ]

    @property
    def nearest(self) -> Array:
        """For each of its flavors, the solved site's that has the largest share in it."""
        return np.argmax(np.abs(self.rotation), axis=1)

    @property
    def is_mixed(self) -> bool:
        """If not, each flavor is its `nearest` one times a phase, as between mirror images."""
        return image_of(np.abs(self.rotation)) is None

    def impurity(self, solved: Impurity) -> Impurity:
        """Flavors that the rotation mixes couple alike to the bosons."""
        return replace(solved.rotated(adjoint(self.rotation)), screening=solved.screening.relabelled(self.nearest))

    def measure(self, solved: Impurity, measure: Measure) -> Measure | None:
        """As much of it as its own solve can serve. None if it needs no solve, or a far dearer one than the site's."""
        if not self.is_mixed:
            return None
        impurity, measure = self.impurity(solved), replace(measure, free_energy=False)
        if impurity.is_large_shell and solved.has_segments:
            return None
        if not impurity.has_segments:
            measure = replace(measure, chi_without_translation=False)
        if measure.four_leg and measure.four_leg.components:
            components = tuple(measurable(impurity, impurity.layout, measure.four_leg.components))
            return replace(measure, four_leg=replace(measure.four_leg, components=components) if components else None)
        return measure

    @staticmethod
    def share_of_last_solve(measure: Measure) -> float:
        """The length of its own. Densities are known far sooner than Σ, but vertices are not."""
        return 1.0 if measure.has_vertices else 0.25
