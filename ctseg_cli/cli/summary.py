"""An archive's summary as plain data: what `report --json` prints, and what the text report is made from."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..archive.read import Archive, load
from ..errors import InputError
from ..estimate.low_frequency import why_Z_does_not_apply
from ..estimate.results import Quantity, Results
from ..model.flavors import PAULI
from ..model.problem import flatten
from ..model.slater import T2G, angular_momentum
from .equal_flavors import equal_flavors

OBSERVABLES = (
    *("density", "filling", "double_occupancy", "Z", "order", "Sigma_0", "Sigma_1", "mu", "mu_lattice", "sign"),
    *("kinetic_energy", "interaction_energy", "static_interaction_energy", "autocorrelation_time"),
    *("cell_filling", "Delta_off_diagonal", "spin_order", "J_chi"),
    *("Z_extrapolated", "scattering_rate", "moment", "V_dc", "lost_weight"),
    *(
        "total_energy",
        "band_energy",
        "cell_interaction_energy",
        "mode_energy",
        "double_counting_energy",
        "grand_energy",
    ),
    *("grand_potential", "free_energy", "entropy"),
)
FREQUENCIES = 5


def load_all(paths: list[Path], whole_vertices: bool) -> list[Archive]:
    """A folder stands for the archives in it, in the order of the parameters in which they differ."""
    archives = []
    for path in paths:
        if not path.is_dir():
            archives.append(load(path, whole_vertices))
            continue
        found = [load(file, whole_vertices) for file in sorted(path.glob("*.h5"))]
        found = [archive for archive in found if archive.kind == "run"] or found
        if not found:
            raise InputError(f"{path} holds no .h5 files. Check the path.")
        values = differing_parameters(found)
        if not any(archive.path.name[:3].isdigit() for archive in found):  # else they carry their own order
            ranks = [[_rank(value) for value in of_archive.values()] for of_archive in values]
            found = [found[i] for i in sorted(range(len(found)), key=ranks.__getitem__)]
        archives += found
    if other := next((archive for archive in archives if archive.kind != archives[0].kind), None):
        first = archives[0]
        raise InputError(f"{first.path} holds a {first.kind} and {other.path} a {other.kind}. Give files of one kind.")
    return archives


def _rank(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (float("inf"), json.dumps(value))


def differing_parameters(archives: list[Archive]) -> list[dict[str, Any]]:
    """For each archive, its values of the keys that vary. How long they ran counts only if nothing else does."""
    settings = [dict(flatten(archive.parameters)) for archive in archives]
    names = dict.fromkeys(name for setting in settings for name in setting)
    varying = [name for name in names if any(setting.get(name) != settings[0].get(name) for setting in settings)]
    if any(
        setting.get("bath.kind") == "archive" and "lattice.kind" in setting for setting in settings
    ):  # only a first guess
        varying = [name for name in varying if not name.startswith("bath.") and name != "dmft.start"]
    physics = [
        name
        for name in varying
        if not name.startswith(("solver.", "measure.", "dmft.")) or name in ("dmft.start", "dmft.symmetry")
    ]
    physics = [name for name in physics if not name.endswith(("name", "orbital_names", "units", "launcher"))]
    chosen = physics or [name for name in varying if name != "solver.seed"] or varying
    return [{name: setting.get(name) for name in chosen} for setting in settings]


def temperature_scans(archives: list[Archive]) -> list[list[int]]:
    """The indices of those that differ in nothing but the temperature, where there are several."""
    groups: dict[str, list[int]] = {}
    for index, values in enumerate(differing_parameters(archives)):
        others = {key: value for key, value in values.items() if key not in ("model.beta", "model.temperature")}
        groups.setdefault(json.dumps(others), []).append(index)
    return [group for group in groups.values() if len({archives[i].model["beta"] for i in group}) > 1]


def latest(archive: Archive) -> tuple[str | None, Results]:
    """The last solve's results; before those, the last iteration's. Σ is [flavor, n] in either case."""
    if archive.result.quantities:
        Sigma = archive["Sigma_iv"]
        parts = {name: np.einsum("aan->an", part) for name, part in vars(Sigma).items() if isinstance(part, np.ndarray)}
        quantities = archive.result.quantities | {"Sigma_iv": Quantity(**parts)}
        return "final solve", Results(quantities, archive.result.arrays)
    history = archive.iterations
    last = {name: Quantity(quantity.mean[-1], quantity.error[-1]) for name, quantity in history.quantities.items()}
    return ("last iteration" if last else None), Results(last, history.arrays)


def summarize(archive: Archive) -> dict[str, Any]:
    """Plain data, for JSON and for the text."""
    origin, results = latest(archive)
    warnings = list(archive.result.warnings)
    if archive.status in ("running", "stopped"):
        warnings.insert(
            0,
            f"The run is not finished ({archive.status}). If it is no longer running, go on with `ctseg run --resume`.",
        )
    summary: dict[str, Any] = {
        "archive": str(archive.path),
        "status": archive.status,
        "ctseg_version": archive.ctseg_version,
        "parameters": archive.parameters,
        "model": archive.model,
        "names": vars(archive.names),
        "run": archive.run,
        "convergence": _convergence(archive),
        "results_from": origin,
        "observables": {name: entry_of(results[name]) for name in OBSERVABLES if name in results},
        "without_self_consistency_error": _without_loop_error(archive),
        "warnings": warnings,
        "notes": archive.notes,
        "vertices": {name: _vertex(archive, name) for name in archive.vertex_boxes},
    }
    if origin:
        summary["Sigma_iv"] = {"nu": results.arrays["nu"][:FREQUENCIES]} | entry_of(results["Sigma_iv"], FREQUENCIES)
        for name in ("chi_charge_iw", "chi_spin_iw", "chi_transverse_iw", "Lambda_iw", "W_iw", "Q_iw"):
            if name in results:
                entry = entry_of(results[name], FREQUENCIES)
                summary[name] = {"omega": 2 * np.pi / archive.model["beta"] * np.arange(len(entry["mean"]))} | entry
        summary["equal_flavors"] = equal_flavors(archive)
    if "density_matrix" in results:
        summary |= _matrix_moments(archive, results["density_matrix"])
    if "Z" in archive.result:
        summary["Z_does_not_apply"] = why_Z_does_not_apply(archive.result)
    if "multiplet_weights" in results:
        prefix = "multiplet_"
        labels = {name.removeprefix(prefix): values for name, values in results.arrays.items() if prefix in name}
        summary["multiplets"] = labels | entry_of(results["multiplet_weights"])
    if "j_occupations" in results:
        summary["j_occupations"] = {"j": results.arrays["j"]} | entry_of(results["j_occupations"])
    if archive.dft:
        summary["dft"] = archive.dft
    if archive.sites:
        summary["sites"] = [_site(archive, index) for index in range(len(archive.sites))]
    if "acceptance" in results:
        summary["acceptance"] = {"moves": results.arrays["moves"]} | entry_of(results["acceptance"])
        summary["run"] = archive.run | {name: results.arrays[name] for name in ("drift", "legendre_cutoff")}
        if "sampling_basis_name" in results.arrays:
            summary["run"]["sampling_basis"] = results.arrays["sampling_basis_name"]
    return as_json(summary)


def derived_summary(archive: Archive) -> dict[str, Any]:
    """What the summaries of spectra and susceptibilities share."""
    names = ("kind", "status", "ctseg_version", "parameters", "model", "run", "notes")
    heading = {"archive": str(archive.path), "warnings": archive.result.warnings, "names": vars(archive.names)}
    return heading | {name: getattr(archive, name) for name in names}


def _matrix_moments(archive: Archive, rho: Quantity) -> dict[str, Any]:
    """For a density matrix that is not diagonal. The errors are bounds, but for S_z. ⟨L⟩ needs t2g or a whole shell."""
    size = len(rho.mean) // 2
    model = archive.parameters["model"]
    if not np.any(rho.mean - np.diag(np.diag(rho.mean))):
        return {}
    operators = {"spin_moment": np.array([np.kron(np.eye(size), pauli / 2) for pauli in PAULI])}
    if size in (3, 5, 7) and archive.parameters.get("lattice", {}).get("basis") != "crystal-field":
        L = (
            angular_momentum(2)[:, T2G][:, :, T2G]
            if size == 3 and not model.get("slater")
            else angular_momentum(size // 2)
        )
        operators["orbital_moment"] = np.array([np.kron(part, np.eye(2)) for part in L])
    moments = {
        name: Quantity(
            np.einsum("iab,ba->i", operator, rho.mean).real, np.einsum("iab,ba->i", np.abs(operator), np.abs(rho.error))
        )
        for name, operator in operators.items()
    }
    if "moment" in archive.result:  # a rotated copy of format 3 lacks it
        moments["spin_moment"].error[2] = archive["moment"].error / 2
    return {name: entry_of(quantity) for name, quantity in (moments | {"density_matrix": rho}).items()}


def _site(archive: Archive, index: int) -> dict[str, Any]:
    site = archive.sites[index]
    of_site = summarize(replace(archive.of_site(index), sites=[]))
    kept = (
        "model",
        "results_from",
        "observables",
        "Z_does_not_apply",
        "equal_flavors",
        "Sigma_iv",
        "chi_charge_iw",
        "chi_spin_iw",
        *("multiplets", "j_occupations", "density_matrix", "spin_moment", "orbital_moment"),
    )
    relation = {"site": index, "names": vars(archive.names), "solved_as": site.solved_as, "image": site.image}
    if site.rotation is not None:
        relation["rotation"] = site.rotation
    if "sampling_basis" in of_site.get("run", {}):
        relation["run"] = {"sampling_basis": of_site["run"]["sampling_basis"]}
    return relation | {name: of_site[name] for name in kept if name in of_site}


def entry_of(quantity: Quantity, length: int | None = None) -> dict[str, Any]:
    """A quantity's mean and errors, cut to `length` along the last axis."""
    parts = {name: getattr(quantity, name) for name in ("mean", "error", "self_consistency_error", "box_error")}
    return {name: part[..., :length] if length else part for name, part in parts.items() if part is not None}


