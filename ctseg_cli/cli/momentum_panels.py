"""The panels of `ctseg plot` that show A(k, ω): along a path, by orbital character, and on a plane."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, to_rgb

from ..model.grids import Array
from .figure import mark_corners
from .labels import typeset
from .panels import Panel, Series, has, legend
from .spectrum_panels import energy_limits

MOST_CELLS = 500


def _thinned(values: Array, axis: int = 0) -> Array:
    """Means over neighbours, so that a map has no more cells along this axis than a figure can show."""
    count = values.shape[axis]
    if count <= MOST_CELLS:
        return values
    starts = np.unique(np.append(np.linspace(1, count - 1, MOST_CELLS - 1).astype(int), 0))
    sizes = np.diff(starts, append=count).reshape(-1, *[1] * (values.ndim - 1 - axis))
    return np.add.reduceat(values, starts, axis=axis) / sizes


def _band_window(one: Series) -> Array:
    """Of a metal, its bare bands at the Fermi level, or less where the quasiparticles' are much narrower."""
    result = one.archive.result
    whole = energy_limits(one, with_satellites=False, share=0.98)

    def crossing(bands: Array) -> Array:
        return bands[(bands.min(axis=1) < 0) & (bands.max(axis=1) > 0)]

    if one.window or "quasiparticle_bands" not in result:
        return np.array(one.window or whole)
    narrow = crossing(result["quasiparticle_bands"].mean)
    bare = crossing(result.arrays["bare_bands"].T)
    if not narrow.size:
        return whole
    ends = np.array([narrow.min(), narrow.max()])
    both = np.append(narrow, bare)
    ends = np.clip([both.min(), both.max()], *(ends + 0.75 * np.ptp(ends) * np.array([-1, 1])))
    return ends + 0.1 * np.ptp(ends) * np.array([-1, 1])


def _of_spin(one: Series, name: str) -> tuple[Array, str]:
    """That of the chosen flavor's spin, if the two differ."""
    result, spin = one.archive.result, one.archive.flavors.spin[one.flavor]
    if f"{name}_spin" in result and not np.allclose(result[f"{name}_spin"].mean, result[name].mean, 0.01):
        return result[f"{name}_spin"].mean[spin], ("_\\uparrow", "_\\downarrow")[spin]
    return result[name].mean, ""


def _along_path(axes: Axes, one: Series, limits: Array, A: Array) -> tuple[Array, Array, Array]:
    """Set up the axes. Returns the distances, the energies, and A[..., ω, k] within the limits."""
    arrays = one.archive.result.arrays
    first, last = np.searchsorted(arrays["energy"], limits)
    shown = slice(max(first - 2, 0), last + 2)
    mark_corners(axes, arrays["path_distance"][arrays["path_corners"]], arrays["path_labels"])
    axes.set(ylabel=r"$\omega$", ylim=limits)
    axes.axhline(0, color="gray", linewidth=0.5)
    cells = np.swapaxes(_thinned(_thinned(A[..., shown], A.ndim - 2), A.ndim - 1), -1, -2)
    return _thinned(arrays["path_distance"]), _thinned(arrays["energy"][shown]), cells


