"""Spelling out what an output's encoding lacks. Batch systems often promise only ASCII."""

import codecs
import sys
import unicodedata

SIGNS = {
    "−": "-", "–": "-", "±": "+-", "×": "x", "·": "*", "…": "...", "→": "->", "≤": "<=", "≥": ">=", "≪": "<<",
    "≈": "~", "≠": "!=", "′": "'", "″": "''", "√": "sqrt ", "∫": "int ", "⟨": "<", "⟩": ">", "½": "1/2", "∞": "inf",
    "↑": "up", "↓": "down", "†": "+", "⁻": "^-", "⁽": "(", "⁾": ")", "━": "-",
}  # fmt: skip


def spell_out_on_streams() -> None:
    codecs.register_error("spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spell")


def _spell(problem: UnicodeError) -> tuple[str, int]:
    assert isinstance(problem, UnicodeEncodeError)
    return "".join(_spelled(problem.object, place) for place in range(problem.start, problem.end)), problem.end


def _spelled(text: str, place: int) -> str:
    character = text[place]
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if character in SIGNS:
        return SIGNS[character]
    if name[:1] == ["GREEK"]:
        return name[-1].title() if "CAPITAL" in name else name[-1].lower()
    follows_superscript = place and unicodedata.name(text[place - 1], "").startswith("SUPERSCRIPT")
    mark = {"SUBSCRIPT": "_", "SUPERSCRIPT": "" if follows_superscript else "^"}.get("".join(name[:1]), "")
    plain = unicodedata.normalize("NFKC", character)
    return mark + plain if plain.isascii() else character.encode("ascii", "backslashreplace").decode()
