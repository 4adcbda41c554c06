"""The probes that follow a converged loop, and the `self_consistency_error` that they give. See `response.py`."""

from functools import cached_property
from typing import Any

import numpy as np

from ..archive.checkpoint import as_list
from ..estimate.results import Quantity, Results
from ..model.grids import Array
from .conditions.consistency import Consistency
from .convergence import SHORTEST_WINDOW
from .response import Response

NOISE_DRAWS = 16
"""Principal components of an iteration's noise that are kept. They hold all but about 1% of its variance."""
HISTORY = 25
"""Iterations that are looked back on."""
UNAFFECTED = ("sign", "acceptance", "autocorrelation_time", "order_histogram")
SHARED = {
    "Sigma_iv": ("Sigma_dyson_iv", "Sigma_one_sided_iv", "Sigma_symmetric_iv", "Sigma_legendre_iv"),
    "G_iv": ("G_improved_iv",),
}
"""Estimators of one function have one error from the loop."""


class Probing:
    """`record` holds, for each iteration and then each probe, the input as it was solved and the output.

    In those outputs, μ stands for the filling that is missing. `noise[iteration, draw]` describes the last outputs.
    """

    def __init__(self, conditions: Consistency, stored: dict[str, Any] | None = None) -> None:
        stored = stored or {}
        self.conditions = conditions
        self.record: dict[str, Array] = stored.get("record", {})
        self.noise: Array = stored.get("noise", np.zeros((0, NOISE_DRAWS, len(conditions.metric(0.0)))))
        self.metric: Array = stored.get("metric", np.zeros(0))
        self.compressibility: float = stored.get("compressibility", 0.0)
        self.window: int = stored.get("window", 0)
        self.found = [as_list(sites) for sites in as_list(stored.get("found", {}))]
        """[probe][site] holds the mean and the error of each result."""

    @property
    def probes(self) -> int:
        """How many are finished."""
        return len(self.found)

    def to_store(self) -> dict[str, Any]:
        """The tree of /checkpoint/loop/probing."""
        found = {probe: dict(enumerate(sites)) for probe, sites in enumerate(self.found)}
        return {
            "record": self.record,
            "noise": self.noise,
            "metric": self.metric,
            "compressibility": self.compressibility,
            "window": self.window,
            "found": found,
        }

    def add_iteration(self, solved: Array, samples: Array, compressibility: float, window: int) -> None:
        """`samples` are jackknife samples of the output. Earlier probes no longer count."""
        iterations = len(self.record.get("input", ())) - len(self.found)
        self.record = {name: rows[max(iterations - HISTORY, 0) : iterations] for name, rows in self.record.items()}
        self.found, self.compressibility = [], compressibility
        self._append(solved, samples[0])
        self.window = min(window, len(self.record["input"]))
        self.metric = self.conditions.metric(compressibility)
        draws = (samples[1:] - samples[1:].mean(axis=0)) * np.sqrt((len(samples) - 2) / (len(samples) - 1))
        scaled = self.conditions.with_newton_step(draws, 0 * draws, compressibility) * self.metric
        mixtures = np.linalg.svd(scaled, full_matrices=False)[0].T[:NOISE_DRAWS]
        latest = np.einsum("ij,jk->ik", mixtures, draws)
        self.noise = np.concatenate(
            [self.noise[1 - SHORTEST_WINDOW :], [np.pad(latest, ((0, NOISE_DRAWS - len(latest)), (0, 0)))]]
        )

    def add_probe(self, solved: Array, output: Array, results: list[Results]) -> None:
        """`results` are each site's."""
        self._append(solved, output)
        kept = [{name: site[name] for name in site.quantities if name not in UNAFFECTED} for site in results]
        self.found.append(
            [
                {name: {"mean": quantity.mean, "error": quantity.error} for name, quantity in site.items()}
                for site in kept
            ]
        )

    def _append(self, solved: Array, output: Array) -> None:
        for name, row in (("input", solved), ("output", output)):
            self.record[name] = np.vstack([self.record.get(name, np.zeros((0, len(row)))), row])
        for cached in ("_reduced", "next_input"):
            vars(self).pop(cached, None)

    @cached_property
    def next_input(self) -> Array | None:
        """That of the next probe. None if there is to be no other."""
        probe = self._reduced[0].next_probe() if self.record else None
        return None if probe is None else self._expanded(probe)

    @property
    def way_out(self) -> Array | None:
        """An input from which the loop will leave a fixed point that the probes have found unstable."""
        pushed = self._reduced[0].way_out()
        return None if pushed is None else self._expanded(pushed)

    @property
    def fixed_point(self) -> Array:
        """The best estimate of it, as a whole vector."""
        return self._expanded(self._reduced[0].fixed_point)

    @cached_property
    def _reduced(self) -> tuple[Response, Array, Array]:
        """The response in the unknowns that vary, each counted once; the mean output; and which of them each one is.

        Unknowns that a symmetry makes equal thus stay equal to the last bit. The last index stands for a constant.
        """
        conditions, inputs = self.conditions, self.record["input"]
        outputs = conditions.with_newton_step(self.record["output"], inputs, self.compressibility)
        iterations = len(inputs) - len(self.found)
        mean = outputs[iterations - self.window : iterations].mean(axis=0)
        pooled = np.concatenate(self.noise) / np.sqrt(len(self.noise))
        pooled = conditions.with_newton_step(pooled, 0 * pooled, self.compressibility)
        mixtures = np.linalg.svd(pooled * self.metric, full_matrices=False)[0].T[:NOISE_DRAWS]
        noise = np.einsum("ij,jk->ik", mixtures, pooled)
        varies = np.flatnonzero(np.abs(noise * self.metric).max(axis=0) > 1e-11)
        signature = np.vstack([mean, self.record["output"][iterations - 1]])[:, varies]
        _, first, classes = np.unique(signature, axis=1, return_index=True, return_inverse=True)
        place = np.full(len(mean), len(first))
        place[varies] = classes.ravel()

        # Noise reaches the impurity only as far as a causal bath can follow it.
        base = conditions.as_solved(mean)
        size = 1 / np.sqrt(self.window)
        noise = np.array([conditions.as_solved(mean + size * draw) - base for draw in noise]) / size
        inputs, outputs, noise = ((part * self.metric)[:, varies[first]] for part in (inputs, outputs, noise))
        return Response(inputs, outputs, len(self.found), self.window, noise), mean, place

    def _expanded(self, reduced: Array, constants: Array | None = None) -> Array:
        _, mean, place = self._reduced
        values = np.append(reduced, np.zeros((*reduced.shape[:-1], 1)), axis=-1)[..., place]
        varies = place < reduced.shape[-1]
        return np.where(varies, values / np.where(varies, self.metric, 1), mean if constants is None else constants)

    def add_errors(self, site: int, results: Results) -> None:
        """Give each result of the last solve that a probe has measured too its `self_consistency_error`."""
        shares, rest = self._reduced[0].errors_by_probes()
        direct = self.conditions.direct_changes(self._expanded(rest, np.zeros(1)), site, results)
        for name in self.found[0][site].keys() & results.quantities.keys():
            final = results[name]
            means, errors = (np.array([probe[site][name][part] for probe in self.found]) for part in ("mean", "error"))
            common = tuple(map(slice, np.minimum(final.mean.shape, means.shape[1:]).astype(int)))
            changes = np.tensordot(shares, means[:, *common] - final.mean[common], 1)
            if name in direct:
                changes = changes + direct[name][:, *common]
            error = beyond_noise(changes, shares, errors[:, *common], final.error[common])
            for other in (name, *SHARED.get(name, ())):
                if other in results:
                    results[other].self_consistency_error = _extended(error, final, name)


def beyond_noise(changes: Array, shares: Array, probe_errors: Array, final_error: Array) -> Array:
    """The root of Σ changes², less what the noise of the probes and of the last solve has added to that sum."""
    if np.iscomplexobj(changes):
        real, imaginary = (
            beyond_noise(part(changes), shares, part(probe_errors), part(final_error)) for part in (np.real, np.imag)
        )
        return real + 1j * imaginary
    added = (
        np.tensordot(np.sum(shares**2, axis=0), probe_errors**2, 1) + np.sum(shares.sum(axis=1) ** 2) * final_error**2
    )
    return np.sqrt(np.maximum(np.sum(changes**2, axis=0) - added, 0))


def _extended(error: Array, like: Quantity, name: str) -> Array:
    """Beyond the probes' last frequency the error falls like the function: as 1/ν², or for Σ as a constant + 1/iν."""
    if error.shape == like.mean.shape:
        return np.asarray(error)
    measured = error.shape[-1]
    index = np.arange(like.mean.shape[-1])
    held = error[..., np.minimum(index, measured - 1)]
    fall = np.minimum(1, measured / (index + 1))
    return held.real + 1j * held.imag * fall if name == "Sigma_iv" else held * fall**2
