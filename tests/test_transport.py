"""Conductivities against closed forms, a plain Kubo sum, and the coherent-potential approximation."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import ctseg_cli
from ctseg_cli.model.lattice.hamiltonian import Hamiltonian
from ctseg_cli.readers.win import read_win
from helpers import changed, job_of, write_deck
from tight_binding import DOUBLED, SQUARE, hermitian, hk_text, k_points, on_points, random_model, wannier_deck

CHECKERBOARD = [[4.0, 4.0, 0], [4.0, -4.0, 0], [0, 0, 4.0]]
"""The cell of `DOUBLED`. Its second site lies at x = −4."""


def transport_of(folder, deck, updates=3000, final=None, **options):
    solver = {"updates": updates, "seed": 1, "chains": 2}
    deck = changed(deck, solver=solver, dmft={"final_updates": final}, measure={"n_nu": 64, "n_omega": 4, "n_tau": 3})
    run = ctseg_cli.run(write_deck(folder / "a.toml", deck), folder / "a.h5", threads=1, overwrite=True)
    return ctseg_cli.transport(run, folder / "a.transport.h5", **options), run


def sigma_at(found, energies, a=0, b=0):
    return np.interp(energies, found.result.arrays["energy"], found["sigma_w"].mean[a, b])


def fermi(beta, energy):
    return 0.5 - 0.5 * np.tanh(beta * energy / 2)


def kubo(energies, velocities, beta, rate, Omega, omega):
    """σ[a, b] of bands with one constant rate. energies[k, band] are from μ, and velocities[a, k, band, band′]."""

    def A(at):
        return rate / np.pi / ((at[:, None, None] - energies) ** 2 + rate**2)

    weight = (fermi(beta, omega) - fermi(beta, omega + Omega)) / Omega * (omega[1] - omega[0])
    pairs = np.einsum("w,wkm,wkn->kmn", weight, A(omega), A(omega + Omega), optimize=True)
    return np.pi * np.einsum("akmn,bknm,kmn->ab", velocities, velocities, pairs).real / len(energies)


def test_a_constant_rate_gives_a_drude_peak(tmp_path):
    """The peak is 400 times narrower than the band."""
    beta, rate = 10.0, 0.01
    deck = {"model": {"beta": beta, "U": 0.0, "mu": -1.2}, "lattice": {"kind": "square"}}
    found, _ = transport_of(tmp_path, deck, scattering=rate, tolerance=0.01)
    k = 2 * np.pi * k_points((600, 600))
    energy = -2 * np.cos(k).sum(axis=1) + 1.2
    slope = 2 * (2 * np.sin(k[:, 0])) ** 2 * beta * fermi(beta, energy) * fermi(beta, -energy)
    Omega = np.array([0, 0.01, 0.02, 0.06, 0.3, 1.0])
    assert sigma_at(found, Omega) == pytest.approx(slope.mean() * 2 * rate / (Omega**2 + 4 * rate**2), rel=0.04)
    assert found["seebeck"].mean[0, 0] == pytest.approx(-beta * slope @ energy / slope.sum(), abs=0.012)
    assert found["drude_weight"].mean == pytest.approx(slope.mean() * np.eye(2), abs=0.01)
    assert found["current_correlation"].mean[:, 0] == pytest.approx(slope.mean(), rel=0.02)
    assert found.run["k_error"] < 0.01 and all(text.startswith("From the run") for text in found.result.warnings)
    without_rate = ctseg_cli.transport(tmp_path / "a.h5", tmp_path / "b.h5", tolerance=0.5)
    assert any("no prediction" in text for text in without_rate.result.warnings)


@pytest.mark.long
def test_the_units(tmp_path):
    """Few electrons in a cubic band are a gas with the mass ħ²/2ta², and obey Drude's formulas in SI."""
    e, hbar, epsilon_0, k_B = 1.602177e-19, 1.054572e-34, 8.854188e-12, 1.380649e-23
    deck = {
        "model": {"beta": 8.0, "U": 0.0, "mu": -4.5},
        "lattice": {"kind": "cubic", "cell": (4 * np.eye(3)).tolist()},
    }
    found, _ = transport_of(tmp_path, deck, scattering=0.01, tolerance=0.015)
    k = 2 * np.pi * k_points((80, 80, 80))
    energy = -2 * np.cos(k).sum(axis=1) + 4.5
    n_over_m = 2 * np.mean(fermi(8.0, energy) * np.cos(k[:, 0])) / 4e-10**3 * 2 * e * 4e-10**2 / hbar**2
    sigma, T = n_over_m * e**2 * hbar / (2 * 0.01 * e), e / 8.0 / k_B
    assert found["sigma_dc"].mean[2, 2] == pytest.approx(sigma / 100, rel=0.03)
    assert found["resistivity"].mean[2, 2] == pytest.approx(1e8 / sigma, rel=0.03)
    assert found["drude_frequency"].mean == pytest.approx(hbar * np.sqrt(n_over_m * e**2 / epsilon_0) / e, rel=0.01)
    assert found["plasma_frequency"].mean == pytest.approx(found["drude_frequency"].mean, rel=0.01)
    assert found["kappa"].mean[0, 0] == pytest.approx(2.443e-8 * sigma * T, rel=0.08)
    slope = np.sin(k[:, 0]) ** 2 * fermi(8.0, energy) * fermi(8.0, -energy)
    assert found["seebeck"].mean[1, 1] == pytest.approx(-1e6 * slope @ energy / slope.sum() / T, rel=0.05)


