"""A site's matrix Σ on the real axis.

It is traced with positive matrices that span it. Each trace is the Σ of an imagined flavor. Traces whose matrices
overlap are `Coupled`, and go to the real axis together.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...archive.read import Archive
from ...estimate.results import Quantity, Results
from ...model.bath import Bath
from ...model.flavors import Flavors
from ...model.grids import Array, adjoint
from ...model.impurity import Impurity
from ...model.interaction import DensityInteraction
from ...model.lattice.embedding import positive_parts
from ...model.screening import Screening
from .continuation import Continued
from .coupled import Coupled
from .grid import Grid
from .options import Options
from .self_energy import Continuation, RealAxisSigma, Row


class MatrixSigma:
    """For an inequivalent site with these `components`. `flavors` are its rows."""

    def __init__(self, flavors: list[Row], components: Array, grid: Grid, options: Options) -> None:
        site, impurity = flavors[0].site, flavors[0].impurity
        parts, coefficients = positive_parts(components)
        duals = np.tensordot(coefficients, components, (0, 0))
        imagined = _imagined(impurity, parts)
        results = _as_flavors(site)
        shares = np.einsum("jaa->ja", parts).real
        continuations = [
            Continuation(Row(results, imagined, j, replace(flavors[a].prior, bath_strength=strength)), grid, options)
            for j, (a, strength) in enumerate(zip(shares.argmax(axis=1), imagined.bath.strength, strict=True))
        ]
        self._continuations, self._shares = continuations, shares
        self._diagonals = np.einsum("jaa->aj", duals).real
        self.groups: list[tuple[Array, Coupled]] = []
        """The states that each group acts on, as columns, and the group within them."""
        Sigmas: dict[int, RealAxisSigma] = {}
        for members in map(list, Flavors.linked_by(np.abs(np.einsum("jab,kba->jk", parts, parts)) > 1e-7).blocks):
            sizes, vectors = np.linalg.eigh(parts[members].sum(axis=0))
            states = vectors[:, sizes > 1e-7]
            own_parts, own_duals = (adjoint(states) @ matrices[members] @ states for matrices in (parts, duals))
            together = [continuations[j] for j in members]
            group = Coupled(together, own_parts, own_duals, "projected_density" in site.result)
            self.groups.append((states, group))
            Sigmas |= dict(zip(members, group.Sigmas, strict=True))
        self.Sigmas = [Sigmas[j] for j in range(len(parts))]
        self.nearest = [self.Sigmas[j] for j in shares.argmax(axis=0)]
        """For each flavor, the continuation that tells most about it."""

    def own_G(self) -> tuple[Array, list[Continued]]:
        """The weights [draw, flavor, point] of the impurity's continued G, and the fit that tells most about each."""
        fits = [continuation.G for continuation in self._continuations]
        weights = self._diagonals @ np.stack([fit.with_draws for fit in fits], axis=1)
        return weights, [fits[j] for j in self._shares.argmax(axis=0)]

    def _joined(self, matrices: Iterable[Array]) -> Array:
        parts = zip(self.groups, matrices, strict=True)
        return np.sum([states @ matrix @ adjoint(states) for (states, _), matrix in parts], axis=0)

    def zetas(self, z: Array) -> Iterator[Array]:
        """ζ[..., a, b] = z + μ − h − Σ at z[...]: the result, and then each draw."""
        return map(self._joined, zip(*(group.zetas(z) for _, group in self.groups), strict=True))

    def on_axis(self, grid: Grid) -> Array:
        """Σ[draw, ω, a, b] on this grid."""
        return self._joined(group.on_axis(grid) for _, group in self.groups)


def _imagined(impurity: Impurity, parts: Array) -> Impurity:
    count = len(parts)
    weights = np.einsum("jab,bap->jp", parts, impurity.bath.weights).real
    levels = np.einsum("jab,ba->j", parts, impurity.one_body).real
    bath = Bath.diagonal(impurity.bath.energies, weights)
    return Impurity(
        impurity.beta, impurity.mu, levels, DensityInteraction(np.zeros((count, count))), Screening.none(count), bath
    )


def _as_flavors(site: Archive) -> Archive:
    """The archive that the imagined flavors would have."""
    results = Results(
        {name: site[f"projected_{name}"] for name in ("Sigma_0", "G_compact", "Sigma_compact")}, site.result.arrays
    )
    Sigma = site["projected_Sigma_iv"]
    unit = np.eye(len(Sigma.mean))[..., None]
    results.add("Sigma_iv", Quantity(unit * Sigma.mean, unit * Sigma.error), "flavor flavor nu")
    Z = 1 / (1 - Sigma.mean[:, 0].imag * site.model["beta"] / np.pi)
    results.add("Z", Quantity.exact(Z), "flavor")
    return replace(site, result=results)
