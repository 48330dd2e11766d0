"""Synthetic source tables for any memory length. They are invented, not measured.

They stand in for the measured source of Pivoluska and Araújo in the chapter on Figure 2.
"""

from collections.abc import Sequence

import numpy as np

from ..common import checks, patterns
from .base import LEFT_OUT
from .gaussian import TruncatedGaussian


def synthetic_source(
    xi: int,
    probabilities: Sequence[float] = LEFT_OUT,
    *,
    intensities: Sequence[float] = (0.43, 0.1, 0.004),
    pull: Sequence[float] = (0.03, -0.06, 0.1),
    decay: float = 0.5,
) -> TruncatedGaussian:
    r"""A synthetic source in which each earlier pulse pulls on the current one.

    With nominal intensity :math:`a`, signal intensity :math:`\mu`, and :math:`c_j` the nominal
    intensity :math:`j` pulses back, the mean is

    .. math:: a \Bigl(1 + \text{pull} \sum_{j=1}^{\xi} \text{decay}^{j-1} (c_j/\mu - 1)\Bigr).

    The standard deviation is :math:`0.02 a + 0.0005`, and the cut is at three standard deviations,
    or at 0. The defaults give ``synthetic_source_xi2.csv``, and ``pull=(0.08, -0.15, 0.2)``
    gives ``synthetic_source_xi1.csv``; those files hold six digits.

    Args:
        xi: The memory length.
        probabilities: How often each setting is chosen.
        intensities: The nominal intensities, from the brightest down.
        pull: For each setting, how strongly the past moves it.
        decay: The factor by which the pull fades with each pulse.

    Returns:
        A :class:`TruncatedGaussian` with a row for each pattern.
    """
    nominal = np.array(checks.intensities(intensities))
    xi, decay = checks.memory(xi, len(nominal)), checks.number("decay", decay, 0, 1)
    pulls = np.array([checks.number("pull", p, -1, 1) for p in checks.sequence("pull", pull)])
    if len(pulls) != len(nominal):
        raise ValueError(f"pull must have one entry for each of the {len(nominal)} intensities")
    table = np.array(patterns.all_patterns(len(nominal), xi))
    history, current = table[:, :-1], table[:, -1]
    past = ((nominal[history] / nominal[0] - 1) * decay ** np.arange(xi)[::-1]).sum(axis=1)
    mean, std = nominal[current] * (1 + pulls[current] * past), 0.02 * nominal[current] + 0.0005
    if mean.min() < 0:
        raise ValueError(f"pull {tuple(pull)} and decay {decay} drive a mean intensity below 0")
    lower, upper = np.maximum(mean - 3 * std, 0), mean + 3 * std
    names = patterns.pattern_names(len(nominal), xi)
    return TruncatedGaussian(names, mean, std, lower, upper, probabilities, "synthetic")
