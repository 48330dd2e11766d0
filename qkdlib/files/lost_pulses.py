"""Find the lost pulses of a record's file, by the rule of the page "File formats and limits".

A pulse after a gap has an unknown history. Sorted under a wrong one, it blurs the correlations
and so raises the key rate. A column ``pulse`` decides. A column ``time`` needs the period. Any
other column that steadily rises might be a clock, so its steps must be equal.
"""

import re
from decimal import Decimal

import numpy as np

from ..common import AssumptionError, Floats, Indices, quoted
from ..sources.fit.sums import BREAK, Sums
from . import headings, numerals
from .cells import Cells

_JUDGED = 2000  # the first rows, which show whether a column rises
_INTERVAL = re.compile(r"(d|δ|delta)_?t(ime)?(?![a-z])|interval")  # since the pulse before
_JITTER = 1 / 3  # a step this near to the usual one equals it
_GAP = 5 / 3  # a step of this many usual ones has lost a pulse
_TIME_OF_DAY = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)(?![:\d])")


class Gaps:
    """Applies the rule block by block. The ``first`` block shows which columns rise."""

    def __init__(self, first: Cells, ignored: list[str], period: float | None) -> None:
        is_numbered, is_timed = "pulse" in first.cells, "time" in first.cells
        if bool(period) != is_timed and (period or not is_numbered):
            raise ValueError(
                f"{first.origin}: column {quoted(first.headings['time'])} shows lost pulses only "
                "if the time between two pulses is known. Pass that as period=, in its unit"
                if is_timed
                else f"{first.origin}: period= is for a column 'time', and there is none. Name it "
                "with columns={'time': its heading}"
            )
        self._period, self._before = period, first.take([0])
        # A column's usual step, whether all its steps must be so, and its cycle if it has one.
        self._clocks: dict[int, tuple[float, bool, int]] = {}
        for i, (heading, cells) in enumerate(self._unknown(first)):
            is_ignored = is_numbered or any(headings.locate(h, {0: heading}) for h in ignored)
            steps = np.diff(values := _ticks(first, cells[:_JUDGED], heading))
            if (cycle := _cycle(values)) or np.sum(steps > 0) > 2 * np.sum(steps < 0) + 1:
                self._clocks[i] = _usual_step(steps), not is_ignored, cycle
            elif not is_ignored and _is_shuffled_clock(values):
                raise AssumptionError(
                    f"{first.origin}: column {quoted(heading)} might be a clock, and by it the "
                    f"rows are not in time order; sort them. {_question(heading, True)}"
                )

    def steps(self, block: Cells, record: Sums) -> Indices:
        """For each row of the next block, by how many pulses it follows the row before."""
        before, self._before = self._before, block.take([-1])
        steps = np.ones(len(block.rows), np.intp)
        if "pulse" in block.cells:
            steps = record.steps(pulse_numbers(block), block.rows)
        elif "segment" in block.cells:
            labels = np.append(before.cells["segment"], block.cells["segment"])
            steps[labels[1:] != labels[:-1]] = BREAK
        rows = np.flatnonzero(np.not_equal(block.rows, before.rows))  # all but the very first
        if self._period:
            rises = np.diff(_ticks(block, np.append(before.cells["time"], block.cells["time"])))
            steps[rows] = np.maximum(steps[rows], _periods(block, rows, rises[rows], self._period))
        rows = rows[steps[rows] == 1]
        for i, (usual, must_be_equal, cycle) in self._clocks.items():
            (_, last), (heading, cells) = self._unknown(before)[i], self._unknown(block)[i]
            rises = np.diff(_ticks(block, np.append(last, cells), heading))[rows]
            rises[rises == 0] = cycle  # a counter that repeats a value has gone once round
            _check_clock(block, heading, rows, rises / usual, usual, must_be_equal)
        return steps

    def _unknown(self, block: Cells) -> list[tuple[str, np.ndarray]]:
        """The columns that have no role. Beside the pulses' numbers, a time may have no period."""
        if "time" in block.cells and not self._period:
            return [*block.others, (block.headings["time"], block.cells["time"])]
        return block.others


def pulse_numbers(block: Cells) -> np.ndarray:
    """The column ``pulse``, with every digit."""
    values = block.floats(block.cells["pulse"])
    if values is not None and abs(values).max() < 2**53:
        return values
    numbers = block.counts(list(range(len(block.rows))), "pulse")
    if max(numbers) >= 2**63:
        raise ValueError(f"{block.where(numbers.index(max(numbers)), 'pulse')} is too large")
    return np.array(numbers, np.int64)


