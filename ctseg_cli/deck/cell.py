"""From a Wannier deck to its cell and its inequivalent sites."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..model.bath import Bath
from ..model.flavors import UP, Flavors
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.cell import Cell, Start
from ..model.lattice.crystal_field import crystal_field_basis
from ..model.lattice.double_counting import double_counting
from ..model.lattice.equivalence import Equivalence, find_equivalence
from ..model.lattice.first_guess import hartree_start
from ..model.lattice.free_bands import FreeBands
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.k_sum import KSum
from . import schema
from .crystal import PROJECTIONS
from .earlier_order import EarlierOrder
from .fields import Context
from .hamiltonian_checks import warn_of_shell_order
from .shells import in_shell, stated_shells, with_turned_slater
from .wannier import WannierKind

START_FIELD = 0.5
"""A magnetic start splits the levels of the first bath's lattice by ± this many times the hopping."""


def build_cell(
    table: WannierKind,
    model: schema.Model,
    atom: Impurity,
    symmetrize: bool,
    order: EarlierOrder | None,
    context: Context,
) -> tuple[Cell, list[Impurity]]:
    """The sites have their levels and μ, and a bath that only stands in. `atom` is the deck's [model]."""
    hamiltonian, count = table.hamiltonian(context)
    beta, correlated = context.beta, count * atom.layout.orbitals
    if model.filling is not None and not 0 < model.filling < 2 * hamiltonian.bands:
        raise context.error(
            f"[model] filling = {model.filling:g}",
            f"cannot be reached: it counts the electrons of the whole cell, and the {hamiltonian.bands} bands of "
            f"{context.path(table.path)} hold above 0 and below {2 * hamiltonian.bands}.",
        )
    sites_functions, is_stated = table.functions_of_sites(context), PROJECTIONS in context.tables
    if model.slater and not is_stated:
        levels_of_sites = np.diag(hamiltonian.on_site).real[:correlated].reshape(count, -1)
        for site_levels, functions in zip(levels_of_sites, sites_functions, strict=True):
            warn_of_shell_order(site_levels, functions, context)
    shells = stated_shells([model] * count, sites_functions, context)
    atoms = [in_shell(atom, model, shell) for shell in shells]
    if table.basis == "crystal-field":
        hamiltonian, atoms = _in_crystal_field(hamiltonian, atoms, shells, model)
    mesh = table.mesh(hamiltonian, correlated, context)
    H, weights = hamiltonian.sampled(mesh)
    on_site, free = weights @ np.einsum("kaa->ka", H)[:, :correlated].real, FreeBands(H, weights, correlated)
    free_mu = model.mu if isinstance(model.mu, float) else float(on_site.mean())
    free_mu = free_mu if model.filling is None else free.mu_for(beta, model.filling)
    charges = free.charges(beta, free_mu).reshape(count, -1).sum(axis=1)
    counted = charges if isinstance(table.double_counting_charge, str) else np.full(count, table.double_counting_charge)

    centers = np.diag(np.pad(on_site, (0, hamiltonian.bands - correlated)))
    hamiltonian, H, on_site = hamiltonian.plus_on_site(-centers), H - centers, np.repeat(on_site, 2).reshape(count, -1)
    atoms = [replace(own, levels=own.levels + energies) for own, energies in zip(atoms, on_site, strict=True)]
    unit = np.sqrt((weights @ np.sum(np.abs(H[:, :correlated]) ** 2, axis=2)).max()) + 1 / beta
    fields = -START_FIELD * unit * np.outer(np.sign(table.moments or [0] * count), Flavors(atom.flavors).sigma)
    k_sum = KSum(H, weights, correlated, hamiltonian.is_real)
    equivalence = Equivalence.none(count, atom.flavors)
    if symmetrize:
        compare = partial(find_equivalence, atoms=atoms, fields=fields, mu=free_mu, unit=unit)
        equivalence = _with_crystal_symmetry(compare, k_sum, hamiltonian, table.exact_mesh(context), context)
        if order and not equivalence.keeps(order.kinds):
            context.notes.append(
                "The earlier run has an order that the Hamiltonian lacks. The sites, orbitals or spins that differ in "
                "it are kept apart."
            )
            compare = partial(compare, fields=fields + 0.1 * unit * np.sin(order.kinds))
            quiet = replace(context, notes=[])
            equivalence = _with_crystal_symmetry(compare, k_sum, hamiltonian, table.exact_mesh(context), quiet)
    atoms = [
        replace(own, levels=own.levels - double_counting(table.double_counting, own, charge))
        for own, charge in zip(atoms, counted, strict=True)
    ]
    mu = model.mu if isinstance(model.mu, float) else float(np.mean([own.half_field + own.levels for own in atoms]))
    Sigma, mu = hartree_start(H, weights, atoms, charges / atom.flavors, model.filling, mu)

    def rows(values: Array) -> Array:
        return equivalence.averaged(np.ravel(values))

    start = Start(free_mu, (free.energies.min(), free.energies.max()), counted, rows(on_site), rows(Sigma + fields))
    reach = free.reach(on_site[:, UP].ravel())
    follows = table.double_counting_charge == "loop"
    is_magnetic, is_rotated = bool(fields.any() or (order and order.is_magnetic)), table.basis == "crystal-field"
    cell = Cell(hamiltonian, mesh, equivalence, reach, start, table.double_counting, follows, is_magnetic, is_rotated)
    vars(cell)["k_sum"] = k_sum  # it need not be made again
    levels, hopping = (
        np.split(part, len(equivalence.solved))
        for part in (rows(np.array([own.levels for own in atoms])), np.sqrt(cell.second_moments))
    )
    sites = [
        replace(atoms[site], mu=mu, levels=own, bath=Bath.semicircle(t, beta))
        for site, own, t in zip(equivalence.solved, levels, hopping, strict=True)
    ]
    context.notes += _notes(table, model, cell, atom)
    return cell, sites


