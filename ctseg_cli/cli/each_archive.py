"""An analysis of one archive, or of a whole scan."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..archive.read import Archive
from ..errors import InputError
from .report import announce, show_report
from .summary import load_all

PROGRESS_SECONDS = 3.0


def analyse_each(analysis: partial[Archive], paths: list[Path], output: Path | None, quiet: bool) -> dict[Path, str]:
    """The files of several archives go beside them, or into the folder `output`, and are then compared.

    `analysis` is a `partial` of a function in `analysis/api.py`. Returns the status of each file.
    """
    if len(paths) == 1 and not paths[0].is_dir():
        announce(found := analysis(paths[0], output), quiet)
        return {found.path: found.status}
    sources = [archive.path for archive in load_all(paths, whole_vertices=False)]
    targets = [(output or source.parent) / f"{source.stem}.{analysis.func.__name__}.h5" for source in sources]
    if output and (output.suffix == ".h5" or output.is_file() or len(set(targets)) < len(targets)):
        raise InputError(
            f"-o {output}: several archives need a folder, and names that differ. Give one, or leave out -o."
        )
    if output:
        output.mkdir(parents=True, exist_ok=True)
    statuses = {}
    for source, target in zip(sources, targets, strict=True):
        found = analysis(source, target)
        statuses[target] = found.status
        if quiet:
            announce(found, quiet)
    if not quiet:
        show_report(targets, as_json=False)
    return statuses


def occasional_lines(quiet: bool) -> Callable[[str], None]:
    """Prints what it is told on standard error, but no more often than every few seconds."""
    started = last = time.monotonic()

    def say(text: str) -> None:
        nonlocal last
        if not quiet and time.monotonic() - last > PROGRESS_SECONDS:
            last = time.monotonic()
            print(f"{last - started:4.0f} s: {text}", file=sys.stderr, flush=True)

    return say
