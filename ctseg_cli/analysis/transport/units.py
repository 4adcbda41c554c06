"""The units of the transport coefficients. With a cell, energies are eV and lengths Å."""

from dataclasses import dataclass

CHARGE, HBAR, BOLTZMANN, EPSILON_0, ANGSTROM = 1.602176634e-19, 1.054571817e-34, 1.380649e-23, 8.8541878e-12, 1e-10
"""In SI. `report` needs this module, and starts faster without SciPy's."""

KELVIN = CHARGE / BOLTZMANN
"""Of one eV."""


@dataclass(frozen=True)
class Units:
    """What each coefficient is multiplied by, starting from e = ħ = k_B = ε₀ = 1; and the names of the units."""

    conductivity: float
    resistivity: float
    seebeck: float
    kappa: float
    plasma: float
    """The square of the plasma frequency, over (2/π)∫σ."""
    names: dict[str, str]


_SIEMENS_PER_CM = CHARGE**2 / HBAR / ANGSTROM / 100
LABORATORY = Units(
    conductivity=_SIEMENS_PER_CM,
    resistivity=1e6 / _SIEMENS_PER_CM,
    seebeck=1e6 / KELVIN,
    kappa=100 * _SIEMENS_PER_CM / KELVIN,
    plasma=CHARGE / EPSILON_0 / ANGSTROM,
    names={"sigma_dc": "S/cm", "resistivity": "µΩ cm", "seebeck": "µV/K", "kappa": "W/(m K)", "energy": "eV"},
)
NATURAL = Units(
    1.0,
    1.0,
    1.0,
    1.0,
    1.0,
    {"sigma_dc": "e²/ħ", "resistivity": "ħ/e²", "seebeck": "k_B/e", "kappa": "k_B/ħ", "energy": ""},
)
