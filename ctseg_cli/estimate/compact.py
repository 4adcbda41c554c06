"""G and Σ as a few dozen numbers each, with their covariance: what a continuation to real frequencies needs.

Both are smooth on a logarithmic scale of ν, so their means over tiles that grow geometrically lose next to nothing.
"""

import numpy as np

from ..model.grids import Array
from .jackknife import Results
from .self_energy import Block, Blocks

GROWTH = 1.5
"""From one tile's first frequency to the next one's."""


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


def add_compact(results: Results, blocks: Blocks, Sigma_0: Array, Sigma_1: Array, density: Array) -> None:
    """The last three are samples [sample, flavor]."""
    impurity, edges = blocks.plan.impurity, tile_edges(blocks.plan.n_nu)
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
        results.add(name, samples, description)
        spread = samples[1:] - samples[1:].mean(axis=0)
        results[name].covariance = np.einsum("sai,saj->aij", spread, spread) * (len(spread) - 1) / len(spread)


def _mixing_squared(block: Block) -> Array:
    """The square of the static part that is off-diagonal."""
    hopping = block.plan.impurity.hopping
    mixing = block.fock + (0 if hopping is None else hopping[block.square])
    return mixing @ mixing
