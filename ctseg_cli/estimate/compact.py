"""G and Σ as a few dozen numbers each, with their covariance: what a continuation to real frequencies needs.

Both are smooth on a logarithmic scale of ν, so their means over tiles that grow geometrically lose next to nothing.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from ..model.algebra import common_eigenspaces
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.embedding import positive_parts
from .results import Results
from .samples import Samples
from .self_energy import Block, Blocks, density_matrix
from .statics import Statics

GROWTH = 1.5
"""From one tile's first frequency to the next one's."""

PROJECTED_FREQUENCIES = 16


def tile_edges(count: int) -> Array:
    """Tile i holds the frequencies n from edges[i] to edges[i + 1] − 1."""
    edges = [0]
    while edges[-1] < count:
        edges.append(min(count, max(edges[-1] + 1, int(GROWTH * edges[-1]))))
    return np.array(edges)


def tile_means(values: Array, edges: Array) -> Array:
    """Of values[..., n]: the real parts of all tiles, and then the imaginary parts."""
    means = np.add.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1) / np.diff(edges)
    return np.concatenate([means.real, means.imag], axis=-1)


def add_compact(results: Results, blocks: Blocks, statics: Statics, Sigma_1: Array, n_nu: int) -> None:
    """From the lowest `n_nu` frequencies. `Sigma_1` holds samples [sample, flavor]."""
    impurity = blocks.impurity
    edges = tile_edges(n_nu)
    Sigma_0, density = statics.Sigma_0, statics.density
    G, Sigma = (
        np.swapaxes(blocks.diagonal(part), 1, 2)
        for part in (lambda block: block.improved_G, lambda block: block.Sigma + block.half_field)
    )
    first = impurity.levels - impurity.mu + Sigma_0
    second = first**2 + Sigma_1 + impurity.bath.strength + blocks.diagonal(_mixing_squared).real

    results.arrays["compact_edges"] = edges
    for name, function, sums, description in (
        ("G_compact", G, (density, first, second), "tiles of G_improved_iv; then ⟨n⟩, ∫ωA and ∫ω²A"),
        ("Sigma_compact", Sigma - Sigma_0[..., None], (Sigma_1,), "tiles of Sigma_iv − Sigma_0; then Sigma_1"),
    ):
        samples = np.concatenate([tile_means(function, edges), np.stack(sums, axis=-1)], axis=-1)
        _add_with_covariance(results, name, samples, "flavor datum", description)


def add_projections(results: Results, blocks: Blocks, Sigma_0: Array, Sigma_1: Array, parts: Array) -> None:
    """For each positive matrix P of `parts`, Tr PΣ and Tr PG: those of an imagined flavor.

    What off-diagonal elements add to its Σ¹ is unknown, so that gets a variance which says so.
    """
    edges = tile_edges(blocks.plan.n_nu)

    def traced(samples_of: Callable[[Block], Array]) -> Array:
        """[sample, part, ...]."""
        terms = (
            np.tensordot(samples_of(block), parts[:, flavors][:, :, flavors], ([-2, -1], [2, 1]))
            for flavors, block in blocks.of.items()
        )
        return np.moveaxis(reduce(np.add, terms), -1, 1)

    shares = np.einsum("jaa->aj", parts).real
    roots = np.sqrt(np.abs(Sigma_1[0]))
    static = Sigma_0 @ shares + traced(lambda block: block.fock).real
    density = traced(density_matrix).real
    Sigma = traced(lambda block: block.Sigma + block.half_field)
    results.add("projected_Sigma_0", Samples(static), "projection", "Tr PΣ⁰")
    results.add("projected_density", Samples(density), "projection", "Tr Pρ")
    description = "Tr PΣ at the lowest frequencies"
    results.add("projected_Sigma_iv", Samples(Sigma[..., :PROJECTED_FREQUENCIES]), "projection low_nu", description)
    largest_rest = np.einsum("jab,a,b->j", np.abs(parts) * (1 - np.eye(len(roots))), roots, roots)
    for name, function, last, doubt in (
        ("projected_G_compact", traced(lambda block: block.improved_G), density, 0.0),
        ("projected_Sigma_compact", Sigma - static[..., None], Sigma_1 @ shares, largest_rest / 2),
    ):
        samples = np.concatenate([tile_means(function, edges), last[..., None]], axis=-1)
        description = "for the continuation of a matrix Σ"
        covariance = _add_with_covariance(results, name, samples, "projection datum", description)
        covariance[:, -1, -1] += doubt**2


def add_eigenspaces(results: Results, blocks: Blocks, Sigma_0: Array, Sigma_1: Array) -> None:
    """For a lone impurity whose G is diagonal in other flavors than the deck's, such as those of j."""
    impurity = blocks.impurity
    if impurity.has_segments or impurity.layout.is_diagonal:
        return
    if (projectors := common_eigenspaces(impurity.span)) is not None:
        results.arrays["projected_on"] = projectors
        add_projections(results, blocks, Sigma_0, Sigma_1, positive_parts(projectors)[0])


def response_tiles(impurity: Impurity, omega: Array, spin: Array, charge: Array) -> Array:
    """[..., function, tile] of −χ_spin, −χ_charge and, unless U_ret tells the flavors apart, U − W."""
    functions = [-spin, -charge]
    edges = tile_edges(len(omega))
    if impurity.screening.couples_to_charge or not len(impurity.screening.modes):
        U = impurity.charge_interaction(omega)
        functions.append(impurity.mean_U - U - U * charge * U)
    return np.add.reduceat(np.stack(functions, axis=-2), edges[:-1], axis=-1) / np.diff(edges)


def add_compact_response(results: Results, impurity: Impurity, spin: Array, charge: Array) -> None:
    """From samples of the two susceptibilities."""
    omega = results.arrays["omega"]
    samples = response_tiles(impurity, omega, spin[:, : len(omega)], charge[:, : len(omega)])
    description = "tiles of −chi_spin_iw, −chi_charge_iw and U − W"
    _add_with_covariance(results, "chi_compact", samples, "response datum", description)


def _add_with_covariance(results: Results, name: str, samples: Array, axes: str, description: str) -> Array:
    results.add(name, Samples(samples), axes, description)
    spread = samples[1:] - samples[1:].mean(axis=0)
    spread *= results[name].error / np.maximum(np.linalg.norm(spread, axis=0), 1e-300)
    covariance = results[name].covariance = np.einsum("sai,saj->aij", spread, spread)
    return covariance


def _mixing_squared(block: Block) -> Array:
    """The square of the static part that is off-diagonal."""
    hopping = block.plan.impurity.hopping
    mixing = block.fock + (0 if hopping is None else hopping[block.square])
    return mixing @ mixing
