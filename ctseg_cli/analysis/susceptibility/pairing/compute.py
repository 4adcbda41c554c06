"""The results on pairing, and where a run cannot give them."""

from dataclasses import dataclass

import numpy as np

from ....errors import InputError
from ....estimate.results import Results
from ....estimate.samples import Kind, Samples
from ....model.grids import Array, adjoint, fermionic, hermitian_part
from ....model.lattice.zone_symmetry import zone_symmetries
from ....parallel import machine
from ...geometry import Geometry
from ..boxed import Boxed
from ..bubble import MeshBubble, Propagator, into_box, summed_frequencies
from ..local import is_isotropic
from ..response import Response
from .exchange import Box, Exchange
from .gap_equation import PARITY, Gap, GapEquation
from .local import ODD, Pairs, has_pairs, leading_pair
from .symmetry import BETWEEN_BANDS, Bonds

LEADING = 4
"""So many solutions are kept."""

FINEST_SIDE = {1: 256, 2: 48, 3: 16}
"""Of the default mesh, by the dimension and for one orbital. It is the loop's where that is coarser."""

WITHIN_BANDS = 0.2
"""A gap with less of itself between the two electrons of one band gets no harmonic for a name."""

DEGENERATE = 1e-3
NEAR_ORDER = 0.999
NOTABLE_BOX_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    eigenvalue: float
    spin: str
    gap: Gap


def require_pairing(response: Response, side: int | None) -> None:
    """Refuse a run that cannot have exchanged fluctuations, before any time is spent on it."""
    if obstacle := _obstacle(response):
        raise InputError(f"{response.run.archive.path}: --pairing is not possible, since {obstacle}.")
    _mesh(response, side)


def add_pairing(
    results: Results, response: Response, geometry: Geometry, is_asked: bool | None, side: int | None
) -> list[str]:
    """Returns notes. Without `is_asked`, exchanged fluctuations are solved for where a cell has one orbital."""
    obstacle = _obstacle(response)
    if not has_pairs(response.sites):
        return [f"There is nothing on pairing, since {obstacle}."]
    description = "the leading eigenvalue of DMFT's local pairs with no total momentum; order sets in at 1"
    eigenvalue, results.arrays["pair_symmetry"] = leading_pair(response)  # type: ignore[assignment]
    results.add("eigenvalue_pair", eigenvalue.quantity(), "", description)
    if not (is_asked or (is_asked is None and response.sites.legs.orbitals == 1 and not response.medium.is_bethe)):
        return []
    if obstacle:
        return [f"There is no pairing by exchanged fluctuations, since {obstacle}."]
    exchange = Exchange(response, _mesh(response, side))
    if (largest := exchange.largest_eigenvalue()) > NEAR_ORDER:
        return [f"There is no pairing by exchanged fluctuations, since those order: an eigenvalue is {largest:.3g}."]
    return _add_solutions(results, Equations(exchange), geometry)


def _obstacle(response: Response) -> str | None:
    """Why the gap equation cannot be set up."""
    sites = response.sites
    if not has_pairs(sites):
        return "the run is older than its vertex gamma_pair. Run the deck again, starting from this archive"
    if response.medium.is_bethe:
        return "the Bethe lattice has no momenta. Use the square or the cubic lattice"
    if sites.mixes_spins or not all(is_isotropic(vertices.impurity) for vertices in sites.solved.values()):
        return 'it needs spins without a preferred axis: interaction = "full", and no spin bath or spin-orbit coupling'
    if any(vertices.legs.size < vertices.orbitals**2 for vertices in sites.solved.values()):
        cure = 'interaction = "full" with J ≠ 0' + ', and self_energy = "matrix"' * bool(response.run.wannier)
        return f"it needs the ladder between all orbitals of a site: {cure}"
    if sites.n_omega < 2:
        return "it needs vertices at ω ≠ 0. Give both boxes n_omega = 4 or more"
    return None


def _mesh(response: Response, side: int | None) -> tuple[int, ...]:
    (hamiltonian, of_loop), orbitals = response.medium.bands, response.sites.legs.orbitals
    dimension = max(int(hamiltonian.directions.sum()), 1)
    finest = 2 * max(round(FINEST_SIDE[dimension] / orbitals ** (1 / dimension) / 2), 2)
    sides = np.full(3, side) if side else np.minimum(2 * np.ceil(np.maximum(of_loop, 8) / 2), finest)
    mesh = tuple(np.where(hamiltonian.directions, sides, 1).astype(int).tolist())
    needed, available = 80 * np.prod(mesh) * (2 * response.sites.n_nu * orbitals**2) ** 2, machine.memory_bytes()
    if needed > available:
        fitting = int(max(mesh) * (available / needed) ** (1 / dimension))
        raise InputError(
            f"{response.run.archive.path}: the pairing needs about {needed / 1e9:.3g} GB of memory, and there are "
            f"{available / 1e9:.3g} GB. Give {f'--mesh {fitting} or ' * (fitting > 3)}--no-pairing."
        )
    return mesh


