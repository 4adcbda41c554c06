"""`ctseg report`."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..archive.read import Archive
from ..model.basis import DECKS_BASIS
from ..model.flavors import Flavors
from ..model.names import Names
from . import report_dual, report_spectrum, report_susceptibility, report_transport
from .answers import with_answer
from .formatting import cell, heading, paragraphs, parameters, setting, table, warnings_by_archive
from .report_answer import ENERGIES, answer_of, show_answer
from .report_dft import show_dft
from .report_scan import add_scan, show_scan
from .summary import differing_parameters, load_all, summarize
from .terms import fraction, term_symbol

Summary = dict[str, Any]
PER_FLAVOR = ("density", "Z", "order", "Sigma_0", "Sigma_1")
AT_ZERO = ("Z_extrapolated", "scattering_rate")
WITHOUT_Z = {
    "insulating": "there is little weight at the Fermi level, so Z means nothing.",
    "incoherent": "not a coherent Fermi liquid at this temperature, so Z, from the lowest frequency alone, is no "
    "weight of quasiparticles. See Z_extrapolated and scattering_rate.",
}
REPORTS = {
    "spectrum": report_spectrum,
    "susceptibility": report_susceptibility,
    "transport": report_transport,
    "dual": report_dual,
}
SHOWN_UNLESS_ZERO = ("moment", "mode_energy", "double_counting_energy")
SHOWN_MULTIPLETS = 10
SHOWN_VERTICES = ("lambda", "lambda_spin", "gamma", "gamma_charge", "gamma_spin")


def show_report(paths: list[Path], as_json: bool, is_brief: bool = False) -> None:
    """Print one file's report, or a table of several."""
    archives = load_all(paths, whole_vertices=False)
    kind, single = archives[0].kind, len(paths) == 1 and not paths[0].is_dir()
    if kind == "run":
        summaries = [summarize(archive) for archive in archives]
        add_scan(summaries, archives)
        if single:
            summaries[0]["answer"] = answer_of(archives[0])
        show_one, compare = partial(_show_one, archives[0], is_brief), _compare
    else:
        module = REPORTS[kind]
        summaries = module.summarize(archives)
        show_one, compare = module.show_one, module.compare
    if as_json:
        print(json.dumps(summaries[0] if single else summaries, indent=1))
    elif single:
        show_one(summaries[0])
    else:
        compare(summaries, differing_parameters(archives))


def announce(written: Archive, quiet: bool) -> None:
    """What a command says of the file that it has made from an archive."""
    for warning in written.result.warnings:
        print(f"Warning: {with_answer(warning)}", file=sys.stderr)
    if not quiet:
        for note in written.notes:
            print(f"Note: {note}", file=sys.stderr)
        print(written.path)


def _show_one(archive: Archive, is_brief: bool, summary: Summary) -> None:
    print(f"{summary['archive']}: {summary['status']}")
    show_answer(archive, summary)
    if "dft" in summary:
        show_dft(summary)
    if is_brief:
        return
    parameters(summary["parameters"], with_dmft=bool(summary["convergence"]))
    if loop := summary["convergence"]:
        heading("Convergence")
        print(
            f"  {loop['iterations']} iterations; over the last {loop['window']}, the drift is {loop['distance']:.2g} "
            f"of what the noise allows.\n  The slowest mode shrinks by a factor {loop['slope']:.2f} in each."
        )
        if (factor := summary["run"].get("lengthened", 1)) > 1:
            print(f"  The last iterations were {factor:.3g} times as long as the first.")
    sites = summary.get("sites", [summary])
    for index, site in enumerate(sites if summary["results_from"] else []):
        if len(sites) > 1:
            known = "".join(f" ({name})" for name in archive.names.sites[index : index + 1] if name)
            heading(f"Site {index}{known}{_as_copy(index, site)}")
        if site.get("solved_as", index) == index or ("rotation" in site and site["results_from"] == "final solve"):
            _show_observables(site)
            if "density_matrix" in site:
                _show_moments(site)
            if "multiplets" in site and "rotation" not in site:
                _show_multiplets(site["multiplets"])
            if "j_occupations" in site and "rotation" not in site:
                _show_occupations_of_j(site["j_occupations"])
            _show_frequencies(site)
        elif "density_matrix" in site:
            _show_moments(site)
    if summary["convergence"] and any("multiplets" in site or "spin_moment" in site for site in sites):
        paragraphs("Error bars", ["Those of natural orbitals, multiplets, j and ⟨S⟩ are the last solve's alone."])
    if summary["vertices"]:
        _show_vertices(summary)
    if "acceptance" in summary:
        _show_sampling(summary)


def _as_copy(index: int, site: Summary) -> str:
    if site["solved_as"] == index:
        return ""
    if "rotation" in site:
        return f" is equivalent to site {site['solved_as']}, in rotated orbitals"
    orbitals, is_reversed = Flavors(len(site["image"])).as_orbitals(np.array(site["image"]))
    order = f", with its orbitals {orbitals.tolist()}" * (orbitals.tolist() != sorted(orbitals))
    return f" is equivalent to site {site['solved_as']}{order}" + ", with the spins reversed" * is_reversed


