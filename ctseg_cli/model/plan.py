"""What one solve measures, and how the kernel's sums are laid out. Sampling and estimation both read it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .algebra import equal_elements
from .basis import Basis, likely_bases
from .boxes import FourLeg, ThreeLeg, VertexLayout, spin_flip_parts
from .flavors import PAULI, Flavors
from .grids import Array, adjoint, power_of_two, without_rounding
from .impurity import Impurity
from .interaction import TensorInteraction
from .phases import SelectionRules
from .symmetry import Symmetry, renumber

if TYPE_CHECKING:
    from .atom.atom import Atom
    from .atom.averages import Averages
    from .atom.multiplets import Multiplets

FEW_POLES = 4

WIDENING = 5.0
"""Each time, the loss that a truncation aims at falls by this factor."""

LARGE_TABLES = 20e6
"""Bytes."""

MOST_FOR_CHECKS = 1024
"""A model that needs more frequencies for its cross-checks, as a very wide band does, goes without those that sum."""


@dataclass(frozen=True)
class Measure:
    """The user's choice of results; all fields but the last two are the keys of the deck's [measure] table."""

    n_nu: int = 1024
    n_omega: int = 64
    n_tau: int = 501
    n_legendre: int | None = None
    chi_without_translation: bool = False
    chi_of_flavors: bool | None = None
    lost_weight: float = 1e-3
    three_leg: ThreeLeg | None = None
    four_leg: FourLeg | None = None
    free_energy: bool = False
    order_groups: tuple[tuple[int, ...], ...] = ()
    """[group, flavor]: sets of flavors whose summed order gets a histogram too. With any, so do a spin bath's lines."""
    atom_density_matrix: bool = False
    """Whether the matrix kernel keeps all of it."""

    @property
    def has_vertices(self) -> bool:
        return bool(self.three_leg or self.four_leg)


@dataclass(frozen=True)
class Effort:
    """How long to sample: a number of updates for each chain, or else a wall time."""

    updates: int | None = None
    seconds: float = 0.0
    most_updates: int | None = None
    """For each chain: ends a solve before its `seconds` are over."""

    def __mul__(self, factor: float) -> "Effort":
        return Effort(self.updates and int(factor * self.updates), factor * self.seconds, self.most_updates)

    def times(self, other: "Effort") -> float:
        """How many times the other it is; 0 if one counts updates and the other seconds."""
        return (self.updates or 0) / other.updates if other.updates else self.seconds / other.seconds


