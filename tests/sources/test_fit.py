"""Fitting a table to records of single pulses, and the signs that refuse one. All synthetic."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import MIXED, synthetic_table
from scipy.signal import max_len_seq
from scipy.stats import truncnorm

import qkdlib as qkd
from qkdlib.sources.fit import arrays

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*pulses were dropped")

fit = qkd.TruncatedGaussian.from_records
LEVELS = np.array([0.43, 0.1, 0.004])
RNG = np.random.default_rng(5)
SETTING = RNG.choice(3, 100_000, p=MIXED)
EVEN = RNG.integers(0, 3, 100_000)
LONG = RNG.choice(3, 400_000, p=MIXED)
KEPT = np.flatnonzero(RNG.random(len(SETTING)) < 0.5)


def readings(setting, shift=0, width=0.01):
    jitter = np.random.default_rng(1).normal(size=len(setting))
    return LEVELS[setting] * (1 + shift + width * jitter)


def after(lag, setting=SETTING):
    """Whether the pulse this many places back was no signal."""
    return np.roll(setting, lag) > 0


READING = readings(SETTING, -0.02 * after(1))


def test_fit_recovers_the_gaussians_before_a_lopsided_cut():
    table = synthetic_table()
    mean, std, rows = np.array(table.mean), np.array(table.std), 3 * np.roll(LONG, 1) + LONG
    fitted = fit(LONG, truncnorm.rvs(-0.8, 2.5, mean[rows], std[rows], random_state=5), xi=1)
    assert np.all(abs(fitted.mean - mean) < 0.1 * std)  # the samples' mean is 0.35 std too high
    np.testing.assert_allclose(fitted.std, std, rtol=0.07)
    np.testing.assert_allclose(fitted.lower, mean - 0.8 * std, rtol=1e-2)


@pytest.mark.parametrize("shape", ["normal", "uniform", "rayleigh"])
@pytest.mark.parametrize("length", [50, 6000])
def test_no_nearby_gaussian_is_more_likely(shape, length):
    rng = np.random.default_rng(1)
    setting = rng.permutation(length) % 2
    reading = LEVELS[setting] + 0.002 * getattr(rng, shape)(size=length)
    source, samples = fit(setting, reading, 0), reading[setting == 1]
    mean, std, lower, upper = source.parameters(1)

    def likelihood(m, s):
        return truncnorm.logpdf(samples, (lower - m) / s, (upper - m) / s, m, s).mean()

    assert source.pattern_intensities()["decoy"] == pytest.approx(samples.mean(), 1e-3)
    for shift, factor in (0.01, 1), (-0.01, 1), (0, 0.99), (0, 1.01):
        if mean + shift * std >= 0:
            assert likelihood(mean + shift * std, factor * std) < likelihood(mean, std) + 1e-5


def test_constant_readings_give_fixed_intensities():
    source = fit(SETTING, readings(SETTING, -0.02 * after(1), 0), 1)
    assert source.std == (0,) * 9 and source.mean[:4] == (0.43, 0.1, 0.004, 0.43 * 0.98)


@pytest.mark.parametrize("noise", [0.0015, 0.01])
def test_noise_below_zero_keeps_the_means(noise):
    reading = np.random.default_rng(2).normal(READING, noise)
    with pytest.warns(qkd.AssumptionWarning, match="detector's noise.*cut at 0") as caught:
        source = fit(SETTING, reading, 1)
    assert [warning.filename for warning in caught] == [__file__] and source.lower[2] == 0
    codes = 3 * SETTING[:-1] + SETTING[1:]
    means = np.bincount(codes, reading[1:]) / np.bincount(codes)
    np.testing.assert_allclose(list(source.pattern_intensities().values()), means, rtol=1e-6)


@pytest.mark.parametrize("analysis", ["paper", "tight"])
def test_a_detectors_noise_does_not_raise_the_rate(analysis):
    """The fit takes it for jitter, so the notice on negative readings may stay a notice."""
    noise, codes = np.random.default_rng(2).normal(0, 0.01, len(SETTING)), 3 * np.roll(SETTING, 1)
    codes += SETTING
    noise -= (np.bincount(codes, noise) / np.bincount(codes))[codes]  # so that no mean moves
    with pytest.warns(qkd.AssumptionWarning, match="detector's noise"):
        clean, noisy = (fit(SETTING, reading, 1) for reading in (READING, READING + noise))
    for km in 20, 100:
        data = qkd.Observations.simulate(clean, qkd.Channel(km))
        true, found = (qkd.key_rate(s, data, analysis=analysis).rate for s in (clean, noisy))
        assert 0.99 * true < found <= true


def test_a_coarse_digitiser_keeps_the_means():
    reading = 0.0026 * np.round(readings(SETTING) / 0.0026)
    means = np.bincount(SETTING, reading) / np.bincount(SETTING)
    found = list(fit(SETTING, reading, 0).pattern_intensities().values())
    np.testing.assert_allclose(found, means, rtol=1e-3)


def test_only_unbroken_runs_count():
    whole = KEPT[2:][KEPT[2:] - KEPT[:-2] == 2]
    dropped = f"{len(KEPT) - 2 - len(whole):,}"
    with pytest.warns(qkd.AssumptionWarning, match=f"{dropped} of {len(KEPT):,} pulses were dro"):
        source = fit(EVEN[KEPT], readings(EVEN)[KEPT], 2, pulse=KEPT)
    codes = sum(3**lag * EVEN[whole - lag] for lag in range(3))
    assert source.upper == tuple(readings(EVEN)[whole][codes == c].max() for c in range(27))
    assert source.name.endswith(dropped)


def test_the_records_frequencies_count_as_given():
    source = fit(SETTING, READING, 1)
    assert source.probabilities == tuple(np.bincount(SETTING) / len(SETTING))
    assert source.defaults == () and fit(SETTING, READING, 1, MIXED).probabilities == MIXED
    assert replace(source, probabilities=(0.9, 0.05, 0.05)).probabilities == (0.9, 0.05, 0.05)


def test_every_kind_of_array_gives_the_same_fit(tmp_path, monkeypatch):
    setting, reading = SETTING[:4000], READING[:4000].astype(np.float32)
    whole, names = fit(setting, reading, 1), np.array(["μ1", "μ2", "μ3"])[setting]
    np.save(tmp_path / "intensity.npy", reading)
    mapped = np.load(tmp_path / "intensity.npy", mmap_mode="r")
    letters = np.array([b"S", b"D", b"V"])[setting]
    monkeypatch.setattr(arrays, "_CHUNK", 37)
    for labels in setting.astype(np.uint8), setting * 1.0, setting.tolist(), names, letters:
        assert fit(labels, mapped, 1) == whole
    assert fit(iter(names), reading.tolist(), 1, pulse=range(2**60, 2**60 + 4000)) == whole
    assert fit(setting[:, None], reading[None], 1) == whole


def test_the_sums_by_lag_are_those_of_a_plain_count_across_gaps_and_chunks(monkeypatch):
    monkeypatch.setattr(arrays, "_CHUNK", 5)
    kept = KEPT[:1500]
    record = arrays.sum_arrays(np.array([*"SDV"])[2 - EVEN[kept]], READING[kept], 1, kept, False)
    record.finish()
    setting, counts = dict(zip(kept, 2 - EVEN[kept], strict=True)), np.zeros((8, 3, 3))
    for i in kept[1:][np.diff(kept) == 1]:
        for lag in range(2, 10):
            if i - lag in setting:
                counts[lag - 2, setting[i - lag], setting[i]] += 1
    np.testing.assert_array_equal(record.lags.sums()[0, :, :, 0], counts)


def test_memory_does_not_grow_with_the_record():
    peaks = []
    for length in 150_000, 400_000:
        reading = readings(LONG[:length])
        tracemalloc.start()
        fit(LONG[:length], reading, 0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 200_000  # less than a byte for each further pulse


def replaced(values, places, new):
    values = values.copy()
    values[places] = new
    return values


def pseudo_random(bits):
    """Settings from two bits each of a shift register's sequence."""
    sequence = max_len_seq(bits, length=200_000)[0]
    return np.minimum(2 * sequence[::2] + sequence[1::2], 2)


