"""A window of a DFT's bands, with their projections on the shells of some atoms."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..grids import Array, Table, adjoint
from .hamiltonian import ABSENT, Hamiltonian
from .interpolation import mesh_of

SAME_POINT = 1e-6
"""Two images of a point are one if their G agree to this share."""


@dataclass(frozen=True)
class Shell:
    atom: str
    """Its name, such as V1."""
    l: int
    members: list[int]
    """For each orbital, which real harmonic it is in Wannier90's order; −1 where that is not known."""
    kind: int = -1
    """Shells of one kind are equivalent by the file's word; −1 if it says nothing."""


@dataclass(frozen=True)
class Facts:
    """All that is no array."""

    shells: list[Shell]
    has_spinors: bool = False
    filling: float | None = None
    program: str = ""
    energy_unit: float = 1.0
    """The program's, in eV."""
    overlap_range: tuple[float, float] = (1.0, 1.0)
    """The least and the largest eigenvalue of P P†, as the file has it."""
    window: str = ""
    """How it was chosen, for the user."""
    irreducible_points: int | None = None
    """If only so many of the first points go back to the program."""


@dataclass(frozen=True, eq=False)
class ProjectedBands:
    """The functions are the shells' orbitals in turn, each in its local frame. Spinors are interleaved.

    The axis `spin` has two entries only if the two spins have bands of their own.
    """

    facts: Facts
    k: Array
    """Reduced; zeros if they are not known."""
    weights: Array
    energies: Array
    """[spin, point, band], padded with `ABSENT`."""
    projectors: Array
    """⟨function|band⟩ as [spin, point, function, band]."""
    operations: Array = field(default_factory=lambda: np.zeros(0))
    """[operation, function, function], if the points are a wedge of the zone."""
    reverses_time: Array = field(default_factory=lambda: np.zeros(0))
    first_bands: Array = field(default_factory=lambda: np.zeros(0))
    """[point]: where the window begins among the program's bands, counted from 1."""
    occupations: Array = field(default_factory=lambda: np.zeros(0))
    """[point, band]: the program's own."""

    @property
    def functions(self) -> list[list[int]]:
        """Of each shell, counted as orbitals."""
        ends = np.cumsum([len(shell.members) for shell in self.facts.shells]).tolist()
        return [list(range(start, end)) for start, end in zip([0, *ends], ends, strict=False)]

    @property
    def counts(self) -> Array:
        """[spin, point]: the bands in the window."""
        return np.sum(self.energies < ABSENT / 2, axis=-1)

    @property
    def mesh(self) -> tuple[int, ...] | None:
        return mesh_of(self.k)

    def orthonormalized(self) -> "ProjectedBands":
        """By Löwdin's rule, all shells together."""
        left, _, right = np.linalg.svd(self.projectors, full_matrices=False)
        return replace(self, projectors=left @ right)

    def hamiltonian(self) -> Hamiltonian:
        """On the whole zone. The file's own points come first."""
        source, weights, projectors = self._unfolded()
        projectors = self._with_unit_weights(projectors, weights)
        size = self.energies.shape[-1]
        size += size % 2 * self.facts.has_spinors
        k = self.k[source] if self.mesh else np.full((len(source), 3), np.nan)
        spins = []
        for energies, of_spin, counts in zip(self.energies[:, source], projectors, self.counts[:, source], strict=True):
            bands = [row[:count] for row, count in zip(energies, counts, strict=True)]
            rows = [P[:, :count] for P, count in zip(of_spin, counts, strict=True)]
            whole = Hamiltonian.projected(k, weights, bands, rows, size)
            assert whole.overlaps is not None
            spins.append(replace(whole, overlaps=whole.overlaps[: len(self.k)]))
        return spins[0].with_spins(spins[1]) if len(spins) == 2 else spins[0]

    def _of_functions(self, of_shells: list[Any]) -> Array:
        """[function, function]: whether their shells have the same label."""
        labels = np.repeat(
            of_shells, [len(shell.members) * (1 + self.facts.has_spinors) for shell in self.facts.shells]
        )
        return labels[:, None] == labels

    def _with_unit_weights(self, projectors: Array, weights: Array) -> Array:
        """Each shell is made orthonormal in the mean over the zone, so that its G is that of an impurity."""
        mean = np.einsum("k,skan,skbn->sab", weights / weights.sum(), projectors, projectors.conj(), optimize=True)
        values, vectors = np.linalg.eigh(mean * self._of_functions(list(range(len(self.facts.shells)))))
        return ((vectors / np.sqrt(values)[:, None]) @ adjoint(vectors))[:, None] @ projectors

    def _unfolded(self) -> tuple[Array, Array, Array]:
        """For all points of the zone that differ: the point of the wedge that each comes from, its weight, and P.

        Summing over those serves any Σ, also one with less symmetry than the crystal.
        """
        points = np.arange(len(self.k))
        if not len(self.operations):
            return points, self.weights, self.projectors
        operations = np.concatenate([[np.eye(self.operations.shape[1])], self.operations])
        reverses = np.append(False, self.reverses_time).astype(bool)
        shares = np.append(0.0, np.full(len(self.operations), 1 / len(self.operations)))
        marks = np.array([self._marks(*pair) for pair in zip(operations, reverses, strict=True)])
        first_like = np.argmax(np.abs(marks[:, None] - marks) < SAME_POINT * np.abs(marks).max(axis=0), axis=0)
        weights = np.zeros(marks.shape)
        np.add.at(weights, (first_like, points), np.outer(shares, self.weights))
        operation, source = np.nonzero((weights > 0) | (np.arange(len(marks)) == 0)[:, None])
        P = self.projectors[:, source]
        images = operations[operation] @ np.where(reverses[operation, None, None], P.conj(), P)
        return source, weights[operation, source], images

    def _marks(self, operation: Array, reverses_time: bool) -> Array:
        """For each point's image, a number that stands for the atoms' G in the presence of any Σ."""
        on_atoms = self._of_functions([shell.atom for shell in self.facts.shells])
        Sigma, probe = np.random.default_rng(0).normal(size=(2, *on_atoms.shape, 2)) @ [1, 1j] * on_atoms
        P = operation @ (self.projectors.conj() if reverses_time else self.projectors)
        z = np.median(self.energies[self.energies < ABSENT / 2]) + 1j
        inverse = np.linalg.inv((P / (z - self.energies[:, :, None])) @ adjoint(P))
        return np.einsum("skab,ab->k", np.linalg.inv(inverse - (Sigma + adjoint(Sigma)) / 4), probe)

    def as_tables(self) -> dict[str, Table]:
        """As an archive keeps it among the deck's files."""
        facts = vars(self.facts) | {"shells": [vars(shell) for shell in self.facts.shells]}
        return {
            "lattice": Table(self.energies, self.projectors),
            "lattice_points": Table(self.k, self.weights),
            "lattice_symmetry": Table(self.reverses_time, self.operations),
            "lattice_program": Table(self.first_bands, self.occupations),
            "lattice_facts": Table.of_text(json.dumps(facts)),
        }

    @classmethod
    def from_tables(cls, tables: Mapping[str, Table]) -> "ProjectedBands | None":
        """The inverse of `as_tables`; None if they are of something else."""
        if "lattice_facts" not in tables:
            return None
        facts = json.loads(tables["lattice_facts"].text)
        facts = Facts(**facts | {"shells": [Shell(**shell) for shell in facts["shells"]]})
        bands, points, symmetry, program = (
            tables[f"lattice{part}"] for part in ("", "_points", "_symmetry", "_program")
        )
        arrays = points.grid, points.values, bands.grid, bands.values, symmetry.values, symmetry.grid
        return cls(facts, *arrays, program.grid, program.values)


def overlap_range(projectors: Array) -> tuple[float, float]:
    """As in `Facts`, for P[..., function, band]."""
    values = np.linalg.eigvalsh(projectors @ adjoint(projectors))
    return max(float(values.min()), 0.0), float(values.max())
