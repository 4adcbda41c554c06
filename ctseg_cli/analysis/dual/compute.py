"""From a finished run with vertices to Σ(k, iν) and all that follows from it."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...estimate.results import Results
from ...parallel.machine import default_threads
from ..solved_run import SolvedRun
from ..susceptibility.lattice import energy_scale, neighbours_interaction
from ..susceptibility.local import CHANNELS, Local
from ..susceptibility.sites import Sites
from ..susceptibility.stored import NO_RESAMPLES
from .fermions import Fermions, State
from .iteration import FIRST_CAP, Converged, Equations
from .mesh import Band, Mesh
from .observables import Observables
from .potential import Rung
from .support import mesh_shape, require_box, require_served, suitable_box

SMALL = 0.05
"""A draw is solved at this share of its size, where all is linear in it."""

ONE_MOMENTUM = 10.0
"""χ(q, 0) at the leading q over that at the next, from which the mesh counts as too coarse."""

NOTABLE_BOX_ERROR = 0.1
"""Of the largest correction at the lowest frequency."""


@dataclass(frozen=True)
class Choices:
    """docs/dual.md describes each as an option of the command."""

    k_mesh: tuple[int, ...] | None = None
    second_order: bool = False
    restore_filling: bool = False


class Ingredients:
    """The equations of one run, for its means, for each draw, and in a smaller box."""

    def __init__(self, run: SolvedRun, choices: Choices, pool: Executor) -> None:
        assert run.lattice
        self.run, self.choices, self.pool = run, choices, pool
        impurity = run.impurity(0)
        sites = Sites(run)
        self.n_nu, self.n_omega = sites.n_nu, sites.n_omega
        require_box(run, self.n_nu, self.n_omega)
        shape = mesh_shape(run, choices.k_mesh, self.n_nu * self.n_omega)
        hamiltonian = run.lattice.hopping(impurity.beta)[0]
        H = hamiltonian.on_mesh(shape).reshape(-1, hamiltonian.bands, hamiltonian.bands)
        self.mesh = Mesh.of(shape, hamiltonian, impurity.mu + 1j * run.lattice.half_bandwidth + 1e-9j)
        self.has_resamples = sites.solved[0].stored.has_resamples
        propagator, self.Sigma_changes = sites.propagator()
        V = neighbours_interaction(run.lattice, self.mesh.k[self.mesh.distinct])
        self.fermions = Fermions(
            self.mesh, Band(H[self.mesh.distinct]), propagator, impurity.bath, V, self.n_nu, self.n_omega
        )
        self.locals = [{channel: sites.local(channel, m) for channel in CHANNELS} for m in range(self.n_omega)]
        Lambda = run.archive["Lambda_iw"].mean if "Lambda_iw" in run.archive.result else np.zeros(self.n_omega)
        self.u = V - Lambda[: self.n_omega, None]

    def equations(self, draw: int | None = None, is_smaller: bool = False) -> Equations:
        """A smaller box has three quarters of the frequencies."""
        fermions, beta = self.fermions, self.fermions.propagator.beta
        if draw is not None:
            Sigma = fermions.propagator.Sigma + SMALL * self.Sigma_changes[draw]
            fermions = replace(fermions, propagator=replace(fermions.propagator, Sigma=Sigma))
        if is_smaller:
            fermions = replace(fermions, n_nu=3 * self.n_nu // 4, n_omega=3 * self.n_omega // 4)

        def chosen(local: Local) -> Local:
            return local.map(lambda part: part[:1] + (0 if draw is None else SMALL * part[1 + draw])).cut(fermions.n_nu)

        rungs = [
            Rung({channel: chosen(local) for channel, local in both.items()}, u, beta, self.choices.second_order)
            for both, u in zip(self.locals[: fermions.n_omega], self.u, strict=False)
        ]
        compressibility = abs(self.run.archive["chi_charge_iw"].mean[0]) / 2 + 0.02 / energy_scale(self.run)
        return Equations(fermions, rungs, self.pool, compressibility if self.choices.restore_filling else None)


def compute_dual(
    run: SolvedRun, choices: Choices, say: Callable[[str], None]
) -> tuple[Results, list[str], dict[str, Any]]:
    """The results, notes, and the figures of /run. `say` is told how far it has come."""
    require_served(run)
    with ThreadPoolExecutor(default_threads()) as pool:
        parts = Ingredients(run, choices, pool)
        points = len(parts.mesh.distinct)
        draws = len(parts.Sigma_changes)
        whole = parts.equations()
        smaller = parts.equations(is_smaller=True)
        solved = whole.solved(State(np.zeros((parts.n_nu, points), complex), np.zeros(points), 0.0), say)
        outcomes = [(whole, solved.state)]
        if solved.is_converged:
            outcomes.append((whole, whole.near(solved)))
            for draw in range(draws):
                say(f"error bars: draw {draw + 1} of {draws}")
                outcomes.append((equations := parts.equations(draw), equations.near(solved)))
        start = replace(solved.state, Sigma=solved.state.Sigma[: smaller.fermions.n_nu])
        cap = max(min(solved.potentials[0].leading, 0.99), FIRST_CAP)
        in_smaller = (
            smaller.solved(start, lambda text: say(f"in a smaller box: {text}"), cap).state
            if solved.is_converged
            else start
        )
        results = Observables(run, parts.locals, parts.u, outcomes, (smaller, in_smaller), SMALL).results()
    results.warnings = run.warnings() + _warnings(run, results, parts, solved)
    figures = {"mesh": np.array(parts.mesh.shape), "distinct_points": points, "iterations": solved.evaluations}
    figures |= {"miss": solved.miss, "n_nu": parts.n_nu, "n_omega": parts.n_omega, "bins": run.archive.run["bins"]}
    figures |= {"converged": solved.is_converged, "order": "second order" if choices.second_order else "ladder"}
    return results, _notes(run, parts), figures


def _warnings(run: SolvedRun, results: Results, parts: Ingredients, solved: Converged) -> list[str]:
    if not solved.is_converged:
        cause = (
            "an eigenvalue stays at 1"
            if solved.is_capped
            else f"Σ still changes by {solved.miss:.1%} of its correction"
        )
        return [
            f"The ladder has not converged: {cause}. Do not use these results; their errors are unknown. The lattice "
            "may order. Try a higher temperature, another --k-mesh, less noisy vertices, or --second-order."
        ]
    warnings, Sigma = [], results["Sigma_k"]
    correction = np.abs(results["Sigma_correction_k"].mean[:, 0]).max()
    assert Sigma.box_error is not None
    if (box := np.abs(Sigma.box_error[:, 0]).max()) > NOTABLE_BOX_ERROR * correction + np.abs(Sigma.error[:, 0]).max():
        larger = suitable_box(run, (3 * parts.n_nu // 2, 3 * parts.n_omega // 2))
        warnings.append(f"A smaller box changes the correction by {box / correction:.0%}. Use vertices with {larger}.")
    if (is_acausal := Sigma.mean.imag > 3 * Sigma.error.imag + Sigma.box_error.imag + 1e-9).any():
        warnings.append(
            f"Im Σ(k, iν) is positive at {is_acausal.any(axis=1).mean():.0%} of the momenta, by up to "
            f"{Sigma.mean.imag.max():.2g}. No true Σ is: the approximation fails there."
        )
    for channel in CHANNELS if len(parts.mesh.distinct) > 1 else ():
        second, first = np.sort(np.abs(results[f"chi_{channel}_q"].mean[parts.mesh.distinct, 0]))[-2:]
        if first > ONE_MOMENTUM * second and results[f"eigenvalue_{channel}"].mean.max() > 0.9:
            warnings.append(
                f"One momentum carries the {channel} fluctuations: they reach across the whole mesh, and the results "
                "depend on its size. In three dimensions that is order. Compare with a larger --k-mesh."
            )
    return warnings


def _notes(run: SolvedRun, parts: Ingredients) -> list[str]:
    assert run.lattice
    notes = {
        "With EDMFT's V, the charge channel has the dual boson's ladder.": bool(run.lattice.V),
        NO_RESAMPLES: not parts.has_resamples,
        f'This is the correction to the model "{run.approximation}" itself.': run.approximation != "none",
    }
    return [text for text, holds in notes.items() if holds]