@pytest.mark.parametrize(
    ("spin_orbit", "hopping", "basis"),
    [
        (0.0, 0.0, None),
        pytest.param(0.0, 0.6, "crystal-field", marks=pytest.mark.long),
        pytest.param(0.5, 0.0, None, marks=pytest.mark.long),
    ],
)
def test_against_a_plain_kubo_sum(tmp_path, spin_orbit, hopping, basis):
    """An oblique cell with a ligand, which the file lists first. The reference differentiates H(k) numerically."""
    model, rng = random_model(4, 3, imaginary=0.2), np.random.default_rng(0)
    cell, centres = np.array([[3.0, 0.4, 0], [-1.0, 3.5, 0], [0, 0, 5.0]]), rng.uniform(-0.6, 0.6, (4, 3))
    keys = {"cell": cell.tolist(), "centres": centres.tolist(), "sites": [[1, 2, 3]]}
    deck = wannier_deck(tmp_path, model, (6, 6, 1), lattice=keys, beta=2.0, U=0.0, mu=0.3, orbitals=3)
    within = hopping * (np.eye(3, k=1) + np.eye(3, k=-1))
    terms = {"spin_orbit": spin_orbit or None, "hopping": within.tolist() if hopping else None}
    found, _ = transport_of(
        tmp_path, changed(deck, model=terms, lattice={"basis": basis}), scattering=0.25, tolerance=0.005
    )
    L = 1j * np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])[:, [1, 0, 2]][:, :, [1, 0, 2]]
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    local = block_diag(np.zeros((2, 2)), spin_orbit / 2 * sum(map(np.kron, -L, pauli)) + np.kron(within, np.eye(2)))

    def H(k):
        phases = np.repeat(np.exp(1j * k @ centres.T), 2, axis=1)
        periodic = np.kron(on_points(model, k @ cell.T / (2 * np.pi)), np.eye(2)) + local
        return phases.conj()[:, :, None] * periodic * phases[:, None]

    k = 2 * np.pi * k_points((24, 24, 1)) @ np.linalg.inv(cell).T
    energies, states = np.linalg.eigh(H(k))
    v = np.array(
        [states.conj().swapaxes(1, 2) @ (H(k + step) - H(k - step)) @ states / 2e-5 for step in 1e-5 * np.eye(3)]
    )
    for Omega in (1e-4, 0.8, 2.5):
        exact = 24341.35 / 54.5 * kubo(energies - 0.3, v, 2.0, 0.25, Omega, np.arange(-9, 7, 0.1))
        mine = [[sigma_at(found, Omega, a, b) for b in range(3)] for a in range(3)]
        assert mine == pytest.approx(exact, abs=0.015 * exact.max())
    assert found["current_correlation"].mean == pytest.approx(found["current_correlation_imaginary"].mean, rel=0.03)


