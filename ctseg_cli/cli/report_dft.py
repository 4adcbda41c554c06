"""What `report` says of a loop with DFT."""

from itertools import product
from typing import Any

from ..model.names import Names
from .formatting import cell, heading, table

Summary = dict[str, Any]


def show_dft(summary: Summary) -> None:
    dft = summary["dft"]
    cycles = len(dft["accuracy"]) - 1
    heading("DFT")
    rows = [
        ["program", f"{dft['program']} {dft['version']}"],
        ["window", "bands {} to {}".format(*dft["window"])],
        ["volume", f"{dft['volume']:.6g} Å³"],
        ["plain DFT", f"E = {dft['energy'][0]:.6f} eV, F = {dft['free_energy'][0]:.6f} eV"],
    ]
    if cycles:
        first, last = dft["accuracy"][1], dft["accuracy"][-1]
        rows.append(["feedback", f"{cycles} cycles; the density's error has gone from {first:.1e} to {last:.1e} eV"])
    table(rows)
    if cycles:
        heading("What the feedback of the charge has changed")
        table([["", "", "before", "after"], *_changes(summary)])
        if not dft["one_shot_converged"]:
            print("  The loop had not converged before the feedback. [dft] self_consistent = false gives that result.")


def _changes(summary: Summary) -> list[list[str]]:
    rows, names = [], Names(**summary["names"])
    for site, before in summary["dft"]["one_shot"].items():
        after = summary["sites"][int(site)]["observables"]
        for name, same in product(("density", "Z"), summary["sites"][int(site)]["equal_flavors"]):
            label = names.prefix(int(site)) + names.flavors(int(site), same, len(after[name]["mean"]))
            rows.append([name, label, cell(before[name], same[0]), cell(after[name], same[0])])
    before, after = summary["dft"]["one_shot"]["0"], summary["observables"]
    return [*rows, ["total_energy", "", cell(before["total_energy"]), cell(after["total_energy"])]]
