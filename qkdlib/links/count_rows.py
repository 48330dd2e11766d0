"""The rows of a table of counts: checked cell by cell, and added up by their last setting."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..common import WIDEST, patterns, rounding
from ..common.columns import Arrays


class Row(NamedTuple):
    """The pulses, clicks and errors of one pattern or setting in one basis."""

    sent: int | None
    clicks: int
    errors: int | None
    allowance: float  # how far ``sent`` may be off, if it or its parts were rounded


Rows = tuple[tuple[Row, ...], ...]  # [basis][pattern], with the patterns in their standard order


def add_up(columns: Iterable[Sequence[Any]]) -> Row:
    """The sum of rows that are given by column. What any of them leaves unknown stays unknown."""
    sent, clicks, errors, allowances = columns
    all_sent, all_errors = (None if None in column else sum(column) for column in (sent, errors))
    allowance = max(sum(map(int, allowances)), rounding(all_sent)) if all_sent else 0
    return Row(all_sent, sum(clicks), all_errors, allowance)


def add_tables(tables: Sequence[Rows]) -> Rows:
    """The sum of tables that list the same patterns."""
    bases = (zip(*basis, strict=True) for basis in zip(*tables, strict=True))
    return tuple(tuple(add_up(zip(*parts, strict=True)) for parts in basis) for basis in bases)


def by_setting(table: Rows, settings: int) -> Rows:
    """The patterns added up by their last setting."""
    histories = range(0, len(table[0]), settings)
    return add_tables([tuple(rows[i : i + settings] for rows in table) for i in histories])


def as_columns(table: Rows, settings: int) -> dict[str, Any]:
    """The columns of ``Counts``. An allowance is ``None`` if the numbers' own digits show it."""
    xi = patterns.history_length(len(table[0]), settings)
    columns: dict[str, Any] = {"pattern": tuple(patterns.pattern_names(settings, xi))}
    allowances: dict[str, Any] = {}
    for basis, rows in zip("zx", table, strict=True):
        sent, clicks, errors, slack = zip(*rows, strict=True)
        columns |= {f"sent_{basis}": sent, f"clicks_{basis}": clicks, f"errors_{basis}": errors}
        is_plain = slack == tuple(map(rounding, sent))
        allowances[f"rounding_{basis}"] = None if is_plain else tuple(map(int, slack))
    return columns | allowances


def has_sent(columns: Arrays, rows: Iterable[int]) -> bool:
    """Whether these rows give the numbers sent."""
    names = [name for name in columns.cells if name.startswith("sent")]
    is_given = not all(columns.is_empty(i, name) for i in rows for name in names)
    if is_given and names in (["sent_z"], ["sent_x"]):
        raise ValueError(
            f"{columns.origin}: missing column; give 'sent_z' and 'sent_x', or neither"
        )
    return is_given


def checked_columns(
    columns: Arrays, rows: list[int], ending: str, with_sent: bool, is_signal: Iterable[bool]
) -> list[list[Any]]:
    """Each field of :class:`Row`, from these ``rows`` of the columns with an ``ending`` like _z."""
    names = [quantity + ending for quantity in ("sent", "clicks", "errors", "rounding")]
    sent: list[Any] = columns.counts(rows, names[0]) if with_sent else [None] * len(rows)
    clicks = columns.counts(rows, names[1])
    errors = columns.counts(rows, names[2], may_be_empty=True)
    each = zip(rows, sent, clicks, errors, is_signal, strict=False)
    for k, (i, pulses, n, wrong, needs_errors) in enumerate(each):
        if pulses is not None and n > pulses:
            raise ValueError(
                f"{columns.where(i, names[1])}: more clicks than pulses, {n} of {pulses}"
            )
        if wrong is not None and wrong > n:
            raise ValueError(
                f"{columns.where(i, names[2])}: more errors than clicks, {wrong} of {n}"
            )
        if wrong is None and needs_errors:
            if n:
                raise ValueError(
                    f"{columns.where(i, names[2])}: the signal's errors are missing; only those of "
                    "the weaker settings may be left empty"
                )
            errors[k] = 0
    allowances = list(map(rounding, sent))
    if with_sent and names[3] in columns.cells:
        stated = map(min, columns.counts(rows, names[3]), (WIDEST * pulses for pulses in sent))
        allowances = list(map(max, allowances, stated))
    return [sent, clicks, errors, allowances]
