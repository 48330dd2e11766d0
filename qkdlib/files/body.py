"""From the rows below a header to columns of cells, less comments, totals and a footer."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from ..common import checks, spellings
from . import units
from .cells import Cells
from .layout import WORD, Layout
from .numerals import MAYBE_THOUSANDS, NUMERIC
from .text import Row
from .workbook import Suspect

_PART = 512  # rows
_COMPACT = np.dtypes.StringDType()  # a quarter of the memory of Python's strings, but slower
_COMMENT_SIGN = re.compile("[#%/!]")
_SPLIT_NUMBER = re.compile(r"(?:^|,)\d+,\d+(?:[eE][+-]?\d+)? ?%?(?:,|$)")


def collect(layout: Layout, length: float = math.inf) -> Iterator[Cells]:
    """The table in blocks of about ``length`` rows, or as one."""
    kind, words = _COMPACT if length == math.inf else object, list[Row]()
    numbers, parts = array("q"), list[Any]()
    while part := list(islice(layout.rows, _PART)):
        if words or not _is_plain(layout, part):
            part = list(_data(layout, part, words))
        numbers.extend(map(itemgetter(0), part))
        if len(numbers) * layout.width > checks.MAX_FILE_BYTES:
            raise ValueError(f"{layout.origin}: the number of cells is past the limit")
        cells = list(chain.from_iterable(map(itemgetter(1), part)))
        parts.append(np.array(cells, kind).reshape(-1, layout.width))
        if len(parts) == 1 and "pattern" in layout.places:
            spellings.check_size(parts[0][:, layout.places["pattern"]].tolist(), layout.origin)
        if len(numbers) >= length:
            yield _named(layout, numbers, parts)
            numbers, parts = array("q"), []
    layout.check_notes(words)
    if numbers:
        yield _named(layout, numbers, parts)


def _named(layout: Layout, numbers: Sequence[int], parts: list[Any]) -> Cells:
    columns = list(np.concatenate(parts).T)
    cells = {name: columns[i] for name, i in layout.places.items()}
    if layout.history:
        words = zip(*(columns[i] for i in layout.history), cells["pattern"], strict=True)
        cells["pattern"] = np.array([" ".join(own).strip() for own in words], object)
    others = [(layout.headings[i], c) for i, c in enumerate(columns) if i not in layout.needed]
    theirs = {name: layout.headings[i] for name, i in layout.places.items()}
    table = Cells(layout.origin, cells, numbers, layout.powers, others, theirs)
    layout.check_other_units(table)
    if layout.separator == "," and max(layout.needed) + 1 < layout.width:
        _check_spill(layout, numbers, *columns[max(layout.needed) :][:2])
    return table


def _is_plain(layout: Layout, part: list[Row]) -> bool:
    """Whether all are full rows of data. This is far quicker than :func:`_data`."""
    rows, place = list(map(itemgetter(1), part)), next(iter(layout.places.values()))
    if not layout.separator or set(map(len, rows)) != {layout.width}:
        return False
    if _COMMENT_SIGN.search("".join(map(itemgetter(0), rows))):
        return False
    labels = set(map(itemgetter(place), rows))
    return all(spellings.is_pattern(label) or NUMERIC.fullmatch(label) for label in labels)


def _data(layout: Layout, rows: Iterable[Row], words: list[Row]) -> Iterator[Row]:
    """The rows of the table. Rows of ``words`` are a footer, unless more data follow them."""
    label = next(iter(layout.places))
    is_table = label != "setting"  # in a record, a second header or a total may mark a gap
    for number, row in rows:
        if layout.is_comment(row):
            layout.check_notes([(number, row)])
        elif is_table and (row == layout.headings or _is_total(layout.cell(row, label))):
            continue
        elif layout.is_data(row, spare=is_table):
            if words and len(layout.request.find(words[-1][1])) > 2:
                reason = "a second table starts here. Keep one table in a file or a sheet"
                raise layout.ambiguous(words[-1][0], reason)
            yield from ((n, _full(layout, n, cells)) for n, cells in (*words, (number, row)))
            words.clear()
        elif any(row):
            words.append((number, row))


def _full(layout: Layout, number: int, row: list[str]) -> list[str]:
    """A checked row, with as many cells as the header."""
    if not layout.separator:
        _check_suspects(layout, number, row)
    if len(row) == layout.width:
        return row
    _check_width(layout, number, row)
    return (row + [""] * layout.width)[: layout.width]


def _check_suspects(layout: Layout, number: int, row: list[str]) -> None:
    for column in layout.places:
        cell = layout.cell(row, column)
        if isinstance(cell, Suspect) and (not cell.unit or units.power(cell.unit, column) != 0):
            raise ValueError(f"{layout.origin}, row {number}, column '{column}' {cell.fault}")


def _check_spill(layout: Layout, numbers: Sequence[int], last: Any, after: Any) -> None:
    """Refuse 1,576 in the last column read, if its 576 is the only number in the next."""
    filled = [i for i, cell in enumerate(after) if NUMERIC.fullmatch(cell)]
    pairs = (f"{last[i]},{after[i]}" for i in filled)
    if 0 < len(filled) < len(after) and all(map(MAYBE_THOUSANDS.fullmatch, pairs)):
        reason = f"{last[filled[0]]},{after[filled[0]]} may be one number or two"
        raise layout.ambiguous(numbers[filled[0]], f"{reason}. Separate the cells by semicolons")


def _check_width(layout: Layout, number: int, row: list[str]) -> None:
    """Refuse a row whose cells may have slipped into their neighbours' columns."""
    width, needed = layout.width, max(layout.needed) + 1
    if len(row) > width:
        # Words beside the last column are a remark, but a number there has been pushed out.
        slipped = not all(width == needed and WORD.search(c) for c in row[width:] if c)
        if layout.separator == "," and needed < len(layout.headings) < len(row):
            slipped |= bool(_SPLIT_NUMBER.search(",".join(row)))
    else:
        # A row that spells out one empty cell has only lost its trailing ones. Spaces cannot.
        is_short = bool(layout.separator) and 1 < len(row) < needed and all(row)
        slipped = is_short or layout.separator == " "
    if slipped:
        raise layout.ambiguous(
            number,
            f"it has {len(row)} cells where the header has {width}. Name every column and "
            "keep empty cells. Separate cells by commas or, with decimal commas, by semicolons",
        )


def _is_total(label: str) -> bool:
    return bool(spellings.TOTAL.fullmatch(spellings.REMARK.sub("", label)))
