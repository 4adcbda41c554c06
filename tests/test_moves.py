"""Each move's ratio, sign included, against weights recomputed from scratch by other formulas."""

import copy
from itertools import compress

import numpy as np
import pytest
from numba import njit

from ctseg_cli.model.plan import Measure, Plan
from ctseg_cli.qmc.common import state
from ctseg_cli.qmc.common.determinant import key_of
from ctseg_cli.qmc.common.random import bits
from ctseg_cli.qmc.common.tables import line_at, retarded_at
from ctseg_cli.qmc.runtime.native.jit import _OPTIONS, _loops_as_written
from ctseg_cli.qmc.segment import state as segment
from ctseg_cli.qmc.segment.chain import SegmentEngine, Setup
from ctseg_cli.qmc.segment.invariants import broken_invariants
from ctseg_cli.qmc.segment.measure.field import Operators, describe_operators
from ctseg_cli.qmc.segment.moves.interval import operator_in_window
from ctseg_cli.qmc.segment.moves.metropolis import rebuild
from ctseg_cli.qmc.segment.moves.trade import _next_flip
from ctseg_cli.qmc.segment.packing import new_chain
from ctseg_cli.qmc.segment.sweep import global_move, local_move, spin_move
from ctseg_cli.qmc.segment.tables import SPIN_FLOOR, tabulate
from ctseg_cli.qmc.segment.warm_up import SegmentWarmUp
from ctseg_cli.qmc.segment.window import STEP, Window, close, open_next
from helpers import changed, job_of

MODELS = {
    # Blocks of Δ, so a sign; and a kernel that depends on the flavors and reaches around the whole circle.
    "blocks": {
        "model": {"beta": 10.0, "orbitals": 2, "U": 2.0, "J": 0.2, "mu": 1.5, "levels": [0.0, 0.1, 0.2, -0.1]},
        "screening": {"kind": "modes", "omega": [2.0, 0.7], "coupling": [0.6, [0.3, -0.3, 0.1, 0.2]]},
        "bath": {"kind": "discrete", "energies": [-0.3, 0.6], "couplings": [[1.3, 0.9], [0.5, 1.0]]},
    },
    # Many operators, of which each feels only its neighbours.
    "fast mode": {
        "model": {"beta": 30.0, "U": 4.0, "mu": -1.0, "levels": [-0.05, 0.05]},
        "screening": {"kind": "plasmon", "omega0": 9.0, "U_scr": 1.5},
        "bath": {"kind": "semicircle", "t": 1.0},
    },
    # Lines of a spin bath among the segments.
    "spin bath": {
        "model": {"beta": 8.0, "U": 2.5, "mu": 0.9, "levels": [-0.1, 0.1]},
        "screening": {"kind": "modes", "omega": [3.0], "coupling": [0.6]},
        "spin_bath": {"kind": "modes", "omega": [0.8], "coupling": [0.7], "anisotropy": 0.5},
        "bath": {"kind": "semicircle", "t": 0.7},
    },
    # Empty and full lines, and boosted orders.
    "weak bath": {
        "model": {"beta": 2.0, "orbitals": 2, "U": 0.5, "J": 0.1, "mu": 0.4},
        "bath": {"kind": "semicircle", "t": [0.3, 0.5]},
    },
}


@_loops_as_written()
@njit(**_OPTIONS)
def attempt(walker, trial, tables, operators, move, spin):
    if move <= segment.TRADE:
        local_move(walker, tables, move)
    elif move >= segment.ADD_LINE:
        if spin is not None:
            spin_move(walker, tables, spin, move)
    else:
        rebuild(walker, tables)
        global_move(walker, trial, tables, move)
    if len(operators.time):
        describe_operators(walker.line, walker.dets, tables, operators)


@_loops_as_written()
@njit(**_OPTIONS)
def turn(window, walker, Delta, opens):
    if opens:
        open_next(window, walker.line, walker.dets, Delta)
    else:
        close(window, walker.dets, Delta)