class Equations:
    """The gap equation for the mean, for each draw, and in the smaller box."""

    def __init__(self, exchange: Exchange) -> None:
        self.exchange, self.response, self.mesh = exchange, exchange.response, exchange.mesh
        self.pairs, self.n_nu = Pairs.of(self.response), exchange.n_nu
        self.propagators = self.response.medium.propagators
        self.k_sum = MeshBubble.sum_on(self.response.medium.bands[0], self.mesh, self.pairs.legs.orbitals)

    def G(self, propagator: Propagator, n_nu: int) -> Array:
        """[k, n, a, b]."""
        n = np.arange(n_nu)
        zeta = propagator.legs.as_matrices(propagator.zeta(n))
        return self.k_sum.on_points(zeta, 1j * fermionic(propagator.beta, n) + propagator.mu)

    def at(self, draw: int = 0, dropped: int = 0) -> GapEquation:
        gamma, X = (part[0] + part[draw] * (draw > 0) for part in (self.pairs.gamma, self.pairs.X))
        kept = slice(dropped, 2 * self.n_nu - dropped)
        X = into_box(X[None], summed_frequencies(self.n_nu, 0)[1], 0, dropped)[0]
        G = self.G(self.propagators[draw], self.n_nu - dropped)
        return GapEquation(self.exchange.beta, self.mesh, G, self.pairs.legs, gamma[:, kept, :, kept], X)

    def leading(self) -> list[Solution]:
        """One of each degenerate level."""
        equation = self.at()
        W = self.exchange.vertices(Box(self.n_nu, self.exchange.known, 2 * self.n_nu))
        found = []
        for spin in PARITY:
            last = np.inf
            for value, gap in equation.solutions(W[spin], spin):
                if 1e-6 < value < last * (1 - DEGENERATE):
                    found.append(Solution(value, spin, gap))
                    last = value
        return sorted(found, key=lambda solution: -solution.eigenvalue)[:LEADING]

    def eigenvalues(self, solutions: list[Solution]) -> Boxed:
        """[solution]. The smaller box has fewer ω too."""

        def quotients(W: dict[str, Array], draw: int = 0, dropped: int = 0) -> Array:
            equation = self.at(draw, dropped)
            return np.array([equation.quotient(W[one.spin], one.gap.cut(dropped)) for one in solutions])

        mean = np.array([one.eigenvalue for one in solutions])
        base, *noisy = (quotients(W, draw) for draw, W in enumerate(self.exchange.with_noise()))
        dropped, known = self.response.dropped, self.exchange.known
        smaller = Box(self.n_nu - dropped, known - max(known // 4, 1), 2 * (self.n_nu - dropped))
        box_change = quotients(self.exchange.vertices(smaller), dropped=dropped) - mean
        return Boxed(Samples(np.array([mean, *(noisy - base)]), Kind.CHANGES), box_change)


def _add_solutions(results: Results, equations: Equations, geometry: Geometry) -> list[str]:
    if not (solutions := equations.leading()):
        return ["Exchanged fluctuations attract in no channel, so there are no pairing_eigenvalues."]
    hamiltonian, mesh = equations.response.medium.bands[0], equations.mesh
    symmetries = zone_symmetries(hamiltonian, lambda k: np.linalg.eigvalsh(hamiltonian.at(k)))
    bonds = Bonds(mesh, geometry.crystal.axes, symmetries)
    G = equations.G(equations.propagators[0], 1)[:, 0]
    names, gaps = zip(*(_described(solution, G, bonds) for solution in solutions), strict=True)

    eigenvalues = equations.eigenvalues(solutions).quantity()
    description = "the leading eigenvalues of pairs that exchange spin and charge fluctuations; order sets in at 1"
    results.add("pairing_eigenvalues", eigenvalues, "solution", description)
    results.arrays |= {
        "pairing_symmetries": list(names),  # type: ignore[dict-item]
        "pairing_spins": [solution.spin for solution in solutions],  # type: ignore[dict-item]
        "gap": np.array(gaps),
        "k_gap": (np.indices(mesh).reshape(3, -1).T / mesh)[:, : results.arrays["q"].shape[1]],
        "band_energies": -np.linalg.eigvalsh(hermitian_part(np.linalg.inv(G)))[:, ::-1],
    }
    assert eigenvalues.box_error is not None
    if (miss := (eigenvalues.box_error[0] - 3 * eigenvalues.error[0]) / eigenvalues.mean[0]) > NOTABLE_BOX_ERROR:
        results.warnings.append(
            f"A smaller box changes the leading pairing eigenvalue by {miss:.0%}. Raise n_nu and n_omega of both boxes."
        )
    is_guessed = geometry.crystal.vectors is None and geometry.run.wannier is not None
    return ["The gaps are named as if the cell were a cube. Give the true one with --win."] * is_guessed


def _described(solution: Solution, G: Array, bonds: Bonds) -> tuple[str, Array]:
    """Its name, and the gap at the lowest frequency as the states near the Fermi level feel it, for G there."""
    below, above = np.moveaxis(solution.gap.on_mesh[:, len(solution.gap.at_point) // 2 - 1 :][:, :2], 1, 0)
    is_odd = bool(np.vdot(below, above).real < 0)
    matrices, spectrum = above - below if is_odd else above + below, 0.5j * (G - adjoint(G))
    name, gap = bonds.named(np.einsum("kab,kba->k", spectrum, matrices) / np.einsum("kaa->k", spectrum))
    weights, states = np.linalg.eigh(spectrum)
    of_bands = np.einsum("kan,kab,kbn->kn", states.conj(), matrices, states)
    is_level = np.isclose(weights[:, :, None], weights[:, None], rtol=DEGENERATE)
    of_levels = np.einsum("knm,km->kn", is_level, of_bands) / is_level.sum(axis=2)
    is_between_bands = np.linalg.norm(weights * of_levels) < WITHIN_BANDS * np.linalg.norm(spectrum @ matrices)
    return (BETWEEN_BANDS if is_between_bands else name) + ODD * is_odd, gap
