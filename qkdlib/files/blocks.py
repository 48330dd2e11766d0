"""Part a table of counts into blocks, one for each run or pass, and choose those to add up.

A block holds each *kind* of row once: each pattern in each basis. Other columns give its label.
Kinds and blocks are numbered from 0, and an array has the number of each row's.
"""

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import accumulate, compress, product
from numbers import Real
from typing import Any

import numpy as np

from ..common import AssumptionError, Indices, quoted
from ..common.spellings import TOTAL
from . import repeats
from .cells import Cells
from .numerals import amount
from .text import is_comment

_STATISTIC = r"(grand |sub[ -]?)?totals?|sums?|all|overall|means?|averages?|avg|[Σ∑]"
_MENTIONS_ONE = re.compile(rf"(?i)total|(?<![a-z])({_STATISTIC})(?![a-z])")
# Nothing but the name of a statistic, and of what: "Total (5 runs)", but not "total loss 3 dB".
_IS_ONE = re.compile(
    rf"(?i)({_STATISTIC}|median|min(imum)?|max(imum)?|std|stdev)"
    r"([\W\d_]|of|all|over|so far|runs?|pass(es)?|blocks?|days?)*"
)


def choose(table: Cells, kinds: Indices, choice: Any) -> tuple[list[str], Indices]:
    """The labels of the blocks named, or else of all but totals, and their rows [block, kind]."""
    others = [cells for _, cells in table.others]
    block, labels, label_cells = _find(kinds, others)
    order, whole = np.lexsort((kinds, block)), _is_whole(kinds, block)
    if takes_all := choice is None or (isinstance(choice, str) and choice == "all"):
        chosen = _without_totals(table, label_cells, whole, order[whole[block[order]]])
    else:
        chosen = _named(labels, choice, table.origin)
    for faulty in np.flatnonzero(chosen & ~whole):
        raise _not_whole(table, kinds, np.flatnonzero(block == faulty), labels[faulty])
    # One that is named may be a day's total beside another day's runs.
    tests = (list(map(_IS_ONE.fullmatch, cells)) or [None] for cells in label_cells)
    statistics = chosen & [any(own) if takes_all else all(own) for own in tests]
    if statistics.any() and (chosen & ~statistics).any():
        raise AssumptionError(
            f"{table.origin}: by its label, {listed(list(compress(labels, statistics)))} sums up "
            "other blocks, so clicks may be counted twice. With blocks=[...], name only the "
            "separate parts of the run; if this is one, give it another label"
        )
    rows = order[chosen[block[order]]].reshape(chosen.sum(), -1)
    starts = set(others[0][rows.ravel()]) if others and len(rows) > 1 else ()
    if len({is_comment([cell]) for cell in starts}) > 1:
        raise ValueError(
            f"{table.origin}: ambiguous; a # before some rows may make them comments, or be part "
            "of their label. Remove those rows, or the #"
        )
    return list(compress(labels, chosen)), rows


def numbered(items: Iterable[Hashable]) -> Indices:
    """For each item a number, from 0 in the order in which they first occur."""
    numbers: dict[Hashable, int] = {}
    return np.fromiter((numbers.setdefault(item, len(numbers)) for item in items), np.intp)


def listed(labels: Sequence[str]) -> str:
    """Labels in quotes. Of many, only the first and the last, where totals tend to stand."""
    if len(labels) > 14:
        return f"{listed(labels[:7])}, … {len(labels) - 12:,} more …, {listed(labels[-5:])}"
    return ", ".join(quoted(label, 40) for label in labels)


