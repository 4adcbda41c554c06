"""`ctseg check`."""

import math
import sys
from pathlib import Path

import numpy as np

from ..deck.build import build_problem
from ..deck.source import Source, parse_settings
from ..driver.resources import check_resources
from ..driver.scan import Scan
from ..errors import InputError
from ..model.basis import distinct_bases
from ..model.flavors import DOWN, UP
from ..model.grids import Array
from ..model.memory import bin_count, vertex_bytes_per_bin
from ..model.plan import Effort
from ..model.problem import Problem
from ..parallel.machine import default_threads
from .check_lattice import draw_bands, show_dft, show_lattice
from .formatting import heading, numbers, paragraphs, show_warnings, table

FROM_BANDS = ("mu", "half filling at mu", "levels", "blocks of Delta", "symmetry", "order")
"""Rows that mean nothing before the DFT has run."""


def show_check(deck: Path, settings: list[str], threads: int | None, plot: Path | None, path: str | None) -> None:
    """Print the model, the lattice and the run that a deck states."""
    source = Source.read(deck).with_changes(parse_settings(settings))
    scan = Scan.of(source) if "scan" in source.data else None
    problem, *_ = [scan.problem(point) for point in scan.probes()] if scan else [build_problem(source)]
    if plot and not problem.wannier:
        raise InputError(
            f'{deck}: --plot draws the bands of a compound, such as [lattice] kind = "wannier90". Leave it out.'
        )
    if plot and problem.dft and not problem.dft.has_bands:
        from ..driver.charge import ChargeLoop, dft_folder

        print("The DFT program is running, for the bands.", file=sys.stderr)
        problem = ChargeLoop(problem, dft_folder(plot.with_suffix("")), lambda: None).alone()
    threads = threads or default_threads()
    memory = check_resources(problem, threads, threads)
    print(
        f"{deck} is valid."
        + (f" Its scan has {len(scan)} points (--index 0 to {len(scan) - 1}); this is the first." if scan else "")
    )
    heading("Model" + f" of {problem.names.site(0)}" * (len(problem.sites) > 1))
    is_provisional = bool(problem.dft and not problem.dft.has_bands)
    table(row for row in _model_rows(problem) if not (is_provisional and row[0] in FROM_BANDS))
    if problem.dft:
        show_dft(problem, problem.dft)
    if problem.wannier and not is_provisional:
        show_lattice(problem, problem.wannier)
    heading("Run")
    table(row for row in _run_rows(problem, threads, memory) if not (is_provisional and row[0] in FROM_BANDS))
    paragraphs("Notes", problem.notes)
    show_warnings(problem.warnings)
    if plot and problem.wannier:
        draw_bands(problem, problem.wannier, path, plot)
        print(f"\n{plot}")


def _matrix_rows(name: str, matrix: Array) -> list[tuple[str, str]]:
    """A large one that treats the spins alike is given between the orbitals."""
    if (
        len(matrix) > 6
        and np.allclose(matrix[UP, UP], matrix[DOWN, DOWN])
        and np.allclose(matrix[UP, DOWN], matrix[DOWN, UP])
    ):
        return _rows_of(f"{name}, opposite spins", matrix[UP, DOWN]) + _rows_of(f"{name}, equal spins", matrix[UP, UP])
    return _rows_of(name, matrix)


def _rows_of(name: str, matrix: Array) -> list[tuple[str, str]]:
    return [
        (name * (a == 0), " ".join(f"{value:9.6g}" for value in row))
        for a, row in enumerate(np.round(matrix, 12) + 0.0)
    ]


