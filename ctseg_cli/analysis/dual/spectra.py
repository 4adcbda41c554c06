"""Spectra from the file of `ctseg dual`: Σ(k, iν) is continued at each distinct point of its mesh."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...archive.read import Archive
from ...errors import InputError
from ...estimate.compact import tile_means
from ...estimate.results import Quantity, Results
from ...estimate.samples import Samples
from ...model.grids import Array
from ...model.lattice.lattice_rule import GENERATOR
from ..geometry import Geometry
from ..solved_run import SolvedRun
from ..spectrum.broadening import HEIGHTS, spectral_weight
from ..spectrum.continuation import BAD_MISFIT, Continued, blurred, continued
from ..spectrum.data import Data, Sigma_of, edges_of
from ..spectrum.momenta import Momenta, bare_bands
from ..spectrum.options import Options
from ..spectrum.parts import add_fits, add_spectra
from ..spectrum.sites import ContinuedRun, DiagonalSigma
from .mesh import Band, Mesh

DRAWS = 4
DOUBT = 0.01
"""The correction is trusted to this share at most. The ladder is an approximation, and need not be exactly causal."""

LOCAL_POINTS, LOCAL_PARTS = 2**14, 32
"""The local spectrum is a mean over so many momenta, taken in so many parts."""

OF_ORBITAL, OF_ALL_FUNCTIONS = 0, 1


def dual_spectra(run: SolvedRun, dual: Archive, options: Options) -> tuple[list[Results], list[str]]:
    """As `compute_spectra`. `run` is the DMFT solution that the file keeps."""
    for name, value in (("--project", options.project), ("--k-mesh", options.k_mesh)):
        if value:
            raise InputError(f"{dual.path}: {name} cannot be used with the file of `ctseg dual`. Leave it out.")
    local = ContinuedRun(run, options)
    geometry = Geometry.of(run, options.win)
    momenta = Momenta.of(local, geometry)
    assert momenta
    continued_dual = ContinuedDual(run, local, dual, options)

    results = Results(arrays={"energy": local.grid.energy})
    continued_dual.add_local(results)
    continued_dual.add_path(results, momenta)
    continued_dual.add_cut(results, momenta, options.cut or 0.0)

    count = len(continued_dual.fits)
    results.warnings = [f"From the dual ladder: {text}" for text in dual.result.warnings]
    if failed := sum(fit.misfit > BAD_MISFIT for fit in continued_dual.fits):
        results.warnings.append(f"No causal Σ fits the data at {failed} of {count} momenta. Do not trust A there.")
    note = f"Σ was continued at {count} momenta, and interpolated. The misfit and the resolution are the worst fit's."
    return [results], [*geometry.notes, note]


class ContinuedDual:
    """Σ(k, ω): a constant and a spectrum at each distinct point of the mesh, interpolated between them."""

    def __init__(self, run: SolvedRun, local: ContinuedRun, dual: Archive, options: Options) -> None:
        self.run, self.dual = run, dual
        self.grid, self.rows, self.hamiltonian = local.grid, local.rows[0], local.lattice.hamiltonian
        class_of = dual.result.arrays["k_class"]
        _, distinct = np.unique(class_of, return_index=True)
        self.mesh = Mesh(tuple(dual.run["mesh"].tolist()), distinct, class_of)
        self.fits = _fits(local, dual, self.mesh, options)
        by_point = [[fit.weights, *map(fit.draw, range(DRAWS))] for fit in self.fits]
        self.weights = np.swapaxes(by_point, 0, 1)
        """Of Σ's spectrum: [the result and then each draw, point, ω]."""
        self.static = run.impurity(0).levels[0] + self.rows[0].Sigma_0 + dual["Sigma_limit_k"].mean[distinct]

    def spectra(self, k: Array, z: Array, broadening: float = 0.0) -> Iterator[Array]:
        """A[OF_ORBITAL or OF_ALL_FUNCTIONS, point, ω] at z[height, ω], of the result and of each draw."""
        interpolation = self.mesh.interpolation(k)
        dispersion = Band(self.hamiltonian.at(np.pad(k, ((0, 0), (0, 3 - k.shape[1])))))
        kernels = [self.grid.hilbert(line) for line in z]
        lines = float(self.dual["mu"].mean) + z + 1j * broadening * np.array(HEIGHTS)[:, None]
        for weights in self.weights:
            G = []
            for line, kernel in zip(lines, kernels, strict=True):
                Sigma = interpolation @ (self.static[:, None] + weights @ kernel.T)
                G.append(1 / (line[:, None] - dispersion.energies(line) - Sigma.T))
            traces = map(dispersion.trace, G, lines)
            yield np.array([spectral_weight(G).T, spectral_weight(traces).T])

    def add_local(self, results: Results) -> None:
        directions, grid = self.hamiltonian.directions, self.grid
        generator = GENERATOR[np.cumsum(directions) - 1]
        k = (np.arange(LOCAL_POINTS)[:, None] * generator / LOCAL_POINTS) % 1 * directions
        parts = [[A.mean(axis=1) for A in self.spectra(part, grid.above)] for part in np.array_split(k, LOCAL_PARTS)]
        A = np.mean(parts, axis=0)
        A /= (A[:, OF_ORBITAL] @ grid.widths)[:, None, None]
        add_spectra(results, self.rows, self.run.archive["density"], A[:, [OF_ORBITAL] * 2], grid)
        filling = self.dual["filling"]
        results.add("density", Quantity(np.full(2, filling.mean / 2), np.full(2, filling.error / 2)), "flavor", "⟨n_a⟩")
        description = "the spectrum of the whole cell, with both spins and the ligands"
        results.add("A_total", Samples.of_alternatives(2 * A[:, OF_ALL_FUNCTIONS]), "energy", description)
        worst = max(self.fits, key=lambda fit: fit.misfit)
        add_fits(results, [worst] * 2, grid, grid)

    def add_path(self, results: Results, momenta: Momenta) -> None:
        path, arrays = momenta.path, self.dual.result.arrays
        on_path = (A[OF_ALL_FUNCTIONS] for A in self.spectra(path.points, self.grid.above))
        A_k = Samples.of_alternatives(on_path)
        results.add("A_k", A_k, "k energy", "A(k, ω) of all bands, for one spin")
        results.add(
            "A_k_spin",
            Quantity(np.array([A_k.mean] * 2), np.array([A_k.error] * 2)),
            "spin k energy",
            "A(k, ω) for each spin",
        )
        special = arrays["k"][[arrays["node"], arrays["antinode"]]]
        at_special = (A[OF_ORBITAL] for A in self.spectra(special, self.grid.above))
        description = "A(k, ω) at the node and the antinode"
        results.add("A_node_antinode", Samples.of_alternatives(at_special), "place energy", description)
        results.arrays |= path.as_arrays("k") | {"bare_bands": bare_bands(self.run, path), "k_unit": momenta.zone.unit}

    def add_cut(self, results: Results, momenta: Momenta, energy: float) -> None:
        """On the plane of momenta, if the lattice has one."""
        if not (plane := momenta.plane):
            return
        arrays = plane.as_arrays()
        z = energy + 1j * np.outer(HEIGHTS, np.interp(energy, self.grid.energy, self.grid.widths))
        spectra = self.spectra(arrays["k_cut"], z, plane.energy_step(self.hamiltonian) / 2)
        description = f"A(k, ω = {energy:g})"
        results.add("A_cut", Samples.of_alternatives(A[OF_ALL_FUNCTIONS, :, 0] for A in spectra), "k_cut", description)
        results.arrays |= arrays | {"cut_energy": np.array(energy)}


