"""The self-consistent Σ̃.

The static ladder is stiff near order, and the others are mild and many. So Newton's method solves for Σ̃ with the static
ladder in full and the others to first order, and those are then renewed. Where the first ladder diverges, its leading
eigenvalues are held below a cap, which rises until none reaches it.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import root

from ...model.grids import Array
from .fermions import Fermions, State
from .potential import Potential, Rung

TOLERANCE = 1e-4
"""Of the largest Σ̃."""

FIRST_CAP, LAST_CAP, MOST_RENEWALS, NEWTON_STEPS = 0.8, 1 - 1e-5, 24, 12

DRAW_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Converged:
    """The last state, with the ladders at it."""

    state: State
    potentials: list[Potential]
    miss: float
    """How much one more iteration would change Σ̃, as a share of it."""
    is_capped: bool
    evaluations: int

    @property
    def is_converged(self) -> bool:
        """Whether it solves the equations themselves, with no cap."""
        return self.miss < 10 * TOLERANCE and not self.is_capped


@dataclass(frozen=True, eq=False)
class Equations:
    """With a `compressibility`, a rough ∂n/∂μ of one spin, μ is solved for too: it restores the run's filling."""

    fermions: Fermions
    rungs: list[Rung]
    pool: Executor
    compressibility: float | None

    def step(self, state: State, potentials: Callable[[list[Array]], list[Array]]) -> State:
        """One iteration. `potentials` gives V at each ω from the bubbles."""
        lines = self.fermions.lines(state)
        found = self.fermions.self_energy(state, lines, potentials(self.fermions.bubbles(lines)), self.rungs[0])
        if self.compressibility is None:
            return found
        charges, ligands = self.fermions.extra_charges(state)
        return replace(found, shift=state.shift - (self.fermions.mesh.mean(charges) + ligands) / self.compressibility)

    def solved(self, state: State, say: Callable[[str], None], cap: float = FIRST_CAP) -> Converged:
        evaluations, is_second_order = 0, self.rungs[0].is_second_order

        def mixed(X: list[Array]) -> list[Array]:
            nonlocal evaluations
            evaluations += 1
            static = self.rungs[0].potential(X[0], self.pool, cap).V
            return [static, *(potential.near(bubble) for potential, bubble in zip(exact[1:], X[1:], strict=True))]

        for renewal in range(MOST_RENEWALS + 1):
            X = self.fermions.bubbles(self.fermions.lines(state))
            leading = self.rungs[0].potential(X[0], self.pool, cap).leading
            if is_capped := leading > cap and not is_second_order:
                cap = min(1 - (1 - cap) / 5, LAST_CAP) if renewal else cap
            exact = [
                rung.potential(bubble, self.pool, 1.0 if m else cap, with_slope=True).at_index(m)
                for m, (rung, bubble) in enumerate(zip(self.rungs, X, strict=True))
            ]
            following = self.step(state, lambda _, found=exact: [potential.V for potential in found]).as_vector()  # type: ignore[misc]
            size = max(np.abs(state.as_vector()).max() or np.abs(following).max(), 1e-9 / self.rungs[0].beta)
            miss = float(np.abs(following - state.as_vector()).max() / size)
            say(
                f"Σ changes by {miss:.1e} of its correction"
                + f"; the leading eigenvalue is {leading:.4f}" * bool(leading)
            )
            if (miss < TOLERANCE and (leading <= cap or cap == LAST_CAP)) or renewal == MOST_RENEWALS:
                break
            state = self._root(state, mixed, size * np.clip(miss / 100, TOLERANCE / 3, 0.01))
        return Converged(state, exact, miss, is_capped and leading > cap, evaluations)

    def near(self, solved: Converged) -> State:
        """The solution of these equations, which differ only a little from those that were `solved`."""
        moved = [
            replace(potential, V=rung.potential(potential.X, self.pool).V)
            for rung, potential in zip(self.rungs, solved.potentials, strict=True)
        ]
        return self._root(
            solved.state, lambda X: [potential.near(bubble) for potential, bubble in zip(moved, X, strict=True)], None
        )

    def _root(self, start: State, potentials: Callable[[list[Array]], list[Array]], tolerance: float | None) -> State:
        def residual(vector: Array) -> Array:
            return self.step(start.like(vector), potentials).as_vector() - vector

        goal = {"fatol": tolerance} if tolerance else {"ftol": DRAW_TOLERANCE, "fatol": np.inf}
        options = {"maxiter": NEWTON_STEPS, "jac_options": {"inner_maxiter": 12, "rdiff": 1e-6}} | goal
        try:
            with np.errstate(all="ignore"):
                found = root(residual, start.as_vector(), method="krylov", options=options).x
        except (ValueError, np.linalg.LinAlgError):  # a step has led to no finite residual, or there was none to remove
            return start
        return start.like(found) if np.isfinite(found).all() else start
