"""The pulses, clicks and errors of a finite run; see the chapter "A finite key with memory"."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from itertools import chain
from typing import Any, Self

import numpy as np

from ..common import FilePath, Names, Table, Tabular, patterns, per_setting, rounding
from ..common.columns import Arrays
from ..sources import Source
from .count_rows import Row, Rows, add_tables, as_columns, by_setting, checked_columns, has_sent
from .observations import Observations
from .simulation import Link, simulate_counts

COLUMNS = ("pattern", "sent_z", "clicks_z", "errors_z", "sent_x", "clicks_x", "errors_x")
_OPTIONAL = ("sent_z", "sent_x", "rounding_z", "rounding_x")


@dataclass(frozen=True, repr=False)
class Counts(Tabular):
    """What a finite run counted, to pass to :func:`key_length`.

    The sum ``a + b`` is two runs as one. What either of them leaves unknown stays unknown.
    A sum of forecasts is rounded once, as if it had been simulated in one piece.

    Args:
        pattern: Every setting, once and in any order. Counts for every pattern of some length
            are added up by their last setting, and also kept for the tests of the run.
        sent_z: For each, the pulses for which Alice and Bob both chose Z, clicked or not.
            They check the :class:`Protocol`. If they are unknown, pass ``None`` here and for
            ``sent_x``.
        clicks_z: How many of those gave a click.
        errors_z: How many of those clicks gave the wrong bit, or ``None`` if they were not
            compared. The signal's are needed.
        sent_x: As ``sent_z``, for the X basis.
        clicks_x: As ``clicks_z``, for the X basis.
        errors_x: As ``errors_z``, for the X basis.
        rounding_z: How far each of ``sent_z`` may be off, if it is a sum of rounded numbers.
        rounding_x: The same for ``sent_x``.

    The class fills in its other fields by itself.

    Example:
        >>> z = [9000, 1000], [450, 10], [5, None]  # sent, clicks and errors
        >>> x = [900, 100], [44, 1], [1, None]
        >>> run = qkd.Counts(["signal", "decoy"], *z, *x)
        >>> (run + run).clicks_z
        (900, 20)
    """

    pattern: Sequence[str]
    sent_z: Sequence[int | None]
    clicks_z: Sequence[int]
    errors_z: Sequence[int | None]
    sent_x: Sequence[int | None]
    clicks_x: Sequence[int]
    errors_x: Sequence[int | None]
    _: KW_ONLY
    rounding_z: Sequence[int] | None = field(default=None, compare=False)
    rounding_x: Sequence[int] | None = field(default=None, compare=False)
    # What was counted by pattern, with one table for each length of pattern.
    by_pattern: tuple[Rows, ...] = field(default=(), compare=False)
    # The numbers that `simulate` gave. Counts that have been changed since are taken as measured.
    as_simulated: tuple[int | None, ...] = field(default=(), compare=False)
    # What rounding took from each of those, if they are expectations.
    remainders: tuple[float, ...] = field(default=(), compare=False)
    # Signs of a false assumption that stored counts bring along, and their numbers do not show.
    doubts: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in COLUMNS + _OPTIONAL}
        given = {k: c for k, c in given.items() if c is not None or k not in _OPTIONAL}
        settings, _, order = (columns := Arrays.of("Counts", given)).arrange()
        rules = has_sent(columns, order), [k % settings == 0 for k in range(len(order))]
        bases = (checked_columns(columns, order, ending, *rules) for ending in ("_z", "_x"))
        table = tuple(tuple(map(Row, *basis)) for basis in bases)
        vars(self).update(as_columns(by_setting(table, settings), settings))
        vars(self)["doubts"] = tuple(self.doubts)
        vars(self)["by_pattern"] = (table,) if len(table[0]) > settings else tuple(self.by_pattern)
        if tuple(self.as_simulated) != self._numbers():
            vars(self).update(as_simulated=(), remainders=())

    @classmethod
    def from_csv(
        cls,
        path: FilePath,
        *,
        sheet: str | None = None,
        columns: Names | None = None,
        blocks: str | float | Iterable[str | float] | None = None,
        encoding: str | None = None,
    ) -> Self:
        """Return the totals in a text file or .xlsx workbook with columns named as the arguments.

        The settings may be the columns, or the basis may be one. ``columns`` gives the file's own
        headings, as ``{"clicks_z": "n_Z"}``. A file with several blocks of rows needs ``blocks``:
        ``"all"``, which leaves out totals and means, or the labels of those to add up.
        ``encoding`` names a code page other than cp1252, such as ``"gbk"``.

        Example:
            >>> with open("run.csv", "w") as file:
            ...     print("setting,sent_z,n,errors_z,sent_x,clicks_x,errors_x", file=file)
            ...     print("signal,9000,450,5,900,44,1", file=file)
            ...     print("decoy,1000,10,0,100,1,0", file=file)
            >>> qkd.Counts.from_csv("run.csv", columns={"clicks_z": "n"}).clicks_z
            (450, 10)
        """
        from ..files import count_tables

        return cls(**count_tables.read(path, sheet, columns, encoding, blocks))

    @classmethod
    def simulate(
        cls,
        source: Source,
        channel: Link,
        pulses: float,
        q_z: per_setting.BasesBySetting,
        seed: int | np.random.Generator | None = None,
    ) -> Self:
        """Return synthetic counts: the expected ones, rounded, or with a ``seed`` random ones.

        Args:
            source: The transmitter. Its gains are averaged over the histories.
            channel: The link, or a list of channels for equal slices of the run.
            pulses: How many pulses Alice sends, in all settings and bases.
            q_z: The probability of the Z basis: one for both parties, or Alice's and Bob's.
                Alice's may be one for each setting.
            seed: A whole number or a NumPy generator. The pulses are drawn independently.
        """
        exact = simulate_counts(source, channel, pulses, q_z, seed)
        return cls._simulated(exact, is_forecast=seed is None)

    def to_csv(self, path: FilePath) -> None:
        """Write the counts so that :meth:`from_csv` reads the same numbers. Returns nothing."""
        from ..files.writer import write_csv

        table, *others = self.by_pattern or [self.rows]
        if others or by_setting(table, self.settings) != self.rows:
            raise ValueError(
                "only a part of these counts is sorted by pattern, or sorted alike, or their "
                "totals were changed since, so one table cannot hold them. Save each run to a file "
                "of its own, and make any change in the rows by pattern"
            )
        if self.doubts:
            raise ValueError(
                f"a file would hide that these counts prove no key: {self.doubts[0]}. Read the "
                "lab's own file again"
            )
        columns = as_columns(table, self.settings)
        unknown = ("sent_z", "sent_x") if None in self.sent_z else ()
        write_csv(path, {name: c for name, c in columns.items() if c and name not in unknown})

    def __add__(self, other: "Counts") -> Self:
        if not isinstance(other, Counts):
            return NotImplemented
        if self.pattern != other.pattern:
            raise ValueError(
                f"cannot add counts with different settings: ({', '.join(self.pattern)}) and "
                f"({', '.join(other.pattern)})"
            )
        if self.is_forecast and other.is_forecast:
            remainders = map(Fraction, np.add(self.remainders, other.remainders))
            exact = np.array([self._numbers(), other._numbers(), [*remainders]], object).sum(axis=0)
            return self._simulated(exact.reshape(6, -1), is_forecast=True)
        total, alike = copy(self), dict[int, list[Rows]]()
        for table in *self.by_pattern, *other.by_pattern:
            alike.setdefault(len(table[0]), []).append(table)
        vars(total).update(as_columns(add_tables([self.rows, other.rows]), self.settings))
        vars(total).update(
            by_pattern=tuple(map(add_tables, alike.values())),
            as_simulated=total._numbers() if self.is_simulated and other.is_simulated else (),
            remainders=(),
            doubts=tuple(dict.fromkeys(self.doubts + other.doubts)),
        )
        return total

    def __radd__(self, other: int) -> Self:
        return self if other == 0 else NotImplemented  # sum() starts from 0

    @property
    def is_simulated(self) -> bool:
        """Whether these counts, or all the parts of this sum, are just as :meth:`simulate` gave."""
        return bool(self.as_simulated)

    @property
    def is_forecast(self) -> bool:
        """Whether these are the expected counts from :meth:`simulate`, not those of a run."""
        return bool(self.remainders)

    @property
    def settings(self) -> int:
        """The number of intensity settings."""
        return len(self.pattern)

    @property
    def rows(self) -> Rows:
        """The counts ``[basis][setting]``."""
        bases = []
        for basis in "zx":
            sent, *rest = (getattr(self, f"{n}_{basis}") for n in ("sent", "clicks", "errors"))
            stated = getattr(self, f"rounding_{basis}") or [0] * self.settings
            bases.append(tuple(map(Row, sent, *rest, map(max, stated, map(rounding, sent)))))
        return tuple(bases)

    def to_observations(self) -> Observations:
        """Return the gains and error rates, which :func:`key_rate` takes as free of noise."""
        if None in self.sent_z:
            raise ValueError(
                "missing columns 'sent_z' and 'sent_x': these counts do not say how many pulses "
                "were sent. Add the two columns or, for a finite key, call key_length"
            )
        columns: list[Any] = []
        for name, rows in zip(("sent_z", "sent_x"), self.rows, strict=True):
            if 0 in (sent := getattr(self, name)):
                raise ValueError(
                    f"{name} is 0 for '{self.pattern[sent.index(0)]}', so it has no gain"
                )
            rates = [wrong / n if n and wrong is not None else None for _, n, wrong, _ in rows]
            columns += [row.clicks / pulses for row, pulses in zip(rows, sent, strict=True)], rates
        data = Observations(self.pattern, *columns, counts=self)
        return replace(data, as_simulated=data._numbers()) if self.is_simulated else data

    def table(self) -> Table:
        return Table(COLUMNS, zip(*(getattr(self, name) for name in COLUMNS), strict=True))

    @classmethod
    def _simulated(cls, exact: Any, is_forecast: bool) -> Self:
        """From the six columns of numbers, before they are rounded."""
        columns: list[Any] = [[round(n) for n in column] for column in exact]
        remainders = tuple(float(n - round(n)) for column in exact for n in column) * is_forecast
        names, numbers = patterns.setting_names(len(columns[0])), tuple(chain(*columns))
        return cls(names, *columns, as_simulated=numbers, remainders=remainders)

    def _numbers(self) -> tuple[int | None, ...]:
        return tuple(n for name in COLUMNS[1:] for n in getattr(self, name))