DEPENDENT = {
    "a fixed frame": (np.tile([0] * 7 + [1, 1, 2], 500), 1, "depend on earlier ones"),
    "rows sorted by setting": (np.sort(SETTING), 0, "depend on earlier ones"),
    "no two vacua in a row": (SETTING * (SETTING + np.roll(SETTING, 1) < 4), 1, "After 'vacuum'"),
    "a weak link at lag 5": (
        replaced(SETTING, slice(5, None, 16), SETTING[:-5:16]),
        1,
        "After a (decoy|vacuum) at lag 5",
    ),
    "shuffled frames": (
        RNG.permuted(np.tile([0] * 14 + [1] * 4 + [2] * 2, (5000, 1)), axis=1).ravel(),
        1,
        "depend on earlier ones",
    ),
    "a signal in each 50th slot": (replaced(EVEN, slice(0, None, 50), 0), 0, "0 pulses earlier"),
    "a shift register of 15 bits": (pseudo_random(15), 1, "depend on"),
    "a pattern of 1,000": (np.resize(SETTING[:1000], 1900), 0, "those 1,000 pulses earlier"),
    "a pattern of 300,000": (np.resize(LONG[:300_000], 400_000), 1, "repeat after 300,000"),
}


@pytest.mark.parametrize(("setting", "xi", "sign"), DEPENDENT.values(), ids=DEPENDENT)
def test_settings_that_depend_on_earlier_ones(setting, xi, sign):
    with pytest.raises(qkd.AssumptionError, match=f"{sign}.*record with random settings"):
        fit(setting, readings(setting), xi)


