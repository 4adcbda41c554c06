"""Which runs the dual ladder serves, and on which mesh."""

import math

import numpy as np

from ...errors import InputError
from ...model.flavors import Flavors
from ..solved_run import SolvedRun
from ..susceptibility.lattice import energy_scale, why_magnetic
from ..susceptibility.stored import require_vertices, with_vertices

DEFAULT_SIDE, LARGEST_OWN_MESH, MOST_NUMBERS = {1: 128, 2: 32, 3: 16}, 4096, 2**25
"""The last is for momenta × fermionic frequencies × bosonic ones."""

SUITABLE, LEAST = 1.5, 0.5
"""How far a box reaches, in units of the model's energy scale."""


def suitable_box(run: SolvedRun, at_least: tuple[int, int] = (8, 6)) -> str:
    """As the deck has it."""
    count = SUITABLE * run.impurity(0).beta * energy_scale(run) / (2 * np.pi)
    n_nu, n_omega = (
        max(2 * int(np.ceil(wanted / 2)), least) for wanted, least in zip((1.5 * count, count), at_least, strict=True)
    )
    return f"{{ n_nu = {n_nu}, n_omega = {n_omega} }}"


def require_served(run: SolvedRun) -> None:
    """Refuse any other, and say what would do."""
    archive = run.archive
    impurity = run.impurity(0)
    causes = {
        run.why_no_momenta: not run.has_momenta or run.approximation == "dala",
        f"its cell has {len(archive.sites)} correlated sites": len(archive.sites) > 1,
        f"it has {impurity.layout.orbitals} orbitals": impurity.layout.orbitals > 1,
        "its Σ is a matrix, or its bands are spinors": bool(run.lattice and not run.lattice.is_diagonal),
        "it has a spin bath, or bosons that couple to S_z": impurity.spin_bath is not None
        or not impurity.screening.couples_to_charge,
    }
    if cause := next((text for text, holds in causes.items() if holds), None) or why_magnetic(run):
        raise InputError(
            f"{archive.path}: there is no dual ladder, since {cause}. Run a paramagnet with one orbital on one site, "
            f"with {run.for_momenta}, and with bosons that couple to the charge alone."
        )
    require_vertices(archive, Flavors(2), "the dual ladder", suitable_box(run))


def require_box(run: SolvedRun, n_nu: int, n_omega: int) -> None:
    """Refuse one that leaves out much of the band."""
    if min(n_nu, n_omega) < max(2, LEAST * run.impurity(0).beta * energy_scale(run) / (2 * np.pi)):
        larger = suitable_box(run, (max(n_nu, 8), max(n_omega, 6)))
        raise InputError(
            f"{run.archive.path}: the vertices' box, n_nu = {n_nu} and n_omega = {n_omega}, is too small for the dual "
            f"ladder at this temperature. {with_vertices(run.archive, larger)}"
        )


def mesh_shape(run: SolvedRun, asked: tuple[int, ...] | None, frequencies: int) -> tuple[int, ...]:
    """The one that is asked for, or the run's own, or a default."""
    assert run.lattice and run.lattice.directions is not None
    directions = np.isin(range(3), np.flatnonzero(run.lattice.directions))
    cell = run.wannier
    shape = np.where(directions, DEFAULT_SIDE[max(int(directions.sum()), 1)], 1)
    if cell and ("k_mesh" in run.archive.parameters["lattice"] or math.prod(cell.mesh) <= LARGEST_OWN_MESH):
        shape = np.array(cell.mesh)
    fits = not asked or (len(asked) in (1, 3, directions.sum()) and min(asked) >= 1)
    if asked and fits:
        shape[slice(None) if len(asked) == 3 else directions] = asked
    if not fits or math.prod(shape.tolist()) * frequencies > MOST_NUMBERS:
        raise InputError(
            f"{run.archive.path}: give --k-mesh as one positive number, or one for each axis, with at most "
            f"{MOST_NUMBERS // frequencies} points in all for this box."
        )
    return tuple(shape.tolist())
