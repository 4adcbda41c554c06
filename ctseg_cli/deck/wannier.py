"""[lattice] kind = "wannier90" and "hk": the keys, and reading and checking the Hamiltonian."""

import re
from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..model.grids import Table
from ..model.lattice.hamiltonian import MOST_ELEMENTS, MOST_POINTS, Hamiltonian
from ..model.lattice.spinors import ORDERS
from ..model.lattice.whole_mesh import is_whole_mesh
from ..readers.text import LARGEST_HAMILTONIAN, each_line, read_text
from ..readers.w2dynamics import read_hk
from ..readers.wannier90 import own_mesh, read_hr
from ..readers.wsvec import spread_by_shifts
from .crystal import CrystalKeys
from .fields import Context, Number, Section, Whole, key, spelled
from .hamiltonian_checks import imaginary_tolerance, spins_of_file, warn_of_spinors
from .schema import MOST_ORBITALS, Atomic, Name

SCHEMES = ("none", "fll", "amf", "held")
Scheme = Annotated[Number | Literal["none", "fll", "amf", "held"], spelled(*SCHEMES)]
Charge = Annotated[Number | Literal["bands", "loop"], spelled("bands", "loop")]
SCHEME = '"fll", "amf", "held", "none" or a number'
CHARGE = '"bands" for the charge without interaction, "loop", or a nominal charge'

SHIFTED = "lattice_is_shifted"
"""A table of this name marks a Hamiltonian that a _wsvec.dat has been applied to."""


class SiteTable(Atomic):
    """One [[site]]. What it leaves out comes from [model], [screening] and [lattice]."""

    functions: list[Whole] = key("a list of 1 to 7 Wannier functions, from 0", min_length=1, max_length=MOST_ORBITALS)
    name: Name | None = key('a short name in quotes, such as "Ni1"', None)
    screening: dict[str, Any] | Literal[False] | None = key(
        'a table like [screening], such as { kind = "plasmon", omega0 = 10, U_scr = 3 }, or false for none', None
    )
    double_counting: Scheme | None = key(SCHEME, None)
    double_counting_charge: Charge | None = key(CHARGE, None)
    start_levels: list[Number] | None = key("a list with one number for each orbital or each flavor", None)


