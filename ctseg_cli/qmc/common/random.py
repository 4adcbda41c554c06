"""Random numbers: NumPy's SFC64 generator, inlined, with its four words of state in an array."""

import numpy as np

from ...model.grids import Array
from ..runtime import inline
from .state import EVEN, TICK, TIME_BITS


@inline
def bits(rng: Array, count: int) -> int:
    """A random integer of `count` ≤ 63 bits."""
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    word = a + b + counter
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    rng[3] = counter + np.uint64(1)
    return np.int64(word >> np.uint64(64 - count))  # type: ignore[return-value]


@inline
def uniform(rng: Array) -> float:
    """In [0, 1)."""
    return bits(rng, 53) * 2.0**-53


@inline
def below(rng: Array, bound: int) -> int:
    """In 0 … bound − 1, for a bound below 2²³."""
    return (bits(rng, 40) * bound) >> 40


@inline
def random_time(rng: Array) -> int:
    """An even tick, anywhere on the circle."""
    return bits(rng, TIME_BITS) & EVEN


@inline
def partner(rng: Array, flavor: int, flavors: int) -> int:
    """Another flavor, with a preference for the same orbital. P(b | a) = P(a | b)."""
    if bits(rng, 1):
        return flavor ^ 1
    return (flavor + 1 + below(rng, flavors - 1)) % flavors


@inline
def short_length(rng: Array, scale: float, room: int) -> int:
    """Ticks, with a density ∝ 1/(length + scale)² below `room`: mostly short, but with a long tail."""
    u = uniform(rng)
    return int(room * u * scale / (scale + room * TICK * (1 - u))) & EVEN


@inline
def short_length_odds(scale: float, length: int, room: int) -> float:
    """1 over that density, in units where β = 1."""
    length_, room_ = length * TICK, room * TICK
    return room_ * (length_ + scale) ** 2 / (scale * (room_ + scale))
