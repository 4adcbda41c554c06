"""Named groups of Wannier functions."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...model.grids import Array
from ...model.names import Names

EACH_ITS_OWN = 7
"""Up to so many orbitals, each is a group by default. A larger cell has one for each site, and one for the ligands."""


def groups_of(
    asked: Sequence[str], in_file: Array, site_sizes: list[int], names: Names, named: int | None = None
) -> dict[str, Array]:
    """For each name, which of the cell's orbitals belong to it. `asked` are texts such as "Op=5,6,7" or "d=0-4".

    Where only the first `named` orbitals are projections, the others are one group.
    """
    if asked:
        groups = dict(_parsed(text, len(in_file)) for text in asked)
        if len(groups) < len(asked):
            raise InputError("--project: two groups have the same name. Rename one.")
        return {name: np.isin(in_file, functions) for name, functions in groups.items()}
    own = [(site, orbital) for site, size in enumerate(site_sizes) for orbital in range(size)]
    named = len(in_file) if named is None else named
    ligands = (names.ligands + [["", ""]] * len(in_file))[: named - len(own)]
    if named <= EACH_ITS_OWN:
        pairs = [*(_pair(names, *place) for place in own), *ligands]
        labels = [" ".join(pair).strip() if pair[1] else f"function {in_file[i]}" for i, pair in enumerate(pairs)]
    else:
        are_few = len(site_sizes) <= EACH_ITS_OWN
        labels = [names.site(site) if are_few else "sites" for site, _ in own]
        labels += [atom.rstrip("0123456789.") if atom[:1].isupper() else "ligands" for atom, _ in ligands]
    labels += ["other bands"] * (len(in_file) - named)
    order = np.argsort(in_file) if named <= EACH_ITS_OWN else range(len(labels))
    return {labels[i]: np.array(labels) == labels[i] for i in order if len(in_file) > 1}


def _pair(names: Names, site: int, orbital: int) -> list[str]:
    is_known = site < len(names.orbitals) and any(names.orbitals[site])
    return [names.prefix(site).strip(), names.orbital(site, orbital) if is_known else ""]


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
