"""[spin_bath]: the kinds of [screening] and a power law, for a Q(iω) that couples to the spin."""

import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.problem import Problem
from ..model.screening import Screening
from .fields import Context, NonNegative, Positive, Section, key, spelled
from .screening_kinds import Modes, Ohmic, Plasmon, ScreeningFile, ScreeningKind

QUANTITIES = ("Jperp_tau", "Jperp_iw", "K_tau", "U_ret_tau", "U_ret_iw", "spectrum")

WRONG_SIGN = 1e-3
"""Q(τ) may rise above zero by this share of its size, which is a table's noise."""


def _ising(value: Any) -> Any:
    return "ising" if value == math.inf or (isinstance(value, str) and value.lower() == "ising") else value


class SpinBathKind(ScreeningKind):
    """The keys of [spin_bath] for one kind."""

    table: ClassVar[str] = "spin_bath"
    anisotropy: Annotated[NonNegative | Literal["ising"], BeforeValidator(_ising)] = key(
        'Q_z over Q_xy: a number that is not negative, or "ising" for Q_z alone', 1.0
    )

    def built(self, context: Context) -> Screening:
        """Q, as a 1 × 1 matrix."""
        if self.approximation != "none" or getattr(self, "U_scr", None) is not None:
            raise context.error("[spin_bath]", "has no U_scr and no approximation. Give its coupling, lambda or alpha.")
        of_one_orbital = replace(context, flavors=2, constant_U=None)
        return as_spin_bath(self.build(of_one_orbital), of_one_orbital.constant_U, context)


def as_spin_bath(whole: Screening, constant: Array | None, context: Context) -> Screening:
    """Q from what was built or read as a screening of two flavors, with the constant that a table levels off at."""
    if not whole.couples_to_charge:
        raise context.error("[spin_bath]", "must be one function, not one for each flavor. Use `anisotropy`.")
    if constant is not None and constant.any():
        raise context.error("[spin_bath]", f"has a Q(iω) that levels off at {constant[0, 0]:.3g}. Subtract that.")
    Q = Screening(whole.modes, whole.weights[:1, :1], knows_tail=whole.knows_tail)
    values = Q.at_tau(context.beta, context.beta * np.linspace(0, 0.5, 200))
    if values.max() > WRONG_SIGN * np.abs(values).max():
        raise context.error("[spin_bath]", "has the wrong sign: Q(τ) must be ≤ 0 at all times, as that of bosons is.")
    return Q


def with_spin_bath(atom: Impurity, Q: Screening, anisotropy: float | str, context: Context) -> Impurity:
    """The atom with Q along x and y, and `anisotropy` times Q along z."""
    if isinstance(anisotropy, str):
        return atom.with_spin_bath(Q, 0.0, 1.0)
    if atom.flavors > 2:
        raise context.error(
            "[spin_bath]",
            'couples to S_x and S_y, which works for one orbital only. Set orbitals = 1, or anisotropy = "ising".',
        )
    return atom.with_spin_bath(Q, 1.0, anisotropy)


class SpinPlasmon(SpinBathKind, Plasmon): ...


class SpinModes(SpinBathKind, Modes): ...


class SpinOhmic(SpinBathKind, Ohmic): ...


class SpinFile(SpinBathKind, ScreeningFile):
    quantity: Annotated[str, spelled(*QUANTITIES)] = key(  # type: ignore[assignment]
        '"Jperp_tau", "Jperp_iw", "K_tau", "U_ret_tau", "U_ret_iw" or "spectrum"', pattern=f"^({'|'.join(QUANTITIES)})$"
    )


class PowerLaw(SpinBathKind):
    """A spectrum ∝ ω^exponent below a cutoff."""

    exponent: float = key("a number from 0.01 to 10", ge=0.01, le=10)
    omega_c: Positive = key("the cutoff frequency, a positive number")
    alpha: NonNegative = key("the coupling, a number that is not negative")

    def build(self, context: Context) -> Screening:
        return Screening.power_law(self.alpha, self.exponent, self.omega_c, context.flavors, context.beta)


KINDS: dict[str, type[Section]] = {
    "plasmon": SpinPlasmon,
    "modes": SpinModes,
    "ohmic": SpinOhmic,
    "power-law": PowerLaw,
    "file": SpinFile,
}


def check_spin_bath(problem: Problem, table: SpinBathKind | None, context: Context) -> None:
    """What does not go with a spin bath, be it given or self-consistent."""
    exchange = problem.lattice and problem.lattice.exchange
    name = "[lattice] exchange" if exchange else "[spin_bath]"
    is_transverse = exchange or any(site.spin_bath for site in problem.sites)
    if (table or exchange) and problem.approximation != "none":
        raise context.error(name, "does not go with [screening] approximation, which is for the charge. Remove one.")
    if is_transverse and (problem.measure.three_leg or problem.measure.four_leg):
        raise context.error(
            name, "couples to S_x and S_y, for which there are no vertices. Remove them from [measure]."
        )
    if exchange and not (problem.paramagnetic and (table is None or table.anisotropy == 1)):
        raise context.error(
            name, "needs all directions of the spin alike: no field, order or anisotropy, and the default symmetry."
        )
    if is_transverse:
        context.notes.append(
            "With a transverse spin bath, Sigma_iv mixes the one-sided estimator and Dyson's equation. The symmetric "
            "estimator is left out, since it would need two of the bath's lines cut at once."
        )
    elif table:
        context.notes.append("An Ising bath has no lines, so chi_transverse_iw is not measured.")
