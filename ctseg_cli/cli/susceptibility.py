"""`ctseg susceptibility`, for one archive or a whole scan."""

from pathlib import Path
from typing import Any

from ..analysis.api import susceptibility
from ..errors import InputError
from .report import announce, show_report
from .summary import load_all


def run_susceptibility(paths: list[Path], output: Path | None, quiet: bool, **options: Any) -> None:
    """The files of several archives go beside them, or into the folder `output`, and are then compared."""
    if len(paths) == 1 and not paths[0].is_dir():
        announce(susceptibility(paths[0], output, **options), quiet)
        return
    sources = [archive.path for archive in load_all(paths, whole_vertices=False)]
    targets = [(output or source.parent) / f"{source.stem}.susceptibility.h5" for source in sources]
    if output and (output.suffix == ".h5" or output.is_file() or len(set(targets)) < len(targets)):
        raise InputError(
            f"-o {output}: several archives need a folder, and names that differ. Give one, or leave out -o."
        )
    if output:
        output.mkdir(parents=True, exist_ok=True)
    for source, target in zip(sources, targets, strict=True):
        found = susceptibility(source, target, **options)
        if quiet:
            announce(found, quiet)
    if not quiet:
        show_report(targets, as_json=False)
