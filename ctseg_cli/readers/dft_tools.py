"""The archives that dft_tools' converters write from Wien2k, VASP, Elk and Wannier90."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..hdf5_file import open_for_reading
from ..model.grids import Array, adjoint
from ..model.lattice.hamiltonian import ABSENT, MOST_ELEMENTS
from ..model.lattice.projected import Facts, ProjectedBands, Shell, overlap_range
from ..model.lattice.sampled_bands import side_by_side
from .hdf5 import is_hdf5
from .local_frames import Frame, local_frame

SHELL_FIELDS = ("atom", "sort", "l", "dim", "SO", "irep")
"""Older files have them as a list in this order."""

UNITARY = 1e-2
SINGULAR = 1e-4
"""Of an eigenvalue of P P†."""


class Unfit(Exception):
    """The message says what is wrong with which member."""


@dataclass(frozen=True)
class Group:
    """Its members are read when they are asked for."""

    name: str
    members: Mapping[str, Any]

    def get(self, name: str, default: Any = None) -> Any:
        return _value(self.members[name]) if name in self.members else default

    def __getitem__(self, name: str) -> Any:
        if name not in self.members:
            raise Unfit(f"{self.name}/{name} is missing")
        return self.get(name)

    def array(self, name: str, axes: int) -> Array:
        return _numbers(self[name], axes, f"{self.name}/{name}")

    def matrices(self, name: str) -> list[Array]:
        return [_numbers(matrix, 2, f"{self.name}/{name}") for matrix in self[name]]


def read_dft_tools(path: Path, notes: list[str]) -> ProjectedBands:
    if not is_hdf5(path):
        cause = "it is no HDF5 file" if path.is_file() else "there is no such file"
        raise InputError(f"{path}: {cause}. Give the archive that one of dft_tools' converters has written.")
    try:
        with open_for_reading(path) as file:
            if "dft_input" not in file:
                cure = "Give the archive that a converter of dft_tools has written, with convert_dft_input()"
                if "SumK_LDA" in file:
                    cure = "Bring it up to date with dft_tools' update_archive.py"
                raise InputError(
                    f"{path} has no group dft_input, only {', '.join(list(file)[:8]) or 'nothing'}. {cure}."
                )
            names = ("dft_input", "dft_symmcorr_input", "dft_misc_input")
            main, symmetry, other = (Group(name, file.get(name, {})) for name in names)
            return _bands(main, symmetry, other, notes)
    except InputError:
        raise
    except Unfit as problem:
        raise InputError(f"{path}: {problem}. Run dft_tools' converter again.") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError) as problem:
        raise InputError(
            f"{path} is damaged, or its members do not fit together ({problem}). Copy it or convert it again."
        ) from None


def _value(member: Any) -> Any:
    """Groups whose members are numbered become lists, and others dictionaries."""
    if isinstance(member, Mapping):
        is_list = all(name.isdigit() for name in member)
        values = {name: _value(member[name]) for name in member}
        return [values[name] for name in sorted(values, key=int)] if is_list else values
    if member.size > 4 * MOST_ELEMENTS:
        raise Unfit(f"{member.name} has more than {4 * MOST_ELEMENTS:.0e} numbers. Take fewer points or bands")
    value = member[()]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value[..., 0] + 1j * value[..., 1] if "__complex__" in member.attrs else value


def _numbers(value: Any, axes: int, name: str) -> Array:
    array = np.asarray(value)
    if array.ndim == axes + 1 and array.shape[-1] == 2:
        array = array[..., 0] + 1j * array[..., 1]
    if array.ndim != axes or not np.isfinite(array).all():
        raise Unfit(f"{name} must be finite and have {axes} axes, but its shape is {array.shape}")
    return array


def _bands(main: Group, symmetry: Group, other: Group, notes: list[str]) -> ProjectedBands:
    has_spinors, is_wedge = bool(main["SO"]), bool(main.get("symm_op", 0))
    shells = [_as_shell(entry) for entry in main["corr_shells"]]
    if not shells:
        raise Unfit("dft_input/corr_shells is empty")
    program = _program(main, other, is_wedge)
    kinds = _kinds(main, shells)
    frames = _frames(main, shells, kinds, program, notes)
    to_local = side_by_side([frame.matrix for frame in frames])

    energies, P, is_in_bands = _diagonalized(main, shells)
    projectors, weights = to_local @ P, main.array("bz_weights", 1).real
    if len(weights) != energies.shape[1] or weights.min() < 0 or not weights.any():
        raise Unfit(f"dft_input/bz_weights must be {energies.shape[1]} positive numbers")
    least, largest = overlap_range(projectors)
    if least < SINGULAR:
        raise Unfit(f"at some point the window holds nothing of an orbital: P P† has the eigenvalue {least:.2g}")
    facts = Facts(
        shells=[
            Shell(f"atom {shell['atom']}", shell["l"], frame.members, kind)
            for shell, frame, kind in zip(shells, frames, kinds, strict=True)
        ],
        has_spinors=has_spinors,
        filling=round(float(main["density_required"] - main["charge_below"]), 5),
        program=program if is_in_bands else f"H(k) of {program}",
        energy_unit=float(main.get("energy_unit", 1.0)),
        overlap_range=(least, largest),
        irreducible_points=int(other.get("n_k_ibz", 0)) or None,
    )
    bands = ProjectedBands(facts, np.zeros((len(weights), 3)), weights, energies, projectors)
    if "band_window" in other.members and "dft_fermi_weights" in other.members:
        first_bands, occupations = np.asarray(other["band_window"][0])[:, 0], other.array("dft_fermi_weights", 3)
        bands = replace(bands, first_bands=first_bands, occupations=occupations[:, 0].real)
    return _with_operations(bands, symmetry, shells, to_local) if is_wedge else bands


def _as_shell(entry: Any) -> dict[str, int]:
    fields = entry if isinstance(entry, dict) else dict(zip(SHELL_FIELDS, entry, strict=False))
    return {name: int(fields.get(name, 0)) for name in SHELL_FIELDS}


def _program(main: Group, other: Group, is_wedge: bool) -> str:
    """Older files do not name it."""
    if program := main.get("dft_code"):
        return str(program).lower()
    if is_wedge:
        return "elk" if "vkl" in other.members else "wien2k"
    return "vasp" if "kpt_basis" in main.members or "proj_or_hk" in main.members else ""


def _kinds(main: Group, shells: list[dict[str, int]]) -> list[int]:
    labels = [(shell["sort"], shell["l"], shell["dim"]) for shell in shells]
    return [int(kind) for kind in main.get("corr_to_inequiv", map(list(dict.fromkeys(labels)).index, labels))]


def _frames(main: Group, shells: list[dict[str, int]], kinds: list[int], program: str, notes: list[str]) -> list[Frame]:
    has_spinors, has_T = bool(main["SO"]), program in ("wien2k", "elk") and "T" in main.members
    rotations = main.matrices("rot_mat") if main.get("use_rotations", 0) else [np.eye(one["dim"]) for one in shells]
    reversals = main.get("rot_mat_time_inv", [0] * len(shells))
    frames = []
    for number, (shell, kind) in enumerate(zip(shells, kinds, strict=True)):
        rotation = _unitary(rotations[number], shell["dim"], f"dft_input/rot_mat/{number}")
        T = _rows_of_shell(main, shell, kind) if has_T else None
        frame = local_frame(shell["l"], T, rotation, has_spinors, bool(reversals[number]), program)
        notes += [f"Of shell {number}: {note}" for note in frame.notes]
        frames.append(frame)
    return frames


def _rows_of_shell(main: Group, shell: dict[str, int], kind: int) -> Array | None:
    """Those of T: all, or the ones of the shell's representation."""
    T = main.matrices("T")[kind]
    if len(T) == shell["dim"]:
        return T
    ends = np.cumsum([0, *np.ravel(main["dim_reps"][kind])]) if "dim_reps" in main.members else [0]
    rows = T[ends[shell["irep"] - 1] : ends[shell["irep"]]] if 0 < shell["irep"] < len(ends) else T
    return rows if len(rows) == shell["dim"] else None


