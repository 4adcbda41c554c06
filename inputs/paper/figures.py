"""The paper's data figures, from ctseg's archives. Each function draws one, and names its file."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctseg_cli import Archive, spectrum
from ctseg_cli.cli.panels import STYLE, Series, draw_map, with_errors

SIGMA = {"xlabel": r"$\nu_n$", "ylabel": r"Im $\Sigma(i\nu_n)$"}
LAMBDA = {"xlabel": r"$\nu_n$", "ylabel": r"$\lambda(i\nu_n, i\omega_m)$"}
STATIC = r"static $U_\mathrm{scr}$"


@dataclass
class Study:
    """Runs by ω₀, or for the static model by U."""

    plasmon: dict[float, Archive]
    effective: dict[float, Archive]
    dala: dict[float, Archive]
    static: dict[float, Archive]
    cutoff: Archive
    by_U: list[Archive]  # this and the next are in the order in which they ran
    by_omega0: list[Archive]

    @classmethod
    def of(cls, runs: dict[str, list[Archive]]) -> "Study":
        def by(name: str, table: str, key: str) -> dict[float, Archive]:
            return dict(sorted((run.parameters[table][key], run) for run in runs[name]))

        screened = (by(name, "screening", "omega0") for name in ("plasmon", "effective", "dala"))
        return cls(
            *screened, by("static", "model", "U"), runs["cutoff"][0], runs["transition_U"], runs["transition_omega0"]
        )


def draw_all(study: Study, folder: Path) -> None:
    with mpl.rc_context(STYLE | {"savefig.dpi": 80}):
        for draw in FIGURES:
            figure = Figure(layout="constrained")
            draw(figure, study)
            for axes in figure.axes:
                if axes.get_legend_handles_labels()[0]:
                    axes.legend()
            figure.savefig(folder / f"{draw.__name__}.png")


def panels(figure: Figure, count: int) -> Any:
    figure.set_size_inches(5.6 * count, 4.2)
    return figure.subplots(1, count)


def styled(runs: dict[float, Archive], *omegas: float) -> Iterator[tuple[Archive, str, str]]:
    for i, omega0 in enumerate(omegas):
        yield runs[omega0], f"C{i}", rf"$\omega_0$ = {omega0:g}"


def plot_sigma(axes: Axes, run: Archive, color: str, label: str = "", name: str = "Sigma_iv", **style: Any) -> None:
    axes.plot(run.result.arrays["nu"], run[name].mean[0, 0].imag, color=color, label=label, **style)


def plot_tail(axes: Axes, run: Archive, color: str) -> None:
    nu = run.result.arrays["nu"]
    axes.plot(nu, -run["Sigma_1"].mean[0] / nu, color=color, linestyle=":", linewidth=1)


def plot_bare_tail(axes: Axes) -> None:
    nu = np.geomspace(0.05, 300, 400)
    axes.plot(nu, -16 / nu, color="gray", linestyle="-.", linewidth=1, label="tail of a static $U$ = 8")


def plot_vertex(axes: Axes, mean: np.ndarray, error: np.ndarray, color: str, label: str = "", **style: Any) -> None:
    nu = np.pi / 50 * np.arange(1 - len(mean), len(mean), 2)
    axes.plot(nu, mean.real, color=color, label=label, **style)
    axes.fill_between(nu, (mean - error).real, (mean + error).real, color=color, alpha=0.25, linewidth=0)


def plot_lambda(axes: Axes, run: Archive, m: int, color: str, label: str, **style: Any) -> None:
    plot_vertex(axes, run["lambda"].mean[0, :, m], run["lambda"].error[0, :, m], color, label, **style)
    axes.set(title=f"$m$ = {m}", **LAMBDA)


def diagonal_gamma(run: Archive) -> tuple[np.ndarray, np.ndarray]:
    """γ_charge(ν, ν, 0). The effective model's G is the true one over Z_B, so its γ is divided by Z_B²."""
    scale = run.model["Z_B"][0] ** -2 if "Sigma_rescaled_iv" in run.result else 1
    gamma = run["gamma_charge"]
    return scale * np.diag(gamma.mean[0, :, :, 0]).real, scale * np.diag(gamma.error[0, :, :, 0]).real


