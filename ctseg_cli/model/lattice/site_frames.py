"""The symmetries of a cell with matrix self-energies: which sites are rotated copies, and what each Σ is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra import spanning_matrices
from ..flavors import PAULI
from ..grids import Array, adjoint, without_rounding
from ..impurity import Impurity
from ..interaction import DensityInteraction

SAME = 3e-3
"""Local functions of two sites that differ by less than this, in units of the hopping, are equal."""

PRINTED = 2e-5
"""Elements that differ by less than this are taken as equal, since a file has about six digits."""

LocalMatrices = Callable[[list[Array]], list[Array]]
"""From a static Σ of each site to Hermitian matrices [i, a, b] that describe its local G, in units of the hopping."""


@dataclass(frozen=True, eq=False)
class Frames:
    """A *row* is the coefficient of one of an inequivalent site's `components`."""

    solved: list[int]
    """The sites that are solved: the first of each kind."""
    solved_as: Array
    """For each site, the number of its inequivalent site."""
    rotations: list[Array]
    """For each site, the R with Σ = R Σ_solved R†."""
    components: list[Array]
    """For each inequivalent site, orthonormal Hermitian matrices [i, a, b] that span its Δ and Σ."""

    @property
    def label(self) -> Array:
        """No two rows are degenerate."""
        return np.arange(sum(map(len, self.components)))

    def rows(self, matrices: Sequence[Array]) -> Array:
        """[..., row, z], from each inequivalent site's matrices[..., z, a, b]."""
        parts = zip(self.components, matrices, strict=True)
        return np.concatenate(
            [np.swapaxes(np.tensordot(own, E.conj(), ([-2, -1], [1, 2])), -1, -2) for E, own in parts], -2
        )

    def matrices(self, rows: Array) -> list[Array]:
        """The inverse of `rows`."""
        parts = np.split(rows, np.cumsum([len(E) for E in self.components])[:-1], axis=-2)
        return [np.tensordot(own, E, (-2, 0)) for E, own in zip(self.components, parts, strict=True)]

    def on_all_sites(self, matrices: Sequence[Array]) -> list[Array]:
        """From those of the inequivalent sites."""
        return [R @ matrices[number] @ R.conj().T for number, R in zip(self.solved_as, self.rotations, strict=True)]


def find_frames(atoms: list[Impurity], local: LocalMatrices, may_copy: bool, is_diagonal: bool) -> Frames:
    """Start from the free lattice. Then give each site a random Σ, until that breaks no more of the symmetry."""
    rng, given = np.random.default_rng(0), local([0 * atom.one_body for atom in atoms])
    rows = 0
    while True:
        solved, solved_as, rotations = _copies(atoms, given, may_copy)
        components = [_components(atoms[site], given[site], is_diagonal) for site in solved]
        frames = Frames(solved, np.array(solved_as), rotations, components)
        if len(frames.label) <= rows:
            return frames
        rows = len(frames.label)
        Sigma = [own[0] for own in frames.matrices(0.3 * rng.normal(size=(rows, 1)))]
        given = [np.concatenate(both) for both in zip(given, local(frames.on_all_sites(Sigma)), strict=True)]


def _copies(atoms: list[Impurity], given: list[Array], may_copy: bool) -> tuple[list[int], list[int], list[Array]]:
    solved: list[int] = []
    solved_as, rotations = [], []
    for site, atom in enumerate(atoms):
        found = (
            (i, _rotation(atom, given[site], atoms[other], given[other])) for i, other in enumerate(solved * may_copy)
        )
        number, R = next(((i, R) for i, R in found if R is not None), (len(solved), np.eye(atom.flavors)))
        solved += [site] * (number == len(solved))
        solved_as.append(number)
        rotations.append(R)
    return solved, solved_as, rotations