class WannierKind(Section):
    """The keys of [lattice] that all files of a Hamiltonian share."""

    kind: str
    path: str = key("a file's path in quotes, relative to the deck")
    sites: list[list[Whole]] | None = key(
        "a list with each site's Wannier functions, from 0, such as [[0, 1, 2], [3, 4, 5]]", None, min_length=1
    )
    basis: Annotated[Literal["wannier", "crystal-field"], spelled("wannier", "crystal-field")] = key(
        '"wannier" or "crystal-field"', "wannier"
    )
    double_counting: Scheme = key(SCHEME, "none")
    double_counting_charge: Charge = key(CHARGE, "bands")
    self_energy: Annotated[Literal["diagonal", "matrix"] | None, spelled("diagonal", "matrix")] = key(
        '"diagonal" or "matrix"', None
    )
    moments: list[Number] | None = key("a list with a sign for each site, such as [1, -1]", None)
    spinors: Annotated[Literal["interleaved", "blocks"] | None, spelled(*ORDERS)] = key(
        '"interleaved" or "blocks": the order in which the file lists both spins', None
    )
    V: Any = key("left out", None)

    @abstractmethod
    def _read(self, context: Context) -> Hamiltonian: ...

    @abstractmethod
    def mesh(self, hamiltonian: Hamiltonian, correlated: int, context: Context) -> tuple[int, ...]:
        """The k-points along each axis, or their number if the file has its own."""

    def exact_mesh(self, context: Context) -> tuple[int, ...] | None:
        """The mesh on which the file has the crystal's symmetry, if it may lack it between those points."""
        return None

    def as_read(self, context: Context) -> Hamiltonian:
        """In the file's order."""
        if self.V is not None:
            raise context.error(
                "[lattice] V",
                "is for EDMFT, which needs to know the neighbours. Remove it, or use a built-in lattice.",
            )
        return self._read(context)

    def for_sites(self, sites: list[list[int]], context: Context) -> tuple[Hamiltonian, bool]:
        """In the file's order, once these sites are found to fit it; and whether it has interleaved spinors."""
        hamiltonian, name = self.as_read(context), str(context.path(self.path))
        listed = [function for functions in sites for function in functions]
        has_spinors = False
        if self.spinors:
            is_exact = self.self_energy == "matrix"
            hamiltonian, has_spinors = spins_of_file(hamiltonian, self.spinors, listed, is_exact, name, context)
        self.check_functions(sites, hamiltonian.bands // (1 + has_spinors), context)
        if not self.spinors:
            warn_of_spinors(hamiltonian, listed, name, context)
        return hamiltonian, has_spinors

    def has_real_orbitals(self, context: Context) -> bool:
        """Whether that is known. Otherwise they may have any constant phases."""
        return False

    def mixes_spins(self, context: Context) -> bool:
        """Whether its spinors, if it has such, can."""
        return True

    def check_functions(self, sites: list[list[int]], count: int, context: Context) -> None:
        """Each must be one of the file's `count` orbitals, and belong to one site."""
        listed = [function for site in sites for function in site]
        is_default = self.sites is None and sites == [list(range(context.orbitals))]
        place = f"[model] orbitals = {context.orbitals}:" if is_default else "[lattice] sites or [[site]]:"
        if outside := [function for function in listed if not 0 <= function < count]:
            raise context.error(
                place,
                f"function {outside[0]} lies outside {context.path(self.path)}, whose functions are 0 to {count - 1}. "
                "They count from 0.",
            )
        if twice := [function for function in listed if listed.count(function) > 1]:
            raise context.error(place, f"they overlap in function {twice[0]}. Give each function to one site.")

    def require_real_sites(self, hamiltonian: Hamiltonian, sites: list[list[int]], context: Context) -> None:
        """A diagonal Σ would drop the orbital moments that a complex on-site block makes."""
        on_site = hamiltonian.on_site
        for number, site in enumerate(sites):
            block = np.abs(on_site[np.ix_(site, site)].imag)
            if block.max() > imaginary_tolerance(hamiltonian):
                m, n = (site[i] for i in np.unravel_index(np.argmax(block), block.shape))
                raise context.error(
                    "[lattice] path:",
                    f"{context.path(self.path)}{self._line_of(m, n, context)}: the on-site block of site {number} is "
                    f"complex, with Im H = {on_site[m, n].imag:.3g} between functions {m} and {n}, as with spin-orbit "
                    'coupling. A diagonal Σ needs real orbitals: set [lattice] self_energy = "matrix".'
                    + " The file seems to hold spinors."
                    * any("spinors" in text for text in context.warnings),
                )

    def _line_of(self, m: int, n: int, context: Context) -> str:
        return ""


class Wannier90(CrystalKeys, WannierKind):
    """An `_hr.dat` or a `_tb.dat`."""

    wsvec: str | bool | None = key("the path of a _wsvec.dat in quotes, or false to do without one", None)
    k_mesh: list[Annotated[Whole, Field(ge=1, le=MOST_POINTS)]] | None = key(
        f"three whole numbers from 1 to {MOST_POINTS}, such as [12, 12, 12]", None, min_length=3, max_length=3
    )

    def _read(self, context: Context) -> Hamiltonian:
        path = context.path(self.path)
        unread = None if "lattice" in context.tables else path
        table = context.stored("lattice", lambda: read_hr(path, context.notes))
        if unread and self.wsvec is not False:
            table = context.tables["lattice"] = self._with_shifts(table, path, context)
        hamiltonian = Hamiltonian(table.grid[:, :3], table.values)
        self.read_crystal(hamiltonian, unread, self.spinors, context)
        if not hamiltonian.directions.any():
            context.warnings.append(
                f"Nothing hops between the cells of {path}, so it is solved as a molecule. A DFT run on the Γ point "
                "alone writes such a file, and the hopping to other cells is then in its _wsvec.dat. If there is one, "
                "name it as [lattice] wsvec."
            )
        return hamiltonian

    def _with_shifts(self, table: Table, path: Path, context: Context) -> Table:
        """Those of the deck's `wsvec`, or else of a file beside the Hamiltonian."""
        beside = Path(re.sub(r"(_hr|_tb)?(\.dat)?$", "", str(path)) + "_wsvec.dat")
        if not (self.wsvec or beside.is_file()):
            return table
        try:
            spread = spread_by_shifts(context.path(self.wsvec) if isinstance(self.wsvec, str) else beside, table)
        except InputError as problem:
            if self.wsvec:
                raise context.error("[lattice] wsvec:", str(problem)) from None
            context.warnings.append(f"{problem} So that file is not used. [lattice] wsvec = false says so too.")
            return table
        if spread is not table:
            context.tables[SHIFTED] = Table(np.zeros(1), np.ones(1))
            if not isinstance(self.wsvec, str):
                context.notes.append(
                    f"{beside.name} lies beside the Hamiltonian, and is used: it gives Wannier90's own bands between "
                    "the points of the DFT's mesh. [lattice] wsvec = false does without it."
                )
        return spread

    def exact_mesh(self, context: Context) -> tuple[int, ...] | None:
        return None if self.wsvec or SHIFTED in context.tables else own_mesh(context.tables["lattice"])

    def mesh(self, hamiltonian: Hamiltonian, correlated: int, context: Context) -> tuple[int, ...]:
        default, is_limited = hamiltonian.default_mesh(context.beta, correlated)
        mesh = tuple(self.k_mesh or default)
        points = float(np.prod(mesh, dtype=float))
        if points > MOST_POINTS or points * hamiltonian.bands**2 > MOST_ELEMENTS:
            most = min(MOST_POINTS, MOST_ELEMENTS // hamiltonian.bands**2)
            raise context.error(
                "[lattice] k_mesh",
                f"has {points:.3g} points; the limit for {hamiltonian.bands} bands is {most}. Lower it.",
            )
        if is_limited and not self.k_mesh:
            context.notes.append(
                f"The default k_mesh = {list(mesh)} is coarse for this β. Check that a finer one changes nothing."
            )
        if flat := [axis + 1 for axis in range(3) if mesh[axis] == 1 and hamiltonian.directions[axis]]:
            context.notes.append(f"k_mesh has one point along axis {flat[0]}, although the Hamiltonian hops along it.")
        return mesh

    def _line_of(self, m: int, n: int, context: Context) -> str:
        wanted = ["0", "0", "0", str(m + 1), str(n + 1)]
        try:
            lines = each_line(read_text(context.path(self.path), LARGEST_HAMILTONIAN))
            return next((f", line {line}" for line, fields in lines if fields[:5] == wanted), "")
        except InputError:  # an archive has the Hamiltonian, but not its file
            return ""


class OnPoints(WannierKind):
    """H(k) on a list of points."""

    def _read(self, context: Context) -> Hamiltonian:
        table = context.stored("lattice", lambda: read_hk(context.path(self.path), context.notes))
        if not is_whole_mesh(table.grid):
            context.warnings.append(
                f"The {len(table.grid)} points of {context.path(self.path)} are no whole mesh, but each gets the same "
                "weight. Irreducible points alone, or both k = 0 and k = 1, give wrong levels and charges. Write H(k) "
                "once for each point of a mesh over the whole zone."
            )
        return Hamiltonian(table.grid, table.values, in_real_space=False)

    def mesh(self, hamiltonian: Hamiltonian, correlated: int, context: Context) -> tuple[int, ...]:
        return (len(hamiltonian.vectors),)
