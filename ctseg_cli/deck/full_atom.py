"""The keys of [model] that need the matrix kernel, and what that kernel cannot do."""

import numpy as np

from ..model.grids import Array, Table
from ..model.impurity import Impurity
from ..model.interaction import DensityInteraction, Interaction, kanamori_tensor, with_spin
from ..model.plan import Measure
from ..model.slater import ORBITAL_NAMES, T2G, angular_momentum, slater_tensor, spin_orbit_matrix
from ..readers.text import LARGEST_TEXT, read_columns
from . import schema
from .fields import Context

MOST_ORBITALS = 5

ROUNDED = 2e-6
"""Numbers that should be equal may differ by this, relative to the largest, as after printing six digits."""


def full_interaction(table: schema.Model, context: Context) -> Interaction | None:
    """None if the deck asks for the density part alone."""
    if table.U_tensor is not None:
        if rivals := [name for name in ("U", "J", "U_prime", "U_matrix", "slater") if getattr(table, name) is not None]:
            raise context.error("[model] U_tensor", f"already holds {' and '.join(rivals)}. Keep one or the other.")
        full = with_spin(_read_tensor(table.U_tensor, table.orbitals, context))
        return DensityInteraction(full.matrix) if table.interaction == "density" else full
    if table.interaction != "full":
        return None
    if table.U_matrix is not None:
        raise context.error(
            "[model] U_matrix",
            'has no spin flips or pair hopping. With interaction = "full", give U and J, slater or U_tensor.',
        )
    if table.slater:
        return with_spin(slater_tensor(np.array(table.slater))) if table.orbitals == 2 * len(table.slater) - 1 else None
    U, J = table.U or 0.0, table.J or 0.0
    return with_spin(kanamori_tensor(table.orbitals, U, J, U - 2 * J if table.U_prime is None else table.U_prime))


def _read_tensor(given: list[list[float]] | str, orbitals: int, context: Context) -> Array:
    key = "[model] U_tensor"
    rows = _rows_of_file(given, context) if isinstance(given, str) else given
    if not len(rows) or any(len(row) != 5 for row in rows):
        raise context.error(key, "needs rows of five numbers: the orbitals i, j, k, l, and U_ijkl.")
    indices, values = np.array(rows)[:, :4], np.array(rows)[:, 4]
    if indices.min() == 1 and indices.max() == orbitals:
        context.notes.append(f"The orbitals of U_tensor run from 1 to {orbitals}, so they are taken as counted from 1.")
        indices = indices - 1
    if np.any(indices % 1) or indices.min() < 0 or indices.max() >= orbitals:
        raise context.error(key, f"must number the orbitals from 0 to {orbitals - 1}. Check orbitals = {orbitals}.")
    tensor = np.zeros((orbitals,) * 4)
    tensor[tuple(indices.astype(int).T)] = values
    if np.any(differs := tensor[tuple(indices.astype(int).T)] != values):
        raise context.error(key, f"has two values for {indices[np.argmax(differs)].astype(int).tolist()}. Keep one.")
    for order, rule in (
        ((2, 3, 0, 1), "is not Hermitian"),
        ((1, 0, 3, 2), "changes when the two electrons trade places"),
    ):
        miss = np.abs(tensor - tensor.transpose(order))
        if miss.max() > ROUNDED * np.abs(tensor).max():
            at = np.array(np.unravel_index(miss.argmax(), miss.shape))
            raise context.error(key, f"{rule}: {at.tolist()} and {at[list(order)].tolist()} must be equal. List both.")
        tensor = (tensor + tensor.transpose(order)) / 2
    i, j = np.triu_indices(orbitals, 1)
    if orbitals > 1 and tensor[i, i, j, j].min() > np.abs(tensor[i, j, i, j]).max():
        raise context.error(
            key,
            "has U_iijj above U_ijij, as in the chemists' order (ik|jl). Swap its second and third columns.",
        )
    return tensor


