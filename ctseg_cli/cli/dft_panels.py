"""The panels of a loop with DFT: how it converged, and what its feedback changed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .panels import Panel, Series, legend, with_errors


def _cycles(axes: Axes, one: Series) -> np.ndarray:
    """The iterations, with a line where the feedback begins."""
    axes.axvline(one.archive.dft["first_cycle"] + 0.5, color=one.color, linewidth=0.8, linestyle=":")
    axes.set_xlabel("iteration (dotted: the feedback begins)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return np.arange(1, len(one.archive.iterations["mu"].mean) + 1)


def draw_energy(axes: Axes, group: list[Series]) -> None:
    """From its last value. The first iterations, which are far off, may leave the panel."""
    spread = 0.0
    for one in group:
        energy, first = one.archive.iterations["total_energy"], one.archive.dft["first_cycle"]
        change = 1e3 * (energy.mean - energy.mean[-3:].mean())
        with_errors(axes, _cycles(axes, one), change, 1e3 * energy.error, one.color, one.label)
        spread = max(spread, np.max((np.abs(change) + 3e3 * energy.error)[max(first - 3, 0) :]))
    axes.set(ylabel="total energy less its last value (meV)", ylim=(-1.3 * spread - 1e-3, 1.3 * spread + 1e-3))
    legend(axes)


def draw_density(axes: Axes, group: list[Series]) -> None:
    for one in group:
        accuracy = one.archive.dft["accuracy"][1:]
        iterations = _cycles(axes, one)[one.archive.dft["first_cycle"] :]
        axes.plot(iterations, accuracy[: len(iterations)], "o-", color=one.color, label=one.label)
    axes.set(yscale="log", ylabel="error of the DFT's density (eV)")
    legend(axes)


def draw_occupations(axes: Axes, group: list[Series]) -> None:
    for one in group:
        density = one.archive.iterations["density"]
        with_errors(
            axes, _cycles(axes, one), density.mean[:, one.flavor], density.error[:, one.flavor], one.color, one.label
        )
    axes.set_ylabel("occupation")
    legend(axes)


def _has_cycles(one: Series) -> bool:
    return len(one.archive.dft.get("accuracy", ())) > 1


PANELS = {
    "energy": Panel(draw_energy, _has_cycles),
    "density": Panel(draw_density, _has_cycles),
    "occupations": Panel(draw_occupations, _has_cycles, about="flavor"),
}
