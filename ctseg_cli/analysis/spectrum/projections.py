"""Named groups of Wannier functions."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...model.grids import Array

EACH_ITS_OWN = 7
"""Up to so many orbitals, each is a group by default. A larger cell has one for each site, and one for the ligands."""


def groups_of(asked: Sequence[str], in_file: Array, site_sizes: list[int]) -> dict[str, Array]:
    """For each name, which of the cell's orbitals belong to it. `asked` are texts such as "Op=5,6,7" or "d=0-4"."""
    if asked:
        groups = dict(_parsed(text, len(in_file)) for text in asked)
        if len(groups) < len(asked):
            raise InputError("--project: two groups have the same name. Rename one.")
        return {name: np.isin(in_file, functions) for name, functions in groups.items()}
    if len(in_file) <= EACH_ITS_OWN:
        return {f"function {number}": in_file == number for number in range(len(in_file)) if len(in_file) > 1}
    site_of = np.repeat(np.arange(len(site_sizes) + 1), [*site_sizes, len(in_file) - sum(site_sizes)])
    names = [*(f"site {site}" for site in range(len(site_sizes))), "ligands"]
    if len(site_sizes) > EACH_ITS_OWN:
        site_of = (site_of == len(site_sizes)).astype(int)
        names = ["sites", "ligands"]
    return {name: site_of == number for number, name in enumerate(names) if number in site_of}


def _parsed(text: str, count: int) -> tuple[str, list[int]]:
    name, _, listed = (part.strip() for part in text.rpartition("="))
    functions: list[int] = []
    for part in re.split(r"[\s,;]+", listed.strip("[]() ")):
        ends = re.fullmatch(r"(\d{1,9})(?:[-–](\d{1,9}))?", part)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (1, 0)
        if last < first:
            raise InputError(f"--project {text}: give a name and functions, as in Op=5,6,7 or d=0-4.")
        if last >= count:
            raise InputError(
                f"--project {text}: there is no function {last}. Choose from 0 to {count - 1}: they count from 0, and "
                "each has both spins."
            )
        functions += range(first, last + 1)
    return name or listed, functions