def test_the_band_covers_the_broadening_of_a_sharp_peak(tmp_path):
    """Dimers hardly touch, so σ is one Lorentzian. At its energy the step is wider than the peak."""
    beta, rate, model = 20.0, 0.02, hermitian({(0, 0, 0): [[0, -1], [-1, 0]], (1, 0, 0): [[0, 0], [-1e-3, 0]]})
    keys = {"cell": (4 * np.eye(3)).tolist(), "centres": [[0, 0, 0], [1, 0, 0]], "sites": [[0], [1]]}
    deck = wannier_deck(tmp_path, model, (4, 1, 1), lattice=keys, beta=beta, U=0.0, mu=0.0)
    found, _ = transport_of(tmp_path, deck, scattering=rate)
    energy, sigma = found.result.arrays["energy"], found["sigma_w"]
    v, omega = np.array([[[[0, 1j], [-1j, 0]]]]), np.arange(-6, 2, 0.004)
    near = np.flatnonzero(np.abs(energy - 2) < 0.15)
    exact = [2 * 24341.35 / 64 * kubo(np.array([[-1, 1]]), v, beta, rate, energy[i], omega)[0, 0] for i in near]
    miss = np.abs(sigma.mean[0, 0, near] - exact)
    assert miss.max() > 0.2 * max(exact) and np.all(miss < 3 * sigma.error[0, 0, near])


@pytest.mark.long
def test_a_doubled_cell(tmp_path, command):
    """With the centres from each kind of file, or inferred. The .xyz has the second in the home cell."""
    Omega, keys = [0, 0.3, 2.0, 5.0], {"beta": 3.0, "U": 0.0, "mu": -0.5}
    plain = {"model": keys, "lattice": {"kind": "square", "cell": (4 * np.eye(3)).tolist()}}
    expected = sigma_at(transport_of(tmp_path, plain, scattering=0.2)[0], Omega)
    rows = "\n".join(" ".join(str(x / 0.529177210903) for x in row) for row in CHECKERBOARD)
    win = f"NUM_WANN : 2 ! two\ntranslate_home_cell=.TRUE.\nBegin Unit_Cell_Cart\n Bohr\n{rows}\nEND unit_cell_cart\n"
    (tmp_path / "a.win").write_text(win)
    (tmp_path / "a_centres.xyz").write_text("3\ncentres\nX 0 0 0\nX 4.0 0 0\nCu 0 0 0\n")
    blocks = [f"\n{R[0]} {R[1]} {R[2]}\n" for R in DOUBLED]
    elements = [(m, n) for n in range(2) for m in range(2)]
    hoppings = ["".join(f"{m + 1} {n + 1} {H[m, n].real} 0\n" for m, n in elements) for H in DOUBLED.values()]
    places = [
        "".join(f"{m + 1} {n + 1} {-4.0 * m * n * (not any(R))} 0 0 0 0 0\n" for m, n in elements) for R in DOUBLED
    ]
    head = "written by a test\n" + "".join(f"{x} {y} {z}\n" for x, y, z in CHECKERBOARD) + "2\n7\n" + " 1" * 7 + "\n"
    (tmp_path / "a_tb.dat").write_text(head + "".join(map(str.__add__, blocks * 2, hoppings + places)))
    for lattice, said in (
        ({"cell": CHECKERBOARD, "centres": [[0, 0, 0], [-4.0, 0, 0]]}, None),
        ({"win": "a.win"}, None),
        ({"path": "a_tb.dat"}, None),
        ({"cell": CHECKERBOARD}, "no Wannier centres are known"),
    ):
        deck = wannier_deck(tmp_path, DOUBLED, lattice={"sites": [[0], [1]]} | lattice, **keys)
        found, _ = transport_of(tmp_path, deck, scattering=0.2)
        assert sigma_at(found, Omega) == pytest.approx(expected, rel=0.02), lattice
        assert [said in text for text in found.result.warnings] == [True] * bool(said)
    assert "moved back" in command("transport", "a.h5", "--win", "a.win", "--scattering", 0.2).err
    (tmp_path / "a.win").write_text(win.replace("TRUE", "false"))
    misplaced = ctseg_cli.transport("a.h5", "b.h5", win="a.win", scattering=0.2)
    assert "nearer to another cell" in misplaced.result.warnings[0] and sigma_at(misplaced, 2.0) > 2 * expected[2]


