"""ln Z and the entropy of a lone impurity against exact diagonalization, and the solves that give them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import entr, expit, gammaln, logsumexp, softmax

import ctseg_cli
from ctseg_cli.estimate.bridge import Rung, bridged
from ctseg_cli.model.matsubara import dense_summing_rule
from exact import Exact
from exact_general import ExactGeneral
from helpers import HOLSTEIN, assert_agrees, changed, ctseg, job_of, mpiexec, pulls, result_bits, solve, write_deck
from random_impurities import impurity, plain

NAMES = ("grand_potential", "entropy")


def less_the_free_parts(energies, beta, sites, modes):
    """Ω and S from all levels, without those of these bath sites and modes on their own."""
    filled, quanta = expit(-beta * np.array(sites)), 1 / np.expm1(beta * np.array(modes))
    log_Z = logsumexp(-beta * energies) + np.log1p(-filled).sum() - np.log1p(quanta).sum()
    apart = (entr(filled) + entr(1 - filled)).sum() + (entr(quanta) - entr(1 + quanta)).sum()
    return -log_Z / beta, entr(softmax(-beta * energies)).sum() - apart


def exact_of_segments(deck, levels):
    exact, spin = Exact(deck, levels), deck.get("spin_bath", {})
    lowest = -(np.log(exact.Z) - logsumexp(-exact.beta * exact.E)) / exact.beta
    modes = [*exact.modes, *spin.get("omega", []) * 2 * (spin.get("anisotropy") != "ising")]
    return less_the_free_parts(exact.E + lowest, exact.beta, exact.site_energies, modes)


def segment_case(seed):
    """One or two orbitals in a bath that may mix them, with modes that tell the flavors apart or a spin bath."""
    rng = np.random.default_rng(seed)
    orbitals = 1 + (seed % 3 == 1)
    U, beta = rng.uniform(-1, 4) * (seed % 7 > 0), 2 * 12 ** rng.random()
    model = {"beta": beta, "orbitals": orbitals, "U": U, "mu": U * rng.uniform(0.1, orbitals)}
    model |= {"J": 0.15 * abs(U)} if orbitals > 1 else {}
    model["levels"] = rng.uniform(-0.3, 0.3, 2 * orbitals)
    sites = 2 if seed % 3 < 2 else 1
    couplings = rng.normal(0, 0.5, (orbitals, sites)) if orbitals > 1 else rng.uniform(0.1, 0.7, sites)
    deck = {
        "model": model,
        "bath": {"kind": "discrete", "energies": rng.uniform(-0.7, 0.7, sites), "couplings": couplings},
    }
    omega = rng.uniform(3, 6)
    if seed % 3 == 2:
        spin = {"kind": "modes", "omega": [omega], "coupling": [0.3 * omega], "anisotropy": rng.uniform(0, 1.5)}
        return plain(deck | {"spin_bath": spin}), 4
    coupling = omega * rng.uniform(0.05, 0.35 / orbitals, 2 * orbitals)
    return plain(deck | {"screening": {"kind": "modes", "omega": [omega], "coupling": [coupling]}}), 7


def matrix_case(seed):
    deck = impurity(seed)
    deck["model"]["beta"] = min(deck["model"]["beta"], 30.0)
    if deck["bath"]["kind"] != "discrete":
        deck["bath"] = {"kind": "discrete", "energies": [0.3], "couplings": [0.5]}
    exact = ExactGeneral(
        deck | {"model": {"interaction": "full" if "U_tensor" in deck["model"] else "density"} | deck["model"]}
    )
    modes = [exact.atom.omega] * bool(exact.atom.couplings.any())
    return deck, less_the_free_parts(np.concatenate(exact.energies), exact.beta, exact.sites, modes)


def found_and_exact(kernel, seed, updates):
    if kernel == "segment":
        deck, levels = segment_case(seed)
        expected = exact_of_segments(deck, levels)
    else:
        deck, expected = matrix_case(seed)
    return solve(deck, updates, seed + 1, free_energy=True), expected


def cases(kernel, quick, seeds):
    return [pytest.param(kernel, seed, marks=[] if seed in quick else [pytest.mark.long]) for seed in seeds]


@pytest.mark.parametrize(("kernel", "seed"), cases("segment", (0, 1), range(12)) + cases("matrix", (1,), range(12)))
def test_random_impurities(kernel, seed):
    found, expected = found_and_exact(kernel, seed, 600_000)
    for name, value in zip(NAMES, expected, strict=True):
        assert_agrees(found[name], value, name, noise=np.inf)
    assert found["entropy"].error < 0.25 and found["grand_potential"].error < 0.02


@pytest.mark.scatter
@pytest.mark.parametrize("kernel", ["segment", "matrix"])
def test_error_bars_cover_the_truth(kernel):
    misses = []
    for seed in range(12, 72):
        found, expected = found_and_exact(kernel, seed, 400_000)
        misses.append(
            [pulls(found[name].mean, found[name].error, value)[0] for name, value in zip(NAMES, expected, strict=True)]
        )
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize("U", [0.0, 1e-9])
def test_a_free_impurity_needs_no_solves_and_gets_the_same_from_them(U):
    deck = changed(HOLSTEIN, model={"U": U}, screening=None)
    found, (potential, entropy) = solve(deck, 100_000, free_energy=True), exact_of_segments(deck, 1)
    assert (found["grand_potential"].error == 0) == (U == 0)
    assert_agrees(found["grand_potential"], potential, noise=0.01)
    assert_agrees(found["entropy"], entropy, noise=0.1)


def test_an_atom_alone():
    deck = changed(HOLSTEIN, bath={"couplings": [0.0, 0.0]})
    found, (potential, entropy) = solve(deck, 100_000, free_energy=True), exact_of_segments(deck, 14)
    assert found["grand_potential"].mean == pytest.approx(potential, abs=1e-6)
    assert_agrees(found["entropy"], entropy, noise=0.1)


@given(order=st.floats(0.1, 300))
def test_the_bridge_is_exact_for_exact_histograms(order):
    """Poisson's distribution has ln Z = ⟨k⟩."""
    k, rungs, strength = np.arange(600), [], 1.0
    while strength:
        histogram = softmax(k * np.log(strength * order) - gammaln(k + 1))
        rungs.append(Rung(strength, np.tile(histogram, (9, 1)), np.zeros((0, 9))))
        strength = rungs[-1].next_strength
    found = bridged(rungs)
    assert found.mean == pytest.approx(order) and found.least_overlap > 0.25 and len(rungs) < 4 + 1.6 * order**0.5


