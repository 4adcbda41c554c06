"""Seven orbitals in the matrix kernel, whose atom is truncated. The exact solutions keep a few whole charges."""

import json

import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.cli.terms import term_symbol
from exact_atom import slater_tensor
from exact_general import ExactFree, ExactGeneral
from exact_results import Comparison, compile_kernels, largest_pull, rarest_terms, sample
from helpers import changed, job_of, write_deck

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
    if field == "none" or rng.random() < 0.8:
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
    energy = (-1 if has_holes else 1) * rng.uniform(2.2, 2.6)
    deck["bath"] = {"kind": "discrete", "energies": [energy], "couplings": couplings[:, None].tolist()}
    charges = np.arange(count + 2 + (count == 1))
    return deck, (14 + 2 * couplings.any() - charges if has_holes else charges).tolist()


def exact_values(exact, found):
    nu, (Sigma_0, Sigma_1) = found.arrays["nu"], exact.tails()
    rho = -exact.G_tau(np.array([exact.beta]))[..., 0]
    values = {"G_iv": exact.G(nu), "Sigma_iv": exact.Sigma(nu), "Sigma_0": Sigma_0, "Sigma_1": Sigma_1}
    values |= {"density_matrix": rho, "filling": np.trace(rho).real, "kinetic_energy": exact.kinetic_energy()}
    chi, sigma = exact.chi(omega=found.arrays["omega"]), np.resize([1, -1], 14)
    values |= {"chi_charge_iw": chi.sum(axis=(0, 1)), "chi_spin_iw": np.einsum("abm,a,b->m", chi, sigma, sigma)}
    values["interaction_energy"] = exact.interaction_energy()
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


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed > 2)) for seed in range(24)])
def test_random_shells_agree_with_the_exact_answer(seed):
    compile_kernels()
    deck, charges = random_shell(seed)
    faults = faults_of(deck, charges, 150_000)
    assert not faults, "\n".join([json.dumps(deck), *faults])
