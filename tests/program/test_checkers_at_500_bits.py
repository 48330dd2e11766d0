"""The checker's formulas, written again and evaluated with 500 bits.

The bounds here are wide and the multipliers arbitrary, so that a wrong end of an interval or a
lost term shows at once, and a wrong rounding shows in some of the samples.
"""

from dataclasses import replace

import numpy as np
import pytest
from flint import arb
from helpers import MIXED

import qkdlib as qkd
from qkdlib.certificate import certified_bound, proves_infeasible
from qkdlib.exact.rounding import precision
from qkdlib.links.gains import Gains
from qkdlib.program.data import Cuts
from qkdlib.tight.check import rate

SOURCE = qkd.CoarseGrained(0.2, 2, (0.6, 0.2, 0.05), MIXED)
(BLOCK,) = SOURCE.tight_blocks(2)


@pytest.fixture(autouse=True)
def many_bits():
    with precision(500):
        yield


def balls(array):
    return np.vectorize(arb, otypes=[object])(array)


def assert_just_below(claimed, exact, slack=1e-13):
    assert not arb(claimed) > exact and exact - claimed < slack


def entropy(p):
    return arb(0) if p == 0 else -(p * p.log() + (1 - p) * (1 - p).log()) / arb(2).log()


@pytest.mark.parametrize("sense", [+1, -1])
def test_bound_is_the_dual_function(sense):
    rng, (p_low, p_high), inside = np.random.default_rng(0), balls([BLOCK.p_low, BLOCK.p_high]), 0
    for _ in range(200):
        gain_low = np.array([0.9 if sense > 0 else 0.2, 0.03, 0.01]) * rng.uniform(0.9, 1, 3)
        program = qkd.Program("P", sense, BLOCK, gain_low, gain_low * rng.uniform(1, 1.2, 3))
        # The last setting's weights are so small that they matter only beside the rounding.
        at_most, at_least = rng.uniform(0, 1, (2, 3)) ** 3 * [1, 6, 1e-19]
        if rng.random() < 0.5:
            at_most[:2] = at_least[1] = 0
        slope = balls(at_most)[:, None] * p_low - balls(at_least)[:, None] * p_high
        slope[0, 1] += sense
        least = balls(at_least) @ (balls(gain_low) - balls(BLOCK.tail))
        least -= balls(at_most) @ balls(program.gain_high)
        for (a, n), coefficient in np.ndenumerate(slope):
            least += coefficient.min(0) * (float(program.gain_high[a]) / p_low[a, n]).min(1)
        if rng.random() < 0.5:  # a negative weight would turn its constraint round
            at_most[at_most == 0] = -1
        bound = certified_bound(program, qkd.Multipliers(at_most, at_least, *Cuts.none()))
        assert_just_below(sense * bound, least.max(0 if sense > 0 else -1).min(max(sense, 0)))
        inside += 0 < bound < 1
    assert inside >= 3, "only trivial bounds were compared"


@pytest.mark.parametrize("tiny", [0, 1e-19])
def test_bound_from_the_signal_alone(tiny):
    """A weight too small to cancel the target leaves every other yield at its ceiling."""
    rng, (p_low, p_high) = np.random.default_rng(1), balls([BLOCK.p_low[0], BLOCK.p_high[0]])
    for _ in range(50):
        gain, weight = rng.uniform(0.9, 0.95), rng.uniform(0.5, 2) * (tiny or 1)
        program = qkd.Program("P1", +1, BLOCK, np.full(3, gain), np.full(3, 0.99))
        multipliers = qkd.Multipliers(np.zeros(3), np.array([weight, 0, 0]), *Cuts.none())
        least = weight * (gain - arb(BLOCK.tail[0]) - p_high[0] - p_high[2])
        assert least > 0 and all(p < 0.99 for p in p_low)
        assert_just_below(certified_bound(program, multipliers), least)


def test_a_program_that_holds_no_numbers_proves_nothing():
    program = qkd.Program("P1", +1, BLOCK, np.full(3, np.nan), np.ones(3))
    multipliers = qkd.Multipliers(np.zeros(3), np.ones(3), *Cuts.none())
    assert certified_bound(program, multipliers) == 0
    assert not proves_infeasible(program, multipliers)


def random_history(rng, z_errors):
    def interval(size):
        return tuple(np.sort(size * rng.uniform(0.8, 1, 2)).tolist())

    signal = Gains(interval(0.1), interval(z_errors), interval(0.1), interval(0.004))
    bounds = np.array([0.2, 0.2, 0.012, 0.002, 0.004]) * rng.uniform(0.5, 1, 5)
    return replace(BLOCK, weight=interval(0.9)), signal, bounds.tolist()


@pytest.mark.parametrize("z_errors", [0, 1e-3, 0.02, 0.08])
def test_rate_takes_the_safe_end_of_every_interval(z_errors):
    rng, chances = np.random.default_rng(2), (0.7, 0.2, 0.1 + 5e-8)
    (empty_low, one_low, _), one_high = balls(BLOCK.p_low[0]), arb(BLOCK.p_high[0, 1])
    for _ in range(150):
        history = block, signal, bounds = random_history(rng, z_errors)
        (low, high), (z1, x1, e1, z0, x0) = balls(block.weight), balls(bounds)
        proven, z0_lower = rate([history], chances, 1, 1.25)
        assert_just_below(z0_lower, low * empty_low * z0)
        assert_just_below(proven.z1_lower, low * one_low * z1)
        assert_just_below(proven.x1_lower, low * one_low * x1)
        errors = (one_high * e1).min(signal.x_error[1] - empty_low * x0 / 2)
        assert_just_below(-proven.e1_upper, -high * errors)

        secret = proven.z1_lower * (1 - entropy(arb(proven.e1_upper) / proven.x1_lower))
        right, wrong = high * (arb(signal.z[1]) - signal.z_error[0]), high * signal.z_error[1]
        disclosed = 1.25 * (right + wrong) * entropy((wrong / (right + wrong)).min(0.5))
        signal_share = chances[0] / sum(chances, arb(0))
        assert_just_below(proven.margin, signal_share * (z0_lower + secret - disclosed))
