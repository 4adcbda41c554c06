"""The order that an earlier run had, so that a start from its archive does not average it away."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.bath import Bath
from ..model.flavors import PAULI
from ..model.grids import Array, Table, adjoint, fermionic, hermitian_part, without_rounding
from ..model.lattice.embedding import Embedding, slices_of
from ..model.lattice.sampled_bands import side_by_side
from .fields import Context

UNLIKE = 0.02
"""Baths that differ by more than this share belong to different states or sites."""

TILTED = 0.1
"""A projector that changes by more than this is another one."""

TABLE = "bath_order"


@dataclass(frozen=True)
class EarlierOrder:
    """Which sites, orbitals and spins differed in an earlier run."""

    matrices: list[Array]
    """For each site, one with the eigenstates of its earlier bath. Equal baths have equal eigenvalues, the *kinds*.

    So it turns with the site's orbitals and spin, as the bath does, and is free of the bath's noise."""
    is_staggered: bool = False

    @classmethod
    def none(cls, site_flavors: list[int]) -> "EarlierOrder":
        return cls([np.zeros((flavors, flavors)) for flavors in site_flavors])

    @classmethod
    def of_deck(cls, sections: dict[str, Any], site_flavors: list[int], context: Context) -> "EarlierOrder | None":
        """That of a lattice's first guess, as far as [dmft] symmetry allows it."""
        if not (sections["bath"] and sections["lattice"]):
            return None
        order: EarlierOrder = sections["bath"].order(site_flavors, context)
        return order.without_spin() if sections["dmft"].symmetry == "paramagnetic" else order

    @classmethod
    def of(cls, path: Path, site_flavors: list[int], context: Context) -> "EarlierOrder":
        """None is known for an archive that is repeated and whose version did not look for it."""
        if "bath" in context.tables and TABLE not in context.tables:
            return cls.none(site_flavors)
        table = context.stored(TABLE, lambda: _read(path, site_flavors, context.beta))
        whole = table.values
        if whole.size == sum(site_flavors):  # format 3 has the diagonal alone
            whole = np.diag(whole.ravel().astype(float))
        return cls([whole[place, place] for place in slices_of(site_flavors)], bool(table.grid[0]))

    @property
    def is_magnetic(self) -> bool:
        """Whether the states of any one kind on a site have a net spin."""
        projectors = (projector for on_sites in self._projectors() for projector in on_sites)
        return any(
            abs(np.trace(projector @ np.kron(np.eye(len(projector) // 2), pauli))) > TILTED
            for projector in projectors
            for pauli in PAULI
        )

    def without_spin(self) -> "EarlierOrder":
        """What is left of it when time is reversed too. The square keeps two pairs of kinds from having one sum."""
        matrices = []
        for matrix in self.matrices:
            flip = np.kron(np.eye(len(matrix) // 2), PAULI[1])
            spread = matrix + matrix @ matrix / np.pi
            matrices.append(without_rounding(spread + flip @ spread.conj() @ flip))
        return EarlierOrder(matrices)

    def as_diagonal(self) -> "EarlierOrder":
        """What a diagonal Σ can hold of it."""
        return replace(self, matrices=[np.diag(np.round(np.diag(matrix).real, 9)) for matrix in self.matrices])

    def is_kept_by(self, embedding: Embedding) -> bool:
        """Whether its symmetry leaves the states of each kind where they are."""
        for projectors in self._projectors():
            symmetric = embedding.on_all_sites(embedding.static_matrices(embedding.static_mean_rows(projectors)))
            if any(
                np.abs(kept - projector).max() > TILTED for kept, projector in zip(symmetric, projectors, strict=True)
            ):
                return False
        return True

    def _projectors(self) -> Iterator[list[Array]]:
        """For each kind, those on its states in each site."""
        spectra = [np.linalg.eigh(matrix) for matrix in self.matrices]
        for kind in np.unique(np.round(np.concatenate([kinds for kinds, _ in spectra]), 7)):
            yield [(states * (np.abs(kinds - kind) < 1e-6)) @ adjoint(states) for kinds, states in spectra]


def note_other_orbitals(sections: dict[str, Any], functions: list[list[int]], context: Context) -> None:
    """If a Wannier lattice is about to read an archive whose sites had other `functions`, or another basis."""
    from ..archive.read import read_input, stated_functions

    if not sections["bath"] or sections["bath"].kind != "archive" or "bath" in context.tables:
        return
    with contextlib.suppress(InputError):  # reading its bath will say what is wrong
        _, parameters, _ = read_input(context.path(sections["bath"].path))
        basis = parameters.get("lattice", {}).get("basis")
        if stated_functions(parameters) not in ([], functions) or basis not in (None, sections["lattice"].basis):
            context.notes.append(
                "The earlier run had other `sites`, or another `basis`. Its baths are taken as they stand, site by "
                "site and orbital by orbital, so an order may not carry over."
            )


def _read(path: Path, site_flavors: list[int], beta: float) -> Table:
    from ..archive.read import read_order, read_poles

    sites, is_staggered = read_order(path)
    sources = range(sites) if sites == len(site_flavors) else [0] * len(site_flavors)
    baths = [Bath(*read_poles(path, "bath", site)) for site in sources]
    if [bath.flavors for bath in baths] != site_flavors:  # the bath itself is refused
        return Table(np.zeros(1), np.zeros((sum(site_flavors),) * 2))
    nu = fermionic(beta, np.array([0, 1, 3, 10]))
    Deltas = [np.moveaxis(bath.at_frequency(nu), -1, 0) for bath in baths]
    states = side_by_side([np.linalg.eigh(hermitian_part((0.6 + 0.8j) * Delta[0]))[1] for Delta in Deltas])
    of_states = np.einsum("nii->in", adjoint(states) @ side_by_side(Deltas) @ states)
    distance = np.abs(of_states[:, None] - of_states).max(axis=2)
    size = np.abs(of_states).max(axis=1)
    kinds = np.argmax(distance <= UNLIKE * size[:, None], axis=1)
    return Table(np.array([float(is_staggered)]), without_rounding((states * kinds) @ adjoint(states)))
