"""A table as named columns of values, whose errors name the cell at fault."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np

from . import checks, spellings


@dataclass(frozen=True)
class Arrays:
    """Values by column name. Those that were read from a file have its row numbers."""

    origin: str
    cells: dict[str, Any]
    rows: Sequence[int] | None = None

    @classmethod
    def of(cls, origin: str, arrays: dict[str, Any]) -> Self:
        """Columns from equally long sequences, named as the caller's arguments are."""
        cells = {name: _column(name, values) for name, values in arrays.items()}
        if len({len(column) for column in cells.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in cells.items())
            raise ValueError(f"{origin}: the arrays must be equally long, but {lengths}")
        labels = cells.get("pattern")
        return cls(labels.table.origin if isinstance(labels, FileColumn) else origin, cells)

    def where(self, index: int, column: str) -> str:
        """The address of a cell, for an error message."""
        if isinstance(read := self.cells.get(column), FileColumn):
            return read.table.where(index, read.name)
        return self.address(index if self.rows is None else self.rows[index], column)

    def address(self, place: int, column: str) -> str:
        """As :meth:`where`, from the number of a file's row or the index in the whole array."""
        if self.rows is None:
            return f"{column}[{place}]"
        return f"{self.origin}, row {place}, column '{column}'"

    def arrange(self) -> tuple[int, int, list[int]]:
        """The number of settings, ξ, and the rows in the standard order of their patterns."""
        labels = list(self.cells["pattern"])
        spellings.check_size(labels, self.origin)
        places = [self.where(i, "pattern") for i in range(len(labels))]
        return spellings.arrange(labels, places, self.origin)

    def is_empty(self, index: int, column: str) -> bool:
        """Whether a cell says that nothing was measured."""
        return self.cells[column][index] is None

    def number(self, index: int, column: str, high: float = math.inf, *, low: float = 0) -> float:
        """A cell as a number in [low, high]."""
        value, where = self.cells[column][index], self.where(index, column)
        return checks.number(where, None if value is np.ma.masked else value, low, high)

    def counts(self, rows: list[int], column: str, may_be_empty: bool = False) -> list[Any]:
        """:meth:`count` for many cells. An empty one gives ``None``, if it ``may_be_empty``."""
        skipped = {i for i in rows if may_be_empty and self.is_empty(i, column)}
        return [None if i in skipped else self.count(i, column) for i in rows]

    def count(self, index: int, column: str) -> int:
        """A cell as a whole number from 0 up."""
        cell, where = self.cells[column][index], self.where(index, column)
        whole = checks.integer(where, None if cell is np.ma.masked else cell, 0, checks.MAX_COUNT)
        # The float 1e23 stands for 10**23, which it does not equal.
        return int(Decimal(str(cell))) if isinstance(cell, float) else whole


class FileColumn(list[Any]):
    """The values of a ``table``'s column ``name``. A constructor's errors then name its rows."""

    def __init__(self, values: Iterable[Any], table: Arrays, name: str) -> None:
        super().__init__(values)
        self.table, self.name = table, name


def _column(name: str, values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.ndim == 2 and 1 in values.shape:
        return values.reshape(-1)  # MATLAB saves a vector as a matrix of one row or one column
    if is_array(values) or isinstance(values, FileColumn):  # an array may not fit in memory twice
        return getattr(values, "values", values)
    return checks.sequence(name, values)


def is_array(values: Any) -> bool:
    is_flat = len(getattr(values, "shape", ())) == 1
    return is_flat and isinstance(getattr(values, "dtype", 0), np.dtype)
