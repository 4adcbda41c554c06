"""The panels of `ctseg plot` for susceptibilities."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.susceptibility.local import CHANNELS
from ..analysis.susceptibility.ordering import instabilities, ordering
from .figure import mark_corners
from .labels import labels_of
from .panels import Panel, Series, has, legend, with_errors
from .summary import temperature_scans


def draw_path(axes: Axes, group: list[Series]) -> None:
    """−χ(q, 0) along the path."""
    for one in group:
        arrays = one.archive.result.arrays
        x = arrays.get("path_distance", np.arange(len(arrays["q"])))
        for channel, style, label in (("spin", "-", one.label), ("charge", "--", "")):
            chi = one.archive[f"chi_{channel}_q"]
            marker = "" if "path_distance" in arrays else "o"
            with_errors(axes, x, -chi.mean[:, 0], chi.error[:, 0], one.color, label, linestyle=style, marker=marker)
    if "path_distance" in arrays:
        mark_corners(axes, x[arrays["path_corners"]], arrays["path_labels"])
    elif len(x) <= 12:
        axes.set_xticks(x, [",".join(f"{value:.3g}" for value in q) for q in arrays["q"]])
    axes.plot([], [], "-", color="gray", label="spin")
    axes.plot([], [], "--", color="gray", label="charge")
    axes.set(xlabel="$q$", ylabel=r"$-\chi(q, 0)$", ylim=(0, None))
    legend(axes)


def draw_zone(axes: Axes, group: list[Series]) -> None:
    """The leading channel, in the plane through its leading q. Unstable momenta stay white."""
    (one,) = group
    leading = instabilities(group[0].archive)[0]
    q = one.archive.result.arrays["q_zone"]
    first, second, *rest = np.argsort(~q.any(axis=0), kind="stable")
    level = [q[np.argmin(np.abs(q[:, axis] - leading.q[axis] % 1)), axis] for axis in rest]
    x, y = np.unique(q[:, first]), np.unique(q[:, second])
    values = (
        -one.archive[f"chi_{leading.channel}_zone"].mean[np.all(q[:, rest] == level, axis=1)].reshape(len(x), len(y))
    )
    image = axes.pcolormesh(np.append(x, 1), np.append(y, 1), np.pad(values, (0, 1), "wrap").T, rasterized=True)
    plane = "".join(
        f", $q_{axis + 1}$ = {value:.3g}" for axis, value in zip(rest, level, strict=True) if q[:, axis].any()
    )
    title = rf"$-\chi_\mathrm{{{leading.channel}}}(q, 0)${plane},  {one.label}"
    axes.set(xlabel=f"$q_{first + 1}$", ylabel=f"$q_{second + 1}$", title=title, aspect="equal")
    axes.figure.colorbar(image, ax=axes, shrink=0.9)


def draw_temperature(axes: Axes, group: list[Series]) -> None:
    """−1/χ over T, and where it reaches zero."""
    archives = [one.archive for one in group]
    scans = temperature_scans(archives)
    labels = labels_of([archives[scan[0]] for scan in scans], without=("model.beta", "model.temperature"))
    for number, (scan, label) in enumerate(zip(scans, labels, strict=True)):
        cooling = sorted((archives[i] for i in scan), key=lambda archive: -archive.model["beta"])
        color = f"C{number % 10}"
        found = ordering(cooling)
        channel = found.channel if found else CHANNELS[1]
        chi, error, _ = np.transpose(
            [one.chi for archive in cooling for one in instabilities(archive) if one.channel == channel]
        )
        T = np.array([1 / archive.model["beta"] for archive in cooling])
        with_errors(axes, T, -1 / chi, error / chi**2, color, label if len(scans) > 1 else channel)
        if found:
            axes.errorbar(found.temperature, 0, xerr=found.error, color=color, marker="D", markersize=6, clip_on=False)
    axes.set(xlabel="$T$", ylabel=r"$-1/\chi(q, 0)$ at the leading $q$", ylim=(0, None))
    legend(axes)


PANELS = {
    "path": Panel(draw_path, has("chi_spin_q")),
    "zone": Panel(draw_zone, has("chi_spin_zone"), overlays=False),
    "temperature": Panel(draw_temperature, has("chi_spin_q"), suits=lambda archives: bool(temperature_scans(archives))),
}
