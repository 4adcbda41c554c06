"""[lattice] kind = "dft_tools" and "projections": bands with projectors."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..model.grids import Table
from ..model.lattice.crystal import Crystal
from ..model.lattice.hamiltonian import MOST_BANDS, MOST_ELEMENTS, ORTHONORMAL, Hamiltonian
from ..model.lattice.projected import ProjectedBands
from ..readers.amn import RawProjections, read_projections
from ..readers.dft_tools import read_dft_tools
from .crystal import PROJECTIONS
from .fields import Context, Number, Whole, key
from .wannier import WannierKind
from .window import Window

Bands = Annotated[list[Annotated[Whole, Field(ge=1, le=100_000)]], Field(min_length=2, max_length=2)]
BANDS = "the first and the last band of the window, counted from 1, such as [21, 23]"

AXES = "lattice_axes"
"""The name of a table like that of the `PROJECTIONS`, which is kept whether or not it changes the model."""


class ProjectorKind(WannierKind):
    """Its functions are the orbitals of the file's shells in turn."""

    @abstractmethod
    def _read_tables(self, context: Context) -> dict[str, Table]:
        """Those of its `ProjectedBands`, and of what else its files tell."""

    def projected(self, context: Context) -> ProjectedBands:
        if "lattice" not in context.tables:
            context.tables |= self._read_tables(context)
        bands = ProjectedBands.from_tables(context.tables)
        assert bands
        return bands

    def correlated_shells(self, bands: ProjectedBands) -> list[int]:
        """Those that are sites, unless the deck says otherwise."""
        return list(range(len(bands.facts.shells)))

    def _read(self, context: Context) -> Hamiltonian:
        bands = self.projected(context)
        if (count := bands.energies.shape[-1]) > MOST_BANDS:
            raise context.error(
                "[lattice] path:", f"its window has {count} bands; the limit is {MOST_BANDS}. Narrow it."
            )
        hamiltonian = bands.hamiltonian()
        if hamiltonian.matrices.size > MOST_ELEMENTS:
            raise context.error(
                "[lattice] path:",
                f"the whole zone has {len(hamiltonian.matrices)} points, and the limit for {hamiltonian.bands} bands "
                f"is {MOST_ELEMENTS // hamiltonian.bands**2}. Take a coarser mesh or a narrower window in the DFT.",
            )
        crystal = Crystal.from_tables(context.tables)
        if crystal.centres is None or hamiltonian.projections != hamiltonian.bands:
            return hamiltonian
        centres = np.repeat(crystal.centres, 1 + bands.facts.has_spinors, axis=0)
        return replace(hamiltonian, centres=centres, cell=crystal.vectors)

    def for_sites(self, sites: list[list[int]], context: Context) -> tuple[Hamiltonian, bool]:
        hamiltonian, bands = self.as_read(context), self.projected(context)
        shells = [shell for shell in bands.facts.shells for _ in shell.members]
        self.check_functions(sites, len(shells), context)
        if len(bands.operations) and any(len({shells[function].atom for function in site}) > 1 for site in sites):
            raise context.error(
                "[lattice] sites or [[site]]:",
                "a site has orbitals of two atoms, but a wedge of the zone does not give G between those. Part them.",
            )
        members = [member for shell in bands.facts.shells for member in shell.members]
        atoms = [shell.atom for shell in shells]
        labels = [(atoms.index(shell.atom), shell.l, member) for shell, member in zip(shells, members, strict=True)]
        context.tables[PROJECTIONS] = context.tables.get(AXES) or Table(
            np.array(labels), np.array([np.eye(3)] * len(labels))
        )
        context.projections_from = "the projectors"
        context.why_no_projections = context.why_no_projections or "their file does not tell which orbitals they are"
        return hamiltonian, bands.facts.has_spinors or len(bands.energies) == 2

    def has_real_orbitals(self, context: Context) -> bool:
        return all(min(shell.members) >= 0 for shell in self.projected(context).facts.shells)

    def mixes_spins(self, context: Context) -> bool:
        return self.projected(context).facts.has_spinors

    def mesh(self, hamiltonian: Hamiltonian, correlated: int, context: Context) -> tuple[int, ...]:
        return self.projected(context).mesh or (len(hamiltonian.vectors),)


