"""The atom of a deck as matrices, for the tests' exact solutions. It shares no code with ctseg."""

from functools import cache, reduce
from itertools import permutations, product

import numpy as np
from scipy import sparse
from scipy.special import eval_legendre

SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
X, Y, Z = np.eye(3)
ROTATIONS = -1j * np.cross(np.eye(3)[:, None], np.eye(3))
"""L_x, L_y and L_z between the functions x, y and z."""
P_SHELL = np.array([Z, X, Y])
D_SHELL = np.array(
    [
        np.diag([-1, -1, 2]) / np.sqrt(6),
        (np.outer(X, Z) + np.outer(Z, X)) / np.sqrt(2),
        (np.outer(Y, Z) + np.outer(Z, Y)) / np.sqrt(2),
        np.diag([1, -1, 0]) / np.sqrt(2),
        (np.outer(X, Y) + np.outer(Y, X)) / np.sqrt(2),
    ]
)
"""The orbitals as quadratic forms, in Wannier90's order."""
T2G = [1, 2, 4]


def cubic_form(*terms):
    """The symmetric, normalized tensor of a polynomial, from terms such as (−3, "xyy")."""
    tensor = np.zeros((3, 3, 3))
    for factor, letters in terms:
        for order in permutations(map("xyz".index, letters)):
            tensor[order] += factor
    return tensor / np.linalg.norm(tensor)


F_SHELL = np.array(
    [
        cubic_form((2, "zzz"), (-3, "zxx"), (-3, "zyy")),
        cubic_form((4, "xzz"), (-1, "xxx"), (-1, "xyy")),
        cubic_form((4, "yzz"), (-1, "yxx"), (-1, "yyy")),
        cubic_form((1, "zxx"), (-1, "zyy")),
        cubic_form((1, "xyz")),
        cubic_form((1, "xxx"), (-3, "xyy")),
        cubic_form((3, "yxx"), (-1, "yyy")),
    ]
)


def fermions(count, *others):
    """Annihilators. The first mode is the highest bit of a state's index, and `others` are further factors."""
    lower, parity = sparse.csr_array([[0, 1.0], [0, 0]]), sparse.diags([1.0, -1])
    factors = ([parity] * i + [lower, sparse.eye(2 ** (count - i - 1)), *others] for i in range(count))
    found = [sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), row)) for row in factors]
    for operator in found:
        operator.eliminate_zeros()
    return found


shared_fermions = cache(fermions)


def angular_momentum(model):
    if model["orbitals"] == 3 and "slater" in model:
        return P_SHELL @ ROTATIONS @ P_SHELL.T
    if model["orbitals"] == 7:
        return 3 * np.einsum("iabd,xbc,jcda->xij", F_SHELL, ROTATIONS, F_SHELL)
    L = 2 * np.einsum("iab,xbc,jca->xij", D_SHELL, ROTATIONS, D_SHELL)
    return L if model["orbitals"] == 5 else L[:, T2G][:, :, T2G]


