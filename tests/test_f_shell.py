"""Seven orbitals in the matrix kernel, whose atom is truncated. The exact solutions keep a few whole charges."""

import json

import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.cli.terms import term_symbol
from exact_atom import slater_tensor
from exact_general import ExactFree, ExactGeneral
from exact_results import Comparison, compile_kernels, largest_pull, rarest_terms, sample
from helpers import changed, ctseg, job_of, mpiexec, write_deck
from tight_binding import hermitian, wannier_deck

SLATER = np.array([6.0, 8.3, 5.5, 4.1])
CERIUM = {
    "model": {"beta": 10.0, "orbitals": 7, "interaction": "full", "U": 6.0, "J": 0.7, "spin_orbit": 0.1, "mu": 1.5},
    "bath": {"kind": "flat", "gamma": 0.1, "half_bandwidth": 4.0},
    "solver": {"seed": 1, "chains": 1, "updates": 30_000},
    "measure": {"n_nu": 32, "n_omega": 4, "n_tau": 21},
}
LIMITS = ("atomic", "one site", "free")
FIELDS = ("none", "axial", "orthorhombic", "any")


def crystal_field(rng, kind):
    if kind == "any":
        matrix = rng.normal(0, 0.04, (7, 7))
        return matrix + matrix.T
    levels = rng.normal(0, 0.08, 7)
    return np.diag({"none": 0 * levels, "axial": levels[[0, 1, 1, 2, 2, 3, 3]], "orthorhombic": levels}[kind])


def random_shell(seed):
    """A deck, and the total charges that matter. Only spherical and axial shells get more than one electron or hole."""
    rng = np.random.default_rng(seed)
    limit, field = LIMITS[seed % 3], FIELDS[seed // 3 % 4]
    has_holes = rng.random() < 0.3
    beta = rng.uniform(8, 14)
    model = {"beta": beta, "orbitals": 7, "interaction": "full", "hopping": crystal_field(rng, field).tolist()}
    if limit == "free" or rng.random() < 0.8:
        model["spin_orbit"] = rng.uniform(0.05, 0.3)
    deck = {"model": model, "solver": {"seed": seed, "chains": 1}}
    if limit == "free":
        is_dear = field in FIELDS[2:]
        model |= {"slater": [0.0] * 4, "mu": (1 if has_holes else -1) * rng.uniform(0.9, 1.1) * (1 + 0.6 * is_dear)}
        return deck | {"bath": {"kind": "semicircle", "t": rng.uniform(0.15, 0.25) * (1 - 0.4 * is_dear)}}, None

    count = 2 if limit == "atomic" and field in FIELDS[:2] and rng.random() < 0.6 else 1
    F = SLATER * rng.uniform(0.85, 1.15, 4)
    U = slater_tensor(F)
    mean_field = (2 * np.einsum("ijij", U) - np.einsum("ijji", U)) / 7
    mu = (count - 0.7) * (F[0] - 1.3)
    model |= {"slater": F.tolist(), "mu": mean_field - mu if has_holes else mu}
    couplings = np.zeros(7)
    if limit == "one site":
        couplings = rng.normal(0, 0.3, 7) if field == "any" else rng.uniform(0.5, 1) * np.eye(7)[0]
    elif rng.random() < 0.6:
        omega0, coupling = rng.uniform(8, 12), rng.uniform(1, 2)
        deck["screening"] = {"kind": "plasmon", "omega0": omega0, "lambda": coupling}
        model["slater"][0] += 2 * coupling**2 / omega0
        model["mu"] -= coupling**2 / omega0
    lends = limit == "one site" and field != "any"  # the site starts with two electrons, or with two holes
    energy = (1 if has_holes == lends else -1) * rng.uniform(2.2, 2.6)
    deck["bath"] = {"kind": "discrete", "energies": [energy], "couplings": couplings[:, None].tolist()}
    charges = np.arange(4 + lends)
    return deck, (14 + 2 * couplings.any() - charges if has_holes else charges).tolist()


def exact_values(exact, found):
    nu, (Sigma_0, Sigma_1) = found.arrays["nu"], exact.tails()
    rho = -exact.G_tau(np.array([exact.beta]))[..., 0]
    values = {"G_iv": exact.G(nu), "Sigma_iv": exact.Sigma(nu), "Sigma_0": Sigma_0, "Sigma_1": Sigma_1}
    values |= {"density_matrix": rho, "filling": np.trace(rho).real, "kinetic_energy": exact.kinetic_energy()}
    chi, sigma = exact.chi(omega=found.arrays["omega"]), np.resize([1, -1], 14)
    values |= {"chi_charge_iw": chi.sum(axis=(0, 1)), "chi_spin_iw": np.einsum("abm,a,b->m", chi, sigma, sigma)}
    values["interaction_energy"] = exact.interaction_energy()
    density = np.diag(rho).real
    values["nn"] = np.outer(density, density) - exact.chi(tau=np.zeros(1))[..., 0]
    return values | ({"j_occupations": exact.atom.j_occupations(rho)} if "spin_orbit" in exact.atom.model else {})


def faults_of(deck, charges, updates):
    """The truncation may change each result by the share that it says it has lost."""
    exact = ExactFree(deck) if charges is None else ExactGeneral(deck, 5, charges)
    assert np.allclose(exact.poles[1].sum(axis=-1), np.eye(14), atol=1e-5)
    archive = sample(deck, updates, cpu_seconds=300)
    found, rare = archive.result, rarest_terms(exact, archive)
    lost = found["lost_weight"].mean
    assert lost < 1e-3
    comparisons = {}
    for name, value in exact_values(exact, found).items():
        mean, error, value = np.broadcast_arrays(found[name].mean, found[name].error, value)
        floor = (3e-5 + lost) * np.abs(value).max(initial=0.1) + rare.get(name, 0.0)
        comparisons[name] = Comparison(mean, error, value, np.broadcast_to(floor, mean.shape))
    limit = largest_pull(sum(one.pulls().size for one in comparisons.values()), archive.run["bins"], 1e-3)
    faults = [name + one.worst() for name, one in comparisons.items() if np.abs(one.pulls()).max() > limit]
    G = comparisons["G_iv"]
    noise = np.abs(np.einsum("aan->an", G.error))[:, :8].mean() / np.abs(G.exact).max()
    print(f"noise {noise:.3f}, lost {lost:.1e}, filling {found['filling'].mean:.3f}", found.warnings)
    return faults + [text for text in found.warnings if "must be equal" in text] + ["G is too noisy"] * int(noise > 0.1)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed not in (0, 2))) for seed in range(24)]
)
def test_random_shells_agree_with_the_exact_answer(seed):
    """A miss is sampled four times as long. That cures the heavy tails of dividing by a noisy G, and no bias."""
    compile_kernels()
    deck, charges = random_shell(seed)
    updates = 150_000 if charges is None else 2_000_000
    faults = faults_of(deck, charges, updates) and faults_of(deck, charges, 4 * updates)
    assert not faults, "\n".join([json.dumps(deck), *faults])


