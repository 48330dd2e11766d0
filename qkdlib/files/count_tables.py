"""From a table of counts, as a lab keeps it, to the total of each pattern in each basis."""

from itertools import repeat
from typing import Any

import numpy as np

from ..common import AssumptionError, FilePath, Names, spellings
from ..links.count_rows import add_up, as_columns, checked_columns, has_sent
from . import blocks, repeats, unread
from .cells import Cells
from .headings import Request
from .reader import read_table

_FORMS = [
    ("pattern", "sent_z", "clicks_z", "errors_z", "sent_x", "clicks_x", "errors_x"),
    ("pattern", "clicks_z", "errors_z", "clicks_x", "errors_x"),
    ("pattern", "basis", "sent", "clicks", "errors"),
    ("pattern", "basis", "clicks", "errors"),
]
_OPTIONAL = "sent_z", "sent_x", "rounding_z", "rounding_x"
_ADVICE = {"(?i)gain": "This looks like a file of gains: Observations.from_csv reads those"}

Kind = tuple[tuple[float, ...], str]  # a row's pattern, and its basis if a column gives it


def read(
    path: FilePath, sheet: str | None, columns: Names | None, encoding: str | None, choice: Any
) -> dict[str, Any]:
    """The arguments of ``Counts``, added up over the blocks that are the ``choice``."""
    request = Request(_FORMS, _OPTIONAL, columns, advice=_ADVICE)
    table, kinds = _without_total_rows(read_table(path, request, sheet, encoding))
    if "basis" not in table.cells and len(table.other_bases) > 1:
        raise ValueError(
            f"{table.origin}: ambiguous; a column gives each row's basis, and so do the headings. "
            "Keep one of the two: the columns may be 'basis', 'clicks' and 'errors'"
        )
    labels, rows = blocks.choose(table, blocks.numbered(kinds), choice)
    settings, bases = table.take(rows[0]).by_basis()
    is_sent, totals, clicks, sent = has_sent(table, map(int, rows.flat)), [], [], list[int]()
    for ending, order in bases:
        for k, own in enumerate(map(np.ndarray.tolist, rows.T[order])):
            # Each block is checked, as a sum could hide a fault.
            parts = checked_columns(table, own, ending, is_sent, repeat(k % settings == 0))
            totals.append(add_up(parts))
            clicks.append(np.array(parts[1], float))
            sent = sent or [pulses or 0 for pulses in parts[0]]

    if headings := unread.further_counts(table, [pattern for pattern, _ in kinds]):
        raise AssumptionError(
            f"{table.origin}: {blocks.listed(headings)} may hold counts too, but is not read. Each "
            "column that is read must be the raw total over all detectors and all bits. Give each "
            "detector's column and their total, and name the total in columns=; or else delete "
            "what is not needed"
        )
    origin = table.origin
    del table, kinds, parts  # a day's blocks are large, and the next search needs room
    if sign := repeats.find(labels, np.transpose(clicks), sent):
        raise AssumptionError(
            f"{origin}: {sign}, so clicks may be counted twice. With blocks=[...], name only the "
            "separate parts of the run, or the one block that is its total"
        )
    if choice is None and len(labels) > 1:
        raise ValueError(
            f"{origin}: repeated patterns; there are the blocks {blocks.listed(labels)}. If each "
            "is a separate part of one run, pass blocks='all' to add them up, or else name those "
            "to add with blocks=[...]"
        )
    return as_columns((tuple(totals[: len(order)]), tuple(totals[len(order) :])), settings)


def _without_total_rows(table: Cells) -> tuple[Cells, list[Kind]]:
    """The table less rows that another column calls a total, and the kind of each row."""
    kinds, totals, parsed = [], set(), dict[tuple[str, str], Kind]()
    bases = table.cells.get("basis", [""] * len(table.rows))
    for i, cells in enumerate(zip(table.cells["pattern"], bases, strict=True)):
        if cells not in parsed:
            labels = [cells[1], *(column[i] for _, column in table.others if not cells[0])]
            if any(map(spellings.TOTAL.fullmatch, labels)):
                totals.add(i)
                continue
            parsed[cells] = spellings.parse(cells[0], table.where(i, "pattern")), table.basis(i)
        kinds.append(parsed[cells])
    if not kinds:
        raise ValueError(f"{table.origin}: there are no patterns, only totals")
    kept = (i for i in range(len(table.rows)) if i not in totals)
    return table.take(kept) if totals else table, kinds
