"""The ladder of one run at many momenta, with its noise and the error of its box."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...estimate.samples import Kind, Samples
from ...model.grids import Array
from ..solved_run import SolvedRun
from . import ladder
from .boxed import Boxed
from .bubble import into_box, summed_frequencies
from .lattice import Medium, neighbours_interaction
from .local import CHANNELS, Local
from .sites import Sites

NUMBERS_AT_A_TIME = 2**21
BUBBLES_AT_A_TIME = 2**24

Solver = Callable[[Local, Array, Array, float], Array]


@dataclass(frozen=True, eq=False)
class Response:
    """Its results are named chi_CHANNEL and eigenvalue_CHANNEL."""

    run: SolvedRun
    medium: Medium
    sites: Sites
    centres: Array
    """[orbital, 3], reduced."""

    @property
    def dropped(self) -> int:
        """The frequencies on each side that the smaller box lacks."""
        return min(max(self.sites.n_nu // 4, 1), self.sites.n_nu - 1)

    def on_path(self, q: Array) -> dict[str, Boxed]:
        """χ[q, probe, probe, ω], and the eigenvalues."""
        by_frequency = [self._at_frequency(q, m, is_resolved=True) for m in range(self.sites.n_omega)]
        found = by_frequency[0]
        for name in (f"chi_{channel}" for channel in CHANNELS):
            found[name] = Boxed.joined([at_omega[name] for at_omega in by_frequency], partial(np.stack, axis=-1))
        return found

    def on_zone(self, q: Array) -> dict[str, Boxed]:
        """The static χ[q] of the whole cell, and the eigenvalues."""
        return self._at_frequency(q, 0, is_resolved=False)

    def interaction(self, channel: str, q: Array, m: int) -> Array:
        """EDMFT's u[q] = V_q − Λ."""
        result = self.run.archive.result
        Lambda = result["Lambda_iw"].mean[m] if "Lambda_iw" in result else 0.0
        return (neighbours_interaction(self.medium.lattice, q) - Lambda) * (channel == "charge")

    def boxed(self, solve: Solver, local: Local, X: Array, u: Array, m: int) -> Boxed:
        """For X̃[draw, q, ν, leg, leg′] on `summed_frequencies`."""
        beta, (_, weights) = self.medium.propagator.beta, summed_frequencies(self.sites.n_nu, m)
        values = solve(local, np.array([into_box(draw, weights, m) for draw in X]), u, beta)
        smaller = local.cut(self.sites.n_nu - self.dropped), into_box(X[0], weights, m, self.dropped)[None]
        return Boxed(Samples(values, Kind.CHANGES), solve(*smaller, u, beta)[0] - values[0])

    def pattern(self, channel: str, q: Array) -> tuple[Array, float]:
        """Of the leading order at one q: each orbital's share, and how much of it changes a site's charge."""
        sites, (n, weights) = self.sites, summed_frequencies(self.sites.n_nu, 0)
        X = into_box(self.medium.bubble(q[None], n, 0), weights, 0)[None]
        local = self._of_one_parity(sites.local(channel, 0).cut(sites.n_nu), channel)
        vector = ladder.leading_vector(local, X, self.interaction(channel, q[None], 0), self.medium.propagator.beta)
        matrices, spins = sites.legs.as_matrices(vector), 1 + sites.mixes_spins
        squares = np.sum(np.abs(matrices) ** 2, axis=0)
        shares = (squares.sum(axis=0) + squares.sum(axis=1)).reshape(-1, spins).sum(axis=1)
        shares = np.concatenate(
            [shares[place][order] for place, order in zip(sites.places, sites.nearest, strict=True)]
        )
        own = [slice(spins * place.start, spins * place.stop) for place in sites.places]
        net = sum(np.abs(np.einsum("naa->n", matrices[:, place, place])).sum() for place in own)
        return shares / shares.sum(), float(net / np.linalg.svd(matrices, compute_uv=False).sum())

    def _at_frequency(self, q: Array, m: int, is_resolved: bool) -> dict[str, Boxed]:
        ladders = {f"chi_{channel}": self.sites.local(channel, m) for channel in CHANNELS}
        for channel in CHANNELS if m == 0 else ():
            ladders[f"eigenvalue_{channel}"] = self._of_one_parity(ladders[f"chi_{channel}"], channel)
        size = len(summed_frequencies(self.sites.n_nu, m)[0]) * self.sites.legs.size**2
        parts = [self._on_points(ladders, some, m, is_resolved) for some in _split(q, size, BUBBLES_AT_A_TIME)]
        found = _in_a_row(parts)
        for channel in CHANNELS if m == 0 else ():
            found[f"chi_{channel}"].blank(np.s_[found[f"eigenvalue_{channel}"].samples.mean >= 1,])
        return found

    def _on_points(self, ladders: dict[str, Local], q: Array, m: int, is_resolved: bool) -> dict[str, Boxed]:
        """Momenta that a symmetry makes equal are solved once."""
        n, _ = summed_frequencies(self.sites.n_nu, m)
        X = self.medium.bubble(q, n, m)
        turns_orbitals = not is_resolved and len(self.sites.places) == 1 and np.ptp(self.centres, axis=0).max() < 1e-4
        solved, copies = distinct(self._invariants(X) if turns_orbitals else X, self.interaction("charge", q, m))
        parts, size = [], (2 * self.sites.n_nu * self.sites.legs.size) ** 2
        for some in _split(solved, len(self.medium.propagators) * X[0].size, BUBBLES_AT_A_TIME):
            draws = np.array([X[some], *self.medium.changes(q[some], n, m)])
            for few in _split(np.arange(len(some)), size, NUMBERS_AT_A_TIME):
                parts.append(self._solved(ladders, q[some[few]], draws[:, few], m))
        found = {name: boxed.map(lambda values: values[:, copies]) for name, boxed in _in_a_row(parts).items()}
        for channel in CHANNELS:
            found[f"chi_{channel}"] = found[f"chi_{channel}"].map(partial(self._with_phases, channel, q, is_resolved))
        return found

    def _solved(self, ladders: dict[str, Local], q: Array, X: Array, m: int) -> dict[str, Boxed]:
        found = {}
        for name, local in ladders.items():
            result, channel = name.split("_")
            u = self.interaction(channel, q, m)
            found[name] = (
                self.boxed(ladder.susceptibility, local, X, u, m) if result == "chi" else self._leading(local, X, u)
            )
        if m == 0 and self.sites.mixes_spins:  # without a centre of inversion, the leading order has both parities
            whole = self._leading(ladders["chi_spin"], X, np.zeros(len(q)))
            is_spin = found["eigenvalue_spin"].samples.mean >= found["eigenvalue_charge"].samples.mean
            for name, leads in (("eigenvalue_spin", is_spin), ("eigenvalue_charge", ~is_spin)):
                found[name] = Boxed.joined([found[name], whole], partial(np.choose, leads))
        return found

    def _leading(self, local: Local, X: Array, u: Array) -> Boxed:
        """The ladder's own eigenvalue, or EDMFT's Stoner factor where that is larger."""
        own = self.boxed(ladder.leading_eigenvalue, local, X, 0 * u, 0)
        if not u.any():
            return own
        stoner = self.boxed(ladder.stoner_factor, local, X, u, 0)
        is_larger = (stoner.samples.mean > own.samples.mean) & (own.samples.mean < 1)
        return Boxed.joined([own, stoner], partial(np.choose, is_larger))

    def _of_one_parity(self, local: Local, channel: str) -> Local:
        """Where the spins mix, the charge's channel is what time reversal keeps, and the spin's what it inverts."""
        if not self.sites.mixes_spins:
            return local
        reversal = self.sites.reversal
        image, signs = np.argmax(np.abs(reversal), axis=1), reversal.sum(axis=1) * (-1 if channel == "spin" else 1)
        gamma = local.gamma + signs[:, None, None, None] * local.gamma.take(image, axis=1)
        return replace(local, gamma=(gamma + signs[:, None] * gamma.take(image, axis=3)) / 4)

    def _invariants(self, X: Array) -> Array:
        """What no rotation of the orbitals changes, and the bubble of the spin along z."""
        legs = self.sites.legs
        probes = [legs.unit, legs.unit * (1 - 2 * (legs.first % 2) * self.sites.mixes_spins)]
        traces = [np.einsum("qnll->qn", X), np.einsum("qnlk,qnkl->qn", X, X)]
        return np.hstack([*traces, *(X @ probe @ probe for probe in probes)])

    def _with_phases(self, channel: str, q: Array, is_resolved: bool, chi: Array) -> Array:
        """They refer χ[draw, q, probe, probe] to the centres."""
        centres = self.centres
        if self.sites.mixes_spins and channel == "spin":
            centres = np.repeat([centres[place].mean(axis=0) for place in self.sites.places], 3, axis=0)
        of_probe = np.exp(2j * np.pi * q @ centres.T[: q.shape[1]])
        chi = (chi * of_probe[:, :, None] * of_probe[:, None].conj()).real
        return chi if is_resolved else chi @ self.sites.total(channel) @ self.sites.total(channel)


def distinct(X: Array, V: Array) -> tuple[Array, Array]:
    """Of the momenta at which X[q, ...] and V[q] are equal: which ones to solve, and which of those each one is."""
    flat = X.reshape(len(X), -1)
    mixed = flat @ np.random.default_rng(0).normal(size=flat.shape[1]) / (np.abs(flat).max() + 1e-300)
    _, first, copies = np.unique(np.round([mixed.real, mixed.imag, V], 9) + 0.0, True, True, axis=1)
    return first, copies.ravel()


def _split(points: Array, size: int, at_a_time: int) -> list[Array]:
    return np.array_split(points, min(1 + len(points) * size // at_a_time, len(points)))


def _in_a_row(parts: list[dict[str, Boxed]]) -> dict[str, Boxed]:
    return {name: Boxed.joined([part[name] for part in parts], np.hstack) for name in parts[0]}
