"""What a run tells its listener."""

from collections.abc import Callable
from dataclasses import dataclass

from ..estimate.results import Results

FREE_ENERGY, DFT = "free energy", "dft"


@dataclass(frozen=True)
class Progress:
    """Sent at the start of each solve, after each of its rounds, and at the end of each iteration."""

    stage: str  # "iteration", "probe", "final", "copy" for the solve of a rotated copy, "free energy" or "dft"
    iteration: int | None  # counted from 1; None in the other stages
    share_done: float
    seconds_left: float | None  # of this stage's solves
    history: Results
    warming_order: float | None = None
    """During a warm-up: the segments of a flavor so far."""


Listener = Callable[[Progress], None]
