"""The nonlocal part of the ladders, Φ_r(q, ω) = Γ_r − γ_r, which two electrons exchange.

A pair that goes from (k′, ν′) to (k, ν) meets Φ(ν, −ν′) at q = k′ − k and ω = ν′ − ν. Beyond the last ω that is
measured, the vertex is taken as it is there, while the bubble stays the true one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ....model.grids import Array
from ....model.lattice.hamiltonian import opposite_points
from .. import ladder
from ..bubble import into_box, summed_frequencies
from ..local import CHANNELS, Local
from ..loop_noise import in_proportion
from ..response import Response, distinct

WEIGHTS = {"singlet": {"charge": 0.5, "spin": -1.5}, "triplet": {"charge": 0.5, "spin": 0.5}}
"""Of each ladder in the vertex of a pair, which is positive where it attracts."""


@dataclass(frozen=True)
class Box:
    """The frequencies ν of the pairs, the ω at which the vertex is known, and the ω that are exchanged."""

    n_nu: int
    known: int
    exchanged: int


class Exchange:
    """For the momenta of one mesh. A vertex is W[R, (ν, a, b), (ν′, c, d)], in real space and single precision."""

    def __init__(self, response: Response, mesh: tuple[int, ...]) -> None:
        self.response, self.mesh, self.legs = response, mesh, response.sites.legs
        self.beta, self.n_nu = response.medium.propagator.beta, response.sites.n_nu
        q = np.indices(mesh).reshape(3, -1).T / mesh
        lowest = [response.medium.bubble(q, np.arange(-2.0, 2), m) for m in range(2)]
        solved, self.copies = distinct(np.hstack(lowest), response.interaction("charge", q, 0))
        self.q = q[solved]
        self.known = min(response.sites.n_omega, 2 * self.n_nu)
        self.locals = [{channel: self._local(channel, m) for channel in CHANNELS} for m in range(self.known)]
        self.bubbles = [response.medium.bubble(self.q, self._frequencies(m), m) for m in range(2 * self.n_nu)]

    def _local(self, channel: str, m: int) -> Local:
        local = self.response.sites.local(channel, m)
        return in_proportion(local) if self.response.sites.loop_draws else local

    def _frequencies(self, m: int) -> Array:
        return summed_frequencies(self.n_nu, m)[0]

    def largest_eigenvalue(self) -> float:
        """Of the ladders themselves. They diverge at 1."""
        X = into_box(self.bubbles[0], summed_frequencies(self.n_nu, 0)[1], 0)[None]
        found = []
        for channel, local in self.locals[0].items():
            means, u = local.cut(self.n_nu), self.response.interaction(channel, self.q, 0)
            found += [ladder.leading_eigenvalue(means, X, 0 * u, self.beta)]
            found += [ladder.stoner_factor(means, X, u, self.beta)] if u.any() else []
        return float(np.max(found))

    def vertices(self, box: Box) -> dict[str, Array]:
        """For the singlet and the triplet."""
        return self._in_real_space(box, self.bubbles, 0)

    def with_noise(self) -> Iterator[dict[str, Array]]:
        """Those of the ω that are known: first the mean, and then that with each draw."""
        box = Box(self.n_nu, self.known, self.known)
        yield self.vertices(box)
        changes = [self.response.medium.changes(self.q, self._frequencies(m), m) for m in range(self.known)]
        for draw, of_draw in enumerate(zip(*changes, strict=True), 1):
            yield self._in_real_space(box, [X + change for X, change in zip(self.bubbles, of_draw, strict=False)], draw)

    def _in_real_space(self, box: Box, bubbles: list[Array], draw: int) -> dict[str, Array]:
        count, orbitals, points = 2 * box.n_nu, self.legs.orbitals, len(self.copies)
        vertices = {spin: np.zeros((points, *[count, orbitals, orbitals] * 2), np.complex64) for spin in WEIGHTS}
        a, c, d, b = self.legs.first[:, None], self.legs.second[:, None], self.legs.first, self.legs.second
        for m in range(box.exchanged):
            n = np.arange(count - m)
            ladders = {channel: self._exchanged(channel, box, bubbles[m], m, draw) for channel in CHANNELS}
            for spin, weights in WEIGHTS.items():
                on_mesh = (weights["charge"] * ladders["charge"] + weights["spin"] * ladders["spin"])[self.copies]
                in_space = fft.fftn(on_mesh.reshape(*self.mesh, -1), axes=(0, 1, 2), norm="forward")
                W = np.zeros((len(n), points, *[orbitals] * 4), np.complex64)
                W[:, :, a, b, c, d] = np.swapaxes(in_space.reshape(on_mesh.shape), 0, 1)
                swapped = W[:, opposite_points(self.mesh)].transpose(0, 1, 3, 2, 5, 4)  # the two electrons
                vertices[spin][:, count - 1 - n, :, :, count - 1 - n - m] = swapped
                vertices[spin][:, n, :, :, n + m] = W
        return {spin: W.reshape(points, count * orbitals**2, -1) for spin, W in vertices.items()}

    def _exchanged(self, channel: str, box: Box, bubble: Array, m: int, draw: int) -> Array:
        """Φ[q, ν, leg, leg′] at ω_m, with ν′ = ν + ω."""
        known, count = min(m, box.known - 1), 2 * box.n_nu
        local = self.locals[known][channel].map(lambda part: part[:1] + part[draw] * (draw > 0)).cut(box.n_nu)
        places = np.minimum(np.arange(count) + (m - known) // 2, count - 1)  # a vertex is centred on ν = −ω/2
        local = Local(local.chi, local.L[:, :, places], local.gamma[:, :, places][..., places])
        X = into_box(bubble, summed_frequencies(self.n_nu, m)[1], m, self.n_nu - box.n_nu)
        Phi = ladder.nonlocal_vertex(local, X, self.response.interaction(channel, self.q, known), self.beta)
        n = np.arange(count - m)
        return np.swapaxes(Phi.reshape(len(X), *local.gamma.shape[1:])[:, :, n, :, count - 1 - n - m], 0, 1)
