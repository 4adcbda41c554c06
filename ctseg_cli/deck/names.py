"""The names of the sites and the orbitals: from the deck, or else from its files, or else from what its keys assume."""

import json
from typing import Any

import numpy as np

from ..model.grids import Array
from ..model.lattice.crystal import Crystal
from ..model.lattice.projected import ProjectedBands
from ..model.lattice.wannier import WannierLattice
from ..model.names import Names, harmonic_name, mixture_name
from . import schema
from .crystal import FUNCTION_NAMES
from .fields import Context
from .full_atom import assumed_orbitals
from .wannier import SiteTable
from .wannier_sites import site_model


def stated_names(
    sections: dict[str, Any], tables: list[SiteTable], lattice: WannierLattice | None, context: Context
) -> Names:
    model: schema.Model = sections["model"]
    listed = _of_files(context)
    has_cell = Crystal.from_tables(context.tables).vectors is not None or getattr(sections["lattice"], "cell", None)
    unit = "eV" if model.units or has_cell or "lattice_facts" in context.tables else ""
    if not tables:
        lists = getattr(sections["lattice"], "sites", None) or [list(range(model.orbitals))]
        tables = [SiteTable(functions=functions) for functions in lists]
    if model.orbital_names and all(len(table.functions) != len(model.orbital_names) for table in tables):
        raise context.error(
            "[model] orbital_names", f"has {len(model.orbital_names)} names. Give one for each orbital."
        )
    sites, orbitals, start = [], [], 0
    for number, table in enumerate(tables):
        size = len(table.functions)
        if table.orbital_names and len(table.orbital_names) != size:
            raise context.error(f"[[site]] {number}: orbital_names", f"must have {size} names, one for each function.")
        atoms, found = zip(*(listed[f] if f < len(listed) else ("", "") for f in table.functions), strict=True)
        names = list(found) if any(found) else _assumed(site_model(table, model))
        if len(set(atoms)) > 1:
            names = [f"{atom} {name}".strip() for atom, name in zip(atoms, names, strict=True)]
        if lattice and lattice.basis is not None:
            names = _of_mixtures(names, lattice.basis[start : start + size, start : start + size])
        stated = table.orbital_names or model.orbital_names or []
        orbitals.append(stated if len(stated) == size else names)
        sites.append(table.name or (atoms[0] if len(set(atoms)) == 1 else ""))
        start += size
    used = {function for table in tables for function in table.functions}
    return Names(sites, orbitals, [list(pair) for index, pair in enumerate(listed) if index not in used], unit)


def _of_files(context: Context) -> list[tuple[str, str]]:
    """The atom and the orbital of each function, in the file's order."""
    if bands := ProjectedBands.from_tables(context.tables):
        shells = bands.facts.shells
        return [(shell.atom, harmonic_name(shell.l, member)) for shell in shells for member in shell.members]
    return json.loads(context.tables[FUNCTION_NAMES].text) if FUNCTION_NAMES in context.tables else []


def _assumed(model: schema.Model) -> list[str]:
    if not (model.integrals or model.spin_orbit):
        return [""] * model.orbitals
    orbitals = assumed_orbitals(model)
    return [harmonic_name(len(orbitals) // 2, member) for member in np.argmax(orbitals, axis=0).tolist()]


def _of_mixtures(names: list[str], basis: Array) -> list[str]:
    """Those of the crystal field's orbitals. Primes tell apart two that are made of the same ones."""
    mixed = [mixture_name(names, np.outer(vector, vector.conj())) if all(names) else "" for vector in basis.T]
    return [name + "′" * mixed[:number].count(name) * bool(name) for number, name in enumerate(mixed)]
