"""From a file that ``Sweep.to_csv`` wrote to the sweep's fields."""

import math
from typing import Any

import numpy as np

from ..common import FilePath, Names, quoted
from ..studies.sweeps import ARRAYS, LABELS
from .headings import Request
from .reader import read_table


def read(
    path: FilePath, sheet: str | None, columns: Names | None, encoding: str | None
) -> dict[str, Any]:
    """The arrays and the labels by name. Format 1 has neither ``z0_lower`` nor ``analysis``."""
    request = Request([[*ARRAYS[:-1], "method"]], ("z0_lower", "analysis"), columns)
    table = read_table(path, request, sheet, encoding)
    if "z0_lower" in table.cells and "analysis" not in table.cells:
        raise ValueError(f"{table.origin}: missing column 'analysis', which goes with z0_lower")

    def label(name: str) -> str:
        cells = [cell.casefold() for cell in table.cells[name]]
        for i, cell in enumerate(cells):
            if cell not in LABELS[name] or cell != cells[0]:
                raise ValueError(
                    f"{table.where(i, name)} must be one of {', '.join(LABELS[name])}, the same "
                    f"in every row; got {quoted(cell)}"
                )
        return cells[0]

    def value(i: int, name: str) -> float:
        return math.nan if name == "gap" and table.is_empty(i, name) else table.number(i, name)

    rows = range(len(table.rows))
    return {"z0_lower": np.zeros(len(rows))} | {
        name: label(name) if name in LABELS else np.array([value(i, name) for i in rows])
        for name in table.cells
    }
