"""Functions of fermionic frequencies that know how they go on beyond the last one."""

from dataclasses import dataclass

import numpy as np

from .grids import Array, adjoint, hermitian_part
from .pole_fit import causal_weights, pole_grid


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
        even, ratio = hermitian_part(rest), self.nu[-1] / nu
        return constant + (rest - even) * ratio + even * ratio**2

    def continued_to(self, nu: Array) -> Array:
        """f[..., ν, a, b] on frequencies that begin with its own."""
        return np.concatenate([self.values, self.beyond(nu[len(self.nu) :])], axis=-3)

    def in_time(self, points: int, at_negative: Array | None = None) -> Array:
        """f[sample, τ, a, b] at even times from 0 to β. It needs all frequencies, a strength, and no constant.

        `at_negative` is f(−iν), where that is not the adjoint of f(iν). The terms in 1/(iν)² and 1/(iν)³ are read off
        the first sample's last frequencies, and transformed exactly.
        """
        assert self.strength is not None and self.constant is None
        beta, z = np.pi / self.nu[0], 1j * self.nu[:, None, None]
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


def summing_weights(beta: float, nu: Array) -> Array:
    """w ≥ 0 with Σ w Re 1/(iν − ε) = f(ε) − ½, for |ε| up to a quarter of the last ν.

    Any causal function is made of such poles. So these sum it over all frequencies from a sparse few, tail and all.
    """
    energies = pole_grid(beta, nu[-1] / 4)
    return causal_weights(energies / (nu[:, None] ** 2 + energies**2), np.tanh(beta * energies / 2) / 2)


def _fourier_sum(values: Array, points: int) -> Array:
    """Σ_n e^{−iντ} values[sample, n, a, b]. On even times the phase has a period in n, so n is folded onto that."""
    samples, count, *shape = values.shape
    period = points - 1
    padded = np.pad(values, ((0, 0), (0, -count % period), (0, 0), (0, 0)))
    sums = np.fft.fft(padded.reshape(samples, -1, period, *shape).sum(axis=1), axis=1)
    with_end = np.concatenate([sums, sums[:, :1]], axis=1)
    return np.exp(-1j * np.pi * np.linspace(0, 1, points))[:, None, None] * with_end
