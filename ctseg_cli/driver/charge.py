"""The loop with DFT. Once DMFT has settled on the DFT's own bands, each iteration gives its charge back.

The crystal's free energy is F_DFT + F_window[Σ] − F_window[0]. It is stationary in the density.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..archive.checkpoint import as_list
from ..deck.build import with_bands
from ..dft.espresso import Espresso, ProgramFailed
from ..errors import InputError
from ..estimate.results import Results
from ..estimate.solution import Solution
from ..model.dft import Density, DftStep
from ..model.flavors import BY_SPIN
from ..model.grids import Array, Table
from ..model.lattice.crystal import Crystal
from ..model.lattice.free_bands import fermi
from ..model.lattice.paths import dft_path
from ..model.lattice.projected import ProjectedBands
from ..model.problem import Problem
from .density_mixing import CYCLES, pulay_weights
from .dft_bands import DftBands, as_in, first_bands, on_new_bands
from .loop import Loop
from .window_density import window_density

FIRST_ITERATIONS = 20
"""At most so many go before the first feedback, or a third of all."""

SPAN = 3
"""The last so many cycles are compared with as many before them."""

EXACT, COARSE = 1e-6, 2e-3
"""In eV, of the program's estimate. Below the first the density has converged, and above the second it has not."""

ENERGY_TOLERANCE = 2e-4

ASYMMETRIC_MESH = (
    "The mesh of k-points has less symmetry than the crystal, so orbitals that should be equal differ a little. In "
    "K_POINTS, take equal counts along equivalent axes, and no shift for a face-centred or a hexagonal cell."
)

COMPARED = ("density", "Z", "double_occupancy", "levels", "mu", "total_energy")
STATIONARY = ("total_energy", "grand_energy", "band_energy", "free_energy", "grand_potential")


def dft_folder(output: Path) -> Path:
    return output.with_name(output.name.removesuffix(".h5") + ".dft")


