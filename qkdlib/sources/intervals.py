"""Sources whose intensities are exact, or known only to lie in an interval: the paper's eq. (2).

See the chapters "Assumptions and bounds" and "Fine-grained and Gaussian models".
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import cycle
from types import MethodType
from typing import Any

from ..common import Pattern, Table, checks, patterns, spellings
from ..exact.rounding import precision
from .base import LEFT_OUT, Source
from .block import Block
from .excess import uniform_excess
from .overlaps import coarse_block, fine_blocks
from .photons import IntervalPulse
from .tight_blocks import tight_coarse_block, tight_fine_blocks

PAPER_INTENSITIES = (0.48, 0.1, 1e-4)


class IntervalSource(Source):
    """A source given by nominal intensities."""

    intensities: Sequence[float]

    def __post_init__(self) -> None:
        given = None if self.intensities is None else checks.intensities(self.intensities)
        self._set_settings(len(given or PAPER_INTENSITIES), intensities=(given, PAPER_INTENSITIES))

    def pattern_intensities(self) -> dict[str, float]:
        names = patterns.setting_names(len(self.intensities))
        return dict(zip(names, self.intensities, strict=True))

    def _within(self, delta: float, n_cut: int) -> list[IntervalPulse]:
        return [IntervalPulse(a, delta, n_cut) for a in self.intensities]

    def _check_delta(self, name: str, value: Any, setting: int = 0) -> float:
        delta = checks.number(name, value, 0, 1)
        brightest = self.intensities[setting] * (1 + delta)
        if brightest > 1:
            raise ValueError(
                f"intensities and {name} give a⁺ = {brightest:.10g}, but the interval models "
                "hold only for a⁺ = a (1 + delta_max) <= 1; lower the intensity, or use Ideal "
                "or TruncatedGaussian"
            )
        return delta

    def _settings_table(self, title: str) -> Table:
        names = patterns.setting_names(len(self.intensities))
        rows = zip(names, self.intensities, self.probabilities, strict=True)
        return Table(["setting", "intensity", "probability"], rows, title)


@dataclass(frozen=True, repr=False)
class Ideal(IntervalSource):
    """Exact, independent intensities: the standard decoy-state linear program.

    Args:
        intensities: Mean photon numbers of two or more settings, from the brightest down.
        probabilities: How often each setting is chosen.

    Measured data need both. A simulation may leave them at the paper's values, which are
    (0.48, 0.1, 1e-4) and the limit (1, 0, ..., 0). The field ``defaults`` names those left out.
    """

    intensities: Sequence[float] = LEFT_OUT
    probabilities: Sequence[float] = LEFT_OUT
    defaults: tuple[str, ...] = field(default=(), compare=False, kw_only=True)

    @precision()
    def derive_blocks(self, n_cut: int) -> tuple[Block, ...]:
        return (coarse_block(self._within(0.0, n_cut), self.probabilities, 0),)

    @precision()
    def derive_tight_blocks(self, n_cut: int) -> tuple[Block, ...]:
        return (tight_coarse_block(self._within(0.0, n_cut), self.probabilities, 0),)

    def table(self) -> Table:
        return self._settings_table("Ideal source")


@dataclass(frozen=True, repr=False)
class CoarseGrained(IntervalSource):
    """Intensities that depend on earlier settings, analysed without regard to the history.

    Args:
        delta_max: The largest relative deviation of an intensity from its nominal value.
        xi: How many earlier settings can affect a pulse. There is no upper limit.
        intensities: As for :class:`Ideal`, with ``a * (1 + delta_max)`` at most 1.
        probabilities: As for :class:`Ideal`.
    """

    delta_max: float
    xi: int
    intensities: Sequence[float] = LEFT_OUT
    probabilities: Sequence[float] = LEFT_OUT
    defaults: tuple[str, ...] = field(default=(), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(delta_max=self._check_delta("delta_max", self.delta_max))
        self._set(xi=checks.integer("xi", self.xi))

    @precision()
    def derive_blocks(self, n_cut: int) -> tuple[Block, ...]:
        return (coarse_block(self._within(self.delta_max, n_cut), self.probabilities, self.xi),)

    @precision()
    def derive_tight_blocks(self, n_cut: int) -> tuple[Block, ...]:
        pulses = self._within(self.delta_max, n_cut)
        return (tight_coarse_block(pulses, self.probabilities, self.xi),)

    def table(self) -> Table:
        title = f"Coarse-grained source, largest deviation {self.delta_max:g}, ξ = {self.xi}"
        return self._settings_table(title)


@dataclass(frozen=True, repr=False)
class FineGrained(IntervalSource):
    """Intensities that depend on earlier settings, analysed one history at a time.

    Args:
        delta_max: One largest relative deviation, or a mapping from every pattern of
            ``xi + 1`` settings, such as ``"decoy signal"``, to its own.
        xi: How many earlier settings can affect a pulse.
        intensities: As for :class:`CoarseGrained`.
        probabilities: As for :class:`Ideal`.
    """

    delta_max: float | Mapping[str, float]
    xi: int
    intensities: Sequence[float] = LEFT_OUT
    probabilities: Sequence[float] = LEFT_OUT
    defaults: tuple[str, ...] = field(default=(), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(xi=checks.memory(self.xi, len(self.intensities)))
        if isinstance(self.delta_max, Mapping):
            self._set(delta_max=self._check_deltas(self.delta_max))
        else:
            self._set(delta_max=self._check_delta("delta_max", self.delta_max))

    def _check_deltas(self, deltas: Mapping[str, float]) -> Mapping[str, float]:
        labels = list(deltas)
        places = [f"delta_max[{label!r}]" for label in labels]
        settings, xi, order = spellings.arrange(labels, places, "delta_max")
        if (settings, xi) != (len(self.intensities), self.xi):
            raise ValueError(
                f"delta_max has the patterns of {settings} settings with xi = {xi}, but there "
                f"are {len(self.intensities)} intensities and xi = {self.xi}"
            )
        values = [
            self._check_delta(places[i], deltas[labels[i]], place % settings)
            for place, i in enumerate(order)
        ]
        return patterns.PatternValues(
            zip(patterns.pattern_names(settings, xi), values, strict=True)
        )

    def pulses(self, n_cut: int) -> Callable[[Pattern], IntervalPulse]:
        shared_pulse = cache(IntervalPulse)

        def pulse(pattern: Pattern) -> IntervalPulse:
            delta = self.delta_max
            if isinstance(delta, Mapping):
                delta = delta[patterns.pattern_name(pattern, len(self.intensities))]
            return shared_pulse(self.intensities[pattern[-1]], delta, n_cut)

        return pulse

    @precision()
    def derive_blocks(self, n_cut: int) -> tuple[Block, ...]:
        return fine_blocks(self.pulses(n_cut), self.probabilities, self.xi)

    @precision()
    def derive_tight_blocks(self, n_cut: int) -> tuple[Block, ...]:
        # One set of cuts serves all histories only if they all have the intervals of one delta_max.
        # A subclass's own pulses may be wider, and then these cuts would give too high a rate.
        has_own_pulses = self.pulses != MethodType(FineGrained.pulses, self)
        shared = None
        if not (has_own_pulses or isinstance(self.delta_max, Mapping)):
            pulses = self._within(self.delta_max, n_cut)
            shared = uniform_excess(pulses, self.probabilities, self.xi)
        return tight_fine_blocks(self.pulses(n_cut), self.probabilities, self.xi, shared)

    def pattern_intensities(self) -> dict[str, float]:
        names = patterns.pattern_names(len(self.intensities), self.xi)
        return dict(zip(names, cycle(self.intensities)))

    def table(self) -> Table:
        deltas = self.delta_max
        if isinstance(deltas, Mapping):
            deviation = f"from {min(deltas.values()):g} to {max(deltas.values()):g} by pattern"
        else:
            deviation = f"{deltas:g}"
        title = f"Fine-grained source, largest deviation {deviation}, ξ = {self.xi}"
        return self._settings_table(title)
