"""What `ctseg report` says of a scan as a whole: its branches, their coexistence, and the specific heat."""

from itertools import combinations
from typing import Any

import numpy as np

from ..analysis.phases import Branch, coexistence
from ..archive.read import Archive
from .curves import VOLUME, Curves
from .formatting import cell, heading, paragraphs, setting, table, value_with_error
from .summary import as_json

Summary = dict[str, Any]

MOVING_COUNTING = (
    'With double_counting_charge = "bands", V_dc differs between these runs, and that spoils differences of their '
    'energies. Set it to "loop", or to a number.'
)


def add_scan(summaries: list[Summary], archives: list[Archive]) -> None:
    """Give each summary the field `scan`, with what holds for its value of all other parameters."""
    curves = Curves.of(archives)
    for family in curves.families if curves else ():
        assert curves
        pairs = (coexistence(*pair) for pair in combinations(family.branches, 2))
        found: Summary = {
            "parameter": curves.parameter,
            "fixed": family.fixed,
            "coexistence": [vars(one) for one in pairs if one],
        }
        found["specific_heat"] = []
        if curves.parameter == VOLUME:
            found["equilibrium"] = family.branches[0].equilibrium()
        for summary, archive in zip(summaries, archives, strict=True):
            if names := [branch.name for branch in family.branches if any(one is archive for one in branch.archives)]:
                summary["scan"] = as_json(found | {"branch": names[0]})
    _add_specific_heat(summaries, archives)


def _add_specific_heat(summaries: list[Summary], archives: list[Archive]) -> None:
    """Whichever parameter runs fastest."""
    curves = Curves.over_temperature(archives)
    for family in curves.families if curves else ():
        fixed = "".join(f"{key} = {setting(value)}: " for key, value in family.fixed.items())
        rows = as_json([row | {"of": fixed} for branch in family.branches for row in _specific_heat(branch)])
        members = [archive for branch in family.branches for archive in branch.archives]
        for summary, archive in zip(summaries, archives, strict=True):
            if "scan" in summary and any(one is archive for one in members):
                summary["scan"]["specific_heat"] = rows


def _specific_heat(branch: Branch) -> list[Summary]:
    rows = zip(*branch.specific_heat(), strict=True)
    return [
        {"branch": branch.name, "temperature": T, "mean": C, "error": error} for T, C, error in rows if np.isfinite(C)
    ]


def show_scan(summaries: list[Summary]) -> None:
    scans = list(
        {str(summary["scan"]["fixed"]): summary["scan"] for summary in summaries if "scan" in summary}.values()
    )
    labels = ["".join(f"{key} = {setting(value)}: " for key, value in scan["fixed"].items()) for scan in scans]
    texts = [
        label + _coexistence(scan["parameter"], found)
        for label, scan in zip(labels, scans, strict=True)
        for found in scan["coexistence"]
    ]
    if not texts and any(summary.get("scan", {}).get("branch") for summary in summaries):
        texts = ["The branches are one phase at every point that they share."]
    paragraphs("Phases", texts)
    fitted = [
        label + _equilibrium(scan["equilibrium"])
        for label, scan in zip(labels, scans, strict=True)
        if "equilibrium" in scan
    ]
    paragraphs("Energy curve", fitted)
    listed = (row for summary in summaries for row in summary.get("scan", {}).get("specific_heat", ()))
    rows = list(dict.fromkeys((f"{row['temperature']:.4g}", cell(row), row["of"] + row["branch"]) for row in listed))
    if rows:
        heading("Specific heat, from the energies at the two temperatures around each T")
        table([("T", "C"), *rows])
    if (rows or fitted) and _has_moving_double_counting(summaries):
        paragraphs("The double counting", [MOVING_COUNTING])


def _has_moving_double_counting(summaries: list[Summary]) -> bool:
    of_bands = [
        one for one in summaries if one["parameters"].get("lattice", {}).get("double_counting_charge") == "bands"
    ]
    potentials = [one["observables"]["V_dc"]["mean"][0] for one in of_bands if "V_dc" in one["observables"]]
    return bool(potentials) and bool(np.ptp(potentials) > 1e-4)


def _coexistence(parameter: str, found: Summary) -> str:
    name = parameter.rpartition(".")[2]
    where = f"at {name} = {found['lowest']:g}"
    if found["highest"] > found["lowest"]:
        where = f"from {name} = {found['lowest']:g} to {found['highest']:g}"
    single = " and ".join(f"{found[end]:g}" for end in ("below", "above") if found[end] is not None)
    text = f"The branches {' and '.join(found['branches'])} coexist {where}" + f", and are one at {single}" * bool(
        single
    )
    if found["crossing"] is not None:
        caveat = " That is an extrapolation: add points around it." * found["is_extrapolated"]
        crossing = value_with_error(found["crossing"], found["error"])
        return (
            f"{text}. Their free energies cross at {name} = {crossing}, and {found['stable']} is stable below.{caveat}"
        )
    if not found["has_free_energy"]:
        return f"{text}. With [measure] free_energy = true, this would tell which is stable."
    if found["stable"] is not None:
        return (
            f"{text}. The branch {found['stable']} has the lower free energy there. So a transition lies beyond the "
            "last such point, and may be continuous."
        )
    return f"{text}. Their free energies are equal within the errors: sample for longer, or add points."


def _equilibrium(found: Summary | None) -> str:
    if not found:
        return "It has no minimum near these volumes, or fewer than three of them."
    return (
        f"{found['of']} is least at a volume of {cell(found['volume'])} Å³, with a bulk modulus of "
        f"{cell(found['bulk_modulus'])} GPa." + " That is an extrapolation." * found["is_extrapolated"]
    )
