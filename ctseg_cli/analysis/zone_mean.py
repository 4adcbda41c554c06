"""Means over the Brillouin zone, refined until their errors are small enough. Spectra and transport both use them.

The error of one rule cannot be read from its own doublings: two of them can share a short dual vector, and so agree on
a wrong value. Here several copies of the rule are each shifted at random. Each is then an unbiased estimate, and their
scatter is an error for every number by itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..model.grids import Array
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.lattice_rule import rule_in_pieces

COVERED = 0.95
"""A band holds the truth with this probability."""

FASTEST = 4.0
"""A doubling narrows a band by at most this factor. The copies may have come close to each other by chance."""

Integrand = Callable[[Array, Array], Array]
"""From matrices[point, ...] and the indices of some *parts* to the mean over those points, as [part, ...]."""


@dataclass(frozen=True)
class ZoneMean:
    """Of each part, which has its own number of points."""

    copies: Array  # [copy, part, ...]
    points: Array  # [part], in all copies together
    least_band: Array  # [part, ...]

    @property
    def mean(self) -> Array:
        """[part, ...]."""
        return self.copies.mean(axis=0)

    @property
    def changes(self) -> Array:
        """[copy, part, ...]. Their squares add up to that of the band, also after any linear map."""
        count = len(self.copies)
        changes = (self.copies - self.mean) * stdtrit(count - 1, (1 + COVERED) / 2) / np.sqrt(count * (count - 1))
        return changes * np.maximum(self.least_band / (np.linalg.norm(changes, axis=0) + 1e-300), 1)

    @property
    def band(self) -> Array:
        """Its half width."""
        return np.linalg.norm(self.changes, axis=0)


@dataclass(frozen=True, eq=False)
class Zone:
    """The points of a Hamiltonian, at which its own matrices[R, ...] or these others are summed over R."""

    hamiltonian: Hamiltonian
    matrices: Array | None = None
    copies: int = 8

    def mean(self, integrand: Integrand, parts: Array, points: int) -> ZoneMean:
        """On so many points in all copies, which must be a power of 2."""
        each = max(points // self.copies, 1)
        copies = self._on_rule(integrand, parts, each, is_added=False)
        return ZoneMean(copies, np.full(len(parts), each * self.copies), np.zeros(copies.shape[1:]))

    def converged(
        self,
        integrand: Integrand,
        costs: Array,
        first_points: int,
        work: float,
        is_open: Callable[[ZoneMean], Array],
    ) -> ZoneMean:
        """Double the points of the parts that are open, the coarsest first, while the work lasts.

        `costs` are those of a point for each part. Once the work runs short, the first parts go first.
        """
        found = self.mean(integrand, np.arange(len(costs)), first_points)
        while len(waiting := np.flatnonzero(is_open(found) & (found.points * costs <= work))):
            points = found.points[waiting].min()
            parts = waiting[found.points[waiting] == points]
            parts = parts[points * np.cumsum(costs[parts]) <= work]
            added = self._on_rule(integrand, parts, points // self.copies, is_added=True)
            found.least_band[parts] = found.band[parts] / FASTEST
            found.copies[:, parts] = (found.copies[:, parts] + added) / 2
            found.points[parts] *= 2
            work -= points * costs[parts].sum()
        return found

    def _on_rule(self, integrand: Integrand, parts: Array, count: int, is_added: bool) -> Array:
        return np.array([_mean_of(integrand, parts, pieces) for pieces in self._copies(count, is_added)])

    def _copies(self, count: int, is_added: bool) -> Iterator[Iterator[Array]]:
        for shift in np.random.default_rng(0).random((self.copies, 3)):
            yield rule_in_pieces(self.hamiltonian, count, self.matrices, shift, is_added)


def _mean_of(integrand: Integrand, parts: Array, pieces: Iterator[Array]) -> Array:
    total = np.zeros(())
    count = 0
    for piece in pieces:
        total = total + integrand(piece, parts)
        count = count + 1
    return total / count
