"""The impurity's part of a lattice susceptibility, by orbital and channel, read from an archive."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...archive.read import Archive
from ...errors import InputError
from ...estimate.resamples import MOST_DRAWS, PREFIX
from ...estimate.results import Quantity
from ...model.flavors import UP, spin_mean
from ...model.grids import Array, fermionic
from ...model.impurity import Impurity
from ...model.matsubara import Matsubara
from .legs import Legs

CHANNELS = ("charge", "spin")
THREE_LEG = {"charge": "lambda", "spin": "lambda_spin"}

NO_RESAMPLES = (
    "This archive holds no resamples of the vertices, so the error bars take the noise of their frequencies as "
    "independent. It is not, and they may be several times too small or too large."
)


@dataclass(frozen=True)
class Local:
    """One channel at one ω. Each array starts with the mean, and goes on with the changes of `estimate.resamples`."""

    chi: Array  # [draw, orbital, orbital′]
    L: Array  # [draw, leg, ν, orbital of the density]
    gamma: Array  # [draw, leg, ν, leg′, ν′]

    def cut(self, n_nu: int) -> "Local":
        """The means alone, in a smaller box."""
        kept = slice(self.L.shape[2] // 2 - n_nu, self.L.shape[2] // 2 + n_nu)
        return Local(self.chi[:1], self.L[:1, :, kept], self.gamma[:1, :, kept, :, kept])


class Vertices:
    """Of one solved site. Without stored resamples, independent noise of the size of the error bars stands in."""

    def __init__(self, archive: Archive, impurity: Impurity) -> None:
        self.archive, self.impurity, self.orbitals = archive, impurity, impurity.layout.orbitals
        self.legs = Legs.of(impurity.layout)
        rows = _rows(archive["lambda"])
        self._pairs = list(zip(*(flavors.tolist() for flavors in self.legs.flavors()), strict=True))
        self._stored_at = [rows[pair] for pair in self._pairs]
        """The two flavors of each leg and spin, and where the resamples have them."""
        three, four = archive["lambda"].mean.shape, archive["gamma_charge"].mean.shape
        self.n_nu = min(three[1], four[1]) // 2
        self.n_omega = min(three[-1], four[-1], len(archive["chi_spin_iw"].mean))
        self.has_resamples = f"{PREFIX}gamma_spin" in archive.result.arrays
        self.draws = len(archive.result.arrays[f"{PREFIX}gamma_spin"]) if self.has_resamples else MOST_DRAWS
        self._rng = np.random.default_rng(0)

    def local(self, channel: str, m: int) -> Local:
        """χ, L = −χλ and γ of a channel at ω_m."""
        chi = self._with_draws(f"chi_{channel}_iw", (m,)).real
        three_leg = spin_mean(self._in_box(THREE_LEG[channel], self._pairs, m), axis=1)
        L = -chi[0] * three_leg
        L[1:] -= chi[1:, None, None] * three_leg[0]
        gamma = self._in_box(f"gamma_{channel}", _four_orbitals(self.legs), m)
        gamma = np.swapaxes(gamma.reshape(-1, self.legs.size, self.legs.size, *gamma.shape[2:]), 2, 3)
        if self.orbitals == 1:
            return Local(chi[:, None, None], L[..., None], gamma)
        # The totals are measured best. What the parts lack of them goes to the diagonal, and to a leg's own orbitals.
        chi_by_orbital, L_by_orbital = self._by_orbital(channel, m)
        unit = np.eye(self.orbitals)
        shares = (unit[self.legs.first] + unit[self.legs.second]) / 2
        chi_by_orbital += (chi - chi_by_orbital.sum(axis=(1, 2)))[:, None, None] * unit / self.orbitals
        L_by_orbital += (L - L_by_orbital.sum(axis=-1))[..., None] * shares[:, None]
        return Local(chi_by_orbital, L_by_orbital, gamma)

    def _by_orbital(self, channel: str, m: int) -> tuple[Array, Array]:
        """χ and L. An archive without their resamples has all of the noise in the totals."""
        arrays, flavors = self.archive.result.arrays, self.impurity.layout
        a, b = self.legs.flavors()
        box = np.arange(-self.n_nu, self.n_nu) + self.archive["G3_connected"].mean.shape[1] // 2
        chi = np.zeros((1 + self.draws, flavors.count, flavors.count))
        amputated = np.zeros((1 + self.draws, len(a), flavors.count, len(box)), complex)
        chi[0] = self.archive["chi_iw"].mean[..., m]
        unit = np.eye(flavors.count)
        amputated[0] = self._amputated(box, m)[a, b] - (unit[a] * unit[b])[..., None]
        if f"{PREFIX}amputated" in arrays and self.has_resamples:
            chi[1:] = arrays[f"{PREFIX}chi_iw"][..., m].real
            amputated[1:] = arrays[f"{PREFIX}amputated"][..., box, m][:, self._stored_at]
        sign = flavors.sigma if channel == "spin" else np.ones(flavors.count)
        densities = np.eye(self.orbitals)[flavors.orbital] * sign[:, None]
        L = -np.einsum("dpcn,p,cj->dpnj", amputated, sign[a], densities)
        return densities.T @ chi @ densities, spin_mean(L, axis=1)

    def _amputated(self, box: Array, m: int) -> Array:
        """G⁻¹(ν) G⁽³⁾_connected G⁻¹(ν + ω) as [a, b, c, ν], at these places of the stored box."""
        stored = self.archive["G3_connected"]
        n = np.arange(-self.n_nu, self.n_nu)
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

    def Sigma(self) -> Array:
        """[draw, leg, n], like the arrays of `Local`. Only the frequencies of the box have changes."""
        whole = self.archive["Sigma_iv"]
        pairs = self.legs.flavors()
        mean = whole.mean[pairs]
        if self.has_resamples:
            changes = self.archive.result.arrays[f"{PREFIX}Sigma"][:, self._stored_at]
        else:
            changes = self._noise(whole.error[pairs])
        Sigma = np.zeros((1 + len(changes), *mean.shape), complex)
        Sigma[0] = mean
        Sigma[1:, :, : changes.shape[-1]] = changes[..., : mean.shape[-1]]
        return spin_mean(Sigma, axis=1)

    def statics(self) -> Array:
        """ε, Σ⁰ and Σ¹ as [3, leg]. Off the diagonal, the last two are read off the last frequency."""
        archive = self.archive
        a, b = self.legs.flavors()
        last, nu = archive["Sigma_iv"].mean[a, b, -1], archive.result.arrays["nu"][-1]
        constant = np.where(a == b, archive["Sigma_0"].mean[a], last.real)
        strength = np.where(a == b, np.nan_to_num(archive["Sigma_1"].mean)[a], -nu * last.imag)
        return np.array([self.impurity.one_body[a, b], constant, strength])[:, UP]

    def _in_box(self, name: str, components: Sequence[tuple[int, ...]], m: int) -> Array:
        quantity = self.archive[name]
        middle = quantity.mean.shape[1] // 2
        box = [slice(middle - self.n_nu, middle + self.n_nu)] * (quantity.mean.ndim - 2)
        return np.stack(
            [self._with_draws(name, (_rows(quantity)[component], *box, m)) for component in components], axis=1
        )

    def _with_draws(self, name: str, index: tuple[int | slice, ...]) -> Array:
        quantity = self.archive[name]
        if self.has_resamples:
            return np.concatenate([[quantity.mean[index]], self.archive.result.arrays[PREFIX + name][:, *index]])
        return np.concatenate([[quantity.mean[index]], self._noise(quantity.error[index])])

    def _noise(self, error: Array) -> Array:
        real, imaginary = self._rng.choice([-1, 1], (2, MOST_DRAWS, *np.shape(error))) / np.sqrt(MOST_DRAWS)
        return real * error.real + 1j * imaginary * error.imag


def _four_orbitals(legs: Legs) -> list[tuple[int, ...]]:
    """The component of γ between each two legs. Its last two orbitals are those at ν′ + ω and at ν′."""
    pairs = list(zip(legs.first.tolist(), legs.second.tolist(), strict=True))
    return [(a, b, d, c) for a, b in pairs for c, d in pairs]


def require_vertices(archive: Archive, legs: Legs, purpose: str, box: str) -> None:
    """Refuse a site without them, and suggest this box."""
    result = archive.result
    if not (
        "lambda" in result
        and "gamma_charge" in result
        and archive.parameters["measure"]["four_leg"]["convention"] == "ph"
        and set(_four_orbitals(legs)) <= _rows(archive["gamma_charge"]).keys()
    ):
        raise InputError(
            f"{archive.path} lacks the vertices that {purpose} needs: both, with all their components, in the "
            f'convention "ph". {with_vertices(archive, box)}'
        )


def with_vertices(archive: Archive, box: str) -> str:
    """How to get vertices in this box."""
    return (
        f"Put these lines in the deck, and run it again:\n\n[measure]\nthree_leg = {box}\nfour_leg = {box}\n\n"
        f'With [bath] kind = "archive" and path = "{archive.path}", the loop starts converged.'
    )


def _rows(quantity: Quantity) -> dict[tuple[int, ...], int]:
    assert quantity.components is not None
    return {tuple(component): row for row, component in enumerate(quantity.components.tolist())}
