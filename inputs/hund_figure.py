"""A Hund's metal with the full and the Ising coupling, with and without a plasmon: `python hund_figure.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ctseg_cli

STATIC = {"model.U": 2.4, "screening.U_scr": 2.4}

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
folder.mkdir(parents=True, exist_ok=True)
figure = Figure(figsize=(9, 3.6), layout="constrained")
left, right = figure.subplots(1, 2)
for interaction, name, colour in (("full", "full", "C0"), ("density", "Ising", "C3")):
    for screening, changes, style in (("static U", STATIC, "-"), ("plasmon", {}, "--")):
        output = folder / f"hund_{interaction}_{screening.split()[0]}.h5"
        changes = changes | {"model.interaction": interaction, "solver.seed": 1}
        run = ctseg_cli.run(Path(__file__).with_name("hund_full.toml"), output, changes=changes, overwrite=True)
        arrays, Sigma, sigma = run.result.arrays, run["Sigma_iv"], np.resize([1, -1], 6)
        line = {"color": colour, "linestyle": style, "label": f"{name}, {screening}"}
        left.errorbar(arrays["nu"][:16], -Sigma.mean[0, 0, :16].imag, Sigma.error[0, 0, :16].imag, marker=".", **line)
        right.plot(arrays["tau"], -np.einsum("abt,a,b->t", run["chi_tau"].mean, sigma, sigma) / 4, **line)
        print(f"{line['label']:16} {run.status}, −Im Σ(iν₀) = {-Sigma.mean[0, 0, 0].imag:.3f}")
left.set(xlabel=r"$\nu$", ylabel=r"$-\mathrm{Im}\,\Sigma(i\nu)$", xlim=(0, None), ylim=(0, None))
right.set(xlabel=r"$\tau$", ylabel=r"$\langle S_z(\tau)\, S_z(0)\rangle$", ylim=(0, None))
left.legend(frameon=False)
figure.savefig(folder / "hund.png", dpi=110)
