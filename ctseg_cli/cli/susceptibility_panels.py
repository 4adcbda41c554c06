"""The panels of `ctseg plot` for susceptibilities."""

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from scipy.ndimage import map_coordinates

from ..analysis.susceptibility.local import CHANNELS
from ..analysis.susceptibility.ordering import by_symmetry, instabilities, ordering, superconductivity
from ..analysis.susceptibility.pairing.symmetry import BETWEEN_BANDS
from ..archive.read import Archive
from ..model.grids import Array
from .figure import mark_corners
from .formatting import value_with_error
from .labels import labels_of, typeset
from .panels import Panel, Series, has, legend, with_errors
from .summary import temperature_scans

FINE_POINTS = 201
"""Along each axis of a gap's picture."""


def draw_path(axes: Axes, group: list[Series]) -> None:
    """−χ(q, 0) along the path."""
    for one in group:
        arrays = one.archive.result.arrays
        x = arrays.get("path_distance", np.arange(len(arrays["q"])))
        for channel, style, label in (("spin", "-", one.label), ("charge", "--", "")):
            chi = one.archive[f"chi_{channel}_q"]
            marker = "" if "path_distance" in arrays else "o"
            with_errors(axes, x, -chi.mean[:, 0], chi.error[:, 0], one.color, label, linestyle=style, marker=marker)
    if has_axes := len(group) == 1 and "chi_spin_axes_q" in one.archive.result:
        chi = one.archive["chi_spin_axes_q"]
        for axis, name in enumerate("xy"):
            values, errors = -chi.mean[axis, axis, :, 0], chi.error[axis, axis, :, 0]
            with_errors(axes, x, values, errors, f"C{axis + 1}", f"spin along {name}", linestyle="-", marker=marker)
    if "path_distance" in arrays:
        mark_corners(axes, x[arrays["path_corners"]], arrays["path_labels"])
    elif len(x) <= 12:
        axes.set_xticks(x, [",".join(f"{value:.3g}" for value in q) for q in arrays["q"]])
    axes.plot([], [], "-", color=one.color if has_axes else "gray", label="spin along z" if has_axes else "spin")
    axes.plot([], [], "--", color="gray", label="charge")
    axes.set(xlabel="$q$", ylabel=r"$-\chi(q, 0)$", ylim=(0, 1.3 * axes.get_ylim()[1]))
    legend(axes, loc="upper center", ncols=2, frameon=True)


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
    title = one.titled(rf"$-\chi_\mathrm{{{leading.channel}}}(q, 0)${plane}")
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


def draw_gap(axes: Axes, group: list[Series]) -> None:
    """The leading gap within the bands, on the Fermi surface and as a pale map, in a plane where it is largest."""
    (one,) = group
    arrays = one.archive.result.arrays
    shown = int(np.argmin([name.startswith(BETWEEN_BANDS) for name in arrays["pairing_symmetries"]]))
    k, gap = arrays["k_gap"], arrays["gap"][shown]
    first, second, *rest = np.argsort(~k.any(axis=0), kind="stable")
    level = k[np.argmax(np.round(np.abs(gap), 6)), rest]
    sides = [len(np.unique(k[:, axis])) for axis in (first, second)]
    x = np.linspace(-0.5, 0.5, FINE_POINTS)

    def refined(values: Array) -> Array:
        plane = values[np.all(k[:, rest] == level, axis=1)].reshape(sides)
        return map_coordinates(plane, np.meshgrid(x * sides[0], x * sides[1]), mode="grid-wrap")

    colors = {"cmap": "RdBu_r", "norm": Normalize(-1, 1)}
    fine = refined(gap)
    axes.imshow(fine / 4, origin="lower", extent=(-0.5, 0.5, -0.5, 0.5), **colors)  # type: ignore[arg-type]
    pieces = [np.zeros((0, 2, 2))]
    for energies in arrays["band_energies"].T:
        lines = map(np.asarray, contour_generator(x, x, refined(energies)).lines(0.0))
        pieces += [np.stack([line[:-1], line[1:]], axis=1) for line in lines]
    segments = np.concatenate(pieces)
    on_surface = map_coordinates(fine, (segments.mean(axis=1).T[::-1] + 0.5) * (FINE_POINTS - 1), order=1)
    axes.add_collection(LineCollection(list(segments), colors="0.3", linewidths=5.5, capstyle="round"))
    surface = LineCollection(list(segments), array=on_surface, linewidths=4.5, capstyle="round", **colors)  # type: ignore[arg-type]
    axes.add_collection(surface)
    plane = "".join(f", $k_{axis + 1}$ = {at:.3g}" for axis, at in zip(rest, level, strict=True) if k[:, axis].any())
    eigenvalue = one.archive["pairing_eigenvalues"]
    value = value_with_error(eigenvalue.mean[shown], eigenvalue.error[shown])
    title = f"{typeset(arrays['pairing_symmetries'][shown])}, λ = {value}"
    axes.set(
        xlabel=f"$k_{first + 1}$",
        ylabel=f"$k_{second + 1}$",
        title=f"{title}{plane}\n{one.label}".strip(),
        xlim=(-0.5, 0.5),
        ylim=(-0.5, 0.5),
    )
    axes.grid(False)
    axes.figure.colorbar(surface, ax=axes, shrink=0.9, label="gap")


def draw_pairing(axes: Axes, group: list[Series]) -> None:
    """The eigenvalues of the pairs over T, and where they reach 1."""
    archives = [one.archive for one in group]
    scans = temperature_scans(archives)
    labels = labels_of([archives[scan[0]] for scan in scans], without=("model.beta", "model.temperature"))
    curves = 0
    for scan, label in zip(scans, labels, strict=True):
        cooling = sorted((archives[i] for i in scan), key=lambda archive: -archive.model["beta"])
        T_c = {found.channel: found for found in superconductivity(cooling)}
        for symmetry, (runs, eigenvalues) in by_symmetry(cooling).items():
            T, (value, error, _) = np.array([1 / archive.model["beta"] for archive in runs]), eigenvalues.T
            color, curves = f"C{curves % 10}", curves + 1
            with_errors(axes, T, value, error, color, f"{symmetry}, {label}" if len(scans) > 1 else symmetry)
            if found := T_c.get(symmetry):
                axes.errorbar(found.temperature, 1, xerr=found.error, color=color, marker="D", markersize=6)
    axes.axhline(1, color="gray", linewidth=0.5)
    axes.set(xlabel="$T$", ylabel="eigenvalue of the pairs", ylim=(0, None))
    legend(axes)


def _is_scan(archives: list[Archive]) -> bool:
    return bool(temperature_scans(archives))


PANELS = {
    "path": Panel(draw_path, has("chi_spin_q")),
    "zone": Panel(draw_zone, has("chi_spin_zone"), overlays=False),
    "gap": Panel(draw_gap, has("pairing_eigenvalues"), overlays=False),
    "temperature": Panel(draw_temperature, has("chi_spin_q"), suits=_is_scan),
    "pairing": Panel(draw_pairing, has("eigenvalue_pair"), suits=_is_scan),
}
