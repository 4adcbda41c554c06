"""What the two solver classes share: TRIQS's containers, the call of `solve`, and their place in an HDFArchive."""

import inspect
import sys
from functools import cache
from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.grids import Array
from ..parallel.ranks import Communicator, Ranks
from .keywords import Keywords
from .library import formats, gf, h5, histograms, mpi, operators
from .outputs import Meshes
from .problem import Given
from .sampling import Sampler, Solved
from .structure import Structure

HISTOGRAM_ENTRIES = 20_000


@cache
def _ranks() -> Ranks:
    """Those that TRIQS sees."""
    if mpi.size == 1:
        return Ranks()
    from mpi4py import MPI

    return Communicator(MPI, MPI.COMM_WORLD.Dup())


def say(text: str) -> None:
    """Once, however many ranks there are."""
    if _ranks().rank == 0:
        print(text, file=sys.stderr)


def histogram_of(probabilities: Array) -> Any:
    """TRIQS's Histogram, which can only count."""
    histogram = histograms.Histogram(0, max(len(probabilities), 1000))
    counts = HISTOGRAM_ENTRIES * probabilities
    for order in np.repeat(np.arange(len(probabilities)), np.rint(counts).clip(0).astype(int)):
        histogram << float(order)
    return histogram


class Record(SimpleNamespace):
    """Named results. An HDFArchive can store them."""

    _hdf5_format_ = "ctseg_cli_Record"

    def __reduce_to_dict__(self) -> dict[str, Any]:
        """A name in an archive cannot be a pair, so `nn_static` is stored as a dictionary of dictionaries."""
        content = {name: value for name, value in vars(self).items() if value is not None}
        for (first, second), value in content.pop("nn_static", {}).items():
            content.setdefault("nn_static", {}).setdefault(first, {})[second] = value
        return content

    @classmethod
    def __factory_from_dict__(cls, name: str, content: dict[str, Any]) -> "Record":
        if rows := content.get("nn_static"):
            content["nn_static"] = {(first, second): rows[first][second] for first in rows for second in rows}
        return cls(**content)


formats.register_class(Record)


