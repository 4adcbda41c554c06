"""What a table is meant to hold, and what a format finds in a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from ..errors import InputError
from ..model.grids import Array

Complaint = Callable[[int, str], InputError]
"""Makes the error for a row of the table."""


@dataclass(frozen=True)
class Meaning:
    """What a value of `quantity` stands for."""

    symbol: str
    axis: Literal["tau", "nu", "omega", "energy"]
    statistic: str  # "F" or "B"
    sign: int  # of the diagonal, or of its imaginary part; 0 if it has none
    usual_names: tuple[str, ...]  # of HDF5 datasets


QUANTITIES = {
    "Delta_tau": Meaning("Δ(τ)", "tau", "F", -1, ("Delta_tau", "Delta", "Delta_time")),
    "Delta_iv": Meaning("Δ(iν)", "nu", "F", -1, ("Delta_iv", "Delta_iw", "Delta", "Delta_freq")),
    "G0_iv": Meaning("G₀(iν)", "nu", "F", -1, ("G0_iv", "G0_iw", "G0", "G0_freq")),
    "K_tau": Meaning("K(τ)", "tau", "B", 1, ("K_tau", "Ret_int_K")),
    "U_ret_tau": Meaning("U_ret(τ)", "tau", "B", -1, ("U_ret_tau", "D0_tau")),
    "U_ret_iw": Meaning("U_ret(iω)", "omega", "B", -1, ("U_ret_iw", "D0_iw")),
    "Jperp_tau": Meaning("Q(τ)", "tau", "B", -1, ("Jperp_tau", "Jperp")),
    "Jperp_iw": Meaning("Q(iω)", "omega", "B", -1, ("Jperp_iw", "Jperp")),
    "U_iw": Meaning("U(iω)", "omega", "B", 0, ("U_iw",)),
    "spectrum": Meaning("−Im U_ret(ω)/π", "energy", "B", 1, ("spectrum",)),
    "dos": Meaning("the density of states", "energy", "F", 1, ("dos",)),
}


@dataclass(frozen=True)
class Request:
    """What the deck says of a table. `columns` count from 1, with the grid first."""

    quantity: str
    beta: float
    flavors: int
    dataset: str | None = None
    columns: tuple[int, ...] | None = None
    scale: float = 1.0
    layout: str | None = None
    notes: list[str] = field(default_factory=list)
    """Gets what the reader took the file for."""

    @property
    def meaning(self) -> Meaning:
        return QUANTITIES[self.quantity]


@dataclass(frozen=True)
class Found:
    """What a format makes of a file, before any check. `values` is shaped as in `Table`, over orbitals or flavors."""

    grid: Array | None
    values: Array
    complain: Complaint
    origins: tuple[str, ...] = ()
    """Where each function, or each diagonal element, stands in the file: "column 2", "block up"."""
    slope: Array | None = None
    """K′(τ), where the file has it."""
    real_part: Array | None = None
    """Re U(ω), where a spectrum is taken from the Im U(ω) beside it."""
    name: str = ""
    """What the file calls the function."""
