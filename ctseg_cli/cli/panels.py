"""The panels of `ctseg plot`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from ..archive.read import Archive
from ..model.grids import Array, fermionic
from .terms import fraction, term_symbol

STYLE: Any = {
    "font.size": 12,
    "axes.labelsize": 13,
    "axes.titlesize": 12,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "lines.markersize": 3.5,
    "lines.linewidth": 1.3,
    "savefig.dpi": 150,
    "text.usetex": False,
}

SHOWN_MULTIPLETS = 12

MOST_INSIDE = 8
"""A longer legend goes below its panel."""


@dataclass(frozen=True)
class Series:
    """One archive in a figure."""

    archive: Archive
    label: str
    color: str
    flavor: int = 0
    window: tuple[float, float] | None = None
    """The real energies to show, if the user has chosen them."""

    def titled(self, what: str) -> str:
        return ",  ".join(filter(None, [what, self.label]))

    def diagonal(self, name: str) -> tuple[Array, Array]:
        """The mean and the error of the chosen flavor's diagonal element."""
        quantity = self.archive[name]
        return quantity.mean[self.flavor, self.flavor], quantity.error[self.flavor, self.flavor]

    def component(self, name: str) -> tuple[Array, Array, list[int]]:
        """Of a vertex: the one with this flavor on every leg, or else the first."""
        quantity = self.archive[name]
        assert quantity.components is not None
        row = int(np.argmax((quantity.components == self.flavor).all(axis=1)))
        return quantity.mean[row], quantity.error[row], quantity.components[row].tolist()


def with_errors(axes: Axes, x: Array, y: Array, error: Array, color: str, label: str = "", **style: Any) -> None:
    """Bars on few points; a band on many, or on a curve without markers."""
    if len(x) <= 130 and style.get("marker") != "":
        style.setdefault("marker", "o")
        axes.errorbar(x, y, error, color=color, label=label, elinewidth=0.9, **style)
    else:
        axes.plot(x, y, color=color, label=label, **style)
        axes.fill_between(x, y - error, y + error, color=color, alpha=0.3, linewidth=0)


def legend(axes: Axes, **options: Any) -> None:
    """Unlike Matplotlib's own choice, this keeps labels that start with an underscore."""
    drawn: list[Any] = [*axes.containers, *axes.lines]
    unnamed = ("_child", "_nolegend", "_container")
    artists = [artist for artist in drawn if not (artist.get_label() or "_child").startswith(unnamed)]
    if len(artists) > MOST_INSIDE and not options:
        are_short = max(len(str(artist.get_label())) for artist in artists) < 24
        options = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 1 + are_short}
    if artists:
        axes.legend(artists, [f" {artist.get_label()}" for artist in artists], **options)


def draw_sigma(axes: Axes, group: list[Series]) -> None:
    """Im Σ(iν), with its tail."""
    lowest = 0.0
    for one in group:
        nu = one.archive.result.arrays["nu"]
        mean, error = one.diagonal("Sigma_iv")
        # Every frequency at first, then evenly spaced on the logarithmic axis.
        shown = np.unique(np.geomspace(1, len(nu), 70).astype(int) - 1)
        with_errors(axes, nu[shown], mean.imag[shown], error.imag[shown], one.color, one.label)
        if "Sigma_1" in one.archive.result:
            axes.plot(nu, -one.archive["Sigma_1"].mean[one.flavor] / nu, color=one.color, linestyle=":")
        lowest = min(lowest, np.nanmin(mean.imag[shown], initial=0))
    axes.plot([], [], color="gray", linestyle=":", label=r"tail $\Sigma^1/i\nu$")
    axes.set(
        xscale="log",
        xlabel=r"$\nu_n$",
        ylabel=r"Im $\Sigma(i\nu_n)$",
        ylim=(1.25 * lowest - 1e-9, -0.03 * lowest + 1e-9),
    )
    legend(axes)


def draw_green(axes: Axes, group: list[Series]) -> None:
    """G(τ)."""
    for one in group:
        tau = one.archive.result.arrays["tau"]
        mean, error = map(np.real, one.diagonal("G_tau"))
        with_errors(axes, tau / tau[-1], mean, error, one.color, one.label)
    axes.set(xlabel=r"$\tau/\beta$", ylabel=r"$G(\tau)$", xlim=(0, 1))
    legend(axes)


