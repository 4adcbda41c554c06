"""The steps of a loop with Quantum ESPRESSO. All of them happen in a folder of their own.

pw.x adds δN to its occupations in a run of one step, which starts from the wave functions of a run at a fixed density.
"""

import contextlib
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import h5py
import numpy as np

from ..errors import CtsegError, InputError
from ..model.dft import Density, DftSettings, DftStep
from ..model.grids import Array
from ..readers.amn import RawProjections, read_amn_and_eig, read_projections
from ..readers.pw_input import PwInput
from ..readers.pw_output import HARTREE, PwOutput
from ..readers.win import BOHR
from . import density_files
from .installation import Installation
from .process import run_program

SEED, ON_PATH, DATA = "crystal", "path", "data-file-schema.xml"
MARK = "written_by_ctseg"

ACCURACY = 1e-9
"""In Ry: the least that the first density is converged to."""

EIGENVALUES = 1e-11
"""In Ry. The wave functions are then symmetric to about five digits."""

SPARE_BANDS = 4

UNUSED = ("wfcdir", "max_seconds", "tstress", "tprnfor", "disk_io", "restart_mode", "nstep")
"""Keys of &control that the steps do without."""


class ProgramFailed(CtsegError):
    """The message has the program's own."""


def smearing(beta: float) -> dict[str, Any]:
    """The keys of &system for this temperature."""
    return {"occupations": "smearing", "smearing": "fermi-dirac", "degauss": 2 / (HARTREE * beta)}


def stated_input(settings: DftSettings) -> PwInput:
    """pw.x refuses `a` beside `celldm`, so the deck's goes into that."""
    stated, system = PwInput.parse(settings.input, settings.text), dict(settings.system)
    if isinstance(celldm := stated.get("system", "celldm"), list) and isinstance(system.get("a"), int | float):
        system["celldm"] = [system.pop("a") / BOHR, *celldm[1:]]
    return stated.changed(system=system)