def _unitary(matrix: Array, size: int, name: str) -> Array:
    """Without the rounding of the program's text files."""
    left, sizes, right = np.linalg.svd(matrix)
    if matrix.shape != (size, size) or np.abs(sizes - 1).max() > UNITARY:
        raise Unfit(f"{name} is no unitary {size} × {size} matrix")
    return left @ right


def _diagonalized(main: Group, shells: list[dict[str, int]]) -> tuple[Array, Array, bool]:
    """The energies and the projectors as in `ProjectedBands`, and whether the file has them so."""
    H, counts = main.array("hopping", 4).swapaxes(0, 1), main.array("n_orbitals", 2).T.astype(int)
    padded = main.array("proj_mat", 5).swapaxes(0, 1)
    is_present = np.arange(H.shape[-1]) < counts[..., None]
    P = np.concatenate([padded[:, :, number, : shell["dim"]] for number, shell in enumerate(shells)], axis=2)
    H, P = H * is_present[..., None] * is_present[..., None, :], P * is_present[..., None, :]
    if np.abs(H - adjoint(H)).max() > UNITARY * np.abs(H).max():
        raise Unfit("dft_input/hopping is not Hermitian")
    energies = np.where(is_present, np.einsum("sknn->skn", H).real, ABSENT)
    is_diagonal = bool(np.abs(H * (1 - np.eye(H.shape[-1]))).max() < 1e-9)
    if not is_diagonal:
        energies, states = np.linalg.eigh(H + ABSENT * ~is_present[..., None] * np.eye(H.shape[-1]))
        energies, P = np.where(is_present, energies, ABSENT), P @ states
    return energies[..., : counts.max()], P[..., : counts.max()].astype(complex), is_diagonal


