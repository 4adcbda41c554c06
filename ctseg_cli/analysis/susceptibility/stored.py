"""One solved site's vertices and Σ as an archive has them, each with its resamples."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...archive.read import Archive
from ...errors import InputError
from ...estimate.resamples import MOST_DRAWS, PREFIX, has_channels
from ...model.flavors import Flavors
from ...model.grids import Array, hermitian_part
from ...model.impurity import Impurity
from .legs import Legs

Component = tuple[int, ...]

NO_RESAMPLES = (
    "This archive holds no resamples of the vertices, so the error bars take the noise of their frequencies as "
    "independent. It is not, and they may be several times too small or too large."
)


class Stored:
    """Arrays start with the mean, and go on with its changes. Without resamples, independent noise stands in."""

    def __init__(self, archive: Archive, impurity: Impurity) -> None:
        self.archive, self.impurity = archive, impurity
        arrays, gamma = archive.result.arrays, PREFIX + ("gamma_spin" if has_channels(impurity) else "gamma")
        three, four = archive["lambda"].mean.shape, archive["gamma"].mean.shape
        self.n_nu = min(three[1], four[1]) // 2
        self.n_omega = min(three[-1], four[-1], len(archive["chi_spin_iw"].mean))
        self.has_resamples = gamma in arrays
        self.draws = len(arrays[gamma]) if self.has_resamples else MOST_DRAWS
        self.rows = cache(lambda name: rows_of(archive, name))
        self._rng = np.random.default_rng(0)

    def with_draws(self, name: str, *index: int | slice) -> Array:
        quantity = self.archive[name]
        if self.has_resamples:
            return np.concatenate([[quantity.mean[index]], self.archive.result.arrays[PREFIX + name][:, *index]])
        return np.concatenate([[quantity.mean[index]], self._noise(quantity.error[index])])

    def in_box(self, name: str, components: Sequence[Component], m: int) -> Array:
        """[draw, component, ν, perhaps ν′]. A component that is not stored vanishes by symmetry."""
        shape, rows = self.archive[name].mean.shape, self.rows(name)
        box = [slice(shape[1] // 2 - self.n_nu, shape[1] // 2 + self.n_nu)] * (len(shape) - 2)
        values = np.zeros((1 + self.draws, len(components), *[2 * self.n_nu] * len(box)), complex)
        for place, component in enumerate(components):
            if component in rows:
                values[:, place] = self.with_draws(name, rows[component], *box, m)
        return values

    def gamma(self, name: str, legs: Legs, m: int) -> Array:
        """[draw, leg, ν, leg′, ν′]."""
        gamma = self.in_box(name, legs.four_orbitals(), m)
        return np.ascontiguousarray(np.swapaxes(gamma.reshape(-1, legs.size, legs.size, *gamma.shape[2:]), 2, 3))

    def three_leg(self, pairs: Sequence[Component], thirds: Sequence[Component], m: int) -> Array:
        """[draw, pair, ν, third]: L of the matrix kernel, by flavors. It is 1 where a free electron meets c†_d c_c."""
        components = [pair + third for pair in pairs for third in thirds]
        L = -self.in_box("G3_bilinear_amputated", components, m)
        L[0] += np.array([(a, b) == (d, c) for a, b, c, d in components])[:, None]
        return np.swapaxes(L.reshape(len(L), len(pairs), len(thirds), -1), 2, 3)

    def Sigma(self, a: Array, b: Array) -> Array:
        """[draw, element, n], between these flavors. Only the frequencies of the box have changes."""
        whole = self.archive["Sigma_iv"]
        if self.has_resamples:
            stored = self.archive.result.arrays[f"{PREFIX}Sigma"]
            changes = np.zeros((len(stored), *whole.mean.shape[:2], stored.shape[-1]), complex)
            changes[:, *self.archive["lambda"].components.T] = stored  # type: ignore[union-attr]
            changes = changes[:, a, b]
        else:
            changes = self._noise(whole.error[a, b])
        Sigma = np.zeros((1 + len(changes), len(a), whole.mean.shape[-1]), complex)
        Sigma[0] = whole.mean[a, b]
        Sigma[1:, :, : changes.shape[-1]] = changes[..., : Sigma.shape[-1]]
        return Sigma

    def statics(self) -> Array:
        """ε, Σ⁰ and Σ¹ as [3, a, b]. Off the diagonal, the last two are read off the last frequency."""
        archive, unit = self.archive, np.eye(self.impurity.flavors, dtype=bool)
        last, nu = archive["Sigma_iv"].mean[..., -1], archive.result.arrays["nu"][-1]
        constant = np.where(unit, archive["Sigma_0"].mean, hermitian_part(last))
        strength = np.where(unit, np.nan_to_num(archive["Sigma_1"].mean), hermitian_part(1j * nu * last))
        statics = np.array([self.impurity.one_body, constant, strength])
        return statics if self.impurity.is_complex else statics.real

    def _noise(self, error: Array) -> Array:
        real, imaginary = self._rng.choice([-1, 1], (2, MOST_DRAWS, *np.shape(error))) / np.sqrt(MOST_DRAWS)
        return real * error.real + 1j * imaginary * error.imag


def rows_of(archive: Archive, name: str) -> dict[Component, int]:
    """The place of each of a vertex's components."""
    components = archive[name].components
    assert components is not None
    return {tuple(component): row for row, component in enumerate(components.tolist())}


def require_vertices(archive: Archive, layout: Flavors | None, purpose: str, box: str) -> None:
    """Refuse a site without them, and suggest this box. With segments, `layout` tells which components are needed."""
    result, four_leg = archive.result, archive.parameters["measure"].get("four_leg", {})
    if layout is None:
        has_all = not four_leg.get("components")
    else:
        has_all = "gamma_charge" in result and set(Legs.of(layout).four_orbitals()) <= {
            *rows_of(archive, "gamma_charge")
        }
    if not ("lambda" in result and "gamma" in result and four_leg["convention"] == "ph" and has_all):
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
