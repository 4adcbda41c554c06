"""All that a run needs, as plain data. A deck and the Python API are two ways to build it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .dft import DftSettings
from .grids import Array, Table
from .impurity import Impurity
from .lattice.lattice import Lattice
from .lattice.wannier import WannierLattice, as_wannier
from .names import Names
from .plan import Effort, Measure, Plan
from .rotated_copy import RotatedCopy
from .screening import Screening
from .symmetry import keeps_atom


@dataclass(frozen=True)
class Origin:
    """What an archive keeps of where the problem came from, so that the run can be repeated."""

    path: Path
    """Errors name it."""
    text: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    """The deck's tables, with the defaults and the seed filled in."""
    tables: dict[str, Table] = field(default_factory=dict)
    stated: dict[str, Any] = field(default_factory=dict)
    """The deck's tables without the defaults."""


@dataclass(frozen=True)
class Sampling:
    """How the chains run. docs/deck.md has these under [solver]."""

    seed: int
    effort: Effort
    """Of each iteration of a loop."""
    final_effort: Effort
    seed_is_drawn: bool = False
    precision: float | None = None
    """If it is given, the efforts are only the first ones."""
    chains: int | None = None
    warmup: int | None = None
    measure_every: int | None = None
    symmetrize: bool = True
    checkpoint_seconds: float = 30.0
    memory_gb: float | None = None


@dataclass(frozen=True)
class Iteration:
    """How a loop starts, steps and ends. docs/deck.md has these under [dmft]."""

    max_iterations: int = 60
    min_iterations: int = 1
    mixing: float = 1.0
    acceleration: bool = True
    tolerance: float = 1e-4
    start: str | None = None
    symmetry: str | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """One impurity in a given bath, or the sites of a lattice. A `filling` makes a loop of either."""

    origin: Origin
    models: list[Impurity]
    """Each inequivalent site as it was stated. On a lattice its bath is a first guess, and with a filling its μ is."""
    sites: list[Impurity]
    """What is solved for each: the model, or its approximation."""
    measure: Measure
    sampling: Sampling
    iteration: Iteration = field(default_factory=Iteration)
    approximation: str = "none"
    lattice: Lattice | None = None
    filling: float | None = None
    has_bath: bool = True
    """False if the sites' baths only stand in until a lattice gives the first guess."""
    first_Lambda: Screening | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """About the input. The archive lists them before those of the solves."""
    names: Names = field(default_factory=Names)
    dft: DftSettings | None = None
    outer_energies: tuple[float, float] = (0.0, 0.0)
    """What the rest of the crystal adds to the lattice's energy, and to its free energy."""

    @property
    def model(self) -> Impurity:
        """The first site as it was stated."""
        return self.models[0]

    @property
    def impurity(self) -> Impurity:
        """What is solved for the first site."""
        return self.sites[0]

    @property
    def solved_sites(self) -> list[int]:
        """Which site of the cell each of `sites` is."""
        return self.lattice.embedding.solved if self.lattice else [0]

    @property
    def copies(self) -> Array:
        """How often the cell has each of `sites`."""
        return np.bincount(self.lattice.embedding.solved_as) if self.lattice else np.ones(1, int)

    def modes_of(self, site: int) -> Impurity | None:
        """As in `Plan`."""
        return self.sites[site] if self.lattice or self.measure.free_energy else None

    @property
    def rotated_copies(self) -> list[RotatedCopy]:
        """Their results are made by themselves. In a list of results, they follow those of `sites`."""
        return RotatedCopy.all_in(self.lattice.embedding) if self.lattice else []

    @property
    def wannier(self) -> WannierLattice | None:
        """The lattice, if it is one of Wannier functions."""
        return as_wannier(self.lattice)

    @property
    def is_loop(self) -> bool:
        """Whether anything is to be found by iteration."""
        return self.lattice is not None or self.filling is not None

    @property
    def symmetrize(self) -> bool:
        """Whether results are averaged over the exact symmetries."""
        return self.sampling.symmetrize and self.iteration.symmetry != "none"

    @property
    def treats_spins_alike(self) -> bool:
        """Whether the model does, leaving aside the bath."""
        are_alike = all(keeps_atom(site, site.layout.flipped) for site in self.sites)
        return are_alike and (not self.lattice or self.lattice.spins_alike)

    @property
    def paramagnetic(self) -> bool:
        """Whether the loop averages over the two spins."""
        return self.iteration.symmetry in (None, "paramagnetic") and self.treats_spins_alike

    def with_bosons(self, site: int, solved: Impurity) -> Impurity:
        """The stated model of a site, with the bath and the shifts that the loop has given its static model."""
        model, static = self.models[site], self.sites[site]
        mu = solved.mu + (model.mu - static.mu)
        levels = model.levels + (solved.levels - static.levels)
        return replace(model, bath=solved.bath, mu=mu, levels=levels)

    def as_analysed(self, site: int, solved: Impurity) -> Impurity:
        """The impurity that a site's results belong to. Only the DALA's are not those of what was solved."""
        if self.approximation != "dala":
            return solved
        true = self.with_bosons(site, solved)
        return replace(true, screening=solved.screening + true.screening)

    def final_plan(self) -> Plan:
        """The first site's, as far as it is known before the loop. An ordered state has less symmetry than that."""
        orders = self.iteration.symmetry == "antiferromagnetic" or bool(self.lattice and self.lattice.is_magnetic)
        return Plan(self.impurity, self.measure, self.symmetrize and not orders)


def flatten(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The pairs ("model.U", 8.0), … of nested tables."""
    for name, value in data.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