def _without_loop_error(archive: Archive) -> list[str]:
    """The results of a loop whose error bars are those of its last solve alone."""
    about_sampling = ("sign", "acceptance", "autocorrelation_time", "Delta_off_diagonal", "G_compact", "Sigma_compact")
    quantities = archive.result.quantities if "iterations" in archive.run else {}
    return [
        name
        for name, quantity in quantities.items()
        if quantity.self_consistency_error is None and name not in about_sampling
    ]


def _convergence(archive: Archive) -> dict[str, Any] | None:
    if "iterations" not in archive.run:
        return None
    history = {name: archive.iterations[name].mean for name in ("filling", "Z", "mu")}
    figures = {name: archive.run[name] for name in ("iterations", "distance", "window", "slope")}
    return figures | {
        "converged": archive.status == "converged",
        "history": history | {"distance": archive.iterations.arrays["distance"]},
    }


def _vertex(archive: Archive, name: str) -> dict[str, Any]:
    box = archive.vertex_boxes[name]
    return box | {"components": archive[name].components, "lowest": entry_of(archive[name])}


def as_json(value: Any) -> Any:
    """Complex arrays become {"re": …, "im": …}, and numbers that are not finite become null."""
    if isinstance(value, dict):
        return {name: as_json(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return (
            {"re": as_json(value.real), "im": as_json(value.imag)}
            if np.iscomplexobj(value)
            else as_json(value.tolist())
        )
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
