"""Photon-number bounds for a pulse whose intensity lies in an interval: the paper's eq. (5).

See the chapter "Assumptions and bounds". Call these inside ``rounding.precision()``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import NamedTuple, Protocol, Self

from flint import arb

from ..exact.rounding import down, enclose, up

_SERIES_REST = 1e-24  # probability left out of an overlap; leaving it out lowers τ, which is safe


class PhotonBounds(NamedTuple):
    """Bounds on the probabilities of 0 to ``n_cut`` photons, and on the rest."""

    low: list[float]
    high: list[float]
    tail: float


class Pulse(Protocol):
    """The photon statistics of the pulse at the end of one pattern."""

    @property
    def intensity(self) -> float:
        """The intensity at which a channel is simulated."""

    @property
    def bounds(self) -> PhotonBounds:
        """The photon-number bounds."""

    @property
    def extremes(self) -> tuple[PhotonBounds, ...]:
        """The whole distribution if it is known, or else the dimmest one and the brightest."""

    def overlap(self, other: Self) -> arb:
        """A lower bound on the sum over n of sqrt(p(n) p'(n))."""


def poisson(intensity: arb) -> Iterator[arb]:
    """The probabilities of 0, 1, 2, ... photons, eq. (1)."""
    term = (-intensity).exp()
    for n in count(1):
        yield term
        term = term * intensity / n


@dataclass(eq=False)
class IntervalPulse:
    """A pulse whose intensity is anywhere within a relative ``delta`` of its nominal value.

    The bounds need ``intensity * (1 + delta) <= 1`` or ``delta = 0``.
    """

    intensity: float
    delta: float
    n_cut: int

    @cached_property
    def ends(self) -> tuple[arb, arb]:
        """a⁻ and a⁺."""
        return self.intensity * (1 - arb(self.delta)), self.intensity * (1 + arb(self.delta))

    @cached_property
    def bounds(self) -> PhotonBounds:
        """Eq. (5)."""
        if self.delta and self.intensity * (1 + self.delta) > 1:
            raise ValueError(f"eq. (5) needs a⁺ <= 1; got {self.intensity} (1 + {self.delta})")
        dim, bright = (list(islice(poisson(end), self.n_cut + 1)) for end in self.ends)
        tail = enclose(1 - sum(bright, arb(0)))[1]
        dim[0], bright[0] = bright[0], dim[0]  # p(0) falls with the intensity; the others rise
        return PhotonBounds([down(p) for p in dim], [up(p) for p in bright], tail)

    @cached_property
    def extremes(self) -> tuple[PhotonBounds, ...]:
        return tuple(enclosed(converged(poisson(end), 0)) for end in self.ends)

    def overlap(self, other: Self) -> arb:
        (a_min, a_max), (b_min, b_max) = self.ends, other.ends
        # The terms with n >= 1 are an exponential series, so they are summed exactly.
        photons = (-(a_min + b_min) / 2).exp() * (a_min * b_min).sqrt().expm1()
        return (-(a_max + b_max) / 2).exp() + photons


def enclosed(terms: list[arb]) -> PhotonBounds:
    """Floats on both sides of each probability, and above all the rest."""
    rest = enclose(1 - sum(terms, arb(0)))[1]
    return PhotonBounds([down(p) for p in terms], [up(p) for p in terms], rest)


def converged(series: Iterator[arb], n_cut: int) -> list[arb]:
    """The terms up to ``n_cut`` and until the rest is negligible; none if they lose accuracy."""
    terms, rest, negligible = [], arb(1), arb(_SERIES_REST)
    for term in series:
        if term.rel_accuracy_bits() < 100:
            return []
        terms.append(term)
        rest -= term
        if len(terms) > n_cut and rest < negligible:
            break
    return terms
