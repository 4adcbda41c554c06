"""The Python interface: solve an impurity from arrays, or run a deck."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..archive.read import Archive, load
from ..deck.job import Job, build_job
from ..deck.source import Source
from ..errors import InputError
from ..estimate.jackknife import Results
from ..estimate.solution import Solution
from ..model.grids import Array, fermionic
from ..parallel.team import Team
from ..readers.reader import from_array
from ..readers.table import Request, Table
from .resources import check_resources
from .run import default_output, run_job
from .solve import Chains, Solve


def run(
    deck: str | Path,
    output: str | Path | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Archive:
    """`ctseg run`. `changes` plays the part of --set, as in {"model.U": 4.0}."""
    job = build_job(Source.read(Path(deck)).with_changes(_plain(changes or {})))
    path = Path(output) if output else default_output(Path(deck))
    run_job(job, path, Team(threads), resume, overwrite)
    return load(path)


class Solver:
    """An impurity whose bath changes from call to call. Its chains are kept, so only the first call warms up fully.

    `U` is a number or a flavors × flavors matrix. `screening` and `measure` are the deck's tables as dictionaries.
    """

    def __init__(
        self,
        beta: float,
        U: ArrayLike,
        *,
        mu: float | str = "half-filling",
        orbitals: int | None = None,
        J: float | None = None,
        U_prime: float | None = None,
        levels: ArrayLike | None = None,
        screening: Mapping[str, Any] | None = None,
        measure: Mapping[str, Any] | None = None,
        seed: int | None = None,
        chains: int | None = None,
        threads: int | None = None,
        symmetrize: bool = True,
    ) -> None:
        interaction = (
            {"U_matrix": U, "orbitals": orbitals or np.shape(U)[0] // 2}
            if np.ndim(U)
            else {"U": U, "orbitals": orbitals}
        )
        deck = {
            "model": {"beta": beta, "mu": mu, "J": J, "U_prime": U_prime, "levels": levels} | interaction,
            "screening": screening,
            "bath": {"kind": "semicircle", "t": 0.0},  # each call brings the real one
            "measure": measure,
            "solver": {"seed": seed, "chains": chains, "symmetrize": symmetrize},
        }
        self._source = Source(Path("Solver"), "", _plain(deck))
        self._job = build_job(self._source)
        if self._job.approximation != "none":
            raise InputError("Solver: screening.approximation is for decks. Use run().")
        self._threads, self._chains = threads, Chains(self._job.seed)
        self.notes: list[str] = self._job.notes
        """What the last call's tables were taken for, and how well their fits meet them."""

    @property
    def nu(self) -> Array:
        """The fermionic frequencies of the results."""
        return fermionic(self._job.model.beta, np.arange(self._job.measure.n_nu))

    @property
    def mu(self) -> float:
        return self._job.model.mu

    @property
    def seed(self) -> int:
        return self._job.seed

    def solve(
        self,
        Delta_iv: ArrayLike | None = None,
        *,
        Delta_tau: ArrayLike | None = None,
        U_ret_iw: ArrayLike | None = None,
        mu: float | None = None,
        seconds: float | None = None,
        updates: int | None = None,
    ) -> Results:
        """Arrays are [n], [flavor, n] or [flavor, flavor, n]: on n = 0, 1, …, or evenly spaced from τ = 0 to β.

        `U_ret_iw` and `mu` replace the solver's screening and μ for this call. The default effort is one second.
        """
        if (Delta_iv is None) == (Delta_tau is None):
            raise InputError("Solver.solve needs either Delta_iv or Delta_tau.")
        changes = {
            "model.mu": mu,
            "solver.seconds": 1.0 if seconds is None and updates is None else seconds,
            "solver.updates": updates,
        }
        source, notes = self._source.with_changes(_plain(changes)), list[str]()
        for table, quantity, values in (
            ("bath", "Delta_iv", Delta_iv),
            ("bath", "Delta_tau", Delta_tau),
            ("screening", "U_ret_iw", U_ret_iw),
        ):
            if values is not None:
                request = Request(quantity, self._job.model.beta, self._job.model.flavors, notes=notes)
                source = _with_table(source, table, quantity, from_array(values, request))
        job = build_job(source)
        self.notes = notes + job.notes
        return self._solve(job)

    def _solve(self, job: Job) -> Results:
        team, solve = Team(self._threads), Solve(job.final_plan())
        check_resources(job, team.threads, team.workers)
        self._chains.resize(job.solver.chains or team.workers, job.impurity.flavors)
        with threadpool_limits(1):
            solve.run(team, self._chains, job.effort)
            solution = Solution(solve.plan, solve.bins)
            results = solution.results()
            solution.add_vertices(results)
        return results


def _with_table(source: Source, name: str, quantity: str, table: Table) -> Source:
    data = source.data | {name: {"kind": "file", "path": quantity, "quantity": quantity}}
    others = {key: stored for key, stored in source.tables.items() if key.partition("_")[0] != name}
    return replace(source, data=data, tables=others | {name: table})


def _plain(value: Any) -> Any:
    """What TOML would have given: lists and Python numbers, and no None."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value