def _with_crystal_symmetry(
    compare: Callable[[KSum], Equivalence],
    k_sum: KSum,
    hamiltonian: Hamiltonian,
    exact_mesh: tuple[int, ...] | None,
    context: Context,
) -> Equivalence:
    """Wannier90 cuts the hopping off by cells, not by distance, so its file is symmetric on the DFT's mesh alone."""
    found, correlated = compare(k_sum), k_sum.H.shape[1]
    if exact_mesh is None or len(found.solved) == 1:
        return found
    exact = compare(KSum(*hamiltonian.sampled(exact_mesh), correlated, hamiltonian.is_real))
    if len(exact.solved) >= len(found.solved):
        return found
    context.notes.append(
        f"Sites that are equivalent on the file's own mesh, {' × '.join(map(str, exact_mesh))}, differ between its "
        "points, as is usual without a _wsvec.dat. Each kind is solved once, in the bath of its first site. "
        "[solver] symmetrize = false keeps them apart."
    )
    return replace(exact, is_exact=False)


def _in_crystal_field(
    hamiltonian: Hamiltonian, atoms: list[Impurity], shells: list[Array | None], model: schema.Model
) -> tuple[Hamiltonian, list[Impurity]]:
    """Slater's interaction and a U_tensor are rotated along. Any other applies to the new orbitals as it stands."""
    basis, size, turned = np.eye(hamiltonian.bands), model.orbitals, []
    for site, (atom, shell) in enumerate(zip(atoms, shells, strict=True)):
        block = (slice(site * size, (site + 1) * size),) * 2
        basis[block] = crystal_field_basis(hamiltonian.on_site[block].real, hamiltonian.on_site_square[block].real)
        if atom.interaction.kernel == "matrix" and (model.slater or model.U_tensor is not None):
            atom = replace(atom, interaction=atom.interaction.rotated(np.kron(basis[block], np.eye(2))))
        elif model.slater:
            atom = with_turned_slater(atom, np.array(model.slater), shell, basis[block])
        turned.append(atom)
    return hamiltonian.transformed(basis), turned


def _notes(table: WannierKind, model: schema.Model, cell: Cell, atom: Impurity) -> list[str]:
    notes, scheme = [], table.double_counting
    if cell.k_sum.V.any() and scheme == "none" and atom.U.any():
        notes.append(
            "There are ligands, but no [lattice] double_counting. If the Hamiltonian is from DFT, its levels already "
            'hold a part of the interaction: try "fll".'
        )
    if not isinstance(scheme, str) and len(atom.screening.modes):
        notes.append(
            f"double_counting = {scheme:g} is taken as the whole V_dc. The named schemes would add ½ U_ret(0) = "
            f"{atom.screening.static[0, 0] / 2:.5g} to their static value."
        )
    if model.mu == "half-filling":
        notes.append('"half-filling" puts μ at the mean of ε_a + ½ Σ_b U^scr_ab. Only `filling` fixes the charge.')
    return notes
