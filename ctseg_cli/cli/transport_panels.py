"""The panels of `ctseg plot` for transport."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ..archive.read import Archive
from .labels import labels_of
from .panels import Panel, Series, has, legend, with_errors
from .report_transport import distinct_axes, temperature_of
from .summary import temperature_scans

STYLES = ("-", "--", ":")
SYMBOLS = {"resistivity": r"$\rho$", "seebeck": "$S$", "kappa": r"$\kappa$"}


def _with_unit(symbol: str, archive: Archive, name: str) -> str:
    unit = archive.run["units"][name]
    return f"{symbol}  ({unit})" if unit else symbol


def _each_axis(archives: list[Archive], label: str) -> Iterator[tuple[int, str, str]]:
    """With its line's style and label."""
    axes = sorted({axis for archive in archives for axis in distinct_axes(archive)})
    for axis, style in zip(axes, STYLES, strict=False):
        yield axis, style, ", ".join(filter(None, [label, "xyz"[axis] * 2 * (len(axes) > 1)]))


def draw_sigma(axes: Axes, group: list[Series], is_logarithmic: bool = False) -> None:
    """σ(Ω). On linear axes a tall Drude peak is cut off, so that the rest shows."""
    ends, tops = [], []
    for one in group:
        energy, sigma = one.archive.result.arrays["energy"], one.archive["sigma_w"]
        for a, style, label in _each_axis([one.archive], one.label):
            with_errors(axes, energy, sigma.mean[a, a], sigma.error[a, a], one.color, label, linestyle=style, marker="")
        largest = np.einsum("aae->ae", sigma.mean).max(axis=0)
        weight = np.cumsum(largest * np.gradient(energy))
        ends.append(np.interp(0.999 if is_logarithmic else 0.93, weight / weight[-1], energy))
        low, high = (0, energy[-1]) if is_logarithmic else one.window or (0, ends[-1])
        shown = largest[(energy >= low) & (energy <= high)] if high > energy[0] else largest
        beyond_peak = np.interp(low + (high - low) / 12, energy, np.maximum.accumulate(largest[::-1])[::-1])
        tops.append(shown.max(initial=1e-300) if is_logarithmic else min(shown.max(initial=1e-300), 3 * beyond_peak))
    first = group[0].archive
    if is_logarithmic:
        axes.set(xscale="log", yscale="log", ylim=(1e-6 * max(tops), 3 * max(tops)))
        axes.set_xlim(min(one.archive.result.arrays["energy"][1] for one in group), 1.5 * max(ends))
    else:
        axes.set(xlim=group[0].window or (0, max(ends)), ylim=(0, 1.15 * max(tops)))
    axes.set(xlabel=_with_unit(r"$\Omega$", first, "energy"), ylabel=_with_unit(r"$\sigma(\Omega)$", first, "sigma_dc"))
    legend(axes)


def draw_over_temperature(axes: Axes, group: list[Series], name: str) -> None:
    """One line for each set of files that differ in nothing else."""
    archives = [one.archive for one in group]
    scans = temperature_scans(archives)
    labels = labels_of([archives[scan[0]] for scan in scans], without=("model.beta", "model.temperature"))
    for number, (scan, label) in enumerate(zip(scans, labels, strict=True)):
        warming = sorted((archives[i] for i in scan), key=temperature_of)
        T = np.array([temperature_of(archive) for archive in warming])
        for a, style, text in _each_axis(warming, label * (len(scans) > 1)):
            mean, error = np.transpose([(archive[name].mean[a, a], archive[name].error[a, a]) for archive in warming])
            with_errors(axes, T, mean, error, f"C{number % 10}", text, linestyle=style)
    axes.set(xlabel="$T$" + "  (K)" * bool(archives[0].run["units"]["energy"]), xlim=(0, None))
    axes.set(ylabel=_with_unit(SYMBOLS[name], archives[0], name), ylim=(None if name == "seebeck" else 0, None))
    legend(axes)


PANELS = {
    "sigma": Panel(draw_sigma, has("sigma_w")),
    "sigma-log": Panel(partial(draw_sigma, is_logarithmic=True), has("sigma_w")),
    **{
        name: Panel(
            partial(draw_over_temperature, name=name),
            has(name),
            suits=lambda archives: bool(temperature_scans(archives)),
        )
        for name in SYMBOLS
    },
}
