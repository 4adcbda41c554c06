"""[dft]: all that can be checked before the program runs, and a lattice that stands in until it has."""

import re
import shlex
from collections import Counter
from typing import Annotated, Any, Literal

import numpy as np

from ..dft.espresso import smearing, stated_input
from ..dft.installation import Installation
from ..errors import InputError
from ..model.dft import DftSettings
from ..model.grids import Table
from ..model.lattice.hamiltonian import MOST_BANDS
from ..model.lattice.projected import Facts, ProjectedBands, Shell
from ..readers.projections import Unknown, orbitals_of, shells_of
from ..readers.pw_input import LARGEST_INPUT, PwInput
from ..readers.text import read_text
from ..readers.win import atom_names
from .fields import Context, Section, key, spelled
from .projectors import BANDS, Bands, ProjectorKind
from .wannier import CHARGE, SCHEME, Charge, Scheme

SAME_FILLING = 0.02

UNSERVED = {
    "nspin": "is spin-polarized. The DFT takes back the charge alone: remove nspin and starting_magnetization, and "
    "start an order with [lattice] moments",
    "noncolin": "has spinors. The DFT takes back the charge alone: remove noncolin and lspinorb, and add [model] "
    "spin_orbit",
    "lda_plus_u": "has a Hubbard U, which would count twice. Remove it",
    "space_group": "lists only the inequivalent atoms. List them all, and remove space_group",
}
"""By the key of &system."""


HYBRID = re.compile(r"hse|pbe0|pbesol0|scan0|[bx]3lyp|b3lp|gau-?pbe|^hf$", re.IGNORECASE)


class Dft(Section):
    program: Annotated[Literal["quantum-espresso"], spelled("quantum-espresso")] = key(
        '"quantum-espresso"', "quantum-espresso"
    )
    input: str = key("the path of an input for pw.x in quotes, relative to the deck")
    projections: list[str] = key('a list in Wannier90\'s words, such as ["V:dxz,dyz,dxy"]', min_length=1)
    bands: Bands | None = key(BANDS, None)
    self_consistent: bool = key("true or false", True)
    launcher: str | None = key('a command in quotes, such as "mpiexec -n 2"', None)
    mixing: float = key("the share of the new density: above 0 and at most 1", 0.3, gt=0, le=1)
    system: dict[str, bool | int | float | str | list[float]] | None = key(
        "a table with keys of &system, such as { a = 3.9 }", None
    )


class FromDft(ProjectorKind):
    """The keys of [lattice] beside a [dft]."""

    path: str = key("left out", "[dft]")
    double_counting: Scheme = key(SCHEME, "fll")
    double_counting_charge: Charge = key(CHARGE, "loop")

    def _read_tables(self, context: Context) -> dict[str, Table]:
        raise context.error('[lattice] kind = "dft"', "needs the table [dft]. Add that.")


def dft_settings(sections: dict[str, Any], context: Context) -> DftSettings:
    """Unless the context has the DFT's bands, it gets some that stand in, with the right shells and filling."""
    table: Dft = sections["dft"]
    path = context.path(table.input)
    try:
        launcher = shlex.split(table.launcher or "")
    except ValueError as problem:
        raise context.error("[dft] launcher", f"cannot be split into words: {problem}. Mend it.") from None
    settings = DftSettings(
        deck=context.deck,
        input=path,
        text=context.stored("dft_input", lambda: Table.of_text(read_text(path, LARGEST_INPUT)), "input").text,
        system={name.lower(): value for name, value in (table.system or {}).items()},
        beta=context.beta,
        projections=table.projections,
        bands=(table.bands[0], table.bands[1]) if table.bands else None,
        is_self_consistent=table.self_consistent,
        mixing=table.mixing,
        launcher=launcher,
        has_bands="lattice" in context.tables,
    )
    try:
        stated = stated_input(settings)
    except InputError as problem:
        raise context.error("[dft] input:", str(problem)) from None
    _check_input(stated, settings, context)
    shells = _shells(table.projections, stated.atoms, context)
    if not settings.has_bands:
        electrons = Installation.find(settings, stated).electrons(stated)
        context.tables |= _stand_in(shells, settings, electrons, sections["model"].filling, context).as_tables()
    _check_keys(sections, settings, context)
    return settings


