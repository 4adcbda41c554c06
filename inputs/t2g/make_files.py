"""Write the tutorial's two files: a t2g Hamiltonian with the hoppings of a cubic vanadate, and its U(ω)."""

from itertools import product
from pathlib import Path

import numpy as np

LEVEL, IN_PLANE, OUT_OF_PLANE, DIAGONAL = 0.58, -0.26, -0.03, -0.085
"""In eV. The orbitals yz, xz and xy each hop mostly within their own plane."""

U_BARE, U_SCREENED, PLASMON, WIDTH = 12.0, 3.5, 12.0, 1.0


def hopping(R: tuple[int, ...], orbital: int) -> float:
    steps = abs(R[orbital]), sum(map(abs, R)) - abs(R[orbital])
    return {(0, 0): LEVEL, (0, 1): IN_PLANE, (1, 0): OUT_OF_PLANE, (0, 2): DIAGONAL}.get(steps, 0.0)


def hamiltonian() -> str:
    vectors = [R for R in product((-1, 0, 1), repeat=3) if sum(map(abs, R)) < 3]
    lines = ["t2g bands from make_files.py", "3", str(len(vectors))]
    lines += ["    1" * len(vectors[start : start + 15]) for start in range(0, len(vectors), 15)]
    for R, n, m in product(vectors, range(3), range(3)):
        lines.append("".join(f"{i:5}" for i in (*R, m + 1, n + 1)) + f"{hopping(R, m) * (m == n):12.6f}{0:12.6f}")
    return "\n".join([*lines, ""])


def spectrum() -> np.ndarray:
    """−Im U(ω)/π: one broad plasmon, scaled so that U(0) is the screened U."""
    omega = PLASMON + WIDTH * np.linspace(-4, 4, 41)
    shape = np.exp(-0.5 * ((omega - PLASMON) / WIDTH) ** 2)
    return np.column_stack([omega, shape * (U_BARE - U_SCREENED) / np.trapezoid(2 * shape / omega, omega)])


if __name__ == "__main__":
    folder = Path(__file__).parent
    (folder / "t2g_hr.dat").write_text(hamiltonian())
    np.savetxt(folder / "U_omega.dat", spectrum(), fmt="%.6f", header="omega   -Im U(omega)/pi")
