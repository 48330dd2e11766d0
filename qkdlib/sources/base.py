"""What every model of a transmitter offers: its blocks, for either analysis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..common import Floats, Pattern, Tabular, checks
from ..exact.rounding import precision
from .block import Block
from .photons import Pulse
from .tight_blocks import pooled, tight_fine_blocks

LEFT_OUT: Any = None  # the default of a field that the constructor fills in or asks for


class Source(Tabular, ABC):
    """A transmitter. Every kind is unchangeable, and describes itself by its blocks."""

    probabilities: Sequence[float]
    # The arguments that were left at the paper's values, which serve simulations only.
    defaults: tuple[str, ...] = ()

    def blocks(self, n_cut: int = 10) -> tuple[Block, ...]:
        """One block for each history that can occur, computed once and kept."""
        n_cut = checks.cut_off(n_cut)
        if n_cut not in self._kept_blocks:
            self._kept_blocks[n_cut] = self.derive_blocks(n_cut)
        return self._kept_blocks[n_cut]

    @abstractmethod
    def derive_blocks(self, n_cut: int) -> tuple[Block, ...]:
        """The blocks, computed afresh from the source's parameters."""

    def tight_blocks(self, n_cut: int = 10, sorted_by: int | None = None) -> tuple[Block, ...]:
        """The blocks of the tight analysis, computed once and kept.

        For data that are ``sorted_by`` fewer earlier settings than ξ, the histories are pooled.
        """
        key = checks.cut_off(n_cut), sorted_by
        if key not in self._kept_blocks:
            self._kept_blocks[key] = (
                self.derive_tight_blocks(key[0])
                if sorted_by is None
                else self.pool(self.tight_blocks(n_cut), sorted_by)
            )
        return self._kept_blocks[key]

    @precision()
    def derive_tight_blocks(self, n_cut: int) -> tuple[Block, ...]:
        """The blocks of the tight analysis, computed afresh from the source's parameters."""
        return tight_fine_blocks(self.pulses(n_cut), self.probabilities, getattr(self, "xi", 0))

    @precision()
    def pool(self, blocks: Sequence[Block], sorted_by: int) -> tuple[Block, ...]:
        """Tight ``blocks``, with those merged whose last ``sorted_by`` settings agree."""
        return pooled(blocks, self.probabilities, checks.integer("sorted_by", sorted_by))

    def pulses(self, n_cut: int) -> Callable[[Pattern], Pulse]:
        """The photon statistics for each pattern. Call it inside ``rounding.precision()``."""
        raise ValueError(f"the tight analysis needs the pulses of {type(self).__name__}")

    @abstractmethod
    def pattern_intensities(self) -> dict[str, float]:
        """The intensity at which a channel is simulated, for each pattern the model tells apart."""

    def greatest_shift(self, lag: int) -> Floats:
        """For each setting, the most that the one ``lag`` pulses back moves ln(intensity).

        It is infinite where only the blocks set a limit.
        """
        remembers = lag <= getattr(self, "xi", math.inf)
        return np.full(len(self.probabilities), math.inf if remembers else 0.0)

    @cached_property
    def _kept_blocks(self) -> dict[object, tuple[Block, ...]]:
        return {}

    def _set_settings(self, settings: int, **stated: tuple[Any, Any]) -> None:
        """Set the probabilities, and any other field that is ``stated`` with its paper's value.

        Each that was left out, here or in the source that this one copies, is noted as a default.
        """
        given = self.probabilities
        checked = None if given is None else checks.probabilities(given, settings)
        stated["probabilities"] = checked, checks.probabilities(None, settings)
        left_out = (
            name
            for name, (value, paper) in stated.items()
            if value is None or (name in self.defaults and value == paper)
        )
        self._set(defaults=tuple(left_out), **{k: v or paper for k, (v, paper) in stated.items()})

    def _set(self, **values: Any) -> None:
        """Fill in a frozen source's fields with their checked values."""
        vars(self).update(values)
