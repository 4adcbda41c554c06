"""Whether the boxes of the vertices can serve a lattice's ladder at the deck's temperature."""

import numpy as np

from ..model.boxes import ladder_scale, suitable_n_nu
from ..model.lattice.lattice import Lattice
from ..model.problem import Problem
from .fields import Context

LEAST_REACH = 0.25
"""Of the energy scale. A box that ends below it misses the vertex's own structure, and no extrapolation helps."""


def check_box_for_ladder(problem: Problem, lattice: Lattice, context: Context) -> None:
    """With the segment kernel such a box is cheap to try again, and only gets a warning."""
    three, four, beta = problem.measure.three_leg, problem.measure.four_leg, problem.impurity.beta
    if not (three and four and four.with_pairs):
        return
    name, box = ("three_leg", three) if three.n_nu < four.n_nu else ("four_leg", four)
    scale, reach = ladder_scale(problem.sites, lattice.half_bandwidth), 2 * np.pi * box.n_nu / beta
    if reach >= LEAST_REACH * scale:
        return
    suitable = f"{{ n_nu = {suitable_n_nu(beta, scale)}, n_omega = {box.n_omega} }}"
    text = (
        f"is too small for a lattice's susceptibility at β = {beta:g}: it ends at ν = {reach:.2g}, and the model's "
        f"energies reach {scale:.2g}. Give both boxes {suitable}."
    )
    if not all(site.has_segments for site in problem.sites):
        raise context.error(f"[measure] {name}", text)
    context.warnings.append(f"[measure] {name} {text}")