def test_an_alloy_on_the_bethe_lattice(tmp_path):
    """One orbital scatters off another that is frozen, so the coherent-potential approximation is exact."""
    U = [[0, 0, 0.8, 0.8], [0, 0, 0.8, 0.8], [0.8, 0.8, 0, 0], [0.8, 0.8, 0, 0]]
    model = {"beta": 4.0, "orbitals": 2, "U_matrix": U, "mu": 0.0, "levels": [-0.3, -0.3, -0.6, -0.6]}
    found, run = transport_of(
        tmp_path, {"model": model, "lattice": {"kind": "bethe", "t": [1.0, 1e-6]}}, 40_000, 600_000
    )
    shares = np.bincount([0, 1, 1, 2], run["state_probabilities"].mean.reshape(4, 4).sum(axis=1))
    omega, g = np.arange(-6, 6, 0.02), np.full(600, -1j)
    for _ in range(3000):
        g = (g + shares @ (1 / (omega + 0.3 - 0.8 * np.arange(3)[:, None] - g))) / 2
    energy = np.linspace(-2, 2, 401)
    A = -(1 / ((1 / g + g)[:, None] - energy + 1e-9j)).imag / np.pi
    Phi = 2 * np.pi * (A * (4 - energy**2) ** 1.5 / (6 * np.pi)) @ A.T * 0.01
    f = fermi(4.0, omega)
    slope = 4.0 * f * (1 - f) * np.diag(Phi)
    exact = [0.02 * slope.sum(), *((f[:-j] - f[j:]) @ np.diag(Phi, j) / j for j in range(1, 200))]
    assert np.abs(sigma_at(found, 0.02 * np.arange(200)) - exact).sum() < 0.07 * np.sum(exact)
    seebeck = found["seebeck"]
    assert abs(seebeck.mean + 4.0 * slope @ omega / slope.sum()) < min(seebeck.error, 0.07)
    assert found["plasma_frequency"].mean[0] ** 2 == pytest.approx(-run["kinetic_energy"].mean, rel=0.02)


def test_the_f_sum_of_an_antiferromagnet(tmp_path):
    """It is the kinetic energy of one direction. That needs the transitions between the two sublattices' bands."""
    deck = {"model": {"beta": 5.0, "U": 6.0, "mu": "half-filling"}, "lattice": {"kind": "square"}}
    found, run = transport_of(tmp_path, deck | {"dmft": {"symmetry": "antiferromagnetic"}}, 20_000, 200_000)
    assert abs(run["moment"].mean) > 0.6 and "insulator" in found.result.warnings[-1]
    for name in ("current_correlation", "current_correlation_imaginary"):
        assert found[name].mean[:, 0] == pytest.approx(-run["kinetic_energy"].mean / 2, rel=0.04)


