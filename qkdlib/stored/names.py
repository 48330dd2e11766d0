"""The module paths that the pickles of earlier releases name.

This module stands in for each one that is gone, so it imports all that a pickle may ask of them.
"""
# ruff: noqa: F401

import sys
from importlib import import_module

from ..common import InfeasibleError, Table, VerificationError
from ..common.patterns import PatternValues
from ..finite.check_costs import Terms
from ..finite.check_entropy import Attack, KeyBet
from ..finite.check_key import ProtocolKey
from ..keyrate import programs, solve
from ..links import Channel, Gains, Observations
from ..paper.cs import g_minus, g_minus_slope, g_plus, g_plus_slope
from ..program.check_rate import ProvenRate
from ..program.data import Cuts, Multipliers, Program, Solution
from ..program.results import HistoryResult, KeyRate
from ..sources import Block, Excess, Source, TruncatedGaussian
from ..sources.gaussian_photons import GaussianPulse
from ..sources.photons import IntervalPulse, PhotonBounds
from ..sources.synthetic import synthetic_source
from ..studies.optimize import optimize_intensities
from ..studies.sweeps import Sweep, max_distance, sweep
from ..verification import verify
from .states import Solutions, SumOfRounded
from .three_bets import Bet, KeyLength

Budget, PaperSolutions, TightSolutions = Table, Solutions, Solutions

GONE = [
    # Release 1.0
    *("channel", "cs", "display", "gaussian", "methods", "observations", "patterns", "photons"),
    *("optimize", "results", "sweeps", "synthetic"),
    # Releases 1.1 and 1.2
    *("certificate.bets", "certificate.entropy", "certificate.key", "certificate.length"),
    *("certificate.rate", "certificate.results", "certificate.verification", "links.rounded"),
    *("solvers", "solvers.cs", "solvers.methods"),
    # Releases 1.3 and 1.4
    *("finite.diagnostics", "finite.one_bet", "finite.three_bets"),
    *("finite.one_bet.check_entropy", "finite.one_bet.check_key"),
    *("finite.three_bets.check_bets", "finite.three_bets.check_length"),
]
# Modules that still exist, and what they no longer hold.
LEFT: dict[str, list[type]] = {
    "common.rounded": [SumOfRounded],
    "program": [Block, Cuts, Excess, Gains, Multipliers, Program, Solution],
    "sources.intervals": [Source],
    "sources.photons": [GaussianPulse],
}


def install() -> None:
    """Make each earlier path lead to today's class."""
    for path in GONE:
        sys.modules[f"qkdlib.{path}"] = sys.modules[__name__]
    for path, classes in LEFT.items():
        for kind in classes:
            setattr(import_module(f"qkdlib.{path}"), kind.__name__, kind)
