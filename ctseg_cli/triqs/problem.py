"""From what a script hands over to an impurity. Matrices come in the order of the `Structure`'s indices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..deck.fields import Context
from ..deck.schema import MOST_ORBITALS
from ..deck.spin_bath import as_spin_bath
from ..errors import InputError
from ..model.bath import Bath
from ..model.grids import Array, Table, fermionic, sparse_indices, without_rounding
from ..model.impurity import Impurity
from ..model.interaction import TensorInteraction, interaction_of
from ..model.screening import Screening
from ..readers.bath_fit import fitted_bath
from ..readers.request import Request
from ..readers.screening_fit import screening_from
from .keywords import Keywords
from .structure import Structure

ROUNDING, FITTED = 1e-11, 2e-6
"""Elements of a table, and constants from its fit, that differ by less than these shares are equal."""

MOST_POINTS = 700
"""Of a table, beyond the dense ones at its ends."""


@dataclass(frozen=True, eq=False)
class Given:
    """Functions are [a, b, point]."""

    beta: float
    structure: Structure
    h: Array
    """Of h_loc0 and h_int together."""
    V: Array
    inverse_G0: Array | None = None
    """On n = 0, 1, …."""
    Delta_tau: Array | None = None
    D0_tau: Array | None = None
    Jperp_tau: Array | None = None

    @cached_property
    def flavors(self) -> Array:
        """Of each index."""
        return self.structure.flavors(np.einsum("abab->ab", self.V).real)

    def by_flavor(self, values: Array, axes: int = 2) -> Array:
        """With the leading axes in the order of the flavors, and zeros for one that fills up an orbital."""
        count = len(self.flavors) + len(self.flavors) % 2
        whole = np.zeros((count,) * axes + values.shape[axes:], values.dtype)
        whole[np.ix_(*[self.flavors] * axes)] = values
        return whole


def impurity_of(given: Given, keywords: Keywords, context: Context) -> Impurity:
    """The kernel follows from its terms. Its μ is 0, since the levels hold it."""
    if context.flavors > 2 * MOST_ORBITALS:
        raise InputError(f"gf_struct has {given.structure.size} operators, and ctseg ends at {2 * MOST_ORBITALS}.")
    bath, constant = _bath(given, keywords.imag_threshold, context)
    h = _snapped(constant + given.by_flavor(given.h), FITTED * (np.sqrt(bath.strength.max()) + 1 / given.beta))
    h = h * ((np.abs(h) > keywords.off_diag_threshold) | np.eye(len(h), dtype=bool))
    h = h.real if np.abs(h.imag).max() <= keywords.imag_threshold else h
    screening = Screening.none(context.flavors)
    Q = None
    if given.D0_tau is not None and given.D0_tau.any():
        screening = _screening(given.by_flavor(given.D0_tau), "U_ret_tau", "D0_tau", context)
    if given.Jperp_tau is not None and given.Jperp_tau.any():
        if given.structure.sizes != [(name, 1) for name in list(given.structure.labels)[:2]] or len(given.h) != 2:
            raise InputError("Jperp_tau needs one orbital, as two blocks of size 1. Set it to zero.")
        Q = as_spin_bath(
            _screening(np.tile(given.Jperp_tau, (2, 2, 1)), "Jperp_tau", "Jperp_tau", context), None, context
        )
    interaction = interaction_of(given.by_flavor(given.V, 4))
    impurity = Impurity(given.beta, 0.0, np.zeros(len(h)), interaction, screening, bath, Q).with_one_body(h)
    if keywords.measure_density_matrix and not impurity.layout.is_diagonal:  # segments know its diagonal only
        return replace(impurity, interaction=TensorInteraction(interaction.tensor))
    return impurity


def _bath(given: Given, imag_threshold: float, context: Context) -> tuple[Bath, Array]:
    """And the constant that G₀ holds. A Hermitian table is two real symmetric ones: R + iI above the diagonal."""
    if given.inverse_G0 is None:
        assert given.Delta_tau is not None
        name, quantity, values = "Delta_tau", "Delta_tau", given.Delta_tau
        grid = np.linspace(0, given.beta, values.shape[-1])
        points = _times(values.shape[-1])
        values = (values + values.conj().swapaxes(0, 1)) / 2
        if np.einsum("aat->", values).real > 0:
            raise InputError("Delta_tau is positive, but TRIQS's Δ(τ) is negative. Change its sign.")
    else:
        name, quantity = "G0_iw", "G0_iv"
        grid = fermionic(given.beta, np.arange(given.inverse_G0.shape[-1]))
        values = 1j * grid * np.eye(len(given.h))[..., None] - given.inverse_G0
        points = sparse_indices(len(grid), 200, 1.01)
        if np.abs(np.einsum("aa->a", values[..., -1]).imag).max() > 0.5 * grid[-1]:
            raise InputError("G0_iw must fall like 1/iν, and does not. Check it, or raise n_iw.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity. Look at the step that made it.")
    values = given.by_flavor(values[..., points])
    scale = np.abs(values).max() + 1e-3 / given.beta
    upper = np.triu(np.ones(values.shape[:2]), 1)[..., None]
    request = Request(quantity, given.beta, context.flavors, notes=context.notes)

    def fitted(table: Array) -> tuple[Bath, Array]:
        table = _snapped(
            table.real if quantity == "Delta_tau" else table, ROUNDING * (scale + grid[-1] * (name == "G0_iw"))
        )
        return fitted_bath(grid[points], table, request, name)

    odd = (values - values.swapaxes(0, 1)) / 2j * upper
    bath, constant = fitted((values + values.swapaxes(0, 1)) / 2)
    if np.abs(odd).max() <= max(imag_threshold, 1e-9 * scale):
        return bath, constant
    other, other_constant = fitted(odd + odd.swapaxes(0, 1) + values * np.eye(len(values))[..., None])
    signs = 1j * (upper - upper.swapaxes(0, 1))
    weights = np.concatenate([bath.weights, signs * other.weights], axis=-1)
    return Bath(np.append(bath.energies, other.energies), without_rounding(weights)), constant + signs[
        ..., 0
    ] * other_constant


def _screening(values: Array, quantity: str, name: str, context: Context) -> Screening:
    scale = np.abs(values).max()
    if not np.abs(values - values.real.swapaxes(0, 1)[..., ::-1]).max() <= 1e-3 * scale:
        raise InputError(
            f"{name} must be real, with D_ab(τ) = D_ba(β − τ). Fill the blocks [a, b] and [b, a] alike, on all times."
        )
    points = _times(values.shape[-1])
    request = Request(quantity, context.beta, len(values), notes=context.notes)
    values = _snapped((values + values.swapaxes(0, 1)).real[..., points] / 2, ROUNDING * scale)
    return screening_from(Table(context.beta * points / points[-1], values), None, request, name)[0]


def _times(count: int) -> Array:
    """The indices that are fitted. They mirror about the middle."""
    half = np.append(
        sparse_indices((count + 1) // 2, 60, 1.05), np.arange(0, (count + 1) // 2, count // MOST_POINTS + 1)
    )
    return np.union1d(half, count - 1 - half)


def _snapped(values: Array, tolerance: float) -> Array:
    """Elements [a, b] near zero, or near an earlier one, become equal to it, so that symmetries hold."""
    rows = np.vstack([np.zeros(values[0, 0].size), values.reshape(len(values) ** 2, -1)])
    for index, row in enumerate(rows):
        rows[index] = rows[np.argmax(np.abs(rows[: index + 1] - row).max(axis=1) <= tolerance)]
    return rows[1:].reshape(values.shape)
