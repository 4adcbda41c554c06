"""Where the fixed point of a noisy loop x → y(x) lies, and how well that is known, in every direction.

Near the fixed point y = x* + J (x − x*) + noise. So the mean input x̄ and the mean step r̄ of the last W iterations give
x* = x̄ + (1 − J)⁻¹ r̄, with the error (1 − J)⁻¹ noise/√W. The iterations themselves say little about J: they move no
further than their noise. So a few *probes* follow them: short solves at inputs that are pushed well beyond the noise,
each along the direction in which x* is least certain and J is still unknown.

All lengths here are in the loop's own metric, in which 1 is a change as large as the bath itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.grids import Array
from .convergence import STEEPEST

MOST_PROBES = 8
UNEXPLORED = 0.1
"""Probing ends when no more than this share of the variance of x* lies in directions that no probe has taken."""
PUSH, SMALLEST_PUSH, LINEAR_RANGE = 30.0, 4.0, 0.08
"""A probe is pushed by PUSH times an iteration's noise, but within LINEAR_RANGE unless that is below SMALLEST_PUSH."""
PROBE_EFFORT = 0.5
"""Of an iteration's, at least."""
FINAL_OVER_PROBE = 32
"""At most. A noisier probe could miss a shift that is as large as the last solve's error bar."""
NOISE_FREE = 1e-7
"""Noise below this is rounding, as at U = 0."""


@dataclass(frozen=True)
class Response:
    """`inputs` and `outputs` are [solve, unknown]: the iterations, and then the `probes`.

    The outer products of `noise[draw, unknown]` add up to the covariance of one iteration's output.
    """

    inputs: Array
    outputs: Array
    probes: int
    window: int
    noise: Array

    @cached_property
    def noise_size(self) -> float:
        return float(np.linalg.norm(self.noise))

    @cached_property
    def _last(self) -> slice:
        iterations = len(self.inputs) - self.probes
        return slice(iterations - self.window, iterations)

    @cached_property
    def center(self) -> Array:
        """x̄, the mean input of the last iterations."""
        return self.inputs[self._last].mean(axis=0)

    @cached_property
    def _regression(self) -> Array:
        """R[solve, unknown], such that J v = Σ_solve (R v)[solve] · outputs[solve].

        It is a ridge regression, so J is zero along directions that no solve has taken by more than the noise. A
        far-off solve counts for less, since y is not linear: its quadratic part is taken to be of the order of 1.
        """
        moved = self.inputs - self.center
        weight = 1 / np.hypot(self.noise_size, np.sum(moved**2, axis=1))
        weight[len(weight) - self.probes :] = np.sqrt(PROBE_EFFORT) / self.noise_size
        mean = np.zeros(len(moved))
        mean[self._last] = 1 / self.window
        left, singular, right = np.linalg.svd(weight[:, None] * moved, full_matrices=False)
        regression = weight[:, None] * (left * (singular / (singular**2 + 0.5))) @ right
        return regression - np.outer(mean, regression.sum(axis=0))

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array]:
        """J's eigenvalues within the span of the solves; its eigenvectors[solve, mode]; and the outputs they mix."""
        outputs = self.outputs - self.outputs[self._last].mean(axis=0)
        slopes, modes = np.linalg.eig(self._regression @ outputs.T)
        return slopes, modes, outputs

    def way_out(self) -> Array | None:
        """An input that is pushed along a mode which may grow, the way the loop leans; None if there is no such mode.

        A mode may grow if the probes cannot tell its slope from 1, unless the iterations have come here along it.
        """
        if not self.probes:
            return None
        slopes, modes, outputs = self._modes
        steepest = np.argmax(slopes.real)
        direction = modes[:, steepest].real @ outputs
        direction /= np.linalg.norm(direction) + 1e-300
        doubt = np.linalg.norm(self.noise @ direction) / self._push
        along = (self.outputs[1 : self._last.stop] - self.center) @ direction
        if slopes[steepest].real + 2 * doubt < 1 or np.abs(along[: -self.window]).max(initial=0) > self._push:
            return None
        return self.center + np.copysign(self._push, along[-1]) * direction

    @property
    def _push(self) -> float:
        return max(min(PUSH * self.noise_size, LINEAR_RANGE), min(SMALLEST_PUSH * self.noise_size, 2 * LINEAR_RANGE))

    def amplified(self, steps: Array) -> Array:
        """(1 − J)⁻¹ on each row. An eigenvalue of J that noise has brought to 1 is held at STEEPEST."""
        slopes, modes, outputs = self._modes
        slopes = np.where((slopes.real > STEEPEST) & (np.abs(slopes.imag) < 1 - STEEPEST), STEEPEST, slopes)
        within = np.linalg.lstsq(modes, self._regression @ steps.T, rcond=1e-12)[0]
        return steps + (modes @ (within / (1 - slopes[:, None]))).real.T @ outputs

    @cached_property
    def fixed_point(self) -> Array:
        """x̄ + (1 − J)⁻¹ r̄, within the linear range."""
        step = self.outputs[self._last].mean(axis=0) - self.center
        beyond = self.amplified(step[None])[0] - step
        return self.center + step + beyond * min(1.0, LINEAR_RANGE / (np.linalg.norm(beyond) + 1e-300))

    @cached_property
    def errors(self) -> Array:
        """Like `noise`, for the error of `fixed_point`."""
        return self.amplified(self.noise) / np.sqrt(self.window)

    def next_probe(self) -> Array | None:
        """The input of the next probe, or None if there have been enough."""
        if self.probes >= MOST_PROBES or self.noise_size < NOISE_FREE:
            return None
        taken = np.linalg.qr((self.inputs[len(self.inputs) - self.probes :] - self.center).T)[0]
        left = self.errors - self.errors @ taken @ taken.T
        if np.sum(left**2) < UNEXPLORED * np.sum(self.errors**2):
            return None
        direction = np.linalg.svd(left, full_matrices=False)[2][0]
        direction *= np.sign(direction[np.argmax(np.abs(direction))]) * (-1) ** self.probes
        return self.center + self._push * direction

    def errors_by_probes(self) -> tuple[Array, Array]:
        """`errors` as c[draw, probe] · (the probes' inputs − `fixed_point`), and the rest [draw, unknown]."""
        moved = self.inputs[len(self.inputs) - self.probes :] - self.fixed_point
        ridge = self.noise_size**2 * np.eye(self.probes)  # keeps two probes that are nearly parallel from cancelling
        shares = np.linalg.solve(moved @ moved.T + ridge, moved @ self.errors.T).T
        return shares, self.errors - shares @ moved
