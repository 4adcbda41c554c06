"""`ctseg report` for a spectrum."""

from typing import Any

import numpy as np

from ..archive.read import Archive
from ..model.flavors import Flavors
from .formatting import cell, heading, paragraphs, parameters, setting, table
from .summary import as_json, derived_summary, entry_of

Summary = dict[str, Any]

FEATURES = (
    *("A_at_0", "gap", "gap_total", "density_from_A", "density", "satellite_weight", "satellite_energy"),
    *("misfit", "resolved", "from_G"),
)
RESOLUTION_AT = (0.5, 0.2, 0.05)
"""The resolution is given at ω = 0, and where these shares of the weight on each side lie further out."""


def summarize(archives: list[Archive]) -> list[Summary]:
    """Plain data, for JSON and for the text."""
    return [_summary(archive) for archive in archives]


def _summary(archive: Archive) -> Summary:
    sites = [
        {"solved_as": site.solved_as} | _features(archive.of_site(index)) for index, site in enumerate(archive.sites)
    ]
    return as_json(derived_summary(archive) | _features(archive) | ({"sites": sites} if sites else {}))


def _features(site: Archive) -> Summary:
    energy, A = site.result.arrays["energy"], site["A"].mean.mean(axis=0)
    below, zero = np.cumsum(A * np.gradient(energy)), int(np.argmin(np.abs(energy)))
    shares = np.array(RESOLUTION_AT)
    levels = np.concatenate([below[zero] * shares, below[-1] - (below[-1] - below[zero]) * shares])
    shown = np.unique(np.append(np.searchsorted(below, levels), zero))
    spectra = site["A"].mean
    return {
        "same_as": [next(b for b, other in enumerate(spectra) if np.allclose(A, other, 1e-6)) for A in spectra],
        "observables": {name: entry_of(site[name]) for name in FEATURES if name in site.result},
        "resolution": {"energy": energy[shown], "width": site["resolution"].mean[:, shown]},
    }


def show_one(summary: Summary) -> None:
    """Print one file's report."""
    print(f"{summary['archive']}: the spectrum of {summary['run']['source']}")
    parameters(summary["parameters"], with_dmft=False)
    for index, site in enumerate(summary.get("sites", [summary])):
        if site.get("solved_as", index) == index:
            _show_site(site, f" of site {index}" * ("sites" in summary))
    if total := summary["observables"].get("gap_total"):
        heading("Total spectrum")
        table([["gap", cell(total) if total["mean"] else "none"]])
    paragraphs("Notes", summary["notes"])
    paragraphs("Warnings", summary["warnings"])


def _show_site(site: Summary, whose: str) -> None:
    found, resolution = site["observables"], site["resolution"]
    flavors, groups = len(found["A_at_0"]["mean"]), {}  # type: ignore[var-annotated]
    for a in range(flavors):
        groups.setdefault(site["same_as"][a], []).append(a)
    shown = [same[0] for same in groups.values()]
    names = [
        "all flavors" if len(same) == flavors else ", ".join(Flavors(flavors).name(a) for a in same)
        for same in groups.values()
    ]

    def row(label: str, name: str, *index: int) -> list[list[str]]:
        return [[label, *(cell(found[name], a, *index) for a in shown)]] if name in found else []

    heading(f"Spectrum{whose}, as value(half width of the band)")
    table(
        [
            ["", *names],
            *row("A(0)", "A_at_0"),
            ["gap", *(cell(found["gap"], a) if found["gap"]["mean"][a] else "none" for a in shown)],
            *row("density from A", "density_from_A"),
            *row("density, measured", "density"),
            *row("satellites' weight", "satellite_weight"),
            *row("first satellite below", "satellite_energy", 0),
            *row("first satellite above", "satellite_energy", 1),
            ["misfit, χ² for each datum", *(f"{found['misfit']['mean'][a]:.2g}" for a in shown)],
            ["numbers that the data fix", *(f"{found['resolved']['mean'][a]:.1f}" for a in shown)],
        ]
    )
    heading(f"Resolution{whose}: the data do not tell apart features closer than this")
    rows = [[name, *(f"{width:.2g}" for width in resolution["width"][a])] for a, name in zip(shown, names, strict=True)]
    table([["omega", *(f"{energy:.3g}" for energy in resolution["energy"])], *rows])


def compare(summaries: list[Summary], varying: list[dict[str, Any]]) -> None:
    """Print a row for each file, with the parameters that are `varying`."""
    names = [name for name in ("A_at_0", "gap", "satellite_weight") if any(name in s["observables"] for s in summaries)]
    rows = [["archive", *varying[0], *names, "total gap", "misfit"]]
    for summary, values in zip(summaries, varying, strict=True):
        found = summary["observables"]
        rows.append(
            [
                summary["archive"],
                *("-" if value is None else setting(value) for value in values.values()),
                *(cell(found[name], 0) if name in found else "-" for name in names),
                cell(found["gap_total"]) if "gap_total" in found else "-",
                f"{max(found['misfit']['mean']):.2g}",
            ]
        )
    table(rows)
    paragraphs("Warnings", [f"{own['archive']}: {warning}" for own in summaries for warning in own["warnings"]])
