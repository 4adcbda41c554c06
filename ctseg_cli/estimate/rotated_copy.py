"""The results of a `RotatedCopy`. Matrices are rotated sample by sample, so their error bars are true ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.flavors import UP
from ..model.grids import Array, rotated
from ..model.rotated_copy import RotatedCopy
from .other_bases import add_imaginary_time, add_legendre
from .relabel import relabelled
from .resamples import PREFIX
from .results import Quantity, Results
from .samples import Samples
from .self_energy import Block, Blocks, density_matrix
from .solution import Solution

OF_SAMPLED_FLAVORS = ("order", "order_histogram")
"""These count the flavors of `sampling_basis`, which is rotated along."""

ALONG_Z = ("moment", "chi_spin_iw", "chi_compact")
"""These hold if the rotation leaves the spin alone."""

FLAVORED_AXES = {"flavor", "orbital", "state", "component", "orbital_component", "axis"}


class RotatedBlocks(Blocks):
    """The blocks of a solved site, whose results come out in the orbitals of a copy."""

    def __init__(self, blocks: Blocks, copy: RotatedCopy) -> None:
        self.plan, self.of, self.distinct = blocks.plan, blocks.of, blocks.distinct
        self.impurity = copy.impurity(blocks.impurity)
        self.rotation = copy.rotation

    def matrix(self, samples_of: Callable[[Block], Array]) -> Array:
        return rotated(super().matrix(samples_of), self.rotation)

    def quantity(self, samples_of: Callable[[Block], Array]) -> Quantity:
        return Quantity.of(Samples(np.moveaxis(self.matrix(samples_of), 1, -1)))

    def diagonal(self, samples_of: Callable[[Block], Array]) -> Array:
        return np.einsum("...aa->...a", self.matrix(samples_of))


@np.errstate(all="ignore")
def results_of_copy(copy: RotatedCopy, solution: Solution, solved: Results) -> Results:
    """All that follows from the solved site's."""
    blocks = RotatedBlocks(solution.blocks, copy)
    results = _unchanged(solved, copy, solution.plan.impurity.layout.sigma)
    blocks.add_to(results)
    if not solution.plan.brief:
        add_imaginary_time(results, blocks)
        add_legendre(results, blocks)
    _add_diagonals(results, blocks, solved, copy)
    if not copy.is_mixed:
        _fill_in(results, _with_phases(relabelled(solved, copy.nearest), copy), solved)
    results.warnings = []
    return results


def add_correlations(results: Results, measured: Results, solved: Results) -> None:
    """From the copy's own solve. No probe has followed these, so each gets the largest loop's error of its kind."""
    for name in _fill_in(results, measured, solved):
        quantity, error = results[name], solved[name].self_consistency_error
        if error is not None:
            flavored = tuple(place for place, axis in enumerate(quantity.axes or ()) if axis in FLAVORED_AXES)
            quantity.self_consistency_error = np.zeros_like(error) + error.max(axis=flavored, keepdims=True)


def _unchanged(solved: Results, copy: RotatedCopy, sigma: Array) -> Results:
    keeps_spin = np.allclose(rotated(np.diag(sigma), copy.rotation), np.diag(sigma), atol=1e-3)
    results = Results(arrays={name: values for name, values in solved.arrays.items() if not name.startswith(PREFIX)})
    results.arrays["sampling_basis"] = copy.rotation @ solved.arrays.get("sampling_basis", np.eye(len(sigma)))
    for name, quantity in solved.quantities.items():
        changes = FLAVORED_AXES & set(quantity.axes or ()) or (name in ALONG_Z and not keeps_spin)
        if name in OF_SAMPLED_FLAVORS or not changes:
            results[name] = quantity
    return results


def _add_diagonals(results: Results, blocks: RotatedBlocks, solved: Results, copy: RotatedCopy) -> None:
    density = blocks.diagonal(density_matrix).real
    found: dict[str, Samples | Quantity] = {
        "density": Samples(density),
        "moment": Samples(density @ blocks.impurity.layout.sigma),
        "Sigma_0": Samples(blocks.diagonal(lambda block: block.whole_static).real),
        "levels": Quantity.exact(blocks.impurity.levels),
    }
    if "V_dc" in solved:  # it is the same for all flavors that a rotation can mix
        found["V_dc"] = Quantity.exact(solved["V_dc"].mean[copy.nearest])
    for name, value in found.items():
        results.add(name, value, " ".join(solved[name].axes or ()), solved[name].description)


def _fill_in(results: Results, others: Results, solved: Results) -> list[str]:
    """With all that the solved site has and they still lack. Returns the names."""
    names = [name for name in solved.quantities if name in others and name not in results]
    for name in names:
        results[name] = others[name]
    return names


def _with_phases(results: Results, copy: RotatedCopy) -> Results:
    """Each annihilator of a vertex brings its flavor's phase, and each creator the opposite one."""
    of_flavors = copy.rotation[np.arange(len(copy.nearest)), copy.nearest]
    for name, vertex in list(results.quantities.items()):
        if vertex.components is None or vertex.axes is None:
            continue
        phases = of_flavors[UP] if vertex.axes[0] == "orbital_component" else of_flavors
        legs = vertex.components[:, : vertex.components.shape[1] // 2 * 2]  # a third flavor is a density's
        factor = np.prod(phases[legs[:, ::2]] * phases[legs[:, 1::2]].conj(), axis=1)
        factor = factor.reshape(-1, *[1] * (vertex.mean.ndim - 1))
        real = np.hypot(factor.real * vertex.error.real, factor.imag * vertex.error.imag)
        imaginary = np.hypot(factor.imag * vertex.error.real, factor.real * vertex.error.imag)
        results[name] = replace(vertex, mean=factor * vertex.mean, error=real + 1j * imaginary)
    return results