class Espresso:
    def __init__(self, settings: DftSettings, orbitals: int, folder: Path, check: Callable[[], None]) -> None:
        """`check` raises if the work is to stop."""
        self.settings, self.orbitals, self.folder, self.check = settings, orbitals, folder, check
        stated = stated_input(settings)
        self.installed = Installation.find(settings, stated)
        species = [f"{label} 1.0 {index}.upf" for index, label in enumerate(stated.pseudopotentials)]
        accuracy = stated.get("electrons", "conv_thr")
        self.plain = stated.changed(
            {"ATOMIC_SPECIES": ["", *species]},
            control=dict.fromkeys(UNUSED) | {"calculation": "scf", "prefix": SEED, "outdir": "work", "pseudo_dir": "."},
            system=smearing(settings.beta) | {"dmft": None},
            electrons=dict.fromkeys(("startingpot", "startingwfc", "scf_must_converge"))
            | {"conv_thr": min(accuracy, ACCURACY) if isinstance(accuracy, float) else ACCURACY},
        )
        self.on_mesh = self.plain
        self.band_energy = 0.0
        """Of the last run at a fixed density."""
        self.on_disk: Density | None = None
        """The density that the folder has, with wave functions on the whole mesh."""
        self.version, self.seconds = "", 0.0

    def ground_state(self) -> DftStep:
        """The plain DFT."""
        self._start_afresh({})
        with self._pw("scf", self.plain) as output:
            return replace(self._step(output, output.energy("etot")), is_symmetric=output.keeps(self.plain.k))

    def bands(self, density: Density) -> tuple[RawProjections, float]:
        """On the whole mesh, and their Fermi energy."""
        is_warm = self.on_disk is density
        self._prepare(density, is_warm)
        start = {"startingwfc": "file" if is_warm else None}
        with self._pw("bands", self.on_mesh.changed(control={"calculation": "nscf"}, electrons=start)) as output:
            self.band_energy, fermi_energy = output.energy("eband"), output.fermi_energy
        self._project(SEED)
        return replace(read_projections(self.folder / f"{SEED}.amn", False), k=self.plain.k), fermi_energy

    def bands_at(self, density: Density, k: Array) -> tuple[Array, Array]:
        """Energies and projections as in `RawProjections`, at any points."""
        self._prepare(density, is_warm=False)
        stated = self.on_mesh.changed(_points(k), control={"calculation": "bands"}, system={"dmft": None})
        with self._pw("path", stated.changed(electrons={"diago_thr_init": 1e-7})):
            pass
        blocks = {
            "kpoints": [str(len(k)), *map(_row, k)],
            "nnkpts": ["1", *(f"{point} {point} 0 0 0" for point in range(1, len(k) + 1))],
        }
        text = (self.folder / f"{SEED}.nnkp").read_text()
        for name, rows in blocks.items():
            text = re.sub(rf"(?s)begin {name}.*end {name}", _block(name, rows), text)
        self._write(f"{ON_PATH}.nnkp", text)
        self._project(ON_PATH)
        return read_amn_and_eig(self.folder / f"{ON_PATH}.amn", self.folder / f"{ON_PATH}.eig")

    def _prepare(self, density: Density, is_warm: bool) -> None:
        """For a run at this density. If `is_warm`, the folder has it already."""
        self.on_disk = None
        earlier = PwOutput.parse(density[DATA])
        last = self.settings.bands[1] if self.settings.bands else int(earlier.electrons / 2) + self.orbitals + 2
        count = max(last, int(earlier.electrons / 2) + 1) + SPARE_BANDS
        count = max(count, int(self.plain.get("system", "nbnd", 0)))
        self.on_mesh = self.plain.changed(
            _points(self.plain.k),
            system={"nosym": True, "noinv": True, "nbnd": count, "dmft": True, "dmft_prefix": SEED} | earlier.grids,
            electrons={"diago_thr_init": EIGENVALUES, "diago_full_acc": True},
        )
        if not is_warm:
            self._start_afresh(density)
            (self.folder / f"{SEED}.nnkp").unlink(missing_ok=True)
            self._write(f"{SEED}.win", self._win(earlier, count))
            self._run("wannier90.x", ["-pp", SEED], "wannier90")

    def _project(self, seed: str) -> None:
        keys = f"prefix='{SEED}', outdir='work', seedname='{seed}', write_amn=.true., write_mmn=.false."
        self._write("projections.in", f"&inputpp\n{keys}\n/\n")
        self._run("pw2wannier90.x", ["-in", "projections.in"], "projections")

    def fed_back(self, first_band: int, change: Array) -> DftStep:
        """`change[point, a, b]` is ⟨a|δN|b⟩ for one spin, between the last `bands` from this one on."""
        with self._writing(), h5py.File(self.folder / f"{SEED}.h5", "w") as file:
            window = [first_band, first_band + change.shape[-1] - 1]
            file["dft_misc_input/band_window"] = np.tile(window, (1, len(change), 1))
            file["dft_update/delta_N"] = np.stack([change.real, change.imag], axis=-1)
        one_step = {"electron_maxstep": 1, "mixing_beta": self.settings.mixing, "conv_thr": 1e-14}
        stated = self.on_mesh.changed(
            control={"restart_mode": "restart"}, electrons=one_step | {"startingpot": "file", "startingwfc": "file"}
        )
        with self._pw("feedback", stated, must_converge=False) as output:
            # Its own band energy pairs the new occupations with the wrong eigenvalues.
            step = self._step(output, output.energy("etot") - output.energy("eband") + self.band_energy)
        self.on_disk = step.density
        return step

    difference = staticmethod(density_files.difference)

    def combined(self, densities: list[Density], weights: Array) -> Density:
        """It takes the place of the last in the folder, whose wave functions are then a good start."""
        density = density_files.combined(densities, weights)
        if self.on_disk is densities[-1]:
            self._write_density(density)
            self.on_disk = density
        return density

    def clean_up(self) -> None:
        """The inputs and the logs stay."""
        self.on_disk = None
        if (self.folder / MARK).exists():
            shutil.rmtree(self.folder / "work", ignore_errors=True)

    def _step(self, output: PwOutput, free_energy: float) -> DftStep:
        self.version = output.version
        files = (path for path in self._save.iterdir() if not (path.name.startswith("wfc") or path.suffix == ".upf"))
        density = {path.name: path.read_bytes() for path in files}
        return DftStep(free_energy, free_energy - output.energy("demet"), output.accuracy, density)

    @property
    def _save(self) -> Path:
        return self.folder / "work" / f"{SEED}.save"

    def _start_afresh(self, density: Density) -> None:
        with self._writing():
            if self.folder.exists() and not (self.folder / MARK).exists() and any(self.folder.iterdir()):
                raise InputError(
                    f"{self.folder} exists, and is not ctseg's. The DFT would run there: choose another -o."
                )
            self.clean_up()
            self._save.mkdir(parents=True, exist_ok=True)
            (self.folder / MARK).write_text("The DFT's inputs and logs. The archive does not need them.\n")
            for index, path in enumerate(self.installed.pseudopotentials.values()):
                shutil.copyfile(path, self.folder / f"{index}.upf")
        self._write_density(density)

    def _write_density(self, density: Density) -> None:
        with self._writing():
            for name, content in density.items():
                (self._save / Path(name).name).write_bytes(content)

    def _win(self, output: PwOutput, bands: int) -> str:
        assert self.plain.mesh
        blocks = {
            "unit_cell_cart": map(_row, output.cell),
            "atoms_cart": (f"{label} {_row(position)}" for label, position in output.atoms),
            "projections": self.settings.projections,
            "kpoints": map(_row, self.plain.k),
        }
        keys = [f"num_wann = {self.orbitals}", f"num_bands = {bands}", "mp_grid = {} {} {}".format(*self.plain.mesh)]
        keys += ["search_shells = 200", "skip_b1_tests = true"]  # no overlaps between neighbours are needed
        return "\n".join([*keys, *(_block(name, rows) for name, rows in blocks.items()), ""])

    @contextlib.contextmanager
    def _pw(self, name: str, stated: PwInput, must_converge: bool = True) -> Iterator[PwOutput]:
        self._write(f"{name}.in", stated.as_text())
        self._run("pw.x", ["-in", f"{name}.in"], name, must_converge=must_converge)
        try:
            yield PwOutput.parse((self._save / DATA).read_bytes())
        except (OSError, ValueError, ParseError) as problem:
            raise ProgramFailed(
                f"The output of pw.x cannot be read: {problem}. It must be version 7.3 or newer. Its log is "
                f"{self.folder / f'{name}.log'}."
            ) from None

    def _run(self, program: str, arguments: list[str], name: str, must_converge: bool = True) -> None:
        log, started = self.folder / f"{name}.log", time.monotonic()
        launcher = [] if program == "wannier90.x" else self.installed.launcher
        command = [*launcher, self.installed.programs[program], *arguments]
        with self._writing():
            status = run_program(command, self.folder, log, self.check)
            text = log.read_text(errors="replace")
        self.seconds += time.monotonic() - started
        if text.count("Program PWSCF") > 1:
            raise InputError(
                f"{self.settings.deck}: [dft] launcher: {launcher[0]} starts several copies of pw.x that do not know "
                "of each other. Name the launcher of the MPI that pw.x was built with."
            )
        has_ended = "JOB DONE" in text and not (must_converge and (status or "NOT achieved" in text))
        if program == "wannier90.x":
            has_ended, log = (self.folder / f"{SEED}.nnkp").exists(), next(self.folder.glob("*.werr"), log)
        if not has_ended:
            raise ProgramFailed(f"{program} has failed. It says:\n{_complaint(log)}\nIts log is {log}.")

    def _write(self, name: str, text: str) -> None:
        with self._writing():
            (self.folder / name).write_text(text, encoding="utf-8")

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as problem:
            raise ProgramFailed(f"The DFT cannot run in {self.folder}: {problem}.") from None


def _row(numbers: Array) -> str:
    return " ".join(f"{number:.12f}" for number in numbers)


def _points(k: Array) -> dict[str, list[str]]:
    return {"K_POINTS": ["crystal", str(len(k)), *(f"{_row(point)} 1" for point in k)]}


def _block(name: str, rows: Iterable[str]) -> str:
    return "\n".join([f"begin {name}", *rows, f"end {name}"])


def _complaint(log: Path) -> str:
    """What stands between two rows of %, or else the end of the log."""
    text = log.read_text(errors="replace")
    found = re.search(r"%{20,}(.*?)%{20,}|(convergence NOT achieved[^\n]*)", text, re.DOTALL)
    lines = [line.strip() for line in ((found[1] or found[2]) if found else text).splitlines() if line.strip("- ")]
    return "\n".join(f"    {line}" for line in lines[-12:] or ["nothing"])
