"""From a finished run to its transport coefficients."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...estimate.results import Results
from ...model.grids import Array
from ...model.lattice.k_sum import inverted
from ...parallel.machine import default_threads
from ..geometry import Geometry
from ..quasiparticles import Quasiparticles, sampled_at
from ..solved_run import SolvedRun
from ..spectrum.options import Options
from ..spectrum.sites import ContinuedRun
from ..tight_binding import TightBinding
from .coefficients import NO_CURRENT, Coefficients
from .currents import Currents
from .imaginary_axis import ImaginaryAxis
from .kubo import NARROWEST, TOLERANCE, Bubble, Kubo, windows_for
from .symmetry import invariant_part
from .units import LABORATORY, NATURAL, Units

SAMPLE = 2**17
"""Points × functions² on which the quasiparticles' widths are looked at."""

NOTABLE_MISS = 0.05
"""Between σ(Ω) and the imaginary axis, as a share of the f-sum."""

VERTICES = (
    "Vertex corrections are left out: this is the bubble. In DMFT that is exact for one band with inversion symmetry, "
    "and an approximation otherwise. There is no scattering by phonons."
)


@dataclass(frozen=True)
class Settings:
    """docs/transport.md describes each as an option of the command."""

    win: str | None = None
    scattering: float = 0.0
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        if not 0 <= self.scattering < 1e12:
            raise InputError(f"--scattering {self.scattering:g}: give −Im Σ as a positive energy.")
        if not 1e-3 <= self.tolerance <= 0.5:
            raise InputError(f"--tolerance {self.tolerance:g}: give a share from 0.001 to 0.5.")