LATE = np.arange(len(LONG)) > 300_000
MEMORIES = {
    "xi = 0": (SETTING, READING, 0, r"A signal at lag 1 moves the signal's mean of 0.427\d by "),
    "lag 9": (SETTING, readings(SETTING, 0.01 * after(9)), 1, r"lag 9 .* -0.004\d? photons.*xi=9"),
    "no jitter": (SETTING, readings(SETTING, 1e-6 * after(2), 0), 1, "at lag 2"),
    "only late": (LONG, readings(LONG, 0.01 * after(3, LONG) * LATE), 1, "at lag 3"),
    "a change of setting": (
        EVEN,
        readings(EVEN, 0.01 * (np.roll(EVEN, 1) != np.roll(EVEN, 2))),
        1,
        r"at lag 2, with a \w+ after it",
    ),
    "the width": (SETTING, readings(SETTING, 0, 0.01 + 0.003 * after(2)), 1, "signal's variance"),
    "a reflection": (SETTING, readings(SETTING, 0.002 * after(130)), 1, "130 pulses earlier"),
    "newest first": (SETTING[::-1], READING[::-1], 1, "later setting, at lag -1.*oldest"),
}


@pytest.mark.parametrize(("setting", "reading", "xi", "sign"), MEMORIES.values(), ids=MEMORIES)
def test_a_longer_memory(setting, reading, xi, sign):
    with pytest.raises(qkd.AssumptionError, match=sign):
        fit(setting, reading, xi)


def test_signs_show_through_gaps():
    with pytest.raises(qkd.AssumptionError, match="longer than xi=1.* at lag 9"):
        fit(SETTING[KEPT], readings(SETTING, 0.01 * after(9))[KEPT], 1, pulse=KEPT)
    repeated = np.resize(SETTING[:70_000], len(SETTING))[KEPT]
    with pytest.raises(qkd.AssumptionError, match="those 70,000 pulses earlier"):
        fit(repeated, readings(repeated), 1, pulse=KEPT)


