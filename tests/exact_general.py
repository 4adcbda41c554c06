"""Exact solutions of any atom in a small bath with a boson, and of any free impurity. They share no code with ctseg."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, roots_legendre

from exact_atom import Atom, bilinear, fermions, one_body_of, shared_fermions, tensor_of, two_body

__all__ = ["ExactFree", "ExactGeneral", "exact_solution", "fermions", "kanamori", "one_body_of"]

DEAD = 1e-12
"""States whose Boltzmann factor is below this share of the ground state's are only passed through."""
NODES = 1200
"""Of the grid that takes the poles. It costs about 10⁻⁷ of G."""


def exact_solution(deck):
    model = deck["model"]
    if "screening" not in deck and not tensor_of(model).any():
        return ExactFree(deck)
    default = "full" if "U_tensor" in model else "density"
    return ExactGeneral(deck | {"model": {"interaction": default} | model})


def kanamori(c, model):
    return two_body(tensor_of(model), c)


def bath_of(deck):
    """The energies of the bath's modes, and their couplings [flavor, mode]. A band becomes a Gaussian rule."""
    bath, beta, orbitals = deck["bath"], deck["model"]["beta"], deck["model"]["orbitals"]
    kind = bath.get("kind", "discrete")
    if kind == "discrete" and np.ndim(bath["couplings"]) == 2:
        energies, V = np.array(bath["energies"]), np.array(bath["couplings"])
    else:
        own = [_own_sites(kind, bath, orbital, beta) for orbital in range(orbitals)]
        energies = np.concatenate([sites for sites, _ in own])
        V = sparse.block_diag([np.array([couplings]) for _, couplings in own]).toarray()
    used = V.any(axis=0)
    return np.repeat(energies[used], 2), np.kron(V[:, used], np.eye(2))


def _own_sites(kind, bath, orbital, beta):
    if kind == "discrete":
        return bath["energies"], bath["couplings"]
    strength = bath.get("t", 1.0) if kind == "semicircle" else bath["gamma"]
    strength = strength[orbital] if np.ndim(strength) else strength
    width = 2 * strength if kind == "semicircle" else bath["half_bandwidth"]
    count = int(2.5 * beta * width) + 8  # the error of Δ(iν₀) is exp(−2π count/(β width))
    if kind == "semicircle":
        angles = np.pi * np.arange(1, count + 1) / (count + 1)
        return width * np.cos(angles), strength * np.sqrt(2 / (count + 1)) * np.sin(angles)
    nodes, weights = roots_legendre(count)
    return width * nodes, np.sqrt(strength * width * weights / np.pi)


class Exact:
    """What follows from the poles of G. A subclass has `poles`, `rho` of the atom, `chi` and `interaction_energy`."""

    def __init__(self, deck):
        self.beta = deck["model"]["beta"]
        self.atom = Atom(deck)
        self.h = self.atom.h
        self.sites, self.V = bath_of(deck)

    def Delta(self, nu):
        return np.einsum("as,bs,sn->abn", self.V, self.V, 1 / (1j * nu - self.sites[:, None]))

    def G(self, nu):
        energies, weights = self.poles
        return weights @ (1 / (1j * nu - energies[:, None]))

    def Sigma(self, nu):
        free = 1j * nu[:, None, None] * np.eye(len(self.h)) - self.h - np.moveaxis(self.Delta(nu), -1, 0)
        return np.moveaxis(free - np.linalg.inv(np.moveaxis(self.G(nu), -1, 0)), 0, -1)

    def moments(self):
        """∫ωA and ∫ω²A, as matrices."""
        energies, weights = self.poles
        return weights @ energies, weights @ energies**2

    def tails(self):
        """The diagonals of Σ⁰ and Σ¹."""
        first, second = self.moments()
        return np.diag(first - self.h).real, np.diag(second - first @ first - self.V @ self.V.T).real

    def _kernel(self, energies, tau):
        """G(τ) of each pole."""
        energies = np.asarray(energies)[..., None]
        return -np.exp(-energies * tau - np.logaddexp(0, -self.beta * energies))

    def G_tau(self, tau):
        energies, weights = self.poles
        return weights @ self._kernel(energies, tau)

    def _apart(self, site):
        """The poles' energies, kept off a site's own so that a difference quotient is finite."""
        energies, step = self.poles[0], 1e-7 / self.beta
        return np.where(np.abs(energies - site) < step, site + step, energies)

    def F_tau(self, tau):
        """From the equation of motion, F = (iν − h − Δ) G − 1."""
        energies, weights = self.poles
        F = (weights * energies - np.tensordot(self.h, weights, 1)) @ self._kernel(energies, tau)
        for site in np.unique(self.sites):
            V, apart = self.V[:, self.sites == site], self._apart(site)
            quotient = (self._kernel(apart, tau) - self._kernel(site, tau)) / (apart - site)[:, None]
            F -= np.tensordot(V @ V.T, weights @ quotient, 1)
        return F

    def legendre(self, function, count):
        """√(2l + 1) ∫dτ P_l(2τ/β − 1) function(τ)."""
        x, weights = roots_legendre(count + 200)
        polynomials = np.polynomial.legendre.legvander(x, count - 1) * np.sqrt(2 * np.arange(count) + 1)
        return function(self.beta * (x + 1) / 2) * weights @ polynomials * self.beta / 2

    def kinetic_energy(self):
        """Tr ΔG."""
        total = 0.0
        for site, V in zip(self.sites, self.V.T, strict=True):
            apart = self._apart(site)
            quotient = (expit(-self.beta * apart) - expit(-self.beta * site)) / (apart - site)
            total += (V @ (self.poles[1] @ quotient) @ V).real
        return total

    def atomic_mean(self, operator):
        return operator.multiply(self.rho.T).sum()


