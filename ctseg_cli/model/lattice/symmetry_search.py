"""The search for a cell's symmetry, from which its `Embedding` follows.

Each site is described by a stack of Hermitian matrices, its *portrait*: what the deck states of it, and the lattice's
G⁻¹ there at a few energies. A site is a copy of another if one rotation carries portrait into portrait and interaction
into interaction. Its Σ is made of all that the interaction makes of the portrait.

Only a file has noise. What a deck states is exact however small it is, so it enters the portrait magnified.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra import equal_elements, spanning_matrices
from ..flavors import PAULI
from ..grids import Array, adjoint, without_rounding
from ..impurity import Impurity
from .embedding import Embedding, flavor_components, image_of
from .sampled_bands import SampledBands

PROBED_AT = np.array([0.5j, -1 + 1j, 1 + 1j])
"""Complex energies from μ, in units of the hopping."""

NOISE_OF_HOPPING, NOISE_OF_TEMPERATURE = 2e-3, 0.02
"""Energies that come from a file are equal if they differ by less than both of these shares."""

PRINTED = 2e-5
"""Within a site whose Σ is a matrix, only what a file's six digits leave is noise."""

PUSH = 0.3
"""In units of the hopping: the size of the potentials that show how the sites act on each other."""


@dataclass(frozen=True)
class Search:
    """All that decides the symmetry of a cell, apart from its bands."""

    atoms: list[Impurity]
    """Each site's interaction and screening."""
    stated: list[list[Array]]
    """[term][site]: Hermitian matrices that the deck puts on the sites, or that stand for what sets them apart."""
    mu: float
    unit: float
    """The hopping."""
    is_diagonal: bool
    """Whether each Σ is to be."""

    @property
    def tolerance(self) -> float:
        """In units of the hopping."""
        return min(NOISE_OF_HOPPING, NOISE_OF_TEMPERATURE / (self.atoms[0].beta * self.unit))

    def embedding(self, bands: SampledBands) -> Embedding:
        """Start from the free lattice. Then give each site a random Σ, until that breaks no more of the symmetry."""
        terms = [_magnified(term) for term in self.stated]
        potential = [np.sum(of_site, axis=0) / len(terms) for of_site in zip(*terms, strict=True)]
        portraits = _joined([np.array(of_site) for of_site in zip(*terms, strict=True)], self._probed(bands, potential))
        distinct = 0
        while True:
            found = self._embedding_of(portraits)
            if len(np.unique(found.equal_rows)) <= distinct:
                return found
            distinct = len(np.unique(found.equal_rows))
            Sigma = found.on_all_sites(found.generic_matrices(seed=distinct))
            portraits = _joined(portraits, self._probed(bands, Sigma))

    def averaged_away(self, bands: SampledBands, embedding: Embedding) -> float:
        """The largest energy by which the free lattice lacks the symmetry of an embedding."""
        portraits = self._probed(bands, [np.zeros((atom.flavors,) * 2) for atom in self.atoms])
        symmetric = embedding.on_all_sites(embedding.matrices(embedding.mean_rows(portraits)))
        return self.unit * max(np.abs(found - kept).max() for found, kept in zip(portraits, symmetric, strict=True))

    def _probed(self, bands: SampledBands, potential: Sequence[Array]) -> list[Array]:
        """For each site, the two Hermitian parts of G⁻¹ in a lattice with this potential, in units of the hopping."""
        z = self.mu + self.unit * PROBED_AT
        zetas = [z[:, None, None] * np.eye(len(matrix)) - PUSH * self.unit * matrix for matrix in potential]
        portraits = []
        for G in bands.of_sites([sums.G for sums in bands.summed(zetas, z)]):
            inverse = np.linalg.inv(G * np.eye(G.shape[-1]) if self.is_diagonal else G) / self.unit
            portraits.append(np.concatenate([inverse + adjoint(inverse), 1j * (inverse - adjoint(inverse))]) / 2)
        return portraits

    def _embedding_of(self, portraits: list[Array]) -> Embedding:
        solved: list[int] = []
        solved_as, rotations = [], []
        for site, atom in enumerate(self.atoms):
            number, rotation = next(self._copies(site, solved, portraits), (len(solved), np.eye(atom.flavors)))
            if number == len(solved):
                solved.append(site)
            solved_as.append(number)
            rotations.append(rotation)

        components = []
        equal_rows: list[int] = []
        for site in solved:
            matrices, labels = self._components(self.atoms[site], portraits[site])
            equal_rows += (len(equal_rows) + labels).tolist()
            components.append(matrices)
        return Embedding(solved, np.array(solved_as), rotations, components, np.array(equal_rows))

    def _copies(self, site: int, solved: list[int], portraits: list[Array]) -> Iterator[tuple[int, Array]]:
        """The numbers of the solved sites that this one is a copy of, each with a rotation."""
        atom, portrait = self.atoms[site], portraits[site]
        for number, other in enumerate(solved):
            if portraits[other].shape != portrait.shape:
                continue
            for rotation in self._candidates(portrait, portraits[other]):
                miss = np.abs(rotation @ portraits[other] @ adjoint(rotation) - portrait).max()
                if miss < self.tolerance and _interact_alike(atom, self.atoms[other], rotation):
                    yield number, rotation

    def _candidates(self, portrait: Array, other: Array) -> Iterator[Array]:
        """With spin-orbit coupling most rotations mix spin and orbit in a way that the interaction does not allow.

        One that leaves the spin alone, as between two choices of local axes, is then found only by asking for that.
        """
        yield from _reorderings(portrait, other, self.tolerance)
        levels, other_levels = np.linalg.eigvalsh([portrait, other])
        if self.is_diagonal or np.abs(levels - other_levels).max() > len(levels[0]) * self.tolerance:
            return
        spins = np.kron(np.eye(portrait.shape[-1] // 2), PAULI)
        yield from _rotations(portrait, other, self.tolerance)
        yield from _rotations(np.vstack([portrait, spins]), np.vstack([other, spins]), self.tolerance)

    def _components(self, atom: Impurity, portrait: Array) -> tuple[Array, Array]:
        """Those of one site, and labels from 0 that are equal where its rows must be."""
        reverse = _time_reversal(portrait, self.tolerance)
        retarded = atom.screening.fingerprint(atom.beta)[..., :8].sum(axis=-1)

        def with_basis(stack: Array) -> tuple[Array, Array]:
            span = spanning_matrices(stack, atom.interaction.tensor, retarded)
            hermitian = np.concatenate([span + adjoint(span), 1j * (span - adjoint(span))])
            return stack, _orthonormal(hermitian + reverse(hermitian))

        plain = (portrait + reverse(portrait)) / 2
        portrait, basis = with_basis(_snapped(plain, self.tolerance if self.is_diagonal else PRINTED))
        if not self.is_diagonal and len((unsnapped := with_basis(plain))[1]) < len(basis):
            portrait, basis = unsnapped  # in a tilted frame, two elements can be near each other by chance
        if self.is_diagonal or np.abs(basis * (1 - np.eye(atom.flavors))).max() < 1e-9:
            return flavor_components(atom.flavors), np.diag(equal_elements(basis)) // (atom.flavors + 1)
        components = _with_projectors_first(basis, portrait)
        return components, np.arange(len(components))


def _joined(first: list[Array], second: list[Array]) -> list[Array]:
    return [np.concatenate(both) for both in zip(first, second, strict=True)]


def _magnified(matrices: list[Array]) -> list[Array]:
    """With the same eigenvectors, and the distinct eigenvalues of all of them spread evenly from 0 to 1."""
    spectra = [np.linalg.eigh(matrix) for matrix in matrices]
    values = np.sort(np.concatenate([values for values, _ in spectra]))
    is_step = np.diff(values) > 1e-11 * max(1, np.abs(values).max())
    steps = ((values[1:] + values[:-1]) / 2)[is_step]
    return [
        without_rounding((vectors * np.searchsorted(steps, own_values)) @ adjoint(vectors)) / max(len(steps), 1)
        for own_values, vectors in spectra
    ]


def _reorderings(portrait: Array, other: Array, tolerance: float) -> Iterator[Array]:
    """Permutations of the orbitals, with the spins as they are or reversed, under which the diagonals agree."""
    orbitals = portrait.shape[-1] // 2
    ours, theirs = (np.einsum("iaa->ai", stack).reshape(orbitals, 2, -1) for stack in (portrait, other))
    for spins in ([0, 1], [1, 0]):
        matches = np.abs(ours[:, None] - theirs[:, spins]).max(axis=(2, 3)) < tolerance
        image: list[int] = []
        for candidates in matches:
            image += [orbital for orbital in np.flatnonzero(candidates).tolist() if orbital not in image][:1]
        if len(image) == orbitals:
            yield np.kron(np.eye(orbitals)[image], np.eye(2)[spins])


def _rotations(portrait: Array, other: Array, tolerance: float) -> Iterator[Array]:
    """Unitaries that nearly solve portrait·R = R·other. Of the many there can be, those nearest to a few guesses."""
    size = portrait.shape[-1]
    unit = np.eye(size)
    equations = np.vstack([np.kron(a, unit) - np.kron(unit, b.T) for a, b in zip(portrait, other, strict=True)])
    _, misses, directions = np.linalg.svd(without_rounding(equations), full_matrices=False)
    solutions = directions[misses < 1.5 * tolerance * np.sqrt(len(portrait))].conj()
    for orbitals in (np.eye(size // 2), np.random.default_rng(0).normal(size=(size // 2, size // 2))):
        for spins in (np.eye(2), PAULI[0].real, [[1, 0.7], [-0.4, 0.5]]):
            nearest = solutions.T @ (solutions.conj() @ np.kron(orbitals, spins).ravel())
            left, sizes, right = np.linalg.svd(nearest.reshape(size, size))
            if sizes[-1] > 1e-3:
                yield without_rounding(left @ right)


def _interact_alike(atom: Impurity, other: Impurity, rotation: Array) -> bool:
    """To 1% of the temperature, since their bases may come from a file; and a little for the digits of a rotation."""
    if atom.spin_bath is not None and image_of(np.abs(rotation)) is None:  # it singles out an axis of the spin
        return False
    ours, theirs = (site.screening.fingerprint(site.beta)[:, :, :8] for site in (atom, other))
    a, b = np.nonzero(np.abs(rotation) > 0.01)
    retarded = np.abs(ours[np.ix_(a, a)] - theirs[np.ix_(b, b)]).max()
    static = atom.interaction.rotated(rotation).distance(other.interaction)
    digits = 0.0 if np.isin(rotation, (0, 1)).all() else 1e-3 * np.abs(atom.U).max()
    return bool(max(static, retarded) <= 1e-2 / atom.beta + digits)


def _time_reversal(portrait: Array, tolerance: float) -> Callable[[Array], Array]:
    """The one of real matrices or that of spins ½, whichever the portrait has more nearly; else the identity."""
    flip = np.kron(np.eye(portrait.shape[-1] // 2), PAULI[1])
    reversals = (np.conj, lambda matrices: flip @ matrices.conj() @ flip)
    misses = [np.abs(reverse(portrait) - portrait).max() for reverse in reversals]
    if min(misses) >= tolerance:
        return lambda matrices: matrices
    return reversals[int(misses[1] < misses[0] - PRINTED)]


def _snapped(matrices: Array, noise: float) -> Array:
    """In each matrix, sizes that differ by less than the noise become equal, and the smallest zero."""
    parts = np.stack([matrices.real, matrices.imag], axis=1)
    for part in parts:
        sizes = np.unique(np.append(np.abs(part), 0))
        starts = sizes[np.diff(sizes, prepend=-1) > noise]
        part[:] = np.sign(part) * starts[np.searchsorted(starts, np.abs(part), "right") - 1]
    return without_rounding(parts[:, 0] + 1j * parts[:, 1])


def _with_projectors_first(basis: Array, portrait: Array) -> Array:
    """Another orthonormal basis of the same space. Where it has only projectors, a bath's fit is exactly causal."""
    order = np.arange(len(portrait))
    values, vectors = np.linalg.eigh(np.tensordot(0.1**order + 1e-2 * np.sin(1 + order), portrait, 1))
    groups = np.split(vectors, 1 + np.flatnonzero(np.diff(values) > 1e-7), axis=1)
    projectors = np.array([group @ adjoint(group) / np.sqrt(group.shape[1]) for group in groups])
    rest = basis - np.tensordot(np.einsum("iab,pba->ip", basis, projectors).real, projectors, 1)
    components = np.concatenate([projectors, _orthonormal(rest)])
    return without_rounding(components * (np.abs(basis).max(axis=0) > 1e-9))


def _orthonormal(hermitian: Array) -> Array:
    """With real coefficients."""
    flat = hermitian.reshape(len(hermitian), -1)
    _, sizes, directions = np.linalg.svd(np.hstack([flat.real, flat.imag]), full_matrices=False)
    real, imaginary = np.split(directions[sizes > 1e-5], 2, axis=1)
    return (real + 1j * imaginary).reshape(-1, *hermitian.shape[1:])
