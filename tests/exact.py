"""Exact diagonalization of an impurity with a few bath sites and bosons. It shares no code with ctseg."""

from functools import reduce
from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def _kron(factors):
    return reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)


def hund(orbitals, U, J):
    matrix = np.zeros((2 * orbitals, 2 * orbitals))
    for a, b in permutations(range(2 * orbitals), 2):
        matrix[a, b] = U if a // 2 == b // 2 else U - 2 * J if (a - b) % 2 else U - 3 * J
    return matrix


class Exact:
    """H = Σ (ε − μ) n + ½ Σ U n n + bath + Σ ω b†b + Σ λ (b + b†) n, from the tables of a deck."""

    def __init__(self, deck, boson_levels=12):
        model, bath, screening = deck["model"], deck["bath"], deck.get("screening", {})
        self.beta, self.flavors = model["beta"], 2 * model.get("orbitals", 1)
        F = self.flavors
        self.U = np.array(model["U_matrix"]) if "U_matrix" in model else hund(F // 2, model["U"], model.get("J", 0))
        self.modes = screening.get("omega", [])
        self.couplings = [np.broadcast_to(row, F) for row in screening.get("coupling", [])]
        spin = deck.get("spin_bath", {"omega": [], "coupling": []})
        anisotropy, circular = spin.get("anisotropy", 1.0), []
        for omega, g in zip(spin["omega"], spin["coupling"], strict=True):
            if anisotropy:
                self.modes = [*self.modes, omega]
                self.couplings.append(
                    g / 2 * np.array([1, -1] * (F // 2)) * (1 if anisotropy == "ising" else anisotropy**0.5)
                )
            circular += [(omega, g, turns) for turns in (1, -1) if anisotropy != "ising"]
        self.xi = np.array(model.get("levels", np.zeros(F))) - model["mu"]

        hopping = np.array(bath["couplings"])
        self.site_energies = np.tile(bath["energies"], 2 if hopping.ndim == 2 else F)
        self.V = np.zeros((F, len(self.site_energies)))
        for a, site in np.ndindex(F, len(bath["energies"])):
            copy, value = (a % 2, hopping[a // 2, site]) if hopping.ndim == 2 else (a, hopping[site])
            self.V[a, copy * len(bath["energies"]) + site] = value

        fermions, levels = F + len(self.site_energies), np.broadcast_to(boson_levels, len(self.modes) + len(circular))
        lower, parity, unit = sparse.csr_array([[0, 1.0], [0, 0]]), sparse.diags([1.0, -1]), sparse.eye(2)
        boson_units = [sparse.eye(n) for n in levels]
        c = [_kron([parity] * i + [lower] + [unit] * (fermions - i - 1) + boson_units) for i in range(fermions)]
        n = [op.T @ op for op in c]
        H = sum(energy * op for energy, op in zip([*self.xi, *self.site_energies], n, strict=True))
        H += sum(self.U[a, b] * n[a] @ n[b] for a in range(F) for b in range(a))
        for a, site in np.ndindex(self.V.shape):
            H += self.V[a, site] * (c[a].T @ c[F + site] + c[F + site].T @ c[a])
        field = [sum(self.U[a, b] * n[b] for b in range(F)) for a in range(F)]

        def boson(q):
            ladder = sparse.diags(np.sqrt(np.arange(1, levels[q])), 1)
            return _kron([sparse.eye(2**fermions), *boson_units[:q], ladder, *boson_units[q + 1 :]])

        # The modes along x and y, combined to two that each carry a spin, keep H real.
        for q, (omega, g, turns) in enumerate(circular, len(self.modes)):
            absorption = g / np.sqrt(2) * boson(q) @ (c[0].T @ c[1] if turns > 0 else c[1].T @ c[0])
            H += omega * boson(q).T @ boson(q) + absorption + absorption.T
        for q, (omega, coupling) in enumerate(zip(self.modes, self.couplings, strict=True)):
            b = boson(q)
            H += omega * b.T @ b + (b + b.T) @ sum(coupling[a] * n[a] for a in range(F))
            field = [field[a] + coupling[a] * (b + b.T) for a in range(F)]

        H.eliminate_zeros()
        count, sector = connected_components(H)
        members = [np.flatnonzero(sector == s) for s in range(count)]
        solved = [np.linalg.eigh(H[rows][:, rows].toarray()) for rows in members]
        self.E = np.concatenate([values for values, _ in solved])
        self.Z = np.exp(np.minimum(-self.beta * self.E, 600)).sum()
        self.E -= self.E.min()
        self.p = np.exp(-self.beta * self.E) / np.exp(-self.beta * self.E).sum()
        basis, order = sparse.block_diag([vectors for _, vectors in solved], format="csr"), np.concatenate(members)

        def rotated(operator):
            return sparse.csr_array(basis.T @ sparse.csr_array(operator)[order][:, order] @ basis)

        self.c, self.n, self.q = ([rotated(op) for op in ops[:F]] for ops in (c, n, field))

    def mean(self, operator):
        return self.p @ operator.diagonal()

    def mean_product(self, A, B):
        return self.p @ A.multiply(B.T).sum(axis=1)

    def _lehmann(self, A, B):
        """A_ij B_ji, and the states i and j, wherever one of the two is occupied at all."""
        terms = sparse.coo_array(A.multiply(B.T))
        kept = np.abs(terms.data) * (self.p[terms.row] + self.p[terms.col]) > 1e-13
        return terms.data[kept], terms.row[kept], terms.col[kept]

    def _matrix(self, element):
        return np.array([[element(a, b) for b in range(self.flavors)] for a in range(self.flavors)])

    def G_iv(self, n):
        def element(a, b):
            weight, i, j = self._lehmann(self.c[a], self.c[b].T)
            return (weight * (self.p[i] + self.p[j])) @ (1 / (1j * self.nu(n) - (self.E[j] - self.E[i])[:, None]))

        return self._matrix(element)

    def _in_time(self, A, B, tau):
        weight, i, j = self._lehmann(A, B)
        return weight @ np.exp(-np.outer(self.E[i], self.beta - tau) - np.outer(self.E[j], tau)) * self.p.max()

    def G_tau(self, tau):
        return self._matrix(lambda a, b: -self._in_time(self.c[a], self.c[b].T, tau))

    def chi_tau(self, tau):
        return self._matrix(lambda a, b: self.density[a] * self.density[b] - self._in_time(self.n[a], self.n[b], tau))

    def chi_transverse_iw(self, m):
        sigma_x = self.c[0].T @ self.c[1] + self.c[1].T @ self.c[0]
        return self._response(sigma_x, sigma_x, m)

    def _response(self, A, B, m):
        weight, i, j = self._lehmann(A, B)
        z = (self.E[j] - self.E[i])[:, None] - 2j * np.pi * m / self.beta
        level = np.abs(z) < 1e-9
        return -(
            weight @ np.where(level, self.beta * self.p[i, None], (self.p[i] - self.p[j])[:, None] / (z + level))
        ).real

    def tail(self, a):
        """Σ⁰ and Σ¹ from the moments of the spectrum."""
        weight, i, j = self._lehmann(self.c[a], self.c[a].T)
        first, second = (weight * (self.p[i] + self.p[j]) @ (self.E[j] - self.E[i]) ** power for power in (1, 2))
        return first - self.xi[a], second - first**2 - np.sum(self.V[a] ** 2)

    def chi_iw(self, m):
        def element(a, b):
            return self.beta * self.density[a] * self.density[b] * (m == 0) + self._response(self.n[a], self.n[b], m)

        return self._matrix(element)

    def nu(self, n):
        return (2 * np.asarray(n) + 1) * np.pi / self.beta

    def Sigma_iv(self, n):
        z = 1j * self.nu(n)
        Delta = np.einsum("ap,bp,np->nab", self.V, self.V, 1 / (z[:, None] - self.site_energies))
        free = z[:, None, None] * np.eye(self.flavors) - np.diag(self.xi) - Delta
        return np.moveaxis(free - np.linalg.inv(np.moveaxis(self.G_iv(n), -1, 0)), 0, -1)

    @property
    def density(self):
        return np.array([self.mean(n) for n in self.n])

    @property
    def nn(self):
        return self._matrix(lambda a, b: self.mean_product(self.n[a], self.n[b]))

    @property
    def rho(self):
        return self._matrix(lambda a, b: self.mean_product(self.c[b].T, self.c[a]))

    @property
    def Sigma_0(self):
        return np.array([self.mean(q) for q in self.q])

    @property
    def Sigma_1(self):
        fock = np.sum((self.U * self.rho) ** 2, axis=1)
        return np.array([self.mean_product(q, q) for q in self.q]) - self.Sigma_0**2 - fock

    @property
    def interaction_energy(self):
        return sum(self.mean_product(n, q) for n, q in zip(self.n, self.q, strict=True)) / 2

    def correlator(self, operators, frequencies, fermions):
        """(1/β) ∫ ⟨T A₁(τ₁) ⋯⟩ e^{iΣ ω τ}. The first `fermions` operators anticommute; the last is held at τ = 0.

        An ordered integral is a divided difference of exp. Small shifts keep its nodes apart.
        """
        operators, total = [sparse.csr_array(op) for op in operators], 0
        used = np.flatnonzero(self.p > 1e-10)
        for order in permutations(range(len(operators) - 1)):
            swaps = sum(fermions > a > b for i, a in enumerate(order) for b in order[i + 1 :])
            chain = [operators[k] for k in order] + [operators[-1]]
            shifts = np.cumsum([0] + [frequencies[k] for k in order]) + 1e-7 * np.array([0, 0, 1, 1][: len(chain)])
            shifts = shifts + 1e-7 * (np.arange(len(chain)) == 1) * (len(chain) == 3)
            for start in range(len(chain)):
                z = 1j * shifts[start] - self.E[used]
                path = chain[start][used]
                for step in range(1, len(chain)):
                    k = (start + step) % len(chain)
                    path.data = path.data / (np.repeat(z, np.diff(path.indptr)) + self.E[path.indices] - 1j * shifts[k])
                    path = path @ chain[k] if step < len(chain) - 1 else path.multiply(chain[k].T[used]).sum(axis=1)
                total += (-1) ** swaps * np.exp(self.beta * z) @ path * self.p.max()
        return total

    def G3(self, a, b, c, n, m, weighted=False):
        first = self.q[a] @ self.c[a] if weighted else self.c[a]
        return -self.correlator([first, self.c[b].T, self.n[c]], [self.nu(n), -self.nu(n + m)], 2)

    def G4(self, flavors, legs, weighted=False):
        a, b, c, d = flavors
        first = self.q[a] @ self.c[a] if weighted else self.c[a]
        return self.correlator([first, self.c[b].T, self.c[c], self.c[d].T], self.nu(legs) * [1, -1, 1, -1], 4)
