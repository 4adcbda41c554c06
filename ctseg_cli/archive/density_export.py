"""A window's density matrix in the text files that VASP and Wien2k read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.flavors import BY_SPIN
from ..model.grids import Array, Table
from ..model.lattice.projected import ProjectedBands
from .hdf5_writer import replacing
from .read import Archive, read_tables

DENSITY_FORMATS = {"vasp": "GAMMA", "wien2k": "{}.qdmft"}
"""By the program: the name under which it looks for the file."""


def density_files(archive: Archive, output: Path, program: str) -> dict[Path, str]:
    """The text of each. With a folder for `output`, they get their program's names in it."""
    bands = ProjectedBands.from_tables({name: Table(**table) for name, table in read_tables(archive.path).items()})
    if not bands or bands.facts.program != program:
        source = f"its bands are from {bands.facts.program or 'another program'}" if bands else "it has no projectors"
        raise InputError(
            f"{archive.path}: --format {program} is not possible, since {source}. It needs a run with [lattice] "
            f'kind = "dft_tools" on projectors from {program}.'
        )
    if "window_density" not in archive.result.arrays:
        raise InputError(f"{archive.path} is not finished ({archive.status}). Wait for it, or go on with --resume.")
    N, facts = archive.result.arrays["window_density"], bands.facts
    if len(N) == 1 and not facts.has_spinors:
        N = np.array([N[0][:, spin, spin] for spin in BY_SPIN])
    if output.is_dir():
        stem = Path(archive.parameters["lattice"]["path"]).stem
        output = output / DENSITY_FORMATS[program].format(stem)
    is_polarized = facts.has_spinors or len(bands.energies) == 2
    if program == "vasp":
        if is_polarized or not (bands.first_bands.size and bands.occupations.size):
            why = "has both spins" if is_polarized else "lacks dft_misc_input's band_window or dft_fermi_weights"
            raise InputError(f"{archive.path}: there is no GAMMA for VASP, since the archive of projectors {why}.")
        return {output: "\n".join([*_for_vasp(bands, N.mean(axis=0)), ""])}
    mu, beta = archive.result.arrays["window_mu"], archive.model["beta"]
    head = [f"{mu / facts.energy_unit:.14f}", f"{beta * facts.energy_unit:.14f}"]
    parts = {"up": (N[0], 0), "dn": (N[-1], -1)} if is_polarized else {"": (N.mean(axis=0), 0)}
    return {
        Path(f"{output}{ending}"): "\n".join([*head, *_for_wien2k(matrices, bands.counts[spin]), ""])
        for ending, (matrices, spin) in parts.items()
    }


def export_density(archive: Archive, output: Path, program: str, overwrite: bool) -> list[Path]:
    files = density_files(archive, output, program)
    if taken := [path for path in files if path.exists() and (not overwrite or path.samefile(archive.path))]:
        raise InputError(f"{taken[0]} exists. Choose another path with -o, or add --overwrite.")
    for path, text in files.items():
        with replacing(path) as file:
            file.write(text.encode())
    return list(files)


def _for_vasp(bands: ProjectedBands, N: Array) -> Iterator[str]:
    """It takes what N has beyond its own occupations."""
    points = bands.facts.irreducible_points or len(bands.k)
    yield f" {points}  -1  ! k-points, and the default number of bands"
    for point, count in enumerate(bands.counts[0, :points]):
        first = int(bands.first_bands[point])
        yield f" {point + 1}  {first}  {first + count - 1}"
        yield from _rows(N[point, :count, :count] - np.diag(bands.occupations[point, :count]))


def _for_wien2k(N: Array, counts: Array) -> Iterator[str]:
    """It takes the whole of N."""
    for matrix, count in zip(N, counts, strict=True):
        yield from (str(count), *_rows(matrix[:count, :count]), "")


def _rows(matrix: Array) -> Iterator[str]:
    return ("".join(f" {value.real:.14f}  {value.imag:.14f}" for value in row) for row in matrix)
