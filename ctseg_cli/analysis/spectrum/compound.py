"""The spectra of a lattice with matrix self-energies."""

import math

import numpy as np

from ...estimate.jackknife import Quantity, Results
from ...model.flavors import BY_SPIN
from ...model.grids import Array
from ...model.lattice.compound import Compound, FlavorSum, flavor_sum
from ...model.lattice.free_bands import FreeBands
from ...model.lattice.paths import KPath
from ..solved_run import SolvedRun
from .band import band
from .broadening import HEIGHTS, spectral_weight
from .continuation import BAD_MISFIT
from .grid import Grid
from .matrix_Sigma import MatrixSigma
from .options import Options
from .parts import add_bands, add_fits, add_spectra, add_total, path_of, rows_of

WORK = 2.5e9
"""Of the sum over k, in k-points × frequencies × functions³: about 10 s."""

DRAWS = 6


def compound_spectra(run: SolvedRun, compound: Compound, options: Options) -> tuple[list[Results], list[str]]:
    """As `compute_spectra`."""
    frames, mu, beta = compound.equivalence, run.impurity(0).mu, run.impurity(0).beta
    path, rows = path_of(run, options), [list(rows_of(run, [site])) for site in frames.solved]
    grid = options.grid_for([row.prior for own in rows for row in own], beta)
    Sigmas = [MatrixSigma(own, E, grid, options) for own, E in zip(rows, frames.components, strict=True)]
    zetas = [Sigma.zeta(grid)[: 1 + DRAWS] + levels for Sigma, levels in zip(Sigmas, compound.on_site, strict=True)]

    def spectrum(sums: FlavorSum, draw: int, spacing: float) -> Array:
        """A[flavor of any site, ω], and in one more row that of the ligands."""

        def diagonal(index: int, height: int) -> Array:
            extra = 1j * height * np.maximum(spacing - grid.widths, 0)
            z = mu + grid.energy + 1j * height * grid.widths + extra
            own = [zeta[draw, index] + extra[:, None, None] * np.eye(zeta.shape[-1]) for zeta in zetas]
            G, ligands = sums(frames.on_all_sites(own), z)
            bare = (
                sum(
                    weight * np.sum(1 / (z - levels[:, None]), axis=0)
                    for weight, levels in zip(sums.weights, sums.k_sum.ligand_energies, strict=True)
                )
                if compound.ligands
                else 0
            )
            return np.vstack([*(np.einsum("zaa->az", part) for part in G), ligands + (2 - sums.has_spinors) * bare])

        return spectral_weight(diagonal(index, height) for index, height in enumerate(HEIGHTS))

    mesh, hamiltonian, sizes = _mesh(run, compound, options, grid), compound.hamiltonian, compound.sums.sizes
    sums, dimension = flavor_sum(hamiltonian, mesh, sizes, compound.has_spinors), int(np.sum(np.array(mesh) > 1)) or 1
    dimension = dimension if hamiltonian.in_real_space else 3
    hopping = np.sqrt(max(own[0].impurity.bath.strength.max() for own in rows))
    spacing, few = 6 * hopping / (math.prod(mesh) ** (1 / dimension) * dimension), sums.thinned(100)
    rough = np.array([spectrum(few, draw, 3 * spacing) for draw in range(1 + DRAWS)])
    A = spectrum(sums, 0, spacing) + rough - rough[0]
    A[:, :-1] /= (A[:, :-1] @ grid.widths)[..., None]

    shared = Results(arrays={"energy": grid.energy})
    add_total(shared, A, np.ones(A.shape[1]), grid)
    if path:
        points = [
            FlavorSum(H[None], np.ones(1), sizes, compound.has_spinors, False) for H in hamiltonian.at(path.points)
        ]
        by_spin = (_by_spin(np.array([spectrum(point, draw, 0.0) for point in points])) for draw in range(3))
        add_bands(shared, by_spin, path, _bare_bands(run, compound, path))
    sites = []
    for site, own, Sigma in zip(frames.solved, rows, Sigmas, strict=True):
        results, on_axis = Results(dict(shared.quantities), dict(shared.arrays)), Sigma.on_axis(grid)
        add_spectra(results, own, A[:, sums.places[site]], grid)
        add_fits(results, [one.fit for one in Sigma.nearest], grid, grid)
        results["Sigma_w"] = band(np.einsum("daaz->daz", on_axis), "Σ_aa(ω), with its Hartree term")
        results["Sigma_matrix_w"] = band(on_axis, "Σ_ab(ω)")
        routes = np.array([float(one.is_from_G) for one in Sigma.nearest])
        results["from_G"] = Quantity(routes, 0 * routes, "1 where Σ has a pole, and follows from a G")
        sites.append(results)
    sites[0].warnings = run.warnings()
    if (misfit := max(one.fit.misfit for Sigma in Sigmas for one in Sigma.Sigmas)) > BAD_MISFIT:
        sites[0].warnings.append(
            f"No causal Σ fits the data: χ² for each datum is up to {misfit:.3g}. Do not trust this spectrum."
        )
    notes = [f"Σ was continued as a matrix. The sum over k took {math.prod(mesh)} points, broadened by {spacing:.2g}."]
    if any(np.abs(R - np.eye(len(R))).max() > 1e-6 for R in frames.rotations):
        notes.append("A site that is a rotated copy has its A and Σ(ω) in the orbitals of the site that was solved.")
    return sites, notes


def _mesh(run: SolvedRun, compound: Compound, options: Options, grid: Grid) -> tuple[int, ...]:
    hamiltonian, size = compound.hamiltonian, compound.sums.k_sum.H.shape[1]
    if (chosen := options.mesh_for(compound, run.archive.path)) or not hamiltonian.in_real_space:
        return chosen or compound.mesh
    points = WORK / (len(HEIGHTS) * len(grid.energy) * (size**3 + 20 * size + 4 * size**2 * compound.ligands))
    return hamiltonian.even_mesh(min(points, 30_000), size)


def _by_spin(A: Array) -> Array:
    """[spin, k, ω] from A[k, flavor or the ligands, ω]. The ligands are shared out evenly."""
    return np.array([A[:, :-1][:, spin].sum(axis=1) + A[:, -1] / 2 for spin in BY_SPIN])


def _bare_bands(run: SolvedRun, compound: Compound, path: KPath) -> Array:
    """The file's, with the deck's hopping and spin-orbit coupling, from the μ that gives the run's filling."""
    frames, sums = compound.equivalence, compound.sums
    added = [run.impurity(site).one_body - h for site, h in zip(frames.solved, compound.on_site, strict=True)]
    added = frames.on_all_sites([own - np.eye(len(own)) * np.trace(own) / len(own) for own in added])
    free = FreeBands(sums.with_on_site(sums.H, added), sums.weights, 1)
    mu = free.mu_for(run.impurity(0).beta, float(run.archive["cell_filling"].mean) * (1 + sums.has_spinors))
    return np.linalg.eigvalsh(sums.with_on_site(compound.hamiltonian.at(path.points), added)) - mu
