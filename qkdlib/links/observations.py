"""Measured gains and error rates, as the bounds that P1 to P3 take.

The observed quantities of Pivoluska and Araújo, eqs. (14)–(16); see the chapter "Your own source".
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import product
from numbers import Real
from typing import Any, Self

from flint import arb

from ..common import Bounds, FilePath, Names, Pattern, Table, Tabular, checks, patterns
from ..common.columns import Arrays
from ..exact.rounding import enclose, possible, precision
from ..sources import Block, Source
from .channel import Channel, simulated_gains
from .gains import Gains

COLUMNS = ("pattern", "gain_z", "qber_z", "gain_x", "qber_x")
_ROUNDING = 2.0**-50  # covers the step from a decimal in a file to a float


@dataclass(frozen=True, repr=False)
class Observations(Tabular):
    """Measured data, to pass to :func:`key_rate` in place of a :class:`Channel`.

    The values are taken as exact: the analysis is asymptotic. But a weaker setting's error rate
    of exactly 0 is taken as not measured.

    Args:
        pattern: Every setting, or every pattern of some length, once and in any order.
        gain_z: For each, the clicks per pulse, given the pattern and that both chose Z.
        qber_z: The share of those clicks with the wrong bit, or ``None`` if it was not measured.
            The signal's is needed. With no clicks, NaN means the same as ``None``.
        gain_x: As ``gain_z``, for the X basis.
        qber_x: As ``qber_z``, for the X basis.

    The class fills in its other fields by itself.

    Example:
        >>> gains, qbers = [3.2e-2, 6.5e-3, 2e-5], [0.01, 0.011, None]
        >>> settings = ["signal", "decoy", "vacuum"]
        >>> data = qkd.Observations(settings, gains, qbers, gains, qbers)
        >>> round(qkd.key_rate(qkd.Ideal((0.5, 0.1, 1e-4), (1, 0, 0)), data, q_z=1).rate, 4)
        0.0143
    """

    pattern: Sequence[str]
    gain_z: Sequence[float]
    qber_z: Sequence[float | None]
    gain_x: Sequence[float]
    qber_x: Sequence[float | None]
    _: KW_ONLY
    # The `Counts` that these were computed from, if any, which can show more than gains can.
    counts: Any = field(default=None, compare=False)
    # The numbers that `simulate` gave. Data that have been changed since are taken as measured.
    as_simulated: tuple[float | None, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        columns = Arrays.of("Observations", {name: getattr(self, name) for name in COLUMNS})
        settings, xi, order = columns.arrange()
        vars(self)["pattern"] = tuple(patterns.pattern_names(settings, xi))
        for gain, qber in COLUMNS[1:3], COLUMNS[3:]:
            gains = [columns.number(i, gain, 1) for i in order]
            rates = [
                _error_rate(columns, i, qber, gains[place] > 0, place % settings == 0)
                for place, i in enumerate(order)
            ]
            vars(self).update({gain: tuple(gains), qber: tuple(rates)})
        is_unchanged = tuple(self.as_simulated) == self._numbers()
        vars(self)["as_simulated"] = self._numbers() if is_unchanged else ()

    @classmethod
    def from_csv(
        cls,
        path: FilePath,
        *,
        sheet: str | None = None,
        columns: Names | None = None,
        encoding: str | None = None,
    ) -> Self:
        """Return the ``pattern,gain_z,qber_z,gain_x,qber_x`` of a text file or .xlsx workbook.

        ``columns`` gives the file's own headings, as ``{"gain_z": "Q_Z"}``. For gains that were
        pooled over the bases, name the same heading for both. A column may give the basis.
        ``encoding`` names a code page other than cp1252, such as ``"gbk"``.
        """
        from ..files import gain_tables

        return cls(**gain_tables.read(path, sheet, columns, encoding))

    @classmethod
    def simulate(cls, source: Source, channel: Channel) -> Self:
        """Return synthetic data: what ``channel`` gives for each pattern of ``source``."""
        checks.instance("source", source, Source, "a source")
        checks.instance("channel", channel, Channel, "a Channel")
        names, intensities = zip(*source.pattern_intensities().items(), strict=True)
        gains, errors = simulated_gains(channel, intensities).tolist()
        rates = [error / gain if gain else 0.0 for error, gain in zip(errors, gains, strict=True)]
        data = cls(names, gains, rates, gains, rates)
        return replace(data, as_simulated=data._numbers())

    def to_csv(self, path: FilePath) -> None:
        """Write the data so that :meth:`from_csv` reads back the same numbers. Returns nothing."""
        from ..files.writer import write_csv

        write_csv(path, {name: getattr(self, name) for name in COLUMNS})

    @property
    def is_simulated(self) -> bool:
        """Whether these data are just as a simulation gave them."""
        return bool(self.as_simulated)

    @property
    def xi(self) -> int:
        """How many earlier settings the data are sorted by."""
        return self.pattern[0].count(" ")

    @property
    def settings(self) -> int:
        """The number of intensity settings."""
        return round(len(self.pattern) ** (1 / (self.xi + 1)))

    def _numbers(self) -> tuple[float | None, ...]:
        return (*self.gain_z, *self.qber_z, *self.gain_x, *self.qber_x)

    @precision()
    def gains(self, block: Block, probabilities: Sequence[float]) -> list[Gains]:
        """Bounds on each setting's gains after a history, averaged over any older settings."""
        settings = self.settings
        self._check_covers(block.history, len(probabilities))
        chances = possible(probabilities)
        weights = {
            patterns.position((*older, *block.history, 0), settings): math.prod(
                (chances[a] for a in older), start=arb(1, _ROUNDING)
            )
            for older in product(chances, repeat=self.xi - len(block.history))
        }

        def average(setting: int, *factors: Sequence[float | None]) -> Bounds:
            total = arb(0)
            for row, term in weights.items():
                for column in factors:
                    if (factor := column[row + setting]) is None:
                        return 0.0, 1.0
                    term = term * factor
                total += term
            return enclose(total)

        qber_z, qber_x = self.measured_rates()
        return [
            Gains(
                average(a, self.gain_z),
                average(a, self.gain_z, qber_z),
                average(a, self.gain_x),
                average(a, self.gain_x, qber_x),
            )
            for a in range(settings)
        ]

    def measured_rates(self) -> list[Sequence[float | None]]:
        """The error rates in Z and in X. Labs write 0 for one that they did not measure."""
        if self.is_simulated and self.counts is None:  # among counts, a 0 is noise or rounding
            return [self.qber_z, self.qber_x]
        return [
            [None if row % self.settings and rate == 0 else rate for row, rate in enumerate(rates)]
            for rates in (self.qber_z, self.qber_x)
        ]

    def _check_covers(self, history: Pattern, settings: int) -> None:
        if settings != self.settings:
            raise ValueError(
                f"missing or unknown patterns: the source has {settings} settings "
                f"({', '.join(patterns.setting_names(settings))}), but the observations have "
                f"{self.settings}"
            )
        if len(history) > self.xi:
            raise ValueError(
                f"missing patterns: this source has xi = {len(history)} and needs observations "
                f"for every pattern of {len(history) + 1} settings, such as "
                f"'{patterns.pattern_name((*history, 0), settings)}', but these list "
                f"{self.xi + 1} at a time. Sort the counts by history, use CoarseGrained, or pass "
                'analysis="tight", which takes data by single settings'
            )

    def table(self) -> Table:
        return Table(COLUMNS, zip(*(getattr(self, name) for name in COLUMNS), strict=True))


def _error_rate(columns: Arrays, i: int, name: str, clicks: bool, is_signal: bool) -> float | None:
    cell = columns.cells[name][i]
    is_undefined = isinstance(cell, Real) and math.isnan(cell)  # as 0/0 is
    if not (columns.is_empty(i, name) or (not clicks and is_undefined)):
        return columns.number(i, name, 1)
    if is_signal and clicks:
        raise ValueError(
            f"{columns.where(i, name)}: the signal's error rate is missing; only those of the "
            "weaker settings may be left empty"
        )
    return 0.0 if is_signal else None  # no clicks, no errors
