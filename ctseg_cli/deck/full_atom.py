"""The keys of [model] that need the matrix kernel, and what that kernel cannot do."""

import numpy as np

from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.interaction import DensityInteraction, Interaction, kanamori_tensor, with_spin
from ..model.plan import Measure
from ..model.slater import ORBITAL_NAMES, T2G, slater_tensor, spin_orbit_matrix
from . import schema
from .fields import Context
from .tensor import ROUNDED, tensor_interaction

ASSUMED = "takes the orbitals"
"""Marks the notes on what `slater` and `spin_orbit` assume."""


def full_interaction(table: schema.Model, context: Context) -> Interaction | None:
    """None if the deck asks for the density part alone."""
    if table.U_tensor is not None:
        if rivals := [name for name in ("U", "J", "U_prime", "U_matrix", "slater") if getattr(table, name) is not None]:
            raise context.error("[model] U_tensor", f"already holds {' and '.join(rivals)}. Keep one or the other.")
        full = tensor_interaction(table.U_tensor, table.orbitals, context)
        return DensityInteraction(full.matrix) if table.interaction == "density" else full
    if table.interaction != "full":
        return None
    if table.U_matrix is not None:
        raise context.error(
            "[model] U_matrix",
            'has no spin flips or pair hopping. With interaction = "full", give U and J, slater or U_tensor.',
        )
    if F := table.integrals:
        return with_spin(slater_tensor(np.array(F))) if table.orbitals == 2 * len(F) - 1 else None
    U, J = table.U or 0.0, table.J or 0.0
    return with_spin(kanamori_tensor(table.orbitals, U, J, U - 2 * J if table.U_prime is None else table.U_prime))


def with_hopping(atom: Impurity, table: schema.Model, context: Context) -> Impurity:
    """With `hopping` and `spin_orbit` added to the levels."""
    if table.hopping is None and not table.spin_orbit:
        return atom
    matrix = atom.one_body
    if table.hopping is not None:
        matrix = matrix + _hopping(table.hopping, table.orbitals, context)
    if table.spin_orbit:
        matrix = matrix + table.spin_orbit * _spin_orbit(table, context)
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


def assumed_orbitals(table: schema.Model) -> Array:
    """As columns over a shell's: t2g for three orbitals without `slater`, and else the whole shell."""
    return np.eye(5)[:, T2G] if table.orbitals == 3 and not table.slater else np.eye(table.orbitals)


def _spin_orbit(table: schema.Model, context: Context) -> Array:
    if table.orbitals not in (3, 5, 7):
        raise context.error("[model] spin_orbit", "needs a t2g, p, d or f shell. Set orbitals = 3, 5 or 7.")
    orbitals = assumed_orbitals(table)
    names = ORBITAL_NAMES[table.orbitals // 2] if len(orbitals) == table.orbitals else "xz, yz, xy of t2g"
    context.notes.append(
        f"spin_orbit {ASSUMED} in the order {names}, along the same Cartesian axes as the spin, on every site."
    )
    return spin_orbit_matrix(orbitals)


def check_matrix_kernel(model: Impurity, measure: Measure, context: Context) -> None:
    """Refuse what only the segment kernel can do."""
    if model.has_segments:
        return
    cause, simpler = "a full interaction", 'interaction = "density", without hopping or spin_orbit'
    if model.interaction.keeps_densities:
        cause = "a hopping within the site, or a complex Δ"
        simpler = 'a site without hopping or spin_orbit; on a Wannier lattice, self_energy = "diagonal"'
    if measure.chi_without_translation:
        raise context.error(
            "[measure] chi_without_translation", f"cannot be measured with {cause}. Remove it, or use {simpler}."
        )
    if measure.has_vertices and model.is_large_shell:
        raise context.error(
            f"[measure] {'three_leg' if measure.three_leg else 'four_leg'}",
            f"cannot be measured for more than five orbitals with {cause}. Remove it, or use {simpler}.",
        )
    if model.spin_bath is not None:
        raise context.error(
            "[spin_bath]",
            f"has a transverse part, which cannot be sampled with {cause}. Keep the part along z, or use {simpler}.",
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
