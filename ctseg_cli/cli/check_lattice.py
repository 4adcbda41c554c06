"""What `ctseg check` shows of a Wannier lattice: enough to see a wrong index or filling before any sampling."""

from pathlib import Path

import numpy as np

from ..archive.read import stated_functions
from ..dft.espresso import stated_input
from ..model.dft import DftSettings
from ..model.flavors import DOWN, UP, Flavors
from ..model.grids import Array, fermionic
from ..model.lattice.crystal import Crystal
from ..model.lattice.double_counting import double_counting
from ..model.lattice.embedding import image_of
from ..model.lattice.free_bands import FreeBands
from ..model.lattice.paths import Zone
from ..model.lattice.projected import ProjectedBands
from ..model.lattice.wannier import JUDGED_FREQUENCIES, NOTABLE_OFF_DIAGONAL, WannierLattice
from ..model.problem import Problem
from ..qmc.kernel import kernel_for
from .formatting import heading, numbers, paragraphs, table

COLUMNS = ("site", "solved as", "kernel", "functions in Σ", "charge without U", "V_dc", "off-diagonal Delta")


def show_lattice(problem: Problem, lattice: WannierLattice) -> None:
    """Print the bands' range, and a row for each site."""
    assert lattice.start
    start, embedding = lattice.start, lattice.embedding
    projected = ProjectedBands.from_tables(problem.origin.tables)
    count = f"{lattice.hamiltonian.bands}{' spinors' * lattice.has_spinors}"
    mesh = " × ".join(map(str, lattice.mesh))
    rows: list[tuple[str, ...]] = [
        ("bands", f"{count}, from {start.free_range[0]:.6g} to {start.free_range[1]:.6g}"),
        ("k_mesh", mesh if len(lattice.mesh) == 3 else f"the file's {mesh} points"),
    ]
    if projected:
        rows = _rows_of_window(problem, projected, lattice, mesh)
    rows.append(("mu without U", f"{start.free_mu:.6g}"))
    rows.append(("sites", f"{len(embedding.solved_as)}, of which {len(embedding.solved)} inequivalent"))
    heading("Lattice")
    table(rows)
    shares = _dropped_without_interaction(lattice, problem.model.beta)
    on_site = embedding.on_all_sites(embedding.static_matrices(lattice.on_site))
    rows = [(*COLUMNS, "on-site levels")]
    for site, number in enumerate(embedding.solved_as):
        model, counting = problem.models[number], lattice.double_countings[number]
        rows.append(
            (
                f"{site} {problem.names.sites[site]}".strip(),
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
    if projected:
        _show_shells(problem, projected, lattice)
    large = [
        (site, share) for site, share in zip(embedding.solved, shares, strict=True) if share > NOTABLE_OFF_DIAGONAL
    ]
    paragraphs("Without interaction", [lattice.dropped_Delta_warning(site, share) for site, share in large])


def show_dft(problem: Problem, settings: DftSettings) -> None:
    """What is known without running it."""
    bands, stated = ProjectedBands.from_tables(problem.origin.tables), stated_input(settings)
    assert bands and stated.mesh
    window = "bands {} to {}".format(*settings.bands) if settings.bands else "the narrowest that holds the orbitals"
    shells = (
        f"{shell.atom} (l = {shell.l}): {part}" for shell, part in zip(bands.facts.shells, bands.functions, strict=True)
    )
    heading("DFT")
    table(
        [
            ("input", f"{settings.input}: {len(stated.atoms)} atoms, " + "{} × {} × {} points".format(*stated.mesh)),
            (
                "window",
                window + f", with a filling of {problem.filling or 0:g}" * bool(settings.bands and problem.filling),
            ),
            ("shells and functions", "; ".join(shells)),
            ("charge", "is fed back" if settings.is_self_consistent else "stays the DFT's"),
        ]
    )
    if not settings.has_bands:
        print("  With --plot FILE, the DFT is run once, and its bands, levels and occupations are shown too.")


def _rows_of_window(
    problem: Problem, bands: ProjectedBands, lattice: WannierLattice, mesh: str
) -> list[tuple[str, ...]]:
    assert lattice.start
    facts, (low, high) = bands.facts, lattice.start.free_range
    count = " to ".join(map(str, sorted({bands.counts.min(), bands.counts.max()})))
    kind = "spinor bands" if facts.has_spinors else "bands of each spin" if len(bands.energies) == 2 else "bands"
    points = mesh if len(lattice.mesh) == 3 else f"the file's {len(bands.k)} points"
    wedge = f": a wedge, which {len(bands.operations)} operations unfold" * bool(len(bands.operations))
    filling = "not fixed" if problem.filling is None else f"{problem.filling:g}"
    least, largest = facts.overlap_range
    overlap = f"P P† has eigenvalues from {least:.4g} to {largest:.4g}"
    if max(1 - least, largest - 1) < 1e-4:
        overlap = f"orthonormal to {max(1 - least, largest - 1):.0e}"
    elif not lattice.sites_overlap:
        overlap += ", and is made orthonormal"
    return [
        *[("from", facts.program)] * bool(facts.program),
        ("window", f"{count} {kind}, from {low:.6g} to {high:.6g}" + f" ({facts.window})" * bool(facts.window)),
        ("k_mesh", points + wedge),
        ("filling", filling + f"; the DFT has {facts.filling or 0:g}" * (facts.filling not in (None, problem.filling))),
        ("projectors", overlap),
    ]


def _show_shells(problem: Problem, bands: ProjectedBands, lattice: WannierLattice) -> None:
    """Each site's orbitals, in its local frame."""
    assert lattice.start
    sampled, start = lattice.bands, lattice.start
    charges = sampled.free(start.stated).charges(problem.model.beta, start.free_mu) / sampled.spins
    shell_of = [shell for shell in bands.facts.shells for _ in shell.members]
    for site, functions in enumerate(stated_functions(problem.origin.parameters)):
        shell = shell_of[functions[0]]
        heading(f"Site {site} without U" + f": {shell.atom}, l = {shell.l}" * bool(shell.atom))
        occupations = np.repeat(charges[sampled.places[site]], sampled.spins)
        levels = np.diag(sampled.on_site[site]).real
        spins = {"": UP} if sampled.spins == 2 else {" up": UP, " down": DOWN}
        rows = [
            ["function", *map(str, functions)],
            ["", *(problem.names.orbital(site, i) for i in range(len(functions)))],
        ]
        for name, values in (("level", levels), ("occupation", occupations)):
            rows += [[name + label, *(f"{value:.4f}" for value in values[spin])] for label, spin in spins.items()]
        table(rows)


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
    from .figure import figure_at, literal, mark_corners

    assert lattice.start
    start, bands, hamiltonian = lattice.start, lattice.bands, lattice.everywhere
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
            left.set(ylabel="energy" + "  (eV)" * bool(problem.names.unit), title="bands; red on the correlated sites")
        else:
            left = right = figure.subplots()
        middles = (edges[1:] + edges[:-1]) / 2
        right.fill_betweenx(middles, density(np.ones_like(free.energies)), color="0.85", label="all")
        for site in lattice.embedding.solved:
            right.plot(
                density(free.character[:, bands.places[site]].sum(axis=1)),
                middles,
                label=literal(problem.names.site(site)),
            )
        left.axhline(start.free_mu, color="black", linestyle=":", linewidth=1)
        right.axhline(start.free_mu, color="black", linestyle=":", linewidth=1, label=r"$\mu$ without $U$")
        right.set(xlabel="density of states", xlim=(0, None))
        right.legend()
