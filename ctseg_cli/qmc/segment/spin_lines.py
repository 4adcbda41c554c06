"""The lines of a spin bath on the timeline.

A line joins an S⁺ and an S⁻, and has the weight −Q/2. Each end is a c and a c† of opposite spins at one time. They
count in the local weight, but are no rows of Δ. Ends lie on odd ticks, and all other operators on even ones.
"""

from ..common.retarded import retarded_change
from ..common.state import PERIOD, Timeline
from ..common.tables import line_at
from ..common.timeline import flavor_at, locate, sign_at, time_at
from ..runtime import inline, routine
from .local_weight import static_change
from .tables import SpinBath, Tables


@inline
def line_weight(spin: SpinBath, one: int, other: int) -> float:
    """−Q/2 between two times."""
    ticks = abs(one - other)
    return max(line_at(spin.lines, min(ticks, PERIOD - ticks) * spin.cells_per_tick), 1e-30)


@inline
def sampled_weight(spin: SpinBath, one: int, other: int) -> float:
    """χ_transverse is measured by the lengths of lines. So long ones are made possible however small Q is there."""
    return line_weight(spin, one, other) + spin.floor


@routine
def spin_step(line: Timeline, time: int) -> int:
    """+1 if an S⁺ stands at this time, −1 for an S⁻, and 0 for anything else."""
    i = locate(line, time)
    is_pair = time_at(line, i) == time == time_at(line, i + 1) and flavor_at(line, i) != flavor_at(line, i + 1)
    return sign_at(line, i) * (1 - 2 * flavor_at(line, i)) * (is_pair and sign_at(line, i) != sign_at(line, i + 1))


@routine
def lines_are_whole(line: Timeline, spin: SpinBath | None) -> bool:
    """Whether a global move has left each line with its S⁺ and its S⁻."""
    if spin is None:
        return True
    broken = 0
    for index in range(line.head.lines):
        broken += spin_step(line, line.ends[index, 0]) * spin_step(line, line.ends[index, 1]) != -1
    return broken == 0


@routine
def toggle_change(
    line: Timeline, tables: Tables, flavors: int, flavor: int, sign: int, start: int, length: int
) -> float:
    """The change of ln w_loc: the static part if the bits `flavors` are toggled, and the retarded part of `flavor`.

    `sign` is that of the operator which `flavor` gets at `start`.
    """
    change = static_change(line, tables, flavors, start, locate(line, start + 1), length)[0] if flavors else 0.0
    if tables.retarded.reach:
        change += retarded_change(line, tables.retarded, flavor, sign, start, locate(line, start), length)
    return change
