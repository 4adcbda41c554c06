"""From the orbitals of a shell in a dft_tools archive to those of a site: real, with interleaved spins."""

from dataclasses import dataclass, field

import numpy as np

from ..model.flavors import PAULI
from ..model.grids import Array, adjoint
from ..model.lattice.spinors import functions_by_spin
from ..model.slater import ORBITAL_NAMES, real_harmonics

PURE = 1e-4


@dataclass(frozen=True)
class Frame:
    matrix: Array
    """Takes the file's projectors to the site's."""
    members: list[int]
    """As in a `Shell`."""
    notes: list[str] = field(default_factory=list)


def local_frame(
    l: int, T: Array | None, rotation: Array, has_spinors: bool, reverses_time: bool, program: str
) -> Frame:
    """`T` has the orbitals as rows over Y_lm, with all of spin up first; None if the converter's is not true."""
    size, spins = len(rotation), 1 + has_spinors
    to_real, members, notes = _real_orbitals(l, T, size, spins)
    to_local = adjoint(rotation)
    if has_spinors and reverses_time:
        # The file's frame takes the transpose of G. With the reversal of time undone it is unitary, as a basis must be.
        to_local = rotation.T @ to_real.T @ np.kron(PAULI[1], np.eye(size // 2)) @ to_real
    if has_spinors and not _leaves_spin_apart(to_real @ to_local @ adjoint(to_real)):
        to_local = np.eye(size)
        notes.append("its local frame mixes spin and orbit, so the interaction is put on the global one.")
    if program == "vasp" and size == spins * (2 * l + 1) and np.allclose(to_local, np.eye(size)):
        members = [2 * abs(m) - (m > 0) for m in range(-l, l + 1)]
    order = functions_by_spin(size, "blocks").T.ravel() if has_spinors else np.arange(size)
    return Frame((to_real @ to_local)[order], members, notes)


def _real_orbitals(l: int, T: Array | None, size: int, spins: int) -> tuple[Array, list[int], list[str]]:
    """The matrix that makes the projectors those of real harmonics, which those are, and notes."""
    orbitals = size // spins
    if T is None or T.shape[1] != spins * (2 * l + 1):
        return np.eye(size), [-1] * orbitals, []
    parts = np.kron(np.eye(spins), adjoint(real_harmonics(l))) @ T.T  # [harmonic, orbital of the file]
    leading = np.argmax(np.abs(parts), axis=0)
    phases = parts[leading, np.arange(size)]
    members = leading[:orbitals]
    pairs_up = np.array_equal(leading, np.concatenate([members + spin * (2 * l + 1) for spin in range(spins)]))
    if pairs_up and np.abs(np.abs(phases) - 1).max() < PURE:
        return np.diag(phases / np.abs(phases)), members.tolist(), []
    if len(parts) != size:
        return np.eye(size), [-1] * orbitals, []
    left, _, right = np.linalg.svd(parts)
    note = f"its orbitals are no real harmonics. The results are for those: {ORBITAL_NAMES.get(l, 's')}."
    return left @ right, list(range(orbitals)), [note]


def _leaves_spin_apart(matrix: Array) -> bool:
    """Whether it is one rotation of the spin times one of the orbitals."""
    orbitals = len(matrix) // 2
    sizes = np.linalg.svd(matrix.reshape(2, orbitals, 2, orbitals).transpose(0, 2, 1, 3).reshape(4, -1)).S
    return bool(sizes[1:].sum() < 1e-2)
