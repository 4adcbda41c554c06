"""Warnings, in plain words, about results that should not be trusted as they stand."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ..model.flavors import Flavors
from ..model.plan import Plan
from .bins import Bins
from .results import Results
from .self_energy import Blocks
from .statics import Statics

LONGER = "Sample for longer ([solver] seconds or updates)."

SHORT_BINS = 0.1
"""Twice the autocorrelation time over a bin's length. Up to this, error bars are too small by less than 3%."""

LOW_FREQUENCIES = 8
"""Above these, noise in G hardly reaches Σ."""

MAIN_RESULTS = ("density", "G_iv", "Sigma_iv", "Sigma_0", "chi_charge_iw", "chi_spin_iw", "interaction_energy")
"""All others follow from the sums behind these. Some of those are NaN where physics leaves them undefined."""


def not_finite(results: Results) -> list[str]:
    """The main results that hold NaN or infinity, in the mean or in the error. With any, a run has failed."""
    main = {name: results[name] for name in MAIN_RESULTS if name in results}  # the DALA has no Σ⁰
    return [name for name, quantity in main.items() if not np.isfinite([quantity.mean, quantity.error]).all()]


def warnings(plan: Plan, bins: Bins, statics: Statics, results: Results) -> Iterator[str]:
    """Each names the cure."""
    sign = results["sign"]
    if not sign.mean > 0.2:
        yield _low_sign(plan, float(sign.mean), float(sign.error))
    if unknown := not_finite(results):
        cause = "a flavor never had a segment" if np.any(results["order"].mean == 0) else "there are too few samples"
        yield f"These results or their error bars are not finite: {', '.join(unknown)}. Probably {cause}. {LONGER}"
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
    if not plan.impurity.has_segments and not plan.brief and (rival := _unreached_charge(plan, statics)) is not None:
        yield (
            f"The chains never reached the atom's state with {rival} electrons, which lies behind a barrier and which "
            "the bath may lower enough to matter. If it does, all results are wrong. Approach from a higher "
            "temperature, and see whether its weight among the multiplets dies out."
        )
    if "lost_weight" in results and (lost := results["lost_weight"].mean) > plan.measure.lost_weight:
        yield (
            f"The atomic states that were left out hold {lost:.1e} of G's weight, more than [measure] lost_weight = "
            f"{plan.measure.lost_weight:g}, and results may be off by that share. Keeping more needed more time for "
            "the warm-up, or more memory. Set [solver] warmup, which is never cut, or use a larger machine."
        )
    if (drift := bins["drift"].max()) > 1e-4:
        yield f"The inverse hybridization matrix drifted by {drift:.1e} between rebuilds: Δ is nearly singular."


def warnings_about_Sigma(plan: Plan, blocks: Blocks) -> Iterator[str]:
    undetermined = np.concatenate([block.undetermined for block in blocks.distinct])
    if not plan.brief and len(low := undetermined[undetermined < LOW_FREQUENCIES]):
        yield (
            f"G is too noisy to divide by at some frequencies up to the index {low.max()}. There Σ may be off by many "
            f"error bars, and so may Z. {LONGER}"
        )


def _low_sign(plan: Plan, sign: float, error: float) -> str:
    basis = f" in {plan.basis.name}" if not plan.impurity.has_segments else ""
    if not sign > 5 * error:
        return (
            f"The mean sign{basis} is {sign:.3g} ± {error:.2g}, too small to give a result: do not use these numbers. "
            "It falls exponentially with β, so raise the temperature."
        )
    return f"The mean sign{basis} is only {sign:.3f} ± {error:.3f}, so all results are noisy. {LONGER}"


def _chance_of_agreement(bins: Bins) -> float:
    """The smallest p-value, over the probes, of an analysis of variance between groups of chains."""
    _, group, sizes = np.unique(bins.filled // bins.slots, return_inverse=True, return_counts=True)
    between_freedom = len(sizes) - 1
    within_freedom = len(group) - len(sizes)
    if between_freedom < 1 or within_freedom < 8:
        return 1.0
    values = bins["probes"][:, 0] / bins["count"][:, None]
    means = np.array([values[group == g].mean(axis=0) for g in range(len(sizes))])
    between = sizes @ (means - values.mean(axis=0)) ** 2 / between_freedom
    within = np.sum((values - means[group]) ** 2, axis=0) / within_freedom
    return float(fdtrc(between_freedom, within_freedom, between / (within + 1e-12)).min())


def _unreached_charge(plan: Plan, statics: Statics) -> int | None:
    """That of a valley which has no measured weight at all."""
    weights = np.bincount(Flavors(plan.impurity.flavors).occupations.sum(axis=1), statics.states[0])
    return next((int(N) for N in plan.atom.valleys.charges if weights[N] == 0), None)
