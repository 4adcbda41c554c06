"""The kinds of [screening]."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np

from ..model.grids import Table
from ..model.screening import Screening
from ..readers.screening_fit import screening_from
from .fields import Context, NonNegative, Number, Positive, Section, key, spelled
from .table_keys import TableKeys

MOST_POLES = 2000
NOTABLE_WEIGHT = 0.02
"""The share of U − U_scr that may be missing from a spectrum without a word."""
BEYOND_THE_END = 1.5
"""The mode that completes a spectrum lies at this multiple of its last frequency."""
APPROXIMATIONS = ("none", "static", "lang-firsov", "dala")
SCREENING_QUANTITIES = ("K_tau", "U_ret_tau", "U_ret_iw", "U_iw", "spectrum")


class ScreeningKind(Section):
    """The keys of [screening] for one kind."""

    table: ClassVar[str] = "screening"
    kind: str
    approximation: Annotated[Literal["none", "static", "lang-firsov", "dala"], spelled(*APPROXIMATIONS)] = key(
        '"none", "static", "lang-firsov" or "dala"', "none"
    )

    @abstractmethod
    def build(self, context: Context) -> Screening:
        """The retarded interaction that they state."""


def _screened_by(context: Context, U_scr: float) -> float:
    if U_scr > context.U:
        raise context.error(
            f"[screening] U_scr = {U_scr:g}", f"is above the bare U = {context.U:g}. Screening can only lower U."
        )
    return context.U - U_scr


class Plasmon(ScreeningKind):
    """One mode on the total charge, with λ² = (U − U_scr) ω₀/2."""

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
    """Any modes, each with a coupling to each flavor."""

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
    """−Im U_ret(ω)/π = αω below a cutoff."""

    omega_c: Positive = key("the cutoff frequency, a positive number")
    U_scr: Number | None = key("a number no larger than U", None)
    alpha: NonNegative | None = key("a number that is not negative", None)

    def build(self, context: Context) -> Screening:
        context.one_of(self.table, U_scr=self.U_scr, alpha=self.alpha)
        alpha = (self.alpha or 0.0) if self.U_scr is None else _screened_by(context, self.U_scr) / (2 * self.omega_c)
        return Screening.ohmic(alpha, self.omega_c, context.flavors, context.beta)


class ScreeningFile(TableKeys, ScreeningKind):
    """A table, fitted by modes."""

    quantity: Annotated[
        Literal["K_tau", "U_ret_tau", "U_ret_iw", "U_iw", "spectrum"], spelled(*SCREENING_QUANTITIES)
    ] = key('"K_tau", "U_ret_tau", "U_ret_iw", "U_iw" or "spectrum"')
    U_scr: Number | None = key("the static value that a spectrum which ends too early should give, a number", None)

    def build(self, context: Context) -> Screening:
        request = self.request(context, self.quantity)
        table = self.read(context, self.table, request)
        slope = context.tables.get(f"{self.table}_slope")
        screening, context.constant_U = screening_from(table, slope, request, self.where(context, self.table))
        if self.quantity != "spectrum":
            if self.U_scr is not None:
                raise context.error(f"[{self.table}] U_scr", 'is for quantity = "spectrum" alone. Remove it.')
            return screening
        if self.U_scr is not None:
            return self._completed(screening, table, self.U_scr, context)
        self._warn_of_missing_weight(screening, table, context)
        return screening

    def _completed(self, screening: Screening, table: Table, U_scr: float, context: Context) -> Screening:
        """One mode beyond the table's end takes the weight that is missing for U_scr."""
        from_table = context.U + screening.static[0, 1]
        mode = BEYOND_THE_END * table.grid[-1]
        if U_scr > from_table + NOTABLE_WEIGHT * abs(screening.static[0, 1]):
            raise context.error(
                f"[{self.table}] U_scr = {U_scr:g}",
                f"is above the {from_table:.5g} that the table alone gives. Check the bare U and `scale`.",
            )
        weight = (from_table - U_scr) * mode / 2
        context.notes.append(
            f"The table alone gives U_scr = {from_table:.5g}. One mode at ω = {mode:.4g}, beyond its end, "
            "takes the rest."
        )
        whole = screening + Screening.on_charge(np.array([mode]), np.array([weight]), context.flavors)
        return replace(whole, table_Z_B=screening.Z_B * np.exp(-weight / mode**2))

    def _warn_of_missing_weight(self, screening: Screening, table: Table, context: Context) -> None:
        """A tail that goes on like 1/ω from the last value would lower the static U by twice that value."""
        static = screening.static[0, 1]
        real_part = context.tables.get(f"{self.table}_real")
        notable = NOTABLE_WEIGHT * abs(static)
        evidence = ""
        if real_part is not None:
            stated = float(np.interp(0, real_part.grid, real_part.values))
            if min(abs(stated - static), abs(stated - static - context.U)) <= notable:  # with or without the bare U
                return
            if stated > 0:
                evidence = f"the column before it, if that is Re U, says {stated:.5g} at ω = 0"
        if not evidence and 2 * np.abs(table.values[..., -1]).max() > notable:
            evidence = "it has not yet fallen to zero there"
        if evidence:
            cure = "Give the right value as [screening] U_scr, and a mode beyond the end takes the rest; or extend"
            gives = f"U_scr = {context.U + static:.5g}" if self.table == "screening" else f"Q(0) = {static:.5g}"
            context.warnings.append(
                f"Weight seems to be missing from the spectrum in {context.path(self.path)}, which ends at ω = "
                f"{table.grid[-1]:g}: it gives {gives}, but {evidence}. "
                f"{cure if self.table == 'screening' else 'Extend'} the table. A true cutoff ends in a row of zero."
            )