def _distinct_flavors(summary: Summary) -> dict[int, str]:
    """Flavors with the same results are shown once."""
    names, count = Names(**summary["names"]), len(summary["model"]["levels"])
    return {same[0]: names.flavors(summary.get("site", 0), same, count) for same in summary["equal_flavors"]}


def _show_observables(summary: Summary) -> None:
    observables = summary["observables"]
    flavors = _distinct_flavors(summary)
    loop_errors = "; [±…] is what the self-consistency adds" * any(
        "self_consistency_error" in entry for entry in observables.values()
    )
    heading(f"Observables of the {summary['results_from']}, as value(error){loop_errors}")
    names = [name for name in PER_FLAVOR if name in observables]
    for shown in filter(None, (names, [name for name in (*AT_ZERO, "V_dc") if name in observables])):
        rows = [[label, *(_of_flavor(summary, name, a) for name in shown)] for a, label in flavors.items()]
        table([["", *shown], *rows])
        print()
    if "rotation" in summary and "order" in observables:
        print(f"  order counts the flavors that were sampled: those of site {summary['solved_as']}.\n")
    elif (basis := summary.get("run", {}).get("sampling_basis", DECKS_BASIS)) != DECKS_BASIS:
        print(f"  order counts the flavors that were sampled: those of {basis}.\n")
    reasons = summary.get("Z_does_not_apply") or [None] * len(summary["model"]["levels"])
    for reason, text in WITHOUT_Z.items():
        if labels := [label for a, label in flavors.items() if reasons[a] == reason]:
            print(f"  * {'; '.join(labels)}: {text}\n")
    rows = []
    for name, entry in observables.items():
        if name == "double_occupancy":
            rows.append([name, "  ".join(cell(entry, orbital) for orbital in dict.fromkeys(a // 2 for a in flavors))])
        elif name in SHOWN_UNLESS_ZERO and abs(entry["mean"] or 0) < 1e-12:
            continue
        elif name not in (*PER_FLAVOR, *AT_ZERO, "V_dc", "autocorrelation_time"):
            rows.append([name, cell(entry)])
    table(rows)


def _show_moments(site: Summary) -> None:
    """Unless all are zero within their errors."""
    labels = {"spin_moment": "⟨S⟩", "orbital_moment": "⟨L⟩, if the orbitals are in spin_orbit's order"}
    known = {label: site[name] for name, label in labels.items() if name in site}
    sizes = [
        (abs(mean or 0), error or 0)
        for one in known.values()
        for mean, error in zip(one["mean"], one["error"], strict=True)
    ]
    if any(size > 3 * error + 1e-9 for size, error in sizes):
        heading("Moments along x, y and z. Their errors are upper bounds.")
        table([[*(cell(entry, axis) for axis in range(3)), label] for label, entry in known.items()])


def _show_multiplets(multiplets: Summary) -> None:
    weights = np.nan_to_num(np.array(multiplets["mean"], float))
    shown = [i for i in np.argsort(-weights, kind="stable")[:SHOWN_MULTIPLETS].tolist() if weights[i] > 1e-3]
    heading(f"Multiplets of the atom, with {weights[shown].sum():.1%} of the weight")
    columns = [name for name in ("N", "S", "L", "J", "degeneracy", "energy") if name in multiplets]
    rows = [[*(f"{multiplets[name][i]:.4g}" for name in columns), cell(multiplets, i)] for i in shown]
    if "J" not in multiplets:
        table([[*columns, "weight"], *rows])
        return
    terms = [term_symbol(*(multiplets[name][i] for name in "NSLJ")) for i in shown]
    table([["term", *columns, "weight"], *([term, *row] for term, row in zip(terms, rows, strict=True))])
    print("  S, L and J come from the means of their squares. The term is the nearest; ≈ marks a mixed one.")


def _show_occupations_of_j(occupations: Summary) -> None:
    heading("Electrons by their j")
    table([[f"j = {fraction(j)}", cell(occupations, i)] for i, j in enumerate(occupations["j"])])


def _of_flavor(summary: Summary, name: str, flavor: int) -> str:
    """Z gets a star where it does not apply. An insulator has nothing to extrapolate."""
    reason = summary["Z_does_not_apply"][flavor] if "Z_does_not_apply" in summary else None
    entry = summary["observables"][name]
    if name in AT_ZERO and (reason == "insulating" or entry["mean"][flavor] is None):
        return "-"
    return cell(entry, flavor) + " *" * (name == "Z" and reason is not None)


def _show_frequencies(summary: Summary) -> None:
    Sigma = summary["Sigma_iv"]
    for a, label in _distinct_flavors(summary).items():
        heading(f"Self-energy, {label}")
        rows = (
            [str(n), f"{nu:.5g}", cell(Sigma, "re", a, n), cell(Sigma, "im", a, n)] for n, nu in enumerate(Sigma["nu"])
        )
        table([["n", "nu", "Re Sigma", "Im Sigma"], *rows])
    heading("Susceptibilities")
    names = [
        name
        for name in ("chi_charge_iw", "chi_spin_iw", "chi_transverse_iw", "Lambda_iw", "W_iw", "Q_iw")
        if name in summary
    ]
    rows = (
        [str(m), f"{omega:.5g}", *(cell(summary[name], m) for name in names)]
        for m, omega in enumerate(summary[names[0]]["omega"])
    )
    table([["m", "omega", *(name.removesuffix("_iw") for name in names)], *rows])


def _show_vertices(summary: Summary) -> None:
    heading("Vertices at the lowest frequencies, n = n' = m = 0")
    rows = [["", "component", "Re", "Im"]]
    boxes = []
    for name in SHOWN_VERTICES:
        if vertex := summary["vertices"].get(name):
            shown: dict[tuple[str, str], list[int]] = {}
            for i, component in enumerate(vertex["components"]):
                shown.setdefault((cell(vertex["lowest"], "re", i), cell(vertex["lowest"], "im", i)), component)
            rows += [[name, " ".join(map(str, component)), *cells] for cells, component in list(shown.items())[:8]]
            if name in ("lambda", "gamma"):
                count, *_, side, n_omega = vertex["shape"]
                noise = "unknown" if vertex["relative_noise"] is None else f"{vertex['relative_noise']:.1e}"
                boxes.append(
                    f"  {name}: {count} components, n = {-side // 2}…{side // 2 - 1}, m = 0…{n_omega - 1}; "
                    f"noise {noise} (median error over the largest value)"
                )
    table(rows)
    print(*boxes, sep="\n")
    if summary["convergence"]:
        print("  The vertices' error bars are the last solve's alone: they leave out what the self-consistency adds.")


def _show_sampling(summary: Summary) -> None:
    run, acceptance = summary["run"], summary["acceptance"]
    rates = [f"{move} {rate:.0%}" for move, rate in zip(acceptance["moves"], acceptance["mean"], strict=True)]
    chains = f"{run['chains']} chain" + "s" * (run["chains"] > 1)
    heading("Sampling")
    table(
        [
            [
                "effort",
                f"{run['updates']:.3g} updates in {chains} and {run['bins']} bins",
            ],
            ["wall time", f"{run['wall_seconds']:.1f} s for the whole run"],
            ["autocorrelation time", f"{cell(summary['observables']['autocorrelation_time'])} updates"],
            ["acceptance", ", ".join(rates[:5]) + ","],
            ["", ", ".join(rates[5:])],
            *(
                [["precision", f"{run['precision']:.2g}, as [solver] precision measures it"]]
                if "precision" in run
                else []
            ),
            *([["sampled in", run["sampling_basis"]]] if "sampling_basis" in run else []),
            ["drift of M", f"{run['drift'] or 0:.1e}"],
            ["Legendre cutoff", str(run["legendre_cutoff"])],
        ]
    )


def _flavor_rows(summary: Summary) -> list[list[str]]:
    """For each of all inequivalent sites: its name, density, double occupancy, Z and Im Σ(iν₀)."""
    sites = [site for index, site in enumerate(summary.get("sites", ())) if site["solved_as"] == index] or [summary]
    return [
        [
            Names(**summary["names"]).prefix(site.get("site", 0)) + label,
            cell(site["observables"]["density"], a),
            cell(site["observables"]["double_occupancy"], a // 2),
            _of_flavor(site, "Z", a),
            cell(site["Sigma_iv"], "im", a, 0),
        ]
        for site in sites
        if summary["observables"]
        for a, label in _distinct_flavors(site).items()
    ]


def _compare(summaries: list[Summary], varying: list[dict[str, Any]]) -> None:
    energies = [name for name in ENERGIES if any(name in summary["observables"] for summary in summaries)]
    energies = [name for name in energies if name != "grand_potential" or "free_energy" not in energies]
    branch = ["branch"] * any(summary.get("scan", {}).get("branch", "") != "" for summary in summaries)
    shown = [_flavor_rows(summary) for summary in summaries]
    of = ["of"] * any(len(flavors) > 1 for flavors in shown)
    by_flavor = [*of, *["density"] * len(of), "double_occupancy", "Z", "Im Sigma(nu_0)"]
    rows = [["archive", *varying[0], *branch, "status", "filling", "mu", *by_flavor, *energies]]
    for summary, values, flavors in zip(summaries, varying, shown, strict=True):
        row = [
            summary["archive"],
            *("-" if value is None else setting(value) for value in values.values()),
            *(summary["scan"]["branch"] for _ in branch),
            summary["status"],
        ]
        if not (found := summary["observables"]):
            rows.append(row)
            continue
        row += [cell(found.get("cell_filling", found["filling"])), cell(found["mu"])]
        first, *others = (cells[2 - 2 * len(of) :] for cells in flavors)
        rows.append([*row, *first, *(cell(found[name]) if name in found else "-" for name in energies)])
        rows += [[""] * len(row) + cells for cells in others]
    table(rows)
    if any(cells[3].endswith("*") for flavors in shown for cells in flavors):
        print("  * Insulating or incoherent: this Z is no weight of quasiparticles.")
    show_scan(summaries)
    warnings_by_archive(summaries)