class ChargeLoop:
    """Its methods return the problem with which the run goes on."""

    def __init__(self, problem: Problem, folder: Path, check: Callable[[], None]) -> None:
        """`check` raises if the work is to stop."""
        assert problem.dft
        self.first, self.settings, self.folder, self.check = problem, problem.dft, folder, check
        self.bands: DftBands | None = None
        self.has_wave_functions = False
        """Whether the program's folder has those of the `bands`."""
        self.density: Density = {}
        """The one that the `bands` belong to."""
        self.next_density: Density = {}
        self.cycles: list[tuple[Density, Array]] = []
        """For each of the last ones, the density that came out and its distance from the one that went in."""
        self.record: dict[str, Any] = {}
        """The tree of /dft."""

    @cached_property
    def program(self) -> Espresso:
        bands = ProjectedBands.from_tables(self.first.origin.tables)
        assert bands
        return Espresso(self.settings, bands.projectors.shape[2], self.folder, self.check)

    @property
    def is_feeding_back(self) -> bool:
        return "one_shot" in self.record

    @property
    def problem(self) -> Problem:
        assert self.bands
        energy, free_energy = self.bands.free_energies(self.settings.beta)
        outer = self.record["energy"][-1] - energy, self.record["free_energy"][-1] - free_energy
        problem = on_new_bands(self.first, self.bands.projected) if self.is_feeding_back else self.first
        return replace(problem, outer_energies=outer)

    def begin(self) -> Problem:
        """Run the plain DFT."""
        try:
            step = self.program.ground_state()
            raw, fermi_energy = self.program.bands(step.density)
        except ProgramFailed as failure:
            cure = f"Mend {self.settings.input}" + ", or [dft] system" * bool(self.settings.system)
            raise InputError(f"{self.settings.deck}: [dft] input: {failure} {cure}.") from None
        self.bands, tables, notes, warnings = first_bands(self.settings, raw, fermi_energy)
        warnings += [ASYMMETRIC_MESH] * (not step.is_symmetric)
        self.first = with_bands(self.first, tables)
        self.first.notes.extend(notes)
        self.first.warnings.extend(warnings)
        self.density, self.has_wave_functions = step.density, True
        self.record = {
            "program": self.first.origin.parameters["dft"]["program"],
            "version": self.program.version,
            "input": self.settings.text,
            "window": np.array(self.bands.window),
            "fermi_energy": fermi_energy,
            "warnings": warnings,
            "volume": abs(np.linalg.det(Crystal.from_tables(tables).axes)),
        }
        self._note(step)
        return self.problem

    def alone(self) -> Problem:
        """The same, where no loop follows."""
        problem = self.begin()
        self.clean_up()
        return problem

    def with_new_bands(self) -> Problem:
        """Those of the next density, or else the present ones again."""
        assert self.bands
        density = self.next_density or self.density
        raw, fermi_energy = self.program.bands(density)
        self.bands = self.bands.following(raw, fermi_energy)
        self.density, self.next_density, self.has_wave_functions = density, {}, True
        return self.problem

    def fed_back(self, loop: Loop, solutions: list[Solution]) -> Problem:
        """With the energy that the DFT then has for the present bands."""
        assert self.bands and loop.problem.wannier
        filled = fermi(self.settings.beta, self.bands.projected.energies[0] - self.bands.fermi_energy)
        solved = loop.conditions.solved(loop.current_input, solutions)
        N, _ = window_density(loop.conditions, solved, 2 * float(filled.sum(axis=1).mean()))
        N = np.mean([N[0][:, spin, spin] for spin in BY_SPIN] if loop.problem.wannier.has_spinors else N, axis=0)
        self.has_wave_functions = False
        step = self.program.fed_back(self.bands.window[0], N - filled[:, :, None] * np.eye(N.shape[-1]))
        self.cycles = [*self.cycles, (step.density, self.program.difference(step.density, self.density))][-CYCLES:]
        densities, residuals = zip(*self.cycles, strict=True)
        self.next_density = self.program.combined(list(densities), pulay_weights(np.array(residuals)))
        self._note(step)
        return self.problem

    @property
    def lacks_momenta(self) -> bool:
        """Whether the window has more bands than there are projections, so that H(k) cannot be interpolated."""
        return bool(self.first.lattice and self.first.lattice.directions is None)

    def with_path(self) -> Problem:
        """With the present bands on the usual path through the zone."""
        assert self.bands
        self.has_wave_functions, problem = False, self.problem
        k = dft_path(Crystal.from_tables(problem.origin.tables)).points
        on_path = as_in(self.first, self.bands.elsewhere(k, *self.program.bands_at(self.density, k)))
        assert problem.wannier
        return replace(problem, lattice=replace(problem.wannier, on_path=on_path))

    def _note(self, step: DftStep) -> None:
        for name in ("energy", "free_energy", "accuracy"):
            self.record[name] = np.append(self.record.get(name, []), getattr(step, name))

    def judge(self, loop: Loop) -> None:
        """Tell the loop what it has to wait for. Begin the feedback when that is due."""
        if not self.settings.is_self_consistent:
            return
        limit = min(FIRST_ITERATIONS, loop.problem.iteration.max_iterations // 3)
        if not self.is_feeding_back and loop.verdict and (loop.is_steady or loop.iterations >= limit):
            sites = zip(loop.problem.solved_sites, loop.histories, strict=False)
            self.record["one_shot"] = {str(site): _last_mean(history, loop) for site, history in sites}
            self.record |= {"first_cycle": loop.iterations, "one_shot_converged": loop.is_steady}
            loop.forget_convergence()
        loop.awaited = self._unsettled(loop.histories[0])

    def _unsettled(self, history: Results) -> str:
        """The density has settled once the noise keeps it from getting any better."""
        accuracy = self.record["accuracy"][1:]
        more = "Raise [dmft] max_iterations, and go on with --resume."
        if len(accuracy) and accuracy[-2:].max() < EXACT:
            return ""
        if len(accuracy) < 2 * SPAN:
            return f"the DFT has had the charge back only {len(accuracy)} times. {more}"
        before, last = np.exp(_two_spans(np.log(accuracy + 1e-300)).mean(axis=1))
        if last < before / 2:
            return f"the DFT's density is still changing. {more}"
        energy = history["total_energy"]
        before, after = _two_spans(energy.mean).mean(axis=1)
        noise = np.sqrt(np.sum(_two_spans(energy.error) ** 2)) / SPAN
        if last > COARSE + noise:
            return f"the DFT's density does not settle: it is off by {last:.2g} eV. Lower [dft] mixing, and --resume."
        if abs(after - before) > 3 * noise + ENERGY_TOLERANCE:
            return f"the total energy still drifts, by {after - before:.2g} eV in {SPAN} cycles. {more}"
        return ""

    def finish(self, results: list[Results]) -> None:
        """What the last density is off by counts as an error of the loop."""
        for site in results:
            for name in (name for name in STATIONARY if name in site):
                of_loop = site[name].self_consistency_error
                whole = np.hypot(0.0 if of_loop is None else of_loop, self.record["accuracy"][-1])
                site[name] = replace(site[name], self_consistency_error=whole)

    def clean_up(self) -> None:
        self.cycles = []
        if "program" in vars(self):
            self.record["seconds"] = self.record.get("seconds", 0.0) + self.program.seconds
            self.program.seconds, self.has_wave_functions = 0.0, False
            self.program.clean_up()

    def to_store(self) -> dict[str, Any]:
        """The tree of /checkpoint/dft."""
        assert self.bands
        tables = {name: vars(table) for name, table in self.bands.projected.as_tables().items()}
        cycles = [{"density": _as_arrays(density), "residual": residual} for density, residual in self.cycles]
        return {
            "bands": tables,
            "shift": self.bands.shift,
            "density": _as_arrays(self.density),
            "next_density": _as_arrays(self.next_density),
            "cycles": dict(enumerate(cycles)),
        }

    def restore(self, stored: dict[str, Any], record: dict[str, Any]) -> Problem:
        projected = ProjectedBands.from_tables({name: Table(**table) for name, table in stored["bands"].items()})
        assert projected
        self.record, (first, last) = record, record["window"].tolist()
        self.bands = DftBands(projected, (first, last), record["fermi_energy"], stored["shift"])
        self.density, self.next_density = _as_files(stored["density"]), _as_files(stored["next_density"])
        self.cycles = [(_as_files(one["density"]), one["residual"]) for one in as_list(stored["cycles"])]
        return self.problem


def _as_arrays(files: Density) -> dict[str, Array]:
    return {name: np.frombuffer(content, np.uint8) for name, content in files.items()}


def _as_files(arrays: dict[str, Array]) -> Density:
    return {name: values.tobytes() for name, values in arrays.items()}


def _two_spans(values: Array) -> Array:
    return values[-2 * SPAN :].reshape(2, SPAN)


def _last_mean(history: Results, loop: Loop) -> dict[str, dict[str, Array]]:
    """Over the iterations that the loop was judged on. Its slowest mode magnifies their noise."""
    assert loop.verdict
    count = loop.verdict.window if loop.is_steady else 1
    gain = 1 / (1 - max(loop.verdict.slope, 0.0))
    return {
        name: {
            "mean": history[name].mean[-count:].mean(axis=0),
            "error": gain * np.linalg.norm(history[name].error[-count:], axis=0) / count,
        }
        for name in COMPARED
        if name in history
    }
