"""What a link tells the programs: bounds on the gains and error gains in eqs. (24)–(26)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..common import Bounds, Pattern, checks
from ..sources import Block


class Gains(NamedTuple):
    """Bounds on one setting's clicks and errors per pulse. (0, 1) means not measured."""

    z: Bounds
    z_error: Bounds
    x: Bounds
    x_error: Bounds


@dataclass(frozen=True)
class ChannelGains:
    """A reader's own channel as a file holds it: its gains after each history of one source."""

    name: str
    histories: tuple[Pattern, ...]
    rows: tuple[tuple[Gains, ...], ...]

    def __post_init__(self) -> None:
        for low, high in (bounds for row in self.rows for gains in row for bounds in gains):
            checks.number("a gain's upper bound", high, checks.number("a gain", low), 1)
        vars(self)["_after"] = dict(zip(self.histories, self.rows, strict=True))

    def gains(self, block: Block, probabilities: Sequence[float]) -> list[Gains]:
        """Bounds on each setting's gains."""
        return list(vars(self)["_after"][block.history])
