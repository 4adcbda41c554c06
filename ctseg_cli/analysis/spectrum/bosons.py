"""χ″(ω) and Im W(ω) of one site.

Each of −χ(iω) and U − W(iω) is ∫₀^∞ dx B(x) x²/(x² + ω²), with a positive B = 2χ″/πx that is continued like a spectrum.
"""

import numpy as np

from ...archive.read import Archive
from ...estimate.compact import response_tiles, tile_edges
from ...estimate.results import Results
from ...estimate.samples import Samples
from ...model.grids import Array, bosonic
from ...model.impurity import Impurity
from .continuation import BAD_MISFIT, continued
from .data import Data
from .grid import Grid
from .options import Options
from .self_energy import Row

FEWEST_FREQUENCIES = 4

RESULTS = {
    "chi_spin": "χ″(ω) = −Im χ_spin(ω), with σ = ±1",
    "chi_charge": "χ″(ω) = −Im χ_charge(ω)",
    "W": "Im W(ω) of W = 𝒰 + 𝒰χ𝒰, with 𝒰 = U + U_ret and χ = χ_charge",
}


def add_bosons(results: Results, rows: list[Row], options: Options) -> list[str]:
    """For a site with these flavors. Returns notes."""
    site, impurity = rows[0].site, rows[0].impurity
    priors = [row.prior for row in rows]
    if len(site.result.arrays["omega"]) < FEWEST_FREQUENCIES or "chi_spin_iw" not in site.result:
        return [f"There is no χ″(ω): it needs [measure] n_omega = {FEWEST_FREQUENCIES} or more."]
    reach = max(prior.high for prior in priors) - min(prior.low for prior in priors)
    finest = min(1 / impurity.beta, min(prior.width for prior in priors))
    grid = Grid.graded(0.0, 0.75 * reach, finest, (options.points + 1) // 2)
    notes = []
    results.arrays["boson_energy"] = grid.energy
    for name, data in _data(site, impurity).items():
        if not data.total > 3 * data.errors[0] + 1e-12:
            notes.append(f"There is no {name}_w, since that response is zero within its error.")
            continue
        default = _default(grid, data, impurity, max(prior.width for prior in priors), name)
        fit = continued(data, grid, default, options.alpha)
        sign = -1 if name == "W" else 1
        draws = sign * np.pi / 2 * grid.energy * fit.with_draws / grid.widths
        results.add(f"{name}_w", Samples.of_alternatives(draws), "boson_energy", RESULTS[name])
        if fit.misfit > BAD_MISFIT:
            notes.append(f"No positive spectrum fits {name}: χ² for each datum is {fit.misfit:.3g}. Do not trust it.")
    return notes


def _data(site: Archive, impurity: Impurity) -> dict[str, Data]:
    """With the stored covariance where there is one. Else the errors count as correlated within each tile."""
    omega = site.result.arrays["omega"]
    edges = tile_edges(len(omega))
    if "chi_compact" in site.result:
        stored, bins = site["chi_compact"], site.run["bins"]
        values, covariance = stored.mean, stored.covariance
    else:
        spin, charge, bins = site["chi_spin_iw"], site["chi_charge_iw"], None
        values = response_tiles(impurity, omega, spin.mean, charge.mean)
        errors = values - response_tiles(impurity, omega, spin.mean + spin.error, charge.mean + charge.error)
        covariance = errors[:, :, None] ** 2 * np.eye(values.shape[1])
    assert covariance is not None

    def kernel(x: Array) -> Array:
        squared = x[:, None] ** 2 + 1e-300
        return np.add.reduceat(squared / (squared + omega**2), edges[:-1], axis=1) / np.diff(edges)

    return {
        name: Data(kernel, of_channel, spread, np.full(len(of_channel), abs(of_channel[0])), float(of_channel[0]), bins)
        for name, of_channel, spread in zip(RESULTS, values, covariance, strict=False)
    }


def _default(grid: Grid, data: Data, impurity: Impurity, width: float, name: str) -> Array:
    """A relaxation at the rate at which the data fall, a broad background, and for the charge the bosons' modes."""
    first = bosonic(impurity.beta, np.ones(1))[0]
    kept = np.clip(data.values[1] / data.total, 1e-3, 0.99)
    x = grid.energy
    rate = min(first * kept / (1 - kept), 2 * width)
    parts = [
        (1.0, 1 / (x**2 + rate**2) / (1 + (x / (2 * width)) ** 2) ** 2),
        (0.1, 1 / (1 + (x / (3 * width)) ** 2) ** 2),
    ]
    modes = impurity.screening.modes
    couplings = np.abs(impurity.screening.weights.mean(axis=(0, 1)))
    if name != "chi_spin" and couplings.any():
        peaks = np.exp(-0.5 * ((x[:, None] - modes) / (0.15 * modes + rate / 10)) ** 2) @ (couplings / modes**2)
        parts.append((2.0 if name == "W" else 0.1, peaks + 1e-300))
    weights = np.sum([share * grid.widths * shape / (grid.widths @ shape) for share, shape in parts], axis=0)
    return weights / weights.sum()
