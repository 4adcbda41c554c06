"""What a deck may leave to a file of projectors: its sites, their size and the filling."""

from typing import Any

from ..model.lattice.projected import ProjectedBands
from .fields import Context
from .projectors import ProjectorKind
from .schema import MOST_ORBITALS, Model
from .validate import site_tables
from .wannier import SiteTable

WITHOUT_INTERACTION = {"J": 0.0, "U_prime": 0.0, "spin_orbit": 0.0, "screening": False, "double_counting": "none"}
"""What a [[site]] with U = 0 has, unless it says otherwise."""


def completed(sections: dict[str, Any], data: dict[str, Any], context: Context) -> list[SiteTable]:
    """Returns a table for each site, and fills in the sections."""
    lattice: ProjectorKind = sections["lattice"]
    model: Model = sections["model"]
    bands = lattice.projected(context)
    if data.get("site") and lattice.sites:
        raise context.error("[lattice] sites", "and [[site]] both name the sites. Keep one.")
    if data.get("site"):
        tables = _of_tables(data, lattice, bands, context)
    else:
        lists = lattice.sites or _default_sites(model, lattice, bands, context)
        tables = site_tables(context.deck, {"site": [{"functions": functions} for functions in lists]})
        _warn_of_unlike_shells(model, tables, bands, context)
    filled: dict[str, Any] = {"orbitals": len(tables[0].functions)}
    if model.mu is None and model.filling is None:
        filled["filling"] = bands.facts.filling
    sections["model"] = model = model.model_copy(update=filled)
    sections["lattice"] = lattice.model_copy(update={"sites": None})
    context.one_of("model", mu=model.mu, filling=model.filling)
    context.flavors = 2 * model.orbitals
    return tables


def _of_tables(
    data: dict[str, Any], lattice: ProjectorKind, bands: ProjectedBands, context: Context
) -> list[SiteTable]:
    """Without `functions`, the tables stand for the shells in turn."""
    listed = list(data["site"].values()) if isinstance(data["site"], dict) else data["site"]
    shells = bands.functions
    if len(listed) != len(shells):
        shells = [shells[number] for number in lattice.correlated_shells(bands)]
    if all(isinstance(table, dict) for table in listed) and any("functions" not in table for table in listed):
        if len(listed) != len(shells):
            raise context.error(
                "[[site]]:",
                f"there are {len(listed)} tables, for the shells with the functions {bands.functions}. Write one table "
                "for each shell, or give each table its functions.",
            )
        listed = [{"functions": functions} | table for functions, table in zip(shells, listed, strict=True)]
    filled = [WITHOUT_INTERACTION | one if isinstance(one, dict) and one.get("U") == 0 else one for one in listed]
    return site_tables(context.deck, {"site": filled})


def _default_sites(model: Model, lattice: ProjectorKind, bands: ProjectedBands, context: Context) -> list[list[int]]:
    shells, chosen = bands.facts.shells, lattice.correlated_shells(bands)
    if "orbitals" in model.model_fields_set:
        if not shells[0].atom:  # the file does not tell its shells apart
            return [list(range(model.orbitals))]
        fitting = [number for number, shell in enumerate(shells) if len(shell.members) == model.orbitals]
        if not fitting:
            raise context.error(
                f"[model] orbitals = {model.orbitals}" + ", as slater has it," * bool(model.slater),
                f"fits none of the shells, whose functions are {bands.functions}. Leave it out, or choose among those "
                "functions with [lattice] sites.",
            )
        chosen = [number for number in fitting if shells[number].l == max(shells[other].l for other in fitting)]
    if any(len(shells[number].members) > MOST_ORBITALS for number in chosen):
        raise context.error("[model] orbitals", "or [lattice] sites is needed: the projections do not tell the shells.")
    if left_out := [f"{shell.atom} (l = {shell.l})" for number, shell in enumerate(shells) if number not in chosen]:
        context.notes.append(f"These shells are no sites, and have no interaction: {', '.join(left_out)}.")
    return [bands.functions[number] for number in chosen]


def _warn_of_unlike_shells(model: Model, tables: list[SiteTable], bands: ProjectedBands, context: Context) -> None:
    shell_of = [shell for shell in bands.facts.shells for _ in shell.members]
    ls = {shell_of[table.functions[0]].l for table in tables if 0 <= table.functions[0] < len(shell_of)}
    if len(ls) > 1 and (model.U or model.U_matrix):
        context.warnings.append(
            f"The interaction of [model] acts on all sites, also on those with l = {min(ls)}. To spare them, write a "
            "[[site]] for each shell with U = 0 in theirs, or set [model] orbitals to the correlated shells' size."
        )
