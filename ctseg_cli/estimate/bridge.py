"""ln Z from the histograms of an expansion's order, at several strengths of what is expanded in.

At the strength s the order k has the probability s^k Z_k/Z(s). So two histograms that overlap give the ratio of their
Z, by Bennett's acceptance ratio (J. Comput. Phys. 22, 245 (1976)), and the weakest gives Z(0)/Z(s) as its P(0). That
is the integral of ⟨k⟩ ds/s with no error of a quadrature.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit

from ..model.grids import Array
from .jackknife import standard_error
from .mix import best_mix

STEP = 1.4
"""Between two neighbouring histograms, in their widths. Fewer would waste the tails, and more the warm-ups."""

SMALLEST_RATIO = 0.2
"""Of two neighbouring strengths."""

NEARLY_EMPTY = 0.3
"""From this P(0) on, no weaker strength is needed."""


@dataclass(frozen=True, eq=False)
class Rung:
    """One strength."""

    strength: float
    histogram: Array
    """Samples [sample, k]."""
    controls: Array
    """[control, sample]: noise that has the mean 0."""

    @property
    def order(self) -> float:
        return float(self.histogram[0] @ np.arange(self.histogram.shape[1]))

    @property
    def width(self) -> float:
        """Of the histogram. The floor guards against the noise of a poor sign."""
        variance = self.histogram[0] @ (np.arange(self.histogram.shape[1]) - self.order) ** 2
        return float(np.sqrt(max(variance, self.order / 4, 1e-12)))

    @property
    def next_strength(self) -> float | None:
        """None if this is the last. A histogram that is not finite ends the search too."""
        if not self.histogram[0, 0] < NEARLY_EMPTY:
            return None
        return self.strength * max(float(np.exp(-STEP / self.width)), SMALLEST_RATIO)

    @property
    def next_order(self) -> float:
        """A guess. The slope of the order with ln s is its variance."""
        ratio = (self.next_strength or 0.0) / self.strength
        return float(self.order * ratio ** (self.width**2 / max(self.order, 1e-12)))


@dataclass(frozen=True)
class Bridged:
    """ln Z at the first rung's strength, less that at 0."""

    mean: float
    error: float
    least_overlap: float
    """Of two neighbours. It is ½ for equal histograms."""


def bridged(rungs: list[Rung]) -> Bridged:
    """The rungs go down in strength, and are independent solves."""
    terms = [np.zeros(len(rung.histogram)) for rung in rungs]
    overlaps = [0.5]
    for index, (upper, lower) in enumerate(pairwise(rungs)):
        log_ratio, middle = np.log(lower.strength / upper.strength), (upper.order + lower.order) / 2
        from_above, from_below = (
            rung.histogram @ expit(sign * log_ratio * (np.arange(rung.histogram.shape[1]) - middle))
            for rung, sign in ((upper, 1), (lower, -1))
        )
        terms[index] -= np.log(from_above) + log_ratio * middle
        terms[index + 1] += np.log(from_below)
        overlaps.append(min(from_above[0], from_below[0]))
    terms[-1] -= np.log(rungs[-1].histogram[:, 0])
    mixed = [
        best_mix(term, list(rung.controls), {}) if len(rung.controls) else term
        for term, rung in zip(terms, rungs, strict=True)
    ]
    error = np.linalg.norm([standard_error(samples) for samples in mixed])
    return Bridged(float(sum(samples[0] for samples in mixed)), float(error), min(overlaps))


def share_of_rest(order: float) -> float:
    """Of the effort that is left, what the rung with this order should get.

    Each rung adds about the same variance for an independent sample, whose cost grows like the order. The roots of
    the orders are evenly spaced.
    """
    roots = np.arange(np.sqrt(order), np.sqrt(-np.log(NEARLY_EMPTY)), -STEP / 2.4)
    efforts = np.sqrt(np.append(roots, 0.9) ** 2 + 2)
    return float(efforts[0] / efforts.sum())
