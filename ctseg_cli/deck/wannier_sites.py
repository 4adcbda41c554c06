"""The correlated sites that a Wannier deck states, be it by `[lattice] sites` or by `[[site]]` tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.flavors import Flavors
from ..model.grids import Array
from ..model.impurity import Impurity
from . import schema
from .atom import build_atom
from .fields import Context
from .validate import validate
from .wannier import SiteTable, WannierKind

STRENGTHS = ("U", "J", "U_prime", "U_matrix", "slater", "U_tensor")
WHOLE_STRENGTHS = STRENGTHS[3:]


@dataclass(frozen=True)
class StatedSite:
    """One site, with all that it takes over from [model], [screening] and [lattice]."""

    functions: list[int]
    model: schema.Model
    atom: Impurity
    """Without the file's levels, a double counting, a bath or μ."""
    scheme: str | float
    charge_rule: str | float
    """This and `scheme` are those of the double counting."""
    start_levels: Array
    """For each flavor."""
    moment: float
    """Its sign in a magnetic start, or 0."""
    kind: tuple[Any, ...]
    """All else that can tell it from another site, as the deck states it."""

    @property
    def levels(self) -> Array:
        """The deck's `levels`, as a matrix."""
        return np.diag(self.model.levels or np.zeros(self.atom.flavors))

    def seed(self, field: float) -> Array:
        """What the first bath's lattice has added to its levels, if a moment starts in this field."""
        return np.diag(self.start_levels - field * self.moment * Flavors(self.atom.flavors).sigma)


def stated_sites(sections: dict[str, Any], tables: list[SiteTable], context: Context) -> list[StatedSite]:
    """Without tables, each list of `sites` stands for one that says nothing else."""
    lattice: WannierKind = sections["lattice"]
    if tables and lattice.sites:
        raise context.error("[lattice] sites", "and [[site]] both name the sites. Keep one.")
    has_tables = bool(tables)
    tables = tables or _plain_tables(lattice, context)
    if lattice.moments is not None and len(lattice.moments) != len(tables):
        raise context.error(
            "[lattice] moments", f"has {len(lattice.moments)} numbers. Give one for each of the {len(tables)} sites."
        )

    sites: list[StatedSite] = []
    atoms: dict[str, Impurity] = {}
    for number, table in enumerate(tables):
        model = site_model(table, sections["model"])
        if (keys := repr((model, table.screening))) not in atoms:
            atoms[keys] = _atom(number if has_tables else None, table, model, sections, context)
        scheme = lattice.double_counting if table.double_counting is None else table.double_counting
        rule = lattice.double_counting_charge if table.double_counting_charge is None else table.double_counting_charge
        sites.append(
            StatedSite(
                functions=table.functions,
                model=model,
                atom=atoms[keys],
                scheme=scheme,
                charge_rule=rule,
                start_levels=_start_levels(number, table, context),
                moment=float(np.sign(lattice.moments[number])) if lattice.moments else 0.0,
                kind=(scheme, rule, *_interaction_invariants(atoms[keys])),
            )
        )
    return sites


def _plain_tables(lattice: WannierKind, context: Context) -> list[SiteTable]:
    """By default, the first functions are one site."""
    lists = lattice.sites or [list(range(context.orbitals))]
    for number, functions in enumerate(lists):
        if len(functions) != context.orbitals:
            raise context.error(
                "[lattice] sites:",
                f"site {number} has {len(functions)} functions, but [model] orbitals = {context.orbitals}. Make them "
                "equal, or use [[site]] tables for sites that differ.",
            )
    return [SiteTable(functions=functions) for functions in lists]


def site_model(table: SiteTable, shared: schema.Model) -> schema.Model:
    """A site that names a strength of its own takes none that would contradict it from [model]."""
    stated = table.model_dump(include=set(schema.Atomic.model_fields), exclude_none=True)
    unset: tuple[str, ...] = ()
    if stated.keys() & set(WHOLE_STRENGTHS):
        unset = STRENGTHS
    elif stated.keys() & set(STRENGTHS):
        unset = WHOLE_STRENGTHS
    return shared.model_copy(update=dict.fromkeys(unset) | stated | {"orbitals": len(table.functions)})


def _atom(
    number: int | None, table: SiteTable, model: schema.Model, sections: dict[str, Any], context: Context
) -> Impurity:
    """`number` is that of its [[site]], if it has one. The files of a site with keys of its own are stored under it."""
    screening = None if table.screening is False else sections["screening"]
    if isinstance(table.screening, dict):
        screening = validate(context.deck, {"screening": table.screening})["screening"]
        if screening.approximation != "none":
            raise context.error(
                f"[[site]] {number}:", "an approximation holds for all sites alike. Move it to [screening]."
            )
    has_own_keys = table.screening or table.model_fields_set & set(schema.Atomic.model_fields) - {"orbital_names"}
    prefix = f"site{number}-" if has_own_keys else ""
    stored = {name.removeprefix(prefix): values for name, values in context.tables.items() if name.startswith(prefix)}
    inner = replace(context, flavors=2 * model.orbitals, tables=stored, constant_U=None)
    try:
        atom = build_atom(model, screening, sections["spin_bath"], inner)
    except InputError as problem:
        if number is None:
            raise
        raise InputError(f"{problem} This concerns site {number}, with {model.orbitals} orbitals.") from None
    context.tables |= {prefix + name: values for name, values in inner.tables.items()}
    context.notes[:] = dict.fromkeys(context.notes)
    return atom


def _start_levels(number: int, table: SiteTable, context: Context) -> Array:
    orbitals = len(table.functions)
    levels = table.start_levels or [0.0] * orbitals
    if len(levels) not in (orbitals, 2 * orbitals):
        raise context.error(
            f"[[site]] {number}: start_levels", f"has {len(levels)} numbers. Give {orbitals} or {2 * orbitals}."
        )
    return np.repeat(levels, 2 * orbitals // len(levels))


def _interaction_invariants(atom: Impurity) -> list[float]:
    """Numbers that no choice of orbitals changes, to ten digits."""
    pairs = atom.interaction.tensor.reshape(atom.flavors**2, -1)
    retarded = atom.screening.fingerprint(atom.beta)
    sums = [np.trace(pairs).real, np.linalg.norm(pairs), *np.trace(retarded), *np.linalg.norm(retarded, axis=(0, 1))]
    return [float(f"{value:.10g}") for value in sums]
