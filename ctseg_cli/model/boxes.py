"""The frequency boxes and flavor components of the vertices."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from .grids import Array
from .symmetry import Symmetry

Component = tuple[int, ...]


@dataclass(frozen=True)
class ThreeLeg:
    """n = −n_nu … n_nu − 1 and m = 0 … n_omega − 1. `plain` adds the estimate that does without F."""

    n_nu: int
    n_omega: int
    plain: bool = False

    def legs(self) -> tuple[Array, Array]:
        """The index n of the frequencies ν and ν + ω, which broadcast to [ν, ω]."""
        n, m = np.ix_(np.arange(-self.n_nu, self.n_nu), np.arange(self.n_omega))
        return n, n + m


@dataclass(frozen=True)
class FourLeg:
    """As `ThreeLeg`. `lambda_cutoffs` asks for λ from γ, summed over n′ = −cutoff … cutoff − 1."""

    n_nu: int
    n_omega: int
    plain: bool = False
    components: tuple[Component, ...] | None = None
    convention: Literal["ph", "pp"] = "ph"
    lambda_cutoffs: tuple[int, ...] = ()

    def legs(self) -> tuple[Array, Array, Array, Array]:
        """The index n of the frequency of each operator in ⟨c c† c c†⟩, which broadcast to [ω, ν, ν′]."""
        fermionic = np.arange(-self.n_nu, self.n_nu)
        m, n, n_prime = np.ix_(np.arange(self.n_omega), fermionic, fermionic)
        if self.convention == "pp":
            return n, m - n_prime - 1, m - n - 1, n_prime
        return n, n + m, n_prime + m, n_prime


@dataclass(frozen=True, eq=False)
class VertexLayout:
    """Which components are measured, and the row of sums that each goes to. Equivalent ones share a row."""

    three: ThreeLeg | None
    four: FourLeg | None
    blocks: list[tuple[int, ...]]
    symmetry: Symmetry

    @property
    def boxes(self) -> list[ThreeLeg | FourLeg]:
        """Those that are measured."""
        return [box for box in (self.three, self.four) if box]

    @property
    def n_omega(self) -> int:
        """Of the larger box."""
        return max(box.n_omega for box in self.boxes)

    @property
    def span(self) -> int:
        """Every leg's index lies in n = −span … span − 1."""
        return max(box.n_nu + box.n_omega - 1 for box in self.boxes)

    def block(self, flavor: int) -> tuple[int, ...]:
        return next(block for block in self.blocks if flavor in block)

    @cached_property
    def pairs(self) -> list[Component]:
        """Every (a, b) within a block."""
        return sorted(pair for block in self.blocks for pair in product(block, block))

    @cached_property
    def pair_rows(self) -> dict[Component, int]:
        """The row of each G_ab."""
        return self._rows(self.pairs, 2)

    @cached_property
    def three_rows(self) -> dict[Component, int]:
        """The row of each G⁽³⁾_abc."""
        return self._rows(((*pair, c) for pair in self.pairs for c in range(self.symmetry.flavors)), 3)

    @cached_property
    def four_components(self) -> list[Component]:
        """The components that are reported."""
        if self.four and self.four.components:
            return list(self.four.components)
        return [first + second for first in self.pairs for second in self.pairs]

    @cached_property
    def four_rows(self) -> dict[Component, int]:
        """Amputation mixes all flavors of a block, and time reversal pairs (a, b, c, d) with (d, c, b, a)."""
        spans = {tuple(map(self.block, component)) for component in self.four_components}
        return self._rows((c for span in spans | {span[::-1] for span in spans} for c in product(*span)), 4)

    def terms(self, component: Component) -> tuple[bool, bool]:
        """Whether G⁽⁴⁾_abcd has the direct term M_ab M_cd, and whether the exchange term M_ad M_cb."""
        a, b, c, d = map(self.block, component)
        return a == b and c == d, a == d and c == b

    def _rows(self, components: Iterable[Component], rank: int) -> dict[Component, int]:
        classes = self.symmetry.classes(rank)
        rows: dict[int, int] = {}
        return {component: rows.setdefault(classes[component], len(rows)) for component in sorted(components)}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The sums that the vertices add to a bin. They include G and n on the very same configurations."""
        shapes: dict[str, tuple[int, ...]] = {
            "vertex_weight": (1,),
            "vertex_density": (self.symmetry.flavors,),
            "vertex_green": (max(self.pair_rows.values()) + 1, 4 if self.three else 2, 2 * self.span),
        }
        if self.three:
            shapes["three_leg"] = (max(self.three_rows.values()) + 1, self.three.n_omega, 4, 2 * self.span)
        if self.four:
            side = 2 * self.four.n_nu
            shapes["four_leg"] = (max(self.four_rows.values()) + 1, 3, self.four.n_omega, side, side)
        return shapes
