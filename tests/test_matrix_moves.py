"""The matrix kernel's running weight against one from scratch; and the atom and the deck keys behind it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

from ctseg_cli import InputError
from ctseg_cli.model.atom import fock
from ctseg_cli.model.plan import Measure, Plan
from ctseg_cli.model.slater import angular_momentum, slater_matrix
from ctseg_cli.qmc.common.state import FLAVOR_AT, PERIOD, STATE_AT, TIME_AT
from ctseg_cli.qmc.matrix.chain import MatrixEngine, Setup
from ctseg_cli.qmc.matrix.guards import ripple, ripple_height
from ctseg_cli.qmc.matrix.invariants import broken_invariants
from ctseg_cli.qmc.matrix.kernel import KERNEL
from ctseg_cli.qmc.matrix.pinning import PLAIN_SHARE
from ctseg_cli.qmc.matrix.state import MOVES
from exact_general import fermions, kanamori, one_body_of
from helpers import changed, job_of
from test_full_interaction import CASES, HUND, KANAMORI

D_SHELL = changed(HUND, model={"orbitals": 5, "U": None, "J": None, "slater": [3.0, 5.0, 3.15], "mu": 15.4})


def configuration(engine):
    line = engine.walker.line
    return line.operators[: line.head["count"]].copy(), int(line.head["initial"])


def pinned_weight(c):
    """As an operator. A state has S_z = ±S if S⁺ or S⁻ annihilates it."""
    raising = sum(up.T @ down for up, down in zip(c[::2], c[1::2], strict=True))
    S_z = np.diag(raising @ raising.T - raising.T @ raising) / 2
    extreme = np.zeros_like(raising)
    for ladder in (raising, raising.T):
        values, states = np.linalg.eigh(ladder.T @ ladder)
        extreme += states @ np.diag(values < 0.5) @ states.T
    return PLAIN_SHARE * np.eye(len(S_z)) + (1 - PLAIN_SHARE) * (np.abs(S_z) + 0.5) * extreme


def weight_from_scratch(engine, deck, earlier=None):
    """The trace with dense matrices of the tests' own, the determinant, the bosons' factor, and the boosts."""
    plan, beta, (words, initial) = engine.plan, deck["model"]["beta"], earlier or configuration(engine)
    x, flavor, s = (words >> TIME_AT) / PERIOD, (words >> FLAVOR_AT) % 16, words % 4 - 1
    c = [op.toarray() for op in fermions(plan.impurity.flavors)]
    h, (omega,), (coupling,) = one_body_of(deck["model"]), deck["screening"]["omega"], deck["screening"]["coupling"]
    coupling = np.broadcast_to(coupling, len(c))
    charge = sum(g * op.T @ op for g, op in zip(coupling, c, strict=True))
    H = kanamori(c, deck["model"]) + sum(h[a, b] * c[a].T @ c[b] for a, b in np.argwhere(h)) - charge @ charge / omega
    E, vectors = np.linalg.eigh(H)
    d = [vectors.T @ op @ vectors for op in np.tensordot(plan.basis.vectors.T, c, 1)]
    numbers, fock_states = np.linalg.eigh(sum(op.T @ op * 2**a for a, op in enumerate(d)))

    def projector(sector):
        return fock_states @ np.diag(plan.atom.sector_of[np.rint(numbers).astype(int)] == sector) @ fock_states.T

    product = projector(initial)
    if plan.symmetry.rotates_spins:
        product = product @ vectors.T @ pinned_weight(c) @ vectors
    for step, a, sign in zip(np.diff(x, prepend=0), flavor, s, strict=True):
        product = (d[a].T if sign > 0 else d[a]) @ (np.exp(-beta * step * (E - E[0]))[:, None] * product)
    trace = np.exp(-beta * (1 - x.max(initial=0)) * (E - E[0])) @ np.diag(product)

    tau = beta * np.abs(x[:, None] - x)
    K = (np.cosh(omega * beta / 2) - np.cosh(omega * (beta / 2 - tau))) / np.sinh(omega * beta / 2) / omega**2
    bosons = np.exp((s * coupling[flavor]) @ K @ (s * coupling[flavor]) / 2)

    creators, annihilators = np.flatnonzero(s > 0), np.flatnonzero(s < 0)
    guard = ripple(plan.sampled, ripple_height(plan.sampled, engine.walker.schedule["bath_guard_level"]), member=1)
    block_of = plan.sampled.impurity.block_of
    Delta = np.zeros((len(creators),) * 2)
    for i, j in np.ndindex(Delta.shape):
        gap, pair = x[creators[[i]]] - x[annihilators[[j]]], (flavor[creators[i]], flavor[annihilators[j]], 0)
        both = beta**2 * plan.sampled.impurity.bath.at_tau(beta, beta * (gap % 1)) + guard(range(len(c)), gap % 1)
        Delta[i, j] = np.sign(gap[0]) * both[pair] * (block_of[pair[0]] == block_of[pair[1]])
    order = np.column_stack([creators, annihilators]).ravel()
    parity = np.linalg.det(np.eye(len(x))[order])

    boost, crowding = 1.0, engine.tables.crowding
    for i, a in enumerate(flavor):
        later = np.roll(np.arange(len(x)), -i - 1)
        is_twin, parts = (flavor == a) & (s == s[i]), (block_of[flavor] == block_of[a]) & (s != s[i])
        j = later[np.argmax((is_twin | parts)[later])]
        if is_twin[j]:
            boost /= np.clip((x[j] - x[i]) % 1 * PERIOD / crowding.twin_ticks, 1e-3, 1) ** 2
        j = later[0]
        first, second = (d[flavor[n]].T if s[n] > 0 else d[flavor[n]] for n in (i, j))
        between = projector(words[i] % (1 << TIME_AT) >> STATE_AT)
        if not is_twin[j] and np.abs(second @ between @ first).max() < 1e-9:
            boost /= np.clip((x[j] - x[i]) % 1 * PERIOD / crowding.neighbour_ticks, 1e-3, 1)
    charge = np.cumsum([plan.atom.charges[initial], *s])
    cell = round(np.diff(x, prepend=0, append=1) @ charge), len(creators), int(np.ptp(charge) >= 2)
    boost *= np.exp(engine.walker.log_boost[cell])
    return trace * parity * np.linalg.det(Delta) * bosons * boost


@pytest.mark.long
@pytest.mark.parametrize("case", ["plasmon and fields", "mode on S_z", "hopping"])
def test_every_accepted_move_changes_the_weight_by_its_ratio(case, monkeypatch):
    monkeypatch.setattr("ctseg_cli.qmc.common.tables.power_of_two", lambda _: 1 << 14)  # tables good to 10⁻⁶
    deck = changed(
        CASES[case], bath={"couplings": [[0.8, 0.2], [0.3, -0.6]], "energies": [0.2, -0.3]} if case == "hopping" else {}
    )
    plan = Plan(job_of(deck).impurity, Measure(4, 1, 3), brief=True)
    engine = MatrixEngine(Setup(plan))
    engine.load(KERNEL.warm_up(engine, KERNEL.new_chain(plan, 1, (0,)), np.inf))
    engine.walker.line.fill(np.zeros(0, np.int64), engine.walker.line.head["initial"])
    engine.walker.schedule["boosts_cells"] = 1
    engine.walker.log_boost[:] = np.random.default_rng(0).uniform(-0.5, 0.5, engine.walker.log_boost.shape)
    engine.take_members(atom=0, bath=1)
    engine.walker.status["until_measurement"] = 99
    engine.walker.schedule["rebuild_every"], engine.walker.schedule["global_moves"] = 5, 1
    engine.walker.schedule["window_updates"] = 12  # so that some turns do not come with a rebuild
    engine.run_kernel(0)
    before, checked = configuration(engine), np.zeros(len(MOVES), int)
    needed = np.array([10, 10, 10, 10, 4 * (case == "hopping"), 4, 4, 0, 2, 2])
    for _ in range(60_000):
        engine.walker.tally[:], engine.walker.status["until_measurement"] = 0, 99
        engine.run_kernel(1)
        (proposed, accepted), status = engine.walker.tally.T, engine.walker.status
        if not accepted.any():
            continue
        is_last_word = accepted.sum() == 1 and accepted[np.flatnonzero(proposed)[-1]] and status["until_rebuild"]
        if is_last_word and checked @ accepted < 10:
            after = weight_from_scratch(engine, deck)
            ratio = after / weight_from_scratch(engine, deck, before)
            assert status["ratio"] == pytest.approx(ratio, rel=2e-5), MOVES[accepted.argmax()]
            assert status["phase"] == np.sign(after) and not broken_invariants(engine)
            checked += accepted
        before = configuration(engine)
        if np.all(checked >= needed):
            return
    pytest.fail(f"Some moves were accepted too rarely: {checked}")


def test_a_d_shell_has_its_terms_and_its_cubic_symmetry():
    impurity = job_of(changed(D_SHELL, model={"levels": [0.6, 0.6, 0, 0, 0, 0, 0.6, 0.6, 0, 0]})).impurity
    assert pytest.approx(slater_matrix(np.array([3.0, 5.0, 3.15]))) == impurity.U
    assert np.diag(Plan(impurity, Measure()).green_row).tolist() == [0, 0, 1, 1, 1, 1, 0, 0, 1, 1]
    multiplets = Plan(job_of(D_SHELL).impurity, Measure()).multiplets.labels
    two = multiplets["N"] == 2
    assert list(zip(multiplets["S"][two], multiplets["degeneracy"][two], strict=True)) == [
        (1, 21),
        (0, 5),
        (1, 9),
        (0, 9),
        (0, 1),
    ]
    assert np.diff(multiplets["energy"][two])[:2].sum() == pytest.approx(
        15 * (5.0 / 49 - 5 * 3.15 / 441)
    )  # ³P − ³F = 15 B
    H = fock.two_body(impurity.interaction.tensor, 4)
    for L in angular_momentum(2):
        L = fock.one_body(np.kron(L, np.eye(2)), 4)
        assert abs(H @ L - L @ H).max() < 1e-9


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_a_rotation_leaves_the_atom_its_spectrum(seed):
    impurity = job_of(CASES["hopping"]).impurity
    turned = impurity.rotated(unitary_group.rvs(4, random_state=seed))
    first, second = (np.sort(np.concatenate(Plan(own, Measure()).atom.energies)) for own in (impurity, turned))
    assert first == pytest.approx(second)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 6), st.data())
def test_a_determinant_of_new_flavors_has_their_minors_as_amplitudes(seed, flavors, data):
    N, basis = data.draw(st.integers(1, flavors)), unitary_group.rvs(flavors, random_state=seed)
    filled = [np.flatnonzero(number >> np.arange(flavors) & 1) for number in fock.numbers(flavors, N)]
    minors = [[np.linalg.det(basis[np.ix_(rows, columns)]) for columns in filled] for rows in filled]
    assert fock.in_other_flavors(np.eye(len(filled)), N, basis) == pytest.approx(np.array(minors))


def test_spin_orbit_coupling_is_sampled_in_a_real_basis_of_j():
    plan = Plan(job_of(CASES["spin-orbit"]).impurity, Measure())
    assert plan.impurity.blocks == [(0, 2, 5), (1, 3, 4)] and plan.atom.dtype is float
    assert plan.sampled.impurity.layout.is_diagonal
    assert sorted(plan.sampled.impurity.levels) == pytest.approx([-0.3] * 4 + [0.6] * 2)


TENSOR = [[0, 0, 0, 0, 3], [1, 1, 1, 1, 3], [0, 1, 0, 1, 1.8], [1, 0, 1, 0, 1.8]]
TENSOR += [[*row, 0.6] for row in ([0, 1, 1, 0], [1, 0, 0, 1], [0, 0, 1, 1], [1, 1, 0, 0])]
WITHOUT_U = {"U": None, "J": None, "interaction": None}


def test_a_tensor_is_read_from_rows_or_a_file_counted_from_0_or_1(tmp_path):
    np.savetxt(tmp_path / "U.dat", np.add(TENSOR, [1, 1, 1, 1, 0]), header="i j k l U")
    for tensor in (TENSOR, "U.dat"):
        problem = job_of(changed(KANAMORI, model=WITHOUT_U | {"U_tensor": tensor}), tmp_path)
        assert problem.impurity.interaction.distance(job_of(KANAMORI).impurity.interaction) < 1e-12
    assert "counted from 1" in problem.notes[0]
    cut_short = job_of(changed(KANAMORI, model=WITHOUT_U | {"U_tensor": [r for r in TENSOR if r[:4] != [1] * 4]}))
    assert any("orbital 1, counted from 0, no U of its own" in text for text in cut_short.warnings)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"screening": {"kind": "modes", "omega": [3.0], "coupling": [[1, 1, 0, 0]]}}, "total charge"),
        ({"spin_bath": {"kind": "modes", "omega": [1.0], "coupling": [0.5]}}, "spin_bath"),
        ({"model": {"hopping": [[0, 0.2], [0.1, 0]]}}, "hopping is not Hermitian"),
        ({"model": {"spin_orbit": 0.1}}, "orbitals = 3, 5 or 7"),
        ({"model": WITHOUT_U | {"U_tensor": TENSOR[:-1]}}, "U_tensor is not Hermitian"),
        ({"model": WITHOUT_U | {"U_tensor": [[i, k, j, l, U] for i, j, k, l, U in TENSOR]}}, "chemists"),
        ({"model": {"U_tensor": TENSOR}}, "already holds U and J"),
    ],
)
def test_what_it_cannot_do_is_refused(tables, words):
    with pytest.raises(InputError, match=f"deck.toml.*{words}"):
        job_of(changed(KANAMORI, **tables))
