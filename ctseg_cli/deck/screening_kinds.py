"""The kinds of [screening]."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal

import numpy as np

from ..model.screening import Screening
from ..readers.screening_fit import screening_from
from .fields import Context, NonNegative, Number, Positive, Section, key, spelled
from .table_keys import TableKeys

MOST_POLES = 2000
APPROXIMATIONS = ("none", "static", "lang-firsov", "dala")
SCREENING_QUANTITIES = ("K_tau", "U_ret_tau", "U_ret_iw", "U_iw", "spectrum")


class ScreeningKind(Section):
    table: ClassVar[str] = "screening"
    kind: str
    approximation: Annotated[Literal["none", "static", "lang-firsov", "dala"], spelled(*APPROXIMATIONS)] = key(
        '"none", "static", "lang-firsov" or "dala"', "none"
    )

    @abstractmethod
    def build(self, context: Context) -> Screening: ...


def _screened_by(context: Context, U_scr: float) -> float:
    if U_scr > context.U:
        raise context.error(
            f"[screening] U_scr = {U_scr:g}", f"is above the bare U = {context.U:g}. Screening can only lower U."
        )
    return context.U - U_scr


class Plasmon(ScreeningKind):
    omega0: Positive = key("the mode's frequency, a positive number")
    U_scr: Number | None = key("a number no larger than U", None)
    coupling: Number | None = key("the coupling λ, a number", None, alias="lambda")

    def build(self, context: Context) -> Screening:
        context.one_of(self.table, **{"U_scr": self.U_scr, "lambda": self.coupling})
        weight = (
            (self.coupling or 0.0) ** 2 if self.U_scr is None else _screened_by(context, self.U_scr) * self.omega0 / 2
        )
        return Screening.on_charge(np.array([self.omega0]), np.array([weight]), context.flavors)


class Modes(ScreeningKind):
    omega: list[Positive] = key(
        f"a list of 1 to {MOST_POLES} positive frequencies", min_length=1, max_length=MOST_POLES
    )
    coupling: list[Number | list[Number]] = key("a list with, for each mode, a number or one number for each flavor")

    def build(self, context: Context) -> Screening:
        if len(self.coupling) != len(self.omega):
            raise context.error(
                f"[{self.table}] coupling", f"needs one entry for each of the {len(self.omega)} modes in omega."
            )
        if any(isinstance(row, list) and len(row) != context.flavors for row in self.coupling):
            raise context.error(
                f"[{self.table}] coupling", f"needs, for each mode, one number or a list of {context.flavors}."
            )
        couplings = np.array([np.broadcast_to(row, context.flavors) for row in self.coupling])
        return Screening.bosons(np.array(self.omega), couplings)


class Ohmic(ScreeningKind):
    omega_c: Positive = key("the cutoff frequency, a positive number")
    U_scr: Number | None = key("a number no larger than U", None)
    alpha: NonNegative | None = key("a number that is not negative", None)

    def build(self, context: Context) -> Screening:
        context.one_of(self.table, U_scr=self.U_scr, alpha=self.alpha)
        alpha = (self.alpha or 0.0) if self.U_scr is None else _screened_by(context, self.U_scr) / (2 * self.omega_c)
        return Screening.ohmic(alpha, self.omega_c, context.flavors, context.beta)


class ScreeningFile(TableKeys, ScreeningKind):
    quantity: Annotated[
        Literal["K_tau", "U_ret_tau", "U_ret_iw", "U_iw", "spectrum"], spelled(*SCREENING_QUANTITIES)
    ] = key('"K_tau", "U_ret_tau", "U_ret_iw", "U_iw" or "spectrum"')

    def build(self, context: Context) -> Screening:
        request = self.request(context, self.quantity)
        table, slope = self.read(context, self.table, request), context.tables.get(f"{self.table}_slope")
        screening, context.constant_U = screening_from(table, slope, request, self.where(context, self.table))
        return screening