class SpinPart(NamedTuple):
    """A term of σ_x or σ_y, summed over the orbitals: `factor` times a matrix between the sampled flavors."""

    axis: int
    factor: complex
    matrix: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """`brief` marks a step of a self-consistency loop, which needs Matsubara functions only."""

    impurity: Impurity
    measure: Measure
    symmetrize: bool = True
    brief: bool = False
    least_nu: int = 1
    basis_name: str = ""
    """Of one of `bases`. Without it, or if there is none of that name, the first is taken."""
    widenings: int = 0
    """So often has the truncation of a large shell lost more than `Measure.lost_weight`."""
    modes_of: Impurity | None = None
    """The site as it was stated, if the energy of its modes is wanted. Those that a loop adds have none."""

    @cached_property
    def guarded(self) -> Array:
        """For each flavor, whether its bath is too weak, at some τ or in some direction, to sample G with.

        G(τ) is measured by cutting a line of Δ(τ). Where G is large and Δ is not, the configurations that matter
        come up rarely or never, and no error bar shows it. Such a block is sampled with a constant added to Δ, and
        reweighted. A metal has β²Δ(β/2) ≈ βt, and needs no guard.
        """
        impurity = self.impurity
        Delta = -(impurity.beta**2) * np.moveaxis(impurity.bath.fingerprint(impurity.beta), -1, 0)
        guarded = np.zeros(impurity.flavors, bool)
        for block in map(list, impurity.blocks):
            weakest = np.linalg.eigvalsh(Delta[:, block][:, :, block])[:, 0]
            hopping = impurity.beta * np.sqrt(impurity.bath.strength[block].min())
            guarded[block] = weakest.min() < max(0.2 / impurity.flavors, 0.05 * hopping)
        if not impurity.has_segments:
            # More creators of a flavor can follow each other than a few poles allow, and G has elements that Δ lacks.
            has_mates = np.bincount(impurity.block_of)[impurity.block_of] > 1
            poles = np.count_nonzero(np.einsum("aap->ap", impurity.bath.weights), axis=1)
            return guarded | has_mates | (poles <= 2 * FEW_POLES)
        # With a spin bath, G has terms in which more creators of Δ follow each other than a few poles allow.
        return guarded | (impurity.spin_bath is not None and len(impurity.bath.energies) <= FEW_POLES)

    @cached_property
    def guards_atom(self) -> bool:
        """Whether the matrix kernel's trace can vanish where the density matrix, χ or F has a term.

        It does so identically if the atom conserves something that the bath or the deck's basis does not, and at each
        change of its sign if a term of the interaction joins three orbitals. Kanamori's shell is spared both, and
        up to four orbitals its sectors are also too small to be sampled in parts.
        """
        if self.impurity.has_segments:
            return False
        orbitals = np.sort(np.argwhere(self.impurity.interaction.tensor) // 2, axis=1)
        is_kanamori = np.all(orbitals[:, ::2] == orbitals[:, 1::2])
        return not (is_kanamori and self.sampled_layout.is_diagonal and self.atom.sizes.max() <= 8)

    @property
    def tunes_atom_guards(self) -> bool:
        """Each strength that is tried takes two more copies of the atom's operators. Large ones keep the first."""
        return self.atom.table_bytes < LARGE_TABLES

    @cached_property
    def symmetry(self) -> Symmetry:
        """The one that the results are averaged over."""
        return Symmetry.of(self.impurity) if self.symmetrize else Symmetry(self.impurity.flavors)

    @cached_property
    def green_row(self) -> Array:
        """The row of sums that G_ab goes to, or −1 between blocks. Equivalent pairs share a row."""
        inside = self.impurity.block_of[:, None] == self.impurity.block_of
        rows = np.full(inside.shape, -1)
        by_algebra = self.symmetrize and not self.impurity.has_segments
        classes = equal_elements(self.impurity.span) if by_algebra else self.symmetry.classes(2)
        rows[inside] = renumber(classes[inside])
        return rows

    @cached_property
    def order_groups(self) -> Array:
        """`Measure.order_groups` as an array."""
        return np.array(self.measure.order_groups, np.int64).reshape(-1, self.impurity.flavors)

    def order_room(self, limit: int) -> int:
        """The length of a histogram, if no flavor's order exceeds `limit`."""
        return limit * int(self.order_groups.sum(axis=1).max(initial=1)) + 3

    @property
    def resolves_flavors(self) -> bool:
        """Whether χ_ab is measured. The matrix kernel then needs sectors that each n_a keeps to, which can be large."""
        if self.impurity.has_segments:
            return True
        asked = self.measure.has_vertices or self.measure.chi_of_flavors
        return not self.brief and (not self.impurity.is_large_shell if asked is None else asked)

    @cached_property
    def transverse_spin(self) -> list[SpinPart]:
        """A ladder with mixed spins needs their χ. A real kernel takes their real and imaginary parts apart."""
        if not (self.vertices and self.impurity.layout.mixes_spins) or self.impurity.has_segments:
            return []
        basis = self.basis.vectors
        spins = without_rounding(adjoint(basis) @ np.kron(np.eye(len(basis) // 2), PAULI[:2]) @ basis)
        if self.sampled.impurity.is_complex:
            return [SpinPart(axis, 1, matrix) for axis, matrix in enumerate(spins)]
        parts = [SpinPart(axis, 1, matrix.real) for axis, matrix in enumerate(spins)]
        parts += [SpinPart(axis, 1j, matrix.imag) for axis, matrix in enumerate(spins)]
        return [part for part in parts if part.matrix.any()]

    @cached_property
    def correlated(self) -> Array:
        """[operator, i, j] between the sampled flavors: those whose χ is measured.

        They are each n_a and then `transverse_spin`, or else 2 S_z alone.
        """
        sums = np.eye(self.impurity.flavors) if self.resolves_flavors else self.impurity.layout.sigma[None]
        basis = self.basis.vectors
        densities = without_rounding(np.einsum("ai,oa,aj->oij", basis.conj(), sums, basis))
        return np.array([*densities, *(part.matrix for part in self.transverse_spin)])

    @cached_property
    def chi_row(self) -> Array:
        """The row of sums that χ_ab = χ_ba goes to, for two of `correlated`."""
        if not self.resolves_flavors:
            return np.zeros((1, 1), int)
        flavors = self.impurity.flavors
        size = flavors + len(self.transverse_spin)
        classes = flavors**2 + np.arange(size**2).reshape(size, size)
        classes[:flavors, :flavors] = self.symmetry.classes(2)
        return renumber(np.minimum(classes, classes.T))

    @cached_property
    def vertices(self) -> VertexLayout | None:
        """None if none is measured. Blocks are joined only for components that cutting their lines does not give."""
        impurity, three, four = self.impurity, self.measure.three_leg, self.measure.four_leg
        if self.brief or not self.measure.has_vertices:
            return None
        layout = impurity.layout

        def is_served(component: tuple[int, ...]) -> bool:
            return layout.connects(component) or bool(
                self.symmetry.rotates_spins and spin_flip_parts(layout, component)
            )

        keeps_blocks = not three and four and four.components and all(map(is_served, four.components))
        sampled = layout if keeps_blocks else impurity.closed_layout
        rules = SelectionRules.of(layout, impurity.interaction)
        return VertexLayout(three, four, layout, sampled, self.symmetry.unitary, rules, impurity.has_segments)

    @cached_property
    def sampled_vertices(self) -> VertexLayout | None:
        """The same, for the flavors of `basis`."""
        if not (self.vertices and self.basis.is_rotated):
            return self.vertices
        rules = SelectionRules.of(self._in_basis.layout, self._in_basis.interaction)
        return self.vertices.rotated(self.sampled.symmetry.unitary, rules)

    @property
    def sampled_layout(self) -> Flavors:
        """The blocks of G in the deck's basis, or those that the vertices need."""
        return self.vertices.sampled if self.vertices else self.impurity.layout

    @property
    def bandwidth(self) -> float:
        """β times the model's energy scale."""
        return self.impurity.beta * self.impurity.energy_scale

    @cached_property
    def n_nu(self) -> int:
        """Fermionic frequencies measured: those asked for, and those that other results are built from."""
        needs = [self.measure.n_nu, self.least_nu]
        if self.vertices:
            needs.append(self.vertices.span)
        if self.measure.free_energy:
            needs.append(self.n_nu_for_checks)
        if not self.impurity.layout.is_diagonal and self.impurity.has_segments:
            needs.append(int(3 * self.bandwidth) + 32)  # the Fock term is a sum over frequencies
        elif not (self.impurity.layout.is_diagonal or self.brief) and self.n_nu_for_checks <= MOST_FOR_CHECKS:
            needs.append(self.n_nu_for_checks)
        return max(needs)

    @property
    def n_nu_for_checks(self) -> int:
        """So many reach three times the model's energy scale, from where the sums of `cross_checks.py` are tails."""
        return int(self.bandwidth / 2) + 8

    @cached_property
    def n_omega(self) -> int:
        """Bosonic frequencies measured: those asked for, and those of the vertices."""
        return max(self.measure.n_omega, self.vertices.n_omega if self.vertices else 1)

    @cached_property
    def n_legendre(self) -> int:
        """Legendre coefficients measured. They fall like exp(−l²/βE), so the default reaches rounding noise."""
        return self.measure.n_legendre or min(int(24 + 4 * np.sqrt(self.bandwidth)), 1000)

    @cached_property
    def spin_cells(self) -> int:
        """Between 0 and β/2, for the lengths of a spin bath's lines."""
        return 0 if self.impurity.spin_bath is None else power_of_two(max(8 * self.n_omega, 2 * self.bandwidth, 256))

    @cached_property
    def correlation_cells(self) -> int:
        """For χ_ab(τ), where the densities do not commute with the atom."""
        return power_of_two(max(8 * self.n_omega, 2 * self.bandwidth, 4 * self.measure.n_tau, 512))

    @cached_property
    def bases(self) -> list[Basis]:
        """Those that the matrix kernel could sample in."""
        return likely_bases(self.impurity)

    @cached_property
    def basis(self) -> Basis:
        """The one of `bases` that the matrix kernel samples in."""
        return next((basis for basis in self.bases if basis.name == self.basis_name), self.bases[0])

    @cached_property
    def _in_basis(self) -> Impurity:
        impurity = self.impurity.rotated(self.basis.vectors)
        return replace(impurity, interaction=TensorInteraction(impurity.interaction.tensor))

    @cached_property
    def sampled(self) -> "Plan":
        """The same plan, for the flavors of `basis` and the blocks that are sampled. It has no vertices."""
        if not self.basis.is_rotated and self.sampled_layout.blocks == self.impurity.blocks:
            return self
        measure = replace(self.measure, n_nu=self.n_nu, n_legendre=self.n_legendre, three_leg=None, four_leg=None)
        impurity = replace(self._in_basis, joined=self.sampled_layout) if self.vertices else self._in_basis
        return replace(self, impurity=impurity, measure=measure)

    @cached_property
    def atom(self) -> "Atom":
        """Its sectors and eigenstates, which only the matrix kernel needs."""
        from .atom.atom import Atom

        allowed_loss = self.measure.lost_weight / WIDENING**self.widenings if self.impurity.is_large_shell else None
        # A vertex turns with the spin, so a solve that measures one pins none.
        rotates_spins = self.symmetry.rotates_spins and not self.vertices
        return Atom(self.sampled.impurity, self.basis.vectors, self.correlated, rotates_spins, allowed_loss)

    @cached_property
    def averages(self) -> "Averages":
        from .atom.averages import Averages

        return Averages(self.atom)

    @cached_property
    def multiplets(self) -> "Multiplets":
        from .atom.multiplets import multiplets_of

        return multiplets_of(self.atom, self.impurity.one_body)

    @cached_property
    def cells(self) -> int:
        """Cells of the fine τ grid on which M is binned."""
        other_bases = 0 if self.brief else max(4 * self.measure.n_tau, self.n_legendre**2 / 6)
        return power_of_two(max(4 * self.n_nu, 3 * self.bandwidth, other_bases, 512))
