"""A source whose intensity correlations decay with the lag, and never end.

See the chapter "Where memory comes from". The derivation is our own, and unreviewed.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from flint import arb

from ..common import Floats, Table, checks, patterns, per_setting
from ..exact.rounding import precision, up
from .base import LEFT_OUT
from .block import Block
from .excess import fading_excess
from .excess_moments import FarLags
from .intervals import IntervalSource
from .photons import IntervalPulse
from .tight_blocks import single_block

BySetting = float | Sequence[float]

_NEGLIGIBLE = 1e-14  # far below any yield
_MOST_STEPS = 60  # of the recursion past the listed lags; a moment bound covers the rest
_LONGEST_MEMORY = 2**62


@dataclass(frozen=True, repr=False)
class Fading(IntervalSource):
    """Intensities that depend on all earlier settings, and less on each older one.

    The analysis is our own derivation, and unreviewed. It serves ``analysis="tight"``, and
    :func:`key_length`. Each δ is one number, or one for each setting of the pulse that is affected.

    Args:
        delta_max: The largest relative deviation of an intensity from its nominal value.
        delta_by_lag: δ₁, δ₂, ... Changing only the setting j pulses back changes an intensity by
            a factor of at most (1 + δⱼ) / (1 − δⱼ), whatever the other settings and the noise.
        decay: Each δⱼ past the listed ones is this share of the one before. It is required,
            and below 1. A decay of 0 says that the memory ends.
        intensities: As for :class:`CoarseGrained`.
        probabilities: As for :class:`Ideal`.

    Example:
        >>> source = qkd.Fading(1e-2, delta_by_lag=[1e-2], decay=0.5)
        >>> round(qkd.key_rate(source, qkd.Channel(50), analysis="tight").rate, 4)
        0.0141
    """

    delta_max: BySetting
    delta_by_lag: Sequence[BySetting]
    decay: float = LEFT_OUT
    intensities: Sequence[float] = LEFT_OUT
    probabilities: Sequence[float] = LEFT_OUT
    defaults: tuple[str, ...] = field(default=(), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        lags = checks.sequence("delta_by_lag", self.delta_by_lag)
        if self.decay is None:
            raise ValueError(
                "Fading needs its decay, the share of each lag's δ that the next lag keeps. Pass "
                "decay=0 only if the memory ends with the lags that are listed"
            )
        if not lags:
            raise ValueError("delta_by_lag must list at least δ₁; for no memory, pass [0]")
        self._set(
            delta_max=self._checked("delta_max", self.delta_max),
            delta_by_lag=tuple(self._checked(f"delta_by_lag[{j}]", d) for j, d in enumerate(lags)),
            decay=checks.number("decay", self.decay),
        )
        if self.decay >= 1:
            raise ValueError(
                f"decay must be below 1, or the memory does not fade; got {self.decay!r}. For one "
                "that stays level and then ends, list every lag in delta_by_lag and pass decay=0"
            )
        for setting, delta in enumerate(self._each(self.delta_max)):
            self._check_delta("delta_max", delta, setting)

    def derive_blocks(self, n_cut: int) -> tuple[Block, ...]:
        raise ValueError(
            "the paper's analysis needs a memory that ends, and that of a Fading source does not: "
            'pass analysis="tight"'
        )

    @precision()
    def derive_tight_blocks(self, n_cut: int) -> tuple[Block, ...]:
        deviations = self._each(self.delta_max)
        pulses = [
            IntervalPulse(a, d, n_cut) for a, d in zip(self.intensities, deviations, strict=True)
        ]
        tops = [pulse.ends[1] for pulse in pulses]
        last = len(self.delta_by_lag) + _MOST_STEPS
        steps = bisect_left(range(last), True, key=lambda j: self._sum_past(j) < _NEGLIGIBLE)
        lags = [
            # No lag can move an intensity further than across its whole interval.
            list(map(_pair_at_top, tops, map(min, self._deltas(lag), deviations)))
            for lag in range(1, steps + 1)
        ]
        decay = 1.0 if steps < len(self.delta_by_lag) else self.decay  # listed lags need not fall
        far = FarLags(self._sum_past(steps), tops, [*map(_spread, self._deltas(steps + 1))], decay)
        return (single_block(pulses, fading_excess(lags, far, self.probabilities)),)

    @precision()
    def truncation(self, pulses: int, allowed: float) -> tuple[int, float]:
        """The least ξ at which cutting off the memory moves a run by at most ``allowed``.

        Returns:
            ξ, and a bound on the trace distance between the true train and the one in which
            every setting more than ξ pulses back acts as the signal.
        """
        brightest = arb(0)
        for a, delta in zip(self.intensities, self._each(self.delta_max), strict=True):
            brightest = brightest.max(a * (1 + arb(delta)))

        def distance(xi: int) -> arb:
            # Pulses before the run count too, and so do those after it while they remember it.
            emitted = pulses + 2 * xi + len(self.delta_by_lag) + 1 / (1 - arb(self.decay) ** 2)
            return self._sum_past(xi) * (emitted * brightest).sqrt() / 2

        xi = bisect_left(range(_LONGEST_MEMORY), True, key=lambda xi: distance(xi) <= allowed)
        if not distance(xi) <= allowed:
            raise ValueError(f"decay = {self.decay!r} is too near 1 for a finite key")
        return xi, up(distance(xi))

    @precision()
    def greatest_shift(self, lag: int) -> Floats:
        return np.array([float(_spread(delta)) for delta in self._deltas(lag)])

    def table(self) -> Table:
        names = patterns.setting_names(len(self.intensities))
        shown = self.delta_by_lag[:2]
        header = ["setting", "intensity", "probability", "deviation"]
        header += [f"lag {j}" for j in range(1, len(shown) + 1)]
        deltas = map(self._each, (self.delta_max, *shown))
        rows = zip(names, self.intensities, self.probabilities, *deltas, strict=True)
        listed = len(self.delta_by_lag)
        title = f"Fading source, with a decay of {self.decay!r} past lag {listed}"
        return Table(header, rows, title, digits=3)

    def _checked(self, name: str, value: BySetting) -> BySetting:
        checked = per_setting.one_or_each(name, value)
        per_setting.each_setting(name, checked, len(self.intensities))
        return checked

    def _each(self, value: BySetting) -> tuple[float, ...]:
        return per_setting.each_setting("δ", value, len(self.intensities))

    def _deltas(self, lag: int) -> list[float]:
        """δ at this lag for each setting, rounded up."""
        listed = min(lag, len(self.delta_by_lag))
        fall = arb(self.decay) ** (lag - listed)
        return [min(up(delta * fall), delta) for delta in self._each(self.delta_by_lag[listed - 1])]

    def _sum_past(self, lag: int) -> arb:
        """t: the most by which all lags past this one can change an intensity's logarithm."""
        listed = max(lag, len(self.delta_by_lag))
        total = sum((_spread(max(self._deltas(j))) for j in range(lag + 1, listed + 1)), arb(0))
        # The spread is convex in δ, so it falls at least as fast as δ does.
        return total + _spread(max(self._deltas(listed + 1))) / (1 - arb(self.decay))


def _spread(delta: float) -> arb:
    """ln((1 + δ) / (1 − δ))."""
    return 2 * arb(delta).atanh() if delta < 1 else arb(math.inf)


def _pair_at_top(top: arb, delta: float) -> IntervalPulse:
    """Ends that differ by the factor (1 + δ) / (1 − δ), as bright as the setting can be."""
    return IntervalPulse(up(top / (1 + arb(delta))), delta, 0)
