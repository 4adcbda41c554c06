"""`ctseg report` for a susceptibility."""

from typing import Any

import numpy as np

from ..analysis.susceptibility.local import CHANNELS
from ..analysis.susceptibility.ordering import instabilities, ordering, pairings, superconductivity, verdict
from ..archive.read import Archive
from ..model.names import Names
from .formatting import (
    cell_with_box,
    heading,
    paragraphs,
    parameters,
    point_text,
    setting,
    show_warnings,
    table,
    value_with_error,
)
from .summary import as_json, derived_summary, entry_of, temperature_scans

Summary = dict[str, Any]
PARTS = ("mean", "error", "box_error")
MOST_ROWS = 40
VERDICTS = {
    "stable": "No instability was found.",
    "undecided": "Whether it orders is undecided: an eigenvalue is within its error of 1.",
    "unstable": "The paramagnet is unstable: it orders.",
}


def summarize(archives: list[Archive]) -> list[Summary]:
    """Plain data, for JSON and for the text."""
    summaries = [_summary(archive) for archive in archives]
    for group in temperature_scans(archives):
        found = ordering([archives[i] for i in group])
        of_pairs = superconductivity([archives[i] for i in group])
        for index in group:
            summaries[index]["superconductivity"] = [as_json(vars(one)) for one in of_pairs]
            summaries[index]["ordering"] = found and as_json(vars(found))
    return summaries


def _summary(archive: Archive) -> Summary:
    arrays = archive.result.arrays
    shown = arrays.get("path_corners", np.arange(len(arrays["q"])))[:MOST_ROWS]
    shown = shown[np.sort(np.unique(arrays["q"][shown], axis=0, return_index=True)[1])]
    found = instabilities(archive)
    leading = [
        vars(instability)
        | {name: dict(zip(PARTS, getattr(instability, name), strict=True)) for name in ("eigenvalue", "chi")}
        for instability in found
    ]
    static = {
        name: {part: values[shown].reshape(len(shown), -1)[:, 0] for part, values in entry_of(archive[name]).items()}
        for channel in CHANNELS
        for name in (f"chi_{channel}_q", f"eigenvalue_{channel}")
    }
    ward = {
        channel: entry_of(archive[f"ward_{channel}"]) for channel in CHANNELS if f"ward_{channel}" in archive.result
    }
    pairs = pairings(archive)
    spins = ["", *arrays.get("pairing_spins", [])]
    of_pairs = [
        {"symmetry": one.symmetry, "spin": spin or None, "eigenvalue": dict(zip(PARTS, one.eigenvalue, strict=True))}
        for one, spin in zip(pairs, spins, strict=False)
    ]
    is_stable = found[0].eigenvalue[0] < 1 and all(one.eigenvalue[0] < 1 for one in pairs)
    stability = {"instabilities": leading, "pairings": of_pairs, "is_stable": is_stable, "ward": ward}
    stability |= {"verdict": verdict([*found, *pairs]), "searched": _searched(archive)}
    stability |= {"site_of_orbital": arrays.get("site_of_orbital")}
    if "chi_spin_axes_q" in archive.result:
        by_axis = entry_of(archive["chi_spin_axes_q"])
        static |= {
            f"chi_spin_{axis}": {part: values[i, i, shown, 0] for part, values in by_axis.items()}
            for i, axis in enumerate("xyz")
        }
    return as_json(derived_summary(archive) | stability | {"static": {"q": arrays["q"][shown]} | static})


def _searched(archive: Archive) -> str:
    arrays = archive.result.arrays
    points = len(np.unique(np.concatenate([arrays[name] for name in ("q", "q_zone") if name in arrays]), axis=0))
    where = "on a mesh over the zone" if "q_zone" in arrays else "and no others"
    searched = f"Static order was searched at {points} q, {where}."
    if "pairing_eigenvalues" in archive.result:
        return searched
    return searched + (" Pairing by exchanged fluctuations was not." if pairings(archive) else " Pairing was not.")


def _weights(summary: Summary) -> list[str]:
    """A line on where the leading order lives, if there is a choice."""
    weights, sites = summary["instabilities"][0]["weights"], summary["site_of_orbital"]
    if weights is None or len(weights) == 1:
        return []
    names = Names(**summary["names"])
    by_site = [[w for w, own in zip(weights, sites, strict=True) if own == site] for site in sorted({*sites})]
    texts = [
        ", ".join(f"{names.prefix(site)}{names.orbital(site, orbital)}: {w:.2f}" for orbital, w in enumerate(shares))
        for site, shares in enumerate(by_site)
    ]
    return [f"Its weights on the orbitals are {'; '.join(texts)}."]


def _pairing_name(pairing: Summary) -> str:
    return f"{pairing['symmetry']} ({pairing['spin']})" if pairing["spin"] else pairing["symmetry"]


