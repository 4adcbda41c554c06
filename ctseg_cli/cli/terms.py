"""The spectroscopic names of an atom's multiplets."""

from fractions import Fraction

LETTERS = "SPDFGHIKLMNOQ"

PURE = 0.2
"""An angular momentum that is this near to an allowed value counts as that."""


def fraction(half_integer: float) -> str:
    return str(Fraction(round(2 * half_integer), 2))


def term_symbol(N: int, S: float, L: float, J: float) -> str:
    """As in 2F5/2. S and J are half-integers for an odd N, and whole for an even one."""
    half = N % 2 / 2
    spin, orbital, total = round(S - half) + half, round(L), round(J - half) + half
    is_pure = max(abs(S - spin), abs(L - orbital), abs(J - total)) < PURE
    return f"{'≈' * (not is_pure)}{2 * spin + 1:.0f}{LETTERS[min(orbital, len(LETTERS) - 1)]}{fraction(total)}"
