"""[lattice] win, cell and centres."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..model.grids import Array, Table
from ..model.lattice.crystal import Crystal, spans_space
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.spinors import ORDERS, functions_by_spin
from ..model.names import harmonic_name
from ..readers.win import Functions, read_functions, read_tb_geometry, read_win
from .fields import Context, Number, Section, key
from .hamiltonian_checks import LISTED_AS

Point = Annotated[list[Number], Field(min_length=3, max_length=3)]

PROJECTIONS = "lattice_projections"
"""The name of their table."""

FUNCTION_NAMES = "lattice_names"
"""That of a table with each one's atom and orbital, as JSON."""

APART = 0.4
"""In Å. The two spins of one orbital have their centres closer than this."""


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

    def read_crystal(self, hamiltonian: Hamiltonian, path: Path | None, spinors: str | None, context: Context) -> None:
        """Check the keys, and add what the files say to the context's tables. `path` is a file that was just read."""
        self.check_cell(context)
        crystal = Crystal.from_tables(context.tables)
        place = "[lattice] path:"
        functions = Functions(None)
        try:
            from_tb_file = read_tb_geometry(path, hamiltonian.bands) if path else Crystal()
            if self.win and path:
                place = "[lattice] win:"
                crystal = read_win(context.path(self.win), hamiltonian, context.notes)
                functions = read_functions(context.path(self.win), hamiltonian.bands, bool(spinors))
        except InputError as problem:
            raise context.error(place, str(problem)) from None
        cells = {"[lattice] cell": self.cell, "the _tb.dat": from_tb_file.vectors, "[lattice] win": crystal.vectors}
        given = {name: np.array(cell) for name, cell in cells.items() if cell is not None}
        if len(given) > 1 and np.ptp(list(given.values()), axis=0).max() > 1e-3:
            context.warnings.append(f"The cells of {' and '.join(given)} differ. That of {next(iter(given))} is taken.")
        context.tables |= crystal.overlaid(from_tb_file).as_tables()
        if self.centres and not given:
            raise context.error("[lattice] centres", "are in Å, and so need the cell. Add [lattice] cell or win.")
        if self.centres and len(self.centres) not in (hamiltonian.bands, hamiltonian.bands / (1 + bool(spinors))):
            raise context.error(
                "[lattice] centres",
                f"has {len(self.centres)} rows. Give one for each of the {hamiltonian.bands} Wannier functions.",
            )
        if functions.projections:
            context.tables[PROJECTIONS] = functions.projections
            names = [harmonic_name(orbital.l, orbital.member) for orbital in functions.orbitals]
            context.tables[FUNCTION_NAMES] = Table.of_text(json.dumps(list(zip(functions.atoms, names, strict=True))))
        context.why_no_projections = context.why_no_projections or functions.why_unknown
        if path:
            self._check_spinors(
                spinors, functions, crystal.overlaid(from_tb_file).with_keys(dict(self)), hamiltonian, context
            )

    def _check_spinors(
        self, order: str | None, stated: Functions, crystal: Crystal, hamiltonian: Hamiltonian, context: Context
    ) -> None:
        """The deck's `spinors` against the `.win` and the centres."""
        fitting = _orders_that_fit(crystal.centres, hamiltonian.bands)
        if order is None and stated.are_spinors:
            raise context.error(
                "[lattice] spinors",
                f"is missing, but {self.win} says spinors = true. Without it every band would count twice. Set "
                f'spinors = "{(fitting or ORDERS)[0]}", and count orbitals, not functions, in [lattice] sites.',
            )
        if order is None:
            return
        if fitting and order not in fitting:
            raise context.error(
                f'[lattice] spinors = "{order}"',
                f"would make functions with different centres the two spins of one orbital. The centres are listed as "
                f'{LISTED_AS[fitting[0]]}. Set it to "{fitting[0]}".',
            )
        if stated.are_spinors is False:
            context.warnings.append(f"{self.win} says spinors = false, but [lattice] spinors is set, and is followed.")
        elif stated.projections and order == "blocks" and fitting != ["blocks"] and hamiltonian.bands > 2:
            context.warnings.append(
                f'[lattice] spinors = "blocks" is followed, but Wannier90 lists the projections of {self.win} as '
                f'{LISTED_AS["interleaved"]} Unless the file is from VASP 5, set it to "interleaved".'
            )


def _orders_that_fit(centres: Array | None, bands: int) -> list[str]:
    """Those in which both spins of every orbital lie together. Without centres there are none."""
    if centres is None or len(centres) != bands or bands % 2:
        return []
    pairs = {order: centres[functions_by_spin(bands, order)] for order in ORDERS}
    return [order for order, (up, down) in pairs.items() if np.linalg.norm(up - down, axis=1).max() < APART]
