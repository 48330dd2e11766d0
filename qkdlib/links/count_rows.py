"""The rows of a table of counts: checked cell by cell, and added up by their last setting."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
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


def add_up(parts: Sequence[Row]) -> Row:
    """Their sum. What any of them leaves unknown stays unknown."""
    sent, clicks, errors, allowances = zip(*parts, strict=True)
    all_sent, all_errors = (None if None in column else sum(column) for column in (sent, errors))
    allowance = max(sum(map(int, allowances)), rounding(all_sent)) if all_sent else 0
    return Row(all_sent, sum(clicks), all_errors, allowance)


def add_tables(tables: Sequence[Rows]) -> Rows:
    """The sum of tables that list the same patterns."""
    bases = zip(*tables, strict=True)
    return tuple(tuple(map(add_up, zip(*basis, strict=True))) for basis in bases)


def by_setting(table: Rows, settings: int) -> Rows:
    """The patterns added up by their last setting."""
    return tuple(tuple(add_up(rows[a::settings]) for a in range(settings)) for rows in table)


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


def checked_rows(
    columns: Arrays, rows: list[int], ending: str, with_sent: bool, signals: set[int]
) -> Iterator[Row]:
    """These ``rows`` of the columns whose names have this ``ending``, such as ``"_z"``."""
    names = [quantity + ending for quantity in ("sent", "clicks", "errors", "rounding")]
    sent = columns.counts(rows, names[0]) if with_sent else [None] * len(rows)
    numbers = columns.counts(rows, names[1]), columns.counts(rows, names[2], may_be_empty=True)
    stated = (
        columns.counts(rows, names[3]) if with_sent and names[3] in columns.cells else repeat(0)
    )
    for i, pulses, clicks, errors, slack in zip(rows, sent, *numbers, stated, strict=False):
        if pulses is not None and clicks > pulses:
            where = columns.where(i, names[1])
            raise ValueError(f"{where}: more clicks than pulses, {clicks:,} of {pulses:,}")
        if errors is not None and errors > clicks:
            where = columns.where(i, names[2])
            raise ValueError(f"{where}: more errors than clicks, {errors:,} of {clicks:,}")
        if errors is None and i in signals:
            if clicks:
                raise ValueError(
                    f"{columns.where(i, names[2])}: the signal's errors are missing; only those of "
                    "the weaker settings may be left empty"
                )
            errors = 0
        yield Row(pulses, clicks, errors, max(rounding(pulses), min(slack, WIDEST * (pulses or 0))))
