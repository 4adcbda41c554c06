"""Results as HDF5 in the layout of TRIQS 3.2 and later."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, interp1d

from ..estimate.matrices import inverse
from ..estimate.results import Quantity
from ..model.flavors import BY_SPIN, DOWN, UP
from ..model.grids import Array
from ..model.matsubara import Matsubara
from .hdf5_writer import Tagged, write_file
from .read import Archive

SPINS = ("up", "down")

TIMES_PER_FREQUENCY = 6
"""TRIQS needs 2 to transform between the meshes, and warns below 6."""


def export_triqs(archive: Archive, path: Path) -> None:
    """One block for each spin, or one named "ud" where G mixes them. Each function has a twin, NAME_error."""
    beta = float(archive.model["beta"])
    nu = archive.result.arrays["nu"]
    content: dict[str, Any] = {}
    functions = _on_frequencies(archive) | {
        name: archive[name] for name in ("G_tau", "F_tau") if name in archive.result
    }
    is_complex = _is_complex(archive)
    if is_complex:  # F at negative frequencies would need F′
        del functions["F_iw"]
    mixes_spins = archive["G_iv"].mean[UP, DOWN].any()
    parts = {"ud": slice(None)} if mixes_spins else dict(zip(SPINS, BY_SPIN, strict=True))
    for name, function in functions.items():
        for suffix, values in (("", function.mean), ("_error", function.error)):
            if name.endswith("_tau"):
                values = _on_more_times(values, TIMES_PER_FREQUENCY * len(nu), bool(suffix))
                mesh = _time_mesh(beta, "F", values.shape[-1])
            else:
                negative = (values if suffix else values.conj())[..., ::-1]
                values = np.concatenate([np.swapaxes(negative, 0, 1) if is_complex else negative, values], axis=-1)
                sizes = {"size": values.shape[-1], "positive_freq_only": np.int32(0)}
                mesh = _formatted("MeshImFreq", {"beta": beta, "statistic": "F"} | sizes)
            blocks = {block: _function(values[part, part], mesh) for block, part in parts.items()}
            content[name + suffix] = _formatted("BlockGf", {"block_names": _names(list(parts))} | blocks)
    content["mu"] = float(archive["mu"].mean)
    content["levels"] = _by_spin(_levels(archive, functions["G0_iw"].mean))

    density = archive["density"].mean
    if "chi_tau" in archive.result:  # a rotated copy of format 3 has none
        content["nn_tau"] = _by_two_spins(np.outer(density, density)[..., None] - archive["chi_tau"].mean, beta)
    content["densities"] = _by_spin(density)
    write_file(path, Tagged(content))


def _by_two_spins(nn: Array, beta: float) -> Tagged:
    mesh = _time_mesh(beta, "B", nn.shape[-1])
    pairs = {
        f"{SPINS[s]}_{SPINS[t]}": _function(nn[BY_SPIN[s], BY_SPIN[t]], mesh) for s, t in product(range(2), repeat=2)
    }
    return _formatted("Block2Gf", {"block_names1": _names(), "block_names2": _names()} | pairs)


def _on_frequencies(archive: Archive) -> dict[str, Quantity]:
    """G_iw, Sigma_iw and G0_iw meet Dyson's equation exactly, and have smooth tails."""
    G = archive["G_improved_iv" if "G_improved_iv" in archive.result else "G_iv"]
    Sigma = archive["Sigma_iv"]
    inverse_G0 = _inverse(G.mean) + Sigma.mean
    measured = Matsubara.of_result(archive.result.arrays["nu"], Sigma.mean)
    smooth = measured.with_smooth_tail(Sigma.error, _is_complex(archive)).as_result
    as_measured = {"G_measured_iw": "G_iv", "Sigma_measured_iw": "Sigma_iv", "F_iw": "F_iv", "Delta_iw": "Delta_iv"}
    return {
        "G_iw": Quantity(_inverse(inverse_G0 - smooth), G.error),
        "Sigma_iw": Quantity(smooth, Sigma.error),
        "G0_iw": Quantity(_inverse(inverse_G0), np.zeros_like(G.error)),
    } | {name: archive[ours] for name, ours in as_measured.items() if ours in archive.result}


def _is_complex(archive: Archive) -> bool:
    return "G_tau" in archive.result and np.iscomplexobj(archive["G_tau"].mean)


def _levels(archive: Archive, G0: Array) -> Array:
    """ε_a of the problem that was solved, for which G₀⁻¹ = iν + μ − ε − Δ."""
    if "G_improved_iv" not in archive.result:  # the DALA's G₀ has the lattice's Δ, not the stored one
        return archive["levels"].mean if "levels" in archive.result else archive.model["levels"]
    mu_less_levels = np.diag((_inverse(G0) + archive["Delta_iv"].mean)[..., 0]).real
    return np.round(archive["mu"].mean - mu_less_levels, 10) + 0.0


def _inverse(function: Array) -> Array:
    """Of function[a, b, n]."""
    return np.moveaxis(inverse(np.moveaxis(function, -1, 0)), 0, -1)


def _by_spin(values: Array) -> Tagged:
    return _formatted("Dict", {spin: values[BY_SPIN[s]] for s, spin in enumerate(SPINS)})


def _on_more_times(values: Array, intervals: int, are_errors: bool) -> Array:
    """With at least so many intervals. The measured times are among them, and keep their values."""
    measured = np.arange(values.shape[-1])
    factor = -(-intervals // measured[-1])
    curve = (interp1d if are_errors else CubicSpline)(measured, np.nan_to_num(values), axis=-1)
    return curve(np.arange(factor * measured[-1] + 1) / factor)


def _formatted(layout: str, content: dict[str, Any]) -> Tagged:
    return Tagged(content, {"Format": layout})


def _names(names: Sequence[str] = SPINS) -> Tagged:
    return _formatted("List", {str(i): name for i, name in enumerate(names)})


def _time_mesh(beta: float, statistic: str, n_tau: int) -> Tagged:
    return _formatted("MeshImTime", {"beta": beta, "statistic": statistic, "n_tau": n_tau})


def _function(values: Array, mesh: Tagged) -> Tagged:
    data = np.moveaxis(values, -1, 0)
    return _formatted(
        "Gf", {"data": Tagged(np.stack([data.real, data.imag], axis=-1), {"__complex__": "1"}), "mesh": mesh}
    )
