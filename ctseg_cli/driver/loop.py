"""The state of a self-consistency loop, and the step from one iteration to the next."""

from functools import cached_property
from statistics import median
from typing import Any

import numpy as np

from ..errors import CtsegError
from ..estimate.jackknife import standard_error
from ..estimate.results import RECORDED_DIAGONALS, Quantity, Results, history_axes
from ..estimate.rotated_copy import results_of_copy
from ..estimate.solution import Solution
from ..model.grids import Array
from ..model.problem import Problem
from .conditions.consistency import Consistency, Reply
from .convergence import SHORTEST_WINDOW, Verdict, extrapolation, judge
from .precision import Precision
from .probing import Probing, beyond_noise

RECORDED = (
    *("density", "filling", "double_occupancy", "Z", "order", "mu", "sign", "kinetic_energy", "interaction_energy"),
    *("chi_charge_iw", "chi_spin_iw", "Lambda_iw", "cell_filling", "J_chi", "spin_order"),
    *("Z_extrapolated", "scattering_rate", "moment", "V_dc", "levels", "total_energy", "grand_energy"),
)
ORDER_PATIENCE = 3
"""Iterations in a row that must show charge order. The first ones of a metallic start overestimate χ."""
NEARLY_CONVERGED = 2.0
"""Within this distance from convergence, the mean of the last outputs is a better bath than the last one."""


TELLING_NOISE = 0.05
"""The test of convergence means something only if an iteration's `Precision` is better than this."""

LENGTHENING, LONGEST = 4.0, 16.0
"""Otherwise the solves are lengthened by the first factor, up to the second in all unless a precision is asked for."""


