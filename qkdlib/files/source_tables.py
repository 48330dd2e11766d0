"""From a file to a source's table: a cut Gaussian for each pattern."""

import math
import os
from collections.abc import Sequence
from typing import Any, TypeVar

from ..common import WIDEST, AssumptionError, FilePath, Names, checks
from ..common.columns import FileColumn
from ..sources.gaussian import COLUMNS, TruncatedGaussian
from .cells import Cells
from .headings import Request
from .reader import read_table
from .writer import write_csv

_CHANCE = "setting_probability"
_ADVICE = {
    "missing column 'lower', 'upper'": "If the table gives only a mean and a width, say where to "
    "cut each Gaussian: sigmas=3 cuts it at three standard deviations"
}

Chances = Sequence[float] | None
Table = TypeVar("Table", bound=TruncatedGaussian)


def read(
    kind: type[Table],
    path: FilePath,
    probabilities: Chances,
    sheet: str | None,
    columns: Names | None,
    encoding: str | None,
    sigmas: float | None,
) -> Table:
    """The source of this ``kind`` in a file."""
    names = COLUMNS if sigmas is None else COLUMNS[:3]
    request = Request([names], ("lower", "upper", _CHANCE), columns, advice=_ADVICE)
    table = read_table(path, request, sheet, encoding)
    settings, _, order = table.arrange()
    table, rows = table.take(order), range(len(order))
    numbers = {name: [table.number(i, name) for i in rows] for name in names[1:]}
    if sigmas is not None:
        if any(any(table.cells.get(name, ())) for name in ("lower", "upper")):
            raise ValueError(
                f"{table.origin}: sigmas is for a table with no 'lower' and 'upper', but this one "
                "states limits of its own. Leave out sigmas, or those columns"
            )
        sigmas = checks.number("sigmas", sigmas, above=True)
        gaussians = list(zip(numbers["mean"], numbers["std"], strict=True))
        numbers["lower"] = [max(mean - sigmas * std, 0) for mean, std in gaussians]
        numbers["upper"] = [mean + sigmas * std for mean, std in gaussians]
    if any(table.cells.get(_CHANCE, ())):
        probabilities = _probabilities(table, settings, probabilities)
    cells = {"pattern": table.cells["pattern"], **numbers}
    arguments: list[Any] = [FileColumn(cells[name], table, name) for name in COLUMNS]
    arguments += probabilities, os.path.basename(path)
    source = kind(*arguments)
    if sigmas:
        _check_cut(source)
    return source


def _check_cut(source: TruncatedGaussian) -> None:
    """Refuse a source that was cut at 0, if it no longer has the means that were measured."""
    means = zip(source.pattern_intensities().items(), source.mean, strict=True)
    if moved := [f"'{k}' from {a:g} to {b:.4g}" for (k, b), a in means if b > 1.001 * a][:6]:
        raise AssumptionError(
            f"{source.name}: the cut at 0 moves the mean of {', '.join(moved)}, so the table no "
            "longer describes the source. Give the columns 'lower' and 'upper' in place of "
            "sigmas, with the Gaussian before its cut, or fit the readings with from_records"
        )


def write(path: FilePath, source: TruncatedGaussian) -> None:
    """Write a source's table, with its probabilities if it was given any."""
    columns = {name: getattr(source, name) for name in COLUMNS}
    if "probabilities" not in source.defaults:
        histories = len(source.pattern) // len(source.probabilities)
        columns[_CHANCE] = list(source.probabilities) * histories
    write_csv(path, columns)


def _probabilities(table: Cells, settings: int, stated: Chances) -> Sequence[float]:
    """The ``stated`` ones, which the table may give rounded to three digits, or else its own."""
    values = [table.number(i, _CHANCE, 1) for i in range(len(table.rows))]
    for i, value in enumerate(values):
        if value != values[i % settings]:
            raise ValueError(f"{table.where(i, _CHANCE)} must be the same after every history")
    if stated is None:
        return values[:settings]
    stated = checks.probabilities(stated, settings)
    if not all(math.isclose(p, q, rel_tol=WIDEST) for p, q in zip(stated, values, strict=False)):
        raise AssumptionError(
            f"{table.origin}: probabilities={stated} contradicts the column '{_CHANCE}', which has "
            f"{tuple(values[:settings])}. Leave out the argument, or correct the column"
        )
    return stated