def _find(kinds: Indices, others: list[list[str]]) -> tuple[Indices, list[str], list[Any]]:
    """Each row's block, each block's label, and the cells that the label is made of."""
    group, columns = _grouped(kinds, others)
    # In a group of whole blocks, a kind's nth row is in the nth block.
    keys, turn = group * len(kinds) + kinds, np.empty_like(kinds)
    order = np.argsort(keys, kind="stable")
    turn[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    turn *= _is_whole(kinds, group)[group]
    block, is_alone = numbered(group * len(kinds) + turn), np.bincount(group, turn) == 0
    labels: dict[str, Any] = {}
    for i in np.unique(block, return_index=True)[1].tolist():
        name = " / ".join(cells[i] for _, cells in columns if cells[i])
        name = name or ("unlabelled" if columns else "")
        label = name if name and is_alone[group[i]] else f"{name} {turn[i] + 1}".strip()
        while label in labels:
            label += "+"
        labels[label] = tuple(written[i] for written, _ in columns if written[i])
    return block, list(labels), list(labels.values())


def _grouped(kinds: Indices, others: list[list[str]]) -> tuple[Indices, list[Any]]:
    """From the left, a column joins the label if it makes more groups of whole blocks."""
    group, columns, rows, size = 0 * kinds, list[Any](), len(kinds), kinds.max() + 1
    # Only if no column gives whole blocks may up to half of them lack a row, or repeat one.
    for share, column in product((1, 1 / 2), others):
        if columns and (group.max() + 1) * size >= rows:
            break
        # A label may stand in the first row of its block only, as that of a merged cell does.
        filled = list(accumulate(column, lambda above, cell: cell or above, initial=""))[1:]
        for cells in (column, filled) if column[0] else (column,):
            finer = np.unique(group * rows + numbered(cells), return_inverse=True)[1]
            helps = finer.max() > group.max() or rows == size
            if helps and _is_whole(kinds, finer).mean() >= share:
                group, columns = finer, [*columns, (column, cells)]
                break
    return group, columns


def _is_whole(kinds: Indices, group: Indices) -> np.ndarray:
    """For each group of rows, whether it holds every kind equally often."""
    size = kinds.max() + 1
    pairs, times = np.unique(group * size + kinds, return_counts=True)
    return np.bincount(pairs // size, times * size == np.bincount(group)[pairs // size]) == size


def _not_whole(table: Cells, kinds: Indices, rows: Indices, label: str) -> ValueError:
    times = np.bincount(kinds[rows], minlength=kinds.max() + 1)
    i = rows[kinds[rows] == times.argmax()][-1] if times.all() else np.argmin(times[kinds])
    name = f"{quoted(table.cells['pattern'][i])} {table.basis(int(i)).upper()}".strip()
    row, fault = (i, "repeated") if times.all() else (rows[0], "missing")
    where = table.where(int(row), "pattern")
    return ValueError(f"{where}: {fault} pattern {name} in block {quoted(label)}")


def _without_totals(
    table: Cells, labels: list[list[str]], whole: np.ndarray, rows: Indices
) -> np.ndarray:
    """Less those called just "total", and those whose numbers bear out a label like "mean"."""
    claims = np.array([any(map(_MENTIONS_ONE.search, cells)) for cells in labels])
    totals = claims & [all(map(TOTAL.fullmatch, cells)) for cells in labels]
    if (claims & whole & ~totals).any():
        clicks = [cells for name, cells in table.cells.items() if "clicks" in name]
        numbers = np.array([[round(amount(cells[i])) for cells in clicks] for i in rows], float)
        found = repeats.confirmed(numbers.reshape(whole.sum(), -1), np.flatnonzero(claims[whole]))
        totals[np.flatnonzero(whole)[list(found)]] = True
    return totals if totals.all() else ~totals


def _named(labels: list[str], choice: Any, origin: str) -> np.ndarray:
    """Those with this label, or with any of these."""
    is_several = isinstance(choice, Iterable) and not isinstance(choice, str)
    places: dict[Any, int] = {label: m for m, label in enumerate(labels)}
    places |= {float(k): m for k, m in places.items() if re.fullmatch(r"-?\d+\.?\d*", k)}
    chosen = np.zeros(len(labels), bool)
    for label in (is_several and list(choice)) or [choice]:  # no label at all is an error too
        is_number = isinstance(label, Real) and not isinstance(label, bool)
        key = float(label) if is_number and str(label) not in places else str(label)
        if key not in places:
            raise ValueError(
                f"{origin}: blocks must be 'all' or a list of the labels {listed(labels)}; got "
                + quoted(label)
            )
        chosen[places[key]] = True
    return chosen
