"""Results of earlier versions that are known to be wrong. Their archives open as they are, with a warning."""

from typing import Any

import numpy as np

FIRST_MATRIX_KERNEL = "1.3.0"

CURE = "Run it again: `ctseg run --resume` on it starts afresh, and keeps a copy."


def known_fault(file: Any) -> str:
    """The warning for an open archive, or an empty text."""
    if str(file.attrs["ctseg_version"]) != FIRST_MATRIX_KERNEL or "checkpoint" not in file:
        return ""
    is_matrix_kernel = any("chains/group" in site for site in file["checkpoint/sites"].values())
    if not is_matrix_kernel:
        return ""
    results = [site.get("result") for site in file.get("sites", {0: file}).values()]
    if any(result is None or _has_off_diagonal_G(result) for result in results):
        return (
            f"ctseg {FIRST_MATRIX_KERNEL} wrote this archive. Where G has off-diagonal elements, as with a hopping or "
            "spin-orbit coupling, its densities, Σ, χ, energies and multiplets may be wrong far beyond their error "
            f"bars. {CURE}"
        )
    if any("multiplet_weights" in result and len(result["density/mean"]) > 8 for result in results):
        return (
            f"ctseg {FIRST_MATRIX_KERNEL} wrote this archive. For five orbitals with a full interaction its chi_iw and "
            f"chi_tau may be wrong, and the error bars of Σ too small. {CURE}"
        )
    return ""


def _has_off_diagonal_G(result: Any) -> bool:
    G = result["G_iv/mean"][..., 0]
    return "multiplet_weights" in result and bool(np.any(G[~np.eye(len(G), dtype=bool)] != 0))
