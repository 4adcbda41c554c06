"""Files of projectors, written from random tight-binding models as DFT programs would. It shares no code with ctseg."""

from dataclasses import dataclass

import h5py
import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import special_ortho_group

from tight_binding import PAULI, k_points, on_points, random_model, random_spinors

MESH = (4, 4, 1)
QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])

CUBIC = np.array([[1, 0, -1], [1, 0, 1], [0, np.sqrt(2), 0]]) / np.sqrt(2)
"""Wien2k's T of a p shell. Its rows are x, −i y and z over m = −1, 0, 1."""
PHASES = np.diag([1, 1j, 1])
"""From the projectors on x, y and z to those on T's orbitals."""


@dataclass
class Crystal:
    """Two atoms with p shells, which a quarter turn exchanges, and two ligand orbitals. Spinors are interleaved."""

    seed: int
    has_spinors: bool = False

    def __post_init__(self):
        rng, spins = np.random.default_rng(self.seed), 1 + self.has_spinors
        self.spins, self.size = spins, 3 * spins
        spin_turn = expm(-0.25j * np.pi * PAULI[2]) if self.has_spinors else np.eye(1)
        self.turn = np.kron(block_diag(np.kron([[0, 1], [1, 0]], QUARTER_TURN), np.eye(2)), spin_turn)
        self.reversal = np.kron(np.eye(8), 1j * PAULI[1] if self.has_spinors else np.eye(1))
        self.model = {}
        for R, H in (random_spinors(8, self.seed) if self.has_spinors else random_model(8, self.seed)).items():
            for power in range(4):
                D = np.linalg.matrix_power(self.turn, power)
                image = tuple((np.linalg.matrix_power(QUARTER_TURN, power) @ R).tolist())
                self.model[image] = self.model.get(image, 0) + D @ H @ D.conj().T / 2
        spin_frames = [expm(1j * np.tensordot(rng.normal(size=3), PAULI, 1)) for _ in range(2)]
        self.frames = [
            np.kron(special_ortho_group.rvs(3, random_state=rng), frame if self.has_spinors else np.eye(1))
            for frame in spin_frames
        ]
        """Each atom's local orbitals as columns."""

    @property
    def in_local_frames(self):
        basis = block_diag(*self.frames, np.eye(2 * self.spins))
        return {R: basis.conj().T @ H @ basis for R, H in self.model.items()}

    def wedge(self):
        """The points that the turns and time reversal leave, with their weights."""
        stars = {}
        for k in k_points(MESH):
            star = frozenset(tuple(np.linalg.matrix_power(QUARTER_TURN, n) @ k % 1) for n in range(4))
            stars.setdefault(star, k)
        return np.array(list(stars.values())), np.array([len(star) for star in stars]) / np.prod(MESH)

    def write(self, path, filling, is_wedge=True, is_old=False, exchange=0.0, reverses=False):
        """With `exchange`, each spin has bands of its own. With `reverses`, the second frame reverses time."""
        k, weights = self.wedge() if is_wedge else (k_points(MESH), np.full(np.prod(MESH), 1 / np.prod(MESH)))
        size, rng = self.size, np.random.default_rng(self.seed)
        by_spin = np.arange(size).reshape(3, -1).T.ravel()
        to_file = np.kron(PHASES, np.eye(self.spins))[by_spin]
        blocks = [0.0] if not exchange else [exchange, -exchange]
        counts = 8 * self.spins + rng.integers(0, 3, (len(k), len(blocks)))
        H, P = (
            np.zeros((*counts.shape, counts.max(), counts.max()), complex),
            np.zeros((*counts.shape, 2, size, counts.max()), complex),
        )
        for point, spin in np.ndindex(counts.shape):
            field = blocks[spin] * np.diag(np.arange(8 * self.spins) < 2 * size)
            energies, states = np.linalg.eigh(on_points(self.model, k[point : point + 1])[0] + field)
            strangers = rng.uniform(14, 16, counts[point, spin] - len(energies))
            H[point, spin, range(counts[point, spin]), range(counts[point, spin])] = [*energies, *strangers]
            P[point, spin, :, :, : len(energies)] = to_file @ states[: 2 * size].reshape(2, size, -1)
        rotations = [to_file @ frame @ to_file.conj().T for frame in self.frames]
        if reverses:  # Rᵀ Gᵀ R* is then the local G, for a G that keeps time reversal
            reversal = to_file @ self.reversal[:size, :size] @ to_file.T
            rotations[1] = (reversal.conj().T @ rotations[1]).conj()
        shells = [{"atom": atom, "sort": 1, "l": 1, "dim": size, "SO": self.spins - 1, "irep": 0} for atom in (1, 2)]
        main = {
            "SO": self.spins - 1,
            "SP": int(self.has_spinors or bool(exchange)),
            "energy_unit": 13.605698,
            "density_required": 10 + filling,
            "charge_below": 10.0,
            "symm_op": int(is_wedge),
            "use_rotations": 1,
            "corr_shells": [list(shell.values()) for shell in shells] if is_old else shells,
            "rot_mat": rotations,
            "rot_mat_time_inv": [0, int(reverses)],
            "T": [np.kron(np.eye(self.spins), CUBIC) + 0j],
            "n_orbitals": counts,
            "bz_weights": weights,
            "hopping": H,
            "proj_mat": P,
        }
        main |= {} if is_old else {"dft_code": "wien2k", "corr_to_inequiv": [0, 0]}
        write_tree(path, {"dft_input": main, "dft_symmcorr_input": self._operations(to_file)})
        return path

    def _operations(self, to_file):
        size, listed = self.size, {"mat": [], "perm": [], "time_inv": []}
        for power, reverses in np.ndindex(4, self.spins):
            D = np.linalg.matrix_power(self.turn, power) @ np.linalg.matrix_power(self.reversal, reverses)
            targets = [power % 2, 1 - power % 2]
            blocks = [
                D[size * to : size * (to + 1), size * atom : size * (atom + 1)] for atom, to in enumerate(targets)
            ]
            listed["mat"].append([to_file @ M @ (to_file.T if reverses else to_file.conj().T) for M in blocks])
            listed["perm"].append([target + 1 for target in targets])
            listed["time_inv"].append(reverses)
        return listed