DECOYS, VACUA = np.flatnonzero(SETTING == 1), np.flatnonzero(SETTING == 2)
MISSED = {
    "a bright stray": (replaced(READING, VACUA[99], 0.05), rf"0.05, at intensity\[{VACUA[99]}\]"),
    "a dark stray": (replaced(READING, DECOYS[-1], 0), rf" 0, at intensity\[{DECOYS[-1]}\]"),
    "strays that hide each other": (replaced(READING, VACUA[::40], 0.1), "fits badly.*vacuum"),
    "two peaks": (READING * (1 + 0.2 * (RNG.random(100_000) < 0.5)), "fits badly.*FineGrained"),
    "clipped at 0": (np.maximum(RNG.normal(READING, 0.01), 0), "fits badly.*vacuum"),
    "a wrong baseline": (RNG.normal(READING - 0.006, 0.002), "vacuum.*below 0.*baseline"),
    "a saturated detector": (np.minimum(READING, 0.432), "exactly 0.432.*saturates"),
    "wholly saturated": (np.minimum(READING, 0.38), "exactly 0.38.*saturates"),
}


@pytest.mark.parametrize(("reading", "sign"), MISSED.values(), ids=MISSED)
def test_a_fit_that_misses_its_readings(reading, sign):
    with pytest.raises(qkd.AssumptionError, match=sign):
        fit(SETTING, reading, 1)


def test_the_run_may_have_other_probabilities_than_the_record():
    source = fit(SETTING, READING, 1, (0.9, 0.06, 0.04))
    assert (
        source.probabilities == (0.9, 0.06, 0.04) and source.mean == fit(SETTING, READING, 1).mean
    )


@pytest.mark.parametrize("rows", [KEPT, np.argsort(READING)], ids=["filtered", "sorted"])
def test_a_data_frame_whose_rows_are_no_neighbours(rows):
    class Series(np.ndarray):
        index = rows

    with pytest.raises(qkd.AssumptionError, match="pulse=intensity.index"):
        fit(SETTING[rows], READING[rows].view(Series), 1)


@pytest.mark.parametrize(
    ("setting", "intensity", "pulse", "message"),
    [
        (SETTING[:500], READING[:500], None, r"'\w+ vacuum' occurs \d times"),
        (SETTING, READING - 0.1, None, "too far below 0"),
        (["S", "D"], [0.4], None, "equally long"),
        (["S", "SD"], [0.4, 0.1], None, r"setting\[1\] must be one setting"),
        ([], [], None, "no pulses"),
        ([0, 0], [0.4, 0.4], None, "the signal and another setting"),
        ([1, 2, 3], [0.4, 0.1, 0], None, r"numbers \[1, 2, 3\] occur"),
        (np.array([0, 2]), [0.4, 0.1], None, r"numbers \[0, 2\] occur"),
        (["S", 1], [0.4, 0.1], None, "all names, or 0 for the signal"),
        (["μ", "μ1", "μ2"], [0.4, 0.1, 0], None, "must start at the signal"),
        (np.array([0, 0.5]), [0.4, 0.1], None, r"setting\[1\]: unknown"),
        (np.array([0, -1]), [0.4, 0.1], None, r"setting\[1\]: unknown"),
        ([0, 1], np.array([0.4, np.nan]), None, r"intensity\[1\]"),
        ([0, 1], [0.4, "0.1"], None, r"intensity\[1\]"),
        ([0, 1], np.ma.masked_less([0.4, 0.1], 0.2), None, r"intensity\[1\]"),
        ([0, 1], [0.4, 0.1], [1, 0], r"pulse\[1\]: the pulses are not in time order"),
        ([0, 1], [0.4, 0.1], [7, 7], r"pulse\[1\]: pulse 7 is repeated"),
        ([0, 1], [0.4, 0.1], [0, 0.5], r"pulse\[1\] must be a whole number"),
    ],
)
def test_bad_records(setting, intensity, pulse, message):
    with pytest.raises(ValueError, match=message):
        fit(setting, intensity, 1, pulse=pulse)
