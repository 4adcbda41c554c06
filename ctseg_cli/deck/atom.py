"""[model], [screening] and [spin_bath]: the impurity without its bath."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..model.bath import Bath
from ..model.flavors import DOWN, UP, Flavors
from ..model.grids import Array, Table
from ..model.impurity import Impurity
from ..model.interaction import DensityInteraction, hund_matrix
from ..model.screening import Screening
from ..model.slater import ORBITAL_NAMES, slater_matrix
from . import schema
from .fields import Context
from .full_atom import ASSUMED, full_interaction, with_hopping
from .screening_kinds import ScreeningKind
from .spin_bath import SpinBathKind, with_spin_bath


def model_context(path: Path, table: schema.Model, tables: dict[str, Table], is_whole: bool = True) -> Context:
    """`path` is what errors name, and where relative paths start. `tables` need not be read again.

    Unless the table `is_whole`, a file may yet bring its filling.
    """
    context = Context(path, table.beta or 1 / (table.temperature or 1), 2 * table.orbitals, tables=dict(tables))
    context.one_of("model", beta=table.beta, temperature=table.temperature)
    if is_whole:
        context.one_of("model", mu=table.mu, filling=table.filling)
    return context


def build_atom(
    table: schema.Model, screening: ScreeningKind | None, spin_bath: SpinBathKind | None, context: Context
) -> Impurity:
    """With no bath, and μ = 0."""
    has_whole_U = getattr(screening, "quantity", None) == "U_iw"
    full = full_interaction(table, context)
    U = full.matrix if full and table.U_tensor is not None else _interaction(table, context, optional=has_whole_U)
    context.U = table.integrals[0] if table.integrals else U[0, 1]
    if table.integrals and (has_whole_U or getattr(screening, "U_scr", None) is not None):
        context.notes.append("With slater, the screened U of [screening] is taken as that of F0.")
    retarded = screening.build(context) if screening else Screening.none(context.flavors)
    U = with_constant(U, has_whole_U, table, context)
    interaction = full.plus_density(U - full.matrix) if full else DensityInteraction(U)
    atom = Impurity(context.beta, 0.0, _levels(table, context), interaction, retarded, Bath.none(context.flavors))
    atom = with_hopping(atom, table, context)
    return with_spin_bath(atom, spin_bath.built(context), spin_bath.anisotropy, context) if spin_bath else atom


def with_mu(model: Impurity, table: schema.Model, context: Context) -> Impurity:
    """The impurity with the deck's μ, or a first guess for its filling; and with the levels of a G₀."""
    model = _with_own_mu(model, table, context)
    return model if context.mu_less_levels is None else _with_levels_of_G0(model, table, context)


def _interaction(table: schema.Model, context: Context, optional: bool) -> Array:
    """If U is `optional`, a table will bring it, and it is 0 until then."""
    if table.slater:
        if rivals := [name for name in ("U", "J", "U_prime", "U_matrix") if getattr(table, name) is not None]:
            raise context.error("[model] slater", f"already holds {' and '.join(rivals)}. Keep one or the other.")
        if table.orbitals != 2 * len(table.slater) - 1:
            raise context.error(
                "[model] slater",
                f"describes a whole shell of {2 * len(table.slater) - 1} orbitals, but orbitals = {table.orbitals}. "
                "For a part of a shell, give U and J.",
            )
    elif table.U is not None or table.U_matrix is not None or not optional or table.U_prime is not None:
        context.one_of("model", U=table.U, U_matrix=table.U_matrix)
    if F := table.integrals:
        if not table.slater:
            context.notes.append(
                f"For an f shell, U and J stand for slater = [{', '.join(f'{value:.4g}' for value in F)}], with the "
                "usual ratios. For Kanamori's form, give U_prime too."
            )
        context.notes.append(
            f"slater {ASSUMED} in Wannier90's order: {ORBITAL_NAMES[len(F) - 1]}. Levels, baths "
            "and each list in [lattice] sites must follow it."
        )
        return slater_matrix(np.array(F))
    if table.U_matrix is None:
        within, J = table.U or 0.0, table.J or 0.0
        return hund_matrix(table.orbitals, within, J, within - 2 * J if table.U_prime is None else table.U_prime)
    if table.J is not None or table.U_prime is not None:
        raise context.error("[model] U_matrix", "already holds J and U_prime. Remove them.")
    rows = table.U_matrix or []
    size = context.flavors
    if len(rows) != size or any(len(row) != size for row in rows):
        raise context.error(
            "[model] U_matrix", f"must be {size} × {size}, two flavors for each orbital. Check orbitals."
        )
    U = np.array(rows)
    if np.abs(U - U.T).max() > 1e-6 * np.abs(U).max() or np.diag(U).any():
        raise context.error("[model] U_matrix", "must be symmetric and zero on the diagonal. Move U_aa/2 into levels.")
    return (U + U.T) / 2