def _check_input(stated: PwInput, settings: DftSettings, context: Context) -> None:
    def error(text: str) -> InputError:
        return context.error("[dft] input:", f"{settings.input} {text}.")

    for name, why in UNSERVED.items():
        if stated.get("system", name) and (name != "nspin" or stated.get("system", name) != 1):
            raise error(why)
    if "HUBBARD" in stated.cards:
        raise error(UNSERVED["lda_plus_u"])
    if HYBRID.search(str(stated.get("system", "input_dft"))) or stated.get("system", "exx_fraction"):
        raise error("has a hybrid functional, for which pw.x gives no bands at a fixed density. Remove input_dft")
    if not stated.mesh:
        raise error("needs an automatic mesh. Write K_POINTS automatic, and below it a row such as 4 4 4 0 0 0")
    for name in ("nbnd", "tot_charge", "degauss"):
        if not isinstance(stated.get("system", name, 0), int | float):
            raise error(f"must have a number for {name}. Mend it")
    if (calculation := str(stated.get("control", "calculation", "scf")).lower()) != "scf":
        context.notes.append(f"{settings.input.name} asks for '{calculation}'. It is run as 'scf': the atoms stay.")
    wanted = smearing(context.beta)["degauss"]
    is_fermi = str(stated.get("system", "smearing")).lower() in ("fermi-dirac", "fd", "f-d")
    if not (is_fermi and np.isclose(stated.get("system", "degauss", 0), wanted, rtol=1e-4)):
        context.notes.append(
            f"The DFT is run with Fermi-Dirac smearing and degauss = {wanted:.6g} Ry, the deck's temperature, in the "
            f"place of what {settings.input.name} has. The deck's energies are taken as eV."
        )


def _shells(projections: list[str], labels: list[str], context: Context) -> list[Shell]:
    atoms = Counter(map(str.lower, labels))
    try:
        if odd := [number for number, text in enumerate(projections, 1) if not text.isprintable() or ":" not in text]:
            raise Unknown(f"line {odd[0]} is not understood")
        orbitals = orbitals_of(list(enumerate(projections, 1)), atoms)
    except Unknown as problem:
        cure = 'Write each as in Wannier90, such as "V:dxz,dyz,dxy" or "Ni:d".'
        raise context.error("[dft] projections:", f"{str(problem).replace('line', 'entry', 1)}. {cure}") from None
    names = {
        f"{label.lower()} {labels[:index].count(label)}": name
        for index, (label, name) in enumerate(zip(labels, atom_names(labels), strict=True))
    }
    if strays := [one for one in orbitals if one.place not in names and "=" not in one.place]:
        raise context.error(
            "[dft] projections:",
            f'"{projections[strays[0].line - 1]}" names no atom of the input. Choose from: '
            + ", ".join(dict.fromkeys(labels))
            + ".",
        )
    if not orbitals or len({one[:3] for one in orbitals}) < len(orbitals):
        raise context.error("[dft] projections", "must name some orbitals, and each of them once. Mend them.")
    return shells_of(orbitals, [names.get(one.place, one.place) for one in orbitals])


def _stand_in(
    shells: list[Shell], settings: DftSettings, electrons: float | None, stated_filling: float | None, context: Context
) -> ProjectedBands:
    """A cosine for each band."""
    orbitals = sum(len(shell.members) for shell in shells)
    first, last = settings.bands or (1, orbitals)
    count, place = last - first + 1, f"[dft] bands = [{first}, {last}]"
    if not orbitals <= count <= MOST_BANDS:
        raise context.error(
            place,
            f"must hold from {orbitals} bands, one for each projection, to {MOST_BANDS}. Change it, or leave it out.",
        )
    filling = stated_filling or count
    if settings.bands and electrons is not None:
        filling = electrons - 2 * (first - 1)
        if not 0 < filling < 2 * count:
            raise context.error(
                place,
                f"misses the Fermi level: the cell's {electrons:g} electrons reach to band {np.ceil(electrons / 2):g}. "
                "Move the window there, or leave it out to have one found.",
            )
    k = np.indices((4, 1, 1)).reshape(3, -1).T / 4
    energies = np.outer(np.cos(2 * np.pi * k[:, 0]), np.ones(count))
    projectors = np.tile(np.eye(orbitals, count, dtype=complex), (1, len(k), 1, 1))
    return ProjectedBands(Facts(shells, filling=filling), k, np.ones(len(k)), energies[None], projectors)


def _check_keys(sections: dict[str, Any], settings: DftSettings, context: Context) -> None:
    lattice, model, screening = sections["lattice"], sections["model"], sections["screening"]
    if lattice.spinors:
        raise context.error("[lattice] spinors", "does not go with [dft]. Remove it, and add [model] spin_orbit.")
    if "double_counting" not in lattice.model_fields_set:
        context.notes.append(
            'With [dft], the double counting is "fll" at the charge of the loop. [lattice] can set another.'
        )
    if not settings.is_self_consistent:
        return
    cure = "Remove it, or set [dft] self_consistent = false."
    filling = lattice.projected(context).facts.filling
    if model.mu is not None or (model.filling is not None and abs(model.filling - filling) > SAME_FILLING):
        raise context.error(
            f"[model] {'filling' if model.mu is None else 'mu'}",
            f"would charge the crystal, whose window holds {filling:g} electrons. {cure}",
        )
    if screening and screening.approximation in ("lang-firsov", "dala"):
        raise context.error("[screening] approximation", f"gives no density matrix that the DFT could take. {cure}")