def draw_bands(axes: Axes, group: list[Series], with_satellites: bool = False) -> None:
    """A(k, ω) along the path, with the bare bands, and those of the quasiparticles."""
    (one,), result = group, group[0].archive.result
    A, spin = _of_spin(one, "A_k")
    x, y, A = _along_path(axes, one, energy_limits(one, True) if with_satellites else _band_window(one), A)
    top = np.percentile(A, 99.8) + 1e-290
    scale = LogNorm(top / (3000 if with_satellites else 200), top, clip=True)
    image = axes.pcolormesh(x, y, A + 1e-300, norm=scale, cmap="magma", shading="gouraud", rasterized=True)
    distance = result.arrays["path_distance"]
    axes.plot(distance, result.arrays["bare_bands"], color="cyan", linewidth=0.7, linestyle="--")
    axes.plot([], [], color="cyan", linewidth=0.9, linestyle="--", label="without $U$")
    if "quasiparticle_bands" in result and not (with_satellites or spin):
        axes.plot(distance, result["quasiparticle_bands"].mean.T, color="lime", linewidth=0.6, linestyle=":")
        axes.plot([], [], color="lime", linewidth=0.9, linestyle=":", label="quasiparticles")
    dark = {"labelcolor": "white", "frameon": True, "facecolor": "black", "edgecolor": "none", "framealpha": 0.5}
    legend(axes, loc="lower center", ncols=2, columnspacing=1, borderaxespad=0.1, **dark)
    axes.set(title=one.titled(rf"$A{spin}(k, \omega)$"))
    unit = one.archive.names.unit
    axes.figure.colorbar(image, ax=axes, shrink=0.9, label=f"1/{unit}" * bool(unit)).minorticks_off()


def _in_colors(axes: Axes, one: Series, A: Array) -> Array:
    """[..., RGB] from A[group, ...]: the groups' mean color, and white where there is no weight. Adds their legend."""
    colors = np.array([to_rgb(f"C{number % 10}") for number in range(len(A))])
    total = A.sum(axis=0)[..., None] + 1e-300
    depth = np.minimum(total / np.percentile(total, 99), 1) ** 0.6
    for name, color in zip(one.archive.result.arrays["projection_names"], colors, strict=True):
        axes.plot([], [], color=color, linewidth=4, solid_capstyle="butt", label=typeset(name))
    legend(axes, frameon=True, loc="upper right", handlelength=1, handletextpad=0.2, ncols=1 + (len(A) > 5))
    return np.clip(1 - depth * (1 - np.tensordot(A, colors, (0, 0)) / total), 0, 1)


def draw_character(axes: Axes, group: list[Series]) -> None:
    """A(k, ω) along the path, in the colors of the groups of functions."""
    (one,) = group
    x, y, A = _along_path(axes, one, _band_window(one), one.archive["A_k_projected"].mean)
    axes.pcolormesh(x, y, _in_colors(axes, one, A), shading="gouraud", rasterized=True)
    axes.set(title=one.titled(r"$A(k, \omega)$ by orbital"))


def draw_cut(axes: Axes, group: list[Series], by_character: bool = False) -> None:
    """A(k) on the plane."""
    (one,), arrays = group, group[0].archive.result.arrays
    x, y = np.moveaxis(arrays["cut_position"], 2, 0)
    A, spin = _of_spin(one, "A_cut")
    if by_character:
        colors = _in_colors(axes, one, one.archive["A_cut_projected"].mean.reshape(-1, *x.shape))
        axes.pcolormesh(x, y, colors, shading="gouraud", rasterized=True)
    else:
        image = axes.pcolormesh(x, y, A.reshape(x.shape), vmin=0, cmap="magma", shading="gouraud", rasterized=True)
        axes.figure.colorbar(image, ax=axes, shrink=0.9)
    unit, title = arrays["k_unit"], one.titled(rf"$A{spin}(k, \omega = {arrays['cut_energy']:g})$")
    axes.set(xlabel=f"$k_1$  ({unit})", ylabel=f"$k_2$  ({unit})", aspect="equal", title=title)


PANELS = {
    "bands": Panel(draw_bands, has("A_k"), overlays=False),
    "bands-satellites": Panel(
        partial(draw_bands, with_satellites=True),
        lambda one: has("A_k")(one) and has("satellite_weight")(one),
        overlays=False,
    ),
    "character": Panel(draw_character, has("A_k_projected"), overlays=False),
    "cut": Panel(draw_cut, has("A_cut"), overlays=False),
    "cut-character": Panel(partial(draw_cut, by_character=True), has("A_cut_projected"), overlays=False),
}
