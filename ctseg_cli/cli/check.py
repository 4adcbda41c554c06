"""`ctseg check`."""

from pathlib import Path

import numpy as np

from ..deck.job import Job, build_job
from ..deck.source import Source, parse_settings
from ..driver.resources import check_resources
from ..driver.scan import Scan
from ..model.grids import Array
from ..model.memory import bin_count, vertex_bytes_per_bin
from ..model.plan import Effort
from ..parallel.machine import default_threads
from .formatting import heading, paragraphs, table


def show_check(deck: Path, settings: list[str], threads: int | None) -> None:
    source = Source.read(deck).with_changes(parse_settings(settings))
    scan = Scan.of(source) if "scan" in source.data else None
    job, *_ = [scan.job(point) for point in scan.probes()] if scan else [build_job(source)]
    threads = threads or default_threads()
    memory = check_resources(job, threads, threads)
    print(
        f"{deck} is valid."
        + (f" Its scan has {len(scan)} points (--index 0 to {len(scan) - 1}); this is the first." if scan else "")
    )
    heading("Model")
    table(_model_rows(job))
    heading("Run")
    table(_run_rows(job, threads, memory))
    paragraphs("Notes", job.notes)


def _numbers(values: Array) -> str:
    if np.isnan(values).any():
        return "not determined by the table"
    values = np.round(np.atleast_1d(values), 12) + 0.0
    return "  ".join(f"{value:.6g}" for value in (values[:1] if np.all(values == values[0]) else values))


def _matrix_rows(name: str, matrix: Array) -> list[tuple[str, str]]:
    return [
        (name * (a == 0), " ".join(f"{value:9.6g}" for value in row))
        for a, row in enumerate(np.round(matrix, 12) + 0.0)
    ]


def _model_rows(job: Job) -> list[tuple[str, str]]:
    model, screening = job.model, job.model.screening
    how = "a first guess; it is searched" if job.filling is not None else "bare"
    rows = [
        ("beta", f"{model.beta:g}  (T = {1 / model.beta:g})"),
        ("flavors", f"{model.flavors}  (2·orbital + spin, up first)"),
        ("mu", f"{_numbers(np.array(model.mu))}  ({how})"),
        ("half filling at mu", _numbers(model.half_field + model.levels)),
        ("levels", _numbers(model.levels)),
        *_matrix_rows("U", model.U),
    ]
    if len(screening.modes):
        rows += _matrix_rows("U_scr", model.U_scr)
        if job.parameters["screening"]["kind"] == "plasmon":
            rows.append(("lambda", f"{np.sqrt(screening.weights[0, 0, 0]):.6g}  (omega0 = {screening.modes[0]:g})"))
        elif screening.knows_tail:
            total = np.sqrt(np.abs(np.einsum("aaq->a", screening.weights)))
            rows.append(("lambda", f"{_numbers(total)}  (√Σλ² of {len(screening.modes)} modes)"))
    else:
        rows.append(("U_scr", "equal to U: no screening"))
    rows.append(("Z_B", _numbers(screening.Z_B)))
    if job.approximation != "none":
        rows.append(("approximation", f"{job.approximation}: a static model with mu = {job.impurity.mu:g} is solved"))
    return rows


def _effort(effort: Effort) -> str:
    return f"{effort.updates} updates for each chain" if effort.updates else f"{effort.seconds:g} s"


def _run_rows(job: Job, threads: int, memory: float) -> list[tuple[str, str]]:
    plan = job.final_plan()
    symmetry = plan.symmetry
    # The plan knows a lattice only by a stand-in bath, which is blind to the shape of the bands.
    bands = job.lattice.bands if job.lattice else (None,) * symmetry.flavors
    distinct = len(set(zip(symmetry.classes(1).tolist(), bands, strict=True)))
    particle_hole = symmetry.particle_hole and all(band is None or band.symmetric for band in bands)
    kind = "one impurity solve" if job.filling is None else "one impurity, with a search for mu"
    if job.lattice:
        kind = f"{'DMFT' if job.lattice.V is None else 'EDMFT'}, lattice {job.parameters['lattice']['kind']}"
    rows = [("kind", kind)]
    if job.is_loop:
        rows.append(("iterations", f"at most {job.dmft.max_iterations}, of {_effort(job.effort)}"))
    rows += [
        ("last solve", _effort(job.final_effort)),
        ("chains", f"{job.solver.chains or threads}, on {threads} threads"),
        ("blocks of Delta", " ".join(str(list(block)) for block in job.impurity.blocks)),
        ("symmetry", f"{distinct} distinct of {symmetry.flavors} flavors" + "; particle-hole" * particle_hole),
        ("order", f"up to about {job.impurity.free_order.max():.0f} segments for each flavor"),
        ("memory", f"about {memory / 1e6:.0f} MB"),
    ]
    if plan.vertices:
        kept = bin_count(plan) * vertex_bytes_per_bin(plan)
        rows.append(("", f"{kept / 1e6:.3g} MB of it are the vertices' bins, which the archive keeps"))
    return rows