def _rows_of_file(name: str, context: Context) -> Array:
    def read() -> Table:
        numbers = read_columns(context.path(name), LARGEST_TEXT).numbers
        return Table(np.arange(len(numbers)), numbers)

    return context.stored("model_U_tensor", read, key="U_tensor").values


def with_hopping(atom: Impurity, table: schema.Model, context: Context) -> Impurity:
    """With `hopping` and `spin_orbit` added to the levels."""
    if table.hopping is None and not table.spin_orbit:
        return atom
    matrix = atom.one_body
    if table.hopping is not None:
        matrix = matrix + _hopping(table.hopping, table.orbitals, context)
    if table.spin_orbit:
        matrix = matrix + table.spin_orbit * spin_orbit_matrix(_angular_momentum(table, context))
    return atom.with_one_body(matrix)


def _hopping(rows: list[list[float]], orbitals: int, context: Context) -> Array:
    if len(rows) not in (orbitals, 2 * orbitals) or any(len(row) != len(rows) for row in rows):
        raise context.error(
            "[model] hopping", f"must be {orbitals} × {orbitals}, or twice that for flavors. Check orbitals."
        )
    matrix = np.array(rows, float)
    if np.abs(matrix - matrix.T).max() > ROUNDED * np.abs(matrix).max():
        raise context.error("[model] hopping", "is not Hermitian. Give both t_ij and t_ji, and make them equal.")
    return np.kron((matrix + matrix.T) / 2, np.eye(2 * orbitals // len(rows)))


def _angular_momentum(table: schema.Model, context: Context) -> Array:
    if table.orbitals == 3 and not table.slater:
        context.notes.append("spin_orbit takes the three orbitals as t2g, in the order xz, yz, xy.")
        return angular_momentum(2)[:, T2G][:, :, T2G]
    if table.orbitals not in (3, 5, 7):
        raise context.error("[model] spin_orbit", "needs a t2g, p or d shell. Set orbitals = 3 or 5.")
    context.notes.append(f"spin_orbit takes the orbitals in the order {ORBITAL_NAMES[table.orbitals // 2]}.")
    return angular_momentum(table.orbitals // 2)


def check_matrix_kernel(model: Impurity, measure: Measure, context: Context) -> None:
    """Refuse what only the segment kernel can do."""
    if model.kernel != "matrix":
        return
    simpler = 'interaction = "density", without hopping or spin_orbit'
    if model.layout.orbitals > MOST_ORBITALS:
        raise context.error(
            f"[model] orbitals = {model.layout.orbitals}",
            f"is too many: a full interaction ends at {MOST_ORBITALS}, a d shell. For an f shell use {simpler}.",
        )
    for name in ("three_leg", "four_leg", "chi_without_translation"):
        if getattr(measure, name):
            raise context.error(
                f"[measure] {name}", f"cannot be measured with a full interaction. Remove it, or use {simpler}."
            )
    if model.spin_bath is not None:
        raise context.error(
            "[spin_bath]",
            f"has a transverse part, which a full interaction cannot take. Keep the part along z, or use {simpler}.",
        )
    if not _bosons_commute(model):
        raise context.error(
            "[screening] or [spin_bath]",
            "couples to densities that the atom's spin flips, pair hopping or hopping change. Couple each mode to the "
            f"total charge, or to S_z if that is conserved; or use {simpler}.",
        )


def _bosons_commute(model: Impurity) -> bool:
    """Each term must give back to the bosons' charges what it takes from them."""
    charge = model.screening.weights.reshape(model.flavors, -1)
    a, b, c, d = np.nonzero(model.interaction.tensor)
    change = np.abs(charge[a] + charge[b] - charge[c] - charge[d]).max(initial=0)
    classes = model.screening.classes
    return change <= 1e-9 * np.abs(charge).max(initial=0) and all(
        np.ptp(classes[list(block)]) == 0 for block in model.blocks
    )
