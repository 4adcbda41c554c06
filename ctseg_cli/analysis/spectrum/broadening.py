"""How a Green function is brought onto a grid of real frequencies.

A function that is sampled on a grid must be smooth on that grid. So G is taken as 2 G(ω + iη) − G(ω + 2iη), with η the
grid's step. That convolves A with a positive peak whose tails fall like ω⁻⁴, and leaves a gap far cleaner than a
Lorentzian would.
"""

from collections.abc import Iterable

import numpy as np

from ...model.grids import Array

HEIGHTS = (1, 2)
"""Above the axis, in units of η."""


def on_axis(at_heights: Iterable[Array]) -> Array:
    """A function on the real axis, from its values at `HEIGHTS`."""
    near, far = at_heights
    return 2 * near - far


def spectral_weight(G_at_heights: Iterable[Array]) -> Array:
    """−Im G/π on the real axis."""
    return np.maximum(-on_axis(G_at_heights).imag, 0) / np.pi
