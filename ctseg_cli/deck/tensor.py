"""[model] U_tensor."""

import numpy as np

from ..model.grids import Array
from ..model.interaction import Interaction, interaction_of, with_spin
from ..readers.tensor import read_tensor
from .fields import Context

KEY = "[model] U_tensor"

ROUNDED = 2e-6
"""Numbers that should be equal may differ by this, relative to the largest, as after printing six digits."""


def tensor_interaction(given: list[list[float]] | str, orbitals: int, context: Context) -> Interaction:
    """From the deck's rows, or those of a file."""
    if isinstance(given, str):
        rows = context.stored("model_U_tensor", lambda: read_tensor(context.path(given), orbitals), "U_tensor").values
    elif given and all(len(row) == 5 for row in given):
        rows = np.array(given)
    else:
        raise context.error(KEY, "needs rows of five numbers: the orbitals i, j, k, l, and U_ijkl.")
    has_spins = rows.shape[1] == 9
    indices = _counted_from_0(rows[:, : -1 : 1 + has_spins], orbitals, context)
    if has_spins:
        indices = 2 * indices + rows[:, 1::2].astype(int)
    tensor = np.zeros(((1 + has_spins) * orbitals,) * 4)
    tensor[tuple(indices.T)] = rows[:, -1]
    if np.any(differs := tensor[tuple(indices.T)] != rows[:, -1]):
        raise context.error(KEY, f"has two values for {indices[np.argmax(differs)].tolist()}. Keep one.")
    if has_spins:
        direct = (tensor + tensor.transpose(1, 0, 3, 2)) / 2
        V = _symmetrized(direct - direct.swapaxes(2, 3), (2, 3, 0, 1), "is not Hermitian between flavors", context)
        context.notes.append("U_tensor has spins, and is taken as w2dynamics's ½ Σ U_ijkl c†_i c†_j c_l c_k.")
        return interaction_of(V)
    tensor = _symmetrized(tensor, (2, 3, 0, 1), "is not Hermitian", context)
    tensor = _symmetrized(tensor, (1, 0, 3, 2), "changes when the two electrons trade places", context)
    _check_order(tensor, context)
    _check_diagonal(tensor, context)
    return with_spin(tensor)


def _counted_from_0(indices: Array, orbitals: int, context: Context) -> Array:
    if indices.min() == 1 and indices.max() == orbitals:
        context.notes.append(f"The orbitals of U_tensor run from 1 to {orbitals}, so they are taken as counted from 1.")
        indices = indices - 1
    elif indices.min() > 0 and indices.max() < orbitals:
        context.notes.append("U_tensor names no orbital 0. They are still taken as counted from 0.")
    if np.any(indices % 1) or indices.min() < 0 or indices.max() >= orbitals:
        raise context.error(KEY, f"must number the orbitals from 0 to {orbitals - 1}. Check orbitals = {orbitals}.")
    return indices.astype(int)


def _symmetrized(tensor: Array, order: tuple[int, ...], rule: str, context: Context) -> Array:
    miss = np.abs(tensor - tensor.transpose(order))
    if miss.max() > ROUNDED * np.abs(tensor).max():
        at = np.array(np.unravel_index(miss.argmax(), miss.shape))
        raise context.error(KEY, f"{rule}: {at.tolist()} and {at[list(order)].tolist()} must be equal. List both.")
    return (tensor + tensor.transpose(order)) / 2


def _check_order(tensor: Array, context: Context) -> None:
    """Between two orbitals the direct term is the largest. Where it stands shows the order of the indices."""
    i, j = np.triu_indices(len(tensor), 1)
    if not len(i):
        return
    direct = np.abs(tensor[i, j, i, j])
    exchange = np.abs(tensor[i, j, j, i])
    if tensor[i, i, j, j].min() > max(direct.max(), exchange.max()):
        raise context.error(
            KEY, "has U_iijj above U_ijij, as in the chemists' order (ik|jl). Swap its second and third columns."
        )
    if exchange.sum() > direct.sum():
        context.warnings.append(
            f"U_tensor has an exchange U_ijji of {exchange.mean():.4g} above the direct U_ijij of {direct.mean():.4g}. "
            "It is taken as ½ Σ U_ijkl c†_i c†_j c_l c_k. If it was written for the order c†_i c†_j c_k c_l, swap its "
            "third and fourth columns."
        )


def _check_diagonal(tensor: Array, context: Context) -> None:
    """U_iiii has no partner whose symmetry would show that its row is lost."""
    for i in range(len(tensor)):
        if tensor[i].any() and not tensor[i, i, i, i] and np.einsum("jjjj->j", tensor).any():
            context.warnings.append(
                f"U_tensor gives orbital {i}, counted from 0, no U of its own, although it interacts with others. "
                "Check that its row is not missing."
            )
