"""What a Wannier lattice adds to an iteration, and what its analyses take."""

import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

import ctseg_cli
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.source import Source
from ctseg_cli.driver.conditions.consistency import Consistency
from ctseg_cli.driver.solve import Chains, Solve
from ctseg_cli.estimate.results import Results
from ctseg_cli.estimate.solution import Solution
from ctseg_cli.model.plan import Effort
from ctseg_cli.parallel.team import Team
from scaling import measured, run

T2G = Path(__file__).parents[1] / "inputs/t2g/t2g.toml"


def one_iteration(side: int) -> tuple[float, int, float]:
    """The seconds from Σ to the next bath and μ, the frequencies summed, and Δ's miss against a plain sum on all."""
    changes = {"model.beta": 40.0, "lattice.k_mesh": [side] * 3, "model.levels": [0, 0, 0.1, 0.1, 0.2, 0.2]}
    problem = build_problem(Source.read(T2G).with_changes(changes))
    conditions, chains = Consistency(problem), Chains(1)
    vector = conditions.first_guess()
    solve = Solve(conditions.plan(0, conditions.sites(vector)[0]))
    chains.resize(1, solve.plan)
    solve.run(Team(1), chains, Effort(300_000))
    solution, times = Solution(solve.plan, solve.bins), []
    for _ in range(5):
        started = time.process_time()
        conditions.sites(conditions.respond(conditions.solved(vector, [solution]), Results()).samples[0])
        times.append(time.process_time() - started)

    # A smooth Σ, so that the miss between the summed frequencies is the method's and not the noise's.
    bath, cell, nu = conditions.bath, problem.lattice, (2 * np.arange(1024) + 1) * np.pi / 40

    def zeta(nu: np.ndarray) -> np.ndarray:
        return 1j * nu - 0.6 - 0.1 * (np.arange(6)[:, None] // 2) - 1 / (1j * nu + 1.5) - 2 / (1j * nu - 2)

    Delta = cell.local(zeta(bath.nu), 1j * bath.nu).hybridization(zeta(bath.nu))
    (site,) = bath.apply({"bath": bath.joined(Delta, cell.second_moments)}, problem.sites)
    H = cell.hopping(40.0)[0].on_mesh(cell.mesh).reshape(-1, 3, 3)
    plain = np.array([own - 1 / np.diag(np.linalg.inv(np.diag(own) - H).mean(axis=0)) for own in zeta(nu)[::2].T])
    return min(times), len(bath.nu), np.abs(np.einsum("aan->na", site.bath.at_frequency(nu))[:, ::2] - plain).max()


def many_bands(folder: Path, bands: int = 40) -> Path:
    rng, vectors = np.random.default_rng(0), list(product((-1, 0, 1), repeat=3))
    hoppings = 0.02 * rng.normal(size=(len(vectors), bands, bands))
    hoppings = hoppings + hoppings[::-1].transpose(0, 2, 1)
    hoppings[len(vectors) // 2] += np.diag(np.linspace(0, -8, bands))
    rows = [
        f"{' '.join(map(str, R))} {m + 1} {n + 1} {H[m, n]:.6f} 0"
        for (R, H), n, m in product(zip(vectors, hoppings, strict=True), range(bands), range(bands))
    ]
    (folder / "a_hr.dat").write_text("\n".join(["random", str(bands), "27", "1 " * 27, *rows]))
    (folder / "a.toml").write_text(
        f"model = {{ beta = 40, orbitals = 5, U = 2, J = 0.3, filling = {2 * bands - 6} }}\n"
        'lattice = { kind = "wannier90", path = "a_hr.dat", k_mesh = [12, 12, 12], double_counting = "fll" }'
    )
    return folder / "a.toml"


def matrix_iteration() -> None:
    """The lattice's work in one iteration, for three spinor bands on 20³ points."""
    source = Source.read(Path(__file__).parents[1] / "inputs/t2g/spin_orbit.toml")
    distortion = [[0, 0.05, 0.02], [0.05, 0.1, 0.03], [0.02, 0.03, -0.1]]
    for name, changes in (("cubic", {}), ("triclinic", {"model.hopping": distortion})):
        problem = build_problem(source.with_changes({"lattice.k_mesh": [20, 20, 20]} | changes))
        conditions = Consistency(problem)
        bath, vector, times = conditions.bath, conditions.first_guess(), []
        zeta = bath.embedding.rows([(1j * bath.nu[:, None, None] + 0.1j) * np.eye(6)])
        for _ in range(3):
            started = time.process_time()
            problem.lattice.local(zeta, 1j * bath.nu)
            conditions.sites(vector), conditions.as_solved(vector)
            times.append(time.process_time() - started)
        print(f"  {name}: {len(zeta)} functions in Σ, {len(bath.nu)} frequencies, {min(times):.2f} s")


def susceptibility() -> None:
    """All momenta at all frequencies, with error bars, in a process of its own."""
    box = "{ n_nu = 32, n_omega = 8 }"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.toml").write_text(
            'model = { beta = 5, U = 6, filling = 0.8 }\nlattice.kind = "square"\nsolver.seconds = 0.2\n'
            f"measure = {{ three_leg = {box}, four_leg = {box} }}"
        )
        ctseg_cli.run(Path(folder, "a.toml"), Path(folder, "a.h5"))
        for side in (32, 64):
            points = [f"--q={x / side},{y / side}" for x, y in product(range(side), repeat=2)]
            wall, megabytes = measured("susceptibility", f"{folder}/a.h5", "-q", "-o", f"{folder}/b.h5", *points)
            print(f"  {side} × {side} momenta, 8 frequencies: {wall:.1f} s, {megabytes:.0f} MB")


def wannier() -> None:
    for side in (10, 20, 30):
        seconds, frequencies, miss = one_iteration(side)
        print(f"  3 bands, {side}³ points: {seconds:.3f} s on {frequencies} frequencies; Δ is off by {miss:.0e}")
    with tempfile.TemporaryDirectory() as folder:
        found = run(many_bands(Path(folder)), "dmft.max_iterations=2", "dmft.final_seconds=1", threads=2)
    print(f"  40 bands, 12³ points: {found.megabytes:.0f} MB, and {found.wall:.0f} s for a run of three solves of 1 s")


def transport() -> None:
    """A cold t2g metal whose orbitals hop into each other, so that no block is smaller than 3 × 3."""
    with tempfile.TemporaryDirectory() as folder:
        rows = (T2G.parent / "t2g_hr.dat").read_text().splitlines()
        for number, row in enumerate(rows):
            if len(fields := row.split()) == 7:
                R, m, n = list(map(int, fields[:3])), int(fields[3]) - 1, int(fields[4]) - 1
                if m != n and R[m] * R[n]:
                    rows[number] = " ".join([*fields[:5], str(0.01 * R[m] * R[n]), "0"])
        Path(folder, "a_hr.dat").write_text("\n".join([*rows, ""]))
        Path(folder, "a.toml").write_text(
            "model = { beta = 40, orbitals = 3, U = 4.0, J = 0.65, filling = 1 }\n"
            f'lattice = {{ kind = "wannier90", path = "a_hr.dat", win = "{T2G.with_suffix(".win")}" }}'
        )
        ctseg_cli.run(Path(folder, "a.toml"), Path(folder, "a.h5"))
        for tolerance in ("0.02", "0.007"):
            wall, megabytes = measured(
                "transport", f"{folder}/a.h5", "-q", "-o", f"{folder}/b.h5", "--tolerance", tolerance
            )
            found = ctseg_cli.load(f"{folder}/b.h5")
            print(
                f"  transport to {found.run['k_error']:.1%} on {found.run['k_points']} points: {wall:.1f} s, "
                f"{megabytes:.0f} MB; ρ = {found['resistivity'].mean[0, 0]:.4g} µΩ cm"
            )
        for side in ("2", "200", "600"):
            wall, megabytes = measured("spectrum", f"{folder}/a.h5", "-q", "-o", f"{folder}/c.h5", "--cut-points", side)
            print(f"  all of `spectrum`, with a Fermi surface of {side} × {side}: {wall:.1f} s, {megabytes:.0f} MB")


def dual() -> None:
    """The half-filled square lattice below DMFT's Néel temperature: converged, and with error bars."""
    box = "{ n_nu = 32, n_omega = 16 }"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.toml").write_text(
            'model = { beta = 6, U = 4, mu = "half-filling" }\nlattice.kind = "square"\nsolver.seconds = 0.3\n'
            f"dmft.final_seconds = 15\nmeasure = {{ three_leg = {box}, four_leg = {box} }}"
        )
        ctseg_cli.run(Path(folder, "a.toml"), Path(folder, "a.h5"))
        for side in ("16", "32", "64"):
            wall, megabytes = measured("dual", f"{folder}/a.h5", "-q", "-o", f"{folder}/b.h5", "--k-mesh", side)
            status = ctseg_cli.load(f"{folder}/b.h5").status
            print(f"  {side} × {side} momenta: {wall:.1f} s, {megabytes:.0f} MB, {status}")