def write_tree(path, tree):
    """As TRIQS's HDFArchive does."""

    def fill(group, members):
        for name, value in members.items() if isinstance(members, dict) else enumerate(members):
            if isinstance(value, dict | list):
                fill(group.create_group(str(name)), value)
            elif np.iscomplexobj(value):
                group[str(name)] = np.stack([value.real, value.imag], axis=-1)
                group[str(name)].attrs["__complex__"] = "1"
            else:
                group[str(name)] = value

    with h5py.File(path, "w") as file:
        fill(file, tree)


def write_vasp(path, H, P, filling, occupations=None):
    """H[point, band] and P[point, shell, orbital, band] on a whole mesh."""
    points, shells, size, bands = P.shape
    main = {"SO": 0, "SP": 0, "symm_op": 0, "use_rotations": 0, "density_required": filling, "charge_below": 0.0}
    main["corr_shells"] = [{"atom": atom + 1, "sort": atom, "l": 2, "dim": size, "SO": 0} for atom in range(shells)]
    main |= {"dft_code": "vasp", "n_orbitals": np.full((points, 1), bands), "bz_weights": np.full(points, 1 / points)}
    main |= {"hopping": H[:, None, :, None] * np.eye(bands) + 0j, "proj_mat": P[:, None] + 0j}
    other = (
        {}
        if occupations is None
        else {"band_window": [np.tile([5, 4 + bands], (points, 1))], "dft_fermi_weights": occupations[:, None]}
    )
    write_tree(path, {"dft_input": main, "dft_misc_input": other})
    return path


def write_projections(folder, energies, P, k, projections, keys=""):
    """energies[point, band] and P[point, function, band]. The cell has V at its corner, and O on two edges."""
    rows = [
        f"{band + 1:5}{function + 1:5}{point + 1:5}{value.real:18.12f}{-value.imag:18.12f}"
        for (point, function, band), value in np.ndenumerate(P)
    ]
    (folder / "a.amn").write_text("\n".join([" written by a test", f"{P.shape[2]} {len(k)} {P.shape[1]}", *rows, ""]))
    rows = [f"{band + 1:5}{point + 1:5}{value:18.12f}" for (point, band), value in np.ndenumerate(energies)]
    (folder / "a.eig").write_text("\n".join([*rows, ""]))
    blocks = {
        "unit_cell_cart": ["4 0 0", "0 4 0", "0 0 9"],
        "atoms_frac": ["V 0 0 0", "O 0.5 0 0", "O 0 0.5 0"],
        "projections": projections,
        "kpoints": [" ".join(f"{x:.8f}" for x in point) for point in k],
    }
    text = "".join("\n".join([f"begin {name}", *lines, f"end {name}\n"]) for name, lines in blocks.items())
    (folder / "a.win").write_text(f"{keys}\n{text}")
    return folder / "a.amn"
