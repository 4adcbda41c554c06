"""A DFT program in the test's own process: tight-binding bands with a Hartree energy ½ (n − n₀) K (n − n₀)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, root
from scipy.special import entr, expit

from ctseg_cli.model.dft import DftStep
from ctseg_cli.model.lattice.crystal import Crystal
from ctseg_cli.readers.amn import RawProjections
from ctseg_cli.readers.projections import Orbital
from ctseg_cli.readers.win import Functions
from tight_binding import hermitian, k_points, on_points

MESH, ELECTRONS = (6, 6, 1), 3.4
MODEL = hermitian(
    {
        (0, 0, 0): np.diag([0.1, -0.1, -2.0, 9.0]),
        (1, 0, 0): [[-0.5, 0, 0.3, 0], [0, -0.2, 0, 0], [0.1, 0, 0.2, 0], [0, 0, 0, 0]],
        (0, 1, 0): [[-0.2, 0.1, 0, 0], [-0.1, -0.5, 0.3, 0], [0, -0.3, 0.2, 0], [0, 0, 0, 0]],
    }
)
"""Two orbitals, a ligand, and a band far above."""
KERNEL, NEUTRAL = np.diag([1.0, 1.0, 0.4, 0.0]), np.array([0.7, 0.7, 2.0, 0.0])

INPUT = """&control
  pseudo_dir = 'pseudo'
/
&system
  ibrav = 6, a = 4.0, c = 9.0, nat = 1, ntyp = 1, ecutwfc = 30, tot_charge = 0.6
/
ATOMIC_SPECIES
V 51 v.upf
ATOMIC_POSITIONS crystal
V 0 0 0
K_POINTS automatic
6 6 1 0 0 0
"""


@dataclass
class Bands:
    """At one density, and with a further potential on the two orbitals."""

    density: np.ndarray
    beta: float
    levels: tuple = (0.0, 0.0)

    def __post_init__(self):
        self.potential = KERNEL @ (self.density - NEUTRAL)
        self.energies, self.states = self.at(k_points(MESH))
        self.mu = brentq(lambda mu: 2 * expit(self.beta * (mu - self.energies)).sum(axis=1).mean() - ELECTRONS, -9, 9)
        self.filled = expit(self.beta * (self.mu - self.energies))

    def at(self, k):
        return np.linalg.eigh(on_points(MODEL, k) + np.diag(self.potential + np.array([*self.levels, 0, 0])))

    def step(self, change=0.0):
        """The density that comes out, E and F."""
        N = self.filled[:, None] * np.eye(4) + change
        out = 2 * np.einsum("kma,kab,kmb->m", self.states, N, self.states.conj()).real / len(N)
        energy = 2 * np.sum(self.filled * self.energies) / len(N) - self.potential @ out
        energy += (out - NEUTRAL) @ KERNEL @ (out - NEUTRAL) / 2
        return out, energy, energy - 2 * np.sum(entr(self.filled) + entr(1 - self.filled)) / len(N) / self.beta


def self_consistent(beta, levels=(0.0, 0.0)):
    density = root(lambda density: Bands(density, beta, levels).step()[0] - density, NEUTRAL, tol=1e-12).x
    return Bands(density, beta, levels)


class Toy:
    """It takes the place of `Espresso`."""

    version, seconds = "0", 0.0

    def __init__(self, settings, orbitals, folder, check):
        self.beta, self.mixing, self.check, self.calls = settings.beta, settings.mixing, check, 0

    def ground_state(self):
        self.last = self_consistent(self.beta)
        return self._step(0.0)

    def bands(self, density):
        self.check()
        self.last = Bands(np.frombuffer(density["n"]), self.beta)
        self.calls += 1
        self.last.states = self.last.states * np.exp(1j * self.calls * np.arange(4))
        orbitals = [Orbital("v 0", 2, member, np.eye(3), 2, 1) for member in (1, 2)]
        functions = Functions(None, orbitals, "", ["V1"] * 2, np.zeros((2, 3)))
        crystal, P = Crystal(np.diag([4.0, 4.0, 9.0])), 0.8 * self.last.states[:, :2]
        return RawProjections(k_points(MESH), self.last.energies, P, crystal, functions, (-9, 9)), self.last.mu

    def bands_at(self, density, k):
        energies, states = Bands(np.frombuffer(density["n"]), self.beta).at(k)
        return energies, states[:, :2]

    def fed_back(self, first_band, change):
        assert first_band == 1
        self.check()
        return self._step(np.pad(change, ((0, 0), (0, 1), (0, 1))))

    def _step(self, change):
        out, energy, free_energy = self.last.step(change)
        miss = out - self.last.density
        mixed = self.last.density + self.mixing * miss
        return DftStep(free_energy, energy, miss @ KERNEL @ miss, {"n": mixed.tobytes()})

    def difference(self, first, second):
        return np.sqrt(KERNEL) @ (np.frombuffer(first["n"]) - np.frombuffer(second["n"]))

    def combined(self, densities, weights):
        return {"n": (weights @ [np.frombuffer(density["n"]) for density in densities]).tobytes()}

    def clean_up(self):
        pass
