"""`ctseg report` for a spectrum."""

from typing import Any

import numpy as np

from ..archive.read import Archive
from ..model.names import Names
from .formatting import cell, heading, paragraphs, parameters, setting, show_warnings, table, warnings_by_archive
from .summary import as_json, derived_summary, entry_of

Summary = dict[str, Any]

FEATURES = (
    *("A_at_0", "gap", "gap_total", "density_from_A", "density", "satellite_weight", "satellite_energy"),
    *("misfit", "resolved", "from_G", "density_function", "filling_from_A", "fermi_volume"),
)
BOSONS = {"chi_spin_w": "χ″ of the spin", "chi_charge_w": "χ″ of the charge", "W_w": "Im W"}
MOST_ROWS = 40
RESOLUTION_AT = (0.5, 0.2, 0.05)
"""The resolution is given at ω = 0, and where these shares of the weight on each side lie further out."""


def summarize(archives: list[Archive]) -> list[Summary]:
    """Plain data, for JSON and for the text."""
    return [_summary(archive) for archive in archives]


def _summary(archive: Archive) -> Summary:
    sites = [
        {"solved_as": site.solved_as, "is_rotated": site.rotation is not None} | _features(archive.of_site(index))
        for index, site in enumerate(archive.sites)
    ]
    whole = {"fermi_crossings": _crossings(archive), "peaks": _peaks(archive)}
    return as_json(derived_summary(archive) | _features(archive) | whole | ({"sites": sites} if sites else {}))


def _crossings(archive: Archive) -> list[Summary]:
    """Where a band of quasiparticles meets the Fermi level along the path. Bands that are equal count once."""
    if "quasiparticle_bands" not in archive.result:
        return []
    arrays, energy, mass = archive.result.arrays, archive["quasiparticle_bands"].mean, archive["quasiparticle_mass"]
    steps = np.diff(arrays["path_distance"])
    found = {}
    for point, band in np.argwhere(((energy[:, :-1] < 0) != (energy[:, 1:] < 0)).T & (steps > 0)[:, None]):
        rise = energy[band, point + 1] - energy[band, point]
        leg = np.searchsorted(arrays["path_corners"], point, "right")
        k = arrays["k"][point] - energy[band, point] / rise * (arrays["k"][point + 1] - arrays["k"][point])
        labels = arrays["path_labels"][leg - 1 : leg + 1]
        around = [i for i in (point - 1, point, point + 1) if 0 <= i < len(steps) and steps[i] > 0]
        unit = 1 if arrays.get("k_unit") == "1/Å" else 2 * np.pi
        found[tuple(np.round(k, 3))] = {
            "leg": f"{labels[0].split('|')[-1]} – {labels[1].split('|')[0]}",
            "k": k,
            "velocity": abs(rise) / steps[point] / unit,
            "velocity_error": np.ptp(np.diff(energy[band])[around] / steps[around]) / 2 / unit,
            "mass": {"mean": mass.mean[band, point], "error": mass.error[band, point]},
        }
    return list(found.values())


def _peaks(archive: Archive) -> Summary:
    """Where each bosonic spectrum is largest."""
    peaks = {}
    for name in (name for name in BOSONS if name in archive.result):
        spectrum = archive[name]
        top = np.argmax(np.abs(archive[name].mean))
        peaks[name] = {
            "energy": archive.result.arrays["boson_energy"][top],
            "mean": spectrum.mean[top],
            "error": spectrum.error[top],
        }
    return peaks


def _features(site: Archive) -> Summary:
    energy = site.result.arrays["energy"]
    A = site["A"].mean.mean(axis=0)
    below = np.cumsum(A * np.gradient(energy))
    zero = int(np.argmin(np.abs(energy)))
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
    print(f"{summary['archive']}: the spectrum of {summary['run']['source']}")
    names = Names(**summary["names"])
    for index, site in enumerate(summary.get("sites", [summary])):
        if site.get("solved_as", index) == index or site["is_rotated"]:
            _show_site(site, index, names)
    _show_whole(summary["observables"])
    if crossings := summary["fermi_crossings"][:MOST_ROWS]:
        heading("Quasiparticles at the Fermi level")
        rows = [
            [
                crossing["leg"],
                ", ".join(f"{x:.4f}" for x in crossing["k"]),
                cell({"mean": crossing["velocity"], "error": crossing["velocity_error"]}),
                cell(crossing["mass"]),
            ]
            for crossing in crossings
        ]
        table([["between", "k", "velocity along the path", "m*/m_band"], *rows])
        print("  The velocity is in eV Å if there is a cell. Its error is that of the path's steps: see --k-points.")
    if peaks := summary["peaks"]:
        heading("Local response" + f" of {names.site(0)}" * (len(summary.get("sites", ())) > 1))
        table(
            [
                ["", "largest at ω", "there"],
                *([BOSONS[name], f"{peak['energy']:.3g}", cell(peak)] for name, peak in peaks.items()),
            ]
        )
    parameters(summary["parameters"], with_dmft=False)
    paragraphs("Notes", summary["notes"])
    show_warnings(summary["warnings"])


def _show_whole(found: Summary) -> None:
    if total := found.get("gap_total"):
        heading("Total spectrum")
        rows = [["gap", cell(total) if total["mean"] else "none"]]
        if "filling_from_A" in found:
            charges = np.sum(found["density_function"]["mean"], axis=0)
            rows += [
                ["filling from A", cell(found["filling_from_A"])],
                ["of each function", "  ".join(f"{n:.3f}" for n in charges)],
            ]
        if "fermi_volume" in found and not total["mean"]:
            rows.append(["inside the Fermi surface", f"{sum(found['fermi_volume']['mean']):.3f}"])
        table(rows)


def _show_site(site: Summary, index: int, stated: Names) -> None:
    whose = f" of {stated.site(index)}" * bool(stated.prefix(index))
    found, resolution = site["observables"], site["resolution"]
    flavors, groups = len(found["A_at_0"]["mean"]), {}  # type: ignore[var-annotated]
    for a in range(flavors):
        groups.setdefault(site["same_as"][a], []).append(a)
    shown = [same[0] for same in groups.values()]
    names = [stated.flavors(index, same, flavors) for same in groups.values()]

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
    warnings_by_archive(summaries)
