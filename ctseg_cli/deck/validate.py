"""Checking a deck's keys and values, with errors that say what to write instead."""

import json
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from .dft import Dft
from .fields import LARGEST_NUMBER, Section
from .kinds import KINDS
from .schema import BOXES, SECTIONS
from .wannier import SiteTable

TABLES = ("model", "screening", "spin_bath", "bath", "lattice", "dft", "site", "dmft", "solver", "measure", "scan")


def validate(path: Path, data: dict[str, Any]) -> dict[str, Any]:
    """The deck's tables as `Section`s. Those with a `kind` are None if the deck leaves them out."""
    for name, table in data.items():
        if name not in TABLES or not isinstance(table, (dict, list) if name == "site" else dict):
            raise InputError(f"{path}: {_misplaced(name, table)}")
    sections: dict[str, Any] = {}
    for name, schema in SECTIONS.items():
        sections[name] = _section(path, name, schema, data.get(name, {}))
    if (model := sections["model"]).slater and "orbitals" not in model.model_fields_set:
        sections["model"] = model.model_copy(update={"orbitals": 2 * len(model.slater) - 1})
    sections["dft"] = _section(path, "dft", Dft, data["dft"]) if "dft" in data else None
    if sections["dft"]:
        data = data | {"lattice": {"kind": "dft"} | data.get("lattice", {})}
        if data["lattice"]["kind"] != "dft" or data["lattice"].get("path", "[dft]") != "[dft]":
            raise InputError(f"{path}: [dft] takes the place of [lattice] kind and path. Remove those, or [dft].")
    for name, kinds in KINDS.items():
        sections[name] = None
        if (table := data.get(name)) is not None:
            kind = str(table.get("kind", "")).strip().lower().replace("_", "-").replace(" ", "-")
            kind = next((known for known in kinds if known.replace("_", "-") == kind), kind)
            if kind not in kinds:
                found = f"kind = {_shown(table['kind'])} is not known" if "kind" in table else "needs a kind"
                choices = ", ".join(f'"{choice}"' for choice in kinds)
                raise InputError(
                    f"{path}: [{name}] {found}.{_nearest(kind, list(kinds))} Set kind to one of {choices}."
                )
            sections[name] = _section(path, name, kinds[kind], table | {"kind": kind})
    return sections


def site_tables(path: Path, data: dict[str, Any]) -> list[SiteTable]:
    """The deck's [[site]] tables. An archive has them as a table of tables."""
    listed = data.get("site", [])
    tables = list(listed.values()) if isinstance(listed, dict) else listed
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path}: write [[site]], with two brackets, above the keys of each site.")
    return [_section(path, f"site {number}", SiteTable, table) for number, table in enumerate(tables)]


def _section(path: Path, name: str, schema: type[Section], table: dict[str, Any]) -> Any:
    for key in table:
        if key not in _keys(schema):
            raise InputError(f"{path}: [{name}] has no key {key}.{_advice(key, name, schema)}")
        if key in BOXES and isinstance(table[key], dict):
            _section(path, f"{name}.{key}", BOXES[key], table[key])
    try:
        return schema.model_validate(table)
    except ValidationError as problem:
        key = str(problem.errors()[0]["loc"][0])
        must_be = _keys(schema)[key].description
        if key not in table:
            raise InputError(f"{path}: [{name}] needs {key}. Add it; it must be {must_be}.") from None
        if (
            any(error["type"] in ("finite_number", "less_than_equal") for error in problem.errors())
            and " to " not in must_be
        ):
            must_be += f", finite and within ±{LARGEST_NUMBER:g}" * ("at most" not in must_be)
        raise InputError(f"{path}: [{name}] {key} = {_shown(table[key])} is not valid. It must be {must_be}.") from None


def _keys(schema: type[Section]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in schema.model_fields.items()}


def _homes(key: str) -> list[str]:
    """Where a key is known."""
    homes = [f"[{name}]" for name, schema in (SECTIONS | {"dft": Dft}).items() if key in _keys(schema)]
    for name, kinds in KINDS.items():
        if found := [f'"{kind}"' for kind, schema in kinds.items() if key in _keys(schema)]:
            homes.append(f"[{name}]" + f" with kind = {' or '.join(found)}" * (len(found) < len(kinds)))
    return homes


def _advice(key: str, table: str, schema: type[Section]) -> str:
    known = list(_keys(schema))
    if homes := _homes(key):
        return f" It belongs in {', or in '.join(homes)}."
    return f"{_nearest(key, known)} The keys here are {', '.join(known)}."


def _misplaced(name: str, value: Any) -> str:
    if name in TABLES:
        return f"{name} must be a table. Write [{name}] on a line of its own, with its keys below."
    if not isinstance(value, dict) and (homes := _homes(name)):
        return f"{name} stands outside any table. It belongs in {', or in '.join(homes)}."
    return f"[{name}] is not a known table.{_nearest(name, list(TABLES))} The tables are {', '.join(TABLES)}."


def _nearest(word: str, known: list[str]) -> str:
    by_lower_case = {choice.lower(): choice for choice in known}
    close = get_close_matches(word.lower()[:50], by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]}?" if close else ""


def _shown(value: Any) -> str:
    try:
        text = json.dumps(value, default=str, ensure_ascii=False).replace("NaN", "nan").replace("Infinity", "inf")
    except (ValueError, RecursionError):  # an integer of thousands of digits, or endless nesting
        text = "…"
    return text if len(text) < 60 else text[:57] + "…"
