"""The building blocks of the deck's schema, and what its tables need to know while they build the model."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ..errors import InputError
from ..model.flavors import Flavors
from ..model.grids import Array, Table

LARGEST_NUMBER = 1e12


class Section(BaseModel):
    """A table of the deck. Each field's description completes the sentence "It must be …" in an error."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def spelled(*choices: str) -> BeforeValidator:
    """Accept any letter case, and blanks, hyphens and underscores for each other."""

    def plain(text: str) -> str:
        return text.strip().lower().replace("_", "-").replace(" ", "-")

    by_spelling = {plain(choice): choice for choice in choices}
    return BeforeValidator(lambda value: by_spelling.get(plain(value), value) if isinstance(value, str) else value)


Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Positive = Annotated[float, Field(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_NUMBER)]
Whole = Annotated[int, BeforeValidator(_whole)]


def key(must_be: str, default: Any = ..., **constraints: Any) -> Any:
    """A field of a `Section`."""
    return Field(default, description=must_be, **constraints)


def owner_of(name: str) -> str:
    """The deck's table that a stored table, such as "screening_slope", belongs to."""
    return "spin_bath" if name.startswith("spin_bath") else name.partition("_")[0]


@dataclass
class Context:
    """What is known of a deck while its tables are built, and what there is to tell the user."""

    deck: Path
    beta: float
    flavors: int
    U: float = 0.0
    """Between the two spins of the first orbital: what U_scr refers to."""
    tables: dict[str, Table] = field(default_factory=dict)
    """Those read so far, by the deck's table. When an archive is run again, they are all there from the start."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Where the input is valid, but probably not what was meant."""
    constant_U: Array | None = None
    """Set by a table of U(iω) or U_ret(iω): the value [flavor, flavor] at which it levels off."""
    mu_less_levels: Array | None = None
    """Set by a table of G₀."""
    why_no_projections: str = ""
    """Set by a `.win` whose projections do not tell what the functions are."""
    projections_from: str = "the projections of the .win"
    """For messages."""

    @property
    def orbitals(self) -> int:
        return Flavors(self.flavors).orbitals

    def error(self, place: str, message: str) -> InputError:
        """One that names the deck and the place in it."""
        return InputError(f"{self.deck}: {place} {message}")

    def path(self, relative: str) -> Path:
        return self.deck.parent / os.path.expanduser(relative)

    def stored(self, name: str, read: Callable[[], Table], key: str = "path") -> Table:
        """The table of this name. It is read only if an archive has not brought it along."""
        if name not in self.tables:
            try:
                self.tables[name] = read()
            except InputError as problem:
                raise self.error(f"[{owner_of(name)}] {key}:", str(problem)) from None
        return self.tables[name]

    def per_flavor(self, place: str, values: float | list[float]) -> Array:
        """From one number, or one for each orbital."""
        if isinstance(values, list) and len(values) != self.orbitals:
            raise self.error(
                place, f"has {len(values)} numbers. Give one, or one for each of the {self.orbitals} orbitals."
            )
        return np.repeat(np.broadcast_to(values, self.orbitals), 2).astype(float)

    def one_of(self, table: str, **keys: Any) -> None:
        """Refuse a table that does not have exactly one of these keys."""
        given = [name for name, value in keys.items() if value is not None]
        if len(given) != 1:
            problem = (
                f"has both {' and '.join(given)}. Keep one."
                if given
                else f"needs {' or '.join(keys)}. Add one of them."
            )
            raise self.error(f"[{table}]", problem)
