"""Functions of fermionic frequencies that know how they go on beyond the last one."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .grids import Array, adjoint, dyadic_edges, fermionic, gauss_panels, hermitian_part
from .pole_fit import as_real, causal_weights, pole_grid

TAIL_SHARE, TAIL_ORDER = 0.25, 8
"""TRIQS fits powers of 1/iν up to the eighth to the last fifth of the frequencies."""

TAIL_MISFIT = 1.5
"""The root mean square, in error bars, up to which a series stands in for the measured values."""

TRUNCATION = 0.5
"""In error bars: what the terms that a series lacks may add at any one frequency."""


@dataclass(frozen=True, eq=False)
class Matsubara:
    """f(iν) = constant + strength/iν + …, such as Σ or G. Both moments are Hermitian, and either may be unknown."""

    nu: Array
    """Positive and rising. They need not be all of them."""
    values: Array
    """[..., ν, a, b]"""
    constant: Array | None = None
    """[..., a, b]"""
    strength: Array | None = None
    """[..., a, b]"""

    @classmethod
    def of_scalars(
        cls, nu: Array, values: Array, constant: Array | None = None, strength: Array | None = None
    ) -> "Matsubara":
        """Each of values[..., ν] as a 1 × 1 matrix."""
        moments = (None if moment is None else moment[..., None, None] for moment in (constant, strength))
        return cls(nu, values[..., None, None], *moments)

    @classmethod
    def of_result(
        cls, nu: Array, values: Array, constant: Array | None = None, strength: Array | None = None
    ) -> "Matsubara":
        """From values[a, b, ν], as an archive has them."""
        return cls(nu, np.moveaxis(values, -1, 0), constant, strength)

    @property
    def as_result(self) -> Array:
        """The inverse of `of_result`."""
        return np.moveaxis(self.values, 0, -1)

    def at(self, n: Array) -> Array:
        """f[..., n, a, b] at any indices from 0 up. Its own frequencies must be the lowest ones, without a gap."""
        is_beyond = n >= len(self.nu)
        values = self.values[..., np.where(is_beyond, 0, n), :, :]
        values[..., is_beyond, :, :] = self.beyond((2 * n[is_beyond] + 1) * self.nu[0])
        return values

    def beyond(self, nu: Array) -> Array:
        """f[..., ν, a, b] above the last frequency. It joins the last value, and uses the moments that are known.

        Without a strength, the part that is odd in ν falls like 1/ν, and the even part like 1/ν². With one, f goes on
        as a single pole, which holds further down. Without a constant, the last even part is taken for it.
        """
        last, nu = self.values[..., -1:, :, :], nu[:, None, None]
        constant = hermitian_part(last) if self.constant is None else self.constant[..., None, :, :]
        rest = last - constant
        if self.strength is not None:
            strength = self.strength[..., None, :, :]
            return constant + strength @ np.linalg.pinv(strength + 1j * (nu - self.nu[-1]) * rest) @ rest
        even = hermitian_part(rest)
        ratio = self.nu[-1] / nu
        return constant + (rest - even) * ratio + even * ratio**2

    def continued_to(self, nu: Array) -> Array:
        """f[..., ν, a, b] on frequencies that begin with its own."""
        return np.concatenate([self.values, self.beyond(nu[len(self.nu) :])], axis=-3)

    def with_smooth_tail(self, error: Array, is_complex: bool = False, share: float = TAIL_SHARE) -> "Matsubara":
        """The last `share` of the frequencies gets the shortest series c₀ + c₁/iν + … that meets it, if there is one.

        TRIQS fits the tails of G and Σ with many free powers. That magnifies any noise there, and spoils `density()`.
        Series that begin with the known moments are tried first. `error` is [a, b, ν], and without `is_complex` all
        coefficients are real.
        """
        values = self.values.copy()
        count = int(share * len(self.nu))
        if count < TAIL_ORDER:
            return self
        nu = self.nu[-count:]
        optional = max(count - int(TAIL_SHARE * len(self.nu)), 0)
        for a, b in np.ndindex(values.shape[1:]):
            noise = np.abs(error[a, b, -count:])
            known = None
            if self.constant is not None and self.strength is not None:
                known = self.constant[a, b] + self.strength[a, b] / (1j * nu)
            if (noise > 0).all():
                series = _Series(nu, values[-count:, a, b], noise, is_complex and a != b)
                values[-count:, a, b] = series.in_place_of_values(known, optional)
        return replace(self, values=values)

    def in_time(self, points: int, at_negative: Array | None = None) -> Array:
        """f[sample, τ, a, b] at even times from 0 to β. It needs all frequencies, a strength, and no constant.

        `at_negative` is f(−iν), where that is not the adjoint of f(iν). The terms in 1/(iν)² and 1/(iν)³ are read off
        the first sample's last frequencies, and transformed exactly.
        """
        assert self.strength is not None and self.constant is None
        beta = np.pi / self.nu[0]
        z = 1j * self.nu[:, None, None]
        at_negative = adjoint(self.values) if at_negative is None else at_negative
        first = self.strength[..., None, :, :]
        even = (self.values + at_negative) / 2
        odd = (self.values - at_negative) / 2 - first / z

        last = slice(-max(len(z) // 8, 1), None)
        second = np.mean(even[:1, last] * z[last] ** 2, axis=1)
        third = np.mean(odd[:1, last] * z[last] ** 3, axis=1)
        even = even - second / z**2
        odd = odd - third / z**3

        x = np.linspace(0, 1, points)[:, None, None]
        tail = -first / 2 + second * beta * (2 * x - 1) / 4 + third * beta**2 * x * (1 - x) / 4
        of_positive = _fourier_sum(even + odd, points)
        of_negative = _fourier_sum((even - odd).conj(), points).conj()
        return tail + (of_positive + of_negative) / beta


@dataclass(frozen=True, eq=False)
class _Series:
    """Least-squares fits by powers of 1/iν to the tail of one element."""

    nu: Array
    values: Array
    error: Array
    is_complex: bool

    def in_place_of_values(self, known: Array | None, optional: int) -> Array:
        """The shortest that meets them, after the two terms that are `known`; else the values themselves.

        One that meets them as a whole can still miss the first points by many error bars. So among the first
        `optional` ones, it takes over only where it agrees with the longest series.
        """
        starts = [(0, 0 * self.values)] if known is None else [(2, known), (0, 0 * self.values)]
        longest = self._fitted(self.values, range(TAIL_ORDER - 1))
        for (first_free, fixed), terms in product(starts, range(2, TAIL_ORDER)):
            series = fixed + self._fitted(self.values - fixed, range(first_free, terms))
            if np.mean(np.abs((series - self.values) / self.error) ** 2) < TAIL_MISFIT**2:
                is_off = np.abs(series - longest) > TRUNCATION * self.error
                start = 1 + np.flatnonzero(is_off[:optional]).max(initial=-1)
                return np.concatenate([self.values[:start], series[start:]])
        return self.values

    def _fitted(self, values: Array, powers: range) -> Array:
        terms = (self.nu[0] / (1j * self.nu)) ** np.array(powers, int)[:, None]
        if self.is_complex:
            terms = np.vstack([terms, 1j * terms])
        coefficients = np.linalg.lstsq(as_real(terms / self.error).T, as_real(values / self.error), rcond=None)[0]
        return coefficients @ terms


def rest_of_sum(beta: float, nu: Array) -> float:
    """(1/β) Σ 1/(iν)² over all frequencies of both signs beyond the lowest ones, `nu`."""
    return float(2 / beta * np.sum(nu**-2.0) - beta / 4)


def summing_weights(beta: float, nu: Array) -> Array:
    """w ≥ 0 with Σ w Re 1/(iν − ε) = f(ε) − ½, for |ε| up to a quarter of the last ν.

    Any causal function is made of such poles. So these sum it over all frequencies from a sparse few, tail and all.
    """
    energies = pole_grid(beta, nu[-1] / 4)
    return causal_weights(energies / (nu[:, None] ** 2 + energies**2), np.tanh(beta * energies / 2) / 2)


def with_far_tail(nu: Array) -> Array:
    """With a few more frequencies, far enough out for `summing_weights` to serve any pole below the last one."""
    return np.append(nu, nu[-1] * 2.0 ** np.arange(1, 8))


def dense_summing_rule(beta: float, count: int) -> tuple[Array, Array]:
    """Frequencies and weights as for `summing_weights`. The first `count` are all there are, and weigh alike.

    That is the least noisy for a measured function. The rest stand for an integral, with the first correction of Euler
    and Maclaurin left to the last three of those.
    """
    start = 2 * np.pi * count / beta
    u, measure = gauss_panels(dyadic_edges(1.0, 1e-3), order=5)
    weights = np.full(count, 2 / beta)
    weights[-3:] *= 1 + np.array([1, -3, 2]) / 24
    nu = np.append(fermionic(beta, np.arange(count)), start / u[::-1])
    return nu, np.append(weights, (start * measure / u**2)[::-1] / np.pi)


def _fourier_sum(values: Array, points: int) -> Array:
    """Σ_n e^{−iντ} values[sample, n, a, b]. On even times the phase has a period in n, so n is folded onto that."""
    samples, count, *shape = values.shape
    period = points - 1
    padded = np.pad(values, ((0, 0), (0, -count % period), (0, 0), (0, 0)))
    sums = np.fft.fft(padded.reshape(samples, -1, period, *shape).sum(axis=1), axis=1)
    with_end = np.concatenate([sums, sums[:, :1]], axis=1)
    return np.exp(-1j * np.pi * np.linspace(0, 1, points))[:, None, None] * with_end
