"""What is known of one function with a positive spectrum: linear averages of it, with their covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...archive.read import Archive
from ...estimate.compact import tile_edges, tile_means
from ...model.grids import Array, fermionic
from ...model.lattice.free_bands import fermi
from ...model.pole_fit import as_real
from .grid import Grid

ACCURACY = 1e-6
"""No number is trusted beyond this share of its size: the kernel's tables and grids are not finer."""

CONVERTED_ACCURACY = 2e-5
"""The same for data converted to another Green function, which rest on a fit where only means over tiles are known."""

MOST_DATA = 24

FEWEST_BINS = 16
"""The covariance of fewer would leave most of the data unused, so their error bars stand in."""


@dataclass(frozen=True)
class Pins:
    """Complex values of ∫dω A(ω)/(z − ω) at points z near zero, each with one error for both of its parts."""

    z: Array
    values: Array
    errors: Array
    smooth_over: float
    """Near zero, A has no feature narrower than this. Without that, a spike could meet any pin."""
    fermi_liquid: "FermiLiquid | None" = None


@dataclass(frozen=True)
class FermiLiquid:
    """The even part of πA(ω) at some energies."""

    energies: Array
    values: Array
    errors: Array


@dataclass(frozen=True)
class Data:
    """values = ∫dω A(ω) kernel(ω), where kernel(ω) is [ω, datum]."""

    kernel: Callable[[Array], Array]
    values: Array
    covariance: Array
    sizes: Array
    """How large each datum could be, also where a symmetry makes it zero."""
    total: float
    """∫A."""
    bins: int | None = None
    """That the covariance comes from; None if it has only a diagonal."""
    pins: Pins | None = None

    @property
    def errors(self) -> Array:
        """Of each datum by itself."""
        return np.sqrt(np.diag(self.covariance))

    def with_errors(self, errors: Array) -> "Data":
        """With these independent errors on top."""
        return replace(self, sizes=np.hypot(self.sizes, errors / ACCURACY))

    def whitened(self, grid: Grid, default: Array) -> "Whitened":
        """A covariance from n bins can be inverted for about n/3 numbers, so those that respond most are kept."""
        floor = ACCURACY * self.sizes
        errors = np.sqrt(np.diag(self.covariance) + floor**2)
        kernel = grid.mean_of(self.kernel(grid.nodes)) * self.total / errors
        values = self.values / errors
        is_zero = np.abs(self.values) + self.errors < 1e-10 * self.sizes

        def leading(chosen: Array, count: int) -> Array:
            vectors = np.linalg.svd(kernel[:, chosen] * np.sqrt(default)[:, None], full_matrices=False)[2][:count]
            return vectors @ np.eye(len(values))[chosen]

        kept = leading(~is_zero, min(MOST_DATA, max(3 * self.bins // 8, 4)) if self.bins else MOST_DATA)
        hartlap = (self.bins - 1) / max(self.bins - len(kept) - 2, 1) if self.bins else 1.0  # the inverse's bias
        covariance = (hartlap * self.covariance + np.diag(floor**2)) / np.outer(errors, errors)
        variances, axes = np.linalg.eigh(kept @ covariance @ kept.T)
        whitening = kept.T @ axes / np.sqrt(np.maximum(variances, 1e-12 * variances.max()))
        whitening = np.hstack([whitening, leading(is_zero, MOST_DATA).T])
        kernel, values = kernel @ whitening, values @ whitening
        if pins := self.pins:
            kernel = np.hstack([kernel, as_real(grid.hilbert(pins.z).T * self.total / pins.errors)])
            values = np.append(values, as_real(pins.values / pins.errors))
        if liquid := pins and pins.fermi_liquid:
            even = -(grid.hilbert(liquid.energies + 0j) + grid.hilbert(-liquid.energies + 0j)).imag / 2
            kernel = np.hstack([kernel, even.T * self.total / liquid.errors])
            values = np.append(values, liquid.values / liquid.errors)
        return Whitened(kernel, values, len(kept))


@dataclass(frozen=True)
class Whitened:
    """values = (A/total) · kernel[point, datum], with unit covariance."""

    kernel: Array
    values: Array
    measured: int
    """The data after so many only say that a symmetry holds, or are pins."""


def green_data(beta: float, edges: Array, values: Array, covariance: Array, bins: int | None) -> Data:
    """`values` are as in `G_compact`; ⟨n⟩ and the moments may be missing from their end. ∫A = 1 is added."""
    tiles = 2 * (len(edges) - 1)
    sums = len(values) - tiles

    def kernel(omega: Array) -> Array:
        sum_rules = [fermi(beta, omega), omega, omega**2][:sums]
        return np.column_stack([_tile_kernel(beta, edges, omega), *sum_rules, np.ones_like(omega)])

    width = np.sqrt(abs(values[-1])) + 1 / beta if sums == 3 else 1.0
    sizes = np.concatenate([_tile_sizes(values[:tiles]), [1, width, width**2][:sums], [1]])
    return Data(kernel, np.append(values, 1), np.pad(covariance, (0, 1)), sizes, 1.0, bins)


def G_of(site: Archive, flavor: int) -> Data:
    """Of G_aa, with the stored covariance where there is one."""
    beta = site.model["beta"]
    if "G_compact" in site.result:
        return green_data(beta, *_stored(site, "G_compact", flavor))
    name = "G_improved_iv" if "G_improved_iv" in site.result else "G_iv"
    edges, values, errors = _from_error_bars(site, name, flavor, 0.0)
    density = site["density"]
    values = np.append(values, density.mean[flavor])
    errors = np.append(errors, density.error[flavor])
    return green_data(beta, edges, values, np.diag(errors**2), None)


def Sigma_of(site: Archive, flavor: int) -> Data:
    """Of Σ − Σ⁰."""
    beta = site.model["beta"]
    if "Sigma_compact" in site.result:
        edges, values, covariance, bins = _stored(site, "Sigma_compact", flavor)
    else:
        edges, values, errors = _from_error_bars(site, "Sigma_iv", flavor, site["Sigma_0"].mean[flavor])
        errors[: len(edges) - 1] += site["Sigma_0"].error[flavor]
        values = np.append(values, site["Sigma_1"].mean[flavor])
        errors = np.append(errors, site["Sigma_1"].error[flavor])
        covariance = np.diag(errors**2)
        bins = None

    def kernel(omega: Array) -> Array:
        return np.column_stack([_tile_kernel(beta, edges, omega), np.ones_like(omega)])

    return Data(kernel, values, covariance, np.append(_tile_sizes(values[:-1]), values[-1]), float(values[-1]), bins)


def edges_of(site: Archive) -> Array:
    """Of the tiles of `G_of` and `Sigma_of`."""
    return site.result.arrays.get("compact_edges", tile_edges(len(site.result.arrays["nu"])))


def other_G_of(site: Archive, flavor: int, G: Array, other: Array, slope: Array) -> Data:
    """Of another Green function with the same Σ and the same first two moments.

    The three arrays are on all frequencies of the tiles, for a Σ that fits the data: the site's G, the other one, and
    dG/d(other). Weighted with that slope, the other function has the very noise of G, so G's covariance serves.
    """
    beta = site.model["beta"]
    edges = edges_of(site)
    measured = G_of(site, flavor)
    tiles = 2 * (len(edges) - 1)
    kept = np.delete(np.arange(len(measured.values)), tiles)  # ⟨n⟩ is not the other's
    powers = np.array([1, 2, 0])[tiles - len(kept) :]

    def kernel(omega: Array) -> Array:
        return np.hstack([_tile_kernel(beta, edges, omega, slope), omega[:, None] ** powers])

    values = measured.values[kept] + np.pad(tile_means(slope * other - G, edges), (0, len(powers)))
    sizes = measured.sizes[kept] * CONVERTED_ACCURACY / ACCURACY
    return Data(kernel, values, measured.covariance[np.ix_(kept, kept)], sizes, 1.0, measured.bins)


def _stored(site: Archive, name: str, flavor: int) -> tuple[Array, Array, Array, int | None]:
    covariance = site[name].covariance
    assert covariance is not None
    edges, values, bins = site.result.arrays["compact_edges"], site[name].mean[flavor], site.run["bins"]
    if bins < FEWEST_BINS:
        return edges, values, np.diag(np.diag(covariance[flavor])), None
    return edges, values, covariance[flavor], bins


def _from_error_bars(site: Archive, name: str, flavor: int, constant: float) -> tuple[Array, Array, Array]:
    """The errors are taken as fully correlated within a tile, and as independent between tiles."""
    mean, error = site[name].mean[flavor, flavor], site[name].error[flavor, flavor]
    edges = tile_edges(len(mean))
    return edges, tile_means(mean - constant, edges), tile_means(error, edges)


def _tile_kernel(beta: float, edges: Array, omega: Array, factor: Array | float = 1.0) -> Array:
    nu = fermionic(beta, np.arange(edges[-1]))
    parts = np.array_split(omega, 1 + len(omega) * len(nu) // 2**20)
    return np.concatenate([tile_means(factor / (1j * nu - part[:, None]), edges) for part in parts])


def _tile_sizes(tiles: Array) -> Array:
    return np.tile(np.hypot(*np.split(tiles, 2)), 2)
