"""Warnings, in plain words, about results that should not be trusted as they stand."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ..model.plan import Plan
from .bins import Bins
from .jackknife import Results, standard_error
from .self_energy import Blocks
from .statics import Statics

LONGER = "Sample for longer ([solver] seconds or updates)."

SHORT_BINS = 0.1
"""Twice the autocorrelation time over a bin's length. Up to this, error bars are too small by less than 3%."""


def warnings(plan: Plan, bins: Bins, statics: Statics, blocks: Blocks, results: Results) -> Iterator[str]:
    """Each names the cure."""
    sign = results["sign"]
    if not sign.mean > 0.2:
        yield _low_sign(plan, float(sign.mean), float(sign.error))
    if not all(np.isfinite(results[name].mean).all() for name in ("G_iv", "Sigma_iv")):
        yield f"The expansion order is too low: a flavor never had a segment, so its G and Σ are unknown. {LONGER}"
    elif (accepted := bins["tally"][:, :, 1].sum()) < 200 * len(bins.filled):
        yield f"Only {accepted:.0f} moves were accepted, too few for reliable error bars. {LONGER}"
    if (ratio := statics.autocorrelation[0].max()) > SHORT_BINS:
        yield (
            f"The bins are too short: each is at most {2 / ratio:.0f} autocorrelation times long, so the error bars "
            f"may be too small. {LONGER}"
        )
    if _chance_of_agreement(bins) < 1e-5:
        yield (
            "Independent chains disagree beyond their error bars: some are trapped or not yet in equilibrium. "
            "Raise [solver] warmup, and sample for longer."
        )
    if (pull := _estimators_disagree(plan, blocks)) > 7:
        yield (
            f"The estimators of Σ disagree by {pull:.0f} error bars. The sampling misses part of G, as it does when "
            "Δ(τ) is very weak or decays faster than G(τ). G, Σ and the vertices are unreliable; densities and χ hold."
        )
    if (drift := bins["drift"].max()) > 1e-4:
        yield f"The inverse hybridization matrix drifted by {drift:.1e} between rebuilds: Δ is nearly singular."


def _low_sign(plan: Plan, sign: float, error: float) -> str:
    basis = f" in {plan.basis.name}" if plan.impurity.kernel == "matrix" else ""
    if not sign > 5 * error:
        return (
            f"The mean sign{basis} is {sign:.3g} ± {error:.2g}, too small to give a result: do not use these numbers. "
            "It falls exponentially with β, so raise the temperature."
        )
    return f"The mean sign{basis} is only {sign:.3f} ± {error:.3f}, so all results are noisy. {LONGER}"


def _chance_of_agreement(bins: Bins) -> float:
    """The smallest p-value, over the probes, of an analysis of variance between groups of chains."""
    _, group, sizes = np.unique(bins.filled // bins.slots, return_inverse=True, return_counts=True)
    between_freedom, within_freedom = len(sizes) - 1, len(group) - len(sizes)
    if between_freedom < 1 or within_freedom < 8:
        return 1.0
    values = bins["probes"][:, 0] / bins["count"][:, None]
    means = np.array([values[group == g].mean(axis=0) for g in range(len(sizes))])
    between = sizes @ (means - values.mean(axis=0)) ** 2 / between_freedom
    within = np.sum((values - means[group]) ** 2, axis=0) / within_freedom
    return float(fdtrc(between_freedom, within_freedom, between / (within + 1e-12)).min())


def _estimators_disagree(plan: Plan, blocks: Blocks) -> float:
    """The largest difference between two estimators at low frequencies, in units of its error."""
    floor = 1e-5 * plan.impurity.energy_scale
    return max(
        np.nan_to_num(np.abs(control[0, :16]) / (np.abs(standard_error(control[:, :16])) + floor)).max()
        for block in blocks.distinct
        for control in block.controls
    )
