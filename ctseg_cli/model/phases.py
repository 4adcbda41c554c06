"""Phases on the flavors: those that make a model real, and those that leave it as it is.

Each term of H gives a linear equation for them, modulo π or 2π. Both kinds are solved by elimination over the integers.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .flavors import Flavors
from .grids import Array, without_rounding
from .impurity import Impurity
from .interaction import Interaction

DRAWS = 24
"""Of random symmetries. What is forbidden gets past each with a chance of at most ½."""


@dataclass(frozen=True, eq=False)
class SelectionRules:
    """Which correlators can differ from zero. Kanamori's shell, for one, keeps the parity of each orbital's charge."""

    turns: Array
    """[draw, flavor]: phases that change no term of H, in units of 2π."""

    @classmethod
    def of(cls, layout: Flavors, interaction: Interaction) -> "SelectionRules":
        """For one-body terms and a bath that keep to the layout's blocks."""
        links = (layout.block_of[:, None] == layout.block_of).astype(float)
        rows = np.unique(_equations([links], np.abs(interaction.tensor)), axis=0)
        rng = np.random.default_rng(0)
        turns = rng.random((DRAWS, layout.count))
        for column, row in reversed(_eliminated(rows)):
            turns[:, column] = 0
            turns[:, column] = (rng.integers(1 << 10, size=DRAWS) - turns @ row[:-1]) / row[column] % 1
        return cls(turns)

    def among(self, components: Iterable[tuple[int, ...]]) -> list[tuple[int, ...]]:
        """Those that are allowed. Each lists the flavors of an annihilator, a creator, and so on in turn."""
        listed = list(components)
        turns = self.turns[:, np.array(listed)]
        total = turns[..., ::2].sum(axis=-1) - turns[..., 1::2].sum(axis=-1)
        is_allowed = np.all(np.abs(total - np.rint(total)) < 1e-6, axis=0)
        return [component for component, allowed in zip(listed, is_allowed, strict=True) if allowed]


def real_gauge(impurity: Impurity) -> Array:
    """A diagonal basis of phases in which the model is real, if a simple search finds one; else the unit matrix."""
    rows = _equations([impurity.one_body, impurity.bath.weights.sum(axis=-1)], impurity.interaction.tensor)
    angles = np.zeros(impurity.flavors)
    for column, row in reversed(_eliminated(rows)):
        angles[column] = (row[-1] - row[:-1] @ angles) / row[column]
    gauge = without_rounding(np.diag(np.exp(1j * angles)))
    return np.eye(impurity.flavors) if impurity.rotated(gauge).is_complex else gauge


def _equations(matrices: list[Array], V: Array) -> Array:
    """A row for each term: how often it has each flavor's phase, and then the opposite of its own."""
    unit = np.eye(len(V), dtype=int)
    terms = [(unit[b] - unit[a], matrix[a, b]) for matrix in matrices for a, b in np.argwhere(matrix)]
    terms += [
        (unit[c] + unit[d] - unit[a] - unit[b], V[a, b, c, d]) for a, b, c, d in np.argwhere(V) if a < b and c < d
    ]
    return np.array([[*powers, -np.angle(value)] for powers, value in terms]).reshape(-1, len(V) + 1)


def _eliminated(rows: Array) -> list[tuple[int, Array]]:
    """The equations in echelon form, each with its first column."""
    pivots = []
    for column in range(rows.shape[1] - 1):
        while len(live := np.flatnonzero(rows[:, column])):
            smallest = live[np.argmin(np.abs(rows[live, column]))]
            pivot = rows[smallest].copy()
            rows = rows - np.trunc(rows[:, [column]] / pivot[column]) * pivot
            if not rows[:, column].any():
                pivots.append((column, pivot))
            else:
                rows[smallest] = pivot
    return pivots
