"""`ctseg report` for a susceptibility."""

from typing import Any

import numpy as np

from ..analysis.susceptibility.local import CHANNELS
from ..analysis.susceptibility.ordering import instabilities, ordering, verdict
from ..archive.read import Archive
from .formatting import cell_with_box, heading, paragraphs, parameters, point_text, setting, table, value_with_error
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
        for index in group:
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
    stability = {"instabilities": leading, "is_stable": leading[0]["eigenvalue"]["mean"] < 1, "ward": ward}
    stability |= {"verdict": verdict(found), "searched": _searched(archive)}
    return as_json(derived_summary(archive) | stability | {"static": {"q": arrays["q"][shown]} | static})


def _searched(archive: Archive) -> str:
    arrays = archive.result.arrays
    points = len(np.unique(np.concatenate([arrays[name] for name in ("q", "q_zone") if name in arrays]), axis=0))
    where = "on a mesh over the zone" if "q_zone" in arrays else "and no others"
    return (
        f"Static {' and '.join(CHANNELS)} order were searched at {points} q, {where}. "
        "Pairing, and order that mixes or tells apart the orbitals of a site, were not."
    )


def show_one(summary: Summary) -> None:
    print(f"{summary['archive']}: the susceptibility of {summary['run']['source']}")
    parameters(summary["parameters"], with_dmft=False)
    first, static = summary["instabilities"][0], summary["static"]
    heading("Instabilities, as value(error) [±what the finite box may add]")
    print(f"  The leading one is {first['channel']} at q = {point_text(first['q'])}. {VERDICTS[summary['verdict']]}")
    print(f"  {summary['searched']}")
    rows = [
        [
            instability["channel"],
            point_text(instability["q"]),
            cell_with_box(instability["eigenvalue"]),
            cell_with_box(instability["chi"]),
        ]
        for instability in summary["instabilities"]
    ]
    table([["channel", "q", "eigenvalue", "chi(q, 0)"], *rows])
    heading("Static response")
    names = [name for name in static if name != "q"]
    rows = [[point_text(q), *(cell_with_box(static[name], i) for name in names)] for i, q in enumerate(static["q"])]
    table([["q", *(name.removesuffix("_q") for name in names)], *rows])
    if ward := summary["ward"]:
        heading("Ward identity: chi(q = 0, omega) over the impurity's chi(omega) should vanish")
        count = min(len(ward["spin"]["mean"]), 4)
        table(
            [["m", *ward], *([str(i + 1), *(cell_with_box(entry, i) for entry in ward.values())] for i in range(count))]
        )
    paragraphs("Notes", summary["notes"])
    paragraphs("Warnings", summary["warnings"])


def compare(summaries: list[Summary], varying: list[dict[str, Any]]) -> None:
    """Print a row for each file, with the parameters that are `varying`."""
    rows, orders = [["archive", *varying[0], "leading", "q", "eigenvalue", "chi(q, 0)"]], {}
    for summary, values in zip(summaries, varying, strict=True):
        first = summary["instabilities"][0]
        shown = {key: "-" if value is None else setting(value) for key, value in values.items()}
        leading = [
            first["channel"],
            point_text(first["q"]),
            cell_with_box(first["eigenvalue"]),
            cell_with_box(first["chi"]),
        ]
        rows.append([summary["archive"], *shown.values(), *leading])
        if "ordering" in summary:
            fixed = [
                f"{key} = {text}: " for key, text in shown.items() if key not in ("model.beta", "model.temperature")
            ]
            orders["".join(fixed)] = summary["ordering"]
    table(rows)
    paragraphs("Ordering temperature", [label + _ordering(found) for label, found in orders.items()])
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
    value = value_with_error(found["temperature"], found["error"])
    caveat = " That is an extrapolation: add temperatures around it." * found["is_extrapolated"]
    return f"{found['channel']} order with q = {point_text(found['q'])} sets in at T = {value}.{caveat}"