def _fits(local: ContinuedRun, dual: Archive, mesh: Mesh, options: Options) -> list[Continued]:
    """The data are DMFT's, with the correction added. Beyond its box, the correction falls like 1/ν²."""
    row, grid = local.rows[0][0], local.grid
    data = Sigma_of(row.site, 0)
    edges = edges_of(row.site)
    if data.total < 1e-10 * row.prior.width**2:
        return [Continued.nothing(grid)] * len(mesh.distinct)
    default = _default_model(local, data, options)

    correction, limit = dual["Sigma_correction_k"], dual["Sigma_limit_k"].mean
    assert correction.box_error is not None
    n = np.arange(edges[-1])
    within_box = np.minimum(n, correction.mean.shape[1] - 1)
    decay = ((within_box + 0.5) / (n + 0.5)) ** 2

    def as_data(values: Array) -> Array:
        """The last datum is Σ¹, which the correction leaves alone."""
        return np.append(tile_means(values, edges), 0)

    fits = []
    for point in mesh.distinct:
        change = (correction.mean[point] - limit[point])[within_box] * decay
        error = np.abs(correction.error[point] + correction.box_error[point])[within_box] * decay
        doubt = (1 + 1j) * (error + DOUBT * np.abs(change))
        corrected = replace(data, values=data.values + as_data(change)).with_errors(as_data(doubt))
        fits.append(continued(corrected, grid, default, options.alpha))
    return fits


def _default_model(local: ContinuedRun, data: Data, options: Options) -> Array:
    """The user's, or else mostly the spectrum of DMFT's Σ, made smooth."""
    (Sigma,) = local.sites
    assert isinstance(Sigma, DiagonalSigma)
    default = Sigma.flavors[0].parts[0].G_default
    if options.default_model is not None:
        return default
    smooth = blurred(continued(data, local.grid, default).weights, len(default) / 30)
    return 0.7 * smooth / smooth.sum() + 0.3 * default