def cerium(folder, name="a", **tables):
    deck = write_deck(folder / f"{name}.toml", changed(CERIUM, **tables))
    return ctseg_cli.run(deck, folder / f"{name}.h5", threads=1)


def test_U_and_J_stand_for_slaters_integrals():
    """J is the mean of U less that between equal spins, and F⁴ and F⁶ are the usual shares of F²."""
    job = job_of(CERIUM)
    U = job.impurity.U
    assert U[::2, 1::2].mean() == pytest.approx(6.0) and U[::2, ::2].sum() / 42 == pytest.approx(6.0 - 0.7)
    stated = job_of(changed(CERIUM, model={"U": None, "J": None, "slater": [6.0, 8.3439, 5.5737, 4.1219]}))
    assert np.allclose(job.impurity.interaction.tensor, stated.impurity.interaction.tensor, atol=1e-3)
    assert any("U and J stand for slater = [6, 8.34" in note for note in job.notes)
    kanamori = job_of(changed(CERIUM, model={"U_prime": 4.6})).impurity.U
    assert np.ptp(kanamori[0, 3::2]) == 0


@pytest.mark.parametrize(
    ("electrons", "term", "degeneracy"),
    [(1, "2F5/2", 6), (2, "3H4", 9), (13, "2F7/2", 8), pytest.param(7, "8S7/2", 8, marks=pytest.mark.long)],
)
def test_the_lowest_multiplet_follows_hunds_rules(electrons, term, degeneracy):
    mu = {1: 2.0, 2: 7.5, 7: 37.0, 13: 72.0}[electrons]
    plan = job_of(changed(CERIUM, model={"mu": mu}, bath={"gamma": 0.01})).final_plan()
    labels = plan.multiplets.labels
    lowest = np.argmin(labels["energy"])
    assert term_symbol(*(labels[name][lowest] for name in "NSLJ")) == term
    assert (labels["N"][lowest], labels["degeneracy"][lowest]) == (electrons, degeneracy)
    assert plan.atom.is_truncated


def test_the_report_names_the_multiplets_and_counts_each_j(command, tmp_path):
    archive = cerium(tmp_path)
    assert archive["j_occupations"].mean.sum() == pytest.approx(archive["filling"].mean)
    text = command("report", "a.h5").out
    assert all(words in text for words in ("2F5/2", "2F7/2", "j = 5/2", "j = 7/2", "lost_weight"))
    summary = json.loads(command("report", "a.h5", "--json").out)
    assert summary["j_occupations"]["j"] == [2.5, 3.5] and 2.5 in summary["multiplets"]["J"]


