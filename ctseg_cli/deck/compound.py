"""From a Wannier deck with a matrix Σ, spin-orbit coupling or [[site]] tables to its lattice and its sites."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.bath import Bath
from ..model.flavors import DOWN, UP, Flavors
from ..model.grids import Array, adjoint
from ..model.impurity import Impurity
from ..model.lattice.compound import Compound, FlavorSum, flavor_sum
from ..model.lattice.crystal_field import crystal_field_basis
from ..model.lattice.double_counting import double_counting
from ..model.lattice.equivalence import PROBED_AT
from ..model.lattice.first_guess import static_Sigma
from ..model.lattice.free_bands import FreeBands
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.site_frames import find_frames
from . import schema
from .atom import build_atom
from .cell import START_FIELD
from .fields import Context
from .hamiltonian_checks import checked_spinors, one_spin, warn_of_spinors
from .shells import in_shell, stated_shells, with_turned_slater
from .validate import validate
from .wannier import SiteTable, WannierKind

STRENGTHS = ("U", "J", "U_prime", "U_matrix", "slater", "U_tensor")
WHOLE_STRENGTHS = STRENGTHS[3:]


def needs_compound(sections: dict[str, Any], tables: list[SiteTable], context: Context) -> bool:
    """Whether the deck asks for more than sites of one kind with a diagonal Σ."""
    lattice, model = sections["lattice"], sections["model"]
    if not isinstance(lattice, WannierKind):
        if tables:
            raise context.error("[[site]]", 'needs [lattice] kind = "wannier90" or "hk". Use [model] alone.')
        return False
    if tables or lattice.self_energy == "matrix" or model.spin_orbit or model.hopping is not None:
        return True
    if not lattice.spinors:
        return False
    hamiltonian = lattice.as_read(replace(context, tables=dict(context.tables), notes=[], warnings=[]))
    return not checked_spinors(hamiltonian, lattice.spinors, str(context.path(lattice.path)), context).spins_are_equal


def build_compound(
    sections: dict[str, Any], tables: list[SiteTable], context: Context
) -> tuple[Compound, list[Impurity]]:
    """The sites have their levels and μ, and a bath that only stands in."""
    lattice, model, beta = sections["lattice"], sections["model"], context.beta
    _refuse_the_rest(sections, tables, context)
    tables = tables or [SiteTable(functions=functions) for functions in lattice.functions_of_sites(context)]
    atoms = [_atom(number, table, sections, context) for number, table in enumerate(tables)]
    hamiltonian, has_spinors, atoms = _hamiltonian(lattice, model, tables, atoms, context)
    is_diagonal = _is_diagonal(lattice, has_spinors or any(atom.hopping is not None for atom in atoms), context)
    sizes, spins = [atom.flavors for atom in atoms], 1 if has_spinors else 2
    if model.filling is not None and not 0 < model.filling < spins * hamiltonian.bands:
        raise context.error(
            f"[model] filling = {model.filling:g}",
            f"cannot be reached: it counts the whole cell, which holds up to {spins * hamiltonian.bands}.",
        )
    mesh = lattice.mesh(hamiltonian, sum(sizes) // spins, context)
    sums = flavor_sum(hamiltonian, mesh, sizes, has_spinors)
    free, free_mu = _bands(sums, [atom.one_body for atom in atoms], model, beta)
    by_flavor = np.repeat(free.charges(beta, free_mu) / 2, spins)
    charges = np.array([by_flavor[place].sum() for place in sums.places])

    schemes = [lattice.double_counting if own.double_counting is None else own.double_counting for own in tables]
    rules = [
        lattice.double_counting_charge if own.double_counting_charge is None else own.double_counting_charge
        for own in tables
    ]
    counted = np.array([charge if isinstance(rule, str) else rule for rule, charge in zip(rules, charges, strict=True)])
    bare = [atom.one_body - free_mu * np.eye(atom.flavors) for atom in atoms]
    atoms = [
        replace(atom, levels=atom.levels - double_counting(scheme, atom, charge))
        for atom, scheme, charge in zip(atoms, schemes, counted, strict=True)
    ]
    static = [np.diag(static_Sigma(atom, charge / atom.flavors)) for atom, charge in zip(atoms, charges, strict=True)]
    mu = _bands(sums, [atom.one_body + own for atom, own in zip(atoms, static, strict=True)], model, beta)[1]
    if model.mu == "half-filling":
        mu = float(
            np.concatenate(
                [own.half_field + own.levels + np.diag(h).real for own, h in zip(atoms, sums.on_site(1), strict=True)]
            ).mean()
        )
    unit = (
        np.sqrt(
            max(
                np.diag(square - mean @ mean).real.max()
                for mean, square in zip(sums.on_site(1), sums.on_site(2), strict=True)
            )
        )
        + 1 / beta
    )
    seeds = [np.diag(_seed(number, table, lattice, unit, context)) for number, table in enumerate(tables)]
    first = [own + seed for own, seed in zip(static, seeds, strict=True)]

    # The charges on a coarse mesh may lack the crystal's symmetry. So a shift stands in for each double counting.
    kinds = list(zip(schemes, rules, strict=True))
    levels = [
        own + seed + 0.1 * unit * kinds.index(kind) * np.eye(len(own))
        for own, seed, kind in zip(bare, seeds, kinds, strict=True)
    ]
    symmetrize = sections["solver"].symmetrize and sections["dmft"].symmetry != "none"
    local = partial(
        _local_matrices, levels=levels, mu=free_mu, unit=unit, is_diagonal=is_diagonal, symmetrize=symmetrize
    )
    frames = find_frames(atoms, partial(local, sums), symmetrize, is_diagonal)
    if symmetrize and len(frames.solved) > 1 and (exact_mesh := lattice.exact_mesh(context)):
        exact = find_frames(
            atoms, partial(local, flavor_sum(hamiltonian, exact_mesh, sizes, has_spinors)), True, is_diagonal
        )
        if len(exact.solved) < len(frames.solved):
            frames = exact
            context.notes.append(
                "Sites that are equivalent on the file's own mesh are solved once, in the first one's bath."
            )

    solved, on_site = frames.solved, np.concatenate([np.diag(h).real for h in sums.on_site(1)])[::spins]
    first_Sigma = frames.rows([first[site][None] for site in solved])[:, 0].real
    follows = np.array([rules[site] == "loop" for site in solved])
    own_schemes = [schemes[site] for site in solved]
    compound = Compound(
        hamiltonian, mesh, has_spinors, frames, free.reach(on_site), first_Sigma, counted[solved], own_schemes, follows
    )
    vars(compound)["sums"] = sums  # they need not be made again
    strengths = frames.matrices(compound.second_moments[:, None])
    return compound, [
        replace(
            atoms[site], mu=mu, bath=Bath.semicircle(np.full(sizes[site], np.sqrt(np.abs(own).max())), beta)
        ).with_one_body(atoms[site].one_body + h)
        for site, h, own in zip(solved, compound.on_site, strengths, strict=True)
    ]


def _refuse_the_rest(sections: dict[str, Any], tables: list[SiteTable], context: Context) -> None:
    unfit = {
        "[bath]": sections["bath"] is not None,
        "[spin_bath]": sections["spin_bath"] is not None,
        "[screening] approximation": sections["screening"] is not None
        and sections["screening"].approximation != "none",
        "[dmft] symmetry": sections["dmft"].symmetry in ("paramagnetic", "antiferromagnetic"),
        "[measure] three_leg or four_leg": bool(sections["measure"].three_leg or sections["measure"].four_leg),
    }
    for place in (place for place, is_given in unfit.items() if is_given):
        raise context.error(place, "cannot be used with a matrix Σ, spin-orbit coupling or [[site]] tables. Remove it.")
    lattice = sections["lattice"]
    if tables and lattice.sites:
        raise context.error("[lattice] sites", "and [[site]] both name the sites. Keep one.")
    if not tables and any(len(functions) != context.orbitals for functions in lattice.sites or ()):
        raise context.error(
            "[lattice] sites",
            f"must each have [model] orbitals = {context.orbitals} functions. For others, use [[site]].",
        )


def _is_diagonal(lattice: WannierKind, mixes_flavors: bool, context: Context) -> bool:
    if mixes_flavors and lattice.self_energy == "diagonal":
        raise context.error(
            '[lattice] self_energy = "diagonal"', 'cannot hold spinors, spin_orbit or hopping. Set it to "matrix".'
        )
    if mixes_flavors and lattice.self_energy is None:
        context.notes.append(
            'With spinors that differ, spin_orbit or hopping, Σ is a matrix, as with self_energy = "matrix".'
        )
    return not mixes_flavors and lattice.self_energy != "matrix"


def _site_model(table: SiteTable, shared: schema.Model) -> schema.Model:
    """A site that names a strength of its own takes none that would contradict it from [model]."""
    own = table.model_dump(include=set(schema.Atomic.model_fields), exclude_none=True)
    unset = STRENGTHS if own.keys() & set(WHOLE_STRENGTHS) else WHOLE_STRENGTHS if own.keys() & set(STRENGTHS) else ()
    return shared.model_copy(update=dict.fromkeys(unset) | own | {"orbitals": len(table.functions)})


def _atom(number: int, table: SiteTable, sections: dict[str, Any], context: Context) -> Impurity:
    """The files of a site with keys of its own are stored under its number."""
    model, own = _site_model(table, sections["model"]), table.model_fields_set & set(schema.Atomic.model_fields)
    prefix, screening = f"site{number}-" * bool(own or table.screening), sections["screening"]
    if table.screening is not None:
        screening = validate(context.deck, {"screening": table.screening})["screening"]
    if screening and screening.approximation != "none":
        raise context.error(f"[[site]] {number}:", "its screening cannot have an approximation. Remove that.")
    stored = {name.removeprefix(prefix): values for name, values in context.tables.items() if name.startswith(prefix)}
    inner = replace(context, flavors=2 * model.orbitals, tables=stored, constant_U=None)
    try:
        atom = build_atom(model, screening, None, inner)
    except InputError as problem:
        raise InputError(f"{problem} This concerns site {number}, with {model.orbitals} orbitals.") from None
    context.tables |= {prefix + name: values for name, values in inner.tables.items()}
    context.notes[:] = dict.fromkeys(context.notes)
    return atom


def _hamiltonian(
    lattice: WannierKind, model: schema.Model, tables: list[SiteTable], atoms: list[Impurity], context: Context
) -> tuple[Hamiltonian, bool, list[Impurity]]:
    """With the sites' functions first; whether those are spinors, then interleaved; and the atoms in their basis."""
    H, name, has_spinors = lattice.as_read(context), str(context.path(lattice.path)), False
    listed = [function for table in tables for function in table.functions]
    if lattice.spinors:
        blocks = checked_spinors(H, lattice.spinors, name, context)
        has_spinors = not blocks.spins_are_equal
        H = (
            H.transformed(np.eye(H.bands)[:, blocks.functions.T.ravel()])
            if has_spinors
            else one_spin(H, lattice.spinors, name, context)
        )
    count = H.bands // (1 + has_spinors)
    lattice.check_functions([table.functions for table in tables], count, "[[site]] or [lattice] sites:", context)
    if not lattice.spinors:
        warn_of_spinors(H, listed, name, context)
    order = listed + [function for function in range(count) if function not in listed]
    if count > len(listed):
        context.notes.append(f"Of the {count} orbitals, {count - len(listed)} will have no interaction, as ligands.")
    H = H.transformed(np.kron(np.eye(count)[:, order], np.eye(1 + has_spinors)))
    models = [_site_model(table, model) for table in tables]
    shells = stated_shells(models, [table.functions for table in tables], context)
    atoms = list(map(in_shell, atoms, models, shells))
    if lattice.basis == "crystal-field":
        if has_spinors:
            raise context.error('[lattice] basis = "crystal-field"', "is for files without spinors. Remove it.")
        H, atoms = _in_crystal_field(H, atoms, [own.slater for own in models], shells)
    if not has_spinors and any(atom.one_body[UP, DOWN].any() or np.iscomplexobj(atom.one_body) for atom in atoms):
        H, has_spinors = replace(H, matrices=np.kron(H.matrices, np.eye(2))), True
    return H, has_spinors, atoms


