"""Users' tabulated functions, from any format, as values on a checked grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.grids import Array
from .axes import Complaint, checked_grid
from .hdf5 import Dataset, is_hdf5, read_dataset
from .text import Columns, read_columns

LARGEST_TEXT = 64 * 2**20


@dataclass(frozen=True)
class Table:
    """`values` is [n] for one function, [flavor, n] for one each, or [flavor, flavor, n]."""

    grid: Array
    values: Array


@dataclass(frozen=True)
class Format:
    """What a table is meant to hold."""

    symbol: str
    axis: Literal["tau", "nu", "omega", "energy"]
    statistic: str
    usual_names: tuple[str, ...]  # of HDF5 datasets


FORMATS = {
    "Delta_tau": Format("Δ(τ)", "tau", "F", ("Delta_tau", "Delta")),
    "Delta_iv": Format("Δ(iν)", "nu", "F", ("Delta_iv", "Delta_iw", "Delta")),
    "K_tau": Format("K(τ)", "tau", "B", ("K_tau", "Ret_int_K")),
    "U_ret_tau": Format("U_ret(τ)", "tau", "B", ("U_ret_tau", "D0_tau")),
    "U_ret_iw": Format("U_ret(iω)", "omega", "B", ("U_ret_iw",)),
    "spectrum": Format("−Im U_ret(ω)/π", "energy", "B", ("spectrum",)),
    "dos": Format("the density of states", "energy", "F", ("dos",)),
}


class TableReader:
    def __init__(self, quantity: str, beta: float, flavors: int, notes: list[str]) -> None:
        self.quantity, self.format = quantity, FORMATS[quantity]
        self.beta, self.flavors, self.notes = beta, flavors, notes
        self.complain: Complaint

    def read(self, path: Path, dataset: str | None) -> Table:
        if is_hdf5(path):
            grid_name = "omega" if self.quantity == "spectrum" else self.format.axis
            found = read_dataset(path, dataset, self.format.usual_names, grid_name, self.flavors)
            self.complain = lambda row, text: InputError(f"{path}, dataset {found.name}, point {row}: {text}")
            grid, values = self._from_dataset(found)
        else:
            columns = read_columns(path, LARGEST_TEXT)
            self.complain = columns.error
            grid, values = self._from_iqist(columns) if self._is_iqist(columns) else self._from_columns(columns.numbers)
        return self._checked(grid, values)

    def from_array(self, values: ArrayLike) -> Table:
        """Values on the regular grid, which is their last axis."""
        self.complain = lambda row, text: InputError(f"{self.quantity}, point {row}: {text}")
        array = np.atleast_1d(np.asarray(values, complex))
        if not np.isfinite(array).all():
            raise self.complain(int(np.argwhere(~np.isfinite(array))[0, -1]), "NaN or infinity.")
        return self._checked(None, array)

    def _checked(self, grid: Array | None, values: Array) -> Table:
        if values.shape[-1] < 3:
            raise self.complain(0, "a table needs at least 3 points.")
        grid = checked_grid(self.format.axis, grid, values.shape[-1], self.beta, self.complain, self.notes)
        values = self._for_flavors(self._real_if_meant(values))
        self._check_sign(grid, values)
        kept = grid >= 0 if self.quantity != "dos" else slice(None)
        if len(grid[kept]) < 3:
            raise self.complain(0, "a table needs at least 3 points at or above zero.")
        return Table(grid[kept], values[..., kept])

    def _counts(self) -> list[int]:
        """How many functions a table may hold. A square number beyond the others is a matrix."""
        F = self.flavors
        if self.quantity == "dos":
            return sorted({1, F // 2, F})
        return sorted({1, F // 2, F, (F // 2) ** 2, F**2})

    def _from_columns(self, numbers: Array) -> tuple[Array | None, Array]:
        grid, values = numbers[:, 0], numbers[:, 1:].T
        counts, width = self._counts(), len(values)
        if self.quantity == "K_tau" and width == 2 and abs(values[1, 0]) > 10 * abs(values[0, 0]):
            return grid, values[:1]  # the second column is K′, as ALPS and iQIST write it
        in_pairs = width % 2 == 0 and width // 2 in counts
        imaginary_is_noise = in_pairs and np.abs(values[1::2]).max() < 1e-6 * np.abs(values[::2]).max()
        not_a_matrix = width == self.flavors**2 and not _is_symmetric(values.reshape(self.flavors, self.flavors, -1))
        if in_pairs and (self.format.axis == "nu" or width not in counts or not_a_matrix):
            return grid, values[::2] + 1j * values[1::2]
        if imaginary_is_noise and self.format.statistic == "B":
            return grid, values[::2]
        if width not in counts or self.format.axis == "nu":
            each = 2 if self.format.axis == "nu" else 1
            raise self.complain(
                0,
                f"{width + 1} columns do not fit {self.format.symbol} for {self.flavors} flavors. Give the grid, then "
                f"{' or '.join(str(each * count) for count in counts)} columns{' (Re, Im in turn)' * (each == 2)}: one "
                "function, one for each orbital or flavor, or a matrix row by row.",
            )
        return grid, values

    def _is_iqist(self, columns: Columns) -> bool:
        first = columns.numbers[:, 0]
        return self.format.axis == "nu" and columns.numbers.shape[1] in (4, 6) and first[0] == first[1] == 1

    def _from_iqist(self, columns: Columns) -> tuple[Array, Array]:
        """solver.hyb.in: a block of rows `flavor ν Re Im errRe errIm` for each flavor, all up spins first."""
        numbers, length = columns.numbers, np.count_nonzero(columns.numbers[:, 0] == 1)
        if not np.array_equal(numbers[:, 0], np.repeat(np.arange(1, self.flavors + 1), length)):
            raise self.complain(
                len(numbers) - 1,
                f"this iQIST file should hold {self.flavors} blocks of {length} rows, one for each flavor. Is it "
                "truncated, or is [model] orbitals wrong?",
            )
        values = (numbers[:, 2] + 1j * numbers[:, 3]).reshape(2, self.flavors // 2, length)
        return numbers[:length, 1], np.swapaxes(values, 0, 1).reshape(self.flavors, length)

    def _from_dataset(self, found: Dataset) -> tuple[Array | None, Array]:
        values, meant = found.values, self.format
        if found.statistic and (found.statistic, found.on_frequencies) != (meant.statistic, meant.axis != "tau"):
            mesh = "fermionic" if found.statistic == "F" else "bosonic"
            mesh += " frequency" if found.on_frequencies else " time"
            raise self.complain(0, f"it is on a {mesh} mesh, which does not fit {meant.symbol}. Change `quantity`.")
        if found.in_flavor_order:
            return found.grid, values
        if found.grid is None and values.ndim == 2 and not np.iscomplexobj(values):
            table = values if len(values) > values.shape[1] else values.T
            rises = np.all(np.diff(table[:, 0]) > 0)
            if rises and table.shape[1] > 1 and (table[0, 0] >= 0 or meant.axis in ("energy", "nu")):
                return self._from_columns(table)
        if meant.axis == "nu" and not np.iscomplexobj(values):
            if values.shape[-1] != 2 or values.ndim == 1:
                raise self.complain(0, "Δ(iν) must be complex, or have a last axis of length 2.")
            values = values[..., 0] + 1j * values[..., 1]
        if values.size:
            values = (
                np.moveaxis(values, int(np.argmax(values.shape)), -1) if values.shape[-1] <= self.flavors else values
            )
        if meant.axis == "energy" and found.grid is None:
            raise self.complain(0, "the energies are missing. Store them as the dataset's first column.")
        return found.grid, values

    def _real_if_meant(self, values: Array) -> Array:
        if self.format.axis == "nu":
            return values.astype(complex)
        imaginary = np.abs(values.imag).reshape(-1, values.shape[-1]).max(axis=0)
        if imaginary.max() > 1e-6 * np.abs(values).max():
            raise self.complain(
                int(np.argmax(imaginary)),
                f"{self.format.symbol} is complex, with an imaginary part up to {imaginary.max():.3g}, or the columns "
                "do not fit [model] orbitals. ctseg needs it real: choose a basis of orbitals in which it is.",
            )
        return values.real

    def _for_flavors(self, values: Array) -> Array:
        """Expand what is given for orbitals to flavors. A bath is diagonal in spin; an interaction ignores it."""
        F, bosonic_kind = self.flavors, self.format.statistic == "B"
        rows = values.reshape(-1, values.shape[-1])
        if len(rows) == 1 or (bosonic_kind and np.all(rows == rows[0])):
            return rows[0]
        if len(rows) in (F, F // 2) and values.ndim == 2 and not (bosonic_kind and len(rows) == (F // 2) ** 2):
            if bosonic_kind:
                raise self.complain(0, f"give {self.format.symbol} as one function, or as a full matrix row by row.")
            return np.repeat(rows, F // len(rows), axis=0)
        size = round(np.sqrt(len(rows)))
        if size**2 != len(rows) or size not in (F, F // 2) or self.quantity == "dos":
            raise self.complain(0, f"the shape {values.shape} does not fit {F} flavors. Check [model] orbitals.")
        matrix = rows.reshape(size, size, -1)
        if not _is_symmetric(matrix):
            raise self.complain(
                0, f"{self.format.symbol} is not a symmetric matrix, so it is complex in τ. It must be real."
            )
        matrix = (matrix + np.swapaxes(matrix, 0, 1)) / 2
        return matrix if size == F else np.kron(matrix, (np.ones((2, 2)) if bosonic_kind else np.eye(2))[..., None])

    def _check_sign(self, grid: Array, values: Array) -> None:
        """The diagonal decides, or the whole matrix where the diagonal is zero."""
        diagonal = np.einsum("aan->an", values) if values.ndim == 3 else np.atleast_2d(values)
        rows = diagonal if diagonal.any() else values.reshape(-1, len(grid))
        rows = rows.imag * np.sign(grid) if self.format.axis == "nu" else rows
        positive = self.quantity in ("K_tau", "spectrum", "dos")
        wrong = (-rows if positive else rows) * (grid >= 0 if self.quantity == "spectrum" else 1)
        allowed = 0.05 if self.quantity == "dos" else 0.5
        too_much = np.maximum(wrong, 0).sum(axis=1) > allowed * np.maximum(-wrong, 0).sum(axis=1)
        what = f"{'Im ' * (self.format.axis == 'nu')}{self.format.symbol}"
        if too_much.any():
            bare = ", or subtract the bare U, which belongs in [model]" if self.quantity == "U_ret_iw" else ""
            raise self.complain(
                int(np.argmax(wrong[np.argmax(too_much)])),
                f"{what} has the wrong sign: it must be {'≥' if positive else '≤'} 0 here. Multiply the values by −1 "
                f"if your program uses the other convention{bare}.",
            )
        if self.format.statistic == "F" and wrong.max() > 0:
            self.notes.append(
                f"{what} has the wrong sign at {np.count_nonzero(wrong > 0)} points, by up to {wrong.max():.2g}. "
                f"That is taken as noise: small {'negative' if positive else 'positive'} values are accepted."
            )
        if self.quantity == "Delta_tau" and rows.any() and not rows.any(axis=1).all():
            self.notes.append(
                "A column of Δ(τ) is zero. It is taken as a flavor with no bath, not as an imaginary part."
            )


def _is_symmetric(matrix: Array) -> bool:
    """Within the noise that a measured function may have."""
    return bool(np.linalg.norm(matrix - np.swapaxes(matrix, 0, 1)) <= 0.02 * np.linalg.norm(matrix))
