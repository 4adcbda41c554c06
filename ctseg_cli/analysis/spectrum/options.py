"""What an expert may set in place of the automatic choices."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.grids import Array
from ...model.lattice.hamiltonian import MOST_ELEMENTS
from ...model.lattice.lattice import Lattice
from ...model.lattice.wannier import as_wannier
from ...readers.reader import read_table
from ...readers.request import Request
from .grid import Grid
from .prior import Prior

FARTHEST_RANGE = 1000.0
"""A range may be up to so many times wider or narrower than the spectrum."""
MOST_K_POINTS = 10**7


@dataclass(frozen=True)
class Options:
    """docs/spectra.md describes each as an option of the command."""

    path: str | None = None
    k_points: int = 200
    energy_range: tuple[float, float] | None = None
    points: int = 601
    default_model: str | None = None
    alpha: float | None = None
    k_mesh: tuple[int, ...] | None = None
    project: tuple[str, ...] = ()
    cut: float | None = None
    plane: str | None = None
    cut_points: int | None = None
    win: str | None = None

    def __post_init__(self) -> None:
        if self.energy_range and not -np.inf < self.energy_range[0] < 0 < self.energy_range[1] < np.inf:
            raise InputError(
                "--range: give the lowest and the highest energy, on both sides of μ, as in --range -10 12."
            )
        if not 51 <= self.points <= 2001:
            raise InputError(f"--points {self.points}: give a number from 51 to 2001.")
        if not 2 <= self.k_points <= 2000:
            raise InputError(f"--k-points {self.k_points}: give a number from 2 to 2000.")
        if self.cut_points is not None and not 2 <= self.cut_points <= 1000:
            raise InputError(f"--cut-points {self.cut_points}: give a number from 2 to 1000.")
        if self.alpha is not None and not 1e-6 <= self.alpha < np.inf:
            raise InputError(
                f"--alpha {self.alpha}: give a number from 1e-6 up. A larger one gives a smoother spectrum."
            )

    def grid_for(self, priors: list[Prior], beta: float, ligands: Array) -> Grid:
        """The grid of the continuation, for flavors with these priors, and ligands between two energies."""
        low = min(ligands[0], *(prior.low for prior in priors))
        high = max(ligands[1], *(prior.high for prior in priors))
        narrowest = min(prior.width for prior in priors)
        if self.energy_range:
            span = self.energy_range[1] - self.energy_range[0]
            if not narrowest / FARTHEST_RANGE < span < FARTHEST_RANGE * (high - low):
                raise InputError(
                    f"--range {self.energy_range[0]:g} {self.energy_range[1]:g} is far from the scale of this "
                    f"spectrum, which lies within {low:.3g} and {high:.3g}. Give a range like that, or leave it out."
                )
            low, high = self.energy_range
        return Grid.graded(low, high, min(np.pi / beta, narrowest), self.points)

    def mesh_for(self, lattice: Lattice | None, archive: Path) -> tuple[int, ...] | None:
        """`k_mesh` as three numbers. One number, or one for each axis along which anything hops, is enough."""
        if self.k_mesh is None:
            return None
        cell = as_wannier(lattice)
        if cell is None or cell.directions is None:
            raise InputError(
                f'{archive}: --k-mesh is for [lattice] kind = "wannier90". Other spectra are summed exactly, or on '
                "their file's own points. Leave it out."
            )
        mesh = np.ones(3)
        most = min(MOST_K_POINTS, MOST_ELEMENTS // cell.hamiltonian.bands**2)
        if len(self.k_mesh) in (1, 3, cell.directions.sum()):
            mesh[slice(None) if len(self.k_mesh) == 3 else cell.directions] = self.k_mesh
            if mesh.min() >= 1 and mesh.prod() <= most:
                return tuple(map(int, mesh))
        raise InputError(
            f"--k-mesh {','.join(map(str, self.k_mesh))}: give one positive number, or three such as 40,40,40, with at "
            f"most {most} points in all."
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