def _in_crystal_field(
    H: Hamiltonian, atoms: list[Impurity], slaters: list[list[float] | None], shells: list[Array | None]
) -> tuple[Hamiltonian, list[Impurity]]:
    """All is rotated along, except a density-density interaction that is not Slater's."""
    basis, turned = np.eye(H.bands), []
    places = pairwise(np.cumsum([0] + [atom.flavors // 2 for atom in atoms]))
    for atom, F, shell, ends in zip(atoms, slaters, shells, places, strict=True):
        block = (slice(*ends),) * 2
        basis[block] = crystal_field_basis(H.on_site[block].real, H.on_site_square[block].real)
        own = atom.rotated(np.kron(basis[block], np.eye(2)))
        if atom.interaction.kernel != "matrix":
            density = with_turned_slater(atom, np.array(F), shell, basis[block]) if F else atom
            own = replace(own, interaction=density.interaction)
        turned.append(own)
    return H.transformed(basis), turned


def _bands(sums: FlavorSum, added: list[Array], model: schema.Model, beta: float) -> tuple[FreeBands, float]:
    """With these matrices on the sites, and their μ. `FreeBands` counts every band twice."""
    H, size = sums.with_on_site(sums.H, added), sums.k_sum.H.shape[1]
    bands = FreeBands(H, sums.weights, size)
    if model.filling is not None:
        return bands, bands.mu_for(beta, model.filling * (1 + sums.has_spinors))
    return bands, model.mu if isinstance(model.mu, float) else float(
        sums.weights @ np.einsum("kaa->k", H[:, :size, :size]).real / size
    )


def _seed(number: int, table: SiteTable, lattice: WannierKind, unit: float, context: Context) -> Array:
    """What the first bath's lattice has added to each flavor's level."""
    flavors, levels = 2 * len(table.functions), table.start_levels or [0.0] * len(table.functions)
    if len(levels) not in (flavors // 2, flavors):
        raise context.error(
            f"[[site]] {number}: start_levels", f"has {len(levels)} numbers. Give {flavors // 2} or {flavors}."
        )
    moment = np.sign(lattice.moments[number]) if lattice.moments else 0.0
    return np.repeat(levels, flavors // len(levels)) - START_FIELD * unit * moment * Flavors(flavors).sigma


def _local_matrices(
    sums: FlavorSum,
    Sigma: list[Array],
    *,
    levels: list[Array],
    mu: float,
    unit: float,
    is_diagonal: bool,
    symmetrize: bool,
) -> list[Array]:
    """See `LocalMatrices`. Without `symmetrize`, each flavor gets a level of its own."""
    z = unit * PROBED_AT
    static = [
        own + unit * (extra + np.diag(np.sin(np.arange(len(own)))) * (0.0 if symmetrize else 0.2))
        for own, extra in zip(levels, Sigma, strict=True)
    ]
    found = []
    for own, h, G in zip(
        static,
        sums.on_site(1),
        sums([z[:, None, None] * np.eye(len(own)) - own for own in static], z + mu)[0],
        strict=True,
    ):
        matrices = np.concatenate([[(own + h) / unit], unit * (G + adjoint(G)), unit * 1j * (G - adjoint(G))])
        found.append(matrices * np.eye(len(own)) if is_diagonal else matrices)
    return found
