"""Reading archives, finished or not."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError
from ..estimate.resamples import PREFIX
from ..estimate.results import Quantity, Results, history_axes
from ..hdf5_file import open_for_reading
from ..model.flavors import Flavors
from ..model.grids import Array
from ..model.lattice.embedding import image_of
from ..model.names import Names
from .checkpoint import Checkpoint, as_list
from .known_faults import known_fault
from .layout import FORMAT, FORMAT_VERSION
from .migration import upgraded_checkpoint, upgraded_model
from .old_axes import OLD_AXES
from .solved import SolvedModel

EXTRAS = ("components", "self_consistency_error", "covariance", "box_error")
"""What a quantity may have beside its mean and error."""


@dataclass
class Site:
    """One correlated site of a Wannier lattice. The first three are as in `Archive`."""

    model: dict[str, Any]
    result: Results
    iterations: Results
    solved_as: int
    """The site that was solved for it: itself, or an equivalent one."""
    image: Array
    """The flavor of that site which each of its own is equal to."""
    rotation: Array | None = None
    """If it is a copy in rotated orbitals, the R with Σ = R Σ_solved R†. `image` then says nothing."""


@dataclass
class Archive:
    """What a run has stored. `archive["Sigma_iv"]` is short for `archive.result["Sigma_iv"]`."""

    path: Path
    status: str
    """"running", "stopped", "converged", "not converged", "done", or "failed" if results are not finite."""
    ctseg_version: str
    deck: str
    parameters: dict[str, Any]
    """The deck's tables, with the defaults and the seed filled in."""
    model: dict[str, Any]
    """beta, mu, levels, U, U_scr and Z_B as numbers."""
    result: Results
    """Empty until the last solve has begun. Its `warnings` are the run's."""
    iterations: Results
    """The history of a loop. The first axis of each entry counts the iterations."""
    run: dict[str, Any]
    """How it went: chains, updates, times, and the verdict on convergence."""
    notes: list[str]
    vertex_boxes: dict[str, dict[str, Any]]
    """The shape and the relative noise of each vertex."""

    sites: list[Site] = field(default_factory=list)
    """Of a Wannier lattice. `model`, `result` and `iterations` are the first site's."""
    kind: str = "run"
    """Or the command that made the file from a run, such as "spectrum"."""
    known_fault: str = ""
    """Why the version that wrote it may have been wrong, if it may. This is also the first of the warnings."""
    dft: dict[str, Any] = field(default_factory=dict)
    """Of a run with [dft]: the program, its input, and what it gave in each cycle."""
    names: Names = field(default_factory=Names)
    site: int = 0
    """The one that `model`, `result` and `iterations` belong to."""

    def __getitem__(self, name: str) -> Quantity:
        return self.result[name]

    @property
    def flavors(self) -> Flavors:
        """Of the first site."""
        return Flavors(len(self.model["levels"]))

    @property
    def is_staggered(self) -> bool:
        """Whether this is one sublattice of a Néel state on a model lattice."""
        stated = "lattice" in self.parameters and self.parameters["dmft"].get("symmetry") == "antiferromagnetic"
        return bool(self.run.get("staggered", stated))

    def name_of(self, flavors: Sequence[int]) -> str:
        """Of some flavors of this site, without the site's own."""
        return self.names.flavors(self.site, flavors, self.flavors.count)

    def of_site(self, index: int) -> "Archive":
        """The archive with this site in place of the first."""
        if not 0 <= index < max(len(self.sites), 1):
            raise InputError(f"--site {index}: {self.path} has the sites 0 to {max(len(self.sites), 1) - 1}.")
        if index == self.site:
            return self
        site = self.sites[index]
        result = replace(site.result, warnings=self.result.warnings)
        return replace(self, model=site.model, result=result, iterations=site.iterations, site=index)


def load(path: str | Path, whole_vertices: bool = True) -> Archive:
    """Without `whole_vertices`, only the lowest frequency of each vertex is read: n = n′ = m = 0."""
    with opened(Path(path)) as file:
        result = _results(file.get("result", {}), whole_vertices)
        fault = known_fault(file)
        result.warnings = [fault] * bool(fault) + read_tree(file["warnings"])
        return Archive(
            path=Path(path),
            status=str(file.attrs["status"]),
            ctseg_version=str(file.attrs["ctseg_version"]),
            deck=read_tree(file["input/deck"]),
            parameters=json.loads(read_tree(file["input/parameters"])),
            model=read_tree(file["input/model"]),
            result=result,
            iterations=_results(file.get("iterations", {}), True, is_history=True),
            run=read_tree(file["run"]),
            notes=read_tree(file["notes"]),
            vertex_boxes={
                name: {"shape": group["mean"].shape, "relative_noise": group.attrs["relative_noise"]}
                for name, group in file.get("result", {}).items()
                if "relative_noise" in group.attrs
            },
            sites=_sites(file, result, whole_vertices),
            kind=str(file.attrs.get("kind", "run")),
            known_fault=fault,
            names=_names(file),
            dft=read_tree(file["dft"]) if "dft" in file else {},
        )


def _names(file: Any) -> Names:
    """Formats 1 to 3 have none."""
    if "input/names" in file:
        return Names(**json.loads(read_tree(file["input/names"])))
    return Names([""] * len(file.get("sites", ())), unit="eV" * ("input/tables/lattice_cell" in file))


def _sites(file: Any, first: Results, whole_vertices: bool) -> list[Site]:
    """Sites that are links to one group share its results."""
    known = {file["result"].id: first} if "result" in file else {}

    def results(group: Any, name: str) -> Results:
        if name in group and group[name].id not in known:
            known[group[name].id] = _results(group[name], whole_vertices, is_history=name == "iterations")
        return known[group[name].id] if name in group else Results()

    return [
        Site(
            read_tree(site["model"]),
            results(site, "result"),
            results(site, "iterations"),
            read_tree(site["solved_as"]),
            *_image_and_rotation(site),
        )
        for site in as_list(file.get("sites", {}))
    ]


