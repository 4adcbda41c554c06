"""Let two lines of the spin bath swap ends of one kind. The operators stay as they are. This is its own inverse."""

from ...common.random import below
from ...runtime import routine
from ..spin_lines import sampled_weight, spin_step
from ..state import Walker
from ..tables import SpinBath
from .metropolis import accept


@routine
def rejoin(walker: Walker, spin: SpinBath) -> bool:
    """Only the two lines' weights change."""
    line, ends = walker.line, walker.line.ends
    if line.head.lines < 2:
        return False
    one = below(walker.rng, line.head.lines)
    other = (one + 1 + below(walker.rng, line.head.lines - 1)) % line.head.lines
    side = int(spin_step(line, ends[one, 0]) != spin_step(line, ends[other, 0]))
    a, b, c = ends[one, 0], ends[one, 1], ends[other, side]
    d = ends[other, 1 - side]

    ratio = sampled_weight(spin, c, b) * sampled_weight(spin, a, d)
    if not accept(walker, ratio / (sampled_weight(spin, a, b) * sampled_weight(spin, c, d)), 1.0):
        return False

    ends[one, 0], ends[other, side] = c, a
    return True
