"""From the Hamiltonian of a file to that of the lattice: its spins, the order of its functions, and their basis."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.flavors import DOWN, UP
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.crystal_field import crystal_field_basis
from ..model.lattice.embedding import slices_of
from ..model.lattice.hamiltonian import Hamiltonian
from .crystal import PROJECTIONS
from .fields import Context
from .hamiltonian_checks import warn_of_shell_order, without_phases
from .shells import in_shell, stated_shells, with_turned_slater
from .wannier import WannierKind
from .wannier_sites import StatedSite


@dataclass(frozen=True)
class StatedBands:
    """The Hamiltonian has each site's functions in turn, and then the ligands. Spinors are interleaved."""

    hamiltonian: Hamiltonian
    has_spinors: bool
    keeps_diagonal: bool
    """Whether each Σ is to be diagonal, whatever its site's symmetry."""
    sites: list[StatedSite]
    """With their atoms in the basis of those functions."""
    basis: Array | None
    """As in `WannierLattice`."""


def stated_bands(table: WannierKind, sites: list[StatedSite], context: Context) -> StatedBands:
    lists = [site.functions for site in sites]
    listed = [function for functions in lists for function in functions]
    hamiltonian, has_spinors = table.for_sites(lists, context)
    spins = 2 if has_spinors else 1

    mixes_flavors = (has_spinors and table.mixes_spins(context)) or any(site.atom.hopping is not None for site in sites)
    keeps_diagonal = _keeps_diagonal(table, mixes_flavors, context)
    if not table.has_real_orbitals(context):
        hamiltonian = without_phases(hamiltonian, lists, has_spinors, context)
    if keeps_diagonal:
        table.require_real_sites(hamiltonian, [_functions(site, spins).tolist() for site in lists], context)
    if not has_spinors and PROJECTIONS not in context.tables:
        for site in (site for site in sites if site.model.integrals):
            warn_of_shell_order(np.diag(hamiltonian.on_site).real[site.functions], site.functions, context)
    hamiltonian = _with_sites_first(hamiltonian, listed, spins, table, context)

    shells = stated_shells([site.model for site in sites], lists, context)
    sites = [
        replace(site, atom=in_shell(site.atom, site.model, shell)) for site, shell in zip(sites, shells, strict=True)
    ]
    basis = None
    if table.basis == "crystal-field":
        if has_spinors:
            raise context.error('[lattice] basis = "crystal-field"', "is for files without spinors. Remove it.")
        basis, sites = _in_crystal_field(hamiltonian, sites, shells, context)
        hamiltonian = hamiltonian.transformed(basis)
    if not has_spinors and any(_needs_spinors(site.atom) for site in sites):
        hamiltonian = hamiltonian.with_spins()
        has_spinors = True
    return StatedBands(hamiltonian, has_spinors, keeps_diagonal, sites, basis)


def _needs_spinors(atom: Impurity) -> bool:
    """A complex atom needs them too: only for spinors is −k never taken to follow from k."""
    return bool(atom.one_body[UP, DOWN].any() or np.iscomplexobj(atom.one_body))


def _keeps_diagonal(table: WannierKind, mixes_flavors: bool, context: Context) -> bool:
    if mixes_flavors and table.self_energy == "diagonal":
        raise context.error(
            '[lattice] self_energy = "diagonal"', 'cannot hold spinors, spin_orbit or hopping. Set it to "matrix".'
        )
    if mixes_flavors and table.self_energy is None:
        context.notes.append(
            'With spinors that differ, spin_orbit or hopping, Σ is a matrix, as with self_energy = "matrix".'
        )
    return not mixes_flavors and table.self_energy != "matrix"


def _with_sites_first(
    hamiltonian: Hamiltonian, listed: list[int], spins: int, table: WannierKind, context: Context
) -> Hamiltonian:
    """`listed` counts orbitals, each of which has `spins` functions."""
    ligands = [orbital for orbital in range(hamiltonian.bands // spins) if orbital not in listed]
    if ligands and hamiltonian.projections is None:
        context.notes.append(
            f"Of the {len(listed + ligands)} Wannier functions, {len(ligands)} will have no interaction, as ligands."
            + " [lattice] sites names further sites." * (table.sites is None and len(listed) == context.orbitals)
        )
    return hamiltonian.transformed(np.eye(hamiltonian.bands)[:, _functions(listed + ligands, spins)])


def _functions(orbitals: list[int], spins: int) -> Array:
    return (spins * np.array(orbitals)[:, None] + np.arange(spins)).ravel()


def _in_crystal_field(
    hamiltonian: Hamiltonian, sites: list[StatedSite], shells: list[Array | None], context: Context
) -> tuple[Array, list[StatedSite]]:
    basis = np.eye(hamiltonian.bands)
    turned = []
    for site, shell, place in zip(sites, shells, slices_of([len(site.functions) for site in sites]), strict=True):
        on_site, square = hamiltonian.on_site[place, place].real, hamiltonian.on_site_square[place, place].real
        basis[place, place] = crystal_field_basis(on_site, square)
        turned.append(replace(site, atom=_turned(site, shell, basis[place, place])))
    if any(len(site.functions) > 1 for site in sites):
        context.notes.append(
            "In the crystal field's basis, slater, U_tensor, hopping and spin_orbit are rotated along. levels, U, J, "
            "U_prime and U_matrix apply to the new orbitals, which rise in energy."
        )
    return basis, turned


def _turned(site: StatedSite, shell: Array | None, basis: Array) -> Impurity:
    """What belongs to definite orbitals is rotated along. All else applies to the new ones as it stands."""
    atom, model = site.atom, site.model
    by_flavor = np.kron(basis, np.eye(2))
    atom = atom.with_one_body(site.levels + by_flavor.T @ (atom.one_body - site.levels) @ by_flavor)
    if not atom.interaction.keeps_densities and (model.integrals or model.U_tensor is not None):
        return replace(atom, interaction=atom.interaction.rotated(by_flavor))
    return with_turned_slater(atom, np.array(model.integrals), shell, basis) if model.integrals else atom