def draw_chi(axes: Axes, group: list[Series]) -> None:
    """−χ(iω) of the charge and the spin."""
    for one in group:
        omega = one.archive.result.arrays["omega"]
        charge = one.archive["chi_charge_iw"]
        with_errors(axes, omega, -charge.mean, charge.error, one.color, one.label)
        if spin := one.archive.result.quantities.get(
            "chi_spin_iw"
        ):  # in format 3, a copy whose spin is rotated has none
            hollow = {"marker": "s", "linestyle": "--", "markerfacecolor": "white"}
            with_errors(axes, omega, -spin.mean, spin.error, one.color, **hollow)
    axes.plot([], [], "o-", color="gray", label="charge")
    axes.plot([], [], "s--", color="gray", markerfacecolor="white", label="spin")
    axes.set(yscale="log", xlabel=r"$\omega_m$", ylabel=r"$-\chi(i\omega_m)$")
    legend(axes)


def draw_convergence(axes: Axes, group: list[Series]) -> None:
    """Im Σ(iν₀), or the filling, over the iterations."""
    for one in group:
        history = one.archive.iterations
        name = "Sigma_iv" if "lattice" in one.archive.parameters else "filling"  # a lone impurity searches for μ
        mean, error = (
            part[:, one.flavor, 0].imag if part.ndim > 1 else part for part in (history[name].mean, history[name].error)
        )
        with_errors(axes, np.arange(1, len(mean) + 1), mean, error, one.color, one.label)
        axes.set(xlabel="iteration", ylabel=r"Im $\Sigma(i\nu_0)$" if name == "Sigma_iv" else "filling")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)


def draw_order(axes: Axes, group: list[Series]) -> None:
    """The distribution of the expansion order."""
    for one in group:
        histogram = one.archive["order_histogram"].mean[one.flavor]
        histogram = histogram[: 2 + np.flatnonzero(histogram > 1e-4 * histogram.max()).max(initial=0)]
        axes.step(np.arange(len(histogram)), histogram, where="mid", color=one.color, label=one.label)
        axes.fill_between(np.arange(len(histogram)), histogram, step="mid", color=one.color, alpha=0.2, linewidth=0)
    axes.set(xlabel="segments $k$", ylabel="$P(k)$", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)


