"""The numbers that docs/paper.md sets against the paper's claims."""

import numpy as np

from ctseg_cli import Archive, Quantity
from ctseg_cli.cli.formatting import heading, table, value_with_error
from figures import Study, diagonal_gamma


def at(quantity: Quantity, *index: int, imaginary: bool = False) -> str:
    """With the self-consistency's error, where there is one."""
    part = np.imag if imaginary else np.real
    errors = (part(error[index]) for error in (quantity.error, quantity.self_consistency_error) if error is not None)
    return value_with_error(float(part(quantity.mean[index])), float(np.linalg.norm(list(errors))))


def print_all(study: Study) -> None:
    heading("Each run")
    named = {f"omega0 = {omega0:g}": run for omega0, run in study.plasmon.items()}
    named |= {f"static U = {U:g}": run for U, run in study.static.items()}
    header = ["", "status", "Im Sigma(nu_0)", "at nu = 0", "-Im G(nu_0)", "minimum at", "Sigma_1", "end/tail"]
    header += ["lambda(nu_0, 0)", "lambda(nu_0, w_5)", "max |gamma|", "chi: error ratio"]
    table([header, *([name, *_figures_of(run)] for name, run in named.items())])

    heading("Im G(nu_0) through the transitions")
    table([run.path.stem, run.status, at(run["G_iv"], 0, 0, 0, imaginary=True)] for run in study.by_U + study.by_omega0)

    heading("Approximation over true result")
    rows = [["", "effective Sigma(nu_0)", "effective gamma_ch(nu_0)", "DALA Sigma(nu_0)", "DALA Sigma at the minimum"]]
    for omega0, effective in study.effective.items():
        true = study.plasmon[omega0]
        Sigma = true["Sigma_iv"].mean[0, 0].imag
        ratios = [effective["Sigma_rescaled_iv"].mean[0, 0, 0].imag / Sigma[0]]
        ratios.append(diagonal_gamma(effective)[0][16] / diagonal_gamma(true)[0][16])
        if omega0 in study.dala:
            ratios += list((study.dala[omega0]["Sigma_iv"].mean[0, 0].imag / Sigma)[[0, np.argmin(Sigma)]])
        rows.append([f"omega0 = {omega0:g}", *(f"{ratio:.2f}" for ratio in ratios)])
    table(rows)

    heading("lambda(nu_0, 0) from gamma")
    summed, cutoffs = study.cutoff["lambda_from_gamma"], study.cutoff.result.arrays["lambda_cutoffs"]
    rows = [[f"cutoff {cutoff}", at(summed, 0, i, 64, 0)] for i, cutoff in enumerate(cutoffs)]
    table([*rows, ["direct", at(study.cutoff["lambda"], 0, 32, 0)]])

    heading("Error bar of Im Sigma over that of the mix, omega0 = 8")
    run = study.plasmon[8]
    for name in ("Sigma_dyson_iv", "Sigma_one_sided_iv"):
        ratio = run[name].error[0, 0].imag / run["Sigma_iv"].error[0, 0].imag
        print(f"  {name}:", ", ".join(f"{ratio[n : n + 8].mean():.1f} at n = {n}" for n in (0, 80, 400)))


def _figures_of(run: Archive) -> list[str]:
    nu, Sigma = run.result.arrays["nu"], run["Sigma_iv"].mean[0, 0].imag
    chi = run["chi_charge_nti_iw"].error / run["chi_charge_iw"].error if "chi_nti_iw" in run.result else [np.nan] * 2
    return [
        run.status,
        at(run["Sigma_iv"], 0, 0, 0, imaginary=True),
        f"{np.polyfit(nu[:3], Sigma[:3], 2)[-1]:.3f}",
        f"{-run['G_iv'].mean[0, 0, 0].imag:.3f}",
        f"{nu[np.argmin(Sigma)]:.2g}",
        at(run["Sigma_1"], 0),
        f"{-np.mean(Sigma[-200:] * nu[-200:]) / run['Sigma_1'].mean[0]:.3f}",
        at(run["lambda"], 0, 48, 0),
        at(run["lambda"], 0, 48, 5),
        f"{np.abs(run['gamma'].mean[0]).max():.3g}",
        f"{chi[1]:.0f}",
    ]
