"""What `ctseg check` shows of a Wannier lattice: enough to see a wrong index or filling before any sampling."""

from pathlib import Path

import numpy as np

from ..model.flavors import UP, Flavors
from ..model.grids import Array, fermionic
from ..model.lattice.crystal import Crystal
from ..model.lattice.double_counting import double_counting
from ..model.lattice.embedding import image_of
from ..model.lattice.free_bands import FreeBands
from ..model.lattice.paths import Zone
from ..model.lattice.wannier import JUDGED_FREQUENCIES, NOTABLE_OFF_DIAGONAL, WannierLattice
from ..model.problem import Problem
from ..qmc.kernel import kernel_for
from .formatting import heading, numbers, paragraphs, table

COLUMNS = ("site", "solved as", "kernel", "functions in Σ", "charge without U", "V_dc", "off-diagonal Delta")


def show_lattice(problem: Problem, lattice: WannierLattice) -> None:
    """Print the bands' range, and a row for each site."""
    assert lattice.start
    start, embedding = lattice.start, lattice.embedding
    mesh = " × ".join(map(str, lattice.mesh))
    count = f"{lattice.hamiltonian.bands}{' spinors' * lattice.has_spinors}"
    heading("Lattice")
    table(
        [
            ("bands", f"{count}, from {start.free_range[0]:.6g} to {start.free_range[1]:.6g}"),
            ("k_mesh", mesh if lattice.hamiltonian.in_real_space else f"the file's {mesh} points"),
            ("mu without U", f"{start.free_mu:.6g}"),
            ("sites", f"{len(embedding.solved_as)}, of which {len(embedding.solved)} inequivalent"),
        ]
    )
    shares = _dropped_without_interaction(lattice, problem.model.beta)
    on_site = embedding.on_all_sites(embedding.static_matrices(lattice.on_site))
    rows = [(*COLUMNS, "on-site levels")]
    for site, number in enumerate(embedding.solved_as):
        model, counting = problem.models[number], lattice.double_countings[number]
        rows.append(
            (
                str(site),
                f"{embedding.solved[number]}{_how_copied(embedding.rotations[site])}",
                kernel_for(problem.sites[number]).name,
                str(len(np.unique(embedding.equal_rows[embedding.places[number]]))),
                f"{start.free_charges[site]:.5g}",
                numbers(double_counting(counting.scheme, model, counting.charge)),
                f"{shares[number]:.1%}",
                "  ".join(f"{level:.6g}" for level in np.round(np.diag(on_site[site]).real[UP], 12) + 0.0),
            )
        )
    print()
    table(rows)
    large = [
        (site, share) for site, share in zip(embedding.solved, shares, strict=True) if share > NOTABLE_OFF_DIAGONAL
    ]
    paragraphs("Without interaction", [lattice.dropped_Delta_warning(site, share) for site, share in large])


def _dropped_without_interaction(lattice: WannierLattice, beta: float) -> Array:
    assert lattice.start
    embedding = lattice.embedding
    z = 1j * fermionic(beta, np.arange(JUDGED_FREQUENCIES)) + lattice.start.free_mu
    levels = lattice.on_site + embedding.static_mean_rows(lattice.start.stated)
    return lattice.dropped_Delta(lattice.local(np.outer(embedding.unit_rows, z) - levels[:, None], z))


def _how_copied(rotation: Array) -> str:
    if (image := image_of(rotation)) is None:
        return ", rotated"
    orbitals, is_reversed = Flavors(len(image)).as_orbitals(image)
    return ", spins reversed" if is_reversed else ", reordered" * bool(np.any(np.diff(orbitals) < 0))


def draw_bands(problem: Problem, lattice: WannierLattice, path: str | None, output: Path) -> None:
    """The free bands along a path, colored by their weight on the correlated sites, and the density of states."""
    from .figure import figure_at, mark_corners

    assert lattice.start
    start, bands, hamiltonian = lattice.start, lattice.bands, lattice.hamiltonian
    free = bands.free(start.stated)
    low, high = start.free_range
    margin = 0.05 * (high - low) + 1e-3
    edges = np.linspace(low - margin, high + margin, 401)
    width = max(2.0, 400 / len(free.weights) ** 0.5 / 4)  # in bins: a coarse mesh is smoothed more
    window = np.exp(-0.5 * (np.arange(-150, 151) / width) ** 2)

    def density(share: Array) -> Array:
        counts = np.histogram(free.energies, edges, weights=bands.spins * free.weights[:, None] * share)[0]
        return np.convolve(counts, window / window.sum(), "same") / np.diff(edges)

    with figure_at(output, 9, 4.5) as figure:
        if hamiltonian.in_real_space:
            left, right = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
            crystal = Crystal.from_tables(problem.origin.tables).with_keys(problem.origin.parameters["lattice"])
            k = Zone(hamiltonian.directions, crystal, is_model=False).path(path, 600)
            H = bands.with_on_site(hamiltonian.at(k.points), start.stated)
            along = FreeBands(H, np.ones(len(k.points)), bands.correlated)
            weight = along.character.sum(axis=1)
            left.scatter(
                np.repeat(k.distance, hamiltonian.bands), along.energies, 2, weight, cmap="coolwarm", vmin=0, vmax=1
            )
            mark_corners(left, k.distance[k.corners], k.labels)
            left.set(ylabel="energy", title="bands; red on the correlated sites")
        else:
            left = right = figure.subplots()
        middles = (edges[1:] + edges[:-1]) / 2
        right.fill_betweenx(middles, density(np.ones_like(free.energies)), color="0.85", label="all")
        for site in lattice.embedding.solved:
            right.plot(density(free.character[:, bands.places[site]].sum(axis=1)), middles, label=f"site {site}")
        left.axhline(start.free_mu, color="black", linestyle=":", linewidth=1)
        right.axhline(start.free_mu, color="black", linestyle=":", linewidth=1, label=r"$\mu$ without $U$")
        right.set(xlabel="density of states", xlim=(0, None))
        right.legend()
