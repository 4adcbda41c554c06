"""Filling the table of `cell_boost.py`. Two kinds of model need it.

An atom with several `Valleys` has a phase for each, such as full and empty. They meet only at order 0, where `jump`
leads from one to another, and the probability of that order falls exponentially with β. So each valley gets a share
of the time, and within it every order from 0 up to its typical one does.
The probabilities come from Berg's recursion, J. Stat. Phys. 82, 323 (1996), which measures the ratios of neighbouring
orders. The valleys are tied together at order 0, where the weights are the atom's own.

In an atom that is nearly empty, all of Σ comes from the rare times at which two electrons meet, and in one that is
nearly full from two holes. The charge then spans two, so those configurations are raised.
"""

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from ...model.grids import Array
from ..common.pacing import NEVER
from .chain import MatrixEngine
from .state import BOOSTED_ORDERS

ORDERS = np.arange(BOOSTED_ORDERS)

MOST_ORDER = 40.0
"""Beyond this mean order, the way down to order 0 is too long."""

VALLEYS_SHARE, STRONGEST_VALLEY = 0.5, 30.0
"""The first is the time that is spread evenly over the valleys, beside 1 that follows their weights. None is raised by
more than the second: a phase that the warm-up has not met may lie in the same cells, and must not become a trap."""

FLOOR_SHARE = 0.02
"""Each valley gets at least this at order 0, where its weight is known."""

LOW_ORDER, RARE_MEETINGS = 6.0, 0.03
"""Meetings are raised if the mean order is below the first, and their share of the time below the second."""

MEETING_ODDS, STRONGEST_MEETING = 0.25, 300.0
"""They are raised to these odds, by at most this factor."""

STAGES, MEETING_STAGES, MEETING_UPDATES = 8, 4, 30_000


class OrderRatios:
    """ln P(k + 1)/P(k) as [valley, k], a weighted mean over the stages."""

    def __init__(self, valleys: int) -> None:
        self.sums = np.zeros((valleys, BOOSTED_ORDERS - 1))
        self.weights = np.zeros_like(self.sums)

    def add(self, visits: Array, log_boost: Array) -> None:
        """From a histogram that was sampled with this boost. Both are [valley, order]."""
        lower, upper = visits[:, :-1], visits[:, 1:]
        weights = lower * upper / np.maximum(lower + upper, 1)
        self.sums += weights * np.diff(np.log(np.maximum(visits, 1)) - log_boost)
        self.weights += weights

    def log_probabilities(self) -> Array:
        """ln P(k)/P(0). Orders that have hardly been seen follow the Poisson law that suits the nearest seen ones."""
        ratios = np.empty_like(self.sums)
        for valley, (sums, weights) in enumerate(zip(self.sums, self.weights, strict=True)):
            seen = np.flatnonzero(weights > 3)
            log_means = sums[seen] / weights[seen] + np.log(seen + 1)
            log_mean = np.interp(ORDERS[:-1], seen, log_means) if len(seen) else 0.0
            ratios[valley] = log_mean - np.log(ORDERS[1:])
        return np.pad(np.cumsum(ratios, axis=1), ((0, 0), (1, 0)))


def tune_cell_boost(engine: MatrixEngine, order: float) -> None:
    """For a chain that has this mean order without the boost. The guards must have their final strengths."""
    charges = engine.plan.atom.valleys.charges
    has_phases = len(charges) > 1 and order < MOST_ORDER
    is_empty_or_full = len(charges) == 1 and charges[0] in (0, engine.plan.impurity.flavors) and order < LOW_ORDER
    if not (has_phases or is_empty_or_full):
        return
    engine.walker.schedule["boosts_cells"] = 1
    if has_phases:
        _join_valleys(engine)
    else:
        _raise_meetings(engine)
    engine.walker.schedule["boosts_cells"] = engine.walker.log_boost.any()
    engine.start_afresh()


def _visits(engine: MatrixEngine, updates: int) -> Array:
    """Within so many updates, after an eighth as many in which the chain gets used to the table."""
    engine.start_afresh()
    engine.walker.status["until_measurement"] = NEVER
    engine.advance(updates // 8)
    engine.walker.visits.fill(0)
    engine.advance(updates)
    return engine.walker.visits


def _raise_meetings(engine: MatrixEngine) -> None:
    """Each stage gives their odds without the boost. It counts for as much as it has seen of them."""
    factor, meetings, exposure = 1.0, 1.0, 1.0
    for stage in range(MEETING_STAGES):
        apart, met = _visits(engine, MEETING_UPDATES).sum(axis=(0, 1))
        meetings += met
        exposure += factor * apart
        odds = meetings / exposure
        if (stage == 0 and odds > RARE_MEETINGS) or engine.deadline.has_passed:
            return
        factor = float(np.clip(MEETING_ODDS / odds, 1, STRONGEST_MEETING))
        engine.walker.log_boost[:] = np.log([1, factor]) - np.log((1 + factor * odds) / (1 + odds))


def _join_valleys(engine: MatrixEngine) -> None:
    """In each stage the chain starts without operators in each valley, and is kept from jumping out of it."""
    schedule, valleys = engine.walker.schedule, engine.plan.atom.valleys
    count = len(valleys.sectors)
    members = valleys.of_charge == np.arange(count)[:, None]
    ratios = OrderRatios(count)
    log_boost = np.zeros((count, BOOSTED_ORDERS))
    global_moves, schedule["global_moves"] = schedule["global_moves"], 0
    for stage in range(1, STAGES + 1):
        mean_orders = softmax(ratios.log_probabilities(), axis=1) @ ORDERS
        for sector, order in zip(valleys.sectors, mean_orders, strict=True):
            engine.start_empty(sector)
            visits = _visits(engine, int(8000 + 1500 * order))
            ratios.add(members @ visits.sum(axis=2), log_boost)
        if engine.deadline.has_passed:
            break
        log_boost = _bridges(valleys.log_weights[:, None] + ratios.log_probabilities(), is_final=stage == STAGES)
        engine.walker.log_boost[:] = log_boost[valleys.of_charge, :, None]
    schedule["global_moves"] = global_moves
    log_weights = valleys.log_weights + logsumexp(ratios.log_probabilities(), axis=1)
    engine.start_empty(valleys.sectors[np.argmax(log_weights)])


def _bridges(log_P: Array, is_final: bool) -> Array:
    """ln(wanted/P) as [valley, order]. Both are normalized, so that a measurement has a weight of 1 on average.

    While the ratios are still measured, order 0 of a light valley is not raised, or its chain would stay there.
    """
    log_P = log_softmax(log_P)
    log_weights = logsumexp(log_P, axis=1, keepdims=True)
    log_shares = np.logaddexp(log_weights, np.log(VALLEYS_SHARE / len(log_P)))
    log_shares = np.minimum(log_shares, log_weights + np.log(STRONGEST_VALLEY))
    log_within = log_softmax(log_P, axis=1)
    typical = np.argmax(log_within, axis=1, keepdims=True)
    log_bridge = np.where(typical > ORDERS, -np.log(typical + 1), -np.inf)
    log_wanted = log_shares + np.logaddexp(log_within, log_bridge)
    if is_final:
        log_wanted[:, 0] = np.logaddexp(log_wanted[:, 0], np.log(FLOOR_SHARE))
    return log_softmax(log_wanted) - log_P
