"""`slater` and `spin_orbit` on the orbitals that a `.win` states, in their order and along their axes."""

from dataclasses import replace

import numpy as np

from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.interaction import TensorInteraction, with_spin
from ..model.slater import ORBITAL_NAMES, rotation_of_shell, slater_matrix, slater_tensor, spin_orbit_matrix
from . import schema
from .crystal import PROJECTIONS
from .fields import Context
from .full_atom import ASSUMED, assumed_orbitals


def stated_shells(models: list[schema.Model], sites: list[list[int]], context: Context) -> list[Array | None]:
    """For each site, its functions as columns over the real harmonics of the global axes; None where nothing differs.

    The projections stay among the context's tables only if they change the model, which `--resume` relies on.
    """
    shells = [_stated(number, *site, context) for number, site in enumerate(zip(models, sites, strict=True))]
    if any(shell is not None for shell in shells):
        context.notes[:] = [note for note in context.notes if ASSUMED not in note]
    else:
        context.tables.pop(PROJECTIONS, None)
    return shells


def _stated(number: int, model: schema.Model, functions: list[int], context: Context) -> Array | None:
    keys = " and ".join(
        name for name, value in (("slater", model.integrals), ("spin_orbit", model.spin_orbit)) if value
    )
    if not keys or len(functions) == 1:
        return None
    source = context.projections_from
    if PROJECTIONS not in context.tables or context.tables[PROJECTIONS].grid[functions, 2].min() < 0:
        if context.why_no_projections:
            context.warnings.append(f"{source.capitalize()} cannot guide {keys}: {context.why_no_projections}.")
            context.why_no_projections = ""
        return None
    table = context.tables[PROJECTIONS]
    (atoms, ls, members), axes = table.grid[functions].T, table.values[functions]
    l = int(ls[0])
    is_one_shell = (
        np.ptp(atoms) == 0 and np.ptp(ls) == 0 and l > 0 and not (model.integrals and l != len(functions) // 2)
    )
    if is_one_shell:
        shell = np.column_stack([rotation_of_shell(l, frame)[:, m] for m, frame in zip(members, axes, strict=True)])
        is_one_shell = np.allclose(shell.T @ shell, np.eye(len(functions)), atol=1e-6)
    if not is_one_shell:
        context.warnings.append(
            f"By {source}, the functions {functions} are not one shell of one atom, which {keys} "
            "needs. Check the site's list. Until then they are taken in the usual order."
        )
        return None
    if _terms_are_equal(model, shell, assumed_orbitals(model)):
        return None
    names = ", ".join(ORBITAL_NAMES[l].split(", ")[m] for m in members)
    turned = ", along its local axes" * (not np.allclose(axes, np.eye(3)))
    context.notes.append(f"On site {number}, {source} give the orbitals of {keys}: {names}{turned}.")
    return shell


def _terms_are_equal(model: schema.Model, first: Array, second: Array) -> bool:
    """Slater's interaction is the same along any axes, and L·S is not."""
    integrals = np.array(model.integrals)
    if model.integrals and not np.allclose(slater_tensor(integrals, first), slater_tensor(integrals, second)):
        return False
    return not model.spin_orbit or np.allclose(spin_orbit_matrix(first), spin_orbit_matrix(second))


def in_shell(atom: Impurity, model: schema.Model, shell: Array | None) -> Impurity:
    """The atom that was built on the usual orbitals, on these. What the deck gives by function stays as it is."""
    if shell is None:
        return atom
    if model.spin_orbit:
        change = spin_orbit_matrix(shell) - spin_orbit_matrix(assumed_orbitals(model))
        atom = atom.with_one_body(atom.one_body + model.spin_orbit * change)
    return with_turned_slater(atom, np.array(model.integrals), None, shell) if model.integrals else atom


def with_turned_slater(atom: Impurity, F: Array, old: Array | None, basis: Array) -> Impurity:
    """With Slater's interaction in the `basis` over its `old` orbitals. A constant from the screening stays."""
    new = basis if old is None else old @ basis
    if not isinstance(atom.interaction, TensorInteraction):
        return replace(atom, interaction=atom.interaction.plus_density(slater_matrix(F, new) - slater_matrix(F, old)))
    change = with_spin(slater_tensor(F, new) - slater_tensor(F, old)).tensor
    return replace(atom, interaction=TensorInteraction(np.round(atom.interaction.tensor + change, 12)))
