"""The Python interface: solve an impurity from arrays, or run a deck."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..archive.read import Archive, load
from ..deck.atom import build_atom, model_context, with_constant, with_mu
from ..deck.build import build_measure, build_problem, build_sampling
from ..deck.fields import Context
from ..deck.full_atom import check_matrix_kernel
from ..deck.limits import check_model
from ..deck.source import Source
from ..deck.spin_bath import as_spin_bath, check_spin_bath, with_spin_bath
from ..deck.validate import validate
from ..errors import InputError
from ..estimate.results import Results
from ..model.flavors import Flavors
from ..model.grids import Array, fermionic
from ..model.impurity import Impurity
from ..model.problem import Origin, Problem
from ..model.screening import Screening
from ..parallel.team import Team
from ..readers.bath_fit import bath_from
from ..readers.reader import from_array
from ..readers.request import Request
from ..readers.screening_fit import screening_from
from .lone_solve import solve_alone
from .solve import Chains
from .start import default_output, run_problem

LABEL = Path("Solver")
"""Begins the errors of a `Solver`, where those of a deck have its path."""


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
    problem = build_problem(Source.read(Path(deck)).with_changes(_plain(changes or {})))
    path = Path(output) if output else default_output(Path(deck))
    run_problem(problem, path, Team(threads), resume, overwrite)
    return load(path)


class Solver:
    """An impurity whose bath changes from call to call. Its chains are kept, so only the first call warms up fully.

    `U` is a number or a flavors × flavors matrix. `screening`, `spin_bath` and `measure` are the deck's tables as
    dictionaries.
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
        interaction: str | None = None,
        hopping: ArrayLike | None = None,
        spin_orbit: float | None = None,
        screening: Mapping[str, Any] | None = None,
        spin_bath: Mapping[str, Any] | None = None,
        measure: Mapping[str, Any] | None = None,
        seed: int | None = None,
        chains: int | None = None,
        threads: int | None = None,
        symmetrize: bool = True,
    ) -> None:
        strength = (
            {"U_matrix": U, "orbitals": orbitals or np.shape(U)[0] // 2}
            if np.ndim(U)
            else {"U": U, "orbitals": orbitals}
        )
        self._tables = {
            "model": {"beta": beta, "mu": mu, "J": J, "U_prime": U_prime, "levels": levels}
            | strength
            | {"interaction": interaction, "hopping": hopping, "spin_orbit": spin_orbit},
            "screening": screening,
            "spin_bath": spin_bath,
            "measure": measure,
            "solver": {"seed": seed, "chains": chains, "symmetrize": symmetrize},
        }
        sections = validate(LABEL, _plain(self._tables))
        if sections["screening"] and sections["screening"].approximation != "none":
            raise InputError("Solver: screening.approximation is for decks. Use run().")
        self._sections = sections
        context = model_context(LABEL, sections["model"], {})
        self._atom = with_mu(
            build_atom(sections["model"], sections["screening"], None, context), sections["model"], context
        )
        self._spin_bath = sections["spin_bath"].built(context) if sections["spin_bath"] else None
        check_model(self._with_spin_bath(self._atom, self._spin_bath, context), None, context)
        one_block = Flavors(context.flavors, (tuple(range(context.flavors)),))
        build_measure(sections["measure"], self._atom, one_block, context)  # its faults should show now
        self._threads, self._warnings = threads, context.warnings
        self._chains = Chains(build_sampling(sections["solver"], sections["dmft"], False, context, self._atom).seed)
        self.notes: list[str] = context.notes
        """What the last call's tables were taken for, and how well their fits meet them."""

    @property
    def nu(self) -> Array:
        """The fermionic frequencies of the results."""
        return fermionic(self._atom.beta, np.arange(self._sections["measure"].n_nu))

    @property
    def mu(self) -> float:
        """The bare chemical potential."""
        return self._atom.mu

    @property
    def seed(self) -> int:
        """The one that was given, or drawn."""
        return self._chains.seed

    def solve(
        self,
        Delta_iv: ArrayLike | None = None,
        *,
        Delta_tau: ArrayLike | None = None,
        U_ret_iw: ArrayLike | None = None,
        Q_iw: ArrayLike | None = None,
        mu: float | None = None,
        seconds: float | None = None,
        updates: int | None = None,
        precision: float | None = None,
    ) -> Results:
        """Arrays are [n], [flavor, n] or [flavor, flavor, n]: on n = 0, 1, …, or evenly spaced from τ = 0 to β.

        `U_ret_iw`, `Q_iw` and `mu` replace the solver's screening, spin bath and μ for this call. The default effort is
        one second.
        """
        if (Delta_iv is None) == (Delta_tau is None):
            raise InputError("Solver.solve needs either Delta_iv or Delta_tau.")
        effort = _plain({"seconds": seconds, "updates": updates, "precision": precision}) or {"seconds": 1.0}
        changes = {"model": {"mu": mu}, "solver": effort}
        tables = _plain(self._tables)
        sections = validate(LABEL, tables | {name: tables[name] | table for name, table in _plain(changes).items()})
        context = model_context(LABEL, sections["model"], {})

        def request(quantity: str) -> Request:
            return Request(quantity, context.beta, context.flavors, notes=context.notes)

        impurity = self._atom
        if U_ret_iw is not None:
            table = from_array(U_ret_iw, request("U_ret_iw"))
            screening, context.constant_U = screening_from(table, None, request("U_ret_iw"), "Solver.solve: U_ret_iw")
            U = with_constant(impurity.U, False, sections["model"], context)
            impurity = replace(
                impurity, screening=screening, interaction=impurity.interaction.plus_density(U - impurity.U)
            )
        Q = self._spin_bath
        if Q_iw is not None:
            own_request = replace(request("Jperp_iw"), flavors=2)
            Q = as_spin_bath(
                *screening_from(from_array(Q_iw, own_request), None, own_request, "Solver.solve: Q_iw"), context
            )
        impurity = self._with_spin_bath(impurity, Q, context)
        quantity, values = ("Delta_tau", Delta_tau) if Delta_iv is None else ("Delta_iv", Delta_iv)
        assert values is not None
        bath, _ = bath_from(from_array(values, request(quantity)), request(quantity), f"Solver.solve: {quantity}")
        impurity = with_mu(replace(impurity, bath=bath), sections["model"], context)
        check_model(impurity, None, context)
        measure = build_measure(sections["measure"], impurity, impurity.layout, context)
        sampling = build_sampling(sections["solver"], sections["dmft"], False, context, impurity)
        problem = Problem(Origin(LABEL), [impurity], [impurity], measure, sampling)
        check_matrix_kernel(impurity, measure, context)
        check_spin_bath(problem, sections["spin_bath"], context)
        self.notes = context.notes
        _, results = solve_alone(problem, Team(self._threads), self._chains)
        results.warnings[:0] = self._warnings
        return results

    def _with_spin_bath(self, atom: Impurity, Q: Screening | None, context: Context) -> Impurity:
        table = self._sections["spin_bath"]
        return with_spin_bath(atom, Q, table.anisotropy if table else 1.0, context) if Q else atom


def _plain(value: Any) -> Any:
    """What TOML would have given: lists and Python numbers, and no None."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value
