"""A site's matrix Σ on the real axis.

It is traced with positive matrices that span it. Each trace is the Σ of an imagined flavor, and is continued like any
other. Where the matrix that follows has an eigenvalue of Im Σ above zero, that is set to zero.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...archive.read import Archive
from ...estimate.jackknife import Quantity, Results
from ...model.bath import Bath
from ...model.grids import Array, adjoint
from ...model.impurity import Impurity
from ...model.interaction import DensityInteraction
from ...model.lattice.site_frames import positive_parts
from ...model.screening import Screening
from .band import band
from .grid import Grid
from .options import Options
from .self_energy import Continuation, Row


class MatrixSigma:
    """For an inequivalent site with these `components`. `flavors` are its rows."""

    def __init__(self, flavors: list[Row], components: Array, grid: Grid, options: Options) -> None:
        site, self.impurity = flavors[0].site, flavors[0].impurity
        parts, coefficients = positive_parts(components)
        self.matrices = np.tensordot(coefficients, components, (0, 0))
        """[j, a, b]: a matrix is the sum of these, each times its trace with the part j."""
        imagined, results = _imagined(self.impurity, parts), _as_flavors(site)
        shares = np.einsum("jaa->ja", parts).real
        priors = [
            replace(flavors[a].prior, bath_strength=t)
            for a, t in zip(shares.argmax(axis=1), imagined.bath.strength, strict=True)
        ]
        self.Sigmas = [
            Continuation(Row(results, imagined, j, prior), grid, options).Sigma for j, prior in enumerate(priors)
        ]
        self.nearest = [self.Sigmas[j] for j in shares.argmax(axis=0)]
        """For each flavor, the continuation that tells most about it."""

    def zetas(self, z: Array) -> Iterator[Array]:
        """ζ[..., a, b] = z + μ − h − Σ at z[...]: the result, and then each draw."""
        for draw in np.stack([Sigma.zeta(z) for Sigma in self.Sigmas], axis=-1):
            yield _with_imaginary_part_from(np.tensordot(draw, self.matrices, 1), z.imag[..., None])

    def add_to(self, results: Results, grid: Grid) -> None:
        """Σ(ω) on this grid: the matrix, and its diagonal."""
        Sigma = np.tensordot(np.array([Sigma.on_axis(grid) for Sigma in self.Sigmas]), self.matrices, (0, 0))
        Sigma = -np.moveaxis(_with_imaginary_part_from(-Sigma, 0.0), 1, -1)
        results["Sigma_w"] = band(np.einsum("daaz->daz", Sigma), "Σ_aa(ω), with its Hartree term")
        results["Sigma_matrix_w"] = band(Sigma, "Σ_ab(ω)")


def _with_imaginary_part_from(matrices: Array, lowest: Array | float) -> Array:
    values, vectors = np.linalg.eigh((matrices - adjoint(matrices)) / 2j)
    missing = np.maximum(lowest - values, 0)
    return matrices + 1j * (vectors * missing[..., None, :]) @ adjoint(vectors)


def _imagined(impurity: Impurity, parts: Array) -> Impurity:
    count, weights = len(parts), np.einsum("jab,bap->jp", parts, impurity.bath.weights).real
    levels, bath = np.einsum("jab,ba->j", parts, impurity.one_body).real, Bath.diagonal(impurity.bath.energies, weights)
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
    results["Sigma_iv"] = Quantity(unit * Sigma.mean, unit * Sigma.error)
    Z = 1 / (1 - Sigma.mean[:, 0].imag * site.model["beta"] / np.pi)
    results["Z"] = Quantity(Z, 0 * Z)
    return replace(site, result=results)
