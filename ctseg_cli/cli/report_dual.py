"""`ctseg report` for the dual ladder."""

from typing import Any

import numpy as np

from ..analysis.susceptibility.local import CHANNELS
from ..archive.read import Archive
from .formatting import (
    cell_with_box,
    heading,
    paragraphs,
    parameters,
    point_text,
    setting,
    show_warnings,
    table,
    warnings_by_archive,
)
from .summary import as_json, derived_summary, entry_of

Summary = dict[str, Any]
PLACES, FREQUENCIES = ("node", "antinode"), 4


def summarize(archives: list[Archive]) -> list[Summary]:
    """Plain data, for JSON and for the text."""
    return [_summary(archive) for archive in archives]


def _at(archive: Archive, name: str, *index: Any) -> Summary:
    return {part: values[index] for part, values in entry_of(archive[name]).items()}


def _summary(archive: Archive) -> Summary:
    arrays, by_place = archive.result.arrays, {}
    for place in PLACES:
        Sigma = _at(archive, "Sigma_k", arrays[place], slice(FREQUENCIES))
        by_place[place] = {"k": arrays["k"][arrays[place]]} | {
            name: {part: take(values) for part, values in Sigma.items()}
            for name, take in (("re", np.real), ("im", np.imag))
        }
    leading = {channel: int(np.argmax(archive[f"eigenvalue_{channel}"].mean.round(9))) for channel in CHANNELS}
    by_place["instabilities"] = {
        channel: {
            "q": arrays["q"][q],
            "eigenvalue": _at(archive, f"eigenvalue_{channel}", q),
            "chi": _at(archive, f"chi_{channel}_q", q, 0),
        }
        for channel, q in leading.items()
    }
    by_place["observables"] = {
        name: entry_of(archive[name]) for name in ("filling", "cell_filling", "mu") if name in archive.result
    }
    dmft = archive["Sigma_dmft"].mean[:FREQUENCIES]
    return as_json(
        derived_summary(archive)
        | by_place
        | {"nu": arrays["nu"][:FREQUENCIES], "dmft": {"re": dmft.real, "im": dmft.imag}}
    )


def _cell(entry: Summary, index: int | None = None) -> str:
    """Without a converged ladder there are no errors."""
    mean, error = (entry[part] if index is None else entry[part][index] for part in ("mean", "error"))
    return f"{mean:.4g}(?)" if error is None and mean is not None else cell_with_box(entry, index)


def show_one(summary: Summary) -> None:
    run = summary["run"]
    print(f"{summary['archive']}: the dual {run['order']} of {run['source']}, {summary['status']}")
    parameters(summary["parameters"], with_dmft=False)
    print(
        f"  {'dual':10} {' × '.join(map(str, run['mesh']))} momenta, n_nu = {run['n_nu']}, n_omega = {run['n_omega']}"
    )
    for place in PLACES:
        at_place, dmft = summary[place], summary["dmft"]
        heading(f"Σ at the {place}, k = {point_text(at_place['k'])}, as value(error) [±what the finite box may add]")
        rows = [
            [
                str(n),
                f"{nu:.5g}",
                _cell(at_place["re"], n),
                _cell(at_place["im"], n),
                f"{dmft['re'][n]:.4f}",
                f"{dmft['im'][n]:.4f}",
            ]
            for n, nu in enumerate(summary["nu"])
        ]
        table([["n", "nu", "Re Sigma", "Im Sigma", "DMFT: Re", "Im"], *rows])
    heading("The lattice")
    table([name, _cell(entry)] for name, entry in summary["observables"].items())
    heading("Leading instabilities")
    rows = [
        [name, point_text(instability["q"]), _cell(instability["eigenvalue"]), _cell(instability["chi"])]
        for name, instability in summary["instabilities"].items()
    ]
    table([["channel", "q", "eigenvalue", "chi(q, 0)"], *rows])
    paragraphs("Notes", summary["notes"])
    show_warnings(summary["warnings"])


def compare(summaries: list[Summary], varying: list[dict[str, Any]]) -> None:
    """Print a row for each file, with the parameters that are `varying`."""
    rows = [["archive", *varying[0], *(f"Im Sigma(0), {place}" for place in PLACES), "spin eigenvalue", "filling"]]
    for summary, values in zip(summaries, varying, strict=True):
        found = [
            *(_cell(summary[place]["im"], 0) for place in PLACES),
            _cell(summary["instabilities"]["spin"]["eigenvalue"]),
        ]
        shown = ("-" if value is None else setting(value) for value in values.values())
        rows.append([summary["archive"], *shown, *found, _cell(summary["observables"]["filling"])])
    table(rows)
    warnings_by_archive(summaries)