class Loop:
    """The iterations, then the probes, and then the input for the last solve."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.conditions = Consistency(problem)
        self.histories = [Results() for _ in (*problem.sites, *problem.rotated_copies)]
        self.steps: dict[str, Array] = {}
        """For each iteration: its input and output, and their watched parts with errors."""
        self.verdict: Verdict | None = None
        self.probing = Probing(self.conditions)
        self.length = 1.0
        """Of an iteration, over the deck's."""
        self.noises: list[float] = []
        """The precision of each iteration that has had this length."""
        self.was_pushed = False
        """Off a fixed point that looked unstable. That is tried once: a loop that comes back has shown it stable."""
        self.awaited = ""
        """What else has yet to converge, as a sentence."""

    def follow(self, problem: Problem) -> None:
        """Go on with other bands."""
        self.problem = problem
        self.conditions = self.probing.conditions = Consistency(problem, self.conditions.scales)

    @cached_property
    def next_input(self) -> Array:
        return self.conditions.first_guess()

    def to_store(self) -> dict[str, Any]:
        """The tree of /checkpoint/loop."""
        verdict = self.verdict and {
            "converged": self.verdict.converged,
            "distance": self.verdict.distance,
            "window": self.verdict.window,
            "slope": self.verdict.slope,
            "sensitivity": self.verdict.sensitivity,
        }
        return {
            "unknowns": self.conditions.places,
            "next_input": self.next_input,
            "steps": self.steps,
            "verdict": verdict,
            "probing": self.probing.to_store(),
            "length": self.length,
            "noises": np.array(self.noises),
            "was_pushed": self.was_pushed,
        }

    def restore(self, stored: dict[str, Any], histories: list[Results]) -> None:
        """The inverse of `to_store`. Parts that an earlier version did not store get their defaults."""
        self.steps, self.next_input, self.histories = stored["steps"], stored["next_input"], histories
        if verdict := stored.get("verdict"):
            self.verdict = Verdict(
                *(verdict[name] for name in ("converged", "distance", "window", "slope", "sensitivity"))
            )
        self.probing = Probing(self.conditions, stored.get("probing"))
        self.was_pushed = bool(stored.get("was_pushed", False))
        self.length = stored.get("length", 1.0)
        self.noises = list(stored.get("noises", np.zeros(self.iterations)))
        places = {name: tuple(place) for name, place in stored.get("unknowns", self.conditions.places).items()}
        if places != self.conditions.places:
            self._adopt_unknowns(places)

    def _adopt_unknowns(self, places: dict[str, tuple[int, int]]) -> None:
        """From a version with other conditions. The loop goes on from its last input, and has to converge again."""
        self.next_input = self.conditions.adopted(self.next_input, places)
        self.forget_convergence()
        for name in ("input", "output") if self.steps else ():
            self.steps[name] = self.conditions.adopted(self.steps[name], places)
            self.steps[f"watched_{name}"] = self.conditions.watched(self.steps[name])
            self.steps["error"] = np.zeros_like(self.steps[f"watched_{name}"])

    @property
    def iterations(self) -> int:
        """How many are finished."""
        return len(self.steps.get("input", ()))

    @property
    def charge_ordered(self) -> bool:
        """Whether the last iterations all had a diverging static χ."""
        return self.iterations >= ORDER_PATIENCE and bool(self.steps["unstable"][-ORDER_PATIENCE:].all())

    @property
    def converged(self) -> bool:
        return self.is_steady and not self.awaited

    @property
    def is_steady(self) -> bool:
        """Whether it has settled, and is precise enough for that to mean something."""
        return self._has_settled and not self._is_too_noisy

    @property
    def _has_settled(self) -> bool:
        """As far as the noise lets one tell."""
        if not (self.verdict and self.verdict.converged and len(self.noises) >= self.verdict.window):
            return False
        return self._filling_is_reached() and not self.charge_ordered

    @property
    def _is_too_noisy(self) -> bool:
        return bool(self.noises) and bool(median(self.noises[-SHORTEST_WINDOW:]) > TELLING_NOISE)

    @property
    def bath_noise(self) -> float:
        """The `Precision` of the converged iterations together."""
        assert self.verdict
        return float(np.sqrt(np.mean(np.square(self.noises[-self.verdict.window :])) / self.verdict.window))

    def lengthen(self, factor: float) -> None:
        """The loop then has to converge again, on longer iterations alone."""
        self.next_input = self.current_input
        self.length *= factor
        self.forget_convergence()

    def forget_convergence(self) -> None:
        self.noises = []
        self.probing = Probing(self.conditions)

    @property
    def stage(self) -> str:
        """What the next solve is: an "iteration", a "probe" of the loop's response, or the "final" one."""
        settings = self.problem.iteration
        limit = settings.min_iterations if self.converged else settings.max_iterations
        cannot_tell = (
            self._has_settled and not self.is_steady and self.length >= LONGEST and not self.problem.sampling.precision
        )
        if not (self.charge_ordered or cannot_tell) and self.iterations < limit:
            return "iteration"
        return "probe" if self.converged and self.probing.next_input is not None else "final"

    @property
    def current_input(self) -> Array:
        """For the last solve it is the best estimate of the fixed point, which is far less noisy than one output."""
        if self.stage == "probe":
            assert self.probing.next_input is not None
            return self.probing.next_input
        if (
            self.stage == "iteration"
            or not self.verdict
            or self.verdict.distance >= NEARLY_CONVERGED
            or self.charge_ordered
        ):
            return self.next_input
        if self.converged and self.probing.probes:
            return self.probing.fixed_point
        return self.steps["output"][-self.verdict.window :].mean(axis=0)

    def advance(self, solutions: list[Solution]) -> None:
        """Take in each site's solve at `current_input`."""
        conditions, x = self.conditions, self.current_input
        solved = conditions.solved(x, solutions)
        reply = conditions.respond(solved, self.histories[0])
        if not np.isfinite(reply.samples).all():
            raise CtsegError(
                f"Iteration {self.iterations + 1} had too few measurements for Σ. Raise [solver] seconds or updates."
            )
        results = [solution.results() for solution in solutions]
        conditions.add_results(solved, results)
        noise = Precision.of(results).own
        results += self._of_copies(results, solutions)
        if self.stage == "probe":
            self.probing.add_probe(conditions.as_solved(x), reply.raw_samples[0], results)
            self._leave_if_unstable()
            return
        self.verdict = self._step(x, reply)
        for history, of_site in zip(self.histories, results, strict=True):
            _record(history, of_site, self.verdict.distance)
        self.probing.add_iteration(
            conditions.as_solved(x), reply.raw_samples, reply.compressibility, self.verdict.window
        )
        self.noises.append(noise)
        may_grow = self.problem.sampling.precision or self.length * LENGTHENING <= LONGEST
        if self._is_too_noisy and len(self.noises) >= SHORTEST_WINDOW and may_grow and self.stage == "iteration":
            self.lengthen(LENGTHENING)

    def _leave_if_unstable(self) -> None:
        """Near a uniform state that is about to order, the growing mode can hide in the noise for many iterations."""
        if not self.was_pushed and self.probing.next_input is None and (pushed := self.probing.way_out) is not None:
            self.next_input = pushed
            self.forget_convergence()
            self.was_pushed = True

    def finish(self, results: list[Results], solutions: list[Solution]) -> None:
        """Add to the final solves' results what only the loop knows."""
        self.conditions.add_results(self.conditions.solved(self.current_input, solutions), results)
        for index, of_site in enumerate(results):
            self._add_errors(index, of_site)
        results[0].warnings[:0] = self._warnings()

    def finished_copies(self, results: list[Results], solutions: list[Solution]) -> list[Results]:
        """The results of the rotated copies, from those that `finish` has seen."""
        copies = self._of_copies(results, solutions)
        for index, of_copy in enumerate(copies, len(results)):
            self._add_errors(index, of_copy)
        return copies

    def _of_copies(self, results: list[Results], solutions: list[Solution]) -> list[Results]:
        copies = self.problem.rotated_copies
        return [results_of_copy(copy, solutions[copy.number], results[copy.number]) for copy in copies]

    def _add_errors(self, index: int, results: Results) -> None:
        assert self.verdict
        if self.converged and self.probing.probes:
            self.probing.add_errors(index, results)
        else:
            _add_errors_of_slowest_direction(results, self.histories[index], self.verdict.sensitivity)

    def _step(self, x: Array, reply: Reply) -> Verdict:
        """Judge the loop with this iteration, and choose the next input."""
        settings = self.problem.iteration
        watched = self.conditions.watched(reply.samples)
        step = {
            "input": x,
            "output": reply.samples[0],
            "watched_input": self.conditions.watched(x),
            "watched_output": watched[0],
            "error": standard_error(watched),
            "unstable": reply.is_unstable,
        }
        self.steps = steps = {name: _appended(self.steps.get(name), value) for name, value in step.items()}
        inputs, outputs, errors = steps["watched_input"], steps["watched_output"], steps["error"]
        mixed = settings.mixing * steps["output"][-2:] + (1 - settings.mixing) * steps["input"][-2:]
        gamma = extrapolation(outputs - inputs, errors) * settings.acceleration
        self.next_input = mixed[-1] + gamma * (mixed[-1] - mixed[0])
        return judge(inputs, outputs, errors, watched, settings.mixing, settings.tolerance)

    def _filling_is_reached(self) -> bool:
        return not self.verdict or self.conditions.mu.is_reached(self.histories[0], self.verdict.window)

    def _warnings(self) -> list[str]:
        assert self.verdict
        if self.charge_ordered:
            return [
                "Charge order: the lattice's static charge susceptibility diverges, so no uniform solution exists and "
                f"the loop stopped after {self.iterations} iterations. The results are those of its last impurity. "
                "Lower V for a uniform solution."
            ]
        awaited = [f"Not converged: {self.awaited}"] if self.awaited else []
        if not self._filling_is_reached():
            last = self.histories[0][self.conditions.mu.counted].mean[-6:]
            return [
                f"Not converged: filling = {self.problem.filling:g} was not reached; the last iterations gave "
                f"{last.min():.4f} to {last.max():.4f}. The filling may jump past it as μ rises. If it is still "
                "approaching or swinging, raise [dmft] max_iterations.",
                *awaited,
            ]
        if self._is_too_noisy:
            return [
                f"Not converged: the loop could not tell, since an iteration of {self.length:g} × the deck's "
                f"length still fixes Z only to {median(self.noises[-SHORTEST_WINDOW:]):.0%}. Raise [solver] "
                "seconds or updates, or set precision, and start from this archive."
            ]
        if self.was_pushed and not self.noises:
            return [
                "Not converged: a mode of the loop may be growing. Raise [dmft] max_iterations and go on with --resume."
            ]
        if awaited:
            return awaited
        if not self.converged:
            return [
                f"Not converged after {self.iterations} iterations: the drift is {self.verdict.distance:.1f} times "
                "what the noise allows, or has not been small for long enough. Raise [dmft] max_iterations and go on "
                "with --resume; if the iterations oscillate, lower [dmft] mixing."
            ]
        return []


