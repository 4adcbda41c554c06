"""The state of a self-consistency loop, and the step from one iteration to the next."""

from typing import Any

import numpy as np

from ..deck.job import Job
from ..errors import CtsegError
from ..estimate.jackknife import Quantity, Results, standard_error
from ..estimate.solution import Solution
from ..model.grids import Array
from .consistency import Consistency
from .convergence import Verdict, extrapolation, judge
from .probing import Probing

RECORDED = (
    "density",
    "filling",
    "double_occupancy",
    "Z",
    "order",
    "mu",
    "sign",
    "kinetic_energy",
    "interaction_energy",
    "chi_charge_iw",
    "chi_spin_iw",
)
RECORDED_DIAGONALS = ("Sigma_iv", "G_iv", "Delta_iv")
ORDER_PATIENCE = 3
"""Iterations in a row that must show charge order. The first ones of a metallic start overestimate χ."""


class Loop:
    def __init__(self, job: Job, stored: dict[str, Any] | None = None, history: Results | None = None) -> None:
        self.job, self.conditions = job, Consistency(job)
        self.history = history or Results()
        self.steps: dict[str, Array] = stored["steps"] if stored else {}
        """For each iteration: its input and output, and their watched parts with errors."""
        self.next_input: Array = stored["next_input"] if stored else self.conditions.first_guess()
        self.verdict = Verdict(**stored["verdict"]) if stored and "verdict" in stored else None
        self.probing = Probing(self.conditions, stored and stored.get("probing"))

    def to_store(self) -> dict[str, Any]:
        own = {"steps": self.steps, "next_input": self.next_input, "verdict": self.verdict and vars(self.verdict)}
        return own | {"probing": self.probing.to_store()}

    @property
    def iterations(self) -> int:
        return len(self.steps.get("input", ()))

    @property
    def charge_ordered(self) -> bool:
        return self.iterations >= ORDER_PATIENCE and bool(self.steps["unstable"][-ORDER_PATIENCE:].all())

    @property
    def converged(self) -> bool:
        return bool(self.verdict and self.verdict.converged and self._filling_is_reached() and not self.charge_ordered)

    @property
    def stage(self) -> str:
        """What the next solve is: an "iteration", a "probe" of the loop's response, or the "final" one."""
        dmft = self.job.dmft
        limit = dmft.min_iterations if self.converged else dmft.max_iterations
        if not self.charge_ordered and self.iterations < limit:
            return "iteration"
        return "probe" if self.converged and self.probing.next_input is not None else "final"

    @property
    def current_input(self) -> Array:
        """For the last solve it is the best estimate of the fixed point, which is far less noisy than one output."""
        if self.stage == "probe":
            assert self.probing.next_input is not None
            return self.probing.next_input
        if self.stage == "iteration" or not self.verdict or self.verdict.distance >= 2 or self.charge_ordered:
            return self.next_input
        if self.converged and self.probing.found:
            return self.probing.fixed_point
        return self.steps["output"][-self.verdict.window :].mean(axis=0)

    def advance(self, solution: Solution) -> None:
        """Take in the solve at `current_input`."""
        conditions, dmft, x = self.conditions, self.job.dmft, self.current_input
        y, samples, whole_samples = conditions.respond(x, solution, self._mu_step_limit())
        if not (np.isfinite(y).all() and np.isfinite(samples).all()):
            raise CtsegError(
                f"Iteration {self.iterations + 1} had too few measurements for Σ. Raise [solver] seconds or updates."
            )
        if self.stage == "probe":
            results = solution.results()
            if conditions.is_extended:
                self._add_extended(results, solution, x)
            self.probing.add_probe(conditions.as_solved(x), whole_samples[0], results)
            return
        lattice = self.job.lattice
        unstable = bool(
            lattice and lattice.V and conditions.inverse_polarization(x, solution)[0, 0] >= lattice.ordering_threshold
        )
        step = {
            "input": x,
            "output": y,
            "watched_input": conditions.watched(x),
            "watched_output": samples[0],
            "error": standard_error(samples),
            "unstable": unstable,
        }
        self.steps = steps = {name: _appended(self.steps.get(name), value) for name, value in step.items()}

        self.verdict = judge(
            steps["watched_input"], steps["watched_output"], steps["error"], samples, dmft.mixing, dmft.tolerance
        )
        mixed = dmft.mixing * steps["output"][-2:] + (1 - dmft.mixing) * steps["input"][-2:]
        gamma = extrapolation(steps["watched_output"] - steps["watched_input"], steps["error"]) * dmft.acceleration
        self.next_input = mixed[-1] + gamma * (mixed[-1] - mixed[0])
        self._record(solution.results(), x)
        compressibility = conditions.compressibility(solution)
        self.probing.add_iteration(conditions.as_solved(x), whole_samples, compressibility, self.verdict.window)

    def finish(self, results: Results, solution: Solution) -> None:
        """Add to the final solve's results what only the loop knows."""
        if self.conditions.is_extended:
            self._add_extended(results, solution, self.current_input)
        if self.converged and self.probing.found:
            self.probing.add_errors(results)
        else:
            self._add_errors_of_slowest_direction(results)
        results.warnings[:0] = self._warnings()

    def _add_errors_of_slowest_direction(self, results: Results) -> None:
        """All that can be said without probes."""
        assert self.verdict
        for name, recorded in self.history.quantities.items():
            if name in results and name != "sign":
                shift = np.tensordot(self.verdict.sensitivity, recorded.mean[-len(self.verdict.sensitivity) :], 1)
                results[name].self_consistency_error = _as_error(shift, results[name].error, name in RECORDED_DIAGONALS)

    def _record(self, results: Results, x: Array) -> None:
        latest = {name: results[name] for name in RECORDED}
        for name in RECORDED_DIAGONALS:
            mean, error = (np.einsum("aan->an", part) for part in (results[name].mean, results[name].error))
            latest[name] = Quantity(mean, error, f"the diagonal of {name}")
        if self.conditions.is_extended:
            Lambda = self.conditions.retarded_part(x).at_frequency(results.arrays["omega"])[0, 0]
            latest["Lambda_iw"] = Quantity(Lambda, np.zeros_like(Lambda), "the self-consistent part of U_ret")
        for name, new in latest.items():
            old = vars(self.history[name]) if name in self.history else {}
            self.history.quantities[name] = Quantity(
                _appended(old.get("mean"), new.mean), _appended(old.get("error"), new.error), new.description
            )
        arrays = self.history.arrays
        assert self.verdict
        arrays["nu"] = results.arrays["nu"]
        arrays["distance"] = _appended(arrays.get("distance"), self.verdict.distance)

    def _add_extended(self, results: Results, solution: Solution, x: Array) -> None:
        impurity, omega = solution.plan.impurity, results.arrays["omega"]
        chi = solution.chi.charge[:, : len(omega)]
        Lambda = self.conditions.retarded_part(x).at_frequency(omega)[0, 0]
        bare = impurity.U.sum() / (impurity.flavors * (impurity.flavors - 1))
        U = bare + impurity.screening.at_frequency(omega).mean(axis=(0, 1))
        mu = self.conditions.unknowns(x).mu[0]
        results.add("Lambda_iw", np.broadcast_to(Lambda, chi.shape), "Λ(iω), the self-consistent part of U_ret")
        results.add(
            "W_iw", U + U * chi * U, "the local screened interaction 𝒰 + 𝒰χ𝒰, with 𝒰 = U + U_ret and χ = χ_charge"
        )
        results.add("P_iw", chi / (1 + U * chi), "the polarization χ/(1 + 𝒰χ) that belongs to W_iw")
        results.add("mu_lattice", np.full(len(chi), mu), "μ − Λ(0)⟨n⟩, since Λ couples to n − ⟨n⟩")

    def _mu_step_limit(self) -> float:
        """Halved each time the filling overshoots, so that the search closes in on a steep rise."""
        limit = self.conditions.unit + np.abs(self.job.impurity.U_scr).max() / 8
        if self.job.filling is None or not self.iterations:
            return limit
        excess, error = self.history["filling"].mean - self.job.filling, self.history["filling"].error
        clear_signs = np.sign(excess[np.abs(excess) > 5 * error + 0.02])
        return limit / 2 ** min(int(np.count_nonzero(np.diff(clear_signs))), 12)

    def _filling_is_reached(self) -> bool:
        if self.job.filling is None or not self.verdict:
            return True
        found, window = self.history["filling"], self.verdict.window
        return bool(
            np.sqrt(np.mean((found.mean[-window:] - self.job.filling) ** 2)) < 4 * found.error[-window:].mean() + 2e-3
        )

    def _warnings(self) -> list[str]:
        assert self.verdict
        if self.charge_ordered:
            return [
                "Charge order: the lattice's static charge susceptibility diverges, so no uniform solution exists and "
                f"the loop stopped after {self.iterations} iterations. The results are those of its last impurity. "
                "Lower V for a uniform solution."
            ]
        if not self._filling_is_reached():
            last = self.history["filling"].mean[-6:]
            return [
                f"Not converged: filling = {self.job.filling:g} was not reached; the last iterations gave "
                f"{last.min():.4f} to {last.max():.4f}. The filling may jump past it as μ rises. If it is still "
                "approaching, raise [dmft] max_iterations."
            ]
        if not self.converged:
            return [
                f"Not converged after {self.iterations} iterations: the drift is {self.verdict.distance:.1f} times "
                "what the noise allows, or has not been small for long enough. Raise [dmft] max_iterations and go on "
                "with --resume; if the iterations oscillate, lower [dmft] mixing."
            ]
        return []


def _appended(rows: Array | None, row: Any) -> Array:
    return np.array([row]) if rows is None else np.concatenate([rows, [row]])


def _as_error(shift: Array, like: Array, diagonal: bool) -> Array:
    """Shaped like `like`. It is zero at frequencies that the iterations did not measure."""
    size = np.abs(shift.real) + 1j * np.abs(shift.imag) if np.iscomplexobj(shift) else np.abs(shift)
    size = np.eye(len(size))[:, :, None] * size if diagonal else size
    error = np.zeros_like(like)
    common = tuple(slice(length) for length in np.minimum(like.shape, size.shape).astype(int))
    error[common] = size[common]
    return error
