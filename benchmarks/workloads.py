"""The problems that the benchmark times, and how each solver is asked to solve them."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np

import ctseg_cli
from ctseg_cli.model.bath import Bath
from ctseg_cli.model.flavors import Flavors
from ctseg_cli.model.interaction import hund_matrix
from ctseg_cli.model.screening import K_slope_kernel, Screening


@dataclass(frozen=True)
class Workload:
    """A semicircular bath with t = 1 and one plasmon, at half filling."""

    quantity: str  # "Sigma", "chi" or "gamma"
    alps_settings: dict[str, int]  # the cheapest that `--tune-alps` finds
    alps_seconds: int
    beta: float = 50.0
    U: float = 8.0
    U_scr: float = 3.0
    omega0: float = 8.0
    orbitals: int = 1
    J: float = 0.0
    n_nu: int = 512
    our_seconds: float = 2.5

    @property
    def bands(self) -> dict[str, slice | int]:
        """The parts of a result over which the cost is averaged. Σ's are at the same frequencies for every β."""
        if self.quantity == "Sigma":
            scale = round(self.beta / 50)
            return {
                f"n = {a * scale}…{b * scale - 1}": slice(a * scale, b * scale)
                for a, b in ((0, 8), (16, 80), (160, 480))
                if b * scale <= self.n_nu
            }
        return {"charge": 0, "spin": 1} if self.quantity == "chi" else {"box": slice(None)}

    def bath(self) -> Bath:
        return Bath.semicircle(np.ones(1), self.beta)


WORKLOADS = {
    "plasmon": Workload("Sigma", {"N_MEAS": 400}, 3),
    "few-frequencies": Workload("Sigma", {"N_MEAS": 200}, 3, n_nu=8),
    "cold": Workload("Sigma", {"N_MEAS": 2000}, 6, beta=200.0, n_nu=2048, our_seconds=3.0),
    "three-orbitals": Workload("Sigma", {"N_MEAS": 1000}, 6, U=6.0, orbitals=3, J=0.8),
    "slow-mode": Workload("Sigma", {"N_MEAS": 500}, 3, U=4.0, omega0=1.0),
    "chi": Workload("chi", {"N_MEAS": 200}, 2, n_nu=8),
    "gamma": Workload("gamma", {"N_MEAS": 500, "MEASURE_h2w": 0}, 6, n_nu=24, our_seconds=4.0),
}


def alps_variants(workload: Workload) -> Iterator[dict[str, int]]:
    """The workload's settings, and each way to change one of them."""
    own = workload.alps_settings
    yield own
    yield from (own | {"N_MEAS": round(own["N_MEAS"] * factor)} for factor in (1 / 3, 3))
    yield own | {"GLOBALFLIP": 1}  # SPINFLIP gains nothing here, and with it ALPS's γ disagrees with its own without
    if workload.quantity == "gamma":  # the vertex comes from G⁽⁴⁾, from F⁽⁴⁾, or from both
        yield from (own | {"MEASURE_g2w": g, "MEASURE_h2w": h} for g, h in ((1, 1), (0, 1)))


def run_ctseg(workload: Workload, seed: int, seconds: float | None = None) -> tuple[np.ndarray, float]:
    """The result and the CPU seconds of a whole call: reading the bath, warm-up, sampling and error analysis.

    The result's first axis holds the best estimate and, for Σ, the paper's estimator on the same chain. Σ is complex.
    """
    measure: dict[str, object] = {"n_nu": workload.n_nu, "n_omega": 64}
    if workload.quantity == "gamma":
        measure["four_leg"] = {"n_nu": 16, "n_omega": 8}
    Delta = workload.bath().at_tau(workload.beta, np.linspace(0, workload.beta, 1001))[0, 0]
    started = time.process_time()
    solver = ctseg_cli.Solver(
        workload.beta,
        workload.U,
        orbitals=workload.orbitals,
        J=workload.J,
        screening={"kind": "plasmon", "omega0": workload.omega0, "U_scr": workload.U_scr},
        measure=measure,
        seed=seed,
        threads=1,
    )
    results = solver.solve(Delta_tau=Delta, seconds=seconds or workload.our_seconds)
    spent = time.process_time() - started
    if workload.quantity == "Sigma":
        both = [results[name].mean for name in ("Sigma_iv", "Sigma_one_sided_iv")]
        return np.einsum("eaan->en", both) / (2 * workload.orbitals), spent
    if workload.quantity == "chi":
        return np.array([[results["chi_charge_iw"].mean, results["chi_spin_iw"].mean]]), spent
    return results["gamma"].mean[None, :2].real, spent


