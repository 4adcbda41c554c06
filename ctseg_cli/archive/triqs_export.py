"""Results as HDF5 in the layout of TRIQS 3.2 and later."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, interp1d

from ..estimate.jackknife import Quantity
from ..model.grids import Array
from ..model.pole_fit import as_real
from .hdf5_writer import Tagged, write_file
from .read import Archive

SPINS = ("up", "down")

TIMES_PER_FREQUENCY = 6
"""TRIQS needs 2 to transform between the meshes, and warns below 6."""

TAIL_SHARE, TAIL_ORDER = 0.25, 8
"""TRIQS fits powers of 1/iν up to the eighth to the last fifth of the frequencies."""

TAIL_MISFIT = 1.5
"""The root mean square, in error bars, up to which a series stands in for the measured values."""


def export_triqs(archive: Archive, path: Path) -> None:
    """One block for each spin. Each function has a twin, NAME_error, that holds its standard errors."""
    names = {
        "G_iw": "G_improved_iv" if "G_improved_iv" in archive.result else "G_iv",
        "G_measured_iw": "G_iv",
        "Sigma_iw": "Sigma_iv",
        "F_iw": "F_iv",
        "Delta_iw": "Delta_iv",
        "G_tau": "G_tau",
        "F_tau": "F_tau",
    }
    beta, nu, content = float(archive.model["beta"]), archive.result.arrays["nu"], {}
    for name, ours in names.items():
        if ours in archive.result:
            mean = with_smooth_tail(archive[ours], nu) if name == "G_iw" else archive[ours].mean
            for suffix, values in (("", mean), ("_error", archive[ours].error)):
                if name.endswith("_tau"):
                    values = _on_more_times(values, TIMES_PER_FREQUENCY * len(nu), bool(suffix))
                    mesh = _time_mesh(beta, "F", values.shape[-1])
                else:
                    values = np.concatenate([(values if suffix else values.conj())[..., ::-1], values], axis=-1)
                    sizes = {"size": values.shape[-1], "positive_freq_only": np.int32(0)}
                    mesh = _formatted("MeshImFreq", {"beta": beta, "statistic": "F"} | sizes)
                blocks = {spin: _function(values[s::2, s::2], mesh) for s, spin in enumerate(SPINS)}
                content[name + suffix] = _formatted("BlockGf", {"block_names": _names()} | blocks)

    density = archive["density"].mean
    nn = np.outer(density, density)[..., None] - archive["chi_tau"].mean
    mesh = _time_mesh(beta, "B", nn.shape[-1])
    pairs = {f"{SPINS[s]}_{SPINS[t]}": _function(nn[s::2, t::2], mesh) for s, t in product(range(2), repeat=2)}
    content["nn_tau"] = _formatted("Block2Gf", {"block_names1": _names(), "block_names2": _names()} | pairs)
    content["densities"] = _formatted("Dict", {spin: density[s::2] for s, spin in enumerate(SPINS)})
    write_file(path, Tagged(content))


def with_smooth_tail(G: Quantity, nu: Array) -> Array:
    """The last frequencies hold the shortest series δ_ab/iν + c₂/(iν)² + … that meets them, if there is one.

    TRIQS's own fit leaves the first coefficient free. It magnifies the noise there, and `density()` takes half of that.
    """
    values, count = G.mean.copy(), int(TAIL_SHARE * len(nu))
    if count < TAIL_ORDER:
        return values
    z = 1j * nu[-count:]
    powers = (nu[-1] / z) ** np.arange(2, TAIL_ORDER + 1)[:, None]
    for a, b in np.ndindex(values.shape[:2]):
        error, leading = np.abs(G.error[a, b, -count:]), (a == b) / z
        if not (error > 0).all():
            continue
        pulls = as_real((values[a, b, -count:] - leading) / error)
        for terms in range(2, TAIL_ORDER):
            kernel = as_real(powers[:terms] / error)
            coefficients = np.linalg.lstsq(kernel.T, pulls, rcond=None)[0]
            if np.sum((coefficients @ kernel - pulls) ** 2) < count * TAIL_MISFIT**2:
                values[a, b, -count:] = leading + coefficients @ powers[:terms]
                break
    return values


def _on_more_times(values: Array, intervals: int, are_errors: bool) -> Array:
    """With at least so many intervals. The measured times are among them, and keep their values."""
    measured = np.arange(values.shape[-1])
    factor = -(-intervals // measured[-1])
    curve = (interp1d if are_errors else CubicSpline)(measured, np.nan_to_num(values), axis=-1)
    return curve(np.arange(factor * measured[-1] + 1) / factor)


def _formatted(layout: str, content: dict[str, Any]) -> Tagged:
    return Tagged(content, {"Format": layout})


def _names() -> Tagged:
    return _formatted("List", {str(i): spin for i, spin in enumerate(SPINS)})


def _time_mesh(beta: float, statistic: str, n_tau: int) -> Tagged:
    return _formatted("MeshImTime", {"beta": beta, "statistic": statistic, "n_tau": n_tau})


def _function(values: Array, mesh: Tagged) -> Tagged:
    data = np.moveaxis(values, -1, 0)
    return _formatted(
        "Gf", {"data": Tagged(np.stack([data.real, data.imag], axis=-1), {"__complex__": "1"}), "mesh": mesh}
    )