class Scratch:
    """A configuration's weight with the pair kernel W = K + U_scr τ(β − τ)/2β and the bare μ."""

    def __init__(self, engine):
        line, self.impurity = engine.walker.line, engine.plan.impurity
        words, impurity, beta = line.operators[: line.head["count"]], self.impurity, self.impurity.beta
        self.ticks = words >> state.TIME_AT
        self.tau, self.flavor = self.ticks * beta / state.PERIOD, (words >> state.FLAVOR_AT) & 15
        n = (line.head["initial"] >> np.arange(impurity.flavors)) & 1
        self.L, self.s = beta * n, np.zeros(len(words), int)
        for i, a in enumerate(self.flavor):
            self.s[i], n[a] = 1 - 2 * n[a], 1 - n[a]
            self.L[a] += self.s[i] * (beta - self.tau[i])
            assert (words[i] >> state.STATE_AT) & 0x3FFF == n @ 2 ** np.arange(len(n))
        assert np.array_equal(self.s, (words & 3) - 1) and np.all(np.diff(self.tau) >= 0)
        self.ends = line.ends[: line.head["lines"]].copy()
        self.is_attached = np.isin(self.ticks, self.ends)
        assert n @ 2 ** np.arange(len(n)) == line.head["initial"]
        self.order = np.bincount(self.flavor, minlength=impurity.flavors) // 2
        assert np.array_equal(self.order, line.order)
        self.log_boost = np.minimum(self.order, 2) @ engine.walker.log_boost
        self.guard = np.diag(engine.plan.guarded) * 3.0 ** engine.walker.schedule["guard_level"] / impurity.flavors

    def W(self, difference):
        impurity, beta, distance = self.impurity, self.impurity.beta, np.abs(difference)
        pair, omega = np.ix_(self.flavor, self.flavor), impurity.screening.modes
        shape = np.cosh(omega * beta / 2) - np.cosh(omega * (distance[..., None] - beta / 2))
        K = np.sum(impurity.screening.weights[pair] / omega**2 * shape / np.sinh(omega * beta / 2), axis=-1)
        return K + impurity.U_scr[pair] * distance * (beta - distance) / (2 * beta)

    def log_weight(self):
        """The sign and the logarithm, with Δ in units of 1/β²."""
        impurity, beta = self.impurity, self.impurity.beta
        log = (impurity.mu - impurity.levels) @ self.L - self.L @ impurity.U_scr @ self.L / (2 * beta)
        log += self.s @ self.W(self.tau[:, None] - self.tau) @ self.s / 2
        starts, ends = (np.flatnonzero((sign * self.s > 0) & ~self.is_attached) for sign in (1, -1))
        difference = (self.tau[starts, None] - self.tau[ends])[..., None]
        energies, weights = (
            impurity.bath.energies,
            impurity.bath.weights[np.ix_(self.flavor[starts], self.flavor[ends])],
        )
        Delta = (
            -np.sign(difference) * weights * np.exp(-energies * (difference % beta)) / (1 + np.exp(-beta * energies))
        )
        guard = -np.sign(difference[..., 0]) * self.guard[np.ix_(self.flavor[starts], self.flavor[ends])]
        sign, log_det = np.linalg.slogdet(beta**2 * Delta.sum(axis=-1) + guard)
        # From Π c(τ_e) c†(τ_s) to each flavor's operators together, the latest first.
        written = np.column_stack([ends, starts]).ravel()
        for times in self.ends:  # each line is −Q/2 S⁺ S⁻, and each end is written c† c
            one, other = (sorted(np.flatnonzero(self.ticks == time), key=lambda i: -self.s[i]) for time in times)
            assert (
                self.s[one + other].tolist() == [1, -1, 1, -1]
                and self.flavor[one].tolist() == self.flavor[other[::-1]].tolist()
            )
            Q = impurity.spin_bath.at_tau(beta, np.abs(self.tau[one[:1]] - self.tau[other[:1]]))[0, 0, 0]
            written, log = np.append(written, one + other), log + np.log(-(beta**2) * Q / 2 + SPIN_FLOOR)
        ordered = np.lexsort((-self.tau[written], self.flavor[written]))
        return sign * np.linalg.det(np.eye(len(ordered))[ordered]), log + log_det + self.log_boost

    def fields(self, step=1e-7):
        difference = self.tau[:, None] - self.tau
        slope = (self.W(difference + step) - self.W(difference - step)) / (2 * step)
        return (self.impurity.U_scr @ self.L / self.impurity.beta - self.impurity.half_field)[
            self.flavor
        ] + slope @ self.s


MOVES = segment.MOVES + segment.SPIN_MOVES


