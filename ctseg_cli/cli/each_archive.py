"""An analysis of one archive, or of a whole scan."""

from functools import partial
from pathlib import Path

from ..archive.read import Archive
from ..errors import InputError
from .report import announce, show_report
from .summary import load_all


def analyse_each(analysis: partial[Archive], paths: list[Path], output: Path | None, quiet: bool) -> list[Path]:
    """The files of several archives go beside them, or into the folder `output`, and are then compared.

    `analysis` is a `partial` of a function in `analysis/api.py`. Returns the files of several, and none for one.
    """
    if len(paths) == 1 and not paths[0].is_dir():
        announce(analysis(paths[0], output), quiet)
        return []
    sources = [archive.path for archive in load_all(paths, whole_vertices=False)]
    targets = [(output or source.parent) / f"{source.stem}.{analysis.func.__name__}.h5" for source in sources]
    if output and (output.suffix == ".h5" or output.is_file() or len(set(targets)) < len(targets)):
        raise InputError(
            f"-o {output}: several archives need a folder, and names that differ. Give one, or leave out -o."
        )
    if output:
        output.mkdir(parents=True, exist_ok=True)
    for source, target in zip(sources, targets, strict=True):
        found = analysis(source, target)
        if quiet:
            announce(found, quiet)
    if not quiet:
        show_report(targets, as_json=False)
    return targets
