"""Vertices of any impurity that `ExactGeneral` can diagonalize, one element at a time."""

from functools import cache
from itertools import permutations

import numpy as np
from scipy import sparse

from exact_general import ExactGeneral

APART = 1e-6
"""An ordered integral is a divided difference of exp. Its nodes are kept so far apart."""


class ExactVertices(ExactGeneral):
    def __init__(self, deck, boson_levels=6):
        default = "full" if "U_tensor" in deck["model"] else "density"
        super().__init__(deck | {"model": {"interaction": default} | deck["model"]}, boson_levels)
        lowest = min(energies[0] for energies in self.energies)
        self.levels = [energies - lowest for energies in self.energies]
        self.Z = sum(np.exp(-self.beta * levels).sum() for levels in self.levels)
        self.annihilator = cache(lambda a: self.blocks(self.c[a]))
        self.creator = cache(lambda a: self.blocks(self.c[a].T))
        self.q = cache(lambda a: self.blocks(self.c[a] @ self.H_int - self.H_int @ self.c[a]))
        """Without a boson."""

    def nu(self, n):
        return np.pi * (2 * np.asarray(n) + 1) / self.beta

    def G_at(self, n):
        return self.G(self.nu([n]))[..., 0]

    def bilinear(self, c, d):
        """c†_d c_c. The boson's shifts cancel, but not among a few of its levels."""
        own = self.atom.c[d].T @ self.atom.c[c]
        return sparse.kron(own, sparse.eye_array(len(self.sector_of) // own.shape[0]), format="csr")

    def blocks(self, operator):
        """{left sector: {right sector: matrix between their eigenstates}}."""
        found, operator = {}, sparse.csr_array(operator)
        for left, right in {*zip(*(self.sector_of[states] for states in operator.nonzero()), strict=True)}:
            between = operator[self.members[left]][:, self.members[right]]
            found.setdefault(left, {})[right] = self.vectors[left].conj().T @ (between @ self.vectors[right])
        return found

    def correlator(self, operators, frequencies, fermions):
        """(1/β) ∫ ⟨T A₁(τ₁) ⋯⟩ e^{iΣ ω τ}. The first `fermions` operators anticommute; the last is held at τ = 0."""
        total, count = 0, len(operators)
        for order in permutations(range(count - 1)):
            swaps = sum(fermions > a > b for i, a in enumerate(order) for b in order[i + 1 :])
            chain = [operators[k] for k in order] + [operators[-1]]
            nodes = np.cumsum([0] + [frequencies[k] for k in order])
            nodes = nodes + APART * np.array([0, 0, 1, 1] if count == 4 else range(count))
            for start in range(count):
                turned = chain[start:] + chain[:start], np.roll(nodes, -start)
                total += (-1) ** swaps * sum(self._residues(sector, *turned) for sector in chain[start])
        return total / self.Z

    def _residues(self, sector, chain, nodes):
        thermal = np.flatnonzero(self.beta * self.levels[sector] < 25)
        z = 1j * nodes[0] - self.levels[sector][thermal]
        paths = {right: matrix[thermal] for right, matrix in chain[0][sector].items()}
        for step in range(1, len(chain)):
            following = {}
            for left, path in paths.items():
                path = path / (z[:, None] + self.levels[left] - 1j * nodes[step])
                for right, matrix in chain[step].get(left, {}).items():
                    if step < len(chain) - 1:
                        following[right] = following.get(right, 0) + path @ matrix
                    elif right == sector:
                        following[right] = following.get(right, 0) + np.sum(path * matrix[:, thermal].T, axis=1)
            paths = following
        return np.sum(np.exp(self.beta * z) * paths.get(sector, 0))

    def G4(self, component, legs, with_q=False):
        """The whole of it, and its connected part."""
        a, b, c, d = component
        operators = [(self.q if with_q else self.annihilator)(a), self.creator(b), self.annihilator(c), self.creator(d)]
        whole = self.correlator(operators, self.nu(legs) * [1, -1, 1, -1], 4)
        first, third = self.G_at(legs[0]), self.G_at(legs[2])
        apart = first[a, b] * third[c, d] * (legs[0] == legs[1]) - first[a, d] * third[c, b] * (legs[0] == legs[3])
        return whole, whole - self.beta * apart

    def G3(self, component, n, m, with_q=False):
        """The same, with the third leg c†_d c_c."""
        a, b, c, d = component
        operators = [(self.q if with_q else self.annihilator)(a), self.creator(b), self.blocks(self.bilinear(c, d))]
        whole = -self.correlator(operators, [self.nu(n), -self.nu(n + m)], 2)
        static = self.beta * self.G_at(n)[a, b] * self.mean(self.bilinear(c, d)) * (m == 0)
        return whole, whole - static + self.G_at(n)[a, d] * self.G_at(n + m)[c, b]

    def chi_between(self, matrices, m):
        """χ[i, j] of the operators Σ matrix[d, c] c†_d c_c: its real part, which is symmetric."""
        operators = [sum(one[d, c] * self.bilinear(c, d) for d, c in np.argwhere(one)) for one in matrices]
        means = np.array([self.mean(operator) for operator in operators])
        blocks = [self.blocks(operator) for operator in operators]
        omega = [2 * np.pi * m / self.beta]
        whole = np.array([[self.correlator([first, second], omega, 0) for second in blocks] for first in blocks])
        return (self.beta * np.outer(means, means) * (m == 0) - (whole + whole.T) / 2).real
