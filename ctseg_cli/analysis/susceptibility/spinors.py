"""The impurity's part of a ladder in which the spins mix. Its legs are pairs of flavors, and it has one γ.

The probes of the charge are the orbitals' densities, and those of the spin are σ_x, σ_y and σ_z of the whole site. Each
L has a factor 1/√2, since the ladder counts every leg for two spins.
"""

from collections.abc import Callable

import numpy as np

from ...estimate.resamples import has_channels
from ...model.flavors import PAULI
from ...model.grids import Array, fermionic
from .legs import Legs
from .local import CHANNELS, Local, Vertices, is_isotropic
from .stored import Stored

ALONG_Z = np.eye(3)[2]

ASYMMETRY = 0.05
"""The noise of a loop may break time reversal by this share of G⁻¹."""


class SpinorVertices(Vertices):
    def __init__(self, stored: Stored) -> None:
        super().__init__(stored)
        impurity, layout = self.impurity, self.impurity.layout
        self._by_channel = Vertices(stored) if has_channels(impurity) else None
        """For a site that keeps the spins apart, on a lattice that does not."""
        pairs: list[tuple[int, ...]]
        if self._by_channel:
            self.has_axes = is_isotropic(impurity)
            spins = [(s, t) for s in range(2) for t in range(2) if s == t or self.has_axes]
            pairs = [(2 * a + s, 2 * b + t) for a, b in self._by_channel.legs.pairs for s, t in spins]
            self._pauli = np.array([np.eye(2), *PAULI])[:, *np.transpose(spins)]
            """[unit or axis, pair of spins]."""
        else:
            self.has_axes = layout.mixes_spins
            pairs = impurity.closed_layout.pairs
        self.legs = Legs.of_pairs(pairs, layout.block_of)

    def on_legs(self, elements_at: Callable[[Array, Array], Array]) -> Array:
        return elements_at(self.legs.first, self.legs.second)

    def total(self, channel: str) -> Array:
        return ALONG_Z if channel == "spin" else np.ones(self.orbitals)

    @property
    def reversal(self) -> Array:
        """[leg, leg′]: time reversal takes (a, b) to (b̄, ā), with the sign of each spin."""
        layout, legs = self.impurity.layout, self.legs
        is_image = (layout.flipped[legs.second, None] == legs.first) & (layout.flipped[legs.first, None] == legs.second)
        return is_image * (layout.sigma[legs.first] * layout.sigma[legs.second])[:, None]

    @property
    def keeps_time_reversal(self) -> bool:
        """Whether `reversal` is a symmetry. It is not where the orbitals are complex."""
        if self._by_channel:
            return True
        impurity = self.impurity
        local = impurity.inverse_G0(fermionic(impurity.beta, np.arange(1)), list(range(impurity.flavors)))[0]
        elements = local[self.legs.first, self.legs.second]
        is_real = not np.iscomplexobj(impurity.interaction.tensor)
        return is_real and np.abs(self.reversal @ elements - elements).max() < ASYMMETRY * np.abs(elements).max()

    def local(self, channel: str, m: int) -> Local:
        """The ladder's other end has −ω, which is not measured. Time reversal gives it."""
        chi, L, gamma = self._from_channels(channel, m) if self._by_channel else self._as_measured(channel, m)
        parity = -1 if channel == "spin" else 1
        closing = L if m == 0 else parity * np.einsum("lk,dknp->dlnp", self.reversal, L)
        transposed = [self.legs.pairs.index(pair[::-1]) for pair in self.legs.pairs]
        return Local(chi, L / np.sqrt(2), gamma, closing[:, transposed] / np.sqrt(2))

    def _as_measured(self, channel: str, m: int) -> tuple[Array, Array, Array]:
        stored, layout, pairs = self.stored, self.impurity.layout, self.legs.pairs
        by_flavor = stored.with_draws("chi_iw", slice(None), slice(None), m).real
        if channel == "charge":
            densities = np.eye(self.orbitals)[layout.orbital]
            probes, chi = densities.T[:, None] * np.eye(layout.count), densities.T @ by_flavor @ densities
        elif self.has_axes:
            probes = np.kron(np.eye(self.orbitals), PAULI)
            chi = stored.with_draws("chi_spin_axes_iw", slice(None), slice(None), m).real
        else:
            probes = np.multiply.outer(ALONG_Z, np.diag(layout.sigma))
            chi = np.multiply.outer(by_flavor @ layout.sigma @ layout.sigma, np.diag(ALONG_Z))
        L = stored.three_leg(pairs, pairs, m) @ probes[:, self.legs.second, self.legs.first].T
        return chi, L, stored.gamma("gamma", self.legs, m)

    def _from_channels(self, channel: str, m: int) -> tuple[Array, Array, Array]:
        """γ = ½ γ_charge 1 ⊗ 1 + ½ γ_spin σ ⊗ σ."""
        assert self._by_channel
        charge, spin = (self._by_channel.local(name, m) for name in CHANNELS)
        unit, axes = self._pauli[0], self._pauli[1:]
        gamma = np.einsum("dlnkm,st->dlsnktm", charge.gamma, np.outer(unit, unit) / 2)
        gamma += np.einsum("dlnkm,st->dlsnktm", spin.gamma, axes.T @ axes.conj() / 2)
        if channel == "charge":
            chi, L = charge.chi, np.einsum("dlnp,s->dlsnp", charge.L, unit)
        else:
            chi = np.multiply.outer(spin.chi.sum(axis=(1, 2)), np.diag(np.abs(axes).max(axis=1)))
            L = np.einsum("dln,is->dlsni", spin.L.sum(axis=-1), axes)
        shape = len(chi), self.legs.size, L.shape[3]
        return chi, L.reshape(*shape, -1), gamma.reshape(*shape, *shape[1:])