class ExactFree(Exact):
    """No interaction and no boson, at any size: Wick's theorem gives all."""

    @cached_property
    def poles(self):
        energies, vectors = np.linalg.eigh(np.block([[self.h, self.V], [self.V.T, np.diag(self.sites)]]))
        own = vectors[: len(self.h)]
        return energies, own[:, None] * own.conj()

    @cached_property
    def rho(self):
        """Its natural orbitals are filled independently."""
        fillings, orbitals = np.linalg.eigh(-self.G_tau(np.array([self.beta]))[..., 0])
        rho = np.eye(2 ** len(self.h))
        for filling, orbital in zip(fillings, orbitals.T, strict=True):
            n = bilinear(np.outer(orbital, orbital.conj()), self.atom.c)
            rho = (1 - filling) * rho + (2 * filling - 1) * (n @ rho)
        return rho

    def Sigma(self, nu):
        return np.zeros((*self.h.shape, len(nu)), complex)

    def F_tau(self, tau):
        return np.zeros((*self.h.shape, len(tau)))

    def chi(self, omega=None, tau=None):
        """As in `ExactGeneral`."""
        if tau is not None:
            return -(self.G_tau(tau) * self.G_tau(self.beta - tau).swapaxes(0, 1)).real
        x, weights = roots_legendre(300)
        tau = self.beta * (x + 1) / 2
        return self.chi(tau=tau) * weights @ np.cos(np.outer(tau, omega)) * self.beta / 2

    def interaction_energy(self):
        return 0.0


