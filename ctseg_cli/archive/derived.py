"""The files of `ctseg spectrum` and the other analyses. They are laid out like the archive that they come from."""

import json
from pathlib import Path
from typing import Any

from ..errors import CtsegError, InputError
from ..estimate.results import Results
from .hdf5_writer import Tagged, write_file
from .layout import root_attributes
from .read import Archive, load, read_tables
from .solved import SolvedModel

KEPT_OF_A_RUN = (
    *("nu", "compact_edges", "G_compact", "Sigma_compact", "G_iv", "G_improved_iv", "Sigma_iv", "Sigma_0", "Sigma_1"),
    *("Z", "density", "filling", "state_probabilities"),
)


def derived_path(source: Path, kind: str, output: Path | None, overwrite: bool) -> Path:
    """Where the file goes. An earlier one of its kind is replaced, since it is quickly made again.

    Under the default name that holds only for one of the same archive: two folders may each have a run.h5.
    """
    path = output or Path(f"{source.resolve().stem}.{kind}.h5")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists. Choose another with -o.")
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path} is the archive itself, which is never changed. Choose another path with -o.")
    if path.exists() and not overwrite:
        earlier = _loaded(path)
        if not earlier or earlier.kind != kind:
            raise InputError(f"{path} exists, and is no {kind}. Choose another path with -o, or add --overwrite.")
        its_source = Path(earlier.run.get("source_in_full", earlier.run["source"]))
        if output is None and its_source.exists() and not its_source.samefile(source):
            raise InputError(
                f"{path} holds the {kind} of another archive, {its_source}. Choose another path with -o, or add "
                "--overwrite."
            )
    return path


def write_derived(
    path: Path,
    kind: str,
    source: Archive,
    sites: list[Results],
    notes: list[str],
    run: dict[str, Any],
    solved: SolvedModel | None = None,
) -> None:
    """`sites` has the results of each site; or one entry, for an analysis of the lattice as a whole.

    With the `solved` model, the file also keeps what a spectrum needs of its source.
    """

    def group(results: Results) -> dict[str, Any]:
        return results.quantities | results.arrays

    content: dict[str, Any] = {
        "input": {"deck": source.deck, "parameters": json.dumps(source.parameters, indent=1), "model": source.model},
        "result": group(sites[0]),
        "sites": {
            index: {
                "result": group(sites[index]),
                **{name: getattr(site, name) for name in ("model", "solved_as", "image", "rotation")},
            }
            for index, site in enumerate(source.sites if len(source.sites) > 1 and kind == "spectrum" else [])
        }
        or None,
        "warnings": sites[0].warnings,
        "notes": notes,
        "run": {"source": str(source.path), "source_in_full": str(source.path.resolve())} | run,
    }
    content["input"]["names"] = json.dumps(vars(source.names), ensure_ascii=False)
    if solved:
        content["input"]["tables"] = read_tables(source.path)
        content["solved"] = solved.as_tree()
        content["dmft"] = {name: entry for name, entry in group(source.result).items() if name in KEPT_OF_A_RUN}
    status = {None: "done", True: "converged", False: "not converged"}[run.get("converged")]
    try:
        write_file(path, Tagged(content, root_attributes(status) | {"kind": kind}))
    except CtsegError as failure:
        raise InputError(f"{failure} Choose another path with -o.") from None


def _loaded(path: Path) -> Archive | None:
    try:
        return load(path, whole_vertices=False)
    except InputError:
        return None