def test_the_commands(tmp_path, command):
    deck = {"model": {"beta": 2.0, "U": 0.0, "mu": 0.5}, "lattice": {"kind": "square"}, "solver": {"updates": 2000}}
    write_deck(tmp_path / "s.toml", deck | {"scan": {"model.beta": [1.0, 2.0]}})
    assert command("scan", "s.toml", "-o", "scan").status == 0
    first = min((tmp_path / "scan").glob("*.h5"))
    before, table = first.read_bytes(), command("transport", "scan", "--scattering", 0.3).out
    assert "resistivity xx" in table and "seebeck xx" in table and (tmp_path / "scan/scan.transport.png").is_file()
    written = first.with_suffix(".transport.h5")
    assert first.read_bytes() == before and json.loads(command("report", written, "--json").out)["temperature"] == 1
    assert all(text in command("report", written).out for text in ("f-sum", "imaginary axis", "Vertex corrections"))
    assert command("plot", written, "--window", 0, 2).status == command("export", written, "-o", "text").status == 0
    assert np.loadtxt("text/sigma_w.dat")[:, 1] == pytest.approx(ctseg_cli.load(written)["sigma_w"].mean[0, 0])

    (tmp_path / "a.hk").write_text(hk_text(SQUARE, (4, 4, 1)))
    (tmp_path / "dos.dat").write_text("-1 0\n0 1\n1 0\n")
    for lattice in ({"kind": "hk", "path": "a.hk"}, {"kind": "dos", "path": "dos.dat"}):
        command("run", write_deck(tmp_path / "b.toml", deck | {"lattice": lattice}), "--overwrite")
        outcome = command("transport", "b.h5")
        assert outcome.status == 2 and "no velocities" in outcome.err and "wannier90" in outcome.err
    for arguments in (("--scattering", -1), ("--tolerance", 0), ("--win", "a.win")):
        outcome = command("transport", first, *arguments)
        assert outcome.status == 2 and arguments[0] in outcome.err


CELL = "begin unit_cell_cart\n4 0 0\n0 4 0\n0 0 4\nend unit_cell_cart\n"


@pytest.mark.parametrize(
    "win, keys, message",
    [
        ("num_wann = 3\n" + CELL, {}, "line 1: num_wann is 3, but the Hamiltonian has 1"),
        ("num_wann = 1\n", {}, "no block unit_cell_cart"),
        (CELL.replace("0 4 0", "0 4"), {}, "line 3: three coordinates"),
        (CELL.replace("0 4 0", "4 0 0"), {}, "three independent vectors"),
        (CELL + "begin kpoint_path\nG 0 0 0\nend kpoint_path", {}, "line 7: a row of kpoint_path"),
        (CELL + "begin kpoint_path\n", {}, "has no end"),
        (CELL, {"centres": [[0, 0, 0], [1, 1, 1]]}, "centres has 2 rows"),
        (CELL, {"win": None, "centres": [[0, 0, 0]]}, "need the cell"),
        (CELL, {"cell": [[1, 0, 0], [0, 1, 0], [0, 0, 0]]}, "no volume"),
    ],
)
def test_a_bad_cell(tmp_path, win, keys, message):
    (tmp_path / "a.win").write_text(win)
    with pytest.raises(ctseg_cli.InputError, match=message):
        job_of(changed(wannier_deck(tmp_path, SQUARE, U=1.0, mu=0.0), lattice={"win": "a.win"} | keys), tmp_path)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 120), st.integers(0, 8), st.text("0123 .-e/\n=!nanX", max_size=6))
def test_a_damaged_win_is_read_or_refused(tmp_path_factory, start, length, text):
    whole = "num_wann = 1\n" + CELL + "begin kpoint_path\nG 0 0 0 X .5 0 0\nend kpoint_path\n"
    path = tmp_path_factory.getbasetemp() / "damaged.win"
    path.write_text(whole[:start] + text + whole[start + length :])
    try:
        crystal = read_win(path, Hamiltonian(np.zeros((1, 3), int), np.zeros((1, 1, 1))), [])
    except ctseg_cli.InputError as problem:
        assert "damaged.win" in str(problem)
    else:
        assert np.isfinite(crystal.reciprocal).all() and len(crystal.corners) == len(crystal.labels)


def test_a_cold_fermi_liquid_scatters_as_in_second_order(tmp_path):
    """−Im Σ(0) = (π/2) U² ρ³ π²T², which is less than an extrapolation from the Matsubara axis can resolve."""
    deck = {"model": {"beta": 30.0, "U": 1.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}}
    found, _ = transport_of(tmp_path, deck, 50_000, 600_000)
    x = np.linspace(-12, 12, 500)
    rates = (np.pi**2 + x**2) / (2 * np.pi**2 * 30.0**2)
    exact = np.trapezoid(4 / (3 * np.pi) / rates / (4 * np.cosh(x / 2) ** 2), x)
    assert found["sigma_dc"].mean[0, 0] == pytest.approx(exact, rel=0.3)
