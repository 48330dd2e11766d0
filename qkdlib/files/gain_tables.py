"""From a file of gains and error rates to their numbers."""

import math
import re
from typing import Any

from ..common import AssumptionError, FilePath, Names, quoted
from ..common.columns import FileColumn
from . import units
from .cells import Cells
from .headings import Request
from .reader import read_table

_FORMS = ("pattern", "gain_z", "qber_z", "gain_x", "qber_x"), ("pattern", "basis", "gain", "qber")
_ADVICE = {
    "^missing column 'basis';": "If each gain and error rate was pooled over both bases, say so "
    "with the file's headings, as in columns={'gain_z': 'Q', 'gain_x': 'Q', 'qber_z': 'E', "
    "'qber_x': 'E'}",
    "(?i)sent|clicks|counts": "This looks like a file of counts: Counts.from_csv reads those",
}
_UNDEFINED = re.compile(
    r"(?i)#.+|[+-]?nan(\(ind\))?%?|-?1\.#ind\d*|0 ?/ ?0|n\.?/?a\.?|undefined|none"
)
_MOST_ERRORS = 0.11  # no higher error rate gives key, so a fraction lies below this


def read(
    path: FilePath, sheet: str | None, columns: Names | None, encoding: str | None
) -> dict[str, Any]:
    """The arguments of ``Observations``. An error rate such as 0/0 is NaN."""
    table = read_table(path, Request(_FORMS, (), columns, advice=_ADVICE), sheet, encoding)
    _check_pooled(table)
    (settings, bases), arguments = table.by_basis(), {}
    for basis, (ending, order) in zip("zx", bases, strict=True):
        own, rows, gain, qber = (
            table.take(order),
            range(len(order)),
            "gain" + ending,
            "qber" + ending,
        )
        rates = (_error_rate(own, i, qber, i % settings == 0) for i in rows)
        arguments[f"gain_{basis}"] = [own.number(i, gain, 1) for i in rows]
        arguments[f"qber_{basis}"] = FileColumn(rates, own, qber)
    return {"pattern": own.cells["pattern"].tolist(), **arguments}


def _check_pooled(table: Cells) -> None:
    """One heading may serve both bases only if the file does not tell them apart."""
    for name in "gain", "qber":
        z, x = (table.headings.get(f"{name}_{basis}") for basis in "zx")
        unread = Request(_FORMS).find([heading for heading, _ in table.others])
        by_basis = table.other_bases or unread.keys() & {f"{name}_z", f"{name}_x"}
        if z is not None and z == x and (by_basis or units.NAMES_A_BASIS.search(z)):
            raise ValueError(
                f"{table.origin}: columns names {quoted(z)} for both bases, but the file tells "
                "them apart. One basis cannot stand in for the other: give the numbers of both"
            )


def _error_rate(table: Cells, i: int, name: str, is_signal: bool) -> float | None:
    cell = table.cells[name][i]
    if table.is_empty(i, name) or _UNDEFINED.fullmatch(cell):
        return None if table.is_empty(i, name) else math.nan
    rate = table.number(i, name, 1)
    power = -2 if cell.endswith(("%", "％")) else table.powers.get(name, 0)
    if is_signal and power and 0 < rate < _MOST_ERRORS * 10**power:
        raise AssumptionError(
            f"{table.where(i, name)}: with its unit, the signal's error rate is {rate:.3%}, which "
            "is too few errors for a real link. It looks like a fraction marked as per cent. "
            "Write the error rates as fractions, with no % sign or other unit"
        )
    return rate
