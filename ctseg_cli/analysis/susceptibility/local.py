"""The impurity's part of a lattice susceptibility, by orbital and channel."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...estimate.resamples import PREFIX
from ...model.flavors import spin_mean
from ...model.grids import Array, fermionic
from ...model.impurity import Impurity
from ...model.matsubara import Matsubara
from ...model.symmetry import rotates_spins
from .legs import Legs
from .stored import Stored

CHANNELS = ("charge", "spin")
THREE_LEG = {"charge": "lambda", "spin": "lambda_spin"}


@dataclass(frozen=True)
class Local:
    """One channel at one ω. Each array starts with the mean, and goes on with the changes of `estimate.resamples`.

    A *probe* is an operator whose response is wanted, such as the charge or the spin of one orbital.
    """

    chi: Array  # [draw, probe, probe′]
    L: Array  # [draw, leg, ν, probe]
    gamma: Array  # [draw, leg, ν, leg′, ν′]
    closing: Array | None = None
    """L at the ladder's other end, where a complex model has another."""

    @property
    def last_L(self) -> Array:
        return self.L if self.closing is None else self.closing

    def map(self, function: Callable[[Array], Array]) -> "Local":
        """For a function of the draws."""
        closing = None if self.closing is None else function(self.closing)
        return Local(function(self.chi), function(self.L), function(self.gamma), closing)

    def cut(self, n_nu: int) -> "Local":
        """The means alone, in a smaller box."""
        kept = slice(self.L.shape[2] // 2 - n_nu, self.L.shape[2] // 2 + n_nu)
        closing = None if self.closing is None else self.closing[:1, :, kept]
        return Local(self.chi[:1], self.L[:1, :, kept], self.gamma[:1, :, kept, :, kept].copy(), closing)


class Vertices:
    """Of one solved site whose two spins are alike. Its probes are the charges, or the spins, of its orbitals."""

    def __init__(self, stored: Stored, joins_blocks: bool = True) -> None:
        """Without `joins_blocks`, the legs keep to the blocks of G even where the interaction does not."""
        self.stored, self.archive, self.impurity = stored, stored.archive, stored.impurity
        self.orbitals = self.impurity.layout.orbitals
        self.legs = Legs.of(self.impurity.layout, self.impurity.closed_layout if joins_blocks else None)

    def on_legs(self, elements_at: Callable[[Array, Array], Array]) -> Array:
        """[draw, leg, ...] from a function that gives [draw, element, ...] between two arrays of flavors."""
        return spin_mean(elements_at(*self.legs.flavors()), axis=1)

    def total(self, channel: str) -> Array:
        """[probe]: the sum that the impurity's χ of this channel is the response of."""
        return np.ones(self.orbitals)

    def local(self, channel: str, m: int) -> Local:
        """χ, L = −χλ and γ of a channel at ω_m."""
        stored, flavors = self.stored, self.impurity.layout
        pairs = list(zip(*(part.tolist() for part in self.legs.flavors()), strict=True))
        gamma = stored.gamma(f"gamma_{channel}", self.legs, m)
        sign = flavors.sigma if channel == "spin" else np.ones(flavors.count)
        densities = np.eye(self.orbitals)[flavors.orbital] * sign[:, None]
        on_leg = sign[self.legs.flavors()[0], None, None]
        if not self.impurity.has_segments:
            chi = stored.with_draws("chi_iw", slice(None), slice(None), m).real
            L = stored.three_leg(pairs, [(c, c) for c in range(flavors.count)], m)
            return Local(densities.T @ chi @ densities, spin_mean(on_leg * L @ densities, axis=1), gamma)

        chi = stored.with_draws(f"chi_{channel}_iw", m).real
        three_leg = spin_mean(stored.in_box(THREE_LEG[channel], pairs, m), axis=1)
        L = -chi[0] * three_leg
        L[1:] -= chi[1:, None, None] * three_leg[0]
        if self.orbitals == 1:
            return Local(chi[:, None, None], L[..., None], gamma)
        # The totals are measured best. What the parts lack of them goes to the diagonal, and to a leg's own orbitals.
        chi_by_flavor, L_by_flavor = self._by_flavor([stored.rows("lambda")[pair] for pair in pairs], m)
        chi_by_orbital = densities.T @ chi_by_flavor @ densities
        L_by_orbital = spin_mean(on_leg * L_by_flavor @ densities, axis=1)
        unit = np.eye(self.orbitals)
        shares = (unit[self.legs.first] + unit[self.legs.second]) / 2
        chi_by_orbital += (chi - chi_by_orbital.sum(axis=(1, 2)))[:, None, None] * unit / self.orbitals
        L_by_orbital += (L - L_by_orbital.sum(axis=-1))[..., None] * shares[:, None]
        return Local(chi_by_orbital, L_by_orbital, gamma)

    def _by_flavor(self, stored_at: list[int], m: int) -> tuple[Array, Array]:
        """χ and L of segments. An archive without their resamples has all of the noise in the totals."""
        arrays, count, stored = self.archive.result.arrays, self.impurity.flavors, self.stored
        a, b = self.legs.flavors()
        box = np.arange(-stored.n_nu, stored.n_nu) + self.archive["G3_connected"].mean.shape[1] // 2
        chi = np.zeros((1 + stored.draws, count, count))
        amputated = np.zeros((1 + stored.draws, len(a), count, len(box)), complex)
        chi[0] = self.archive["chi_iw"].mean[..., m]
        unit = np.eye(count)
        amputated[0] = self._amputated(box, m)[a, b] - (unit[a] * unit[b])[..., None]
        if f"{PREFIX}amputated" in arrays and stored.has_resamples:
            chi[1:] = arrays[f"{PREFIX}chi_iw"][..., m].real
            amputated[1:] = arrays[f"{PREFIX}amputated"][..., box, m][:, stored_at]
        return chi, -np.swapaxes(amputated, 2, 3)

    def _amputated(self, box: Array, m: int) -> Array:
        """G⁻¹(ν) G⁽³⁾_connected G⁻¹(ν + ω) as [a, b, c, ν], at these places of the stored box."""
        stored = self.archive["G3_connected"]
        n = np.arange(-self.stored.n_nu, self.stored.n_nu)
        assert stored.components is not None
        connected = np.zeros((*[self.impurity.flavors] * 3, len(box)), complex)
        connected[*stored.components.T] = stored.mean[:, box, m]
        return np.einsum("ain,ijcn,jbn->abcn", self._inverse_G(n), connected, self._inverse_G(n + m), optimize=True)

    def _inverse_G(self, n: Array) -> Array:
        """[a, b, n], by Dyson's equation."""
        impurity = self.impurity
        upper = np.maximum(n, -1 - n)
        nu = fermionic(impurity.beta, upper)
        Sigma = Matsubara.of_result(self.archive.result.arrays["nu"], self.archive["Sigma_iv"].mean).at(upper)
        bare = np.eye(impurity.flavors)[..., None] * (1j * nu + impurity.mu) - impurity.one_body[..., None]
        inverse = bare - impurity.bath.at_frequency(nu) - np.moveaxis(Sigma, 0, -1)
        return np.where(n < 0, inverse.conj(), inverse)


def is_isotropic(impurity: Impurity) -> bool:
    """Whether the interaction of a paramagnet has SU(2) symmetry. Its bath may lack it by the noise."""
    if impurity.spin_bath:
        return False
    bare = replace(impurity, bath=impurity.bath.scaled(np.zeros(impurity.flavors)))
    return rotates_spins(bare.with_one_body(np.zeros((impurity.flavors,) * 2)))
