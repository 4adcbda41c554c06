"""From a Wannier deck to its lattice and its inequivalent sites."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.bath import Bath
from ..model.flavors import DOWN, UP
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.double_counting import DoubleCounting, double_counting
from ..model.lattice.embedding import Embedding
from ..model.lattice.first_guess import hartree_start
from ..model.lattice.free_bands import FreeBands
from ..model.lattice.projected import ProjectedBands
from ..model.lattice.sampled_bands import SampledBands
from ..model.lattice.symmetry_search import PRINTED
from ..model.lattice.wannier import Start, WannierLattice
from . import schema
from .earlier_order import EarlierOrder, note_other_orbitals
from .fields import Context
from .wannier import SiteTable, WannierKind
from .wannier_bands import StatedBands, stated_bands
from .wannier_sites import StatedSite, stated_sites
from .wannier_symmetry import cell_embedding

START_FIELD = 0.5
"""A magnetic start splits the levels of the first bath's lattice by ± this many times the hopping."""


def build_wannier(
    sections: dict[str, Any], tables: list[SiteTable], context: Context
) -> tuple[WannierLattice, list[Impurity]]:
    """The sites have their levels and μ. Their baths are the deck's first guess, or only stand in."""
    table, model, beta = sections["lattice"], sections["model"], context.beta
    stated = stated_bands(table, stated_sites(sections, tables, context), context)
    sites = stated.sites
    flavors = [site.atom.flavors for site in stated.sites]
    _check_keys(sections, stated, context)
    mesh = table.mesh(stated.hamiltonian, sum(flavors) // (1 if stated.has_spinors else 2), context)
    bands = SampledBands.of(stated.hamiltonian, mesh, flavors, stated.has_spinors)

    one_body = [site.atom.one_body for site in sites]
    levels = _diagonal(bands.on_site) + _diagonal(one_body)
    free = bands.free(one_body)
    free_mu = _free_mu(free, model, float(levels.mean()), beta)
    free_charges = bands.site_charges(free, beta, free_mu)

    centers = [np.diag(np.diag(block)) for block in bands.on_site]
    unit = np.sqrt(_diagonal(bands.spread_around(centers)).max()) + 1 / beta
    seeds = [site.seed(START_FIELD * unit) for site in sites]
    note_other_orbitals(sections, [site.functions for site in sites], context)
    order = EarlierOrder.of_deck(sections, flavors, context)
    if order and stated.keeps_diagonal:
        order = order.as_diagonal()
    embedding = cell_embedding(sections, stated, bands, seeds, order, (free_mu, unit), context)

    is_pinned = model.filling is not None and len(embedding.solved) == 1 and bands.correlated == bands.H.shape[1]
    countings = _double_countings(sites, embedding, free_charges, is_pinned and bands.mixing is None)
    atoms = [_less(site.atom, countings[number]) for site, number in zip(sites, embedding.solved_as, strict=True)]
    half_filling = np.concatenate([atom.half_field + atom.levels for atom in atoms]) + _diagonal(bands.on_site)
    mu = model.mu if isinstance(model.mu, float) else float(half_filling.mean())
    Sigma, mu = hartree_start(bands, atoms, free_charges, model.filling, mu)

    start = Start(
        stated=one_body,
        free_mu=free_mu,
        free_range=free.ends,
        free_charges=free_charges,
        Sigma=embedding.static_mean_rows(Sigma),
        seed=embedding.static_mean_rows(seeds),
        mu_offset=sections["bath"].mu_offset(context) if sections["bath"] and model.filling is not None else 0.0,
    )
    is_magnetic = np.any(_diagonal(seeds)[UP] != _diagonal(seeds)[DOWN]) or (order and order.is_magnetic)
    reach = free.reach(levels.reshape(-1, bands.spins).mean(axis=1))
    lattice = WannierLattice(
        stated.hamiltonian,
        mesh,
        embedding,
        reach,
        stated.has_spinors,
        bool(is_magnetic),
        countings,
        start,
        stated.basis,
    )
    vars(lattice)["bands"] = bands  # they need not be made again

    baths = sections["bath"].for_sites(embedding, context) if sections["bath"] else _stand_in_baths(lattice, beta)
    on_site = [_without_noise(block, unit) for block in embedding.static_matrices(lattice.on_site)]
    context.notes += _notes(sections, sites, lattice) + _unlike_equivalents(sites, embedding, context)
    return lattice, [
        replace(atoms[site], mu=mu, bath=bath).with_one_body(atoms[site].one_body + block)
        for site, bath, block in zip(embedding.solved, baths, on_site, strict=True)
    ]


def _diagonal(matrices: list[Array]) -> Array:
    """[flavor of the cell], from each site's matrix."""
    return np.concatenate([np.diag(matrix).real for matrix in matrices])


def _without_noise(block: Array, unit: float) -> Array:
    """A hopping within a site that only a file's digits have left would cost it the segment kernel."""
    is_level = np.eye(len(block), dtype=bool)
    real, imaginary = (part * (is_level | (np.abs(part) > PRINTED * unit)) for part in (block.real, block.imag))
    return real + 1j * imaginary


def _check_keys(sections: dict[str, Any], stated: StatedBands, context: Context) -> None:
    table, filling, symmetry = sections["lattice"], sections["model"].filling, sections["dmft"].symmetry
    if symmetry == "antiferromagnetic" or (symmetry == "paramagnetic" and any(table.moments or [])):
        raise context.error(
            f'[dmft] symmetry = "{symmetry}"',
            "does not fit this Wannier lattice. Leave it out: [lattice] moments starts an order that fits the cell.",
        )
    capacity = round(stated.hamiltonian.presence.sum() * (1 if stated.has_spinors else 2), 6)
    if filling is not None and not 0 < filling < capacity:
        raise context.error(
            f"[model] filling = {filling:g}",
            f"cannot be reached: it counts the electrons of the whole cell, and the bands of "
            f"{context.path(table.path)} hold above 0 and below {capacity:g}.",
        )


def _free_mu(free: FreeBands, model: schema.Model, mean_level: float, beta: float) -> float:
    if model.filling is not None:
        return free.mu_for(beta, model.filling)
    return model.mu if isinstance(model.mu, float) else mean_level


def _double_countings(
    sites: list[StatedSite], embedding: Embedding, free_charges: Array, is_pinned: bool
) -> list[DoubleCounting]:
    """On a coarse mesh the charges of two copies may differ, so their mean is taken.

    A charge that `is_pinned` by the filling could follow nothing but the loop's noise.
    """
    countings = []
    for site, charge in zip(
        embedding.solved, np.bincount(embedding.solved_as, embedding.shares * free_charges), strict=True
    ):
        rule = sites[site].charge_rule
        countings.append(
            DoubleCounting(
                sites[site].scheme, charge if isinstance(rule, str) else rule, rule == "loop" and not is_pinned
            )
        )
    return countings


def _less(atom: Impurity, counting: DoubleCounting) -> Impurity:
    return replace(atom, levels=atom.levels - double_counting(counting.scheme, atom, counting.charge))


def _stand_in_baths(lattice: WannierLattice, beta: float) -> list[Bath]:
    """Semicircles of the right strength, with every element that the loop's baths can have.

    So it is known before the loop which kernel a site needs, and what that cannot do.
    """
    embedding, baths = lattice.embedding, []
    strengths = embedding.static_matrices(lattice.second_moments)
    for number, (strength, generic) in enumerate(zip(strengths, embedding.generic_matrices(), strict=True)):
        if embedding.has_diagonal_Sigma(number):
            baths.append(Bath.semicircle(np.sqrt(np.abs(np.diag(strength))), beta))
        else:
            shape = Bath.semicircle(np.sqrt([np.abs(strength).max()]), beta)
            mixing = np.eye(len(generic)) + 0.01 * generic
            baths.append(Bath(shape.energies, mixing[:, :, None] * shape.weights[0, 0]))
    return baths


def _notes(sections: dict[str, Any], sites: list[StatedSite], lattice: WannierLattice) -> list[str]:
    table: WannierKind = sections["lattice"]
    notes = []
    if lattice.bands.k_sum.V.any() and any(site.scheme == "none" and site.atom.U.any() for site in sites):
        notes.append(
            "There are ligands, but no [lattice] double_counting. If the Hamiltonian is from DFT, its levels already "
            'hold a part of the interaction: try "fll".'
        )
    for site in sites:
        if not isinstance(site.scheme, str) and len(site.atom.screening.modes):
            notes.append(
                f"double_counting = {site.scheme:g} is taken as the whole V_dc. The named schemes would add "
                f"½ U_ret(0) = {site.atom.screening.static[0, 0] / 2:.5g} to their static value."
            )
        if site.scheme in ("fll", "amf", "held") and site.charge_rule == "bands" and site.atom.one_body.any():
            notes.append(
                "The charge of the double counting is that without interaction, but with the deck's levels, hopping "
                f"and spin_orbit added to {table.path}. double_counting_charge sets another."
            )
    follows_bands = any(site.scheme in ("fll", "amf", "held") and site.charge_rule == "bands" for site in sites)
    if sections["measure"].free_energy and follows_bands and (lattice.ligands or len(lattice.embedding.solved) > 1):
        notes.append(
            'With double_counting_charge = "bands", V_dc changes with T, μ and the Hamiltonian. To compare energies '
            'across those, set it to "loop" or to a number.'
        )
    if sections["model"].mu == "half-filling":
        notes.append('"half-filling" puts μ at the mean of ε_a + ½ Σ_b U^scr_ab. Only `filling` fixes the charge.')
    return list(dict.fromkeys(notes))


def _unlike_equivalents(sites: list[StatedSite], embedding: Embedding, context: Context) -> list[str]:
    """A note, if shells that a file of projectors calls equivalent are solved apart."""
    bands = ProjectedBands.from_tables(context.tables)
    kinds = [shell.kind for shell in bands.facts.shells] if bands else []
    if not bands or [site.functions for site in sites] != bands.functions or min(kinds) < 0:
        return []
    note = (
        "Some shells that the file calls equivalent differ in their local G, or in what the deck gives them. They are "
        'solved apart. Sites that differ only by a rotation are solved once with self_energy = "matrix".'
    )
    return [note] * (len(set(zip(kinds, embedding.solved_as.tolist(), strict=True))) > len(set(kinds)))