def _record(history: Results, results: Results, distance: float) -> None:
    latest = {name: results[name] for name in RECORDED if name in results}
    for name in RECORDED_DIAGONALS:
        mean, error = (np.einsum("aan->an", part) for part in (results[name].mean, results[name].error))
        latest[name] = Quantity(mean, error, f"the diagonal of {name}")
    for name, new in latest.items():
        if name not in history and "distance" in history.arrays:  # the loop began in a version that did not record it
            continue
        means, errors = (history[name].mean, history[name].error) if name in history else (None, None)
        axes = history_axes(name, results[name].axes or ())
        history[name] = Quantity(_appended(means, new.mean), _appended(errors, new.error), new.description, axes=axes)
    history.arrays["nu"] = results.arrays["nu"]
    history.arrays["distance"] = _appended(history.arrays.get("distance"), distance)


def _appended(rows: Array | None, row: Any) -> Array:
    return np.array([row]) if rows is None else np.concatenate([rows, [row]])


def _add_errors_of_slowest_direction(results: Results, history: Results, sensitivity: Array) -> None:
    """All that can be said without probes. The error is zero at frequencies that the iterations did not measure."""
    for name, recorded in history.quantities.items():
        if name in results and name != "sign":
            means, errors = (np.nan_to_num(part[-len(sensitivity) :]) for part in (recorded.mean, recorded.error))
            shift = np.tensordot(sensitivity, means - means[-1], 1)
            size = beyond_noise(shift[None], sensitivity[None], errors, np.zeros_like(shift))
            size = np.eye(len(size))[:, :, None] * size if name in RECORDED_DIAGONALS else size
            error = np.zeros_like(results[name].error)
            common = tuple(slice(length) for length in np.minimum(error.shape, size.shape).astype(int))
            error[common] = size[common]
            results[name].self_consistency_error = error
