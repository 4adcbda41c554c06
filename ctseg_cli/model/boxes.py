"""The frequency boxes and flavor components of the vertices."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from .flavors import Flavors
from .grids import Array
from .impurity import Impurity
from .phases import SelectionRules
from .symmetry import Symmetry

Component = tuple[int, ...]

BOX_PER_ENERGY = 0.7
"""A suitable box reaches this many times the energy scale, which leaves about 1% of a lattice's χ outside."""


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
    with_pairs: bool = False
    """Whether the slice that a lattice's pairing needs is measured too."""

    @property
    def of_pairs(self) -> "FourLeg":
        """That slice: two electrons with no total frequency."""
        return replace(self, n_omega=1, plain=False, convention="pp", lambda_cutoffs=(), with_pairs=False)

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
    flavors: Flavors
    """With the blocks of G."""
    sampled: Flavors
    """With those of M, which may be larger."""
    symmetry: Symmetry
    rules: SelectionRules
    has_segments: bool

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

    @property
    def four_boxes(self) -> dict[str, FourLeg]:
        """By the names of their sums."""
        if not self.four:
            return {}
        return {"four_leg": self.four} | ({"four_leg_of_pairs": self.four.of_pairs} if self.four.with_pairs else {})

    @cached_property
    def pair_rows(self) -> dict[Component, int]:
        """The row of each G_ab."""
        return self._rows(self.rules.among(self.flavors.pairs), 2)

    @cached_property
    def bilinears(self) -> list[Component]:
        """Each (c, d) whose c†_d c_c is a third leg. Segments have the densities alone."""
        return [(c, c) for c in range(self.flavors.count)] if self.has_segments else self.sampled.pairs

    @cached_property
    def three_rows(self) -> dict[Component, int]:
        """The row of each −⟨c_a c†_b c†_d c_c⟩."""
        listed = self.rules.among(pair + third for pair in self.sampled.pairs for third in self.bilinears)
        return self._rows(listed, 3 if self.has_segments else 4)

    @cached_property
    def four_components(self) -> list[Component]:
        """The components that are reported."""
        if self.four and self.four.components:
            return list(self.four.components)
        return self.rules.among(first + second for first in self.sampled.pairs for second in self.sampled.pairs)

    @cached_property
    def four_rows(self) -> dict[Component, int]:
        """Amputation mixes all flavors of a block, and time reversal pairs (a, b, c, d) with (d, c, b, a)."""
        spans = {tuple(map(self.flavors.block, component)) for component in self.four_components}
        wanted = [c for span in spans | {span[::-1] for span in spans} for c in product(*span)]
        return self._rows({*wanted, *(part for c in wanted for part in self.parts_of(c))}, 4)

    def parts_of(self, component: Component) -> tuple[Component, ...]:
        """Two components whose difference it is, if it is not measured itself."""
        return spin_flip_parts(self.flavors, component) if self.symmetry.rotates_spins else ()

    def rotated(self, symmetry: Symmetry, rules: SelectionRules) -> "VertexLayout":
        """For other flavors within each block of G, which have these symmetries."""
        four = self.four and replace(self.four, components=tuple(c for c in self.four_rows if not self.parts_of(c)))
        symmetry = replace(symmetry, rotates_spins=False)
        return RotatedLayout(self.three, four, self.flavors, self.sampled, symmetry, rules, self.has_segments)

    def _rows(self, components: Iterable[Component], rank: int) -> dict[Component, int]:
        """The first `rank` flavors of a component say which it is."""
        classes = self.symmetry.classes(rank)
        rows: dict[int, int] = {}
        return {component: rows.setdefault(classes[component[:rank]], len(rows)) for component in sorted(components)}

    @property
    def rows(self) -> dict[str, dict[Component, int]]:
        """For each sum that has some."""
        rows = {"vertex_green": self.pair_rows} | ({"three_leg": self.three_rows} if self.three else {})
        return rows | dict.fromkeys(self.four_boxes, self.four_rows)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The sums that the vertices add to a bin. They include G and n on the very same configurations.

        The *weightings* of M are 1, the annihilator's q, the creator's, and with segments both.
        """
        weightings = 3 + self.has_segments if self.three else 2
        shapes: dict[str, tuple[int, ...]] = {
            "vertex_weight": (1,),
            "vertex_density": (self.flavors.count,) * (1 if self.has_segments else 2),
            "vertex_green": (max(self.pair_rows.values()) + 1, weightings, 2 * self.span),
        }
        if self.three:
            shapes["three_leg"] = (max(self.three_rows.values()) + 1, self.three.n_omega, weightings, 2 * self.span)
        for name, box in self.four_boxes.items():
            shapes[name] = (max(self.four_rows.values()) + 1, 3, box.n_omega, 2 * box.n_nu, 2 * box.n_nu)
        if self.four and self.four.with_pairs:
            shapes["pair_weight"] = (1,)  # a resumed run may have bins without that slice
        return shapes


class RotatedLayout(VertexLayout):
    """In the basis that is sampled, a block of G may fall apart. Many of its components then vanish."""

    @cached_property
    def four_rows(self) -> dict[Component, int]:
        return self._rows(self.rules.among(self.four_components), 4)


def terms(flavors: Flavors, component: Component) -> tuple[bool, bool]:
    """Whether G⁽⁴⁾_abcd has the direct term M_ab M_cd, and whether the exchange term M_ad M_cb, with these blocks."""
    a, b, c, d = flavors.block_of[list(component)]
    return a == b and c == d, a == d and c == b


def spin_flip_parts(flavors: Flavors, component: Component) -> tuple[Component, ...]:
    """With SU(2) symmetry, ↑↑↑↑ = ↑↑↓↓ + ↑↓↓↑. If only one of them needs a guard's lines, the others give it."""
    spins = flavors.spin[list(component)]
    equal = np.where(spins == spins[0], component, flavors.flipped[list(component)])
    other = np.where(spins[[0, 3, 2, 1]] == spins, component, flavors.flipped[list(component)])
    parts = tuple(equal.tolist()), tuple(other.tolist())
    is_derived = spins[0] != spins[2] and not flavors.connects(component) and all(map(flavors.connects, parts))
    return parts if is_derived else ()


def measurable(impurity: Impurity, layout: Flavors, components: Iterable[Component]) -> list[Component]:
    """Those components of G⁽⁴⁾ that differ from zero if G has the blocks of `layout`."""
    closed = replace(impurity, joined=layout).closed_layout
    return list(filter(closed.connects, SelectionRules.of(layout, impurity.interaction).among(components)))


def ladder_scale(sites: Iterable[Impurity], half_bandwidth: float) -> float:
    """The energy that a box must reach to serve a lattice's ladder."""
    return float(max(np.abs(site.U_scr - np.diag(np.diag(site.U_scr))).max() for site in sites) / 2 + half_bandwidth)


def suitable_n_nu(beta: float, scale: float) -> int:
    """For a `ladder_scale`."""
    return max(8, 4 * int(np.ceil(BOX_PER_ENERGY * beta * scale / (2 * np.pi) / 4)))
