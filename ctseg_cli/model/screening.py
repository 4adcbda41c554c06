"""The retarded interaction, held as a sum of modes whose weights may have either sign."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .grids import Array, dyadic_edges, gauss_panels, pole_sum


def frequency_kernel(modes: Array, omega: Array) -> Array:
    """U_ret(iω) of unit-weight modes, −2ω_q/(ω_q² + ω²), as [mode, ω]."""
    mode = modes[:, None]
    return -2 * mode / (mode**2 + omega**2)


def tau_kernel(modes: Array, beta: float, tau: Array) -> Array:
    """U_ret(τ) for 0 ≤ τ ≤ β. This and the next two use decaying exponentials only."""
    mode = modes[:, None]
    return (np.exp(-mode * tau) + np.exp(-mode * (beta - tau))) / np.expm1(-beta * mode)


def K_kernel(modes: Array, beta: float, tau: Array) -> Array:
    """K(τ), with K″ = U_ret and K(0) = K(β) = 0."""
    mode = modes[:, None]
    return -np.expm1(-mode * tau) * np.expm1(-mode * (beta - tau)) / (mode**2 * np.expm1(-beta * mode))


def K_slope_kernel(modes: Array, beta: float, tau: Array) -> Array:
    """K′(τ), with K′(0⁺) = +1/ω_q."""
    mode = modes[:, None]
    return (np.expm1(-mode * (beta - tau)) - np.expm1(-mode * tau)) / (mode * np.expm1(-beta * mode))


@dataclass(frozen=True, eq=False)
class Screening:
    """U_ret,ab(iω) = −Σ_q weights[a, b, q] 2ω_q/(ω_q² + ω²), with ω_q = modes[q].

    Real bosons have weights λ_qa λ_qb. A table from a GW calculation need not factorize so.
    """

    modes: Array
    weights: Array
    table_Z_B: Array | None = None
    """For a fit: Z_B as the table determines it, or NaN where it does not."""
    knows_tail: bool = True
    """False for a fit whose table leaves U_ret(τ = 0), and so Σ¹, open."""

    @classmethod
    def none(cls, flavors: int) -> "Screening":
        """No bosons."""
        return cls(np.zeros(0), np.zeros((flavors, flavors, 0)))

    @classmethod
    def bosons(cls, modes: Array, couplings: Array) -> "Screening":
        """From couplings[q, a] = λ_qa."""
        return cls(modes, np.einsum("qa,qb->abq", couplings, couplings))

    @classmethod
    def on_charge(cls, modes: Array, weights: Array, flavors: int) -> "Screening":
        """Modes that couple to the total charge with weights λ_q². Modes without weight are dropped."""
        used = weights != 0
        return cls(modes[used], np.ones((flavors, flavors, 1)) * weights[used])

    @classmethod
    def ohmic(cls, alpha: float, omega_c: float, flavors: int, beta: float) -> "Screening":
        """−Im U_ret(ω)/π = αω below ω_c, so that U_ret(0) = −2αω_c."""
        modes, measure = gauss_panels(dyadic_edges(omega_c, 1 / beta), order=8)
        return cls.on_charge(modes, alpha * modes * measure, flavors)

    @classmethod
    def power_law(cls, alpha: float, s: float, omega_c: float, flavors: int, beta: float) -> "Screening":
        """−Im U_ret(ω)/π = α ω_c (ω/ω_c)^s below ω_c, so that U_ret(0) = −2αω_c/s.

        Modes far below the temperature act through their static part alone, so one mode stands for them all.
        """
        edges = dyadic_edges(omega_c, 0.01 / beta)[1:]
        modes, measure = gauss_panels(edges, order=6)
        weights = np.append(
            edges[0] ** 2 / (2 * s) * (edges[0] / omega_c) ** (s - 1), omega_c * (modes / omega_c) ** s * measure
        )
        return cls.on_charge(np.append(edges[0] / 2, modes), alpha * weights, flavors)

    def __add__(self, other: "Screening") -> "Screening":
        modes = np.append(self.modes, other.modes)
        weights = np.concatenate([self.weights, other.weights], axis=-1)
        return Screening(modes, weights, knows_tail=self.knows_tail and other.knows_tail)

    def relabelled(self, image: Array) -> "Screening":
        """That of a site whose flavor a couples as flavor image[a] of this one does."""
        table_Z_B = None if self.table_Z_B is None else self.table_Z_B[image]
        return replace(self, weights=self.weights[np.ix_(image, image)], table_Z_B=table_Z_B)

    @property
    def of_energy(self) -> "Screening":
        """−ω ∂U_ret/∂ω, which is U_ret plus its derivative with the logarithm of each mode's frequency."""
        step = 1e-3
        modes = np.concatenate([self.modes, self.modes * np.exp(step), self.modes * np.exp(-step)])
        slope = self.weights / (2 * np.sinh(step))
        return Screening(modes, np.concatenate([self.weights, slope, -slope], axis=-1))

    def at_frequency(self, omega: Array) -> Array:
        """U_ret[a, b, ω] at z = iω."""
        return pole_sum(self.weights, partial(frequency_kernel, self.modes), omega)

    def at_tau(self, beta: float, tau: Array) -> Array:
        """U_ret[a, b, τ] for 0 ≤ τ ≤ β."""
        return pole_sum(self.weights, partial(tau_kernel, self.modes, beta), tau)

    def K(self, beta: float, tau: Array) -> Array:
        """K[a, b, τ], with K″ = U_ret and K(0) = K(β) = 0."""
        return pole_sum(self.weights, partial(K_kernel, self.modes, beta), tau)

    def fingerprint(self, beta: float) -> Array:
        """U_ret at enough frequencies to tell two kernels apart."""
        return self.at_frequency(np.append(0, np.geomspace(1, 1e6, 31)) * 2 * np.pi / beta)

    @cached_property
    def static(self) -> Array:
        """U_ret,ab(iω = 0)."""
        return self.at_frequency(np.zeros(1))[..., 0]

    @property
    def Z_B(self) -> Array:
        """exp(−Σ_q λ_qa²/ω_q²), the Lang-Firsov factor on each flavor's hopping."""
        if self.table_Z_B is not None:
            return self.table_Z_B
        return np.exp(-np.einsum("aaq->aq", self.weights) @ self.modes**-2.0)

    @property
    def classes(self) -> Array:
        """A label for each flavor, equal for those that the bosons cannot tell apart."""
        rows = self.weights.reshape(len(self.weights), -1)
        return np.argmax(np.abs(rows[:, None] - rows).sum(axis=-1) <= 1e-10 * np.abs(rows).sum(), axis=1)

    @property
    def couples_to_charge(self) -> bool:
        """Whether U_ret is the same for all pairs of flavors."""
        spread = np.abs(self.weights - self.weights[0, 0]).sum(axis=-1).max()
        return bool(spread <= 1e-10 * np.abs(self.weights[0, 0]).sum())

    @cached_property
    def energy_scale(self) -> float:
        """How fast K(τ) and e^{−K(τ)} change at short times."""
        total = np.abs(self.weights.sum(axis=-1)).max()
        if total == 0:
            return 0.0
        return float(np.abs(self.weights @ self.modes).max() / total + np.abs(self.static).max() / 2)