def _image_and_rotation(site: Any) -> tuple[Array, Array | None]:
    if "rotation" not in site:
        return site["image"][()], None
    rotation = site["rotation"][()]
    return (site["image"][()], rotation) if (image := image_of(rotation)) is None else (image, None)


def require_run(path: Path) -> None:
    """Refuse the file of an analysis, and name the archive that it came from."""
    with opened(path) as file:
        if "kind" in file.attrs:
            source = read_tree(file["run/source"])
            raise InputError(
                f"{path} holds a {file.attrs['kind']}, not a run. Give the archive that it came from: {source}."
            )


def read_input(path: Path) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """The deck's text, its parameters and its tables."""
    require_run(path)
    with opened(path) as file:
        stored = read_tree(file["input"])
        return stored["deck"], json.loads(stored["parameters"]), stored["tables"]


def stated_functions(parameters: dict[str, Any]) -> list[list[int]]:
    """Those of each site of a stored deck, from `[[site]]` or `[lattice] sites`. Empty if it named none."""
    tables = parameters.get("site", {})
    from_tables = [tables[number]["functions"] for number in sorted(tables, key=int)]
    return from_tables or parameters.get("lattice", {}).get("sites", [])


def read_tables(path: Path) -> dict[str, Any]:
    """What the deck's files held."""
    with opened(path) as file:
        return read_tree(file["input/tables"])


def read_dmft(dual: Archive) -> Archive:
    """The run that the file of `ctseg dual` comes from, as far as that keeps it."""
    with opened(dual.path) as file:
        return replace(dual, result=_results(file["dmft"], True), kind="run")


def read_poles(path: Path, name: str, site: int = 0) -> tuple[Array, Array]:
    """The energies and weights of the run's latest "bath", or of EDMFT's "Lambda". A lone site stands for any."""
    require_run(path)
    with opened(path) as file:
        if 1 < len(file.get("sites", ())) <= site:
            raise InputError(f"{path} has only {len(file['sites'])} sites. Start from a run with the same `sites`.")
        poles = file.get(f"sites/{site}/poles", file["poles"])[name]
        return poles["energies"][()], poles["weights"][()]


def read_order(path: Path) -> tuple[int, bool]:
    """The number of its sites, and whether its one site was one of two sublattices."""
    archive = load(path, whole_vertices=False)
    return max(len(archive.sites), 1), archive.is_staggered


def read_format_version(path: Path) -> int:
    """That of the version which wrote it last."""
    with opened(path) as file:
        return int(file.attrs["format_version"])


def read_was_compound(path: Path) -> bool:
    """Whether format 3 took it for a lattice with a matrix Σ, spinors or [[site]] tables."""
    with opened(path) as file:
        return bool(file.attrs["format_version"] == 3 and "sites/0/rotation" in file)


def read_mu_offset(path: Path) -> float:
    """How far the search on a Wannier lattice has led from its first μ."""
    with opened(path) as file:
        has_searched = "sites" in file and "iterations/mu" in file
        return float(file["iterations/mu/mean"][-1] - file["input/model/mu"][()]) if has_searched else 0.0


def read_solved(path: Path) -> SolvedModel | None:
    """None for formats 1 and 2, which did not store it."""
    with opened(path) as file:
        return SolvedModel.from_tree(upgraded_model(read_tree(file["solved"]))) if "solved" in file else None


def read_checkpoint(path: Path) -> Checkpoint:
    """In today's schema, whatever the archive's format."""
    with opened(path) as file:
        tree = read_tree(file["checkpoint"])
        if (version := file.attrs["format_version"]) < 3:
            tree = upgraded_checkpoint(tree, version, flavors=len(file["input/model/levels"]))
        return Checkpoint.from_tree(tree)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The way of writing makes a lock needless."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not a ctseg archive: it is no HDF5 file. `ctseg run` makes one from a deck.")
        with open_for_reading(path) as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not a ctseg archive.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, which is newer than this ctseg reads ({FORMAT_VERSION}). "
                    "Upgrade ctseg."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as problem:
        raise InputError(f"{path} cannot be read: it is truncated or damaged ({problem}). Copy it again.") from None


def read_tree(member: Any) -> Any:
    """Groups as dictionaries, text as str, and single numbers as Python's."""
    if isinstance(member, h5py.Group):
        return {name: read_tree(child) for name, child in member.items()}
    if h5py.check_string_dtype(member.dtype):
        return list(member.asstr()[()]) if member.shape else member.asstr()[()]
    return member[()] if member.shape else member[()].item()


def _results(group: Any, whole_vertices: bool, is_history: bool = False) -> Results:
    results = Results()
    for name, member in group.items():
        if not isinstance(member, h5py.Group):
            if whole_vertices or not name.startswith(PREFIX):
                results.arrays[name] = read_tree(member)
            continue
        axes = tuple(member.attrs["axes"].split()) if "axes" in member.attrs else OLD_AXES[name]
        if "axes" not in member.attrs and is_history:
            axes = history_axes(name, axes)
        part: tuple[Any, ...] = ()
        if "components" in member and not whole_vertices:
            part = (slice(None), *(length // 2 for length in member["mean"].shape[1:-1]), 0)
            axes = axes[:1]
        extras = {extra: member[extra][()] for extra in EXTRAS if extra in member}
        mean, error = member["mean"][part], member["error"][part]
        results[name] = Quantity(mean, error, member.attrs["description"], axes=axes, **extras)
    return results
