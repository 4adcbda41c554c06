"""What may change between a run and its continuation."""

from pathlib import Path

import numpy as np

from ..archive.read import read_input
from ..deck.job import Job
from ..deck.source import flatten
from ..errors import InputError

FREE_KEYS = (
    *("dmft.max_iterations", "dmft.min_iterations", "dmft.mixing", "dmft.acceleration", "dmft.tolerance"),
    *("dmft.final_seconds", "dmft.final_updates", "solver.seconds", "solver.updates", "solver.chains", "solver.warmup"),
    *("solver.measure_every", "solver.checkpoint_seconds", "solver.memory_gb"),
    *("bath.path", "screening.path", "lattice.path"),  # the tables themselves are compared
)


def continued_seed(job: Job, archive: Path) -> int:
    """The archive's seed, once it is clear that the job continues the same calculation."""
    _, parameters, tables = read_input(archive)
    before, now = dict(flatten(parameters)), dict(flatten(job.parameters))
    if job.solver.seed is None:
        now["solver.seed"] = before["solver.seed"]
    cure = (
        "Undo the change to resume; or write a new archive with -o, which can start from this one with "
        '[bath] kind = "archive".'
    )
    for name in dict.fromkeys([*before, *now]):
        if name not in FREE_KEYS and before.get(name) != now.get(name):
            old, new = (values.get(name, "unset") for values in (before, now))
            raise InputError(f"{job.source.path}: cannot resume {archive}: {name} was {old} and is now {new}. {cure}")
    is_first_guess = job.lattice and now.get("bath.kind") == "archive"  # that run may have moved on since
    for name, table in job.source.tables.items():
        same = all(np.array_equal(tables[name][part], values) for part, values in vars(table).items())
        if not same and not (is_first_guess and name.startswith("bath")):
            raise InputError(
                f"{job.source.path}: cannot resume {archive}: the numbers in {name}.path have changed. {cure}"
            )
    return int(before["solver.seed"])