def draw_lambda(axes: Axes, group: list[Series]) -> None:
    """One archive gets a color for each of four ω. Several get one each, and a line style for each of two ω."""
    alone = len(group) == 1
    n_omega = min(one.archive["lambda"].mean.shape[-1] for one in group)
    for i, m in enumerate(np.unique(np.linspace(0, n_omega - 1, 4 if alone else 2).astype(int))):
        style = "-" if alone or i == 0 else "--"
        for one in group:
            mean, error, _ = one.component("lambda")
            nu = fermionic(one.archive.model["beta"], np.arange(len(mean)) - len(mean) // 2)
            color, label = (f"C{i}", f"$m$ = {m}") if alone else (one.color, one.label * (i == 0))
            with_errors(axes, nu, mean[:, m].real, error[:, m].real, color, label, linestyle=style, markersize=2)
        if not alone:
            axes.plot([], [], style, color="gray", label=f"$m$ = {m}")
    axes.set(xlabel=r"$\nu_n$", ylabel=r"Re $\lambda(i\nu_n, i\omega_m)$")
    legend(axes, ncols=1 if alone else 2, columnspacing=6)


def draw_map(axes: Axes, one: Series, name: str) -> None:
    """A vertex over ν and ν′, at ω = 0."""
    mean, _, component = one.component(name)
    values = mean[:, :, 0].real
    edge = len(mean) // 2
    limit = np.nanmax(np.abs(values), initial=0) or 1.0
    extent = (-edge - 0.5, edge - 0.5, -edge - 0.5, edge - 0.5)
    typical = np.nanmedian(np.abs(values)) or limit
    is_logarithmic = limit > 100 * typical  # in an insulator γ spans many decades
    scale = SymLogNorm(typical, vmin=-limit, vmax=limit) if is_logarithmic else Normalize(-limit, limit)
    image = axes.imshow(values.T, origin="lower", extent=extent, cmap="RdBu_r", norm=scale, interpolation="nearest")
    symbol = r"\gamma" if name.startswith("gamma") else "G^{(4)}"
    layout = one.archive.flavors
    flavors = "".join(
        rf"\{('up', 'down')[layout.spin[a]]}arrow" + f"_{layout.orbital[a]}" * (layout.orbitals > 1) for a in component
    )
    axes.set(xlabel="$n$", ylabel="$n'$", title=one.titled(rf"Re ${symbol}_{{{flavors}}}(\omega = 0)$"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.9, ticks=decades(typical, limit) if is_logarithmic else None)
    bar.minorticks_off()


def decades(linear_below: float, limit: float) -> list[float]:
    """Ticks for a logarithmic scale of both signs: zero, and up to three powers of ten well outside the linear part."""
    top = int(np.floor(np.log10(limit)))
    bottom = int(np.ceil(np.log10(3 * linear_below)))
    powers = 10.0 ** np.arange(top, bottom - 1, -((top - bottom) // 3 + 1))
    return sorted([*-powers, 0.0, *powers])


@dataclass(frozen=True)
class Panel:
    """How to draw one kind of panel, and which archives have the data for it."""

    draw: Callable[[Axes, list[Series]], None]
    needs: Callable[[Series], bool]
    overlays: bool = True
    """Whether several archives share one. If not, each gets its own."""
    suits: Callable[[list[Archive]], bool] = bool
    """Whether it makes sense for these archives together."""
    about: str = ""
    """"flavor" or "site", if it shows one of those. It then shows all that differ."""


def has(name: str) -> Callable[[Series], bool]:
    """The test of whether an archive has this result."""
    return lambda one: name in one.archive.result


def draw_multiplets(axes: Axes, group: list[Series]) -> None:
    """The most likely ones, by their charge and then by their energy."""
    (one,), arrays = group, group[0].archive.result.arrays
    weights = one.archive["multiplet_weights"]
    shown = [i for i in np.argsort(-np.nan_to_num(weights.mean))[:SHOWN_MULTIPLETS] if weights.mean[i] > 1e-3]
    shown.sort(key=lambda i: (arrays["multiplet_N"][i], arrays["multiplet_energy"][i]))
    charges = arrays["multiplet_N"][shown]
    for number, charge in enumerate(np.unique(charges)):
        places, members = np.flatnonzero(charges == charge), np.array(shown)[charges == charge]
        axes.bar(
            places, weights.mean[members], yerr=weights.error[members], color=f"C{number}", label=f"$N$ = {charge:g}"
        )
    if "multiplet_J" in arrays:
        names = [term_symbol(*(arrays[f"multiplet_{name}"][i] for name in "NSLJ")) for i in shown]
    else:
        names = [f"$S$ = {fraction(arrays['multiplet_S'][i])} (×{arrays['multiplet_degeneracy'][i]})" for i in shown]
    axes.set_xticks(range(len(shown)), names, rotation=60, ha="right", rotation_mode="anchor", fontsize="small")
    axes.set(ylabel="weight of the multiplet", title=one.label)
    axes.tick_params(top=False)
    legend(axes)


PANELS = {
    "sigma": Panel(draw_sigma, has("Sigma_iv"), about="flavor"),
    "green": Panel(draw_green, has("G_tau"), about="flavor"),
    "chi": Panel(draw_chi, has("chi_charge_iw"), about="site"),
    "convergence": Panel(draw_convergence, lambda one: "Sigma_iv" in one.archive.iterations, about="flavor"),
    "order": Panel(draw_order, has("order_histogram"), about="flavor"),
    "multiplets": Panel(draw_multiplets, has("multiplet_weights"), overlays=False, about="site"),
    "lambda": Panel(draw_lambda, has("lambda"), about="flavor"),
    "g4": Panel(lambda axes, group: draw_map(axes, group[0], "G4"), has("G4"), overlays=False, about="site"),
    "gamma": Panel(lambda axes, group: draw_map(axes, group[0], "gamma"), has("gamma"), overlays=False, about="site"),
}