def test_a_cut_that_loses_too_much_is_widened_and_resumes(monkeypatch, tmp_path):
    """The first estimate is made far too hopeful, and leaves out N = 3."""
    monkeypatch.setattr("ctseg_cli.model.atom.truncation.FINE", 300.0)
    assert job_of(CERIUM).final_plan().atom.charges.max() < 3
    first = cerium(tmp_path)
    assert first.result.arrays["multiplet_N"].max() >= 3 and first["lost_weight"].mean < 1e-3
    more = {"solver.updates": 60_000}
    second = ctseg_cli.run(tmp_path / "a.toml", tmp_path / "a.h5", changes=more, threads=1, resume=True)
    assert second.run["updates"] == 60_000
    assert np.array_equal(second.result.arrays["multiplet_energy"], first.result.arrays["multiplet_energy"])


def test_the_lost_weight_is_that_of_G_and_is_warned_of(monkeypatch, tmp_path):
    """Without N = 3, each state with two electrons lacks the 12 flavors that could be added."""

    def up_to_two(impurity, charge_with, allowed_loss):
        return [part for N in range(3) for part in charge_with(N).parts]

    monkeypatch.setattr("ctseg_cli.driver.widening.MOST_WIDENINGS", 0)
    monkeypatch.setattr("ctseg_cli.model.atom.atom.kept_parts", up_to_two)
    archive = cerium(tmp_path)
    weights, N = archive["multiplet_weights"].mean, archive.result.arrays["multiplet_N"]
    assert archive["lost_weight"].mean == pytest.approx(12 / 14 * weights[N == 2].sum())
    assert any("were left out hold" in text for text in archive.result.warnings)


@pytest.mark.parametrize(("memory", "words"), [(1.0, "need at least"), (0.26, "need about")])
def test_a_shell_that_cannot_fit_is_refused(command, tmp_path, memory, words):
    model = {"mu": 31.0, "hopping": crystal_field(np.random.default_rng(0), "any").tolist()} if memory == 1 else {}
    deck = write_deck(tmp_path / "a.toml", changed(CERIUM, model=model, solver={"memory_gb": memory}))
    status, _, message = command("check", deck)
    assert status == 2 and all(part in message for part in ("a.toml", words, "GB", "axis of symmetry", "memory_gb"))


def f_band_and_metal(folder, **lattice):
    """Each f orbital mixes with a band of its own, on a square lattice."""
    hybridization, bands = np.kron([[0, 1], [1, 0]], np.eye(7)), np.kron([[0, 0], [0, 1]], np.eye(7))
    levels = np.diag(np.repeat([0.3, 1.2], 7))
    model = hermitian({(0, 0, 0): levels + 0.35 * hybridization, (1, 0, 0): -0.5 * bands, (0, 1, 0): -0.5 * bands})
    table = {"sites": [list(range(7))], "self_energy": "matrix", "double_counting": "fll"} | lattice
    keys = {name: value for name, value in CERIUM["model"].items() if name != "mu"}
    return wannier_deck(folder, model, mesh=(8, 8, 1), lattice=table, **keys | {"beta": 6.0, "filling": 3.2})


@pytest.mark.long
def test_a_lattice_with_ranks_checkpoints_and_a_spectrum(tmp_path):
    compile_kernels()
    solver = {"updates": 150_000, "seed": 1, "chains": 2}
    deck = changed(f_band_and_metal(tmp_path, double_counting_charge=1.0), solver=solver, measure={"n_nu": 64})
    path = write_deck(tmp_path / "a.toml", deck)
    two_iterations = ["--threads", 1, "--set", "dmft.max_iterations=2", "--set", "dmft.final_updates=1000"]
    assert ctseg("run", path, *two_iterations, cwd=tmp_path, launcher=mpiexec(2)).returncode == 3
    archive = ctseg_cli.run(path, tmp_path / "a.h5", threads=1, resume=True)
    assert archive.status == "converged" and archive["lost_weight"].mean < 1e-3
    assert archive["V_dc"].mean == pytest.approx(3.0)  # U (N − ½) − J (N − 1)/2
    assert archive["cell_filling"].mean == pytest.approx(3.2, abs=0.02)
    lower, upper = archive["j_occupations"].mean
    assert 0.7 < lower + upper < 1.1 and lower > 2 * upper

    assert ctseg("spectrum", "a.h5", cwd=tmp_path).returncode == 0
    assert ctseg_cli.load(tmp_path / "a.spectrum.h5")["filling_from_A"].mean == pytest.approx(3.2, abs=0.15)


@pytest.mark.long
def test_each_j_is_continued_by_itself(command, tmp_path):
    """Free, narrow levels at −2λ and 1.5λ. The real harmonics mix them, with the weights 6/14 and 8/14."""
    model = {"U": 0.0, "J": 0.0, "spin_orbit": 0.3, "mu": -1.0}
    cerium(tmp_path, model=model, bath={"gamma": 0.01})
    assert command("spectrum", "a.h5").status == 0
    spectrum = ctseg_cli.load(tmp_path / "a.spectrum.h5")
    energy, A = spectrum.result.arrays["energy"], spectrum["A"].mean[0]
    for level, share in ((0.4, 6 / 14), (1.45, 8 / 14)):
        assert np.trapezoid(A * (np.abs(energy - level) < 0.25), energy) == pytest.approx(share, abs=0.05)
    assert any("as a matrix" in note for note in spectrum.notes)
