"""Read a record of single pulses, a block of rows at a time, so that it need not fit in memory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain

import numpy as np

from ..common import FilePath, Floats, Names, checks
from ..sources.fit.arrays import progress_bar
from ..sources.fit.sums import Sums, Unordered
from . import body, reader
from .cells import Cells
from .headings import Request
from .lost_pulses import Gaps, pulse_numbers

MAX_BYTES = 2_000_000_000
_BLOCK_ROWS = 8192


def sum_file(
    path: FilePath,
    xi: int,
    sheet: str | None,
    columns: Names | None,
    ignore: Sequence[str],
    period: float | None,
    encoding: str | None,
    progress: bool | None,
) -> Sums:
    """The sums of the arguments of ``TruncatedGaussian.from_records_csv``."""
    if (size := os.path.getsize(checks.path(path))) > MAX_BYTES:
        raise ValueError(
            f"{path}: the file size is past the limit of {MAX_BYTES:,} bytes; load it into arrays, "
            "which may be memory-mapped, and use from_records"
        )
    ignored = (
        [ignore] if isinstance(ignore, str) else [*map(str, checks.sequence("ignore", ignore))]
    )
    period = None if period is None else checks.number("period", period, above=True)
    request = Request([("setting", "intensity")], ("pulse", "time", "segment"), columns, ignored)

    def blocks() -> Iterator[Cells]:
        opened = reader.opened(path, request, sheet, encoding, MAX_BYTES)
        with opened as (layout, file), closing(progress_bar(size, "B", progress)) as bar:
            for block in body.collect(layout, _BLOCK_ROWS):
                yield block
                bar.update(file.tell() - bar.n)

    try:
        return _add_up(blocks(), xi, ignored, period)
    except Unordered as error:
        if not 0 < size <= checks.MAX_FILE_BYTES:
            limit = f"Only a file of up to {checks.MAX_FILE_BYTES:,} bytes is sorted here"
            raise ValueError(f"{error}. {limit}") from None
    table = reader.read_table(path, request, sheet, encoding)
    order = np.argsort(pulse_numbers(table), kind="stable").tolist()
    return _add_up(iter([table.take(order)]), xi, ignored, period)


def _add_up(blocks: Iterator[Cells], xi: int, ignored: list[str], period: float | None) -> Sums:
    first = next(blocks)
    record, gaps = Sums(first.origin, first.address, xi), Gaps(first, ignored, period)
    for block in chain([first], blocks):
        labels, steps = block.cells["setting"].tolist(), gaps.steps(block, record)
        record.add(labels, _readings(block), block.rows, steps)
    return record


def _readings(block: Cells) -> Floats:
    values = block.floats(block.cells["intensity"], block.powers.get("intensity", 0))
    limit, rows = checks.MAX_INTENSITY, range(len(block.rows))
    if values is not None and abs(values).max() <= limit:
        return values
    return np.array([block.number(i, "intensity", limit, low=-limit) for i in rows])
