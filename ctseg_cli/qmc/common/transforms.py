"""From the kernel's raw sums to G, F and I in each basis, in the model's own units.

The cells hold the first two moments of each function, which fix its best piecewise-linear form. Integrals of that
form against a smooth function are right to fourth order in the cell's width, and the jump at τ = 0 does no harm.
"""

import math
from functools import partial

import numpy as np

from ...model import screening
from ...model.grids import Array, cell_points, pole_sum
from ...model.plan import Plan
from ..lanes import LANES
from ..runtime import entry, inline, load, splat, store
from .state import aligned_zeros

FUNCTIONS = 4
"""A cell is one vector: M weighted with 1, q(τ_e), q(τ_s) and both, and the same four times the place in the cell."""


class GreenTransforms:
    """All that depends on the grids alone is computed once, here."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        impurity, row_of = plan.impurity, plan.green_row
        _, first, self.members = (part[int(row_of.min() < 0) :] for part in np.unique(row_of, True, False, True))
        a, b = np.divmod(first, impurity.flavors)
        self.transposed = row_of[b, a]
        self.points = cell_points(plan.cells)
        kernel = partial(screening.tau_kernel, impurity.screening.modes, impurity.beta)
        self.U_ret = pole_sum(impurity.screening.weights[a, b], kernel, impurity.beta * self.points)

        # The means of e^{ixu} and of u e^{ixu} over −1 < u < 1, as series because x ≤ π/4 can be tiny.
        x = np.pi * (2 * np.arange(plan.n_nu) + 1) / (2 * plan.cells)
        terms = np.cumprod([np.ones_like(x)] + [-(x**2) / (2 * k * (2 * k + 1)) for k in range(1, 8)], axis=0)
        self.even_filter = np.exp(1j * x) * terms.sum(axis=0)
        self.odd_filter = np.exp(1j * x) * 3j * x * (terms / (2 * np.arange(8)[:, None] + 3)).sum(axis=0)
        if not plan.brief:
            self.window, self.smoother = local_cubic(self.points, plan.measure.n_tau, plan.bandwidth)
            self.panels = _Panels(self.points, plan.n_legendre)

    def __call__(self, cells: Array) -> dict[str, Array]:
        """Sums named green_iv [G or F or I, row, n], and green_tau and green_l [G or F, row, index].

        For complex cells, F′ is no longer the transpose of F, and follows I in green_iv.
        """
        real = self._of_part(cells.real if np.iscomplexobj(cells) else cells, 1.0)
        if not np.iscomplexobj(cells):
            return real
        imaginary = self._of_part(cells.imag, -1.0)
        sums = {name: real[name] + 1j * imaginary[name] for name in real}
        F_prime = (real["green_iv"][1] - 1j * imaginary["green_iv"][1])[self.transposed]
        return sums | {"green_iv": np.concatenate([sums["green_iv"], [F_prime]])}

    def _of_part(self, cells: Array, parity: float) -> dict[str, Array]:
        """`parity` is the sign that this part takes under transposition."""
        beta = self.plan.impurity.beta
        masses = self._masses(np.ascontiguousarray(cells), parity)
        moments = np.stack([masses[..., ::2] + masses[..., 1::2], (masses[..., 1::2] - masses[..., ::2]) / np.sqrt(3)])
        even, odd = np.fft.rfft(moments, 2 * self.plan.cells)[..., 1 : 2 * self.plan.n_nu : 2].conj()
        sums = {"green_iv": beta * (even * self.even_filter + odd * self.odd_filter)}
        if not self.plan.brief:
            sums["green_tau"] = np.einsum("frtw,tw->frt", masses[:2, :, self.window], self.smoother)
            sums["green_l"] = beta * self._legendre(masses[:2])
        return sums

    def _masses(self, cells: Array, parity: float) -> Array:
        """[G or F or I, row, point]: weights on each cell's two Gauss points that have the cell's moments."""
        masses = np.empty((3, *self.U_ret.shape))
        _weigh(cells, self.transposed, self.members, self.U_ret, self.plan.impurity.beta, parity, masses)
        if self.plan.symmetry.particle_hole:
            _mirror(masses)
        return masses

    def _legendre(self, masses: Array) -> Array:
        l = np.arange(self.plan.n_legendre)
        sums = aligned_zeros(masses.shape[1], len(l), 2, LANES)
        _add_legendre_moments(self.panels.x, self.panels.condensed(masses), (2 * l + 1) / (l + 1), l / (l + 1), sums)
        return np.moveaxis(sums.sum(axis=-1), -1, 0) * np.sqrt(2 * l + 1)


@entry
def _weigh(
    cells: Array, transposed: Array, members: Array, U_ret: Array, beta: float, parity: float, masses: Array
) -> None:
    """As functions of τ, G and I are Hermitian matrices, and F′ is the adjoint of F."""
    for row in range(len(cells)):
        for point in range(masses.shape[2]):
            cell = cells[row, point >> 1]
            mirrored = cells[transposed[row], point >> 1]
            side = 2 * (point & 1) - 1
            G = _mass(cell, 0, side) + parity * _mass(mirrored, 0, side)
            F = (_mass(cell, 1, side) + parity * _mass(mirrored, 2, side)) / beta
            I = (_mass(cell, 3, side) + parity * _mass(mirrored, 3, side)) / beta**2 - U_ret[row, point] * G
            for function, mass in enumerate((G, F, I)):
                masses[function, row, point] = mass / (2 * members[row])


@inline
def _mass(cell: Array, function: int, side: int) -> float:
    return (cell[function] + side * math.sqrt(3) * (2 * cell[FUNCTIONS + function] - cell[function])) / 2


@entry
def _mirror(masses: Array) -> None:
    """Particle-hole symmetry makes G and I even about β/2, and F odd."""
    for function, sign in enumerate((1, -1, 1)):
        for row in masses[function]:
            for point in range(len(row) // 2):
                mean = (row[point] + sign * row[-1 - point]) / 2
                row[point] = mean
                row[-1 - point] = sign * mean


class _Panels:
    """Fewer points that give the same Legendre moments.

    Away from the ends, P_l turns by less than MOST_PHASE within a panel, and is a polynomial of low degree there.
    """

    POINTS, NODES, MOST_PHASE = 256, 16, 8.0

    def __init__(self, points: Array, n_legendre: int) -> None:
        x = (2 * points - 1).reshape(-1, self.POINTS)
        middle = x.mean(axis=1, keepdims=True)
        half = np.ptp(x[0]) / 2
        self.is_smooth = 2 * half * n_legendre < self.MOST_PHASE * np.sqrt(1 - np.abs(x).max(axis=1) ** 2)
        nodes = np.cos(np.pi * (np.arange(self.NODES) + 0.5) / self.NODES)
        on_points, on_nodes = (
            np.polynomial.chebyshev.chebvander(places, self.NODES - 1) for places in ((x[0] - middle[0]) / half, nodes)
        )
        self.to_nodes = on_points @ np.linalg.inv(on_nodes)
        self.x = np.append(x[~self.is_smooth], middle[self.is_smooth] + half * nodes)

    def condensed(self, masses: Array) -> Array:
        panels = masses.reshape(*masses.shape[:2], -1, self.POINTS)
        parts = panels[:, :, ~self.is_smooth], panels[:, :, self.is_smooth] @ self.to_nodes
        return np.ascontiguousarray(np.concatenate([part.reshape(*masses.shape[:2], -1) for part in parts], axis=-1))


@entry
def _add_legendre_moments(x: Array, masses: Array, rise: Array, fall: Array, sums: Array) -> None:
    """sums[row, l, f] += Σ masses[f, row] P_l(x), with P_{l+1} = rise_l x P_l − fall_l P_{l−1}."""
    for row in range(len(sums)):
        for start in range(0, len(x), LANES):
            G = load(masses, (0, row, start))
            F = load(masses, (1, row, start))
            points = load(x, start)
            previous = splat(0.0)
            current = splat(1.0)
            for l in range(len(rise)):
                store(sums, (row, l, 0, 0), load(sums, (row, l, 0, 0)) + G * current)
                store(sums, (row, l, 1, 0), load(sums, (row, l, 1, 0)) + F * current)
                previous, current = current, rise[l] * points * current - fall[l] * previous


def local_cubic(points: Array, n_tau: int, bandwidth: float) -> tuple[Array, Array]:
    """Indices and weights that turn masses into values at n_tau times, by a cubic fit around each.

    A plain histogram would be biased where G bends. The window narrows toward 0 and β, where it bends fastest.
    """
    tau = np.linspace(0, 1, n_tau)[:, None]
    width = np.minimum(1 / (n_tau - 1), np.maximum(0.5 / bandwidth, 0.3 * np.minimum(tau, 1 - tau)))
    width = np.maximum(width, 6 / len(points))
    half = int(width.max() * len(points)) + 2
    window = np.rint(tau * len(points)).astype(int) + np.arange(-half, half)
    inside = (window >= 0) & (window < len(points))
    window = np.clip(window, 0, len(points) - 1)
    offset = (points[window] - tau) / width
    powers = offset[..., None] ** np.arange(4)
    weighted = np.swapaxes(powers * (inside * np.maximum(1 - offset**2, 0))[..., None], 1, 2)
    return window, len(points) * np.linalg.solve(weighted @ powers, weighted)[:, 0]
