"""The tables of the deck that have no `kind`."""

from typing import Annotated, Literal

from pydantic import Field

from ..model.slater import f_shell_integrals
from .fields import NonNegative, Number, Positive, Section, Whole, key, spelled

MOST_ORBITALS = 7
SYMMETRIES = ("paramagnetic", "none", "antiferromagnetic")
Updates = Annotated[Whole, Field(ge=1000, le=10**15)]
Name = Annotated[str, Field(min_length=1, max_length=40)]
Seconds = Annotated[float, Field(ge=0.001, le=1e8)]


class Atomic(Section):
    """The keys that [model] and a [[site]] share."""

    U: Number | None = key("the bare interaction, a number", None)
    J: Number | None = key("Hund's coupling, a number", None)
    U_prime: Number | None = key("a number", None)
    U_matrix: list[list[Number]] | None = key("a list of rows of numbers, flavors × flavors", None)
    slater: list[Number] | None = key(
        "F0, F2, … of a p, d or f shell: 2, 3 or 4 numbers", None, min_length=2, max_length=4
    )
    interaction: Annotated[Literal["density", "full"] | None, spelled("density", "full")] = key(
        '"density" or "full"', None
    )
    U_tensor: list[list[Number]] | str | None = key(
        "a list of rows [i, j, k, l, U_ijkl], or the path of a file of them", None
    )
    hopping: list[list[Number]] | None = key(
        "a list of rows of numbers, orbitals × orbitals or flavors × flavors", None
    )
    spin_orbit: Number | None = key("the λ of λ L·S, a number", None)
    levels: list[Number] | None = key("a list with one number for each flavor", None)
    orbital_names: list[Name] | None = key('a list with a short name for each orbital, such as ["d_xy", "d_xz"]', None)


class Model(Atomic):
    beta: Positive | None = key("the inverse temperature, a positive number", None)
    temperature: Positive | None = key("a positive number", None)
    orbitals: Whole = key(f"a whole number from 1 to {MOST_ORBITALS}", 1, ge=1, le=MOST_ORBITALS)
    mu: Annotated[Number | Literal["half-filling"] | None, spelled("half-filling")] = key(
        'a number or "half-filling"', None
    )
    filling: Number | None = key("the number of electrons per site, or in the cell of a Wannier lattice", None)
    units: Annotated[Literal["eV"] | None, spelled("eV")] = key('"eV", or left out', None)

    @property
    def integrals(self) -> list[float] | None:
        """F⁰, F², …: `slater`, or what U and J stand for in an f shell with a full interaction."""
        others = (self.slater, self.U_prime, self.U_matrix, self.U_tensor)
        if self.orbitals == 7 and self.interaction == "full" and all(value is None for value in others):
            return f_shell_integrals(self.U or 0.0, self.J or 0.0)
        return self.slater


class DMFT(Section):
    max_iterations: Whole = key("a whole number from 1 to 10000", 60, ge=1, le=10_000)
    min_iterations: Whole = key("a whole number from 1 to 10000", 1, ge=1, le=10_000)
    mixing: float = key("the share of the new bath: above 0 and at most 1", 1.0, gt=0, le=1)
    acceleration: bool = key("true or false", True)
    tolerance: NonNegative = key("a number that is not negative", 1e-4)
    start: Annotated[Literal["metal", "insulator"] | None, spelled("metal", "insulator")] = key(
        '"metal" or "insulator"', None
    )
    symmetry: Annotated[Literal["paramagnetic", "none", "antiferromagnetic"] | None, spelled(*SYMMETRIES)] = key(
        '"paramagnetic", "none" or "antiferromagnetic"', None
    )
    final_seconds: Seconds | None = key("a time from 0.001 to 1e8 seconds", None)
    final_updates: Updates | None = key("a whole number from 1000 to 1e15", None)


class Solver(Section):
    seconds: Seconds | None = key("a time from 0.001 to 1e8 seconds", None)
    updates: Updates | None = key("a whole number from 1000 to 1e15", None)
    precision: float | None = key("a relative error from 1e-6 to 0.5", None, ge=1e-6, le=0.5)
    seed: Whole | None = key("a whole number from 0 to 2⁶³ − 1", None, ge=0, lt=2**63)
    chains: Whole | None = key("a whole number from 1 to 100000", None, ge=1, le=100_000)
    warmup: Whole | None = key("a number of updates, from 0 to 1e12", None, ge=0, le=10**12)
    measure_every: Whole | None = key("a number of updates, from 1 to 1e9", None, ge=1, le=10**9)
    symmetrize: bool = key("true or false", True)
    checkpoint_seconds: Seconds = key("a time from 0.001 to 1e8 seconds", 30.0)
    memory_gb: Positive | None = key("the memory of one node in GB, a positive number", None)


class ThreeLegBox(Section):
    n_nu: Whole = key("a whole number from 1 to 4096", ge=1, le=4096)
    n_omega: Whole = key("a whole number from 1 to 4096", ge=1, le=4096)
    plain: bool = key("true or false", False)


class FourLegBox(ThreeLegBox):
    components: list[Annotated[list[Whole], Field(min_length=4, max_length=4)]] | None = key(
        "a list of lists of four flavors, such as [[0, 0, 0, 0], [0, 0, 1, 1]]", None, min_length=1
    )
    convention: Annotated[Literal["ph", "pp"], spelled("ph", "pp")] = key('"ph" or "pp"', "ph")
    lambda_cutoffs: Whole | list[Whole] | None = key("a whole number or a list of them, from 1 to n_nu", None)


class Measure(Section):
    n_nu: Whole = key("a whole number from 1 to 100000", 1024, ge=1, le=100_000)
    n_omega: Whole = key("a whole number from 1 to 100000", 64, ge=1, le=100_000)
    n_tau: Whole = key("a whole number from 3 to 200001", 501, ge=3, le=200_001)
    n_legendre: Whole | None = key("a whole number from 2 to 1000", None, ge=2, le=1000)
    chi_without_translation: bool = key("true or false", False)
    chi_of_flavors: bool | None = key("true or false", None)
    lost_weight: float | None = key("a share of the spectral weight, from 1e-8 to 0.1", None, ge=1e-8, le=0.1)
    free_energy: bool | None = key("true or false", None)
    three_leg: ThreeLegBox | None = key("a table such as { n_nu = 32, n_omega = 8 }", None)
    four_leg: FourLegBox | None = key("a table such as { n_nu = 16, n_omega = 8 }", None)


SECTIONS: dict[str, type[Section]] = {"model": Model, "dmft": DMFT, "solver": Solver, "measure": Measure}
BOXES: dict[str, type[Section]] = {"three_leg": ThreeLegBox, "four_leg": FourLegBox}