class BaseSolver:
    """A subclass has the containers that a script fills, and takes the results as its own attributes."""

    def __init__(self, beta: float, gf_struct: Any, **points: int) -> None:
        if not 0 < beta < np.inf:
            raise InputError(f"Solver: beta = {beta!r} must be a positive number.")
        for name, count in points.items():
            if not (count == int(count) and 2 <= count <= 10**7):
                raise InputError(f"Solver: {name} = {count!r} must be a whole number from 2 up.")
        self._structure = Structure(gf_struct)
        self._sampler = Sampler()
        self._said = set[str]()
        self._meshes = Meshes(**{name: int(count) for name, count in points.items()})
        self.beta = float(beta)
        self.gf_struct = self._structure.sizes
        self.Delta_tau = self._blocks(self._times())
        self.D0_tau = self._pairs()
        self.errors: Record | None = None
        """The standard error of each result, under its name and in its shape."""
        self.notes: list[str] = []
        """How well the last call's fits meet its tables."""
        self.warnings: list[str] = []
        self.last_constr_parameters = {
            "beta": self.beta,
            "gf_struct": [list(block) for block in self.gf_struct],
            **points,
        }
        self.last_solve_parameters: dict[str, Any] = {}
        """The keywords of the last call, with the defaults of those that count."""

    @property
    def constr_parameters(self) -> dict[str, Any]:
        """TRIQS has both names."""
        return self.last_constr_parameters

    @property
    def solve_parameters(self) -> dict[str, Any]:
        """TRIQS has both names."""
        return self.last_solve_parameters

    def _keywords(self, given: dict[str, Any]) -> tuple[Keywords, list[str]]:
        keywords, tuning = Keywords.of(given, self._structure.size)
        stated = {name: value for name, value in given.items() if name != "initial_configuration"}
        self.last_solve_parameters = {
            name: value for part in (vars(keywords), stated) for name, value in part.items() if value is not None
        }
        return keywords, tuning

    def _times(self, statistic: str = "Fermion", count: int = 0) -> Any:
        """By default, as many as the input has."""
        count = count or (self._meshes.n_tau if statistic == "Fermion" else self._meshes.n_tau_bosonic)
        return gf.MeshImTime(self.beta, statistic, count)

    def _frequencies(self) -> Any:
        return gf.MeshImFreq(self.beta, "Fermion", self._meshes.n_iw)

    def _blocks(self, mesh: Any, values: Array | None = None) -> Any:
        """A BlockGf, from values[index, index, point]."""
        blocks = [self._function(mesh, place, place, values) for place in self._structure.places.values()]
        return gf.BlockGf(name_list=list(self._structure.places), block_list=blocks, make_copies=False)

    def _on_both_signs(self, values: Array, are_errors: bool) -> Any:
        negative = (values if are_errors else values.conj()).swapaxes(0, 1)[..., ::-1]
        return self._blocks(self._frequencies(), np.concatenate([negative, values], axis=-1))

    def _pairs(self, values: Array | None = None) -> Any:
        """A Block2Gf on the bosonic times."""
        places = self._structure.places
        mesh = self._times("Boson", 0 if values is None else values.shape[-1])
        blocks = [
            [self._function(mesh, first, second, values) for second in places.values()] for first in places.values()
        ]
        return gf.Block2Gf(list(places), list(places), blocks, make_copies=False)

    @staticmethod
    def _function(mesh: Any, rows: slice, columns: slice, values: Array | None) -> Any:
        function = gf.Gf(mesh=mesh, target_shape=[rows.stop - rows.start, columns.stop - columns.start])
        if values is not None:
            function.data[...] = np.moveaxis(values[rows, columns], -1, 0)
        return function

    def _by_block(self, values: Array) -> dict[str, Array]:
        """Each block of values[..., index, index]."""
        return {name: values[..., place, place].copy() for name, place in self._structure.places.items()}

    def _operator(self, h: Array) -> Any:
        """Σ h[a, b] c†_a c_b."""
        at = self._structure.indices
        terms = (h[a, b].item() * operators.c_dag(*at[a]) * operators.c(*at[b]) for a, b in np.argwhere(h))
        return sum(terms, operators.Operator())

    def _whole(self, name: str) -> Array:
        """[index, index, point] of the attribute, which is a BlockGf or a Block2Gf."""
        container = getattr(self, name)
        places = self._structure.places
        keys = list(product(places, repeat=2)) if name == "D0_tau" else [(block, block) for block in places]
        try:
            parts = [container[key if name == "D0_tau" else key[0]] for key in keys]
            whole = np.zeros((self._structure.size, self._structure.size, len(parts[0].mesh)), complex)
            for (first, second), part in zip(keys, parts, strict=True):
                whole[places[first], places[second]] = np.moveaxis(part.data, 0, -1)
            if np.isclose(parts[0].mesh.beta, self.beta):
                return whole
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            pass
        raise InputError(f"{name} no longer has the solver's beta and gf_struct. Fill it with `S.{name} << …`.")

    def _solve(
        self, keywords: Keywords, tuning: list[str], h: Array, in_h_int: Array, V: Array, **functions: Array
    ) -> Solved:
        """A term of one particle `in_h_int` is a part of Σ, and not of G₀."""
        given = Given(self.beta, self._structure, h + in_h_int, V, D0_tau=self._whole("D0_tau"), **functions)
        solved = self._sampler.solve(given, keywords, self._result_meshes(keywords), _ranks())
        within = self._structure.within_blocks(in_h_int)
        solved.arrays["Sigma_iw"] = solved.arrays["Sigma_iw"] + within[..., None]
        solved.arrays["Sigma_moments"] = solved.arrays["Sigma_moments"] + within[..., None] * [1, 0]
        self.notes, self.warnings = solved.notes, solved.warnings
        doubts = [note for note in solved.notes if "nearest physical" in note]
        unused = f"ctseg tunes itself and needs no fit of the tail, so it does not use {', '.join(tuning)}."
        notes = [unused] * bool(tuning and keywords.verbosity and unused not in self._said) + doubts
        self._said.add(unused)
        for text in [f"Note: {note}" for note in notes] + [f"Warning: {text}" for text in solved.warnings]:
            say(text)
        return solved

    def _result_meshes(self, keywords: Keywords) -> Meshes:
        return self._meshes

    def __reduce__(self) -> tuple[Any, ...]:
        """By way of an archive, since TRIQS cannot pickle a Block2Gf. The chains stay behind."""
        archive = h5.HDFArchive()
        archive["solver"] = self
        return _from_bytes, (archive.as_bytes(),)

    def __reduce_to_dict__(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        stored = {name: value for name, value in public.items() if value is not None}
        return stored | {"gf_struct": [list(pair) for pair in self.gf_struct], "meshes": dict(vars(self._meshes))}

    @classmethod
    def __factory_from_dict__(cls, name: str, content: dict[str, Any]) -> "BaseSolver":
        taken = inspect.signature(cls).parameters
        options = {key: value for key, value in (content.pop("meshes") | content).items() if key in taken}
        solver = cls(**options)
        vars(solver).update(content, gf_struct=solver.gf_struct)
        return solver


def _from_bytes(content: bytes) -> BaseSolver:
    return h5.HDFArchive(content)["solver"]
