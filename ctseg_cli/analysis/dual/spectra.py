"""Spectra from the file of `ctseg dual`: Σ(k, iν) is continued at each distinct point of its mesh."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...archive.read import Archive
from ...errors import InputError
from ...estimate.compact import tile_means
from ...estimate.jackknife import Quantity, Results
from ...model.grids import Array
from ...model.lattice.lattice_rule import GENERATOR
from ..geometry import Geometry
from ..solved_run import SolvedRun
from ..spectrum.band import band
from ..spectrum.broadening import HEIGHTS, spectral_weight
from ..spectrum.continuation import BAD_MISFIT, Continued, blurred, continued
from ..spectrum.data import Sigma_of, edges_of
from ..spectrum.momenta import Momenta, bare_bands
from ..spectrum.options import Options
from ..spectrum.parts import add_fits, add_spectra
from ..spectrum.sites import ContinuedRun, DiagonalSigma
from .mesh import Band, Mesh

DRAWS = 4
DOUBT = 0.01
"""The correction is trusted to this share at most. The ladder is an approximation, and need not be exactly causal."""

LOCAL_POINTS = 2**14


def dual_spectra(run: SolvedRun, dual: Archive, options: Options) -> tuple[list[Results], list[str]]:
    """As `compute_spectra`. `run` is the DMFT solution that the file keeps."""
    for name in ("--project",) * bool(options.project) + ("--k-mesh",) * bool(options.k_mesh):
        raise InputError(f"{dual.path}: {name} cannot be used with the file of `ctseg dual`. Leave it out.")
    local, geometry = ContinuedRun(run, options), Geometry.of(run, options.win)
    momenta, grid, rows, H = Momenta.of(local, geometry.zone), local.grid, local.rows[0], local.lattice.hamiltonian
    assert momenta
    mesh = Mesh(
        tuple(dual.run["mesh"].tolist()),
        np.unique(dual.result.arrays["k_class"], return_index=True)[1],
        dual.result.arrays["k_class"],
    )
    fits, mu = _fits(local, dual, mesh, options), float(dual["mu"].mean)
    weights = np.array([[fit.weights, *map(fit.draw, range(DRAWS))] for fit in fits]).swapaxes(0, 1)
    static = run.impurity(0).levels[0] + rows[0].Sigma_0 + dual["Sigma_limit_k"].mean[mesh.distinct]

    def spectra(k: Array, z: Array, extra: float = 0.0) -> Iterator[Array]:
        """A[orbital or all functions, point, ω] at z[height, ω], of the result and of each draw."""
        between, poles = mesh.interpolation(k), Band(H.at(np.pad(k, ((0, 0), (0, 3 - k.shape[1])))))
        kernels, at = [grid.hilbert(own) for own in z], mu + z + 1j * extra * np.array(HEIGHTS)[:, None]
        for draw in weights:
            G = [
                1 / (own[:, None] - poles.energies(own) - (between @ (static[:, None] + draw @ kernel.T)).T)
                for own, kernel in zip(at, kernels, strict=True)
            ]
            yield np.array([spectral_weight(G).T, spectral_weight(map(poles.trace, G, at)).T])

    results, path, plane = Results(arrays={"energy": grid.energy}), momenta.path, momenta.plane
    k = (np.arange(LOCAL_POINTS)[:, None] * GENERATOR[np.cumsum(H.directions) - 1] / LOCAL_POINTS) % 1 * H.directions
    A = np.mean([[own.mean(axis=1) for own in spectra(part, grid.above)] for part in np.array_split(k, 32)], axis=0)
    A = A / (A[:, :1] @ grid.widths)[..., None]
    add_spectra(results, rows, run.archive["density"], A[:, [0, 0]], grid)
    results["density"] = Quantity(np.full(2, dual["filling"].mean / 2), np.full(2, dual["filling"].error / 2), "⟨n_a⟩")
    results["A_total"] = band(2 * A[:, 1], "the spectrum of the whole cell, with both spins and the ligands")
    add_fits(results, [max(fits, key=lambda fit: fit.misfit)] * 2, grid, grid)
    results["A_k"] = A_k = band(
        (own[1] for own in spectra(path.points, grid.above)), "A(k, ω) of all bands, for one spin"
    )
    results["A_k_spin"] = Quantity(np.array([A_k.mean] * 2), np.array([A_k.error] * 2), "A(k, ω) for each spin")
    special = dual.result.arrays["k"][[dual.result.arrays[name] for name in ("node", "antinode")]]
    results["A_node_antinode"] = band(
        (own[0] for own in spectra(special, grid.above)), "A(k, ω) at the node and the antinode"
    )
    results.arrays |= path.as_arrays("k") | {"bare_bands": bare_bands(run, path), "k_unit": momenta.zone.unit}
    if plane:
        energy, arrays = options.cut or 0.0, plane.as_arrays()
        z = energy + 1j * np.outer(HEIGHTS, np.interp(energy, grid.energy, grid.widths))
        results["A_cut"] = band(
            (own[1, :, 0] for own in spectra(arrays["k_cut"], z, plane.energy_step(H) / 2)), f"A(k, ω = {energy:g})"
        )
        results.arrays |= arrays | {"cut_energy": np.array(energy)}
    results.warnings = [f"From the dual ladder: {text}" for text in dual.result.warnings]
    if failed := sum(fit.misfit > BAD_MISFIT for fit in fits):
        results.warnings.append(f"No causal Σ fits the data at {failed} of {len(fits)} momenta. Do not trust A there.")
    note = (
        f"Σ was continued at {len(fits)} momenta, and interpolated. The misfit and the resolution are the worst fit's."
    )
    return [results], [*geometry.notes, note]


def _fits(local: ContinuedRun, dual: Archive, mesh: Mesh, options: Options) -> list[Continued]:
    """The data are DMFT's, with the correction added. Each fit starts from DMFT's spectrum, made smooth."""
    site, grid, (Sigma,) = local.rows[0][0].site, local.grid, local.sites
    assert isinstance(Sigma, DiagonalSigma)
    data, edges, correction = Sigma_of(site, 0), edges_of(site), dual["Sigma_correction_k"]
    if data.total < 1e-10 * local.rows[0][0].prior.width ** 2:
        return [Continued.nothing(grid)] * len(mesh.distinct)
    default = Sigma.continuations[0].G_default
    if options.default_model is None:
        own = blurred(continued(data, grid, default).weights, len(default) / 30)
        default = 0.7 * own / own.sum() + 0.3 * default
    assert correction.box_error is not None
    n, box = np.arange(edges[-1]), correction.mean.shape[1]
    within = np.minimum(n, box - 1)
    decay, fits = ((within + 0.5) / (n + 0.5)) ** 2, []
    for point in mesh.distinct:
        values = (correction.mean[point] - dual["Sigma_limit_k"].mean[point])[within] * decay
        doubt = np.abs(correction.error[point] + correction.box_error[point])[within] * decay + DOUBT * np.abs(values)
        moved = replace(data, values=data.values + np.append(tile_means(values, edges), 0))
        fits.append(
            continued(
                moved.with_errors(np.append(tile_means((1 + 1j) * doubt, edges), 0)), grid, default, options.alpha
            )
        )
    return fits
