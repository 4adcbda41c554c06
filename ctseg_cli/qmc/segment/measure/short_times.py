"""G at short times, measured within a window.

Most of the noise of G comes from pairs of operators that are close in time, and a window's small M holds those. So they
are measured again and again, and the whole M is needed only for the long times. There G is smooth, so its cells can be
as coarse as the frequencies allow, and stay in the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array, power_of_two
from ....model.plan import Plan
from ...common.state import PERIOD, aligned_zeros
from ...common.transforms import FUNCTIONS
from ...lanes import LANES
from ...runtime import entry, routine
from ..moves.metropolis import log_boost
from ..state import Walker
from ..tables import Tables
from ..window import MARGIN
from .field import describe_operators
from .green import measure_green
from .sums import Workspace

REACH = 2 * MARGIN
"""In window lengths. A pair that is closer, and has its middle in the window, is near at both ends."""

FADE = 3.0
"""The last 1/FADE of the reach is where the whole M takes over."""

COARSE_CELLS = 16
"""At least so many lie before the whole M begins to count. The error falls with the fourth power of this number."""


class ShortTimes(NamedTuple):
    """The fine cells, and how often they were measured."""

    cells: Array
    measurements: Array  # one number

    @staticmethod
    def allocate(plan: Plan) -> "ShortTimes":
        return ShortTimes(aligned_zeros(plan.green_row.max() + 1, plan.cells, LANES), np.zeros(1))


def coarse_cells(plan: Plan, length: int) -> int:
    """For the whole M, beside windows of this length."""
    start = (1 - 1 / FADE) * REACH * length / PERIOD
    return min(plan.cells, power_of_two(max(4 * plan.n_nu, COARSE_CELLS / start)))


@routine
def measure_short_times(inside: Walker, tables: Tables, work: Workspace, short: ShortTimes) -> None:
    """From the small M of a window."""
    weight = inside.status.sign * math.exp(-log_boost(inside, inside.line))
    describe_operators(inside.line, inside.dets, tables, work.operators)
    measure_green(inside.dets, work.operators, weight, work.green_row, short.cells)
    short.measurements[0] += 1


@entry
def complete(cells: Array, scale: float, coarse: Array, reach: float) -> None:
    """Scale the cells of the short times, and fade from them to the coarse ones within `reach` cells of 0 and β.

    Within a coarse cell, each function is the straight line that has the cell's two moments.
    """
    count = cells.shape[1]
    parts = count // coarse.shape[1]
    for row in range(len(cells)):
        for cell in range(count):
            x = min(cell + 1, count - cell) / reach
            share = math.sin(math.pi / 2 * min(FADE * (1 - x), 1.0)) ** 2 if x < 1 else 0.0
            fine = cells[row, cell]
            whole = coarse[row, cell // parts]
            middle = (cell % parts + 0.5) / parts
            for zeroth in range(FUNCTIONS):
                first = zeroth + FUNCTIONS
                slope = 12 * whole[first] - 6 * whole[zeroth]
                mass = (whole[zeroth] + slope * (middle - 0.5)) / parts
                fine[zeroth] = share * scale * fine[zeroth] + (1 - share) * mass
                fine[first] = share * scale * fine[first] + (1 - share) * (mass / 2 + slope / (12 * parts**2))
