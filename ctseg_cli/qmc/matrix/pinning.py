"""With SU(2) symmetry, the spin at the cut points along ±z.

Whatever does not turn with the spin has the same mean for each S_z of a multiplet at the cut. So those states may have
any weights that add up to 2S + 1, and G, Σ and the energies are measured with all of it on S_z = ±S. A moment along z
needs few spin flips, which are the noisiest part of G, and its sectors are small.

What does turn with the spin is measured with the plain weights, so the chain samples a mixture of both. The exception
is the static χ of the spin: by Wigner and Eckart's theorem, ⟨S_z(τ)⟩ is proportional to S_z at the cut.
"""

import numpy as np

from ...model.atom.atom import Atom
from ...model.grids import Array
from ..lanes import padded

PLAIN_SHARE = 0.15
"""Of the mixture."""


def by_state(atom: Atom, values: list[Array], padding: float = 0.0) -> Array:
    """[sector, eigenstate], padded to whole vectors."""
    table = np.full((len(values), padded(atom.sizes.max())), padding)
    for row, of_sector in zip(table, values, strict=True):
        row[: len(of_sector)] = of_sector
    return table


def pinned_weights(atom: Atom) -> Array:
    """[sector, eigenstate]. Without that symmetry all spins count as 0, and all weights are 1."""
    S = _spins(atom)
    is_along_z = np.abs(np.abs(atom.twice_S_z[:, None]) - 2 * S) < 0.5
    return np.where(S > 0, (S + 0.5) * is_along_z, 1.0)


def sampled_weights(atom: Atom) -> Array:
    return 1 + (1 - PLAIN_SHARE) * (pinned_weights(atom) - 1)


def moment_weights(atom: Atom) -> Array:
    """With these, the mean of 2 S_z(τ) is 4⟨S_z(τ) S_z(0)⟩."""
    S = _spins(atom)
    pinned_over_plain = np.maximum(3 * S / (S + 1), 1)  # of Σ S_z² over a multiplet
    return pinned_weights(atom) * atom.twice_S_z[:, None] / pinned_over_plain


def _spins(atom: Atom) -> Array:
    return by_state(atom, [sector.spins for sector in atom.sectors])
