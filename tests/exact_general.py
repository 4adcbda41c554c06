"""Exact diagonalization of any atom, with one bath site for each flavor and a boson. It shares no code with ctseg."""

from functools import reduce
from itertools import permutations, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

L_T2G = {"x": (0, 2, 1j), "y": (1, 2, -1j), "z": (0, 1, -1j)}
"""⟨i|L|j⟩ between xz, yz and xy."""
SPIN = {"x": [[0, 0.5], [0.5, 0]], "y": [[0, -0.5j], [0.5j, 0]], "z": [[0.5, 0], [0, -0.5]]}


def fermions(count, *others):
    lower, parity = sparse.csr_array([[0, 1.0], [0, 0]]), sparse.diags([1.0, -1])
    factors = ([parity] * i + [lower, sparse.eye(2 ** (count - i - 1)), *others] for i in range(count))
    return [sparse.csr_array(reduce(sparse.kron, row)) for row in factors]


def one_body_of(model):
    size = model["orbitals"]
    h = np.diag(model.get("levels", np.zeros(2 * size))) - model["mu"] * np.eye(2 * size)
    hopping = np.array(model.get("hopping", np.zeros((size, size))))
    h = h + np.kron(hopping, np.eye(2 * size // len(hopping)))
    for axis, (i, j, value) in L_T2G.items() if "spin_orbit" in model else ():
        L = np.zeros((3, 3), complex)
        L[i, j], L[j, i] = value, -value
        h = h + model["spin_orbit"] * np.kron(L, SPIN[axis])
    return h


def kanamori(c, model):
    U, J, size = model["U"], model["J"], model["orbitals"]
    up, down = c[: 2 * size : 2], c[1 : 2 * size : 2]
    n_up, n_down = ([op.T @ op for op in ops] for ops in (up, down))
    H = U * sum(a @ b for a, b in zip(n_up, n_down, strict=True))
    for i, j in permutations(range(size), 2):
        H += (U - 2 * J) * n_up[i] @ n_down[j] + (U - 3 * J) / 2 * (n_up[i] @ n_up[j] + n_down[i] @ n_down[j])
        H += J * (up[i].T @ down[i].T @ down[j] @ up[j] - up[i].T @ down[i] @ down[j].T @ up[j])
    return H


class ExactGeneral:
    """From the tables of a deck."""

    def __init__(self, deck, boson_levels=9):
        model, bath, screening = deck["model"], deck["bath"], deck.get("screening")
        self.beta, F, levels = model["beta"], 2 * model["orbitals"], boson_levels if screening else 1
        self.h, (self.site,), (self.V,) = one_body_of(model), bath["energies"], bath["couplings"]
        c = fermions(2 * F, sparse.eye(levels))
        n, H_int = [op.T @ op for op in c], kanamori(c, model)
        H = H_int + sum(self.h[a, b] * c[a].T @ c[b] for a, b in np.argwhere(self.h))
        H += sum(self.site * n[F + a] + self.V * (c[a].T @ c[F + a] + c[F + a].T @ c[a]) for a in range(F))
        self.coupling = 0 * H
        if screening:
            b = sparse.kron(sparse.eye(4**F), sparse.diags(np.sqrt(np.arange(1, levels)), 1))
            self.coupling = (b + b.T) @ sum(np.broadcast_to(screening["coupling"][0], F)[a] * n[a] for a in range(F))
            H += screening["omega"][0] * b.T @ b + self.coupling
        H.eliminate_zeros()
        count, sector = connected_components(abs(H))
        members = [np.flatnonzero(sector == s) for s in range(count)]
        solved = [np.linalg.eigh(H[rows][:, rows].toarray()) for rows in members]
        self.E = np.concatenate([values for values, _ in solved])
        self.E -= self.E.min()
        self.p = np.exp(-self.beta * self.E) / np.exp(-self.beta * self.E).sum()
        basis = sparse.block_diag([vectors for _, vectors in solved], format="csr")[np.argsort(np.concatenate(members))]
        self.low = np.flatnonzero(self.p > 1e-10)
        self.bras, self.kets = basis.conj().T.tocsr(), basis[:, self.low].toarray()
        self.c, self.n, self.H_int = c[:F], n[:F], H_int

    def mean(self, operator):
        return np.sum(self.kets.conj() * (operator @ self.kets), axis=0) @ self.p[self.low]

    def _lines(self, operators):
        """[operator, pair of a state and a thermal one], with each pair's energy and weight."""
        elements = np.array([(self.bras @ (op @ self.kets)).ravel() for op in operators])
        used = np.abs(elements).max(axis=0) > 1e-9
        final, first = np.divmod(np.flatnonzero(used), len(self.low))
        return elements[:, used], self.E[final] - self.E[self.low[first]], self.p[self.low[first]]

    def G(self, nu):
        (added, up, p), (removed, down, q) = self._lines([op.T for op in self.c]), self._lines(self.c)
        G = [(added.conj() * p / (z - up)) @ added.T + (removed * q / (z + down)) @ removed.conj().T for z in 1j * nu]
        return np.moveaxis(G, 0, -1)

    def Sigma(self, nu):
        free = (1j * nu - self.V**2 / (1j * nu - self.site))[:, None, None] * np.eye(len(self.h)) - self.h
        return np.moveaxis(free - np.linalg.inv(np.moveaxis(self.G(nu), -1, 0)), 0, -1)

    def tails(self):
        """The diagonals of Σ⁰ and Σ¹, from Σ far out."""
        Sigma = np.einsum("aan->a", self.Sigma(np.array([3000.0])))
        return Sigma.real, -3000 * Sigma.imag

    def chi(self, omega=None, tau=None):
        """−⟨δn_a δn_b⟩."""
        n, gap, p = self._lines([op - self.mean(op) * sparse.eye(op.shape[0]) for op in self.n])
        if tau is not None:  # for τ ≤ β/2, pairs whose other state is the thermal one count as well
            high = np.exp(-self.beta * gap) * p <= 1e-10
            factors = [p * (np.exp(-t * gap) + high * np.exp((t - self.beta) * gap)) for t in tau]
        else:
            factors = [
                p * np.where(gap**2 + w**2 < 1e-14, self.beta, 2 * gap / (gap**2 + w**2 + 1e-300)) for w in omega
            ]
        return -np.stack([((n.conj() * factor) @ n.T).real for factor in factors], axis=-1)

    def pairs(self, function):
        size = len(self.c)
        return np.reshape([self.mean(function(a, b)) for a, b in product(range(size), repeat=2)], (size, size))
