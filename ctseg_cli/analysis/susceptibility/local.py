"""The impurity's part of a lattice susceptibility, by orbital and channel, read from an archive."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...archive.read import Archive
from ...errors import InputError
from ...estimate.jackknife import Quantity
from ...estimate.resamples import MOST_DRAWS, PREFIX
from ...model.flavors import spin_mean
from ...model.grids import Array, fermionic
from ...model.impurity import Impurity

CHANNELS = ("charge", "spin")
LEGS = {"charge": "lambda", "spin": "lambda_spin"}

NO_RESAMPLES = (
    "This archive holds no resamples of the vertices, so the error bars take the noise of their frequencies as "
    "independent. It is not, and they may be several times too small or too large."
)


@dataclass(frozen=True)
class Local:
    """One channel at one ω. Each array starts with the mean, and goes on with the changes of `estimate.resamples`."""

    chi: Array  # [draw, orbital, orbital′]
    L: Array  # [draw, orbital, ν, orbital of the density]
    gamma: Array  # [draw, orbital, ν, orbital′, ν′]

    def cut(self, n_nu: int) -> "Local":
        """The means alone, in a smaller box."""
        kept = slice(self.L.shape[2] // 2 - n_nu, self.L.shape[2] // 2 + n_nu)
        return Local(self.chi[:1], self.L[:1, :, kept], self.gamma[:1, :, kept, :, kept])


class Vertices:
    """Of one solved site. Without stored resamples, independent noise of the size of the error bars stands in."""

    def __init__(self, archive: Archive, impurity: Impurity) -> None:
        self.archive, self.impurity, self.orbitals = archive, impurity, impurity.layout.orbitals
        three, four = archive["lambda"].mean.shape, archive["gamma_charge"].mean.shape
        self.n_nu, self.n_omega = (
            min(three[1], four[1]) // 2,
            min(three[-1], four[-1], len(archive["chi_spin_iw"].mean)),
        )
        self.has_resamples = f"{PREFIX}gamma_spin" in archive.result.arrays
        self.draws = len(archive.result.arrays[f"{PREFIX}gamma_spin"]) if self.has_resamples else MOST_DRAWS
        self._rng = np.random.default_rng(0)

    def local(self, channel: str, m: int) -> Local:
        """χ, L = −χλ and γ of a channel at ω_m."""
        chi = self._with_draws(f"chi_{channel}_iw", (m,)).real
        legs = spin_mean(self._in_box(LEGS[channel], [(a, a) for a in range(2 * self.orbitals)], m), axis=1)
        L = -chi[0] * legs
        L[1:] -= chi[1:, None, None] * legs[0]
        pairs = [(a, a, b, b) for a in range(self.orbitals) for b in range(self.orbitals)]
        gamma = self._in_box(f"gamma_{channel}", pairs, m)
        gamma = np.swapaxes(gamma.reshape(-1, self.orbitals, self.orbitals, *gamma.shape[2:]), 2, 3)
        if self.orbitals == 1:
            return Local(chi[:, None, None], L[..., None], gamma)
        # The totals are measured best. What the parts lack of them goes to the diagonal.
        (by_orbital, L_by_orbital), unit = self._by_orbital(channel, m), np.eye(self.orbitals)
        by_orbital += (chi - by_orbital.sum(axis=(1, 2)))[:, None, None] * unit / self.orbitals
        L_by_orbital += (L - L_by_orbital.sum(axis=-1))[..., None] * unit[:, None]
        return Local(by_orbital, L_by_orbital, gamma)

    def _by_orbital(self, channel: str, m: int) -> tuple[Array, Array]:
        """χ and L. An archive without their resamples has all of the noise in the totals."""
        archive, arrays, flavors = self.archive, self.archive.result.arrays, self.impurity.layout
        n, connected, count = np.arange(-self.n_nu, self.n_nu), archive["G3_connected"], flavors.count
        box = n + connected.mean.shape[1] // 2
        rows = [[_rows(connected)[a, a, c] for c in range(count)] for a in range(count)]
        chi = np.zeros((1 + self.draws, count, count))
        amputated = np.zeros((*chi.shape, len(n)), complex)
        chi[0] = archive["chi_iw"].mean[..., m]
        amputated[0] = connected.mean[rows][:, :, box, m] / (self._G(n) * self._G(n + m))[:, None]
        if f"{PREFIX}amputated" in arrays and self.has_resamples:
            chi[1:], amputated[1:] = arrays[f"{PREFIX}chi_iw"][..., m].real, arrays[f"{PREFIX}amputated"][..., box, m]
        amputated[0] -= np.eye(count)[..., None]
        signs = np.eye(self.orbitals)[flavors.orbital] * (flavors.sigma[:, None] if channel == "spin" else 1)
        return signs.T @ chi @ signs, -np.einsum("dacn,ai,cj->dinj", amputated, signs, signs) / 2

    def _G(self, n: Array) -> Array:
        """[flavor, n], by Dyson's equation. Beyond the last frequency Σ is held."""
        impurity, upper = self.impurity, np.maximum(n, -1 - n)
        nu, Sigma = fermionic(impurity.beta, upper), self.archive["Sigma_iv"].mean
        dressing = np.einsum("aan->an", impurity.bath.at_frequency(nu) + np.take(Sigma, upper, 2, mode="clip"))
        G = 1 / (1j * nu + impurity.mu - impurity.levels[:, None] - dressing)
        return np.where(n < 0, G.conj(), G)

    def Sigma(self) -> Array:
        """[draw, orbital, n], like the arrays of `Local`. Only the frequencies of the box have changes."""
        whole = self.archive["Sigma_iv"]
        mean, error = (np.einsum("aan->an", part) for part in (whole.mean, whole.error))
        changes = self.archive.result.arrays[f"{PREFIX}Sigma"] if self.has_resamples else self._noise(error)
        Sigma = np.zeros((1 + len(changes), *mean.shape), complex)
        Sigma[0], Sigma[1:, :, : changes.shape[-1]] = mean, changes[..., : mean.shape[-1]]
        return spin_mean(Sigma, axis=1)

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


def require_vertices(archive: Archive, purpose: str, box: str) -> None:
    """Refuse an archive without them, and suggest this box."""
    result, orbitals = archive.result, range(archive.flavors.orbitals)
    if not (
        "lambda" in result
        and "gamma_charge" in result
        and archive.parameters["measure"]["four_leg"]["convention"] == "ph"
        and {(a, a, b, b) for a in orbitals for b in orbitals} <= _rows(archive["gamma_charge"]).keys()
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
