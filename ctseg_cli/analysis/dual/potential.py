"""V_q(ν, ω), the ladder that a dual fermion's line closes:

    V = Σ_r w_r [Γ_r − γ_r − Γ⁽²⁾_r/2]_νν,    Γ = (1 + γX̃/β)⁻¹ γ,    Γ⁽²⁾ = −γX̃γ/β.

With EDMFT's V, the γ in the charge channel's Γ gains the dual boson, −2 L L u/(1 − uχ). Its first order is the exchange
of a boson, and the rest dresses that boson and its legs. The two terms that are subtracted keep the plain γ.
See Hafermann et al., Phys. Rev. Lett. 102, 206401 (2009), and van Loon et al., Phys. Rev. B 90, 235135 (2014).
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ...model.grids import Array
from ..susceptibility.ladder import with_boson
from ..susceptibility.local import Local

WEIGHTS = {"charge": 0.5, "spin": 1.5}
NUMBERS_AT_A_TIME = 2**18

RESOLVED = 4
"""Above so many bosonic frequencies, the slope of V is kept as a mean over q. It only speeds up the iteration."""

POWERS = 20


@dataclass(frozen=True, eq=False)
class Rung:
    """The impurity's part at one ω: the mean of each channel's `Local`, and u[q] = V_q − Λ."""

    channels: dict[str, Local]
    u: Array
    beta: float
    is_second_order: bool

    def potential(self, X: Array, pool: Executor, cap: float = 1.0, with_slope: bool = False) -> "Potential":
        """For X̃[q, ν]. Leading eigenvalues above a `cap` below 1 are brought under 1."""
        parts = np.array_split(np.arange(len(X)), min(2 + X.size * X.shape[1] // NUMBERS_AT_A_TIME, len(X)))
        found = list(pool.map(lambda q: self._on_points(X[q], self.u[q], cap, with_slope), parts))
        V, slope, leading = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return Potential(X, V, slope, float(leading.max()))

    def _on_points(self, X: Array, u: Array, cap: float, with_slope: bool) -> tuple[Array, Array, Array]:
        V = np.zeros_like(X)
        slope = np.zeros((*X.shape, X.shape[1] * with_slope), np.complex64)
        leading = 0 * u
        for channel, local in self.channels.items():
            plain, weight = local.gamma[0, 0, :, 0], WEIGHTS[channel]
            whole = with_boson(local, u) if channel == "charge" and u.any() else plain[None]
            second = -plain * plain.T / self.beta
            if self.is_second_order:
                V += weight * (np.einsum("qnn->qn", whole) - np.diag(plain) + X @ second.T / 2)
                slope += weight * second / 2 if with_slope else 0
                continue
            kernel = -whole * X[:, None] / self.beta
            if cap < 1:
                largest = _largest_eigenvalue(kernel)
                kernel = kernel * _brought_down(largest, cap)[:, None, None]
                leading = np.maximum(leading, largest)
            Gamma = np.linalg.solve(np.eye(len(plain)) - kernel, whole)
            V += weight * (np.einsum("qnn->qn", Gamma) - np.diag(plain) - X @ second.T / 2)
            slope += weight * (-Gamma * Gamma.swapaxes(1, 2) / self.beta - second / 2) if with_slope else 0
        return V, slope, leading


@dataclass(frozen=True, eq=False)
class Potential:
    """V[q, ν] at one ω and at the bubble X̃[q, ν], with slope[q, ν, ν′] = ∂V/∂X̃."""

    X: Array
    V: Array
    slope: Array
    leading: float
    """The largest eigenvalue, if they were looked at."""

    def near(self, X: Array) -> Array:
        """V at another bubble, to first order."""
        return self.V + (self.slope @ (X - self.X).astype(np.complex64)[..., None])[..., 0]

    def at_index(self, m: int) -> "Potential":
        """With no more of the slope than that bosonic index keeps."""
        return self if m < RESOLVED else replace(self, slope=self.slope.mean(axis=0))


def _largest_eigenvalue(kernels: Array) -> Array:
    """By powers of each matrix, shifted where the eigenvalue of the largest size is negative."""

    def dominant(shift: Array) -> Array:
        vectors = np.ones((*kernels.shape[:2], 1), complex)
        for _ in range(POWERS):
            before = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
            vectors = kernels @ before - shift[:, None, None] * before
        return np.sum(before.conj() * vectors, axis=(1, 2)).real + shift

    first = dominant(np.zeros(len(kernels)))
    return first if first.min() >= 0 else dominant(np.minimum(first, 0))


def _brought_down(eigenvalue: Array, cap: float) -> Array:
    """The factor on a kernel with which 1/(1 − λ) goes on along its tangent beyond the cap."""
    beyond = np.maximum(eigenvalue, cap)
    return (1 - (1 - cap) ** 2 / (1 + beyond - 2 * cap)) / beyond
