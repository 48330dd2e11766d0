"""Signs in a link's data that an assumption of the proof is false. Each one refuses the key.

Every test yields a message for each sign that it finds. No test can lengthen a key, and silence
proves nothing. The page "Scope" lists them; `sources/` has those of a record of single pulses.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, cycle, product
from typing import Any

import numpy as np

from .common import AssumptionError, Floats, checks, patterns, printable, rounding
from .common.poisson import FIVE_SIGMA, binomial_noise, poisson_nats
from .finite.check_bases import unequal_gains
from .finite.check_key import ProtocolKey
from .links import Counts, Observations, Protocol
from .links.count_rows import Row
from .links.plain_link import binary_entropy, fit_plain_link
from .program.results import KeyRate
from .sources import Block, Fading, Source

_LEAST_ERROR_RATE = 1e-4  # no real link has less, and errors that were typed in thousands do
_ENOUGH_CLICKS = 20_000  # at an error rate of 0.1 %, so many hold under two errors once in 1e7
_GAIN_PRECISION = 0.01  # gains state no noise, so we take them as good to this share
_GREATEST_SHARE = 1.002  # room for the plain link's fit; a key's proof allows for noise itself
_SHIFT_ROOM = 1.5  # by this factor gains may follow the history more than the intensities can
_IMPOSSIBLE = math.log(1e9)  # nats
_COINCIDENCE = 1e-6  # about the most often that an honest plan is taken for a copy of the run
_NOISY_GAINS = "If this is counting noise, give key_length the counts, as it allows for that"


def settle(signs: Iterable[str], unproven: bool) -> tuple[str, ...]:
    """The signs, if a number was asked for in spite of them. Otherwise any sign is an error."""
    found = tuple(signs)
    if found and not unproven:
        raise AssumptionError(
            f"no key is proven, because {listed(found)}. For the number anyway, marked as not "
            "proven, pass unproven=True"
        )
    return found


def listed(signs: Sequence[str]) -> str:
    """The signs as one text."""
    return printable(". Also, ".join(signs))


def in_result(result: KeyRate | ProtocolKey) -> Iterator[str]:
    """Every sign in a finished result."""
    if isinstance(result, ProtocolKey):
        run = result.source, result.counts, result.protocol
        yield from in_run(*run, result.terms.leak, result.n_cut)
        yield from key_too_good(result)
    elif isinstance(data := result.link, Observations):
        yield from in_gains(result.source, data, result.q_z, result.analysis, result.n_cut)
        yield from rate_too_good(result)


# A finite run.


def in_run(
    source: Source, counts: Counts, protocol: Protocol, leak: float | None, n_cut: int
) -> Iterator[str]:
    """The signs that show before a key is computed."""
    sent, blocks = protocol.sent(source.probabilities), source.tight_blocks(n_cut)
    yield from _not_as_sent(counts, sent, protocol.pulses)
    yield from in_counts(counts, sent)
    yield from _counts_by_pattern(source, blocks, counts)

    remembers = any(block.excess and block.excess.values.any() for block in blocks)
    if remembers and not (hasattr(source, "xi") or isinstance(source, Fading)):
        yield (
            f"{type(source).__name__} has memory, but does not say how long it is. Give the class "
            "an attribute xi"
        )
    rows = [counts.rows[0][a] for a in protocol.key_settings(source.probabilities)]
    shannon = sum(n * binary_entropy(wrong / n) for _, n, wrong, _ in rows if wrong)
    if leak is not None and leak < shannon * (1 - 1e-12):
        yield (
            f"leak = {leak:g} is below the Shannon limit of {shannon:,.0f} bits for the key's Z "
            "errors. It is the number of all bits that were disclosed, and no ratio like f_ec"
        )
    plan = protocol.expected
    if plan and not (plan.is_forecast or counts.is_forecast) and is_copy(plan, counts):
        yield (
            "the protocol's expected counts match the run's own more closely than noise allows. A "
            "plan made after the run voids the proof: pass counts that were simulated or measured "
            "before it, or expected=None"
        )


def in_counts(counts: Counts, sent: Floats, sent_precision: float = 0) -> Iterator[str]:
    """The signs that need no source. ``sent`` has the pulses ``[basis, setting]``."""
    yield from counts.doubts
    clicks = np.array([counts.clicks_z, counts.clicks_x], float)
    errors = np.array([counts.errors_z, counts.errors_x], float)  # NaN where not measured
    if ratios := unequal_gains(clicks, sent, (1 - sent_precision, 1 + sent_precision)):
        found = ", ".join(f"{k:.3g} for '{counts.pattern[a]}'" for a, k in ratios.items())
        yield _unequal(f"by more than noise: X over Z is {found}")
    for basis, n, wrong in zip("ZX", clicks[:, 0], errors[:, 0], strict=True):
        if wrong > n / 2 and poisson_nats(np.array([wrong, n - wrong]), n / 2).sum() > FIVE_SIGMA:
            yield _swapped(basis, wrong / n)
        elif wrong < _LEAST_ERROR_RATE * n and n >= _ENOUGH_CLICKS and not counts.is_simulated:
            yield _too_few_errors("signal", basis, wrong / n)
    if not counts.is_simulated and (zeros := ", ".join(_false_zeros(counts, sent, clicks, errors))):
        yield (
            f'zero errors look like "not measured" in {zeros}: beside the other error rates, so '
            "many clicks would hold some. Leave a cell empty, or write None, if its bits were not "
            "compared"
        )


def key_too_good(key: ProtocolKey) -> Iterator[str]:
    """The sign that shows once a key is computed."""
    if key.bits and key.plain_share > _GREATEST_SHARE:
        yield _too_good("key", "entropy", key.plain_share)


def _not_as_sent(counts: Counts, means: Floats, pulses: float, blur: float = 0) -> Iterator[str]:
    """The first count that neither noise nor rounding explains, nor a share ``blur`` of a mean."""
    for (b, basis), (a, setting) in product(enumerate("zx"), enumerate(counts.pattern)):
        row, mean = counts.rows[b][a], float(means[b, a])
        noise = binomial_noise(pulses, min(mean / pulses, 1), 2 * counts.settings) + blur * mean
        if row.sent is not None and abs(row.sent - mean) > noise + row.allowance:
            name, found = "sent", row.sent
        elif row.clicks > mean + noise:
            name, found = "clicks", row.clicks
        else:
            continue
        yield (
            f"the counts do not fit the protocol: {name}_{basis} is {found:,} for '{setting}', but "
            f"it sends about {mean:,.0f} such pulses. Check the source's probabilities, q_z, and "
            "the number of pulses in all settings and bases, and that nothing was added twice. "
            "Give the numbers sent with all their digits"
        )
        return


def _false_zeros(counts: Counts, sent: Floats, clicks: Floats, errors: Floats) -> Iterator[str]:
    """Each cell with no errors, although another has too many for all to have fallen there.

    A dimmer setting errs more for each click, and a brighter one more for each pulse, so the
    lesser ratio is a fair share. It is halved for room, and the other basis may be far worse.
    """
    cells = [cell for cell in np.ndindex(errors.shape) if sent[cell] > 0]
    for cell in cells:
        for other in (other for other in cells if errors[other] > errors[cell] == 0):
            share = min(clicks[cell] / clicks[other], sent[cell] / sent[other])
            if errors[other] * math.log1p(share / (2 if other[0] == cell[0] else 50)) > _IMPOSSIBLE:
                yield f"errors_{'zx'[cell[0]]} of '{counts.pattern[cell[1]]}'"
                break


def is_copy(plan: Counts, run: Counts) -> bool:
    """Whether the run lies closer to the plan, as it is or scaled, than chance would put it.

    No value of a Poisson count C is likelier than 1/√(2πC). That bounds the chance of landing so
    near in each cell, and a small count is no evidence. If every cell is within the plan's
    rounding, the chances multiply. Otherwise Fisher's method combines them.
    """
    ours, theirs = ([*c.clicks_z, *c.clicks_x, *c.errors_z, *c.errors_x] for c in (run, plan))
    seen, planned, step = np.array([ours, theirs, [2 * rounding(n) for n in theirs]], float)
    clicks, errors = np.split(seen, 2)
    independent = np.concatenate([clicks - np.nan_to_num(errors), errors])  # right and wrong
    largest, compared = np.nanargmax(planned), np.isfinite(seen + planned) & (independent > 0)
    for scale in 1, seen[largest] / max(planned[largest], 1):
        centre, reach = scale * planned, scale * step
        if not (is_rounded := all((abs(seen - centre) < reach)[compared])):
            reach = abs(seen - centre) + 0.5
        values = np.maximum(np.ceil(centre + reach) - np.floor(centre - reach) - 1, 1)[compared]
        nats = np.log(np.maximum(np.sqrt(2 * np.pi * independent[compared]) / values, 1)).sum()
        orders = range(1 if is_rounded else len(values))
        if sum(nats**k / math.factorial(k) for k in orders) * math.exp(-nats) < _COINCIDENCE / 4:
            return True
        compared[largest] = False  # it sets the second scale
    return False


# Gains, which state no noise.


def in_gains(
    source: Source, data: Observations, q_z: checks.Bases, analysis: str, n_cut: int
) -> Iterator[str]:
    """The signs that show before a rate is computed."""
    blocks, settings = _blocks(source, analysis, n_cut), data.settings
    if counts := data.counts:
        yield from counts.doubts
        yield from _counts_by_pattern(source, blocks, counts)
        if not counts.is_simulated:
            yield from _not_as_stated(counts, source.probabilities, q_z)
    if 0 in source.probabilities and (data.xi or blocks[0].history) and not data.is_simulated:
        never = patterns.setting_names(settings)[source.probabilities.index(0)]
        yield (
            f"the source gives '{never}' the probability 0, so what follows it would be ignored, "
            "but the data show that it was sent. Give the probabilities that were really used"
        )

    gains = np.array([data.gain_z, data.gain_x])
    z, x = gains[:, ::settings]
    if (apart := abs(z - x) - _GAIN_PRECISION * np.maximum(z, x)).max() > 0:
        row = apart.argmax()
        found = f"{z[row]:.4g} in Z and {x[row]:.4g} in X for '{data.pattern[row * settings]}'"
        yield f"{_unequal(f'by more than 1 %: they are {found}')}. {_NOISY_GAINS}"
    for basis, gain, rates in zip("ZX", gains, data.measured_rates(), strict=True):
        known = np.where(gain > 0, np.array(rates, float), math.nan)
        if (worst := np.nan_to_num(known[::settings]).max()) > 0.5 + 1e-9:
            yield f"{_swapped(basis, worst)}. A bare number is a fraction, so 0.8 % is 0.008"
        elif not data.is_simulated:
            for row in np.flatnonzero(known < _LEAST_ERROR_RATE)[:1]:
                yield _too_few_errors(data.pattern[row], basis, known[row])

    # The weakest of three or more settings is mostly noise, so it is held to the next one's scale.
    scale = np.maximum(gains, gains[:, max(settings - 2, 1) :: settings].mean())
    weights = _history_weights(source, data.xi)
    for basis, gain, slack in zip("ZX", gains, scale * _GAIN_PRECISION / 2, strict=True):
        table = weights * [gain, slack, np.ones(len(gain)), np.zeros(len(gain))]
        for sign in _follows_history(source, blocks, basis, table, sigmas=0):
            yield f"{sign}. {_NOISY_GAINS}"


def rate_too_good(result: KeyRate) -> Iterator[str]:
    """The sign that shows once a rate is computed."""
    if not (result.rate and isinstance(data := result.link, Observations)):
        return
    gains = np.array([data.gain_z, data.gain_x, data.gain_x])
    gains[2] *= np.array(data.measured_rates()[1], float)
    weights = _history_weights(result.source, data.xi)
    gains = np.where(weights > 0, weights * gains, 0).reshape(3, -1, data.settings).sum(axis=1)
    pulses = 1e9 / gains[0, 0]  # any long run serves
    blocks = _blocks(result.source, result.analysis, result.n_cut)
    sent, seen = np.full((2, data.settings), pulses), pulses * gains
    plain = fit_plain_link(blocks, sent, seen[:2], seen[2])
    phase_error = result.e1_upper / result.x1_lower if result.x1_lower else 0.5
    entropy = result.z0_lower + result.z1_lower * (1 - binary_entropy(phase_error))
    share, quantity = max(
        (pulses * result.z1_lower / max(plain.single[0], 1), "gain of single photons"),
        (pulses * entropy / max(plain.worth[0], 1), "entropy"),
    )
    if share > 1 + _GAIN_PRECISION:
        yield f"{_too_good('rate', quantity, share)}. {_NOISY_GAINS}"


def _blocks(source: Source, analysis: str, n_cut: int) -> Sequence[Block]:
    return source.tight_blocks(n_cut) if analysis == "tight" else source.blocks(n_cut)


def _not_as_stated(
    counts: Counts, probabilities: Sequence[float], q_z: checks.Bases
) -> Iterator[str]:
    """As :func:`_not_as_sent`, with the number of pulses that the counts themselves suggest."""
    shares, (z, x) = Protocol(1, q_z).sent(probabilities), counts.rows
    sifted = sum(row.sent or 0 for row in z + x)
    if shares.any():  # or there is no key
        pulses, blur = sifted / shares.sum(), sum(row.allowance for row in z + x) / sifted
        yield from _not_as_sent(counts, pulses * shares, pulses, blur)


# Data by pattern.


def _counts_by_pattern(source: Source, blocks: Sequence[Block], counts: Counts) -> Iterator[str]:
    for basis, rows in zip(cycle("ZX"), chain.from_iterable(counts.by_pattern)):
        xi = patterns.history_length(len(rows), counts.settings)
        table = np.array([(r.clicks, rounding(r.clicks), r.sent, r.allowance) for r in rows], float)
        if rows[0].sent is None:
            table[:, 2] = _history_weights(source, xi)
        else:
            yield from _dependent_settings(basis, rows, counts.settings, xi)
        sigmas = math.sqrt(2 * math.log(1e4 * len(rows)))
        yield from _follows_history(source, blocks, basis, table.T, sigmas)


def _history_weights(source: Source, xi: int) -> Floats:
    """For each pattern, the probability of its history."""
    chances = np.divide(source.probabilities, sum(source.probabilities))
    weights: Any = np.ones(len(chances))
    for _ in range(xi):
        weights = np.kron(chances, weights)
    return weights


def _dependent_settings(basis: str, rows: Sequence[Row], settings: int, xi: int) -> Iterator[str]:
    """The first pattern whose pulses show that its last setting depends on its history."""
    sent, slack = np.array([(r.sent, r.allowance) for r in rows], float).T.reshape(2, -1, settings)
    after, total = sent.sum(axis=1), max(sent.sum(), 1)
    shares = sent.sum(axis=0) / total
    blur = (slack.sum(axis=0) + shares * slack.sum()) / total
    for place, (h, a) in enumerate(np.ndindex(sent.shape)):
        # Twice the noise, as the share is an estimate too.
        allowed = 2 * binomial_noise(after[h], shares[a], len(rows))
        allowed += slack[h, a] + shares[a] * slack[h].sum() + after[h] * blur[a]
        if abs(sent[h, a] - after[h] * shares[a]) > allowed:
            yield (
                f"the settings were not drawn independently: the pattern "
                f"'{patterns.pattern_names(settings, xi)[place]}' has {sent[h, a]:,.0f} pulses in "
                f"{basis}, where {after[h] * shares[a]:,.0f} are expected. So Eve may know a "
                "setting from those before it. Check the random numbers that choose the settings"
            )
            return


@np.errstate(all="ignore")  # a pattern may have no pulses, and a setting no light
def _follows_history(
    source: Source, blocks: Sequence[Block], basis: str, table: Floats, sigmas: float
) -> list[str]:
    """The first gain that depends on the history by more than the source's intensities can.

    For each pattern, ``table`` has its clicks, how far they may be off, and the same for its
    pulses. On a lossy link, two gains differ by no greater factor than their intensities do.
    """
    settings = len(source.probabilities)
    xi, names = patterns.history_length(table.shape[1], settings), patterns.setting_names(settings)
    dimmest = -np.log(np.max([block.p_high[:, 0] for block in blocks], axis=0))
    brightest = -np.log(np.min([block.p_low[:, 0] for block in blocks], axis=0))
    spread = np.where(brightest > dimmest, np.log(brightest / abs(dimmest)), 0)

    # Each lag by itself has the least noise. The whole history also shows what lags do together.
    lags, shaped = range(1, xi + 1), table.reshape(4, *[settings] * (xi + 1))
    views = [
        (f"the setting at lag {j}", shaped.sum(tuple(set(lags) - {xi + 1 - j})), [j]) for j in lags
    ]
    views += [("the history", table.reshape(4, -1, settings), [*lags])] * (xi > 1)
    for cause, (clicks, click_slack, pulses, pulse_slack), acting in views:
        low = np.maximum(np.sqrt(np.maximum(clicks - click_slack, 0)) - sigmas / 2, 0) ** 2
        high = (np.sqrt(clicks + click_slack + (sigmas > 0)) + sigmas / 2) ** 2
        most = np.where(pulses > 0, low / (pulses + pulse_slack), 0).max(axis=0)
        least = np.where(pulses > 0, high / (pulses - pulse_slack), math.inf).min(axis=0)
        allowed = np.minimum(spread, sum(map(source.greatest_shift, acting)))
        for a in np.flatnonzero(np.log(most / least) > _SHIFT_ROOM * allowed + 1e-9)[:1]:
            return [
                f"the gain of '{names[a]}' in {basis} changes with {cause} by a factor of at least "
                f"{most[a] / least[a]:.4g}, but the source lets its intensity change only by "
                f"{math.exp(allowed[a]):.4g}. Check the source's deviation and the length of its "
                "memory, the detectors' dead time, and that the settings are drawn independently"
            ]
    return []


# What counts and gains have in common.


def _unequal(how: str) -> str:
    return (
        f"the gains in Z and X differ {how}. The proof assumes that whether Bob clicks does not "
        "depend on his basis. Check the basis probabilities, and then the receiver"
    )


def _swapped(basis: str, rate: float) -> str:
    return (
        f"the signal's error rate in {basis} is {rate:.3g}, which is above one half. Check whether "
        "the right and the wrong bits, or the two detectors, are swapped"
    )


def _too_few_errors(pattern: str, basis: str, rate: float) -> str:
    return (
        f"the error rate of '{pattern}' in {basis} is {100 * rate:.3g} %, but no real link gets "
        "below 0.01 %. Check that the errors were measured, on all bits and all detectors, and "
        "that they are not given in thousands or as a fraction that is marked as per cent"
    )


def _too_good(result: str, quantity: str, share: float) -> str:
    return (
        f"the {result} is too good to be true: its {quantity} is {share:.1%} of that of a plain "
        "lossy link with these data. Check the intensities, their probabilities and q_z, as a slip "
        "in them looks like this. So can an attack, or a loss that falls below about 6 dB for a "
        "part of the run"
    )
