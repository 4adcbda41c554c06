"""The panels of `ctseg plot` for spectra."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ..model.grids import Array
from .figure import mark_corners
from .panels import Panel, Series, has, legend, with_errors

SHOWN_WEIGHT = 0.998
MOST_CELLS = 500


def _limits(one: Series, with_satellites: bool) -> Array:
    """The energies that hold nearly all of the weight."""
    energy, result = one.archive.result.arrays["energy"], one.archive.result
    weights = result["A"].mean[one.flavor] * np.gradient(energy)
    if "satellite_energy" in result and not with_satellites:
        low, high = result["satellite_energy"].mean[one.flavor] / 2
        weights = weights * (energy > low) * (energy < high)
    ends = np.interp([1 - SHOWN_WEIGHT, SHOWN_WEIGHT], np.cumsum(weights) / weights.sum(), energy)
    ends = np.array([min(ends[0], 0), max(ends[1], 0)])
    return ends + 0.08 * np.ptp(ends) * np.array([-1, 1])


def _frame(axes: Axes, group: list[Series], with_satellites: bool) -> tuple[float, float]:
    limits = np.array([_limits(one, with_satellites) for one in group])
    axes.set(xlim=(limits.min(), limits.max()), xlabel=r"$\omega$")
    axes.axvline(0, color="gray", linewidth=0.5)
    return limits.min(), limits.max()


def draw_A(axes: Axes, group: list[Series], with_satellites: bool = False) -> None:
    """A(ω) with its band; with the satellites, on a logarithmic axis."""
    for one in group:
        A = one.archive["A"]
        with_errors(
            axes, one.archive.result.arrays["energy"], A.mean[one.flavor], A.error[one.flavor], one.color, one.label
        )
    _frame(axes, group, with_satellites)
    top = max(np.max((one.archive["A"].mean + one.archive["A"].error)[one.flavor]) for one in group)
    axes.set(ylabel=r"$A(\omega)$", yscale="log" if with_satellites else "linear")
    axes.set_ylim((1e-4 * top, 3 * top) if with_satellites else (0, 1.1 * top))
    legend(axes)


def draw_sigma(axes: Axes, group: list[Series]) -> None:
    """Both parts of Σ(ω)."""
    low, high = _frame(axes, group, with_satellites=False)
    typical = []
    for one in group:
        energy, Sigma = one.archive.result.arrays["energy"], one.archive["Sigma_w"]
        shown = (energy >= low) & (energy <= high)
        mean, error = Sigma.mean[one.flavor, shown], Sigma.error[one.flavor, shown]
        with_errors(axes, energy[shown], mean.imag, error.imag, one.color, one.label, marker="")
        with_errors(axes, energy[shown], mean.real, error.real, one.color, linestyle="--", marker="")
        typical += _where_there_are_states(one, shown, mean)
    span = np.ptp(typical)
    if span > 0 and np.ptp(axes.get_ylim()) > 3 * span:  # a pole
        axes.set_ylim(min(typical) - 0.7 * span, max(typical) + 0.7 * span)
    axes.plot([], [], "-", color="gray", label="Im")
    axes.plot([], [], "--", color="gray", label="Re")
    axes.set(ylabel=r"$\Sigma(\omega)$")
    legend(axes)


def _where_there_are_states(one: Series, shown: Array, Sigma: Array) -> list[float]:
    """The extremes of Σ where A is not small. A pole lies in a gap, and so does not count."""
    A = one.archive["A"].mean[one.flavor, shown]
    values = Sigma[np.max(A) / 20 <= A]
    return [values.real.min(), values.real.max(), values.imag.min(), 0.0]


def _thinned(values: Array, axis: int = 0) -> Array:
    """Means over neighbours, so that a map has no more cells along this axis than a figure can show."""
    count = values.shape[axis]
    if count <= MOST_CELLS:
        return values
    starts = np.unique(np.append(np.linspace(1, count - 1, MOST_CELLS - 1).astype(int), 0))
    sizes = np.diff(starts, append=count).reshape(-1, *[1] * (values.ndim - 1 - axis))
    return np.add.reduceat(values, starts, axis=axis) / sizes


def draw_bands(axes: Axes, group: list[Series], with_satellites: bool = False) -> None:
    """A(k, ω) along the path, and the bare bands."""
    (one,), arrays = group, group[0].archive.result.arrays
    low, high = _limits(one, with_satellites)
    shown = (arrays["energy"] >= low) & (arrays["energy"] <= high)
    A, spin = one.archive["A_k"].mean, ""
    if "A_k_spin" in one.archive.result and not np.allclose(*one.archive["A_k_spin"].mean):
        chosen = one.archive.flavors.spin[one.flavor]
        A, spin = one.archive["A_k_spin"].mean[chosen], ("_\\uparrow", "_\\downarrow")[chosen]
    A = _thinned(_thinned(A[:, shown]), axis=1).T
    top = np.percentile(A, 99.8)
    scale = LogNorm(top / (3000 if with_satellites else 200), top, clip=True)
    image = axes.pcolormesh(
        _thinned(arrays["path_distance"]),
        _thinned(arrays["energy"][shown]),
        A + 1e-300,
        norm=scale,
        cmap="magma",
        shading="gouraud",
        rasterized=True,
    )
    axes.plot(arrays["path_distance"], arrays["bare_bands"], color="cyan", linewidth=0.7, linestyle="--")
    mark_corners(axes, arrays["path_distance"][arrays["path_corners"]], arrays["path_labels"])
    axes.set(ylabel=r"$\omega$", ylim=(low, high), title=rf"$A{spin}(k, \omega)$,  {one.label}")
    axes.figure.colorbar(image, ax=axes, shrink=0.9).minorticks_off()


PANELS = {
    "a": Panel(draw_A, has("A")),
    "satellites": Panel(lambda axes, group: draw_A(axes, group, True), has("satellite_weight")),
    "sigma": Panel(draw_sigma, has("Sigma_w")),
    "bands": Panel(draw_bands, has("A_k"), overlays=False),
    "bands-satellites": Panel(
        lambda axes, group: draw_bands(axes, group, True),
        lambda one: has("A_k")(one) and has("satellite_weight")(one),
        overlays=False,
    ),
}