def chi(figure: Figure, study: Study) -> None:
    values, errors = panels(figure, 2)
    for run, color, label in styled(study.plasmon, 4, 8, 16):
        omega, (invariant, plain) = run.result.arrays["omega"], (run[f"chi_charge{k}_iw"] for k in ("", "_nti"))
        with_errors(values, omega, -invariant.mean, invariant.error, color, label)
        with_errors(values, omega, -plain.mean, plain.error, color, linestyle="--", markerfacecolor="white", alpha=0.6)
        errors.semilogy(omega, invariant.error, color=color)
        errors.semilogy(omega, plain.error, color=color, linestyle="--")
    values.set(xlabel=r"$\omega_m$", ylabel=r"$-\chi(i\omega_m)$", xlim=(0, 4))
    errors.set(xlabel=r"$\omega_m$", ylabel="error bar", title="dashed: without translation invariance")


def sigma(figure: Figure, study: Study) -> None:
    axes = panels(figure, 1)
    for run, color, label in styled(study.plasmon, 4, 8, 16, 32):
        plot_sigma(axes, run, color, label, "Sigma_legendre_iv")
        plot_tail(axes, run, color)
    plot_bare_tail(axes)
    axes.set(xlim=(0, 150), ylim=(-2.6, 0), title="Legendre-filtered; dotted: tails", **SIGMA)


def estimators(figure: Figure, study: Study) -> None:
    values, errors = panels(figure, 2)
    for run, color, label in styled(study.plasmon, 4, 8, 16):
        plot_sigma(values, run, color, name="Sigma_dyson_iv", linestyle="", marker=".", markersize=2, alpha=0.35)
        plot_sigma(values, run, color, label, "Sigma_one_sided_iv", linewidth=0.8)
        plot_tail(values, run, color)
    values.set(xlim=(0, 100), ylim=(-2.6, 0), title="lines: improved; points: Dyson", **SIGMA)
    run = study.plasmon[8]
    names = {"_dyson": "Dyson", "_one_sided": "the paper's", "_symmetric": "symmetric", "": "mix"}
    for (name, label), color in zip(names.items(), ("C3", "C1", "C9", "black"), strict=True):
        errors.loglog(run.result.arrays["nu"], run[f"Sigma{name}_iv"].error[0, 0].imag, color=color, label=label)
    errors.set(xlabel=r"$\nu_n$", ylabel=r"error bar of Im $\Sigma$", title=r"$\omega_0$ = 8")


def regimes(figure: Figure, study: Study) -> None:
    fast, slow = panels(figure, 2)
    for run, color, label in styled(study.plasmon, 6, 8, 16, 32, 128):
        plot_sigma(fast, run, color, label)
    plot_sigma(fast, study.static[3], "black", STATIC)
    fast.set(xscale="log", title="antiadiabatic", **SIGMA)
    for run, color, label in styled(study.plasmon, 1, 2, 3, 3.2, 4):
        plot_sigma(slow, run, color, label, marker=".")
    plot_bare_tail(slow)
    slow.set(xscale="log", xlim=(0.05, 100), ylim=(-8, 0), title="adiabatic", **SIGMA)


def approximations(figure: Figure, study: Study) -> None:
    effective, dala = panels(figure, 2)
    for omega0, (run, color, label) in zip(study.effective, styled(study.plasmon, *study.effective), strict=True):
        plot_sigma(effective, run, color, label, marker=".")
        plot_sigma(effective, study.effective[omega0], color, name="Sigma_rescaled_iv", linestyle="--")
    plot_sigma(effective, study.static[3], "black", STATIC)
    effective.set(xlim=(0, 2), ylim=(-3.2, 0), title="dashed: effective model", **SIGMA)
    for omega0, (run, color, label) in zip(study.dala, styled(study.plasmon, *study.dala), strict=True):
        plot_sigma(dala, run, color, label)
        plot_sigma(dala, study.dala[omega0], color, linestyle="--")
    dala.set(xscale="log", title="dashed: DALA", **SIGMA)


def lambda_cutoff(figure: Figure, study: Study) -> None:
    axes, run = panels(figure, 1), study.cutoff
    summed = run["lambda_from_gamma"]
    for i, cutoff in enumerate(run.result.arrays["lambda_cutoffs"]):
        plot_vertex(axes, summed.mean[0, i, 32:96, 0], summed.error[0, i, 32:96, 0], f"C{i}", f"$N_c$ = {cutoff}")
    plot_lambda(axes, run, 0, "black", "direct")