class DftTools(ProjectorKind):
    """An archive of one of dft_tools' converters."""

    orthonormalize: bool | None = key("true or false", None)

    def _read_tables(self, context: Context) -> dict[str, Table]:
        if self.spinors:
            raise context.error("[lattice] spinors", "is not needed: the archive says whether it has them. Remove it.")
        try:
            return read_dft_tools(context.path(self.path), context.notes).as_tables()
        except InputError as problem:
            raise context.error("[lattice] path:", str(problem)) from None

    def projected(self, context: Context) -> ProjectedBands:
        bands = super().projected(context)
        return bands.orthonormalized() if self.orthonormalize else bands

    def for_sites(self, sites: list[list[int]], context: Context) -> tuple[Hamiltonian, bool]:
        hamiltonian, has_spinors = super().for_sites(sites, context)
        bands = self.projected(context)
        least, largest = bands.facts.overlap_range
        if self.orthonormalize or max(1 - least, largest - 1) < 2 * ORTHONORMAL:
            return replace(hamiltonian, mixing=None), has_spinors
        found = f"{self.path} is not orthonormal: P P† has eigenvalues from {least:.3g} to {largest:.3g}."
        if hamiltonian.mixing is not None and sorted(map(sorted, sites)) != bands.functions:
            raise context.error(
                "[lattice] orthonormalize", f"must be true, since the sites are not the file's shells. {found}"
            )
        context.warnings.append(
            f"{found} Each shell is scaled to the weight 1, and two shells overlap as they do in dft_tools. So the "
            "sites' charges do not add up to the filling. [lattice] orthonormalize = true removes the overlap."
        )
        return hamiltonian, has_spinors


class Projections(ProjectorKind):
    """An `.amn`, with the `.eig` and the `.win` beside it."""

    bands: Bands | None = key(BANDS, None)
    window: list[Number] | None = key(
        "the lowest and the highest energy of the window, in eV on the scale of the .eig",
        None,
        min_length=2,
        max_length=2,
    )

    def _read_tables(self, context: Context) -> dict[str, Table]:
        try:
            raw = read_projections(context.path(self.path), bool(self.spinors))
        except InputError as problem:
            raise context.error("[lattice] path:", str(problem)) from None
        if self.bands and self.window:
            context.one_of("lattice", bands=self.bands, window=self.window)
        if self.bands and not self.bands[0] <= self.bands[1] <= raw.energies.shape[1]:
            raise context.error(
                f"[lattice] bands = {self.bands}",
                f"must rise, and lie among the {raw.energies.shape[1]} bands of the .eig. Those that exclude_bands "
                "leaves out do not count.",
            )
        window = (
            Window.of_bands(raw, *self.bands) if self.bands else Window.of_energies(raw, *self.window or raw.window)
        )
        if not (self.bands or self.window):
            context.notes.append(
                f"The window is that of the .win: {window.name}. [lattice] bands or window sets another."
            )
        window.check(lambda text: context.error(f"[lattice] {window.name}", text), context.warnings)
        spinors = self.spinors or ("interleaved" if raw.functions.are_spinors else None)
        if spinors and raw.projectors.shape[1] % 2:
            raise context.error("[lattice] spinors", f"needs an even number of projections in {self.path}. Remove it.")
        context.why_no_projections = raw.functions.why_unknown
        return window.projected(spinors).as_tables() | geometry_tables(raw)

    def correlated_shells(self, bands: ProjectedBands) -> list[int]:
        """A `.win` usually lists the ligands too."""
        narrow = [number for number, shell in enumerate(bands.facts.shells) if shell.l >= 2]
        return narrow or super().correlated_shells(bands)


def geometry_tables(raw: RawProjections) -> dict[str, Table]:
    """The cell, with each orbital's centre and axes."""
    axes = raw.functions.projections
    return replace(raw.crystal, centres=raw.functions.centres).as_tables() | ({AXES: axes} if axes else {})
