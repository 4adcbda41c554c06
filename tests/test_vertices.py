import numpy as np
import pytest

from ctseg_cli import Quantity
from exact import Exact
from helpers import HOLSTEIN, assert_agrees, changed, pulls, solve

ONE_ORBITAL = changed(HOLSTEIN, model={"beta": 4.0}, bath={"energies": [0.3], "couplings": [0.9]})
TWO_ORBITALS = {
    "model": {"beta": 3.0, "orbitals": 2, "U": 2.0, "J": 0.3, "mu": 1.6, "levels": [0.0, 0.0, 0.3, 0.3]},
    "bath": {"kind": "discrete", "energies": [0.2], "couplings": [1.0]},
}
MODELS = {
    "boson": ONE_ORBITAL,
    "particle-hole": changed(ONE_ORBITAL, model={"mu": 1.5 - 2 * 1.21 / 2.5, "levels": None}, bath={"energies": [0.0]}),
    "two orbitals": TWO_ORBITALS,
    "off-diagonal": changed(TWO_ORBITALS, bath={"energies": [-0.9, 0.8], "couplings": [[1.1, 0.5], [0.6, -0.9]]}),
}
BOX = {"n_nu": 2, "n_omega": 2, "plain": True}
UP, MIXED = (0, 0, 0, 0), (0, 0, 1, 1)


def element(found, name, component, *index):
    quantity = found[name]
    row = quantity.components.tolist().index(list(component))
    return Quantity(quantity.mean[(row, *index)], quantity.error[(row, *index)])


def assert_elements_agree(pairs, name, noise=0.05):
    mean, error, expected = (np.array(part) for part in zip(*((q.mean, q.error, e) for q, e in pairs), strict=True))
    assert_agrees(Quantity(mean, error), expected, name, noise=noise)


def exact_four_leg(exact, component, legs):
    """G⁽⁴⁾, its connected part and γ. Amputation needs every component of the legs' blocks."""
    G = [exact.G_iv([n])[..., 0] for n in legs]
    spans = [np.flatnonzero(np.abs(G[0][a]) > 1e-9) for a in component]
    whole = np.zeros((exact.flavors,) * 4, complex)
    for index in np.ndindex(*map(len, spans)):
        flavors = tuple(span[i] for span, i in zip(spans, index, strict=True))
        whole[flavors] = exact.G4(flavors, legs)
    connected = whole - exact.beta * np.einsum("ab,cd->abcd", G[0], G[2]) * (legs[0] == legs[1])
    connected += exact.beta * np.einsum("ad,cb->abcd", G[0], G[2]) * (legs[0] == legs[3])
    gamma = np.einsum("ijkl,ai,bj,ck,dl->abcd", connected, *map(np.linalg.inv, G))
    return whole[component], connected[component], gamma[component]


