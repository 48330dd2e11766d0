"""Find a block of counts that repeats others: a copy, a sum, an average or a running total.

Only the numbers decide. Independent Poisson counts of mean n agree with probability about
1/√(4πn), so an agreement means nothing unless the counts are large enough to rule out chance.
``clicks`` has a row for each block, with its clicks for each pattern in Z, and then in X.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from ..common import Floats, Indices, quoted

_ODDS = 1e4  # against a chance agreement anywhere in a table


def find(labels: Sequence[str], clicks: Floats, sent: Sequence[int]) -> str:
    """The first sign that a block repeats others, in words. ``sent`` is 0 where it is unknown."""
    signs = [_copies(labels, clicks)]
    for order in slice(None), slice(None, None, -1):
        signs += _summaries(labels[order], clicks[order]), _running(clicks[order], sent[order])
    return next(chain(*signs, _in_any_order(labels, clicks)), "")


def confirmed(clicks: Floats, claims: Indices) -> Iterator[int]:
    """The ``claims`` that are the sum or the mean of all other blocks, or of a stretch of them."""
    both = np.stack([clicks, _rounding(clicks)], axis=1)
    stretches = [part[k > 0 :] for k, part in enumerate(np.split(both, claims))]
    for parts in filter(len, [*stretches, np.concatenate(stretches)]):
        total, slack = parts.sum(axis=0)
        for k in 1, len(parts):
            close = abs(k * clicks[claims] - total) < k * (both[claims, 1] + 1) + slack
            yield from claims[close.all(axis=1)]


def _copies(labels: Sequence[str], clicks: Floats) -> Iterator[str]:
    """Each block that copies an earlier one: wholly, in one basis, or along with its neighbour."""
    for keys in clicks, *np.hsplit(clicks, 2), np.hstack([clicks, np.roll(clicks, 1, axis=0)]):
        seen: dict[bytes, int] = {}
        for m in np.flatnonzero(_log_odds(keys) > math.log(_ODDS * len(clicks) ** 2 / 4)).tolist():
            if (first := seen.setdefault(keys[m].tobytes(), m)) != m:
                yield f"block {quoted(labels[m])} is a copy of block {quoted(labels[first])}"


def _summaries(labels: Sequence[str], clicks: Floats) -> Iterator[str]:
    """Each sign that the blocks from ``middle`` to ``stop`` sum up those from ``start``."""

    def span(start: int, stop: int) -> str:
        first, last = quoted(labels[start]), quoted(labels[stop - 1])
        return f"block {first}" if stop - start == 1 else f"blocks {first} to {last}"

    sums, slacks = (np.vstack([0 * a[0], a]).cumsum(axis=0) for a in (clicks, _rounding(clicks)))
    sizes, end = sums.sum(axis=1), len(clicks)
    middle = np.arange(1, end)
    near = np.searchsorted(sizes, 2 * sizes[middle] - sizes[middle + 1], "right")
    trials = [("the sum", near - k, middle + 1) for k in (1, 0)]
    trials += [("the average", middle - k, middle + 1) for k in (end, 6, 5, 4, 3, 2)]
    for kind, start, stop in *trials, ("the sum", 0 * middle, 0 * middle + end):
        start = np.clip(start, 0, middle - 1)
        parts = (middle - start)[:, None] if kind == "the average" else 1
        own = sums[stop] - sums[middle]
        slack = parts * (slacks[stop] - slacks[middle] + 1) + slacks[middle] - slacks[start]
        agree = (abs(parts * own - (sums[middle] - sums[start])) < slack).all(axis=1)
        odds = _ODDS * end * (100 if kind == "the average" else 1)  # an average is rounded
        for m in np.flatnonzero(agree & (_log_odds(own) > math.log(odds))).tolist():
            yield f"{span(m + 1, stop[m])} is {kind} of {span(start[m], m + 1)}"


def _running(clicks: Floats, sent: Sequence[int]) -> Iterator[str]:
    """Running totals start as 1 : 2 : 3, or all grow, and so do their numbers sent."""
    sizes, steps = clicks.sum(axis=1), np.diff(clicks, axis=0)
    first = sizes[0]
    is_steady = len(sizes) > 2 and (abs(sizes[1:3] - (2 * first, 3 * first)) < first / 4).all()
    grows = len(sizes) > 3 and (steps >= 0).all() and steps.any(axis=1).all()
    more_sent = sent[-1] >= sent[0] + 8 * math.sqrt(sent[0])
    if sizes.sum() > 1000 and ((is_steady and first > 100) or (grows and more_sent)):
        yield "the clicks grow from block to block, as running totals do"


def _in_any_order(labels: Sequence[str], clicks: Floats) -> Iterator[str]:
    """The plainest total and running totals, which show even if the rows were sorted otherwise."""
    sizes, largest = np.sort(clicks.sum(axis=1)), int(clicks.sum(axis=1).argmax())
    is_sum = np.array_equal(2 * clicks[largest], clicks.sum(axis=0))
    if is_sum and _log_odds(clicks)[largest] > math.log(_ODDS * len(sizes)):
        yield f"block {quoted(labels[largest])} is the sum of all the others"
    multiples = sizes[0] * np.arange(1, len(sizes) + 1)
    if len(sizes) > 3 and sizes[0] > 100 and np.allclose(sizes, multiples, rtol=0.1):
        yield "the blocks' clicks are as 1 : 2 : 3 : 4, as running totals are"


def _log_odds(counts: Floats) -> Floats:
    return np.log(np.maximum(4 * math.pi * counts, 1)).sum(axis=1) / 2


def _rounding(clicks: Floats) -> Floats:
    """How far each count may be off, if its block's large ones all end in 0. Two digits stay."""
    large, slack = clicks >= 1000, np.zeros_like(clicks)
    is_rounded = np.asarray(large.any(axis=1) & ~(large & (clicks % 10 > 0)).any(axis=1))
    for unit in 10.0 ** np.arange(1, len(str(int(clicks.max())))):
        slack[is_rounded[:, None] & (clicks % unit == 0) & (clicks >= 10 * unit)] = unit / 2
    return slack
