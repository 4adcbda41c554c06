"""The first screen of a run's report: whether it can be trusted, and what it has found."""

from typing import Any

import numpy as np

from ..analysis.answer import gap_of, ligands_conduct, natural_orbitals, states_of
from ..archive.read import Archive
from ..estimate.results import Quantity
from ..model.names import KELVIN
from .equal_flavors import distinct_sites, equal_flavors
from .formatting import heading, paragraphs, show_warnings, table, value_with_error
from .summary import as_json, entry_of

Summary = dict[str, Any]

ENERGIES = ("total_energy", "free_energy", "grand_potential", "entropy")


def answer_of(archive: Archive) -> Summary | None:
    """The field `answer` of the JSON. None until the last solve has results."""
    if "Z" not in archive.result or not np.isfinite(archive["Sigma_iv"].mean[..., 0]).all():
        return None
    sites = [archive.of_site(index) for index in distinct_sites(archive)]
    by_site = [_of_site(site) for site in sites]
    states = {one["state"] for site in by_site for one in site["natural_orbitals"] or site["orbitals"]}
    is_metal = bool(states & {"coherent", "incoherent"}) or ligands_conduct(archive)
    gap = None if is_metal or "lattice" not in archive.parameters else gap_of(archive)
    state = "insulator" if not is_metal else "incoherent metal" if "incoherent" in states else "metal"
    found = {"state": state, "is_selective": is_metal and "gapped" in states, "gap": gap and entry_of(gap)}
    return as_json(found | {"sites": by_site})


def _of_site(site: Archive) -> Summary:
    states, sigma = states_of(site), site.flavors.sigma
    orbitals = [
        {
            "name": site.name_of(same),
            "state": states[same[0]],
            "flavors": same,
            **{
                name: _whole(site[name], same[0]) for name in ("density", "Z", "scattering_rate") if name in site.result
            },
        }
        for same in equal_flavors(site)
    ]
    natural = [
        {name: entry_of(part) if isinstance(part, Quantity) else part for name, part in vars(one).items()}
        for one in natural_orbitals(site)
    ]
    copies = sum(one.solved_as == site.site for one in site.sites) or 1
    found = {"site": site.site, "copies": copies, "orbitals": orbitals, "natural_orbitals": natural}
    found |= {name: _whole(site[name]) for name in ("filling", "moment") if name in site.result}
    if "nn" in site.result:
        found["local_moment"] = float(np.sqrt(max(sigma @ site["nn"].mean @ sigma, 0)))
    return found


def _whole(quantity: Quantity, *index: int) -> Summary:
    """With the loop's error and the last solve's together."""
    of_loop = 0 * quantity.error if quantity.self_consistency_error is None else quantity.self_consistency_error
    return {"mean": np.asarray(quantity.mean)[index], "error": np.hypot(quantity.error, of_loop)[index]}


def _text(entry: Summary) -> str:
    return value_with_error(entry["mean"], entry["error"])


def show_answer(archive: Archive, summary: Summary) -> None:
    answer, unit = summary.get("answer"), f" {archive.names.unit}".rstrip()
    T = 1 / archive.model["beta"]
    rows = [["trust", _trust(summary)], ["temperature", f"{T:.4g}{unit}" + f" = {T * KELVIN:.0f} K" * bool(unit)]]
    if answer:
        rows.insert(1, ["state", _state(archive, answer, unit)])
        filling = "cell_filling" if "cell_filling" in archive.result else "filling"
        rows.append(["electrons", f"{_text(_whole(archive[filling]))} at mu = {_text(_whole(archive['mu']))}{unit}"])
        shown = [name for name in ENERGIES if name in archive.result]
        shown = [name for name in shown if name != "grand_potential" or "free_energy" not in shown]
        rows += [[name.replace("_", " "), _text(_whole(archive[name])) + unit * (name != "entropy")] for name in shown]
    heading("Summary" + ", with the whole error of each value in brackets" * bool(answer))
    table(rows)
    for site in answer["sites"] if answer else ():
        _show_site(archive, site, unit)
    show_warnings(summary["warnings"])
    paragraphs("Notes", summary["notes"])


def _trust(summary: Summary) -> str:
    count, loop = len(summary["warnings"]), summary["convergence"]
    if summary["status"] not in ("converged", "done"):
        return f"NO: the run is {summary['status']}. See the warnings below."
    done = f"converged in {loop['iterations']} iterations" if loop else "finished"
    if count:
        return f"WITH CARE: it has {done}, but with {count} warning{'s' * (count > 1)}. See below."
    return f"yes: it has {done}, and its checks give no warning"


def _state(archive: Archive, answer: Summary, unit: str) -> str:
    if "lattice" not in archive.parameters:
        has_weight = answer["state"] != "insulator"
        return f"a lone impurity, with {'' if has_weight else 'little '}weight at the Fermi level"
    if answer["state"] != "insulator":
        text = {
            "metal": "metal",
            "incoherent metal": "incoherent metal, with no sharp quasiparticles at this temperature",
        }
        return text[answer["state"]] + "; some orbitals are gapped" * answer["is_selective"]
    if not answer["gap"]:
        return "insulator; `ctseg spectrum` gives its gap"
    if not answer["gap"]["mean"]:
        return "insulator or pseudogap: little weight at the Fermi level, but no clean gap"
    return f"insulator, with a gap of {_text(answer['gap'])}{unit} in the correlated orbitals"


def _show_site(archive: Archive, site: Summary, unit: str) -> None:
    name = archive.names.prefix(site["site"]).strip() or "The site"
    moments = [f"local moment {site['local_moment']:.3g}"] if "local_moment" in site else []
    if "moment" in site and abs(site["moment"]["mean"] or 0) > 1e-12:
        moments.append(f"ordered moment {_text(site['moment'])}")
    copies = f" and {site['copies'] - 1} more like it" * (site["copies"] > 1)
    heading(f"{name}{copies}: {', '.join([_text(site['filling']) + ' electrons', *moments])}")
    natural, dynamics = site["natural_orbitals"], ["m*/m = 1/Z", "scattering rate" + f" ({unit.strip()})" * bool(unit)]
    rows = [[one["name"], _text(one["density"]), _mass(one), _rate(one)] for one in site["orbitals"]]
    table(row[:2] if natural else row for row in [["", "occupation", *dynamics], *rows])
    if natural:
        rows = [
            [one["name"], str(one["degeneracy"]), _text(one["occupation"]), _mass(one), _rate(one)] for one in natural
        ]
        print()
        table([["natural orbitals", "states", "occupation of each", *dynamics], *rows])


def _rate(orbital: Summary) -> str:
    rate = orbital.get("scattering_rate", {"mean": None})
    return _text(rate) if rate["mean"] is not None and orbital["state"] in ("coherent", "incoherent") else "-"


def _mass(orbital: Summary) -> str:
    Z, state = orbital["Z"], orbital["state"]
    if state not in ("coherent", "incoherent") or not Z["mean"]:
        return state
    return value_with_error(1 / Z["mean"], (Z["error"] or 0) / Z["mean"] ** 2) + ", incoherent" * (
        state == "incoherent"
    )
