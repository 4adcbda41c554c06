"""Constant phases of a site's orbitals. They change no density and no diagonal G, but make a real site look complex."""

import numpy as np

from ..grids import Array


def realizing_phases(blocks: Array) -> Array:
    """Angles θ_m such that exp(−iθ_m) blocks[i, m, n] exp(iθ_n) is real, if there are any.

    The sum of the squares over i has the phase 2(θ_m − θ_n). That is followed along the strongest links, and each
    angle is taken within ±π/2, so that no orbital changes its sign needlessly.
    """
    from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

    squares = np.sum(blocks**2, axis=0)
    tree = minimum_spanning_tree(-np.triu(np.abs(squares), 1))
    doubled = np.zeros(len(squares))
    for root in np.unique(connected_components(tree, directed=False)[1], return_index=True)[1]:
        order, parent = breadth_first_order(tree, root, directed=False)
        for m in order[1:]:
            doubled[m] = doubled[parent[m]] + np.angle(squares[m, parent[m]])
    return np.angle(np.exp(1j * doubled)) / 2