def one_body_of(model):
    """Between flavors, with −μ."""
    size = model["orbitals"]
    h = np.diag(model.get("levels", np.zeros(2 * size))) - model["mu"] * np.eye(2 * size)
    hopping = np.array(model.get("hopping", np.zeros((size, size))))
    h = h + np.kron(hopping, np.eye(2 * size // len(hopping)))
    if "spin_orbit" in model:
        h = h + model["spin_orbit"] * sum(map(np.kron, angular_momentum(model), SPIN))
    return h


def slater_tensor(F):
    """The multipole expansion of 1/r, integrated over two spheres with a rule that is exact for it."""
    count = 2 * len(F) - 1
    heights, weights = np.polynomial.legendre.leggauss(count)
    z, angle = (part.ravel() for part in np.meshgrid(heights, np.pi * np.arange(2 * count) / count, indexing="ij"))
    r = np.array([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    orbitals = [P_SHELL, D_SHELL, F_SHELL][len(F) - 2] @ r
    while orbitals.ndim > 2:
        orbitals = np.sum(orbitals * r, axis=-2)
    orbitals = orbitals * np.sqrt(np.repeat(weights, 2 * count))
    orbitals /= np.linalg.norm(orbitals, axis=1, keepdims=True)
    coulomb = sum(value * eval_legendre(2 * k, r.T @ r) for k, value in enumerate(F))
    charges = orbitals[:, None] * orbitals
    return np.einsum("ikq,jlq->ijkl", charges @ coulomb, charges).round(13)


def tensor_of(model):
    """U_ijkl of ½ Σ U_ijkl c†_iσ c†_jσ′ c_lσ′ c_kσ."""
    if "slater" in model:
        return slater_tensor(model["slater"])
    size = model["orbitals"]
    tensor = np.zeros((size,) * 4)
    if "U_tensor" in model:
        for *indices, value in model["U_tensor"]:
            tensor[tuple(indices)] = value
        return tensor
    U, J = model["U"], model.get("J", 0.0)
    for i in range(size):
        tensor[i, i, i, i] = U
    for i, j in permutations(range(size), 2):
        tensor[i, j, i, j] = model.get("U_prime", U - 2 * J)
        tensor[i, j, j, i] = tensor[i, i, j, j] = J
    return tensor


def bilinear(matrix, c):
    """Σ matrix[a, b] c†_a c_b, for real operators."""
    return sum((matrix[a, b] * (c[a].T @ c[b]) for a, b in np.argwhere(matrix)), 0 * c[0])


def two_body(tensor, c):
    size = len(tensor)
    pairs = list(product(range(size), repeat=2))
    hops = {(i, k): c[2 * i].T @ c[2 * k] + c[2 * i + 1].T @ c[2 * k + 1] for i, k in pairs}
    H = -bilinear(np.kron(np.einsum("ijjl->il", tensor), np.eye(2)), c)
    for i, k in pairs:
        H = H + hops[i, k] @ sum((tensor[i, j, k, l] * hops[j, l] for j, l in pairs if tensor[i, j, k, l]), 0 * c[0])
    return H / 2


def mode_of(deck):
    """The frequency of the one boson, and its coupling to each flavor. With no screening those are zero."""
    model, screening = deck["model"], deck.get("screening")
    flavors = 2 * model["orbitals"]
    if not screening:
        return 1.0, np.zeros(flavors)
    if "omega0" not in screening:
        (omega,), (coupling,) = screening["omega"], screening["coupling"]
        return omega, np.broadcast_to(coupling, flavors)
    omega = screening["omega0"]
    if "lambda" in screening:
        return omega, np.full(flavors, screening["lambda"])
    U = model["slater"][0] if "slater" in model else tensor_of(model)[0, 0, 0, 0]
    return omega, np.full(flavors, np.sqrt((U - screening["U_scr"]) * omega / 2))


class Atom:
    """Operators on the Fock space of the impurity alone. `H` is the screened atom's, with the polaron's shift."""

    def __init__(self, deck):
        model = deck["model"]
        self.model, self.h = model, one_body_of(model)
        self.c = shared_fermions(len(self.h))
        self.occupations = np.array([(op.T @ op).diagonal() for op in self.c]).T
        self.N = self.occupations.sum(axis=1).astype(int)
        self.H_int = two_body(tensor_of(model), self.c)
        if model.get("interaction", "full" if "U_tensor" in model else "density") == "density":
            self.H_int = sparse.diags_array(self.H_int.diagonal()).tocsr()
        self.omega, self.couplings = mode_of(deck)
        self.charge = self.occupations @ self.couplings
        self.H = self.H_int + bilinear(self.h, self.c) - sparse.diags_array(self.charge**2 / self.omega)

    def spectrum(self, charges=None):
        """For each N: its Fock states, and the energies and eigenvectors among those."""
        for N in charges or range(len(self.h) + 1):
            rows = np.flatnonzero(N == self.N)
            yield rows, *np.linalg.eigh(self.H[rows][:, rows].toarray())

    def momenta(self):
        """S, and with spin-orbit coupling L and J, between the flavors. For t2g, −L commutes as it should."""
        size = self.model["orbitals"]
        S = np.kron(np.eye(size), SPIN)
        if "spin_orbit" not in self.model:
            return {"S": S}
        L = np.kron(angular_momentum(self.model), np.eye(2)) * (-1 if size == 3 and "slater" not in self.model else 1)
        return {"S": S, "L": L, "J": L + S}

    def squared(self, momentum):
        components = [bilinear(part, self.c) for part in self.momenta()[momentum]]
        return sum(part @ part for part in components)

    def j_occupations(self, density_matrix):
        """Of the 2l flavors with j = l − ½, and of the others."""
        J = self.momenta()["J"]
        vectors = np.linalg.eigh(np.sum(J @ J, axis=0))[1]
        occupations = np.diag(vectors.conj().T @ density_matrix @ vectors).real
        return np.add.reduceat(occupations, [0, self.model["orbitals"] - 1])