def _with_operations(
    bands: ProjectedBands, symmetry: Group, shells: list[dict[str, int]], to_local: Array
) -> ProjectedBands:
    """Each takes a shell to the like one on the atom that `perm` names."""
    ends = np.cumsum([0, *(shell["dim"] for shell in shells)])
    reverses = np.array(symmetry["time_inv"], bool)
    operations = np.zeros((len(reverses), ends[-1], ends[-1]), complex)
    for index, (matrices, atoms) in enumerate(zip(symmetry["mat"], symmetry["perm"], strict=True)):
        for number, shell in enumerate(shells):
            target = shells.index(shell | {"atom": int(atoms[shell["atom"] - 1])})
            name = f"dft_symmcorr_input/mat/{index}/{number}"
            matrix = _unitary(_numbers(matrices[number], 2, name), shell["dim"], name)
            operations[index, ends[target] : ends[target + 1], ends[number] : ends[number + 1]] = matrix
    operations = to_local @ operations @ np.where(reverses[:, None, None], to_local.T, adjoint(to_local))
    bands = replace(bands, operations=operations, reverses_time=reverses)
    if _lacks_time_reversal(bands):
        both = np.concatenate([operations, operations.conj()])
        return replace(bands, operations=both, reverses_time=np.append(reverses, ~reverses))
    return bands


def _lacks_time_reversal(bands: ProjectedBands) -> bool:
    """Without spinors, a program takes −k to follow from k, and does not list that among its operations."""
    shells = bands.facts.shells
    if bands.facts.has_spinors or min(min(shell.members) for shell in shells) < 0:
        return False
    P, generic = bands.projectors, np.cos(1 + bands.energies)
    summed = np.einsum("k,skan,skn,skbn->ab", bands.weights, P, generic, P.conj(), optimize=True)
    images = np.where(bands.reverses_time[:, None, None], summed.conj(), summed)
    mean = np.mean(bands.operations @ images @ adjoint(bands.operations), axis=0)
    within = side_by_side([np.ones((len(shell.members),) * 2) for shell in shells])
    return bool(np.abs(mean.imag * within).max() > 1e-6 * bands.weights.sum())