def _model_rows(problem: Problem) -> list[tuple[str, str]]:
    model, screening = problem.model, problem.model.screening
    how = "a first guess; it is searched" if problem.filling is not None else "bare"
    rows = [
        ("beta", f"{model.beta:g}  (T = {1 / model.beta:g})"),
        ("flavors", f"{model.flavors}  (2·orbital + spin, up first)"),
        *[("orbitals", ", ".join(problem.names.orbitals[0]))] * all(problem.names.orbitals[0]),
        ("mu", f"{numbers(np.array(model.mu))}  ({how})"),
        ("half filling at mu", numbers(model.half_field + model.levels)),
        ("levels", numbers(model.levels)),
        *_matrix_rows("U", model.U),
    ]
    if not model.has_segments:
        plan = problem.final_plan()
        sizes = plan.atom.sizes
        rows += [("", "that is the density part of the full interaction")] * (not model.interaction.keeps_densities)
        basis = plan.basis.name + ", unless another has a far better sign" * (len(distinct_bases(plan.bases)) > 1)
        rows.append(("kernel", f"matrix: {len(sizes)} sectors of up to {max(sizes)} states, in {basis}"))
        if plan.atom.is_truncated:
            kept = np.bincount(plan.atom.charges, sizes).astype(int)
            listed = (f"{count} of {math.comb(model.flavors, N)} at N = {N}" for N, count in enumerate(kept) if count)
            rows.append(("states kept", ", ".join(listed)))
    if len(screening.modes):
        rows += _matrix_rows("U_scr", model.U_scr)
        if "spin_bath" in problem.origin.parameters:
            rows.append(("", "with the spin bath's part along z, as is Z_B"))
        elif problem.origin.parameters["screening"]["kind"] == "plasmon":
            rows.append(("lambda", f"{np.sqrt(screening.weights[0, 0, 0]):.6g}  (omega0 = {screening.modes[0]:g})"))
        elif screening.knows_tail:
            total = np.sqrt(np.abs(np.einsum("aaq->a", screening.weights)))
            rows.append(("lambda", f"{numbers(total)}  (√Σλ² of {len(screening.modes)} modes)"))
    else:
        rows.append(("U_scr", "equal to U: no screening"))
    if model.spin_bath:
        rows.append(("Q_xy(0)", numbers(model.spin_bath.static.ravel())))
    rows.append(("Z_B", numbers(screening.Z_B)))
    if problem.approximation != "none":
        rows.append(
            ("approximation", f"{problem.approximation}: a static model with mu = {problem.impurity.mu:g} is solved")
        )
    return rows


def _effort(effort: Effort) -> str:
    return f"{effort.updates} updates for each chain" if effort.updates else f"{effort.seconds:g} s"


def _rows_of_copies(problem: Problem) -> list[tuple[str, str]]:
    rows = []
    for copy in problem.rotated_copies:
        if measure := copy.measure(problem.sites[copy.number], problem.measure):
            effort = problem.sampling.final_effort * copy.share_of_last_solve(measure)
            rows.append(("", f"then {_effort(effort)} for the correlations in the orbitals of site {copy.site}"))
    return rows


def _run_rows(problem: Problem, threads: int, memory: float) -> list[tuple[str, str]]:
    plan = problem.final_plan()
    symmetry = plan.symmetry
    # The plan knows a lattice only by a stand-in bath, which is blind to the shape of the bands.
    shapes = np.zeros(symmetry.flavors)
    if lattice := problem.lattice:
        z = np.array([(0.3 + 1j) * (lattice.half_bandwidth + 1e-9)])
        zeta = np.outer(lattice.embedding.unit_rows, z)
        Delta = lattice.embedding.matrices(lattice.local(zeta, z).hybridization(zeta))[0]
        shapes = np.round(np.diag(Delta[0]) / z, 9)
    distinct = len(set(zip(np.diag(plan.green_row).tolist(), shapes.tolist(), strict=True)))
    particle_hole = symmetry.particle_hole and (not lattice or lattice.can_stagger)
    kind = "one impurity solve" if problem.filling is None else "one impurity, with a search for mu"
    if problem.lattice:
        name = problem.origin.parameters["lattice"]["kind"]
        kind = f"{'DMFT' if problem.lattice.V is None else 'EDMFT'}, lattice {name}"
    rows = [("kind", kind)]
    if problem.is_loop:
        rows.append(
            ("iterations", f"at most {problem.iteration.max_iterations}, of {_effort(problem.sampling.effort)}")
        )
    rows += [
        ("last solve", _effort(problem.sampling.final_effort)),
        *_rows_of_copies(problem),
        *[("", "then as long again for the free energy")] * problem.measure.free_energy,
        ("chains", f"{problem.sampling.chains or threads}, on {threads} threads"),
        ("blocks of Delta", " ".join(str(list(block)) for block in problem.impurity.blocks)),
        ("symmetry", f"{distinct} distinct of {symmetry.flavors} flavors" + "; particle-hole" * particle_hole),
        ("order", f"up to about {problem.impurity.free_order.max():.0f} segments for each flavor"),
        ("memory", f"about {memory / 1e6:.0f} MB"),
    ]
    if plan.vertices:
        kept = bin_count(plan) * vertex_bytes_per_bin(plan)
        rows.append(("", f"{kept / 1e6:.3g} MB of it are the vertices' bins, which the archive keeps"))
    return rows