def with_constant(U: Array, is_whole: bool, table: schema.Model, context: Context) -> Array:
    """The static U, with the constant at which the screening's table levels off. No flavor interacts with itself."""
    constant = context.constant_U
    if constant is None or not (constant.any() or is_whole):
        return U
    spin = Flavors(context.flavors).spin
    if not is_whole:
        new = U + constant
    elif np.all(constant == constant[0, 0]):
        new = U + constant[0, 0] - context.U
    else:  # a matrix over the orbitals leaves the exchange between equal spins to J
        by_orbital = np.array_equal(constant[UP, UP], constant[UP, DOWN])
        new = constant - by_orbital * (table.J or 0.0) * (spin[:, None] == spin)
    was = f", in place of the deck's {U[0, 1]:g}" * (table.U is not None or table.U_matrix is not None)
    context.notes.append(
        f"The table of {'U' if is_whole else 'U_ret'}(iω) levels off at the constant {constant[0, 1]:.5g}. That part "
        f"is not retarded, so it goes to the static U, which is {new[0, 1]:.5g}{was}."
    )
    return new * (1 - np.eye(context.flavors))


def _with_levels_of_G0(model: Impurity, table: schema.Model, context: Context) -> Impurity:
    """G₀ holds μ − ε. The deck's μ stays, and the levels follow."""
    assert context.mu_less_levels is not None
    mu = float(context.mu_less_levels.mean()) if table.filling is not None else model.mu
    levels = np.round(mu - context.mu_less_levels, 10) + 0.0
    context.notes.append(
        f"G₀ brings the levels along: μ − ε = {', '.join(f'{value:.6g}' for value in context.mu_less_levels)}."
        + " [model] levels is not used." * (table.levels is not None)
        + ' So "half-filling" only sets the zero of the levels.' * (table.mu == "half-filling")
    )
    return replace(model, mu=mu, levels=levels)


def _levels(table: schema.Model, context: Context) -> Array:
    if table.levels is not None and len(table.levels) != context.flavors:
        raise context.error(
            "[model] levels",
            f"has {len(table.levels)} numbers. Give {context.flavors}: up and down for each orbital in turn.",
        )
    return np.array(table.levels or [0.0] * context.flavors)


def _with_own_mu(model: Impurity, table: schema.Model, context: Context) -> Impurity:
    if table.filling is not None:
        if not 0 < table.filling < context.flavors:
            raise context.error(
                f"[model] filling = {table.filling:g}",
                f"cannot be reached: it counts electrons per site, so it lies above 0 and below {context.flavors}.",
            )
        return replace(model, mu=model.mu_guess(table.filling))
    if isinstance(table.mu, float):
        return replace(model, mu=table.mu)
    model = replace(model, mu=float(model.half_field.mean()))
    ordered = np.sort(model.centered_levels)
    if np.abs(ordered + ordered[::-1]).max() > 1e-6 / model.beta:
        context.notes.append(
            '"half-filling" sets μ = ½ Σ_b U^scr_ab, but the levels or U are not symmetric about it, so the filling '
            f"will differ. For exactly half, write filling = {table.orbitals} instead of mu."
        )
    return model