def lambda_adiabatic(figure: Figure, study: Study) -> None:
    *metal, insulator = panels(figure, 3)
    for axes, m in zip(metal, (0, 5), strict=True):
        for run, color, label in styled(study.plasmon, 3.2, 4, 6, 8):
            plot_lambda(axes, run, m, color, label)
    for m, color in ((0, "C4"), (5, "C5")):
        plot_lambda(insulator, study.plasmon[2], m, color, f"$m$ = {m}")
    insulator.set_yscale("symlog", linthresh=100)
    insulator.set(title=r"the insulator, $\omega_0$ = 2")


def lambda_antiadiabatic(figure: Figure, study: Study) -> None:
    for axes, m in zip(panels(figure, 2), (0, 5), strict=True):
        for run, color, label in styled(study.plasmon, 8, 16, 32, 128):
            plot_lambda(axes, run, m, color, label)
        plot_lambda(axes, study.static[3], m, "black", STATIC)


def maps(figure: Figure, runs: list[tuple[Archive, str]]) -> None:
    figure.set_size_inches(16, 6.6)
    for column, (run, label) in zip(figure.subplots(2, len(runs)).T, runs, strict=True):
        for axes, name in zip(column, ("G4", "gamma"), strict=True):
            draw_map(axes, Series(run, label, ""), name)


def maps_screening(figure: Figure, study: Study) -> None:
    maps(figure, [(run, label) for run, _, label in styled(study.plasmon, 8, 4, 3.2, 2)])


def maps_interaction(figure: Figure, study: Study) -> None:
    maps(figure, [(run, f"$U$ = {U:g}") for U, run in study.static.items()])


def gamma_effective(figure: Figure, study: Study) -> None:
    axes = panels(figure, 1)
    for omega0, (run, color, label) in zip((8, 16, 32), styled(study.plasmon, 8, 16, 32), strict=True):
        plot_vertex(axes, *diagonal_gamma(run), color, label, marker=".")
        plot_vertex(axes, *diagonal_gamma(study.effective[omega0]), color, linestyle="--")
    plot_vertex(axes, *diagonal_gamma(study.static[3]), "black", STATIC)
    axes.set(xlabel=r"$\nu_n$", ylabel=r"$\gamma_\mathrm{ch}(\nu_n, \nu_n, 0)$", title="dashed: effective model")


def transition(figure: Figure, study: Study) -> None:
    static, screened = panels(figure, 2)

    def weights(runs: list[Archive]) -> list[float]:
        return [-run["G_iv"].mean[0, 0, 0].imag for run in runs]

    U = [run.parameters["model"]["U"] for run in study.by_U]
    G, turn = weights(study.by_U), int(np.argmax(U))
    static.plot(U[: turn + 1], G[: turn + 1], ">-", markersize=7, label="$U$ rising")
    static.plot(U[turn:], G[turn:], "<-", markersize=7, label="$U$ falling")
    static.set(xlabel="static $U$", ylabel=r"$-$Im $G(i\nu_0)$", ylim=(0, 0.9))
    omega0 = [run.parameters["screening"]["omega0"] for run in study.by_omega0]
    screened.plot(omega0, weights(study.by_omega0), "<-", markersize=7, label=r"$\omega_0$ falling")
    screened.set(xlabel=r"$\omega_0$", ylim=(0, 0.9))


def spectra(figure: Figure, study: Study) -> None:
    """Not in the paper: its regimes on the real axis."""
    band, satellites = panels(figure, 2)
    for run, color, label in styled(study.plasmon, 2.0, 4.0, 8.0, 16.0):
        with tempfile.TemporaryDirectory() as folder:
            found = spectrum(run, Path(folder, "spectrum.h5"))
        energy, A = found.result.arrays["energy"], found["A"]
        with_errors(band, energy, A.mean[0], A.error[0], color, label)
        satellites.semilogy(energy, A.mean[0], color=color)
    band.set(xlabel=r"$\omega$", ylabel=r"$A(\omega)$", xlim=(-6, 6), ylim=(0, 0.4))
    satellites.set(xlabel=r"$\omega$", xlim=(-40, 40), ylim=(1e-4, 0.5))


FIGURES = (
    *(chi, sigma, estimators, regimes, approximations, transition, spectra),
    *(lambda_cutoff, lambda_adiabatic, lambda_antiadiabatic, maps_screening, maps_interaction, gamma_effective),
)
