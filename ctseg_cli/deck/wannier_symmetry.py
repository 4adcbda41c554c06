"""What a Wannier deck tells the search for its cell's symmetry, and what the user is told of the outcome."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.flavors import Flavors
from ..model.grids import Array
from ..model.lattice.embedding import Embedding
from ..model.lattice.sampled_bands import SampledBands
from ..model.lattice.symmetry_search import PRINTED, Search
from .earlier_order import EarlierOrder
from .fields import Context
from .wannier_bands import StatedBands
from .wannier_sites import StatedSite


def cell_embedding(
    sections: dict[str, Any],
    stated: StatedBands,
    bands: SampledBands,
    seeds: list[Array],
    order: EarlierOrder | None,
    scales: tuple[float, float],
    context: Context,
) -> Embedding:
    """`seeds` are each site's matrices that start an order. `scales` are the free μ and the hopping."""
    sites, (free_mu, unit) = stated.sites, scales
    kinds = [site.kind for site in sites]
    terms = [
        [site.levels for site in sites],
        [site.atom.one_body - site.levels for site in sites],
        [kinds.index(site.kind) * np.eye(site.atom.flavors) for site in sites],
        seeds,
    ]
    if not sections["solver"].symmetrize or sections["dmft"].symmetry == "none":
        terms.append(_all_apart(sites, with_spins=sections["dmft"].symmetry == "none"))
    shift = np.concatenate([site.atom.levels for site in sites]).mean()  # the search has the file's levels alone
    search = Search([site.atom for site in sites], terms, free_mu - shift, unit, stated.keeps_diagonal)

    exact_mesh = sections["lattice"].exact_mesh(context)
    embedding = _on_either_mesh(search, stated, bands, exact_mesh)
    if order and not order.is_kept_by(embedding):
        context.notes.append(
            "The earlier run has an order that the Hamiltonian lacks. The sites, orbitals or spins that differ in it "
            "are kept apart."
        )
        search = replace(search, stated=[*terms, order.matrices])
        embedding = _on_either_mesh(search, stated, bands, exact_mesh)

    noise = search.averaged_away(bands, embedding)
    if not embedding.is_exact:
        context.notes.append(
            f"Sites that are equivalent on the file's own mesh, {' × '.join(map(str, exact_mesh))}, differ between its "
            f"points, as is usual without a _wsvec.dat: their baths by up to {noise:.2g}. Each kind is solved once, "
            "in the bath of its first site. [solver] symmetrize = false keeps them apart."
        )
    elif noise > PRINTED * max(unit, 1):
        context.notes.append(
            f"Sites or orbitals whose levels and baths differ by up to {noise:.2g} are taken as equal, since a file "
            "has noise. [solver] symmetrize = false keeps them apart."
        )
    return embedding


def _all_apart(sites: list[StatedSite], with_spins: bool) -> list[Array]:
    """A level of its own for each orbital of the cell, or for each flavor."""
    layouts = [Flavors(site.atom.flavors) for site in sites]
    largest = max(layout.count for layout in layouts)
    return [
        np.diag(largest * number + 2.0 * layout.orbital + with_spins * layout.spin)
        for number, layout in enumerate(layouts)
    ]


def _on_either_mesh(
    search: Search, stated: StatedBands, bands: SampledBands, exact_mesh: tuple[int, ...] | None
) -> Embedding:
    """Wannier90 cuts the hopping off by cells, not by distance, so its file is symmetric on the DFT's mesh alone."""
    found = search.embedding(bands)
    if exact_mesh is None or len(found.solved) == 1:
        return found
    exact = search.embedding(SampledBands.of(stated.hamiltonian, exact_mesh, bands.site_flavors, stated.has_spinors))
    return replace(exact, is_exact=False) if len(exact.solved) < len(found.solved) else found
