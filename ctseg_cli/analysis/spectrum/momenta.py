"""What a lattice with momenta adds to its spectrum: A(k, ω) along a path and on a plane, and its quasiparticles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...estimate.results import Quantity, Results
from ...estimate.samples import Samples
from ...model.grids import Array
from ...model.lattice.lattice_rule import first_points
from ...model.lattice.paths import KPath, Zone, dft_path
from ..geometry import Geometry
from ..quasiparticles import Quasiparticles, sampled_at
from ..solved_run import SolvedRun
from .broadening import HEIGHTS
from .cut import Plane
from .diagonals import Diagonals, broadened
from .grid import Grid
from .sites import ContinuedRun

FEWEST_DRAWS = 4
LARGE_CELL = 6
"""Correlated functions. With more, A(k, ω) makes do with the fewest draws."""

CUT_SIDE, CUT_WORK = 200, 4e6
"""A plane has so many points along each edge by default, or fewer if points × functions² would exceed the second."""

VOLUME_WORK = 2**19
"""Points × functions² on which the states inside the Fermi surface are counted."""


@dataclass(frozen=True, eq=False)
class Momenta:
    continued: ContinuedRun
    zone: Zone
    path: KPath
    plane: Plane | None

    @classmethod
    def of(cls, continued: ContinuedRun, geometry: Geometry) -> "Momenta | None":
        """None if there are no momenta. Options that ask for them are then refused."""
        run, options, zone = continued.run, continued.options, geometry.zone
        asked = {"--path": options.path, "--plane": options.plane, "--cut": options.cut}
        if run.wannier and run.wannier.on_path and not any(value is not None for value in asked.values()):
            return cls(continued, Zone(np.ones(3, bool), geometry.crystal, False), dft_path(geometry.crystal), None)
        if zone is None or run.approximation == "dala":
            for name in (name for name, value in asked.items() if value is not None):
                raise InputError(
                    f"{run.archive.path}: {name} cannot be used, since {run.why_no_momenta}. Leave it out. A(k, ω) "
                    f"needs {run.for_momenta}."
                )
            return None
        low, high = continued.grid.energy[[0, -1]]
        if not low <= (options.cut or 0) <= high:
            raise InputError(f"--cut {options.cut:g}: give an energy from μ, between {low:.3g} and {high:.3g}.")
        side = options.cut_points or min(CUT_SIDE, int(np.sqrt(CUT_WORK) / continued.lattice.hamiltonian.bands))
        if len(zone.active) < 2 and options.plane is None and options.cut is not None:
            raise InputError(f"{run.archive.path}: --cut needs a plane, but this lattice is a chain. Leave it out.")
        has_plane = options.plane is not None or zone.directions.sum() > 1
        plane = Plane.of(zone, options.plane, side) if has_plane else None
        return cls(continued, zone, zone.path(options.path, options.k_points), plane)

    def add_to(self, results: Results, grid: Grid, groups: Array) -> list[str]:
        """With the character of groups[group, flavor of the cell]. Returns notes."""
        lattice = self.continued.lattice
        spins = np.tile(np.eye(2), lattice.orbitals)
        k, cell = np.pad(self.path.points, ((0, 0), (0, 3 - self.path.points.shape[1]))), self.continued.run.wannier
        H = cell.at(k) if cell else lattice.hamiltonian.at(k)
        diagonals = Diagonals(lattice, H)
        rows = np.vstack([spins, spins.mean(axis=0), groups / 2])
        spectra = (diagonals.spectra(zeta, grid.above, rows) for zeta in self._zetas(grid.above))
        _add_parts(results, Quantity.of(Samples.of_alternatives(spectra)), "A_k", "k energy", "A(k, ω)")
        results.arrays |= self.path.as_arrays("k") | {"bare_bands": bare_bands(self.continued.run, self.path)}
        results.arrays["k_unit"] = self.zone.unit
        notes = self._add_quasiparticles(results, H)
        options = self.continued.options
        if self.plane and results["gap_total"].mean > 0 and options.cut is None and options.plane is None:
            notes.append("There is a gap, and so no Fermi surface. --cut ENERGY gives A(k) at another energy.")
        elif self.plane:
            self._add_cut(results, self.plane, grid, rows)
        return notes

    def _zetas(self, z: Array) -> Iterator[Array]:
        return self.continued.zetas(z, FEWEST_DRAWS * (1 if self.continued.lattice.correlated > LARGE_CELL else 2))

    def _add_cut(self, results: Results, plane: Plane, grid: Grid, rows: Array) -> None:
        """A surface that is sharper than the plane's points would fall into dots, so it gets their width."""
        lattice = self.continued.lattice
        energy = self.continued.options.cut or 0.0
        z = energy + 1j * np.outer(HEIGHTS, np.interp(energy, grid.energy, grid.widths))
        draws = [broadened(zeta, z, plane.energy_step(lattice.hamiltonian) / 2) for zeta in self._zetas(z)]
        parts = []
        for H in plane.hamiltonians(lattice.hamiltonian, 1 + 2**18 // (plane.side * lattice.hamiltonian.bands**2)):
            diagonals = Diagonals(lattice, H)
            parts.append(Samples.of_alternatives(diagonals.spectra(*draw, rows)[..., 0] for draw in draws))
        whole = Quantity(np.hstack([part.mean for part in parts]), np.hstack([part.error for part in parts]))
        _add_parts(results, whole, "A_cut", "k_cut", f"A(k, ω = {energy:g})")
        results.arrays |= plane.as_arrays() | {"cut_energy": np.array(energy)}

    def _add_quasiparticles(self, results: Results, H: Array) -> list[str]:
        """Their bands along the path, and each one's filled share of the zone. Returns notes."""
        lattice, beta = self.continued.lattice, self.continued.beta
        z = sampled_at(beta)
        draws = [Quasiparticles(lattice.with_ligands(zeta, z), beta) for zeta in self._zetas(z)]
        if not draws[0].is_coherent or (self.continued.has_pole and results["gap_total"].mean > 0):
            return ["There are no quasiparticle bands, since Σ has a pole, or Re Σ does not fall through ω = 0."]

        def both_spins(values: Array) -> Array:
            return np.hstack(list(values) * (1 if lattice.has_spinors else 2 // len(values))).T

        poles = [draw.poles(H) for draw in draws]
        for name, part, description in (
            ("bands", "energy", "their energy from μ: the bands of spin up, and then those of spin down"),
            ("mass", "mass", "m*/m_band of each state"),
            ("rate", "rate", "the half width of each state, from Im Σ(0)"),
        ):
            samples = Samples.of_alternatives(both_spins(getattr(pole, part)) for pole in poles)
            results.add(f"quasiparticle_{name}", samples, "band k", description)
        hamiltonian = lattice.hamiltonian
        count = 1 << int(np.log2(min(VOLUME_WORK // hamiltonian.bands**2, 2**15)))
        zone = first_points(hamiltonian, count) if hamiltonian.in_real_space else hamiltonian.matrices
        volumes = (both_spins(draw.poles(zone).energy < 0).mean(axis=1) for draw in draws[: 1 + FEWEST_DRAWS])
        shares = (volume / (1 + lattice.is_folded) for volume in volumes)
        description = "electrons inside each band's Fermi surface, for one cell"
        results.add("fermi_volume", Samples.of_alternatives(shares), "band", description)
        broad = "Some quasiparticles are wider than πT. Their bands and masses then mean little."
        return [] if poles[0].are_sharp(beta) else [broad]


def _add_parts(results: Results, whole: Quantity, name: str, axes: str, what: str) -> None:
    """From rows for each spin, for their mean, and for each group. `axes` are those of one row."""
    for suffix, part, first_axis, description in (
        ("_spin", slice(2), "spin", "of all bands: for each spin"),
        ("", 2, "", "of all bands: the mean of the two spins"),
        ("_projected", slice(3, None), "group", "of each group of functions: the mean of the two spins"),
    ):
        if whole.mean[part].size:
            rows = Quantity(whole.mean[part], whole.error[part])
            results.add(name + suffix, rows, f"{first_axis} {axes}", f"{what} {description}")


def bare_bands(run: SolvedRun, path: KPath) -> Array:
    """Without interaction, from the μ that gives the run's filling."""
    assert run.lattice
    filling = run.archive["cell_filling" if run.wannier else "filling"]
    return run.lattice.bare_bands(path.points, run.model.sites, float(filling.mean))