def run_alps(workload: Workload, seed: int, settings: dict[str, int] | None = None) -> tuple[np.ndarray, float]:
    """The same from ALPS. The first axis holds ways to average it over ctseg's symmetries, and last its own result."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), _silenced():
        from pyalps import cthyb

        parameters = _alps_input(workload) | {"SEED": seed} | (settings or workload.alps_settings)
        parameters["THERMALIZATION"] = int(400 * workload.beta * workload.orbitals / parameters["N_MEAS"]) + 1
        started = time.process_time()
        cthyb.solve(parameters)
        spent = time.process_time() - started
        with h5py.File("results.out.h5") as file:
            return _alps_result(workload, file), spent


def _alps_input(workload: Workload) -> dict[str, object]:
    """Writes the tables to the current folder. ALPS takes our bare U and μ."""
    beta, flavors, n_tau = workload.beta, 2 * workload.orbitals, round(200 * workload.beta)
    tau = np.linspace(0, beta, n_tau + 1)
    weight = (workload.U - workload.U_scr) * workload.omega0 / 2
    screening = Screening.on_charge(np.array([workload.omega0]), np.array([weight]), flavors)
    U = hund_matrix(workload.orbitals, workload.U, workload.J, workload.U - 2 * workload.J)
    np.savetxt("Delta.dat", np.column_stack([tau, *[workload.bath().at_tau(beta, tau)[0, 0]] * flavors]))
    slope = weight * K_slope_kernel(screening.modes, beta, tau)[0]
    np.savetxt("K.dat", np.column_stack([tau, screening.K(beta, tau)[0, 0], slope]))
    np.savetxt("U.dat", U)
    parameters = {
        "BASENAME": "results",
        "BETA": beta,
        "N_ORBITALS": flavors,
        "U_MATRIX": "U.dat",
        "MU": float((U + screening.static)[0].sum() / 2),
        "DELTA": "Delta.dat",
        "RET_INT_K": "K.dat",
        "N_TAU": n_tau,
        "N_MATSUBARA": workload.n_nu,
        "N_HISTOGRAM_ORDERS": 400,
        "SWEEPS": 10**9,
        "MAX_TIME": workload.alps_seconds,
        "SPINFLIP": 0,
        "GLOBALFLIP": 0,
        "MEASURE_time": 0,
        "MEASURE_freq": int(workload.quantity != "chi"),
    }
    if workload.quantity == "chi":
        parameters |= {"MEASURE_nnw": 1, "N_W": 64}
    if workload.quantity == "gamma":
        parameters |= {"MEASURE_g2w": 1, "MEASURE_h2w": 1, "COMPUTE_VERTEX": 1, "N_w2": 32, "N_W": 8}
    return parameters


def _alps_result(workload: Workload, file: h5py.File) -> np.ndarray:
    flavors = 2 * workload.orbitals
    if workload.quantity == "Sigma":
        # Average before dividing: that also restores the spin symmetry where ALPS's chain freezes into one moment.
        G, F = (sum(file[f"{name}_omega/{a}/mean/value"][()] @ [1, 1j] for a in range(flavors)) for name in "GF")
        own = np.array([file[f"S_omega/{a}/mean/value"][()] @ [1, 1j] for a in range(flavors)])
        mu = file["parameters/MU"][()]  # at half filling Re Σ = μ, G is imaginary and F − μG is real
        return np.array([mu - 1j * (F - mu * G).real / G.imag, own.mean(axis=0), own[0]])
    if workload.quantity == "chi":
        density = np.array([file[f"simulation/results/density_{a}/mean/value"][()] for a in range(flavors)])
        chi = -np.array([[file[f"nnw_re_{max(a, b)}_{min(a, b)}"][()] for b in range(flavors)] for a in range(flavors)])
        chi[..., 0] += workload.beta * np.outer(density, density)
        channels = [chi.sum(axis=(0, 1)), np.einsum("abm,a,b->m", chi, Flavors(flavors).sigma, Flavors(flavors).sigma)]
        return np.array([channels, channels])
    # ALPS stores ⟨c(ν+ω) c†(ν) c(ν′) c†(ν′+ω)⟩ as [ω, ν, ν′]. Time reversal turns that into our order of operators.
    up, down, mixed = (
        np.moveaxis(file[f"vertex_{pair}"][()][:, 0].reshape(8, 32, 32), 0, -1) for pair in ("0_0", "1_1", "1_0")
    )
    gamma = np.array([(up + down) / 2, mixed])
    return np.array([(gamma + np.swapaxes(gamma, 1, 2)) / 2, [up, mixed]])


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """ALPS prints from C++."""
    saved = os.dup(1)
    with open(os.devnull, "w") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
