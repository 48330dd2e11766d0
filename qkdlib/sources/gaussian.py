"""A characterised source, whose intensity follows a truncated Gaussian for each pattern.

The model of Pivoluska and Araújo's eq. (45) and Figure 2; see the chapter "Fine-grained and
Gaussian models". Its photon statistics are in ``gaussian_photons.py``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import numpy as np

from ..common import FilePath, Names, Pattern, Table, checks, patterns
from ..common.columns import Arrays
from ..exact.rounding import precision
from .base import LEFT_OUT, Source
from .block import Block
from .fit.arrays import sum_arrays
from .fit.fitting import fit_table
from .gaussian_photons import GaussianPulse
from .overlaps import fine_blocks

PARAMETERS = ("mean", "std", "lower", "upper")
COLUMNS = ("pattern", *PARAMETERS)


@dataclass(frozen=True, repr=False)
class TruncatedGaussian(Source):
    """A characterised source: one Gaussian, cut to an interval, for each pattern.

    Args:
        pattern: Every pattern of ξ + 1 settings, oldest setting first, once and in any order.
        mean: For each, the mean of the Gaussian before it is cut, in photons per pulse.
        std: Its standard deviation before it is cut. 0 means a fixed intensity.
        lower: The least intensity.
        upper: The greatest intensity.
        probabilities: How often each setting is chosen. Measured data need them; for a
            simulation the default is the limit (1, 0, ..., 0).
        name: A label for the printed table.
    """

    pattern: Sequence[str]
    mean: Sequence[float]
    std: Sequence[float]
    lower: Sequence[float]
    upper: Sequence[float]
    probabilities: Sequence[float] = LEFT_OUT
    name: str = field(default="", compare=False)
    defaults: tuple[str, ...] = field(default=(), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        columns = Arrays.of("TruncatedGaussian", {name: getattr(self, name) for name in COLUMNS})
        settings, xi, order = columns.arrange()
        rows = [_checked_row(columns, i) for i in order]
        self._set(**dict(zip(PARAMETERS, zip(*rows, strict=True), strict=True)))
        self._set(pattern=tuple(patterns.pattern_names(settings, xi)))
        self._set_settings(settings)
        self._check_order(columns.origin)

    @classmethod
    def from_csv(
        cls,
        path: FilePath,
        probabilities: Sequence[float] | None = None,
        *,
        sheet: str | None = None,
        columns: Names | None = None,
        sigmas: float | None = None,
        encoding: str | None = None,
    ) -> Self:
        """Return the source whose ``pattern,mean,std,lower,upper`` are in a text file or workbook.

        ``probabilities`` must agree with those that :meth:`to_csv` stored, which serve without it.
        ``columns`` gives the file's own headings, as ``{"std": "sigma"}``, and
        ``{"pattern": ["previous", "current"]}`` joins several columns, oldest first. A table with
        no ``lower`` and ``upper`` is cut at ``sigmas`` standard deviations from the mean, and at 0.
        ``encoding`` names a code page other than cp1252, such as ``"gbk"``.
        """
        from ..files import source_tables

        return source_tables.read(cls, path, probabilities, sheet, columns, encoding, sigmas)

    @classmethod
    def from_records(
        cls,
        setting: Sequence[str | int],
        intensity: Sequence[float],
        xi: int,
        probabilities: Sequence[float] | None = None,
        *,
        pulse: Sequence[int] | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Fit a table to a train of pulses, by maximum likelihood.

        The fit is an estimate. A key rate is proven for the fitted table, not for the laser.
        Arrays are read in chunks, so memory-mapped ones may be of any length.

        Args:
            setting: Each pulse's setting, by name or by number from 0 for the signal.
            intensity: Each pulse's measured intensity, in photons.
            xi: How many earlier settings to sort the pulses by.
            probabilities: Those of the run that makes the key. By default, how often each setting
                occurs in the record.
            pulse: Each pulse's number, in rising order. Without it, no pulse may be missing.
            progress: Whether to show a bar. By default only a terminal or a live notebook gets one.

        Returns:
            The source with the fitted table. Its ``name`` counts any pulses that were dropped.

        Raises:
            AssumptionError: If the settings are not drawn independently with these probabilities,
                if the memory is longer than ``xi``, or if the fit misses its readings.

        Example:
            >>> rng = np.random.default_rng(0)  # a synthetic train
            >>> setting = rng.integers(0, 2, 2000)
            >>> intensity = rng.normal(np.where(setting == 0, 0.5, 0.1), 0.005)
            >>> source = qkd.TruncatedGaussian.from_records(setting, intensity, xi=1)
            >>> source.pattern[1], round(source.mean[1], 2)
            ('signal decoy', 0.1)
        """
        record = sum_arrays(setting, intensity, xi, pulse, progress)
        return cls(*fit_table(record, probabilities))

    @classmethod
    def from_records_csv(
        cls,
        path: FilePath,
        xi: int,
        probabilities: Sequence[float] | None = None,
        *,
        sheet: str | None = None,
        columns: Names | None = None,
        ignore: Sequence[str] = (),
        period: float | None = None,
        encoding: str | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Return :meth:`from_records` for a file of ``setting,intensity``, of up to 2 GB.

        The rows are consecutive pulses, unless a column ``pulse``, ``time`` or ``segment`` shows
        gaps. ``columns`` gives the file's own heading for any of these five names, and ``period``
        the time between two pulses, in the unit of ``time``. Any other column that rises in
        unequal steps is refused, unless ``ignore`` lists it as no clock and it shows no plain gaps.
        """
        from ..files.records import sum_file

        record = sum_file(path, xi, sheet, columns, ignore, period, encoding, progress)
        return cls(*fit_table(record, probabilities))

    def to_csv(self, path: FilePath) -> None:
        """Write every digit of the table, and any probabilities it was given. Returns nothing."""
        from ..files import source_tables

        source_tables.write(path, self)

    def scaled(self, factor: float) -> Self:
        """Return the source behind an attenuator that multiplies each intensity by ``factor``."""
        factor = checks.number("factor", factor, above=True)
        mean, std, lower, upper = (tuple(factor * x for x in getattr(self, n)) for n in PARAMETERS)
        return replace(self, mean=mean, std=std, lower=lower, upper=upper)

    @property
    def xi(self) -> int:
        """The memory length, which the patterns give."""
        return self.pattern[0].count(" ")

    def _check_order(self, origin: str) -> None:
        """The signal is brightest after each history; close decoys need differ only on average."""
        levels = np.clip(self.mean, self.lower, self.upper).reshape(-1, len(self.probabilities))
        swapped = levels[levels[:, 0] <= levels[:, 1:].max(axis=1)]
        for row in (*swapped[:1], levels.mean(axis=0)):
            if np.any(np.diff(row) >= 0):
                found = ", ".join(f"{a:.4g}" for a in row)
                raise ValueError(
                    f"{origin}: the intensities in column 'mean' must be in order, from the signal "
                    f"down to the vacuum; got {found}. A pattern lists the oldest setting first, "
                    "so its last word is the current pulse"
                )

    def parameters(self, row: int) -> tuple[float, float, float, float]:
        """Return the mean, std, lower and upper of ``pattern[row]``."""
        return self.mean[row], self.std[row], self.lower[row], self.upper[row]

    def pulses(self, n_cut: int) -> Callable[[Pattern], GaussianPulse]:
        """The photon statistics for each pattern. Call it inside ``rounding.precision()``."""
        shared_pulse = cache(GaussianPulse)

        def pulse(pattern: Pattern) -> GaussianPulse:
            row = patterns.position(pattern, len(self.probabilities))
            return shared_pulse(*self.parameters(row), n_cut)

        return pulse

    @precision()
    def derive_blocks(self, n_cut: int) -> tuple[Block, ...]:
        return fine_blocks(self.pulses(n_cut), self.probabilities, self.xi)

    @precision()
    def pattern_intensities(self) -> dict[str, float]:
        rows = enumerate(self.pattern)
        return {name: GaussianPulse(*self.parameters(row), 1).intensity for row, name in rows}

    def table(self) -> Table:
        label = f" ({self.name})" if self.name else ""
        chances = ", ".join(f"{p:.4g}" for p in self.probabilities)
        title = f"Truncated-Gaussian source{label}, ξ = {self.xi}, probabilities ({chances})"
        return Table(COLUMNS, zip(*(getattr(self, name) for name in COLUMNS), strict=True), title)


def _checked_row(columns: Arrays, i: int) -> tuple[float, ...]:
    mean, std, lower, upper = (columns.number(i, name, checks.MAX_INTENSITY) for name in PARAMETERS)
    if lower > upper:
        raise ValueError(
            f"{columns.where(i, 'lower')} must be at most upper; got {lower} > {upper}"
        )
    if std == 0 and not lower <= mean <= upper:
        raise ValueError(
            f"{columns.where(i, 'mean')} must lie between lower and upper when std is 0; "
            f"got {mean} outside [{lower}, {upper}]"
        )
    return mean, std, lower, upper