@given(beta=st.floats(0.5, 300), count=st.integers(16, 500), share=st.floats(-30, 30))
def test_the_dense_rule_sums_any_pole(beta, count, share):
    nu, weights = dense_summing_rule(beta, count)
    energy = share * nu[count - 1]
    assert weights @ (1 / (1j * nu - energy)).real == pytest.approx(expit(-beta * energy) - 0.5, abs=2e-6)


DECK = changed(HOLSTEIN, solver={"updates": 300_000, "seed": 3, "chains": 2}, measure={"n_nu": 32, "free_energy": True})


def test_a_stop_among_the_weaker_baths_changes_no_bit(tmp_path, monkeypatch):
    from ctseg_cli.driver import run
    from ctseg_cli.errors import Stopped

    path = write_deck(tmp_path / "a.toml", DECK)
    ctseg_cli.run(path, tmp_path / "whole.h5", threads=1)
    report, shares = run.Run._report, []

    def stopping(self, solves, effort, stage, warming_order=None):
        report(self, solves, effort, stage, warming_order)
        if stage == "free energy" and warming_order is None:
            shares.append(self.integrations[0].share_done)
            if len(shares) == 45:
                raise Stopped

    monkeypatch.setattr(run.Run, "_report", stopping)
    with pytest.raises(Stopped):
        ctseg_cli.run(path, tmp_path / "parts.h5", threads=1)
    assert "entropy" not in ctseg_cli.load(tmp_path / "parts.h5").result
    ctseg_cli.run(path, tmp_path / "parts.h5", threads=2, resume=True)
    assert result_bits(tmp_path / "parts.h5") == result_bits(tmp_path / "whole.h5")
    assert shares[:45] == sorted(shares[:45]) and 0.05 < shares[45] < shares[-1]

    short = ctseg_cli.load(tmp_path / "whole.h5")["grand_potential"].error
    longer = ctseg_cli.run(path, tmp_path / "whole.h5", changes={"solver.updates": 2_000_000}, resume=True)
    assert longer["grand_potential"].error < 0.7 * short


@pytest.mark.long
def test_two_ranks_give_the_same_bits(tmp_path):
    path = write_deck(tmp_path / "a.toml", DECK)
    ctseg_cli.run(path, tmp_path / "one.h5", threads=1)
    done = ctseg("run", path, "-o", "two.h5", "--threads", 1, cwd=tmp_path, launcher=mpiexec(2))
    assert "for the free energy" in done.stderr and result_bits(tmp_path / "two.h5") == result_bits(tmp_path / "one.h5")


def test_where_it_is_not_defined(tmp_path, command):
    dala = changed(DECK, screening={"approximation": "dala"})
    refused = command("check", write_deck(tmp_path / "a.toml", dala))
    assert refused.status == 2 and "[measure] free_energy" in refused.err and "dala" in refused.err

    omega = 2 * np.pi * np.arange(200) / 6.0
    np.savetxt("U.dat", np.column_stack([omega, -2 * 49 / (omega**2 + 49) + 0.8 * 4 / (omega**2 + 4)]))
    table = {"kind": "file", "path": str(tmp_path / "U.dat"), "quantity": "U_ret_iw"}
    deck = DECK | {"screening": table}
    assert job_of(changed(deck, measure={"free_energy": False})).impurity.screening.weights.min() < 0
    refused = command("check", write_deck(tmp_path / "a.toml", deck))
    assert refused.status == 2 and "negative weight" in " ".join(refused.err.split())
