"""The keys that every table of the deck has when it reads a file."""

from typing import Annotated

from pydantic import Field

from ..model.grids import Table
from ..readers.reader import read_table
from ..readers.request import Request
from .fields import Context, Number, Section, Whole, key


class TableKeys(Section):
    """Where a table is, and which part of it to take."""

    path: str = key("a file's path in quotes, relative to the deck")
    dataset: str | None = key("the name of an HDF5 dataset, in quotes", None)
    columns: list[Annotated[Whole, Field(ge=1, le=10**6)]] | None = key(
        "a list of columns from 1 to 1000000, the grid first, such as [1, 3]", None, min_length=2
    )
    scale: Number | None = key("the number that multiplies the values", None)

    def request(self, context: Context, quantity: str) -> Request:
        """What the readers need to know."""
        columns = self.columns and tuple(self.columns)
        scale = 1.0 if self.scale is None else self.scale
        return Request(
            quantity, context.beta, context.flavors, self.dataset, columns or None, scale, notes=context.notes
        )

    def read(self, context: Context, name: str, request: Request) -> Table:
        """The table of the deck's [name], from the file or as an archive stored it.

        What the file has beside it is stored too, as `name`_slope or `name`_real.
        """

        def from_file() -> Table:
            table, beside = read_table(context.path(self.path), request)
            context.tables.update({f"{name}_{part}": values for part, values in beside.items()})
            return table

        return context.stored(name, from_file)

    def where(self, context: Context, name: str) -> str:
        """The beginning of an error about the file."""
        return f"{context.deck}: [{name}] path: {context.path(self.path)}"
