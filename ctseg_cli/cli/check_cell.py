"""What `ctseg check` shows of a Wannier lattice: enough to see a wrong index or filling before any sampling."""

from pathlib import Path

import numpy as np

from ..model.flavors import UP, Flavors
from ..model.grids import fermionic
from ..model.lattice.cell import JUDGED_FREQUENCIES, NOTABLE_OFF_DIAGONAL, Cell
from ..model.lattice.compound import Compound
from ..model.lattice.crystal import Crystal
from ..model.lattice.double_counting import double_counting
from ..model.lattice.free_bands import FreeBands
from ..model.lattice.paths import Zone
from ..model.problem import Problem
from .formatting import heading, numbers, paragraphs, table


def show_cell(problem: Problem, cell: Cell) -> None:
    """Print the bands' range, and a row for each site."""
    start, equivalence, flavors = cell.start, cell.equivalence, problem.model.flavors
    mesh = " × ".join(map(str, cell.mesh))
    heading("Lattice")
    table(
        [
            ("bands", f"{cell.hamiltonian.bands}, from {start.free_range[0]:.6g} to {start.free_range[1]:.6g}"),
            ("k_mesh", mesh if cell.hamiltonian.in_real_space else f"the file's {mesh} points"),
            ("mu without U", f"{start.free_mu:.6g}"),
            ("sites", f"{cell.sites}, of which {len(equivalence.solved)} inequivalent"),
        ]
    )
    z = 1j * fermionic(problem.model.beta, np.arange(JUDGED_FREQUENCIES)) + start.free_mu
    shares = cell.off_diagonal(cell.local(z - start.on_site[:, None], z))
    rows = [("site", "solved as", "charge without U", "V_dc", "off-diagonal Delta", "on-site levels")]
    for site, (number, own) in enumerate(zip(equivalence.solved_as, equivalence.row_of, strict=True)):
        V_dc = double_counting(cell.double_counting, problem.models[number], start.free_charges[site])
        orbitals, is_reversed = Flavors(flavors).as_orbitals(equivalence.image(site))
        how = ", spins reversed" if is_reversed else ", reordered" * bool(np.any(np.diff(orbitals) < 0))
        levels = "  ".join(f"{level:.6g}" for level in start.on_site[own[UP]])
        rows.append(
            (
                str(site),
                f"{equivalence.solved[number]}{how}",
                f"{start.free_charges[site]:.5g}",
                numbers(V_dc),
                f"{shares[number]:.1%}",
                levels,
            )
        )
    print()
    table(rows)
    large = [
        (site, share) for site, share in zip(equivalence.solved, shares, strict=True) if share > NOTABLE_OFF_DIAGONAL
    ]
    paragraphs("Without interaction", [cell.off_diagonal_warning(*own) for own in large])


def draw_bands(problem: Problem, cell: Cell, path: str | None, output: Path) -> None:
    """The bands along a path, colored by their weight on the correlated sites, and the density of states."""
    from .figure import figure_at, mark_corners

    hamiltonian, mu = cell.free_hamiltonian, cell.start.free_mu
    free = FreeBands(*hamiltonian.sampled(cell.mesh), cell.correlated)
    low, high = cell.start.free_range
    margin = 0.05 * (high - low) + 1e-3
    edges = np.linspace(low - margin, high + margin, 401)
    width = max(2.0, 400 / len(free.weights) ** 0.5 / 4)  # in bins: a coarse mesh is smoothed more
    window = np.exp(-0.5 * (np.arange(-150, 151) / width) ** 2)

    def density(share: np.ndarray) -> np.ndarray:
        counts = np.histogram(free.energies, edges, weights=2 * free.weights[:, None] * share)[0]
        return np.convolve(counts, window / window.sum(), "same") / np.diff(edges)

    with figure_at(output, 9, 4.5) as figure:
        if hamiltonian.in_real_space:
            left, right = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
            crystal = Crystal.from_tables(problem.origin.tables).with_keys(problem.origin.parameters["lattice"])
            k = Zone(hamiltonian.directions, crystal, is_model=False).path(path, 600)
            along = FreeBands(hamiltonian.at(k.points), np.ones(len(k.points)), cell.correlated)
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
        size = problem.model.layout.orbitals
        for site in cell.equivalence.solved:
            right.plot(
                density(free.character[:, site * size : (site + 1) * size].sum(axis=1)), middles, label=f"site {site}"
            )
        left.axhline(mu, color="black", linestyle=":", linewidth=1)
        right.axhline(mu, color="black", linestyle=":", linewidth=1, label=r"$\mu$ without $U$")
        right.set(xlabel="density of states", xlim=(0, None))
        right.legend()


def show_compound(problem: Problem, compound: Compound) -> None:
    """The mesh, and for each site what it is solved as."""
    frames = compound.equivalence
    bands = f"{compound.hamiltonian.bands} {'spinor ' * compound.has_spinors}bands"
    heading(f"Lattice: {bands} on {' × '.join(map(str, compound.mesh))} points")
    rows = [["site", "solved as", "kernel", "functions in Σ", "N of V_dc", "levels"]]
    for site, number in enumerate(frames.solved_as):
        model, is_copy = problem.models[number], frames.solved[number] != site
        own = [
            model.kernel,
            str(len(frames.components[number])),
            f"{compound.charges[number]:.4g}",
            numbers(np.linalg.eigvalsh(model.one_body)),
        ]
        rows.append([str(site), str(frames.solved[number]), *([""] * 4 if is_copy else own)])
    table(rows)