@pytest.mark.parametrize(
    ("model", "name"),
    [(model, name) for model in MODELS for name in (MOVES if model == "spin bath" else segment.MOVES)],
)
def test_ratio_matches_weights_from_scratch(model, name):
    impurity, move = job_of(MODELS[model]).impurity, MOVES.index(name)
    engine = SegmentEngine(Setup(Plan(impurity, Measure(n_nu=4), brief=True)))
    engine.load(SegmentWarmUp(engine, 0).run(new_chain(impurity.flavors, 5, move)))
    engine.walker.status["until_measurement"] = 10**9
    misses, signs = [], set()
    for _ in range(3000):
        engine.run_kernel(20)
        walker, before, accepted = engine.walker, Scratch(engine), engine.walker.tally[move, 1]
        attempt(walker, engine.trial, engine.tables, engine.work.operators, move, engine.tables.spin)
        if walker.tally[move, 1] == accepted:
            continue
        after = Scratch(engine)
        assert broken_invariants(engine) == []
        (old_sign, old_log), (new_sign, new_log) = before.log_weight(), after.log_weight()
        assert np.sign(walker.status["ratio"]) == old_sign * new_sign and walker.status["sign"] == new_sign
        misses.append(np.log(abs(walker.status["ratio"])) - (new_log - old_log))
        signs.add(new_sign)

        found = engine.work.operators
        for tick, a, s, q in compress(
            zip(after.ticks, after.flavor, after.s, after.fields(), strict=True), ~after.is_attached
        ):
            place = impurity.block_of[a], int(s > 0)
            assert found.q[place][np.argmax(found.time[place] == tick)] / impurity.beta == pytest.approx(q, abs=3e-3)
        if len(misses) == 100:
            break
    assert len(misses) >= 30
    # The tables are good to a few parts in 10⁴ at each point, and have no mean error.
    assert np.median(np.abs(misses)) < 1e-3 and np.abs(misses).max() < 2e-2
    assert signs == ({-1, 1} if model == "blocks" else {1}) or model == "spin bath"
    assert engine.walker.status["drift"] < 1e-10


@pytest.mark.parametrize("model", ["blocks", "fast mode"])
def test_updates_in_a_window_match_weights_from_scratch_and_the_plain_ones(model):
    """Some windows cross τ = 0. Each update is tried on the whole M too, with the same random numbers."""
    impurity = job_of(changed(MODELS[model], model={"beta": 25.0 if model == "blocks" else 150.0})).impurity
    engine = SegmentEngine(Setup(Plan(impurity, Measure(n_nu=4), brief=True)))
    engine.load(SegmentWarmUp(engine, 0).run(new_chain(impurity.flavors, 5)))
    engine.walker.status["until_measurement"] = 10**9
    Delta, misses, differences = engine.tables.Delta, [], []
    offsets = [Delta.key_offset[:, block] for block in impurity.blocks]
    window = Window.allocate(offsets, engine.walker.dets.M.shape[1], int(state.PERIOD / 5 / STEP), 1, 1)
    for _ in range(5):
        engine.run_kernel(500)
        turn(window, engine.walker, Delta, True)
        inside = engine.walker._replace(dets=window.dets)
        plain = copy.deepcopy(engine.walker)
        for name in state.WINDOW.names:
            plain.dets.window[name] = inside.dets.window[name]
        before = Scratch(engine).log_weight()
        for move in np.arange(30) % 3:
            accepted = inside.tally[move, 1]
            for walker in (inside, plain):
                attempt(walker, engine.trial, engine.tables, Operators.allocate(0, 0, 0), move, None)
            if inside.tally[move, 1] > accepted:
                after, ratio = Scratch(engine).log_weight(), inside.status["ratio"]
                assert np.sign(ratio) == before[0] * after[0]
                misses.append(np.log(abs(ratio)) - (after[1] - before[1]))
                differences.append(ratio / plain.status["ratio"] - 1)
                before = after
        assert np.array_equal(inside.line.operators, plain.line.operators)
        turn(window, engine.walker, Delta, False)
        engine.walker.status["until_rebuild"] = 0
    engine.run_kernel(1)
    assert len(misses) > 20 and np.median(np.abs(misses)) < 1e-3 and np.abs(differences).max() < 1e-3
    assert engine.walker.status["drift"] < 1e-9  # each folded M against a rebuilt one