class ExactGeneral(Exact):
    """Diagonalizes the whole Hamiltonian. Unlike in a deck, the interaction is "full" unless the model says otherwise.

    The boson's levels count from its rest position for each state of the atom, so a few are enough. With `charges`,
    only states with so many electrons in all are kept.
    """

    def __init__(self, deck, boson_levels=7, charges=None):
        super().__init__(deck | {"model": {"interaction": "full"} | deck["model"]})
        atom, flavors = self.atom, len(self.h)
        levels = boson_levels if atom.couplings.any() else 1
        b = np.diag(np.sqrt(np.arange(1.0, levels)), 1)
        bare = shared_fermions(flavors + len(self.sites))
        outside = 2 ** len(self.sites)

        def joined(electrons, boson=None):
            factor = sparse.csr_array(np.eye(levels) if boson is None else boson)
            return sparse.kron(electrons, factor, format="csr")

        def of_atom(operator, boson=None):
            return joined(sparse.kron(operator, sparse.eye_array(outside), format="csr"), boson)

        shifts = [expm(coupling / atom.omega * (b - b.T)) for coupling in atom.couplings]
        self.c = [joined(op, shift) for op, shift in zip(bare[:flavors], shifts, strict=True)]
        self.n = [of_atom(sparse.diags_array(n)) for n in atom.occupations.T]
        self.H_int = of_atom(atom.H_int)
        charge = sparse.diags_array(atom.charge)
        self.coupling = of_atom(charge, b + b.T) - 2 / atom.omega * of_atom(charge @ charge)

        H = of_atom(atom.H) + of_atom(sparse.eye_array(2**flavors), atom.omega * b.T @ b)
        H = H + joined(bilinear(np.diag(np.append(np.zeros(flavors), self.sites)), bare))
        for a, site in np.argwhere(self.V):
            hop = self.V[a, site] * joined(bare[flavors + site]).T @ self.c[a]
            H = H + hop + hop.T
        N = np.repeat(sum((op.T @ op).diagonal() for op in bare), levels)
        self._diagonalize(sparse.csr_array(H), np.isin(N, N if charges is None else charges))

    def _diagonalize(self, H, is_kept):
        _, labels = connected_components(abs(H) > 1e-12)
        self.sector_of = np.full(len(labels), -1)
        self.sector_of[is_kept] = np.unique(labels[is_kept], return_inverse=True)[1]
        self.members = [np.flatnonzero(self.sector_of == sector) for sector in range(self.sector_of.max() + 1)]
        solved = [np.linalg.eigh(H[rows][:, rows].toarray()) for rows in self.members]
        self.energies, self.vectors = zip(*solved, strict=True)
        lowest = min(energies[0] for energies in self.energies)
        factors = [np.exp(-self.beta * (energies - lowest)) for energies in self.energies]
        factors = [own[own > DEAD] for own in factors]
        total = sum(own.sum() for own in factors)
        self.kets = [
            vectors[:, : len(own)] * np.sqrt(own / total) for vectors, own in zip(self.vectors, factors, strict=True)
        ]
        """Of each sector: the thermal states, each times the root of its probability."""
        reach = np.arcsinh(self.beta * (max(energies[-1] for energies in self.energies) - lowest)) + 0.1
        self.grid = np.sinh(np.linspace(-reach, reach, NODES)) / self.beta

    @cached_property
    def _whole_rho(self):
        blocks = sparse.block_diag([kets @ kets.conj().T for kets in self.kets], format="coo")
        states = np.concatenate(self.members)
        return sparse.coo_array((blocks.data, (states[blocks.row], states[blocks.col])), (len(self.sector_of),) * 2)

    @cached_property
    def rho(self):
        return self.sparse_rho.toarray()

    @cached_property
    def sparse_rho(self):
        whole, size = self._whole_rho, 2 ** len(self.h)
        (row, row_rest), (column, column_rest) = (np.divmod(part, whole.shape[0] // size) for part in whole.coords)
        same = row_rest == column_rest
        return sparse.coo_array((whole.data[same], (row[same], column[same])), (size, size)).tocsr()

    def mean(self, operator):
        return self._whole_rho.multiply(operator.T).sum()

    def pairs(self, function):
        size = len(self.c)
        return np.reshape([self.mean(function(a, b)) for a, b in product(range(size), repeat=2)], (size, size))

    def interaction_energy(self):
        return self.mean(self.H_int + self.coupling / 2).real

    def _onto_grid(self, energies):
        """[node, energy]: shares each energy among three nodes, such that its first two moments stay."""
        nodes = np.clip(np.searchsorted(self.grid, energies), 1, NODES - 2)[:, None] + [-1, 0, 1]
        left, middle, right = self.grid[nodes.T] - energies
        shares = np.empty(nodes.shape)
        shares[:, 0] = middle * right / ((left - middle) * (left - right))
        shares[:, 2] = left * middle / ((right - left) * (right - middle))
        shares[:, 1] = 1 - shares[:, 0] - shares[:, 2]
        return sparse.csc_array((shares.ravel(), nodes.ravel(), 3 * np.arange(len(nodes) + 1)), (NODES, len(nodes)))

    def _spectrum(self, operators):
        """[a, b, node] of ⟨O†_a δ(ω − H + E) O_b⟩, where E is the energy of the thermal state."""
        size, states = len(operators), len(self.sector_of)
        stacked = sparse.vstack(operators, format="csc")
        weights = np.zeros((size, size, NODES), self.vectors[0].dtype)
        for rows, energies, kets in zip(self.members, self.energies, self.kets, strict=True):
            if not kets.size:
                continue
            acting = stacked[:, rows].tocsr()
            which, reached = np.divmod(acting.nonzero()[0], states)
            for final in np.setdiff1d(self.sector_of[reached], -1):
                used = np.unique(which[self.sector_of[reached] == final])
                images = acting[(states * used[:, None] + self.members[final]).ravel()] @ kets
                elements = self.vectors[final].conj().T @ images.reshape(len(used), -1, kets.shape[1])
                elements = elements.reshape(len(used), -1).T
                matters = np.abs(elements).max(axis=1) > 1e-9
                gaps = self.energies[final][:, None] - energies[: kets.shape[1]]
                onto_grid, elements = self._onto_grid(gaps.ravel()[matters]), elements[matters]
                for i, a in enumerate(used):
                    weights[a, used[i:]] += (onto_grid @ (elements[:, i, None].conj() * elements[:, i:])).T
        return weights + weights.conj().swapaxes(0, 1) * (1 - np.eye(size))[..., None]

    @cached_property
    def poles(self):
        added, removed = self._spectrum([op.T for op in self.c]), self._spectrum(self.c)
        return self.grid, added + removed.swapaxes(0, 1)[..., ::-1]

    @cached_property
    def _fluctuations(self):
        densities = self.sparse_rho.diagonal().real @ self.atom.occupations
        unit = sparse.eye_array(len(self.sector_of))
        return self._spectrum([n - density * unit for n, density in zip(self.n, densities, strict=True)]).real

    def chi(self, omega=None, tau=None):
        """−⟨δn_a δn_b⟩, symmetrized in a and b. The rest vanishes unless a complex model lacks time reversal."""
        if tau is not None:
            return self._fluctuations @ (self._kernel(self.grid, tau) + self._kernel(-self.grid, tau))
        gap = self.grid[:, None]
        return -self._fluctuations @ (2 * gap * np.tanh(self.beta * gap / 2) / (gap**2 + omega**2))
