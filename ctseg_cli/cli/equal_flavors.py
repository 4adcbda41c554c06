"""What is equal by symmetry is shown once."""

import numpy as np

from ..archive.read import Archive
from ..model.grids import Array


def groups_of_equals(values: Array) -> list[list[int]]:
    """Of the rows of values[row, ...]."""
    rows = np.reshape(values, (len(values), -1))
    is_same = np.isclose(rows[:, None], rows, rtol=1e-6, atol=1e-8, equal_nan=True).all(axis=-1)
    groups: dict[int, list[int]] = {}
    for row in range(len(rows)):
        groups.setdefault(int(is_same[row].argmax()), []).append(row)
    return list(groups.values())


def equal_flavors(site: Archive) -> list[list[int]]:
    """By its spectrum, its last solve or its last iteration. A file that has none of those has one group."""
    result, history = site.result, site.iterations
    if "A" in result:
        return groups_of_equals(result["A"].mean)
    if "Sigma_iv" in result:
        lowest = (np.einsum("aan->an", result[name].mean[..., :4]) for name in ("Sigma_iv", "Delta_iv"))
        return groups_of_equals(np.column_stack([*lowest, result["density"].mean]))
    if "Sigma_iv" in history:
        return groups_of_equals(np.column_stack([history["Sigma_iv"].mean[-1], history["density"].mean[-1]]))
    return [list(range(site.flavors.count))]


def distinct_sites(archive: Archive) -> list[int]:
    return [index for index, site in enumerate(archive.sites) if site.solved_as == index] or [0]


def like_flavor(site: Archive, other: Archive, flavor: int) -> int | None:
    """The one that has the name of the other's, or failing names its number."""
    own, theirs = (one.names.orbitals[one.site] if one.names.orbitals else [""] for one in (site, other))
    if not (any(own) and any(theirs)) or own == theirs:
        return flavor if flavor < site.flavors.count else None
    name = theirs[flavor // 2]
    return 2 * own.index(name) + flavor % 2 if name and name in own else None
