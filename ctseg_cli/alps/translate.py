"""From ALPS's parameters to the problem that they state, by way of a deck."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..deck.build import build_problem
from ..deck.source import Source
from ..errors import InputError
from ..hdf5_file import open_for_reading
from ..model.grids import Array, Table
from ..model.interaction import hund_matrix
from ..model.plan import Effort
from ..model.problem import Problem
from ..readers.hdf5 import is_hdf5
from ..readers.reader import from_array
from ..readers.request import Request
from ..readers.text import is_number, read_text, split_lines, to_number
from .parameters import LARGEST_FILE, Parameters

LACKING = {
    "DMFT_FRAMEWORK": "ctseg-alps takes no G₀ from ALPS's DMFT program. Give DELTA, or use a deck with [lattice].",
    "solver.INFILE_H5GF": "ctseg-alps does not read G₀ from an H5GF file. Give DELTA.",
    "H": "ctseg-alps takes a field only as different numbers for the spins in MU_VECTOR.",
    "SITES": "ctseg-alps solves one site.",
    "ANTIFERROMAGNET": "ctseg-alps runs no loop. Use a deck with [lattice].",
    "model.hopping_matrix_input_file": "that is input for ALPS's matrix solver. In DCore, choose ALPS/cthyb-seg.",
    "model.coulomb_tensor_input_file": "that is input for ALPS's matrix solver. In DCore, choose ALPS/cthyb-seg.",
}
"""Keys that would change the physics."""

ROUNDING = 1e-7
"""Levels that differ by less than this, in units of the temperature, are meant to be equal."""

FEWEST_UPDATES = 20_000


def translate(parameters: Parameters, chains: int) -> Problem:
    """The problem that ALPS would solve for these parameters."""
    for key, cure in LACKING.items():
        if parameters.word(key, "").lower() not in ("", "0", "0.", "0.0", "false", *["1"] * (key == "SITES")):
            raise parameters.error(key, f"cannot be followed: {cure}")
    flavors = parameters.count("FLAVORS", least=2, most=14)
    beta = parameters.number("BETA")
    if flavors % 2 or beta <= 0:
        raise parameters.error(
            *(
                ("FLAVORS", "must be even: two spins for each orbital.")
                if flavors % 2
                else ("BETA", "must be positive.")
            )
        )
    notes: list[str] = []
    U = _interaction(parameters, flavors)
    mu = _chemical_potentials(parameters, flavors, beta, notes)
    model = {
        "beta": beta,
        "orbitals": flavors // 2,
        "U_matrix": U.tolist(),
        "mu": float(mu[0]),
        "levels": (mu[0] - mu).tolist(),
    }
    data: dict[str, Any] = {
        "model": model,
        "bath": _table(parameters, "DELTA", "Delta_tau"),
        "measure": _measure(parameters),
    }
    if "RET_INT_K" in parameters:
        data["screening"] = _table(parameters, "RET_INT_K", "K_tau")
    effort = _effort(parameters, chains)
    data["solver"] = {"updates": effort.updates} if effort.updates else {"seconds": effort.seconds}
    data["solver"]["seed"] = _seed(parameters, data)
    problem = build_problem(Source(parameters.path, parameters.text, data, _flat_bath(parameters, flavors, beta)))

    rows = len(problem.origin.tables["bath"].grid)
    if rows != parameters.count("N", rows - 1) + 1:
        raise parameters.error(
            "N", f"needs one more row than that in {parameters.word('DELTA')}, which has {rows}. Is it whole?"
        )
    return replace(
        problem, sampling=replace(problem.sampling, effort=effort, final_effort=effort), notes=notes + problem.notes
    )


def _table(parameters: Parameters, key: str, quantity: str) -> dict[str, str]:
    parameters.used |= {"DELTA_IN_HDF5", "K_IN_HDF5", "MU_IN_HDF5", "UMATRIX_IN_HDF5"}  # the files themselves say so
    return {"kind": "file", "path": str(parameters.file(key)), "quantity": quantity}


def _flat_bath(parameters: Parameters, flavors: int, beta: float) -> dict[str, Table]:
    """ALPSCore's HDF5 has one flat /Delta, flavor after flavor. The deck's readers know the other layouts."""
    path = parameters.file("DELTA")
    if not is_hdf5(path):
        return {}
    with open_for_reading(path) as file:
        shape: tuple[int, ...] = getattr(file.get("Delta"), "shape", None) or ()
    if len(shape) != 1:
        return {}
    length = shape[0]
    is_one_function = length == parameters.count("N", length - 1 if length % flavors else 1) + 1
    if is_one_function:
        return {}
    times = parameters.count("N", length // flavors - 1) + 1
    values = _numbers(parameters, "DELTA", "Delta", flavors * times).reshape(flavors, times)
    try:
        return {"bath": from_array(values, Request("Delta_tau", beta, flavors))}
    except InputError as problem:
        raise parameters.error("DELTA", f"cannot be used: {problem}") from None


def _numbers(parameters: Parameters, key: str, dataset: str, count: int) -> Array:
    path = parameters.file(key)
    if is_hdf5(path):
        with open_for_reading(path) as file:
            values = np.ravel(file[dataset][()]).tolist() if dataset in file else []
    else:
        words = [word for _, fields in split_lines(read_text(path, LARGEST_FILE)) for word in fields]
        values = [to_number(word) if is_number(word) else np.nan for word in words]
    if len(values) != count or not np.isfinite(values).all() or np.iscomplexobj(values):
        where = f"its dataset /{dataset}" if is_hdf5(path) else "it"
        raise parameters.error(
            key, f"must hold {count} real numbers for these flavors, but {where} has {len(values)} entries."
        )
    return np.array(values, float)


def _interaction(parameters: Parameters, flavors: int) -> Array:
    if "U_MATRIX" not in parameters:
        if "U" not in parameters:
            raise InputError(f"{parameters.path}: U or U_MATRIX is missing. Add one of them.")
        U = parameters.number("U")
        J = parameters.number("J", 0.0)
        return hund_matrix(
            flavors // 2, U, J, parameters.number("Uprime", 0.0 if parameters.is_alpscore else U - 2 * J)
        )
    matrix = _numbers(parameters, "U_MATRIX", "Umatrix", flavors**2).reshape(flavors, flavors)
    if np.abs(matrix - matrix.T).max() + np.abs(np.diag(matrix)).max() > 1e-6 * np.abs(matrix).max():
        raise parameters.error("U_MATRIX", "must be symmetric, and zero on the diagonal. Move U_aa/2 into MU_VECTOR.")
    return np.round(matrix + matrix.T, 10) / 2 * (1 - np.eye(flavors))


def _chemical_potentials(parameters: Parameters, flavors: int, beta: float, notes: list[str]) -> Array:
    """μ − ε_a."""
    if "MU_VECTOR" in parameters:
        mu = _numbers(parameters, "MU_VECTOR", "MUvector", flavors)
        return mu[np.argmax(beta * np.abs(mu[:, None] - mu) < ROUNDING, axis=1)]
    if "MU" not in parameters:
        raise InputError(f"{parameters.path}: MU or MU_VECTOR is missing. Add one of them.")
    value = parameters.number("MU")
    if parameters.is_alpscore:
        value += parameters.number("U") / 2
        notes.append(f"As in ALPSCore's solver, MU counts from U/2. So μ = {value:g}.")
    return np.full(flavors, value)


def _measure(parameters: Parameters) -> dict[str, Any]:
    measure: dict[str, Any] = {"n_nu": parameters.count("NMATSUBARA", 40, most=100_000)}
    if parameters.flag("MEASURE_nnt"):
        measure["n_tau"] = parameters.count("N_nn", least=2, most=200_000) + 1
    if parameters.flag("MEASURE_nnw"):
        measure["n_omega"] = parameters.count("N_W", most=100_000)
    if parameters.flag("MEASURE_g2w") | (parameters.flag("MEASURE_h2w") & parameters.flag("COMPUTE_VERTEX")):
        side = parameters.count("N_w2", most=4096)
        if side % 2 and not parameters.is_alpscore:
            raise parameters.error("N_w2", "must be even: it counts the frequencies of both signs.")
        measure["four_leg"] = {
            "n_nu": side if parameters.is_alpscore else side // 2,
            "n_omega": parameters.count("N_W", most=4096),
        }
    return measure


def _effort(parameters: Parameters, chains: int) -> Effort:
    """A sweep is N_MEAS updates. Whichever of the two bounds comes first ends the solve."""
    seconds = min(parameters.number("MAX_TIME", 0.0), 1e8)
    updates = None
    if "SWEEPS" in parameters:
        updates = min(max(parameters.count("SWEEPS") * parameters.count("N_MEAS", 1) // chains, FEWEST_UPDATES), 10**15)
    if seconds <= 0 and not updates:
        raise InputError(f"{parameters.path}: nothing bounds the effort. Add MAX_TIME, in seconds, or SWEEPS.")
    return Effort(seconds=max(seconds, 1e-3), most_updates=updates) if seconds > 0 else Effort(updates)


def _seed(parameters: Parameters, data: dict[str, Any]) -> int:
    """DCore gives each iteration the same SEED, but a folder and a bath of its own."""
    identity = repr((parameters.word("SEED", "42"), Path.cwd().name, data["model"])).encode(errors="replace")
    return int(hashlib.sha256(identity + Path(data["bath"]["path"]).read_bytes()).hexdigest()[:12], 16)
