"""How precise a solve is, and how long it must go on for `[solver] precision`.

The measure is each flavor's relative error of Z. In an insulator Z is only the noise of 1/G(iν₀), so there it is the
relative error of Im G at the frequency where that is largest.
"""

from dataclasses import dataclass

import numpy as np

from ..estimate.diagnostics import SHORT_BINS
from ..estimate.low_frequency import is_insulating
from ..estimate.results import Quantity, Results
from ..estimate.solution import Solution
from ..model.grids import Array

MARGIN = 1.2
"""A solve aims at this many times the updates that its error bar calls for. So it seldom has to look again, and does
not stop just because the error bar came out small by chance."""

LEAST_GAIN = 0.3
"""The loop's error over the noise of its iterations. Short probes cannot tell a lower gain from this one."""

MOST_LOOP_SHARE = 0.7
"""Of the variance that is asked for. More from the loop would make the last solve too long."""

LONGEST_STEP = 10.0
"""An error bar is trusted to extrapolate by this factor in the updates."""


@dataclass(frozen=True)
class Precision:
    """Relative errors, of the flavor whose total is largest."""

    own: float
    from_loop: float

    @classmethod
    def of(cls, sites: list[Results]) -> "Precision":
        errors = [_errors(results, flavor) for results in sites for flavor in range(len(results["Z"].mean))]
        return max((cls(*np.nan_to_num(pair, nan=1.0)) for pair in errors), key=lambda precision: precision.total)

    @property
    def total(self) -> float:
        """Both parts in quadrature."""
        return float(np.hypot(self.own, self.from_loop))

    def lengthening(self, goal: float, bath_noise: float) -> float:
        """The factor on a converged loop's iterations, or 1 if a longer last solve is the cheaper way to the goal.

        With a gain g, the time is least when the loop has g/(1 + g) of the variance, and is then (1 + g)² times
        that of the last solve alone.
        """
        from_loop = max(self.from_loop, LEAST_GAIN * bath_noise)
        gain = from_loop / max(bath_noise, 1e-6 * goal)
        share = (from_loop / goal) ** 2
        gain = max(gain, LEAST_GAIN)
        if share < min(1 - 1 / (MARGIN * (1 + gain) ** 2), MOST_LOOP_SHARE):
            return 1.0
        return float(np.clip(share / min(gain / (1 + gain), 0.8 * MOST_LOOP_SHARE), 2, LONGEST_STEP**2))

    def factor_needed(self, goal: float, solutions: list[Solution]) -> float:
        """On the updates of the solve in hand. Its bins must also be long enough for its error bar to be right."""
        room = max(goal**2 - self.from_loop**2, goal**2 / 4)
        shortness = max(solution.statics.autocorrelation[0].max() for solution in solutions) / SHORT_BINS
        return float(max(self.own**2 / room, shortness if self.own > 1e-6 * goal else 0))


def next_updates(done: int, factor: float) -> int:
    """The goal of a solve that needs `factor` times the updates that are `done`."""
    return int(done * np.clip(MARGIN * factor, 1.3, LONGEST_STEP))


def _errors(results: Results, flavor: int) -> list[float]:
    """The solve's own relative error, and the loop's."""
    Z, G = results["Z"], results["G_iv"]
    if not is_insulating(G.mean[flavor, flavor]):
        return [0.0 if error is None else error[flavor] / abs(Z.mean[flavor]) for error in _both_errors(Z)]
    peak = flavor, flavor, int(np.argmax(-G.mean[flavor, flavor].imag))
    measured, from_loop = (0.0 if error is None else error[peak].imag for error in _both_errors(G))
    through_Sigma = abs(G.mean[peak] ** 2 * results["Sigma_iv"].error[peak])  # far smaller in a band insulator
    return [error / abs(G.mean[peak].imag) for error in (min(measured, through_Sigma), from_loop)]


def _both_errors(quantity: Quantity) -> tuple[Array, Array | None]:
    return quantity.error, quantity.self_consistency_error