def _ticks(block: Cells, cells: np.ndarray, heading: str = "") -> Floats:
    """What a counter or a clock reads, from any origin. A cell that holds no digit gives NaN."""

    def tick(cell: str) -> Decimal:
        if time := _TIME_OF_DAY.search(cell):
            return 3600 * int(time[1] or 0) + 60 * int(time[2]) + Decimal(time[3].replace(",", "."))
        if (number := block.exact(cell)) is None:  # the digits of a name, such as trace-017.bin
            number = numerals.exact(re.sub("[^0-9]", "", cell)[-25:])
        return Decimal("NaN") if number is None or abs(number) > 1e100 else number

    if (values := block.floats(cells)) is not None and abs(values).max() < 1e9:
        return values.cumsum() if _INTERVAL.match(headings.name(heading)) else values
    exact = list(map(tick, cells))
    origin = next(filter(Decimal.is_finite, exact), 0)  # so that long numbers keep their digits
    values = np.array([number - origin for number in exact], float)
    return np.unwrap(values, period=24 * 3600) if _TIME_OF_DAY.search(cells[0]) else values


def _periods(block: Cells, rows: Indices, rises: Floats, period: float) -> Indices:
    """The whole periods by which each of these ``rows`` follows the row before."""
    periods, heading = rises / period, block.headings["time"]
    for row in rows[~(periods > 0)]:
        raise ValueError(
            f"{block.where(row, heading)} must be a later time than that of the row before. Sort "
            "the rows; if the clock is too coarse to tell the pulses apart, number them in a "
            "column 'pulse'"
        )
    if np.sum(periods < 1.5) > 100 and abs((usual := _usual_step(periods)) - 1) > 0.15:
        raise AssumptionError(
            f"{block.origin}: period={period:g} does not fit column {quoted(heading)}, whose usual "
            f"step is {usual * period:.4g}"
        )
    # A step that is far too short is a fault of the clock, so the history is unknown.
    return np.where(periods > 0.5, periods.clip(1, BREAK).round(), BREAK).astype(np.intp)


def _check_clock(
    block: Cells, heading: str, rows: Indices, steps: Floats, usual: float, must_be_equal: bool
) -> None:
    """Refuse plain gaps, or any unequal step. ``steps`` lead to ``rows``, in ``usual`` steps."""
    is_gap = steps > _GAP
    # What rises smoothly by 1.4 units of its last decimal is rounded to steps of 1 and 2.
    in_last_decimal = usual < 0.5 and abs(np.log10(usual) - np.log10(usual).round()) < 1e-3
    is_rounding = in_last_decimal and is_gap.sum() > len(steps) / 10 and steps.max() < 2.5
    is_plain = bool(is_gap.any() and _is_clock(steps) and not is_rounding)
    for at in np.flatnonzero(is_gap if is_plain else ~(abs(steps - 1) < _JITTER) & must_be_equal):
        numbered = " though the pulses' numbers show no gap there" * ("pulse" in block.cells)
        raise AssumptionError(
            f"{block.where(rows[at], heading)}: a step of {steps[at] * usual:.6g}, where the usual "
            f"one is {usual:.6g}. That may hide lost pulses{numbered}, and so raise the key rate. "
            + _question(heading, not is_plain)
        )


def _question(heading: str, may_be_ignored: bool) -> str:
    name = quoted(heading)
    otherwise = "remove it from the file, as ignore= does not overrule such plain gaps"
    return (
        f"If the column numbers the pulses, pass columns={{'pulse': {name}}}. A counter that "
        "starts again may be made to count on only if no gap can be as long as its cycle; "
        "otherwise record again with a longer one. If the column times the pulses, add up any "
        f"intervals, and pass columns={{'time': {name}}} and period=. If it numbers unbroken "
        f"stretches, pass columns={{'segment': {name}}}. If it does none of these, "
        + (f"pass ignore=[{name}]" if may_be_ignored else otherwise)
    )


def _usual_step(steps: Floats) -> float:
    """The usual length of the shortest steps forward."""
    forward = steps[steps > 0]
    step = np.quantile(forward, 0.02, method="lower")
    for _ in range(2):  # from a short step to the middle of its cluster
        step = np.median(forward[forward < 1.45 * step])
    return float(step)


def _cycle(values: Floats) -> int:
    """After how many values a short counter starts again, or 0 if this is none.

    With many pulses lost, it falls about as often as it rises. But it still steps up by one far
    more often than down by one, as no noise does.
    """
    cycle = len(np.unique(values))
    if not 2 < cycle == np.ptp(values) + 1 < len(values) / 2:
        return 0
    steps = (np.diff(values) - 1) % cycle + 1
    up, down, repeats = (np.sum(steps == step) for step in (1, cycle - 1, cycle))
    is_coarse = repeats > 2 * down + 20  # it counts something slower than the pulses
    return cycle if up - down > 6 * np.sqrt(up + down) and _is_clock(steps) and not is_coarse else 0


def _is_shuffled_clock(values: Floats) -> bool:
    steps = np.diff(np.sort(values))
    return bool(np.any(steps > 0)) and _is_clock(steps / _usual_step(steps))


def _is_clock(steps: Floats) -> bool:
    """Whether steps of 1 are about the commonest, and nearly all other steps forward are gaps."""
    single, gaps = int(np.sum(abs(steps - 1) < _JITTER)), steps[steps > _GAP]
    unclear = np.sum(steps >= 0) - single - len(gaps)
    commonest_gap = np.unique(gaps.round(), return_counts=True)[1].max(initial=0)
    return bool(single >= max(20, 0.8 * commonest_gap) and unclear < 0.02 * single)
