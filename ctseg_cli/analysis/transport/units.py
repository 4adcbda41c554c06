"""The units of the transport coefficients. With a cell, energies are eV and lengths Å."""

from dataclasses import dataclass

from scipy import constants

KELVIN = constants.e / constants.k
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


_SIEMENS_PER_CM = constants.e**2 / constants.hbar / constants.angstrom / 100
LABORATORY = Units(
    conductivity=_SIEMENS_PER_CM,
    resistivity=1e6 / _SIEMENS_PER_CM,
    seebeck=1e6 / KELVIN,
    kappa=100 * _SIEMENS_PER_CM / KELVIN,
    plasma=constants.e / constants.epsilon_0 / constants.angstrom,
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
