"""One impurity problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .algebra import spanning_matrices
from .bath import Bath
from .flavors import Flavors
from .grids import Array, fermionic, without_rounding
from .interaction import Interaction
from .screening import Screening

D_SHELL = 5
"""Orbitals. The matrix kernel keeps every state of up to so many."""


@dataclass(frozen=True, eq=False)
class Impurity:
    """H = Σ (ε_a − μ) n_a + hopping + H_int + bath + bosons, with the bare U and μ."""

    beta: float
    mu: float
    levels: Array
    interaction: Interaction
    screening: Screening
    bath: Bath
    spin_bath: Screening | None = None
    """Q(iω) as a 1 × 1 matrix, for ½ ∫∫ Q (S_x S_x + S_y S_y). The part along z is in `screening`."""
    hopping: Array | None = None
    """t_ab of Σ t_ab c†_a c_b on the site: Hermitian, with zeros on the diagonal."""
    joined: Flavors | None = None
    """Blocks to be sampled as one, though G has no element between their parts: see `closed_layout`."""

    def with_spin_bath(self, Q: Screening, transverse: float, longitudinal: float) -> "Impurity":
        """With these multiples of Q added along x and y, and along z."""
        along_z = np.outer(*[Flavors(self.flavors).sigma] * 2)[:, :, None] * Q.weights * longitudinal / 4
        screening = self.screening + replace(Q, weights=along_z) if along_z.any() else self.screening
        screening = replace(screening, knows_tail=screening.knows_tail and Q.knows_tail)
        across = replace(Q, weights=transverse * Q.weights) + (self.spin_bath or Screening.none(1))
        return replace(self, screening=screening, spin_bath=across if transverse else self.spin_bath)

    @property
    def flavors(self) -> int:
        """Their number. `layout` knows the rest."""
        return len(self.levels)

    @property
    def has_segments(self) -> bool:
        """Whether the segment picture holds: the atom keeps every n_a, and the weights are real."""
        return self.interaction.keeps_densities and self.hopping is None and not self.is_complex

    @property
    def interacts(self) -> bool:
        return bool(self.interaction.tensor.any() or self.screening.weights.any() or self.spin_bath)

    @property
    def is_large_shell(self) -> bool:
        """Whether it needs the matrix kernel, and has too many states for that to keep all."""
        return self.flavors > 2 * D_SHELL and not self.has_segments

    @property
    def is_complex(self) -> bool:
        """Whether G(τ) can be."""
        tensor = None if self.interaction.keeps_densities else self.interaction.tensor
        return any(part is not None and np.iscomplexobj(part) for part in (self.hopping, self.bath.weights, tensor))

    @property
    def one_body(self) -> Array:
        """The levels and the hopping as one matrix."""
        return np.diag(self.levels) + (0 if self.hopping is None else self.hopping)

    def with_one_body(self, matrix: Array) -> "Impurity":
        """With the levels and the hopping of this Hermitian matrix."""
        matrix = without_rounding(matrix, 1 / self.beta)
        hopping = without_rounding(matrix - np.diag(np.diag(matrix)))
        return replace(self, levels=np.diag(matrix).real.copy(), hopping=hopping if hopping.any() else None)

    def rotated(self, basis: Array) -> "Impurity":
        """For the flavors d_i with c_a = Σ_i basis[a, i] d_i. It may mix only flavors that the bosons see alike."""
        weights = without_rounding(np.einsum("abp,ai,bj->ijp", self.bath.weights, basis.conj(), basis, optimize=True))
        site = replace(self, interaction=self.interaction.rotated(basis), bath=Bath(self.bath.energies, weights))
        return site.with_one_body(basis.conj().T @ self.one_body @ basis)

    @property
    def U(self) -> Array:
        """U_ab of the interaction's density part."""
        return self.interaction.matrix

    @property
    def mean_U(self) -> float:
        """The bare U between two different flavors."""
        return float(self.U.sum() / (self.flavors * (self.flavors - 1)))

    def charge_interaction(self, omega: Array) -> Array:
        """𝒰(iω) = U + U_ret(iω), as a mean over the flavors."""
        return self.mean_U + self.screening.at_frequency(omega).mean(axis=(0, 1))

    def relabelled(self, image: Array) -> "Impurity":
        """The site whose flavor a is flavor image[a] of this one."""
        square = np.ix_(image, image)
        screening = self.screening.relabelled(image)
        bath = replace(self.bath, weights=self.bath.weights[square])
        interaction = self.interaction.relabelled(image)
        site = replace(self, levels=self.levels[image], interaction=interaction, screening=screening, bath=bath)
        return site if self.hopping is None else replace(site, hopping=self.hopping[square])

    def interaction_distance(self, other: "Impurity") -> float:
        """The largest difference of the two in U and in U_ret, in units of the temperature."""
        retarded = self.screening.fingerprint(self.beta) - other.screening.fingerprint(self.beta)
        return self.beta * max(self.interaction.distance(other.interaction), float(np.abs(retarded).max()))

    def Sigma_0(self, density: Array) -> Array:
        """Σ_aa(iν → ∞) = Σ_b U^scr_ab ⟨n_b⟩, for density[..., b] and a diagonal density matrix."""
        return density @ self.U_scr

    @property
    def U_scr(self) -> Array:
        """𝒰_ab(iω = 0), diagonal included."""
        return self.U + self.screening.static

    @property
    def half_field(self) -> Array:
        """½ Σ_b U^scr_ab: the Hartree term at half filling. The kernel measures q relative to it."""
        return self.U_scr.sum(axis=1) / 2

    @property
    def centered_levels(self) -> Array:
        """ε_a − μ + ½ Σ_b U^scr_ab, which vanishes at particle-hole symmetry."""
        return self.levels - self.mu + self.half_field

    @property
    def centered_one_body(self) -> Array:
        """`centered_levels` and the hopping as one matrix."""
        return np.diag(self.centered_levels) + (0 if self.hopping is None else self.hopping)

    @cached_property
    def span(self) -> Array:
        """Matrices of which G and Σ are linear combinations: see `algebra.py`."""
        Delta = np.moveaxis(self.bath.fingerprint(self.beta)[..., ::4], -1, 0)
        U_ret = self.screening.fingerprint(self.beta)[..., :8].sum(axis=-1)
        levels = self.one_body - np.eye(self.flavors) * self.levels[0]
        half_field = np.diag(self.half_field - self.half_field[0])  # F is measured from it, in this very basis
        given = [matrix * (self.beta * np.abs(matrix).max() > 1e-9) for matrix in (levels, half_field)]
        return spanning_matrices(np.concatenate([given, Delta]), self.interaction.tensor, U_ret)

    @cached_property
    def layout(self) -> Flavors:
        """Its flavors, with the blocks of G."""
        if self.joined:
            return self.joined
        if not self.has_segments:
            return Flavors.linked_by(np.abs(self.span).max(axis=0) > 1e-7)
        return Flavors.linked_by(self.bath.links(self.beta))

    @cached_property
    def closed_layout(self) -> Flavors:
        """Its blocks, joined until the interaction moves no electron between two. With mixed spins all are joined.

        Each component of a vertex then follows from cutting two lines, if only those of a guard. Flavors that the
        bosons tell apart stay apart.
        """
        layout, classes = self.layout, self.screening.classes
        is_alike = classes[:, None] == classes
        links = layout.block_of[:, None] == layout.block_of
        if layout.mixes_spins and not self.has_segments:
            return Flavors.linked_by(links | is_alike)
        is_alike &= layout.spin[:, None] == layout.spin
        for a, b, c, d in np.argwhere(self.interaction.tensor):
            if is_alike[a, c] and is_alike[b, d] and not layout.connects((a, c, b, d)):
                links[a, c] = links[b, d] = True
        return Flavors.linked_by(links)

    @property
    def blocks(self) -> list[tuple[int, ...]]:
        """Short for `layout.blocks`."""
        return self.layout.blocks

    @property
    def block_of(self) -> Array:
        """Short for `layout.block_of`."""
        return self.layout.block_of

    @cached_property
    def state_energies(self) -> Array:
        """The screened energy of each atomic state, up to a constant."""
        n = Flavors(self.flavors).occupations - 0.5
        return n @ self.centered_levels + 0.5 * np.sum((n @ self.U_scr) * n, axis=1)

    @cached_property
    def static_energy_scale(self) -> float:
        """The part of `energy_scale` that comes from the atom and the bath."""
        energy = self.state_energies
        ground = int(np.argmin(energy))
        excitation = np.max(energy[ground ^ (1 << np.arange(self.flavors))] - energy[ground])
        hopping = np.sqrt(self.bath.strength.max())
        atom = max(excitation, np.abs(self.U_scr).max())
        if self.hopping is not None:
            atom += np.linalg.norm(self.hopping, 2)
        return float(atom + hopping + self.bath.energy_scale)

    @cached_property
    def energy_scale(self) -> float:
        """A rough bound on the rate at which G(τ) decays. It sets the resolution of the grids."""
        bosons = self.screening.energy_scale + (self.spin_bath.energy_scale if self.spin_bath else 0)
        return float(self.static_energy_scale + bosons + 1 / self.beta)

    def mu_guess(self, filling: float) -> float:
        """The middle of the atom's plateau for a whole filling; else the step between two, smeared by the bath."""
        count = Flavors(self.flavors).occupations.sum(axis=1)
        lowest = np.array([self.state_energies[count == n].min() for n in range(self.flavors + 1)])
        steps = self.mu + np.diff(lowest)
        below = int(filling)
        if filling == below:
            return float(steps[below - 1] + steps[below]) / 2
        neighbours = np.abs(np.diff(steps))[max(below - 1, 0) : below + 1].min()
        return float(steps[below] + (filling - below - 0.5) * min(neighbours, 4 * np.sqrt(self.bath.strength.mean())))

    @cached_property
    def free_order(self) -> Array:
        """The number of segments that each flavor would have at U = 0 and half filling: an upper estimate."""
        n = np.append(np.arange(8.0), np.geomspace(8, 1e9, 100))
        nu = fermionic(self.beta, n)
        Delta = np.einsum("aan->an", self.bath.at_frequency(nu))
        return -2 * (Delta / (1j * nu - Delta)).real @ np.gradient(n)

    def inverse_G0(self, nu: Array, flavors: list[int]) -> Array:
        """iν + μ − ε − Δ(iν) − half_field within a block, as [ν, a, b]: the partner of a Σ measured from half_field."""
        local = 1j * nu[:, None, None] * np.eye(len(flavors)) - self.centered_one_body[np.ix_(flavors, flavors)]
        block = Bath(self.bath.energies, self.bath.weights[np.ix_(flavors, flavors)])
        return local - np.moveaxis(block.at_frequency(nu), -1, 0)