@pytest.mark.parametrize(
    ("model", "convention", "components"),
    [
        ("boson", "ph", [UP, MIXED, (1, 1, 0, 0), (0, 1, 1, 0)]),
        ("boson", "pp", [(1, 1, 1, 1), MIXED, (0, 1, 1, 0)]),
        pytest.param("particle-hole", "ph", [UP, MIXED], marks=pytest.mark.long),
        ("two orbitals", "ph", [UP, MIXED, (0, 0, 2, 2), (0, 0, 3, 3), (3, 3, 2, 2)]),
        pytest.param("off-diagonal", "ph", [(0, 2, 2, 0), (2, 0, 1, 1)], marks=pytest.mark.long),
    ],
)
def test_four_leg_against_exact_diagonalization(model, convention, components):
    box = BOX | {"convention": convention, "components": [list(component) for component in components]}
    found, exact = solve(MODELS[model], 3_000_000, four_leg=box), Exact(MODELS[model], 12)
    points = [(0, -1, 0), (0, 0, 1), (-1, 1, 1), (-1, -1, 0)][: 2 if model == "off-diagonal" else 4]
    pairs = {name: [] for name in ("G4", "G4_connected", "gamma", "G4_connected_plain", "gamma_plain", "F4")}
    for component in components:
        for n, n_prime, m in points:
            legs = (n, n + m, n_prime + m, n_prime) if convention == "ph" else (n, m - n_prime - 1, m - n - 1, n_prime)
            whole, connected, gamma = exact_four_leg(exact, component, legs)
            values = whole, connected, gamma, connected, gamma, exact.G4(component, legs, weighted=True)
            for name, value in zip(pairs, values, strict=True):
                pairs[name].append((element(found, name, component, n + 2, n_prime + 2, m), value))
    for name, compared in pairs.items():
        assert_elements_agree(compared, name, noise=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_three_leg_against_exact_diagonalization(model):
    found, exact = solve(MODELS[model], 1_500_000, three_leg=BOX), Exact(MODELS[model], 12)
    F, sigma = exact.flavors, np.array([1, -1] * (exact.flavors // 2))
    pairs = {
        name: [] for name in ("G3", "F3", "G3_connected", "G3_connected_plain", "lambda", "lambda_plain", "lambda_spin")
    }
    for n, m in [(0, 0), (-2, 0), (-1, 1), (1, 1)]:
        first, second, chi = exact.G_iv([n])[..., 0], exact.G_iv([n + m])[..., 0], exact.chi_iw(np.array([m]))[..., 0]
        whole = np.zeros((F, F, F), complex)
        for a, b, c in found["G3"].components:
            whole[a, b, c] = exact.G3(a, b, c, n, m)
        connected = (
            whole - exact.beta * first[..., None] * exact.density * (m == 0) + np.einsum("ac,cb->abc", first, second)
        )
        amputated = np.einsum("ai,ijc,jb->abc", np.linalg.inv(first), connected, np.linalg.inv(second))
        charge = (amputated.sum(axis=-1) - np.eye(F)) / chi.sum()
        spin = (sigma[:, None] * (amputated @ sigma) - np.eye(F)) / (sigma @ chi @ sigma)
        tensors = {
            "G3": whole,
            "G3_connected": connected,
            "G3_connected_plain": connected,
            "lambda": charge,
            "lambda_plain": charge,
            "lambda_spin": spin,
        }
        for name, tensor in tensors.items():
            pairs[name] += [
                (element(found, name, c, n + 2, m), tensor[tuple(c)]) for c in found[name].components.tolist()
            ]
        pairs["F3"].append((element(found, "F3", (1, 1, 0), n + 2, m), exact.G3(1, 1, 0, n, m, weighted=True)))
    for name, compared in pairs.items():
        assert_elements_agree(compared, name)


def test_no_interaction():
    """The improved estimators are then exact, and the plain ones agree within their noise."""
    found = solve(changed(ONE_ORBITAL, model={"U": 0.0}, screening=None), 500_000, three_leg=BOX, four_leg=BOX)
    assert np.abs(found["gamma"].mean).max() < 1e-9
    assert found["lambda"].mean == pytest.approx(np.broadcast_to(-1 / found["chi_charge_iw"].mean[:2], (2, 4, 2)))
    assert np.abs(pulls(found["gamma_plain"].mean, found["gamma_plain"].error + 1e-4 + 1e-4j, 0)).max() < 5
    assert_agrees(found["lambda_plain"], found["lambda"].mean)


def test_an_isolated_atom():
    deck = changed(ONE_ORBITAL, bath={"couplings": [0.0]})
    found, exact = solve(deck, 2_000_000, four_leg=BOX), Exact(deck, 12)
    pairs = [
        (element(found, "gamma", c, 2, 1, m), exact_four_leg(exact, c, (0, m, m - 1, -1))[2])
        for c in (UP, MIXED)
        for m in (0, 1)
    ]
    assert_elements_agree(pairs, "gamma", noise=0.1)


@pytest.fixture(scope="module")
def wide():
    four_leg = {"n_nu": 16, "n_omega": 3, "lambda_cutoffs": [2, 4, 8, 16], "plain": True}
    return solve(ONE_ORBITAL, 2_000_000, three_leg={"n_nu": 16, "n_omega": 3, "plain": True}, four_leg=four_leg)


def test_crossing_symmetry(wide):
    """γ_aaaa(ν, ν′, ω) = −γ_aaaa(ν, ν + ω, ν′ − ν), and so γ_aaaa(ν, ν, 0) = 0."""
    gamma = element(wide, "gamma", UP)
    n = np.arange(14, 17)
    direct, crossed = (n, n + 1, 0), (n, n, 1)
    assert_agrees(
        Quantity(gamma.mean[direct], gamma.error[direct] + gamma.error[crossed]), -gamma.mean[crossed], noise=0.2
    )
    assert np.abs(gamma.mean[direct]).max() > 10 * np.abs(gamma.error[direct]).min()
    assert not gamma.mean[n, n, 0].any()
    # F4 gets no help from the Pauli principle, so here the direct and the exchange term really cancel.
    F4 = element(wide, "F4", UP).mean
    assert np.abs(F4[n, n, 0]).max() < 1e-5 * np.abs(F4[n, n + 1, 0]).max()


def test_lambda_from_gamma_approaches_the_direct_one(wide):
    low = slice(15, 17)
    direct, summed = wide["lambda"].mean[:, low], wide["lambda_from_gamma"].mean[:, :, low]
    miss = np.abs(summed - direct[:, None]).mean(axis=(0, 2, 3))
    assert np.all(np.diff(miss) < 0) and miss[-1] < miss[0] / 4
    extrapolated = 2 * summed[:, 3] - summed[:, 2]  # the rest falls like 1/cutoff
    assert np.abs(extrapolated - direct).mean() < miss[-1]


def test_channels_and_the_gain_of_the_improved_estimators(wide):
    gamma = wide["gamma"].mean
    assert wide["gamma"].components.tolist() == [[0, 0, 0, 0], [0, 0, 1, 1], [1, 1, 0, 0], [1, 1, 1, 1]]
    assert wide["gamma_charge"].mean[0] == pytest.approx(gamma.sum(axis=0) / 2)
    assert wide["gamma_spin"].mean[0] == pytest.approx((gamma[0] + gamma[3] - gamma[1] - gamma[2]) / 2)
    for name in ("gamma", "lambda"):
        assert np.median(np.abs(wide[name].error)) < np.median(np.abs(wide[f"{name}_plain"].error)) / 5


@pytest.mark.scatter
@pytest.mark.parametrize(("name", "count"), [("gamma", 16), ("lambda", 300)])
def test_vertex_error_bars_match_the_scatter(name, count):
    """All elements of λ share the noise of 1/χ, so it takes 300 runs to fix its scatter to 4%."""
    runs = [solve(ONE_ORBITAL, 100_000, seed, three_leg=BOX, four_leg=BOX)[name] for seed in range(count)]
    scatter = np.var([run.mean for run in runs], axis=0, ddof=1)
    claimed = np.mean([np.abs(run.error) ** 2 for run in runs], axis=0)
    assert np.sqrt(np.mean(scatter[claimed > 0] / claimed[claimed > 0])) == pytest.approx(1, abs=0.12)
