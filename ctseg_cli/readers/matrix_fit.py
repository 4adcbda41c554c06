"""Fitting every element of a tabulated matrix with poles, and saying how well that went."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..model.grids import Array, distinct_rows, sparse_indices
from ..model.pole_fit import PoleFitter, Poles, on_common_energies

MOST_POINTS = 6000
"""Longer tables are thinned out before the fit, except near their ends."""
WORST_MISFIT, NOTABLE_MISFIT = 0.05, 1e-3


def points_to_fit(length: int) -> Array:
    """The indices of the points that a fit uses. They mirror about the middle."""
    if length <= MOST_POINTS:
        return np.arange(length)
    half = np.append(sparse_indices(length // 2, 200, 1.01), np.arange(0, length // 2, length // MOST_POINTS + 1))
    return np.union1d(half, length - 1 - half)


@dataclass(frozen=True)
class MatrixFit:
    """`fits[index[a, b]]` is fitted to `rows[index[a, b]]`. Equal elements are fitted once."""

    fitter: PoleFitter
    rows: Array
    index: Array
    fits: list[Poles]

    @classmethod
    def of(cls, fitter: PoleFitter, data: Array, fit_one: Callable[[Array], Poles]) -> "MatrixFit":
        """Fit the real, symmetric data[a, b, point].

        An element off the diagonal has weights of both signs. But in a causal matrix, f_aa + f_bb ± 2 f_ab are
        causal functions, whose difference gives it as exactly as the diagonal.
        """
        rows, index = distinct_rows(data)
        fits: dict[int, Poles] = {}
        for a, b in sorted(np.ndindex(index.shape), key=lambda pair: pair[0] != pair[1]):
            if (row := int(index[a, b])) in fits:
                continue
            if not rows[row].any():
                fits[row] = Poles(np.zeros(0), np.zeros(0))
                continue
            fits[row] = fit_one(rows[row])
            first = np.linalg.norm(data[a, a])
            second = np.linalg.norm(data[b, b])
            if a != b and first and second:
                ratio = np.sqrt(second / first)
                plus, minus = (fit_one(ratio * data[a, a] + data[b, b] / ratio + s * rows[row]) for s in (2, -2))
                candidates = (plus + minus * -1) * 0.25, fits[row]
                fits[row] = min(candidates, key=lambda fit: np.linalg.norm(fitter.values(fit) - rows[row]))
        return cls(fitter, rows, index, [fits[row] for row in range(len(rows))])

    @cached_property
    def poles(self) -> tuple[Array, Array]:
        """The energies, and weights[a, b, pole]."""
        energies, weights = on_common_energies(self.fits)
        return energies, weights[self.index]

    @property
    def constants(self) -> Array:
        return np.array([fit.constant for fit in self.fits])[self.index]

    @property
    def is_causal(self) -> bool:
        """Whether each flavor's own function is."""
        return all(fit.is_causal for fit, _ in self.diagonal)

    @property
    def diagonal(self) -> list[tuple[Poles, Array]]:
        """The fit and the data of each flavor."""
        return [(self.fits[row], self.rows[row]) for row in np.diag(self.index)]

    @cached_property
    def residuals(self) -> Array:
        return self.rows - np.array([self.fitter.values(fit) for fit in self.fits])

    @cached_property
    def misfit(self) -> float:
        """What the worst element misses beyond its noise, over the size of the largest; both as root mean squares."""
        return max(map(self.fitter.excess, self.fits, self.rows)) / self._size

    @property
    def relative_residual(self) -> float:
        """The same, noise included."""
        return float(np.sqrt(np.mean(self.residuals**2, axis=1).max())) / self._size

    @cached_property
    def _size(self) -> float:
        return float(np.sqrt(np.mean(self.rows**2, axis=1).max()) + 1e-300)

    def report(self, symbol: str, where: str, notes: list[str], cause: str = "") -> None:
        """Refuse a bad fit, and describe any other. `cause` replaces the general advice."""
        if not self.misfit < WORST_MISFIT:
            cause = cause or "Check `quantity`, the order of the columns, and that the file is whole."
            raise InputError(
                f"{where}: no physical {symbol} comes closer to this table than {self.misfit:.0%}. {cause}"
            )
        if not self.rows.any():
            return
        text = f"What is solved is a fit of {symbol} by {len(self.poles[0])} poles. "
        text += f"It meets the table to {self.relative_residual:.0e} of its size."
        if self.misfit > NOTABLE_MISFIT:
            text += f" Beyond the noise, the nearest physical {symbol} differs from it by {self.misfit:.1%}. {cause}"
        if not self.is_causal:
            text += " The table is not causal: the fit needs weights of both signs."
        notes.append(text.strip())
