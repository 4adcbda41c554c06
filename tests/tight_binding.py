"""Hamiltonians as {R: matrix}, their files, and plain sums over k. It shares no code with ctseg."""

from itertools import product

import numpy as np


def hermitian(hoppings):
    """Add the conjugate of each hopping. H(R = 0) is taken as it is."""
    whole = {R: np.atleast_2d(matrix).astype(complex) for R, matrix in hoppings.items()}
    return whole | {tuple(-r for r in R): matrix.conj().T for R, matrix in whole.items() if any(R)}


SQUARE = hermitian({(0, 0, 0): 0, (1, 0, 0): -1, (0, 1, 0): -1})
"""With t = 1."""

DOUBLED = hermitian(
    {(0, 0, 0): [[0, -1], [-1, 0]], **{R: [[0, -1], [0, 0]] for R in ((1, 0, 0), (0, 1, 0), (1, 1, 0))}}
)
"""The same, with the two sites of the checkerboard in its cell."""


def random_model(bands, seed, imaginary=0.0):
    """In two dimensions, with a real on-site block."""
    rng = np.random.default_rng(seed)
    on_site = 0.3 * rng.normal(size=(bands, bands))
    hoppings = {R: rng.normal(size=(bands, bands, 2)) @ [0.4, 1j * imaginary] for R in ((1, 0, 0), (0, 1, 0))}
    return {R: np.round(H, 6) for R, H in hermitian(hoppings | {(0, 0, 0): on_site + on_site.T}).items()}


def hr_text(model, degeneracy=lambda R: 1):
    bands = len(model[0, 0, 0])
    counts = [f"{degeneracy(R):5}" for R in model]
    lines = [" written by a test", f"{bands:12}", f"{len(model):12}"]
    lines += ["".join(counts[start : start + 15]) for start in range(0, len(counts), 15)]
    for (R, H), n, m in product(model.items(), range(bands), range(bands)):
        value = H[m, n] * degeneracy(R)
        lines.append("".join(f"{i:5}" for i in (*R, m + 1, n + 1)) + f"{value.real:14.8f}{value.imag:14.8f}")
    return "\n".join(lines) + "\n"


def k_points(mesh):
    return np.array(list(product(*(np.arange(n) / n for n in mesh))))


def on_points(model, k):
    return sum(np.exp(2j * np.pi * k @ R)[:, None, None] * H for R, H in model.items())


def hk_text(model, mesh):
    k = k_points(mesh)
    H = on_points(model, k)
    lines = [f"{len(k)} {H.shape[1]} {H.shape[1]}"]
    for point, matrix in zip(k, H, strict=True):
        lines += [" ".join(map(str, point)), *(" ".join(f"{z.real:.10f} {z.imag:.10f}" for z in row) for row in matrix)]
    return "\n".join(lines) + "\n"


def local_G(model, mesh, z, Sigma=0):
    """[z, m, n], for Σ[z, band]."""
    H = on_points(model, k_points(mesh))
    diagonal = (z[:, None] - Sigma + np.zeros(H.shape[1]))[:, :, None] * np.eye(H.shape[1])
    return np.linalg.inv(diagonal[:, None] - H).mean(axis=1)


def free_charges(model, mesh, beta, mu):
    """Of each orbital, for both spins."""
    energies, states = np.linalg.eigh(on_points(model, k_points(mesh)))
    return 2 * np.einsum("kab,kb->a", np.abs(states) ** 2, 1 / (np.exp(beta * (energies - mu)) + 1)) / len(energies)


def wannier_deck(folder, model, mesh=(12, 12, 1), name="a_hr.dat", lattice=None, **keys):
    """Writes the file. `keys` are those of [model]."""
    (folder / name).write_text(hr_text(model))
    table = {"kind": "wannier90", "path": str(folder / name), "k_mesh": list(mesh)}
    return {"model": {"beta": 3.0} | keys, "lattice": table | (lattice or {})}


PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def random_spinors(orbitals, seed, strength=0.2):
    """`random_model` with spin-orbit terms on the site and on the bonds. It keeps time reversal, and nothing else."""
    rng, plain = np.random.default_rng(seed), random_model(orbitals, seed)
    model = {}
    for R in ((0, 0, 0), (1, 0, 0), (0, 1, 0)):
        terms = strength * rng.normal(size=(3, orbitals, orbitals))
        terms = terms if any(R) else (terms - terms.swapaxes(1, 2)) / 2
        model[R] = np.kron(plain[R], np.eye(2)) + sum(1j * np.kron(*pair) for pair in zip(terms, PAULI, strict=True))
    return {R: np.round(H, 6) for R, H in hermitian(model).items()}


def free_response(model, first, second, q, beta, mu, omega, mesh=(24, 24, 1)):
    """Re χ(q, iω) between two one-body operators of a cell, without interaction."""
    k = k_points(mesh)
    (e, u), (f, v) = (np.linalg.eigh(on_points(model, k + shift)) for shift in (0, np.array([*q, 0])))
    out, back = u.conj().swapaxes(1, 2) @ first @ v, v.conj().swapaxes(1, 2) @ second @ u
    e, f = e[:, :, None] - mu, f[:, None] - mu + 1e-7
    bubble = (1 / (np.exp(beta * e) + 1) - 1 / (np.exp(beta * f) + 1)) / (1j * omega + e - f)
    return np.sum(out * back.swapaxes(1, 2) * bubble).real / len(k)
