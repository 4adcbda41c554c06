"""A run's lattice in space: its zone, and where its functions lie."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..archive.read import read_tables, stated_functions
from ..errors import InputError
from ..model.grids import Array, Table
from ..model.lattice.crystal import Crystal, cells_astray, shortest_hopping_positions
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.paths import Zone
from ..model.lattice.spinors import functions_by_spin
from ..readers.win import read_win
from .solved_run import SolvedRun
from .tight_binding import TightBinding

APART = 0.1
"""In Å. The centres of one atom's functions differ by less."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """Its orbitals are in the lattice's order: each site's in turn, and then the ligands."""

    run: SolvedRun
    crystal: Crystal
    notes: list[str]
    """On the files that were read."""

    @classmethod
    def of(cls, run: SolvedRun, win: str | Path | None = None) -> "Geometry":
        """From the run's deck. A `.win` that is named now comes before it."""
        tables = {name: Table(**table) for name, table in read_tables(run.archive.path).items()}
        crystal, notes = Crystal.from_tables(tables).with_keys(run.archive.parameters.get("lattice", {})), []  # type: ignore[var-annotated]
        if win is not None:
            if run.lattice_kind != "wannier90":
                raise InputError(f'{run.archive.path}: --win is for [lattice] kind = "wannier90". Leave it out.')
            as_read = Hamiltonian(tables["lattice"].grid[:, :3], tables["lattice"].values)
            crystal = crystal.overlaid(read_win(Path(win), as_read, notes))
        return cls(run, crystal, notes)

    @property
    def zone(self) -> Zone | None:
        """None if the lattice has no momenta."""
        lattice = self.run.lattice
        if lattice is None or lattice.directions is None:
            return None
        return Zone(lattice.directions, self.crystal, self.run.wannier is None)

    def in_file(self, orbitals: int) -> Array:
        """The number that each of the cell's orbitals has in the Hamiltonian's file."""
        listed = [function for site in stated_functions(self.run.archive.parameters) for function in site]
        return np.array(listed + [function for function in range(orbitals) if function not in listed])

    def positions(self, lattice: TightBinding) -> tuple[Array, list[str]]:
        """The position operator [3, m, n] in reduced coordinates, and warnings. It is diagonal in the file's functions.

        Without centres, they are inferred from the hopping.
        """
        keys, H = self.run.archive.parameters["lattice"], lattice.hamiltonian
        spins = 1 + lattice.has_spinors
        unit = np.eye(H.bands)
        if self.run.wannier is None:
            return np.zeros((3, *unit.shape)), []
        sites = len(lattice.site_sizes)
        ligands = lattice.orbitals - sum(lattice.site_sizes)
        place_of = np.repeat(np.arange(sites + ligands), spins * np.array(lattice.site_sizes + [1] * ligands))
        if (centres := self.crystal.centres) is None:
            warning = (f"The cell has {sites} sites" if sites > 1 else "The cell has ligands") + (
                ", but no Wannier centres are known. Each is put where the hopping is shortest, which is exact only "
                "for functions on centres of symmetry. Give a .win with its _centres.xyz beside it, as --win or "
                "[lattice] win; or a _tb.dat; or [lattice] centres."
            )
            return shortest_hopping_positions(H, place_of).T[:, None] * unit, [warning] * (sites + ligands > 1)
        if len(centres) > lattice.orbitals:
            centres = centres[functions_by_spin(len(centres), keys["spinors"])].mean(axis=0)
        centres = np.repeat(centres[self.in_file(lattice.orbitals)], spins, axis=0)
        of_sites = np.array([centres[place_of == place].mean(axis=0) for place in place_of])
        warnings = self._spread_warnings(np.linalg.norm(centres - of_sites, axis=1).max(), lattice)

        assert self.run.wannier
        basis = unit if self.run.wannier.basis is None else np.kron(self.run.wannier.basis, np.eye(spins))
        if keys.get("basis") == "crystal-field" and self.run.wannier.basis is None:  # format 3 did not keep it
            centres = of_sites
        reduced = centres @ np.linalg.inv(self.crystal.axes)
        warnings += self._astray_warnings(cells_astray(H.transformed(basis.T), reduced), lattice)
        return basis.T @ (reduced.T[:, None] * unit) @ basis, warnings

    def _spread_warnings(self, distance: float, lattice: TightBinding) -> list[str]:
        """For functions that lie up to this far from the mean centre of their site."""
        assert self.run.wannier
        is_rotated = self.run.archive.parameters["lattice"].get("basis") == "crystal-field"
        if distance < APART or not (is_rotated or np.triu(lattice.mixes, 1).any()):
            return []
        text = f"The functions of a site lie up to {distance:.2g} Å from its centre. "
        if is_rotated and self.run.wannier.basis is None:
            return [text + "This archive lacks their rotation, so all are put at the centre. Run the deck again."]
        if not any(site.U.any() or len(site.screening.modes) for site in self.run.model.sites):
            return []
        return [text + "Σ acts between them, and the current that it carries is left out, as a vertex correction."]

    def _astray_warnings(self, cells: Array, lattice: TightBinding) -> list[str]:
        orbitals = np.flatnonzero(cells.any(axis=1)) // (1 + lattice.has_spinors)
        astray = np.unique(self.in_file(lattice.orbitals)[orbitals]).tolist()
        warning = (
            f"The centres of the functions {astray} lie nearer to another cell than to the one in which the "
            "hopping is shortest. They are taken as given. Check that they belong to the functions at R = 0."
        )
        return [warning] * bool(astray)
