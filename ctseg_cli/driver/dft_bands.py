"""From the bands that a DFT program gives to the lattice of a run."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import entr

from ..deck.projectors import geometry_tables
from ..deck.window import Window, why_no_window
from ..errors import InputError
from ..model.dft import DftSettings
from ..model.grids import Array, Table, adjoint
from ..model.impurity import Impurity
from ..model.lattice.free_bands import FreeBands, fermi
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.projected import ProjectedBands
from ..model.problem import Problem
from ..readers.amn import RawProjections

WHOLE = 2e-3
"""A window's filling that is this near to a whole number is taken as that."""

NOTABLE_LEAK = 0.02
"""Electrons above the window and holes below it."""


@dataclass(frozen=True)
class DftBands:
    """Those of a later cycle are shifted to the first one's Fermi energy, so that μ need not follow."""

    projected: ProjectedBands
    window: tuple[int, int]
    fermi_energy: float
    shift: float = 0.0
    """What has been added to the program's energies."""

    def following(self, raw: RawProjections, fermi_energy: float) -> "DftBands":
        shifted = replace(raw, energies=raw.energies + self.fermi_energy - fermi_energy)
        projected = Window.of_bands(shifted, *self.window).projected(None)
        return replace(
            self, projected=replace(projected, facts=self.projected.facts), shift=self.fermi_energy - fermi_energy
        )

    def elsewhere(self, k: Array, energies: Array, projectors: Array) -> Hamiltonian:
        """From all bands of the same density at other points."""
        inside = slice(self.window[0] - 1, self.window[1])
        bands, P = list(energies[:, inside] + self.shift), list(projectors[:, :, inside])
        return replace(Hamiltonian.projected(k, np.ones(len(k)), bands, P), mixing=None, overlaps=None)

    def free_energies(self, beta: float) -> tuple[float, float]:
        """E and F of the window without interaction, at the filling that it is solved for."""
        energies, filling = self.projected.energies[0], self.projected.facts.filling
        assert filling
        free = FreeBands(energies[:, :, None] * np.eye(energies.shape[1]), np.full(len(energies), 1 / len(energies)), 1)
        filled = fermi(beta, energies - free.mu_for(beta, filling))
        energy, entropy = (
            2 * terms.sum() / len(energies) for terms in (filled * energies, entr(filled) + entr(1 - filled))
        )
        return float(energy), float(energy - entropy / beta)


def first_bands(
    settings: DftSettings, raw: RawProjections, fermi_energy: float
) -> tuple[DftBands, dict[str, Table], list[str], list[str]]:
    """With their tables, and with notes and warnings on the window."""
    notes: list[str] = []
    warnings: list[str] = []
    window = Window.of_bands(raw, *settings.bands) if settings.bands else Window.narrowest(raw, spare=1)
    if window is None:
        raise InputError(f"{settings.deck}: [dft] bands: no window was found. {why_no_window(raw, spare=1)}")
    if not settings.bands:
        notes.append(f"The window is {window.name}, the narrowest that holds the orbitals. [dft] bands sets another.")
    place = f"{settings.deck}: [dft] {window.name}"
    window.check(lambda text: InputError(f"{place} {text}"), warnings, spare=1)

    first, last = (np.flatnonzero(window.is_inside[0])[[0, -1]] + 1).tolist()
    filled = 2 * fermi(settings.beta, raw.energies - fermi_energy).mean(axis=0)
    filling = float(filled[first - 1 : last].sum())
    filling = round(filling, 0 if abs(filling - round(filling)) < WHOLE else 4)
    if not 0 < filling < 2 * (last - first + 1):
        raise InputError(f"{place} misses the Fermi level: it holds {filling:g} electrons. Check the projections.")
    if (leak := np.sum(2 - filled[: first - 1]) + filled[last:].sum()) > NOTABLE_LEAK:
        warnings.append(
            f"Bands outside the window cross the Fermi level: they have {leak:.2g} electrons or holes. The loop moves "
            "no charge between them and the window. Widen [dft] bands, and add projections for them."
        )
    projected = window.projected(None)
    projected = replace(projected, facts=replace(projected.facts, filling=filling))
    return (
        DftBands(projected, (first, last), fermi_energy),
        projected.as_tables() | geometry_tables(raw),
        notes,
        warnings,
    )


def on_new_bands(problem: Problem, bands: ProjectedBands) -> Problem:
    """With the same order, basis and symmetry as on the bands that it was built from."""
    lattice = problem.wannier
    assert lattice
    old = lattice.hamiltonian
    changed = replace(
        lattice, hamiltonian=replace(as_in(problem, bands.hamiltonian()), centres=old.centres, cell=old.cell)
    )
    shifts = lattice.embedding.static_matrices(changed.on_site - lattice.on_site)
    models, sites = (list(map(_shifted, impurities, shifts)) for impurities in (problem.models, problem.sites))
    return replace(problem, lattice=changed, models=models, sites=sites)


def as_in(problem: Problem, hamiltonian: Hamiltonian) -> Hamiltonian:
    """From the order and the basis of the projections to those of the lattice, as the deck has built it."""
    lattice, original = problem.wannier, ProjectedBands.from_tables(problem.origin.tables)
    assert lattice and original
    as_read, new = (one.with_spins() if lattice.has_spinors else one for one in (original.hamiltonian(), hamiltonian))
    assert as_read.overlaps is not None and lattice.hamiltonian.overlaps is not None
    return new.transformed(as_read.overlaps[0] @ adjoint(lattice.hamiltonian.overlaps[0]))


def _shifted(site: Impurity, shift: Array) -> Impurity:
    """An element that was zero stays so. Noise there would cost the site its kernel."""
    old = site.one_body
    is_real_part_free = (old.real != 0) | np.eye(len(old), dtype=bool)
    return site.with_one_body(old + shift.real * is_real_part_free + 1j * shift.imag * (old.imag != 0))
