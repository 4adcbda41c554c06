"""[lattice] win, cell and centres."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..model.lattice.crystal import Crystal, spans_space
from ..model.lattice.hamiltonian import Hamiltonian
from ..readers.win import read_tb_geometry, read_win
from .fields import Context, Number, Section, key

Point = Annotated[list[Number], Field(min_length=3, max_length=3)]


class CellKey(Section):
    """The key that gives any lattice with momenta its size."""

    cell: list[Point] | None = key(
        "three vectors in Å, such as [[4.0, 0, 0], [0, 4.0, 0], [0, 0, 4.0]]", None, min_length=3, max_length=3
    )

    def check_cell(self, context: Context) -> None:
        """Refuse one without volume."""
        if self.cell and not spans_space(np.array(self.cell)):
            raise context.error("[lattice] cell", "has no volume. Give three independent vectors, also for a layer.")


class CrystalKeys(CellKey):
    """Those of a Wannier lattice."""

    win: str | None = key("the path of Wannier90's .win in quotes, relative to the deck", None)
    centres: list[Point] | None = key("a list with [x, y, z] in Å for each Wannier function", None, min_length=1)

    def read_crystal(self, hamiltonian: Hamiltonian, path: Path | None, has_spinors: bool, context: Context) -> None:
        """Check the keys, and add what the files say to the context's tables. `path` is a file that was just read."""
        self.check_cell(context)
        crystal, place = Crystal.from_tables(context.tables), "[lattice] path:"
        try:
            own = read_tb_geometry(path, hamiltonian.bands) if path else Crystal()
            if self.win and crystal.vectors is None:
                place = "[lattice] win:"
                crystal = read_win(context.path(self.win), hamiltonian, context.notes)
        except InputError as problem:
            raise context.error(place, str(problem)) from None
        cells = {"[lattice] cell": self.cell, "the _tb.dat": own.vectors, "[lattice] win": crystal.vectors}
        given = {name: np.array(cell) for name, cell in cells.items() if cell is not None}
        if len(given) > 1 and np.ptp(list(given.values()), axis=0).max() > 1e-3:
            context.warnings.append(f"The cells of {' and '.join(given)} differ. That of {next(iter(given))} is taken.")
        context.tables |= crystal.overlaid(own).as_tables()
        if self.centres and not given:
            raise context.error("[lattice] centres", "are in Å, and so need the cell. Add [lattice] cell or win.")
        if self.centres and len(self.centres) not in (hamiltonian.bands, hamiltonian.bands / (1 + has_spinors)):
            raise context.error(
                "[lattice] centres",
                f"has {len(self.centres)} rows. Give one for each of the {hamiltonian.bands} Wannier functions.",
            )
