"""Green functions as TRIQS 1 to 3 store them in HDF5."""

import re
from typing import Any

import numpy as np

from ..model.grids import Array, bosonic, fermionic
from .datasets import Dataset, Unreadable, numbers, string

MESHES = {"ReFreq": "real frequencies", "ReTime": "real times", "Legendre": "Legendre coefficients"}
SPIN_WORDS = (({"up", "↑"}, {"down", "dn", "do", "dw", "↓"}), ({"u"}, {"d"}), ({"+"}, {"-"}))
"""Names of the two spins. The short ones count only where the long ones are absent: d may be a shell."""


def layout_of(entry: Any) -> str:
    """TRIQS's name for what the entry holds, or nothing."""
    return string(entry.attrs.get("Format", entry.attrs.get("TRIQS_HDF5_data_scheme", "")))


def is_function(entry: Any) -> bool:
    return layout_of(entry).startswith(("Gf", "BlockGf", "Block2Gf"))


def read_function(entry: Any, flavors: int) -> Dataset:
    """A Gf, a BlockGf or a Block2Gf, as a matrix over the flavors or the orbitals."""
    return _blocks(entry, flavors) if layout_of(entry).startswith("Block") else _one_block(entry)


def _one_block(group: Any) -> Dataset:
    mesh = group["mesh"]
    kind = (layout_of(mesh).removeprefix("Mesh") or layout_of(group).removeprefix("Gf")).partition("_")[0]
    if kind not in ("ImTime", "ImFreq"):
        what = f"a Mesh{kind}" + (f", of {MESHES[kind]}" if kind in MESHES else "") if kind else "not named"
        raise Unreadable(f"its mesh is {what}. Save the function on a MeshImTime or a MeshImFreq.")
    values = numbers(group["data"])
    domain = mesh.get("domain", mesh)
    beta = float(domain["beta"][()])
    statistic = string(domain["statistic"][()])[:1]
    matrices = np.moveaxis(values if values.ndim == 3 else values.reshape(-1, 1, 1), 0, -1)
    length = len(values)
    origins = tuple(f"index {i}" for i in range(len(matrices)))
    if kind == "ImTime":
        in_half_bins = "kind" in mesh and string(mesh["kind"][()]) in ("0", "H")  # TRIQS 1.0 to 1.2
        times = (np.arange(length) + 0.5) * beta / length if in_half_bins else np.linspace(0, beta, length)
        return Dataset(matrices, times, origins, (statistic, False))
    if "positive_freq_only" in mesh:
        both_signs = not mesh["positive_freq_only"][()]
    else:
        both_signs = np.allclose(matrices[0, 0, ::-1], matrices[0, 0].conj(), rtol=0.1, atol=0)
    index = np.arange(length) - both_signs * (length // 2)
    return Dataset(matrices, (fermionic if statistic == "F" else bosonic)(beta, index), origins, (statistic, True))


def _blocks(group: Any, flavors: int) -> Dataset:
    listed = group["block_names"] if "block_names" in group else group["block_names1"]
    names = [string(listed[str(i)][()] if hasattr(listed, "keys") else listed[i]) for i in range(len(listed))]
    if "block_names" not in group:
        stored = {(first, second): f"{first}_{second}" for first in names for second in names}
    elif all(name.count("|") == 1 for name in names):
        stored = {(name.partition("|")[0], name.partition("|")[2]): name for name in names}
        names = list(dict.fromkeys(first for first, _ in stored))
    else:
        stored = {(name, name): name for name in names}
    parts = {pair: _one_block(group[name]) for pair, name in stored.items()}
    places = _places({name: len(parts[name, name].values) for name in names}, flavors)

    first = parts[names[0], names[0]]
    origins = dict[int, str]()
    for name, of_block in places.items():
        origins |= {
            a: f"block {stored[name, name]}" + f"[{i}]" * (len(of_block) > 1) for i, a in enumerate(of_block.tolist())
        }
    values: Array = np.zeros((len(origins), len(origins), first.values.shape[-1]), complex)
    for (row, column), part in parts.items():
        values[np.ix_(places[row], places[column])] = part.values
    return Dataset(values, first.grid, tuple(origins[a] for a in range(len(origins))), first.mesh)


def _places(sizes: dict[str, int], flavors: int) -> dict[str, Array]:
    """The flavors of each block. Blocks named for a spin fill that spin's orbitals, and others all flavors, in turn."""
    total = sum(sizes.values())
    labels = _spins_and_labels(list(sizes))
    by_spin = any(spin for spin, _ in labels.values())
    if by_spin and 2 * sum(size for name, size in sizes.items() if labels[name][0]) != total:
        raise Unreadable("its up and down blocks differ in size.")
    if total != flavors and (by_spin or 2 * total != flavors):
        raise Unreadable(f"its blocks hold {total} flavors, but the deck has {flavors}. Set [model] orbitals to match.")

    # Labels with numbers go by those, and others by their first appearance, so that both spins have one order.
    order = list(dict.fromkeys(label for _, label in labels.values()))
    if len({re.sub(r"\d+", "", label) for label in order}) == 1:
        order.sort(key=lambda label: [int(digits) for digits in re.findall(r"\d+", label)])
    places, used = {}, [0, 0]
    for name in sorted(sizes, key=lambda name: order.index(labels[name][1])):
        spin = labels[name][0]
        places[name] = (used[spin] + np.arange(sizes[name])) * (1 + by_spin) + spin
        used[spin] += sizes[name]
    return places


def _spins_and_labels(names: list[str]) -> dict[str, tuple[int, str]]:
    """Each block's spin, and the rest of its name. The spin is 0 unless every block names one, and both occur."""
    words = {name: [w.lower() for w in re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+|[↑↓]|[+-]$", name)] for name in names}
    for up, down in SPIN_WORDS:
        spins = {name: [word for word in of_block if word in up | down][:1] for name, of_block in words.items()}
        if all(spins.values()) and len({word in up for (word,) in spins.values()}) == 2:
            return {
                name: (int(spin in down), " ".join(word for word in words[name] if word != spin))
                for name, (spin,) in spins.items()
            }
    return {name: (0, name) for name in names}