def compute_transport(run: SolvedRun, settings: Settings) -> tuple[Results, list[str], dict[str, Any]]:
    """The results, notes, and the figures of /run."""
    _require_velocities(run)
    continued = ContinuedRun(run, Options())
    geometry = Geometry.of(run, settings.win)
    lattice, beta = continued.lattice, continued.beta
    reach = float(np.ptp(continued.grid.energy))
    currents, warnings = _currents(geometry, lattice)
    sample = currents.first(1 << int(np.log2(np.clip(SAMPLE // lattice.hamiltonian.bands**2, 64, 4096))))

    def zetas(z: Array, rate: float) -> Iterator[Array]:
        added = 1j * rate * np.eye(lattice.hamiltonian.bands)
        return (lattice.with_ligands(zeta, z) + added for zeta in continued.zetas(z))

    rate = settings.scattering
    draws = [Quasiparticles(zeta, beta) for zeta in zetas(sampled_at(beta), rate)]
    poles = draws[0].poles(sample[:, 0])
    has_gap = _has_gap(next(zetas(1j * np.array([1, 2]) / beta, rate)), sample[:, 0])
    windows, is_too_sharp = windows_for(beta, None if has_gap else poles, reach)
    if is_too_sharp:
        rate += NARROWEST / beta
        warnings.append(
            f"Some quasiparticles hardly scatter, or not at all. −Im Σ = {rate:.3g} was added, so the dc values are "
            "no prediction. Set the rate of your sample with --scattering."
        )
    projector = invariant_part(currents, next(zetas(np.array([1j, 1 + 3j]) * (1 / beta + reach / 200), rate)))
    with ThreadPoolExecutor(default_threads()) as pool:
        kubo = Kubo(currents, partial(zetas, rate=rate), projector, pool)
        bubble = kubo.solve(windows, settings.tolerance).without_strays()
    measured = ImaginaryAxis(run, currents, rate, reach).correlation(projector, 16 * len(sample))

    units = NATURAL if geometry.crystal.vectors is None else LABORATORY
    coefficients = Coefficients(currents, projector, units, abs(np.linalg.det(geometry.crystal.axes)), beta)
    results = coefficients.of(bubble, measured)
    if has_gap or _is_insulator(bubble):
        warnings.append(
            "This is an insulator, or nearly. Its dc values rest on tails within the gap, which no continuation "
            "resolves. Use σ(Ω) above the gap only."
        )
    elif draws[0].is_coherent and poles.are_sharp(beta):
        coefficients.add_drude(results, draws, 16 * len(sample))
    fits = [[Sigma.fit for Sigma in site.nearest] for site in continued.sites]
    results.warnings = run.warnings() + continued.warnings(fits) + warnings + _warnings(results, bubble, settings)
    figures = {"k_points": bubble.points, "k_error": bubble.k_error, "scattering": rate, "units": units.names}
    return results, geometry.notes + _notes(run, units, bubble), figures


def _require_velocities(run: SolvedRun) -> None:
    lattice = run.lattice
    cause = run.why_no_momenta
    if lattice and run.approximation != "dala" and (run.lattice_kind == "bethe" or lattice.directions is not None):
        if lattice.directions is None or lattice.directions.any():
            return
        cause = "nothing hops between its cells"
    cure = "with the full screening" if run.approximation == "dala" else "on a lattice that has them"
    or_bethe = ', or "bethe"' * (not run.wannier)
    raise InputError(
        f"{run.archive.path}: there are no velocities, and so no transport, since {cause}. Run it {cure}, with "
        f"{run.for_momenta}{or_bethe}."
    )


def _currents(geometry: Geometry, lattice: TightBinding) -> tuple[Currents, list[str]]:
    if (zone := geometry.zone) is None:
        return Currents.of_bethe(lattice), []
    positions, warnings = geometry.positions(lattice)
    cell = geometry.crystal.axes
    axes = len(zone.directions)
    return Currents.of(lattice, cell if cell[:axes, axes:].any() else cell[:, :axes], positions), warnings


def _has_gap(zeta: Array, H: Array) -> bool:
    """From ζ at iT and 2iT. Only where all states are more than about 6T away does Im G grow like the height."""
    near, far = -np.einsum("skzaa->zsk", inverted(zeta[:, None] - H[:, None])).imag.min(axis=(1, 2))
    return bool(far > 1.85 * near)


def _is_insulator(bubble: Bubble) -> bool:
    sigma = np.einsum("eaa->e", bubble.sigma[0])
    return bool(sigma[0] < 0.01 * sigma.max() or np.trace(bubble.moments[0, 2]) > 0.05 * sigma[0])


def _warnings(results: Results, bubble: Bubble, settings: Settings) -> list[str]:
    warnings = []
    if bubble.k_error > settings.tolerance:
        warnings.append(
            f"The sum over k ran out of work at {bubble.k_error:.2%}, before it met --tolerance. That is in the error "
            "bands. A smaller --tolerance allows it more time, and --scattering makes it easier."
        )
    values = np.linalg.eigvalsh(bubble.sigma[0, 0])
    if len(values) > 1 and values[0] < NO_CURRENT * values[-1]:
        warnings.append(
            "No current flows along a direction that is no Cartesian axis. The tensors ρ, S and κ hold only when "
            "projected on the directions that conduct, and their elements along the axes mean nothing by themselves."
        )
    found, measured = results["current_correlation"].mean, results["current_correlation_imaginary"].mean
    if (miss := np.abs(found - measured).max() / (measured.max() + 1e-300)) > NOTABLE_MISS:
        warnings.append(
            f"σ(Ω) misses the check on the imaginary axis by {miss:.0%} of the f-sum. Look at Σ(ω) with `ctseg "
            "spectrum`, and run for longer."
        )
    return warnings


def _notes(run: SolvedRun, units: Units, bubble: Bubble) -> list[str]:
    notes = [VERTICES, f"The sum over k took up to {bubble.points} points, and has an error of {bubble.k_error:.1%}."]
    if units is LABORATORY:
        notes.append("There is a cell, so the deck's energies are taken as eV.")
    elif run.lattice_kind == "wannier90":
        notes.append(
            "There is no cell, so it is taken as a unit cube, with e = ħ = k_B = 1. For laboratory units and the true "
            "axes give --win, or [lattice] win or cell."
        )
    if run.approximation != "none":
        notes.append(f'This is the transport of the model "{run.approximation}" itself.')
    return notes
