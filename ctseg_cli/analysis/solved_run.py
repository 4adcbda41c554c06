"""A finished run, with the model that it solved."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..archive.layout import UNFINISHED
from ..archive.read import Archive, load, read_solved, require_run
from ..archive.solved import SolvedModel
from ..errors import InputError
from ..model.impurity import Impurity
from ..model.lattice.lattice import Lattice
from ..model.lattice.wannier import WannierLattice, as_wannier
from .older_formats import rebuilt_model


@dataclass(frozen=True)
class SolvedRun:
    """What an analysis starts from."""

    archive: Archive

    @classmethod
    def read(cls, path: Path) -> "SolvedRun":
        """Refuses a run that is not finished, or whose Σ is unknown."""
        require_run(path)
        archive = load(path)
        if not archive.result.quantities or archive.status in UNFINISHED:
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
        """The deck's [screening] approximation."""
        return self.archive.parameters.get("screening", {}).get("approximation", "none")

    @property
    def lattice_kind(self) -> str | None:
        """The deck's [lattice] kind, for messages; None for a lone impurity."""
        return self.archive.parameters.get("lattice", {}).get("kind")

    @property
    def why_no_momenta(self) -> str:
        """For a message, where that is so."""
        if self.approximation == "dala":
            return "the DALA gives a local G only"
        lacks = "H(k) between its points" if self.wannier else "momenta"
        return f'the lattice "{self.lattice_kind}" has no {lacks}' if self.lattice_kind else "it is a lone impurity"

    @property
    def has_momenta(self) -> bool:
        """Whether H(k) is known at any k."""
        return self.lattice is not None and self.lattice.directions is not None

    @property
    def for_momenta(self) -> str:
        """For a message: the input that would give them."""
        if self.lattice_kind in ("projections", "dft"):
            return "as many projections as the window has bands: add those of the ligands, or narrow the window"
        if self.wannier:
            return '[lattice] kind = "wannier90" with an _hr.dat, or "projections" with as many orbitals as bands'
        return '[lattice] kind = "square", "cubic" or "wannier90"'

    @property
    def solved_sites(self) -> list[int]:
        """The first site of each kind."""
        return sorted({site.solved_as for site in self.archive.sites}) or [0]

    @cached_property
    def model(self) -> SolvedModel:
        return read_solved(self.archive.path) or rebuilt_model(self.archive)

    @property
    def lattice(self) -> Lattice | None:
        return self.model.lattice

    @property
    def wannier(self) -> WannierLattice | None:
        """The lattice, if it is one of Wannier functions."""
        return as_wannier(self.lattice)

    def impurity(self, site: int) -> Impurity:
        """That of a solved site's last solve; in the DALA, with the bosons put back."""
        return self.model.sites[self.solved_sites.index(site)]

    def warnings(self) -> list[str]:
        """The run's own, since they hold for all that follows from it."""
        return [f"From the run: {warning}" for warning in self.archive.result.warnings if "Legendre" not in warning]