def _leading_pairing(summary: Summary) -> Summary | None:
    return max(summary["pairings"], key=lambda one: one["eigenvalue"]["mean"], default=None)


def _clears(eigenvalue: Summary, other: float) -> bool:
    """Whether it lies above the other beyond its noise, which only ever raises a leading eigenvalue."""
    return bool(eigenvalue["mean"] - 2 * (eigenvalue["error"] or 0.0) > other)


def show_one(summary: Summary) -> None:
    print(f"{summary['archive']}: the susceptibility of {summary['run']['source']}")
    parameters(summary["parameters"], with_dmft=False)
    first, static = summary["instabilities"][0], summary["static"]
    heading("Instabilities, as value(error) [±what the finite box may add]")
    leading, pairing = f"{first['kind']} at q = {point_text(first['q'])}", _leading_pairing(summary)
    pairs_lead = pairing and _clears(pairing["eigenvalue"], first["eigenvalue"]["mean"])
    if pairing and pairs_lead:
        leading = f"pairing: {_pairing_name(pairing)}"
    print(f"  The leading one is {leading}. {VERDICTS[summary['verdict']]}")
    for line in () if pairs_lead else _weights(summary):
        print(f"  {line}")
    print(f"  {summary['searched']}")
    rows = [
        [
            instability["kind"],
            point_text(instability["q"]),
            cell_with_box(instability["eigenvalue"]),
            cell_with_box(instability["chi"]),
        ]
        for instability in summary["instabilities"]
    ]
    table([["channel", "q", "eigenvalue", "chi(q, 0)"], *rows])
    if summary["pairings"]:
        heading("Pairing: DMFT's local one" + ", and by exchanged fluctuations" * (len(summary["pairings"]) > 1))
        rows = [[_pairing_name(one), cell_with_box(one["eigenvalue"])] for one in summary["pairings"]]
        table([["pairs", "eigenvalue"], *rows])
    heading("Static response")
    names = [name for name in static if name != "q" and not (name == "chi_spin_q" and "chi_spin_z" in static)]
    rows = [[point_text(q), *(cell_with_box(static[name], i) for name in names)] for i, q in enumerate(static["q"])]
    table([["q", *(name.removesuffix("_q") for name in names)], *rows])
    if ward := summary["ward"]:
        heading("Ward identity: chi(q = 0, omega) over the impurity's chi(omega) should vanish")
        count = min(len(ward["charge"]["mean"]), 4)
        table(
            [["m", *ward], *([str(i + 1), *(cell_with_box(entry, i) for entry in ward.values())] for i in range(count))]
        )
    paragraphs("Notes", summary["notes"])
    show_warnings(summary["warnings"])


def compare(summaries: list[Summary], varying: list[dict[str, Any]]) -> None:
    """Print a row for each file, with the parameters that are `varying`."""
    rows, orders = [["archive", *varying[0], "leading", "q", "eigenvalue", "chi(q, 0)", "pairs", "eigenvalue"]], {}
    for summary, values in zip(summaries, varying, strict=True):
        first = summary["instabilities"][0]
        shown = {key: "-" if value is None else setting(value) for key, value in values.items()}
        leading = [
            first["kind"],
            point_text(first["q"]),
            cell_with_box(first["eigenvalue"]),
            cell_with_box(first["chi"]),
        ]
        pairing = _leading_pairing(summary)
        leading += [_pairing_name(pairing), cell_with_box(pairing["eigenvalue"])] if pairing else ["-", "-"]
        rows.append([summary["archive"], *shown.values(), *leading])
        if "ordering" in summary:
            fixed = [
                f"{key} = {text}: " for key, text in shown.items() if key not in ("model.beta", "model.temperature")
            ]
            orders["".join(fixed)] = summary
    table(rows)
    paragraphs("Ordering temperature", [label + _ordering(one["ordering"]) for label, one in orders.items()])
    paragraphs(
        "Superconductivity",
        [label + _pairing_sets_in(found) for label, one in orders.items() for found in one["superconductivity"]],
    )
    others = [
        f"{summary['archive']}: {text}"
        for summary in summaries
        for text in summary["warnings"]
        if "unstable" not in text
    ]
    paragraphs("Warnings", others)


def _ordering(found: Summary | None) -> str:
    if not found:
        return "none in sight: the eigenvalue does not rise toward 1 at a positive temperature."
    return f"{found['channel']} order with q = {point_text(found['q'])} sets in at T = {_temperature(found)}"


def _pairing_sets_in(found: Summary) -> str:
    caveat = " That is too high, since the fluctuations do not act back on Σ." * (
        not found["channel"].startswith("local")
    )
    return f"Pairing ({found['channel']}) sets in at T_c = {_temperature(found)}{caveat}"


def _temperature(found: Summary) -> str:
    caveat = " That is an extrapolation: add temperatures around it." * found["is_extrapolated"]
    return f"{value_with_error(found['temperature'], found['error'])}.{caveat}"
