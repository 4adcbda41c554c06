"""The results in ALPS's layouts: its HDF5 file, and the text files that its tutorials plot."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from ..archive.hdf5_writer import Tagged, replacing, write_file
from ..archive.read import Archive
from ..model.grids import Array
from .smooth import Smooth


@dataclass(frozen=True)
class Wanted:
    """What the parameters ask for beyond Σ, G, the densities and ⟨n n⟩."""

    times: int
    legendre: bool
    nnt: bool
    nnw: bool
    sectors: bool
    vertex: bool
    text: bool
    plain_text: tuple[str, ...]
    """The text files that are written even without `text`."""
    base: str
    """The group that holds `simulation/results`."""


@dataclass(frozen=True)
class Output:
    """One solve's results in ALPS's layouts."""

    archive: Archive
    smooth: Smooth
    wanted: Wanted

    def write(self, paths: list[Path]) -> None:
        """The HDF5 file to each of these paths, and the text files into the current folder."""
        for path in paths:
            write_file(path, Tagged(self._tree()))
        for name, text in chain(self._function_texts(), self._other_texts() if self.wanted.text else ()):
            if self.wanted.text or name in self.wanted.plain_text:
                with replacing(Path(f"{name}.dat")) as file:
                    file.write(text.encode())

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(self.smooth.impurity.flavors) for b in range(a + 1)]

    @cached_property
    def _functions(self) -> dict[str, tuple[Array, Array]]:
        """The grid and values[flavor, point], by the name in HDF5. The fit stands in for the Legendre filter too."""
        nu = self.archive.result.arrays["nu"]
        tau = np.linspace(0, self.smooth.impurity.beta, self.wanted.times)
        G, Sigma = self.smooth.G(nu), self.smooth.Sigma(nu)
        found = {
            "G_tau": (tau, self.smooth.G_tau(tau)),
            "G_omega": (nu, G),
            "S_omega": (nu, Sigma),
            "F_omega": (nu, Sigma * G),
        }
        return found | {name.replace("_", "_l_"): function for name, function in found.items() if self.wanted.legendre}

    @cached_property
    def _correlators(self) -> dict[str, tuple[Array, Array]]:
        """The grid and the whole ⟨n n⟩[a, b, point]."""
        archive, found = self.archive, {}
        disconnected = np.outer(archive["density"].mean, archive["density"].mean)[..., None]
        if self.wanted.nnt:
            found["nnt"] = archive.result.arrays["tau"], disconnected - archive["chi_tau"].mean
        if self.wanted.nnw:
            omega = archive.result.arrays["omega"]
            found["nnw_re"] = omega, archive.model["beta"] * disconnected * (omega == 0) - archive["chi_iw"].mean
        return found

    def _box(self, name: str, a: int, b: int) -> Array:
        """[ν, ν′, ω]."""
        quantity = self.archive[name]
        assert quantity.components is not None
        return quantity.mean[quantity.components.tolist().index([a, a, b, b])]

    def _tree(self) -> dict[str, Any]:
        archive, tree = self.archive, {}
        for name, (grid, values) in self._functions.items():
            sizes = {"nt": len(grid), "ns": 1, "nf": len(values)}
            tree[name] = {str(a): _mean(of_flavor) for a, of_flavor in enumerate(values)} | sizes
        results = {"Sign": _mean(archive["sign"].mean, archive["sign"].error)}
        for name, a in product(("density", "order", "order_histogram"), range(self.smooth.impurity.flavors)):
            results[f"{name}_{a}"] = _mean(archive[name].mean[a], archive[name].error[a])
        results["sector_statistics"] = _mean(archive["state_probabilities"].mean, archive["state_probabilities"].error)
        for a, b in self._pairs:
            results[f"nn_{a}_{b}"] = _mean(archive["nn"].mean[a, b], archive["nn"].error[a, b])
            for name, (_, values) in self._correlators.items():
                tree[f"{name}_{a}_{b}"], results[f"{name}_{a}_{b}"] = values[a, b], _mean(values[a, b])
            if "G4" in archive.result:
                G4 = np.moveaxis(self._box("G4", a, b), -1, 0).ravel()
                results |= {f"g2w_re_{a}_{b}": _mean(G4.real), f"g2w_im_{a}_{b}": _mean(G4.imag)}
                if self.wanted.vertex:
                    tree[f"vertex_{a}_{b}"] = _stored(np.moveaxis(self._box("gamma", a, b), -1, 0).ravel())
        return tree | {f"{self.wanted.base}/simulation/results".lstrip("/"): results}

    def _function_texts(self) -> Iterator[tuple[str, str]]:
        for name, (grid, values) in self._functions.items():
            columns = np.stack([values.real, values.imag], axis=1).reshape(-1, len(grid)) if "omega" in name else values
            yield name[0] + ("w" if "omega" in name else "t") + "l" * ("_l_" in name), _columns(grid, *columns)

    def _other_texts(self) -> Iterator[tuple[str, str]]:
        archive, flavors = self.archive, self.smooth.impurity.flavors
        for name, (grid, values) in self._correlators.items():
            header = " ".join([{"nnt": "#tau"}.get(name, "#w"), *(f"{name[:3]}_{a}{b}" for a, b in self._pairs)])
            yield name[:3], f"{header}\n" + _columns(grid, *(values[pair] for pair in self._pairs))

        observables = "".join(f"n{a}={n:.10g};\n" for a, n in enumerate(archive["density"].mean))
        observables += "".join(f"n{a}n{b}={archive['nn'].mean[a, b]:.10g};\n" for a, b in self._pairs if a != b)
        yield "observables", observables
        histogram = archive["order_histogram"]
        yield (
            "orders",
            "".join(
                _columns(np.arange(len(p)), p, e) + "\n" for p, e in zip(histogram.mean, histogram.error, strict=True)
            ),
        )
        lines = [
            f"average sign: {archive['sign'].mean:g}",
            f"total number of Monte Carlo updates: {archive.run['updates']}",
        ]
        lines += [f"inverse temperature: {archive.model['beta']:g}", "perturbation order:"]
        yield (
            "simulation",
            "\n".join([*lines, *(f"orbital {a}: {k:g}" for a, k in enumerate(archive["order"].mean)), ""]),
        )
        if self.wanted.sectors:
            states = enumerate(archive["state_probabilities"].mean)
            rows = (f"{state}\t{100 * p:g}\t|{f'{state:0{flavors}b}'[::-1]}>\n" for state, p in states)
            yield "sector_statistics", "#state, its weight in %, and its occupations\n" + "".join(rows)
        for name, ours in (("g2w", "G4"), ("gammaw", "gamma"))[: ("G4" in archive.result) * (1 + self.wanted.vertex)]:
            yield name, "".join(_box_rows(self._box(ours, a, b), a, b) for a, b in self._pairs)


def _stored(values: Array) -> Any:
    is_complex = np.iscomplexobj(values)
    return Tagged(np.stack([values.real, values.imag], axis=-1), {"__complex__": np.int8(1)}) if is_complex else values


def _mean(values: Array, errors: Array | None = None) -> dict[str, Any]:
    return {"mean": {"value": _stored(values), "error": errors}}


def _columns(*columns: Array) -> str:
    return "".join(" ".join(f"{value:.12g}" for value in row) + "\n" for row in np.column_stack(columns).tolist())


def _box_rows(box: Array, a: int, b: int) -> str:
    """Fermionic frequencies are written as 2n + 1."""
    return "".join(
        f"w: {2 * n + 1 - len(box)} wp: {2 * k + 1 - len(box)} W: {m}  i: {a} j: {b}  {z.real:.8g} {z.imag:.8g}\n"
        for (n, k, m), z in np.ndenumerate(box)
    )
