"""What an expert may set in place of the automatic choices."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.grids import Array
from ...readers.reader import read_table
from ...readers.request import Request
from .grid import Grid


@dataclass(frozen=True)
class Options:
    """docs/spectra.md describes each as an option of the command."""

    path: str | None = None
    k_points: int = 200
    energy_range: tuple[float, float] | None = None
    points: int = 601
    default_model: str | None = None
    alpha: float | None = None

    def __post_init__(self) -> None:
        if self.energy_range and not -np.inf < self.energy_range[0] < 0 < self.energy_range[1] < np.inf:
            raise InputError(
                "--range: give the lowest and the highest energy, on both sides of μ, as in --range -10 12."
            )
        if not 51 <= self.points <= 2001:
            raise InputError(f"--points {self.points}: give a number from 51 to 2001.")
        if not 2 <= self.k_points <= 2000:
            raise InputError(f"--k-points {self.k_points}: give a number from 2 to 2000.")
        if self.alpha is not None and not 1e-6 <= self.alpha < np.inf:
            raise InputError(
                f"--alpha {self.alpha}: give a number from 1e-6 up. A larger one gives a smoother spectrum."
            )

    def default_on(self, grid: Grid, gaussian: Array) -> Array | None:
        """The chosen default model as weights that add up to 1; None leaves it to the automatic one."""
        if self.default_model is None:
            return None
        weights = {"gaussian": gaussian, "flat": grid.widths}.get(self.default_model.lower())
        if weights is None:
            if not Path(self.default_model).is_file():
                raise InputError(
                    f'--default-model {self.default_model}: give "flat", "gaussian", or a file of ω and A.'
                )
            table, _ = read_table(Path(self.default_model), Request("dos", 1.0, 2))
            density = np.interp(grid.energy, table.grid, np.atleast_2d(table.values).mean(axis=0), 0, 0)
            if not density.max() > 0:
                raise InputError(f"--default-model {self.default_model} has no weight on the grid. Its ω is from μ.")
            weights = grid.widths * np.maximum(density, 1e-8 * density.max())
        return weights / weights.sum()