def _rotation(atom: Impurity, given: Array, other: Impurity, others: Array) -> Array | None:
    """A unitary R with given = R others R† that also carries the one interaction into the other, if one is found.

    With spin-orbit coupling most solutions mix spin and orbit in a way that the interaction does not allow. One that
    leaves the spin alone, as between two choices of local axes, is then found only by asking for that.
    """
    if other.flavors != atom.flavors:
        return None
    found, spins = _solution(atom, given, other, others), np.kron(np.eye(atom.flavors // 2), PAULI)
    return _solution(atom, np.vstack([given, spins]), other, np.vstack([others, spins])) if found is None else found


def _solution(atom: Impurity, given: Array, other: Impurity, others: Array) -> Array | None:
    size, unit = atom.flavors, np.eye(atom.flavors)
    equations = np.vstack(
        [np.kron(own, unit) - np.kron(unit, theirs.T) for own, theirs in zip(given, others, strict=True)]
    )
    _, misses, directions = np.linalg.svd(without_rounding(equations), full_matrices=False)
    solutions = directions[misses < SAME * np.sqrt(len(given))].conj()
    orbitals = np.eye(size // 2), np.random.default_rng(0).normal(size=(size // 2, size // 2))
    for guess in (
        np.kron(part, spins) for part in orbitals for spins in (np.eye(2), PAULI[0].real, [[1, 0.7], [-0.4, 0.5]])
    ):
        left, sizes, right = np.linalg.svd((solutions.T @ (solutions.conj() @ guess.ravel())).reshape(size, size))
        R = without_rounding(left @ right)
        if (
            sizes[-1] > 1e-3
            and np.abs(R @ others @ R.conj().T - given).max() < SAME
            and _interact_alike(atom, other, R)
        ):
            return R
    return None


def _interact_alike(atom: Impurity, other: Impurity, R: Array) -> bool:
    """To 1% of the temperature, and a little for the digits of R."""
    own, theirs = (site.screening.fingerprint(site.beta)[:, :, :8] for site in (atom, other))
    a, b = np.nonzero(np.abs(R) > 0.01)
    retarded = np.abs(own[np.ix_(a, a)] - theirs[np.ix_(b, b)]).max()
    static = atom.interaction.rotated(R).distance(other.interaction)
    return bool(max(static, retarded) <= 1e-2 / atom.beta + 1e-3 * np.abs(atom.U).max())


def _components(atom: Impurity, given: Array, is_diagonal: bool) -> Array:
    """The first are projectors, so that a bath's fit is causal exactly where they are all."""
    size, V = atom.flavors, DensityInteraction(atom.U).tensor if is_diagonal else atom.interaction.tensor
    flip = np.kron(np.eye(size // 2), PAULI[1])
    reversals = (np.conj, lambda matrices: flip @ matrices.conj() @ flip)
    reverse = next((own for own in reversals if np.abs(own(given) - given).max() < SAME), lambda matrices: matrices)
    given = _snapped((given + reverse(given)) / 2)
    span = spanning_matrices(given, V, atom.screening.fingerprint(atom.beta)[..., :8].sum(axis=-1))
    hermitian = np.concatenate([span + adjoint(span), 1j * (span - adjoint(span))])
    basis = _orthonormal(hermitian + reverse(hermitian))

    generic = np.tensordot(0.1 ** np.arange(len(given)) + 1e-2 * np.sin(1 + np.arange(len(given))), given, 1)
    values, vectors = np.linalg.eigh(generic)
    groups = np.split(vectors, 1 + np.flatnonzero(np.diff(values) > 1e-7), axis=1)
    projectors = np.array([group @ group.conj().T / np.sqrt(group.shape[1]) for group in groups])
    rest = basis - np.tensordot(np.einsum("iab,pba->ip", basis, projectors).real, projectors, 1)
    components = np.concatenate([projectors, _orthonormal(rest)])
    return without_rounding(components * (np.abs(basis).max(axis=0) > 1e-9))


def _orthonormal(hermitian: Array) -> Array:
    """With real coefficients."""
    flat = hermitian.reshape(len(hermitian), -1)
    _, sizes, directions = np.linalg.svd(np.hstack([flat.real, flat.imag]), full_matrices=False)
    real, imaginary = np.split(directions[sizes > 1e-5], 2, axis=1)
    return (real + 1j * imaginary).reshape(-1, *hermitian.shape[1:])


def _snapped(matrices: Array) -> Array:
    """In each matrix, sizes that differ only by the file's rounding become equal, and the smallest zero."""
    parts = np.stack([matrices.real, matrices.imag], axis=1)
    for part in parts:
        sizes = np.unique(np.append(np.abs(part), 0))
        starts = sizes[np.diff(sizes, prepend=-1) > PRINTED]
        part[:] = np.sign(part) * starts[np.searchsorted(starts, np.abs(part), "right") - 1]
    return without_rounding(parts[:, 0] + 1j * parts[:, 1])


def positive_parts(components: Array) -> tuple[Array, Array]:
    """Positive matrices P[j, a, b] of trace 1, and the coefficients [i, j] that make the components of them.

    Traced with a P, a causal matrix is a causal function, which can be fitted or continued like any other.
    """
    values, vectors = np.linalg.eigh(components)
    parts = np.concatenate([(vectors * np.maximum(sign * values, 0)[:, None]) @ adjoint(vectors) for sign in (1, -1)])
    traces = np.einsum("jaa->j", parts).real
    used, unit = traces > 1e-9, np.eye(len(components))
    return parts[used] / traces[used, None, None], (np.hstack([unit, -unit]) * traces)[:, used]
