"""The panels of `ctseg plot` for local spectra."""

from functools import partial
from itertools import product

import numpy as np
from matplotlib.axes import Axes

from ..model.grids import Array
from .equal_flavors import groups_of_equals
from .labels import typeset
from .panels import Panel, Series, has, legend, with_errors

SHOWN_WEIGHT = 0.998


def energy_limits(one: Series, with_satellites: bool, share: float = SHOWN_WEIGHT) -> Array:
    """The user's window, or else the energies that leave out so little of the weight, the ligands' included."""
    energy, result = one.archive.result.arrays["energy"], one.archive.result
    if one.window:
        return np.array(one.window)
    A = result["A_total"].mean if "A_total" in result else result["A"].mean[one.flavor]
    weights = A * np.gradient(energy)
    if "satellite_energy" in result and not with_satellites:
        low, high = result["satellite_energy"].mean[one.flavor] / 2
        weights = weights * (energy > low) * (energy < high)
    ends = np.interp([1 - share, share], np.cumsum(weights) / weights.sum(), energy)
    ends = np.array([min(ends[0], 0), max(ends[1], 0)])
    return ends + 0.08 * np.ptp(ends) * np.array([-1, 1])


def _frame(axes: Axes, group: list[Series], with_satellites: bool) -> tuple[float, float]:
    limits = np.array([energy_limits(one, with_satellites) for one in group])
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
        mean = mean - _constant(one, mean.real)
        with_errors(axes, energy[shown], mean.imag, error.imag, one.color, one.label, marker="")
        with_errors(axes, energy[shown], mean.real, error.real, one.color, linestyle="--", marker="")
        typical += _where_there_are_states(one, shown, mean)
    span = np.ptp(typical)
    if span > 0 and np.ptp(axes.get_ylim()) > 3 * span:  # a pole
        axes.set_ylim(min(typical) - 0.7 * span, max(typical) + 0.7 * span)
    axes.plot([], [], "-", color="gray", label="Im")
    axes.plot(
        [],
        [],
        "--",
        color="gray",
        label="Re, less a constant" if any(map(_has_pole, group)) else r"Re, less Re $\Sigma(0)$",
    )
    axes.set(ylabel=r"$\Sigma(\omega)$")
    legend(axes)


def _has_pole(one: Series) -> bool:
    return "from_G" in one.archive.result and bool(one.archive["from_G"].mean[one.flavor])


def _constant(one: Series, shown: Array) -> float:
    """Re Σ(0); or where that may be near a pole, the median of what is shown."""
    at_zero = np.interp(0.0, one.archive.result.arrays["energy"], one.archive["Sigma_w"].mean[one.flavor].real)
    return float(np.median(shown) if _has_pole(one) else at_zero)


def _where_there_are_states(one: Series, shown: Array, Sigma: Array) -> list[float]:
    """The extremes of Σ where A is not small. A pole lies in a gap, and so does not count."""
    A = one.archive["A"].mean[one.flavor, shown]
    values = Sigma[np.max(A) / 20 <= A]
    return [values.real.min(), values.real.max(), values.imag.min(), 0.0]


def draw_total(axes: Axes, group: list[Series]) -> None:
    """The spectrum of the cell, and that of each group of functions."""
    (one,), result = group, group[0].archive.result
    energy, total, parts = result.arrays["energy"], result["A_total"], result["A_projected"]
    with_errors(axes, energy, total.mean, total.error, "0.3", "total", marker="")
    names = result.arrays["projection_names"]
    for number, same in enumerate(groups_of_equals(parts.mean)):
        label = typeset(names[same[0]]) + f" and {len(same) - 1} more, each" * (len(same) > 1)
        with_errors(axes, energy, parts.mean[same[0]], parts.error[same[0]], f"C{number % 10}", label, marker="")
    _frame(axes, group, with_satellites=False)
    axes.set(ylabel=r"$A(\omega)$", ylim=(0, 1.15 * total.mean.max()), title=one.label)
    legend(axes)


def draw_node_and_antinode(axes: Axes, group: list[Series]) -> None:
    """A(k, ω) at those two points of the Fermi surface."""
    for one in group:
        energy, A = one.archive.result.arrays["energy"], one.archive["A_node_antinode"]
        with_errors(axes, energy, A.mean[1], A.error[1], one.color, one.label, marker="")
        axes.plot(energy, A.mean[0], "--", color=one.color)
    axes.plot([], [], "-", color="gray", label="antinode")
    axes.plot([], [], "--", color="gray", label="node")
    _frame(axes, group, with_satellites=False)
    axes.set(ylabel=r"$A(k, \omega)$", ylim=(0, None))
    legend(axes)


def draw_bosons(axes: Axes, group: list[Series], names: dict[str, str], ylabel: str) -> None:
    """Functions of a bosonic frequency; `names` has each one's label."""
    ends = []
    for one, ((name, label), style) in product(group, zip(names.items(), ("-", "--"), strict=False)):
        if name in one.archive.result:
            energy, spectrum = one.archive.result.arrays["boson_energy"], one.archive[name]
            text = ", ".join(filter(None, [one.label, label]))
            with_errors(
                axes, energy, np.abs(spectrum.mean), spectrum.error, one.color, text, linestyle=style, marker=""
            )
            ends.append(energy[np.flatnonzero(np.abs(spectrum.mean) >= 0.03 * np.abs(spectrum.mean).max())[-1]])
    low, high = group[0].window or (0, 1.15 * max(ends))
    axes.set(xlabel=r"$\omega$", ylabel=ylabel, xlim=(max(low, 0), high if high > 0 else -low), ylim=(0, None))
    legend(axes)


PANELS = {
    "a": Panel(draw_A, has("A"), about="flavor"),
    "satellites": Panel(partial(draw_A, with_satellites=True), has("satellite_weight"), about="flavor"),
    "total": Panel(draw_total, has("A_projected"), overlays=False),
    "sigma": Panel(draw_sigma, has("Sigma_w"), about="flavor"),
    "antinode": Panel(draw_node_and_antinode, has("A_node_antinode")),
    "chi": Panel(
        partial(draw_bosons, names={"chi_spin_w": "spin", "chi_charge_w": "charge"}, ylabel=r"$\chi''(\omega)$"),
        has("chi_spin_w"),
        about="site",
    ),
    "w": Panel(partial(draw_bosons, names={"W_w": ""}, ylabel=r"$-$Im $W(\omega)$"), has("W_w"), about="site"),
}
