"""DMFT's ladder for two electrons with no total momentum and frequency. Its kernel is X̃γ/β, on pairs of one site."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ....model.grids import Array
from .. import ladder
from ..boxed import Boxed
from ..bubble import into_box, summed_frequencies
from ..legs import Legs
from ..local import Local, Vertices, is_isotropic
from ..response import Response
from ..sites import Sites, on_diagonal

ODD = ", odd in frequency"

OPPOSITE, EQUAL = (0, 1), (0, 0)
"""The spins of the two electrons, where those do not mix."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """What the ladder is made of. Both arrays have the draws of `Sites`."""

    legs: Legs
    gamma: Array  # [draw, leg, ν, leg′, ν′]
    X: Array  # [draw, ν, leg, leg′], on `summed_frequencies`

    @classmethod
    def of(cls, response: Response, spins: tuple[int, int] = OPPOSITE) -> "Pairs":
        sites = response.sites
        legs = Legs.of_cell([sites.solved[site].legs.complete for site in sites.solved_as])
        solved = {site: sites.with_all_draws(_gamma(one, sites, spins)) for site, one in sites.solved.items()}
        gamma = on_diagonal([solved[site] for site in sites.solved_as], (1, 3))
        return cls(legs, gamma, response.medium.pair_bubble(summed_frequencies(sites.n_nu, 0)[0], legs))

    @property
    def _local(self) -> Local:
        """As the ladder of an electron and a hole would have it."""
        draws, legs, frequencies = self.gamma.shape[:3]
        return Local(np.zeros((draws, 1, 1)), np.zeros((draws, legs, frequencies, 1)), -self.gamma)

    def eigenvalue(self, response: Response) -> Boxed:
        found = response.boxed(ladder.leading_eigenvalue, self._local, self.X[:, None], np.zeros(1), 0)
        return found.map(lambda values: values[:, 0])

    def name(self, response: Response) -> str:
        """Of the leading solution. A repulsion leaves only those whose gap is odd in frequency."""
        X = into_box(self.X[:1], summed_frequencies(response.sites.n_nu, 0)[1], 0)[None]
        pair = ladder.leading_vector(self._local, X, np.zeros(1), response.medium.propagator.beta)
        return "local" + ODD * bool(np.vdot(pair[:, ::-1], pair).real < 0)


def has_pairs(sites: Sites) -> bool:
    """Whether the run has measured their vertex."""
    return all("gamma_pair" in vertices.archive.result for vertices in sites.solved.values())


def leading_pair(response: Response) -> tuple[Boxed, str]:
    """Its eigenvalue and its name. Without SU(2) symmetry, two equal spins are a case of their own."""
    sites = response.sites
    sectors = [OPPOSITE]
    if not (sites.mixes_spins or all(is_isotropic(vertices.impurity) for vertices in sites.solved.values())):
        sectors.append(EQUAL)
    ladders = [Pairs.of(response, spins) for spins in sectors]
    eigenvalues = [pairs.eigenvalue(response) for pairs in ladders]
    leading = int(np.argmax([one.samples.mean for one in eigenvalues]))
    return eigenvalues[leading], ladders[leading].name(response)


def _gamma(vertices: Vertices, sites: Sites, spins: tuple[int, int]) -> Array:
    """It has a factor ½ where the legs hold each pair of flavors in both orders."""
    pairs = np.array(vertices.legs.complete.pairs)
    if sites.mixes_spins:
        return _between(vertices, pairs) / 2
    mean = sum(_between(vertices, 2 * pairs + (np.array(spins) ^ flip)) for flip in range(2)) / 2
    return np.asarray(mean / (1 + (spins == EQUAL)))


def _between(vertices: Vertices, pairs: Array) -> Array:
    """γ of c_a(ν) c†_c(ν′) c_b(−ν) c†_d(−ν′), for these pairs of flavors. Crossing gives what is not stored."""
    stored = vertices.stored
    wanted = [(a, c, b, d) for (a, b), (c, d) in product(pairs.tolist(), repeat=2)]
    gamma = stored.in_box("gamma_pair", wanted, 0)[..., ::-1]
    lacking = [place for place, component in enumerate(wanted) if component not in stored.rows("gamma_pair")]
    crossed = [(a, d, b, c) for a, c, b, d in (wanted[place] for place in lacking)]
    gamma[:, lacking] = -stored.in_box("gamma_pair", crossed, 0)
    return np.swapaxes(gamma.reshape(-1, len(pairs), len(pairs), *gamma.shape[2:]), 2, 3)
