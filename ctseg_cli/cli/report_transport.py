"""`ctseg report` for transport."""

from itertools import permutations
from typing import Any

import numpy as np

from ..analysis.transport.units import KELVIN
from ..archive.read import Archive
from .formatting import cell, heading, paragraphs, parameters, setting, show_warnings, table, warnings_by_archive
from .summary import as_json, derived_summary, entry_of

Summary = dict[str, Any]

TENSORS = {
    "sigma_dc": "conductivity",
    "resistivity": "resistivity",
    "seebeck": "Seebeck coefficient",
    "kappa": "thermal conductivity",
}
FREQUENCIES = {"plasma_frequency": "plasma frequency, all weight", "drude_frequency": "plasma frequency, Drude peak"}
OTHERS = ("drude_weight", "current_correlation", "current_correlation_imaginary")


def temperature_of(archive: Archive) -> float:
    """In K if there is a cell."""
    return (KELVIN if archive.run["units"]["energy"] else 1.0) / archive.model["beta"]


def distinct_axes(archive: Archive) -> list[int]:
    """Those that carry a current, without one that only repeats an earlier one."""
    f_sum = archive["plasma_frequency"].mean
    sigma = np.diag(archive["sigma_dc"].mean)
    values = np.column_stack([f_sum, sigma])
    close = [0.003, max(3 * archive.run["k_error"], 0.003)]
    moving = np.flatnonzero(f_sum > 0).tolist()
    return [a for a in moving if not any(np.all(np.abs(values[a] - values[b]) <= close * values[a]) for b in range(a))]


def summarize(archives: list[Archive]) -> list[Summary]:
    """Plain data, for JSON and for the text."""
    return [_summary(archive) for archive in archives]


def _summary(archive: Archive) -> Summary:
    found = {name: entry_of(archive[name]) for name in (*TENSORS, *FREQUENCIES, *OTHERS) if name in archive.result}
    of_transport = {
        "temperature": temperature_of(archive),
        "distinct_axes": distinct_axes(archive),
        "observables": found,
    }
    return as_json(derived_summary(archive) | of_transport | {"check_omega": archive.result.arrays["check_omega"]})


def show_one(summary: Summary) -> None:
    print(f"{summary['archive']}: the transport of {summary['run']['source']}")
    parameters(summary["parameters"], with_dmft=False)
    found, units = summary["observables"], summary["run"]["units"]
    sigma = np.array(found["sigma_dc"]["mean"])
    axes = np.flatnonzero(np.array(found["plasma_frequency"]["mean"]) > 0).tolist()
    notable = max(3 * summary["run"]["k_error"], 0.01) * np.trace(sigma) / len(axes)
    pairs = [(a, a) for a in axes] + [(a, b) for a, b in permutations(axes, 2) if abs(sigma[a, b]) > notable]
    heading(f"At T = {summary['temperature']:.4g}{' K' * bool(units['energy'])}, as value(half width of the band)")
    rows = [[label, units[name], *(cell(found[name], *pair) for pair in pairs)] for name, label in TENSORS.items()]
    rows += [
        [label, units["energy"], *(cell(found[name], a) for a in axes)]
        for name, label in FREQUENCIES.items()
        if name in found
    ]
    table([["", "", *("xyz"[a] + "xyz"[b] for a, b in pairs)], *rows])
    heading("The f-sum rule, and the check on the imaginary axis: (2/π) ∫dΩ σ Ω²/(Ω² + ω²)")
    rows = [
        ["xyz"[a] * 2, label, *(cell(found[name], a, m) for m in range(len(summary["check_omega"])))]
        for a in summary["distinct_axes"]
        for label, name in (("from σ(Ω)", "current_correlation"), ("from Σ(iν)", "current_correlation_imaginary"))
    ]
    table([["", "", "f-sum", *(f"ω = {omega:.3g}" for omega in summary["check_omega"][1:])], *rows])
    paragraphs("Notes", summary["notes"])
    show_warnings(summary["warnings"])


def compare(summaries: list[Summary], varying: list[dict[str, Any]]) -> None:
    """Print a row for each file, with the parameters that are `varying`."""
    axes = sorted({a for summary in summaries for a in summary["distinct_axes"]})
    columns = [(name, a) for name in ("resistivity", "seebeck", "kappa") for a in axes]
    keys = [key for key in varying[0] if key != "model.temperature" or summaries[0]["run"]["units"]["energy"]]
    rows = [["archive", *keys, "T", *(f"{name} {'xyz'[a] * 2}" for name, a in columns)]]
    last_units = None
    for summary, values in zip(summaries, varying, strict=True):
        found, units = summary["observables"], summary["run"]["units"]
        if units != last_units:
            rows.append([*[""] * (1 + len(keys)), "K" * bool(units["energy"]), *(units[name] for name, _ in columns)])
        shown = ["-" if values[key] is None else setting(values[key]) for key in keys]
        cells = [cell(found[name], a, a) if a < len(found[name]["mean"]) else "-" for name, a in columns]
        rows.append([summary["archive"], *shown, f"{summary['temperature']:.4g}", *cells])
        last_units = units
    table(rows)
    paragraphs("Notes", summaries[0]["notes"][:1])
    warnings_by_archive(summaries)