@_loops_as_written()
@njit(**_OPTIONS)
def propose_flip(walker):
    return _next_flip(walker, operator_in_window(walker))


@pytest.mark.parametrize(("start", "length"), [(0, 1), (0.2, 0.4), (0.8, 0.5)])
@pytest.mark.parametrize("model", ["blocks", "spin bath"])
def test_a_flip_is_drawn_evenly_from_the_losing_spin_and_knows_its_odds(model, start, length):
    impurity = job_of(changed(MODELS[model], model={"beta": 40.0})).impurity
    engine = SegmentEngine(Setup(Plan(impurity, Measure(n_nu=4), brief=True)))
    engine.load(SegmentWarmUp(engine, 0).run(new_chain(impurity.flavors, 5)))
    walker, scratch = engine.walker, Scratch(engine)
    steps = np.eye(impurity.flavors, dtype=int)[scratch.flavor] * scratch.s[:, None]
    n = ((walker.line.head["initial"] >> np.arange(impurity.flavors)) & 1) + steps.cumsum(axis=0)
    up, down = (n[np.arange(len(n)), scratch.flavor // 2 * 2 + spin] for spin in (0, 1))
    inside = (scratch.tau / impurity.beta - start) % 1 < length
    window = walker.dets.window
    window["start"], window["length"], window["outside"] = start * state.PERIOD, length * state.PERIOD, (~inside).sum()
    leaving = [np.flatnonzero(inside & (own > other)) for own, other in ((up, down), (down, up))]
    assert len(leaving[0]) + len(leaving[1]) > 2
    for spin, own in enumerate(leaving):
        walker.status["losing_spin"] = spin
        drawn, odds = np.transpose([propose_flip(walker) for _ in range(1000)])
        assert odds == pytest.approx(len(own) / (len(leaving[1 - spin]) + 1))
        if len(own):
            found, counts = np.unique(drawn, return_counts=True)
            assert np.array_equal(found, own) and np.ptp(counts) < 8 * np.sqrt(1000 / len(own))


def test_a_damaged_M_shows_as_drift():
    impurity = job_of(MODELS["fast mode"]).impurity
    engine = SegmentEngine(Setup(Plan(impurity, Measure(n_nu=4), brief=True)))
    engine.load(SegmentWarmUp(engine, 0).run(new_chain(impurity.flavors, 5)))
    engine.run_kernel(10)
    assert broken_invariants(engine) == []
    engine.walker.dets.M[1, 3] *= 1.01
    assert broken_invariants(engine) == ["M of block 1 is the inverse of Δ"]
    engine.walker.status["until_rebuild"] = 0
    engine.run_kernel(0)
    assert engine.walker.status["drift"] > 1e-6


@njit(**_OPTIONS)
def look_up(tables, creator, annihilator):
    Delta, retarded = tables.Delta, tables.retarded
    difference = key_of(Delta, state.CREATOR, 1, creator) - key_of(Delta, state.ANNIHILATOR, 1, annihilator)
    K = retarded_at(retarded, retarded.K, 0, 1, abs(creator - annihilator))
    return line_at(Delta.lines, difference * Delta.cells_per_tick), K


@pytest.mark.parametrize("ticks", [1, state.PERIOD // 2, state.PERIOD - 1])
def test_the_tables_at_their_ends(ticks):
    impurity = job_of(MODELS["fast mode"]).impurity
    tables, beta = tabulate(Plan(impurity, Measure())), impurity.beta
    tau = beta * np.array([ticks / state.PERIOD, 1 - ticks / state.PERIOD, 0.5])
    Delta, K = beta**2 * impurity.bath.at_tau(beta, tau)[1, 1], impurity.screening.K(beta, tau)[0, 1]
    assert look_up(tables, ticks, 0) == pytest.approx((Delta[0], K[0] - K[2]), rel=1e-3, abs=1e-6)
    assert look_up(tables, 0, ticks) == pytest.approx((-Delta[1], K[0] - K[2]), rel=1e-3, abs=1e-6)


def test_generator_is_numpys_sfc64():
    reference = np.random.SFC64(7)
    rng = reference.state["state"]["state"].copy()
    draw = njit(lambda rng: bits(rng, 63))
    assert [draw(rng) for _ in range(5)] == [int(word) >> 1 for word in reference.random_raw(5)]
