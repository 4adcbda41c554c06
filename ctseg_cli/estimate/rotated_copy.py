"""The results of a site that is a copy of another in rotated orbitals, with G = R G_solved R†.

Matrices are rotated sample by sample, so their error bars are true ones. What is measured for each flavor and is no
matrix of one particle, such as χ_ab, does not follow from the solved site's, and is left out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.flavors import Flavors
from ..model.grids import Array, adjoint
from .jackknife import Quantity, Results
from .other_bases import add_imaginary_time, add_legendre
from .resamples import PREFIX
from .self_energy import Block, Blocks, density_matrix
from .solution import Solution

OF_SAMPLED_FLAVORS = ("order", "order_histogram")
"""These count the flavors of `sampling_basis`, which is rotated along."""

UNIFORM = ("V_dc",)
"""These are the same for all flavors that a rotation can mix."""

ALONG_Z = ("moment", "chi_spin_iw", "chi_compact")
"""These hold if the rotation leaves the spin alone."""


class RotatedBlocks(Blocks):
    """The blocks of a solved site, whose results come out in the orbitals of a copy."""

    def __init__(self, blocks: Blocks, rotation: Array) -> None:
        self.plan, self.of, self.distinct = blocks.plan, blocks.of, blocks.distinct
        self.rotation = rotation

    def matrix(self, samples_of: Callable[[Block], Array]) -> Array:
        return rotated(super().matrix(samples_of), self.rotation)

    def quantity(self, samples_of: Callable[[Block], Array], description: str) -> Quantity:
        return Quantity.of(np.moveaxis(self.matrix(samples_of), 1, -1), description)

    def diagonal(self, samples_of: Callable[[Block], Array]) -> Array:
        return np.einsum("...aa->...a", self.matrix(samples_of))


def rotated(matrices: Array, R: Array) -> Array:
    """R M R† of matrices[..., a, b], as two large products rather than many small ones."""
    right = np.tensordot(matrices, adjoint(R), 1)
    return np.swapaxes(np.tensordot(right, R, (-2, 1)), -1, -2)


@np.errstate(all="ignore")
def rotated_copy(solution: Solution, results: Results, R: Array) -> Results:
    """`results` are the solved site's, with all that the loop has added."""
    impurity, blocks = solution.plan.impurity, RotatedBlocks(solution.blocks, R)
    sigma = Flavors(impurity.flavors).sigma
    keeps_spin = np.allclose(rotated(np.diag(sigma), R), np.diag(sigma), atol=1e-3)
    copy = Results(arrays={name: values for name, values in results.arrays.items() if not name.startswith(PREFIX)})
    copy.arrays["sampling_basis"] = R @ results.arrays.get("sampling_basis", np.eye(len(R)))
    for name, quantity in results.quantities.items():
        has_flavors = quantity.components is not None or {"flavor", "orbital", "state"} & set(quantity.axes or ())
        if name in OF_SAMPLED_FLAVORS + UNIFORM or not (has_flavors or (name in ALONG_Z and not keeps_spin)):
            copy[name] = quantity
        elif name in ("Delta_iv", "Sigma_rescaled_iv"):
            copy[name] = _with_bounds(quantity, R)

    Delta = copy["Delta_iv"]
    blocks.add_to(copy)
    copy["Delta_iv"] = Delta
    add_imaginary_time(copy, blocks)
    add_legendre(copy, blocks)
    density = blocks.diagonal(density_matrix).real
    static = blocks.diagonal(lambda block: block.whole_static).real
    levels = np.tile(np.diag(rotated(impurity.one_body, R)).real, (len(density), 1))
    for name, samples in (("density", density), ("moment", density @ sigma), ("Sigma_0", static), ("levels", levels)):
        copy.add(name, samples, results[name].description)
    _add_loop_errors(copy, results, R)
    return copy


def _with_bounds(quantity: Quantity, R: Array) -> Quantity:
    mean = np.einsum("ai,ij...,bj->ab...", R, quantity.mean, R.conj())
    return replace(quantity, mean=mean, error=_bound(quantity.error, R), self_consistency_error=None)


def _bound(errors: Array, R: Array) -> Array:
    """Of the error of R M R†, whatever the correlations between the elements of M[a, b, ...]."""
    if np.iscomplexobj(R):  # the real and the imaginary part mix as well
        errors = np.abs(errors) * (1 + 1j)
    return np.einsum("ai,ij...,bj->ab...", np.abs(R), errors, np.abs(R))


def _add_loop_errors(copy: Results, results: Results, R: Array) -> None:
    """The loop's errors have no samples, so a matrix gets a bound, and a flavor the mix of those that it is made of."""
    for name, quantity in copy.quantities.items():
        error = results[name].self_consistency_error if name in results else None
        if error is None or quantity.self_consistency_error is not None:
            continue
        flavor_axes = (quantity.axes or ()).count("flavor")
        if flavor_axes == 2:
            error = _bound(error, R)
        elif flavor_axes == 1:
            error = np.abs(R) ** 2 @ error
        quantity.self_consistency_error = error
