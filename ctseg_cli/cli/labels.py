"""How a figure names its archives, its orbitals and its units."""

import re
from typing import Any

from matplotlib.axes import Axes

from ..archive.read import Archive
from ..model.names import HARMONICS, KELVIN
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

ENERGIES = {
    *(r"$\omega$", r"$\omega_m$", r"$\nu_n$", "$T$", "$U$", "$J$", "$V$", r"$\mu$", "mu", "$F$", r"$\Omega$"),
    *(r"$\omega_0$", r"$\omega_c$", r"$U_\mathrm{scr}$", r"$\lambda$", r"$-$Im $W(\omega)$", r"$\Sigma(\omega)$"),
    *(r"Im $\Sigma(i\nu_n)$", r"Im $\Sigma(i\nu_0)$", r"Im $\Sigma(k, i\nu_n)$", r"$\Sigma(k, i\nu_0)$"),
    "scattering rate",
    *("total energy", "band energy", "interaction energy", "kinetic energy", r"$-1/\chi(q, 0)$ at the leading $q$"),
}
INVERSE_ENERGIES = {
    *(r"$A(\omega)$", r"$A(k, \omega)$", r"$\chi''(\omega)$", r"$-\chi(i\omega_m)$", r"$-\chi(q, 0)$", r"$\beta$"),
}
"""The labels of axes that get a unit."""


def symbol_of(key: str) -> str:
    """Of a key of the deck."""
    return SYMBOLS.get(key, key if key.endswith((".kind", ".path", ".t")) else key.rpartition(".")[2])


def stated(key: str, value: Any) -> str:
    """A key of the deck with its value, for a legend."""
    if key == "screening.approximation":
        return "retarded" if value == "none" else literal(setting(value))
    return f"{symbol_of(key)} = {literal(setting(value))}"


def labels_of(archives: list[Archive], without: tuple[str, ...] = ()) -> list[str]:
    """The parameters in which the archives differ; failing that, their names. One alone needs none."""
    found = [
        ", ".join(
            stated(key, value) for key, value in list(values.items())[:4] if value is not None and key not in without
        )
        for values in differing_parameters(archives)
    ]
    if len(archives) == 1:
        return [""]
    distinct = all(found) and len(set(found)) == len(found)
    return found if distinct else [literal(archive.path.stem) for archive in archives]


def typeset(names: str) -> str:
    """With the names of real harmonics, such as d_x2-y2, as mathematics. All else stays text."""

    def as_math(match: re.Match[str]) -> str:
        letter, _, polynomial = match[0].partition("_")
        powers = re.sub(r"(?<=[xyz])(\d)", r"^\1", polynomial)
        return f"${letter}_{{{powers}}}$"

    known = sorted((name for shell in HARMONICS.values() for name in shell if "_" in name), key=len, reverse=True)
    return re.sub(rf"(?<![^ ])(?:{'|'.join(map(re.escape, known))})(?![^ ,])", as_math, literal(names))


def add_units(axes: Axes, unit: str) -> None:
    """To the labels of a panel that is drawn. A temperature also gets a scale in K."""
    if not unit:
        return
    for axis in (axes.xaxis, axes.yaxis):
        label = axis.get_label_text()
        power = 1 if label in ENERGIES else -1 if label in INVERSE_ENERGIES else 0
        axis.set_label_text(label + {1: f"  ({unit})", -1: f"  (1/{unit})", 0: ""}[power])
        if label == "$T$":
            scales = (lambda T: T * KELVIN, lambda T: T / KELVIN)
            if axis is axes.xaxis:
                axes.tick_params(top=False)
                axes.secondary_xaxis("top", functions=scales).set_xlabel("$T$  (K)")
            else:
                axes.tick_params(right=False)
                axes.secondary_yaxis("right", functions=scales).set_ylabel("$T$  (K)")
