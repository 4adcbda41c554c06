"""The panels of `ctseg plot` for the dual ladder."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from ..archive.read import Archive
from ..model.grids import Array
from .figure import mark_corners
from .panels import Panel, Series, has, legend, with_errors

SHOWN_FREQUENCIES = 12


def draw_sigma(axes: Axes, group: list[Series]) -> None:
    """Im Σ(iν) at the node and the antinode, beside DMFT's."""
    for one in group:
        arrays, Sigma = one.archive.result.arrays, one.archive["Sigma_k"]
        low = slice(SHOWN_FREQUENCIES)
        for place, style, label in (("antinode", "-", one.label), ("node", "--", "")):
            mean, error = (part[arrays[place], low].imag for part in (Sigma.mean, Sigma.error))
            with_errors(axes, arrays["nu"][low], mean, error, one.color, label, linestyle=style)
        axes.plot(arrays["nu"][low], one.archive["Sigma_dmft"].mean[low].imag, ":", color=one.color)
    for style, label in (("-", "antinode"), ("--", "node"), (":", "DMFT")):
        axes.plot([], [], style, color="gray", label=label)
    axes.set(xlabel=r"$\nu_n$", ylabel=r"Im $\Sigma(k, i\nu_n)$", xlim=(0, None), ylim=(None, 0))
    legend(axes)


def draw_path(axes: Axes, group: list[Series]) -> None:
    """Σ(k, iν₀) along the path, with its real part counted from DMFT's."""
    for one in group:
        arrays, Sigma = one.archive.result.arrays, one.archive["Sigma_path"]
        x = arrays["path_distance"]
        real = Sigma.mean.real - one.archive["Sigma_dmft"].mean[0].real
        with_errors(axes, x, Sigma.mean.imag, Sigma.error.imag, one.color, one.label, marker="")
        with_errors(axes, x, real, Sigma.error.real, one.color, linestyle="--", marker="")
    mark_corners(axes, x[arrays["path_corners"]], arrays["path_labels"])
    axes.plot([], [], "-", color="gray", label="Im")
    axes.plot([], [], "--", color="gray", label="Re, less DMFT's")
    axes.set(ylabel=r"$\Sigma(k, i\nu_0)$")
    legend(axes)


def _map(values_of: Callable[[Archive], Array], title: str, colors: str) -> Panel:
    """Over the zone, in the plane of the first two axes along which the mesh extends."""

    def draw(axes: Axes, group: list[Series]) -> None:
        (one,), shape = group, group[0].archive.run["mesh"]
        first, second, third = np.argsort(shape == 1, kind="stable")
        plane = values_of(one.archive).reshape(shape).transpose(first, second, third)[..., 0]
        x, y = (np.arange(-(side // 2), side // 2 + 1) for side in plane.shape)
        image = axes.pcolormesh(
            x / shape[first], y / shape[second], plane[np.ix_(x, y)].T, cmap=colors, rasterized=True
        )
        axes.set(xlabel=f"$k_{first + 1}$", ylabel=f"$k_{second + 1}$", title=one.titled(title), aspect="equal")
        axes.figure.colorbar(image, ax=axes, shrink=0.9)

    return Panel(draw, has("Sigma_k"), overlays=False)


PANELS = {
    "sigma": Panel(draw_sigma, has("Sigma_k")),
    "path": Panel(draw_path, has("Sigma_path")),
    "zone": _map(lambda dual: -dual["Sigma_k"].mean[:, 0].imag, r"$-$Im $\Sigma(k, i\nu_0)$", "viridis"),
    "zone-real": _map(lambda dual: dual["Sigma_k"].mean[:, 0].real, r"Re $\Sigma(k, i\nu_0)$", "coolwarm"),
    "fermi": _map(lambda dual: -dual["G_k"].mean[:, 0].imag / np.pi, r"$-$Im $G(k, i\nu_0)/\pi$", "magma"),
    "chi": _map(lambda dual: -dual["chi_spin_q"].mean[:, 0], r"$-\chi_\mathrm{spin}(q, 0)$", "viridis"),
}
