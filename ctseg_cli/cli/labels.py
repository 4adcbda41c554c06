"""How a figure names its archives."""

from typing import Any

from ..archive.read import Archive
from .figure import literal
from .formatting import setting
from .summary import differing_parameters

SYMBOLS = {
    "model.beta": r"$\beta$",
    "model.temperature": "$T$",
    "model.U": "$U$",
    "model.J": "$J$",
    "model.mu": r"$\mu$",
    "model.filling": "$n$",
    "screening.omega0": r"$\omega_0$",
    "screening.omega_c": r"$\omega_c$",
    "screening.U_scr": r"$U_\mathrm{scr}$",
    "screening.lambda": r"$\lambda$",
    "lattice.V": "$V$",
    "volume": "volume of the cell (Å³)",
}


def symbol_of(key: str) -> str:
    """Of a key of the deck."""
    return SYMBOLS.get(key, key if key.endswith((".kind", ".path", ".t")) else key.rpartition(".")[2])


def stated(key: str, value: Any) -> str:
    """A key of the deck with its value, for a legend."""
    if key == "screening.approximation":
        return "retarded" if value == "none" else literal(setting(value))
    return f"{symbol_of(key)} = {literal(setting(value))}"


def labels_of(archives: list[Archive], without: tuple[str, ...] = ()) -> list[str]:
    """The parameters in which the archives differ; failing that, their names."""
    found = [
        ", ".join(
            stated(key, value) for key, value in list(values.items())[:4] if value is not None and key not in without
        )
        for values in differing_parameters(archives)
    ]
    distinct = all(found) and len(set(found)) == len(found)
    return found if distinct else [literal(archive.path.stem) for archive in archives]
