"""A finished run, with its model rebuilt from the archive."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..archive.read import Archive, load, read_poles, require_run
from ..deck.atom import model_context
from ..deck.build import build_problem
from ..deck.source import Source
from ..deck.validate import validate
from ..errors import InputError
from ..model.bath import Bath
from ..model.impurity import Impurity
from ..model.lattice.bands import Lattice
from ..model.lattice.cell import Cell
from ..model.problem import Problem
from ..model.screening import Screening


@dataclass(frozen=True)
class SolvedRun:
    archive: Archive

    @classmethod
    def read(cls, path: Path) -> "SolvedRun":
        require_run(path)
        archive = load(path)
        if not archive.result.quantities or archive.status in ("running", "stopped"):
            raise InputError(
                f"{path} holds no finished solve: its run is {archive.status}. Wait for it, or finish it with "
                f"`ctseg run {path} -o {path} --resume`."
            )
        if not np.isfinite(archive["Sigma_iv"].mean).all():
            raise InputError(
                f"{path}: Σ is unknown, since the run was too short. Resume it with more [solver] seconds."
            )
        return cls(archive)

    @property
    def approximation(self) -> str:
        return self.archive.parameters.get("screening", {}).get("approximation", "none")

    @property
    def lattice_kind(self) -> str | None:
        return self.archive.parameters.get("lattice", {}).get("kind")

    @property
    def solved_sites(self) -> list[int]:
        return sorted({site.solved_as for site in self.archive.sites}) or [0]

    @cached_property
    def problem(self) -> Problem:
        return build_problem(Source.read(self.archive.path))

    @cached_property
    def lattice(self) -> Lattice | Cell | None:
        """As it was solved."""
        if self.archive.sites:
            return self.problem.lattice
        if not self.lattice_kind:
            return None
        source = Source.read(self.archive.path)  # its other tables need not be fitted again
        sections = validate(source.path, source.data)
        lattice = sections["lattice"].build(model_context(source.path, sections["model"], source.tables))
        return lattice.narrowed(self.archive.model["Z_B"]) if self.approximation == "lang-firsov" else lattice

    def impurity(self, site: int) -> Impurity:
        """That of the site's last solve; in the DALA, with the bosons put back."""
        own, path = self.archive.of_site(site), self.archive.path
        U, levels = own.model["U"], own.model["levels"]
        screening = Screening(*read_poles(path, "screening", site))
        if self.approximation == "dala":
            screening = screening + self.problem.model.screening
        elif self.approximation != "none":
            shifts = np.diag(own.model["U_scr"])
            U, levels = own.model["U_scr"] - np.diag(shifts), levels + (shifts - shifts.mean()) / 2
        levels = own["levels"].mean if "levels" in own.result else levels
        bath = Bath(*read_poles(path, "bath", site))
        return Impurity(own.model["beta"], float(own["mu"].mean), levels, U, screening, bath)

    def warnings(self) -> list[str]:
        """The run's own, since they hold for all that follows from it."""
        return [f"From the run: {warning}" for warning in self.archive.result.warnings if "Legendre" not in warning]
