"""The counts of a finite run. All counts here are synthetic."""

import pickle
from dataclasses import asdict, astuple, replace

import numpy as np
import pytest
from helpers import MIXED, ROOT, columns, most_rounds, synthetic_table

import qkdlib as qkd
from qkdlib.links.counts import Counts

FILE = ROOT / "tests/data/lab_files/counts.csv"
RUN = Counts(
    ["S", "D", "V"],
    [1e9, 2e8, 1e8],
    [480_000, 19_400, 20],
    [4800, 213, 10],
    [1e8, 2e7, 1e7],
    [48_000, 1920, 2],
    [576, 25, 1],
)
SOURCE = qkd.Ideal((0.6, 0.1, 1e-4), (0.85, 0.125, 0.025))


def test_file_of_counts_reads_and_converts():
    assert Counts.from_csv(FILE) == RUN == pickle.loads(pickle.dumps(RUN))
    assert {type(n) for column in columns(RUN) for n in column} == {int}
    data = RUN.to_observations()
    assert (data.gain_z, data.qber_x) == ((4.8e-4, 9.7e-5, 2e-7), (0.012, 25 / 1920, 0.5))


def test_every_digit_and_empty_cell_writes_back(tmp_path):
    counts = replace(RUN, sent_z=[2**60 + 1, 2e8, 1e8], errors_x=[576, None, 0])
    counts.to_csv(tmp_path / "run.csv")
    assert Counts.from_csv(tmp_path / "run.csv") == counts
    assert counts.sent_z[0] == 2**60 + 1


@pytest.mark.parametrize("bad", [-1, 0.5, float("nan"), "20", True, None])
def test_bad_count_in_an_array(bad):
    with pytest.raises(ValueError, match=r"clicks_z\[2\]"):
        replace(RUN, clicks_z=[480_000, 19_400, bad])


def test_counts_by_history_are_added_up():
    sent, clicks = [1000, 200, 300, 40], [100, 20, 30, 4]
    counts = Counts(
        ["SS", "SD", "DS", "DD"], sent, clicks, [5, 1, 2, 0], sent, clicks, [5, 1, 2, None]
    )
    assert astuple(counts)[:4] == (("signal", "decoy"), (1300, 240), (130, 24), (7, 1))
    assert counts.errors_x == (7, None)


def test_no_clicks_are_ordinary_data():
    data = replace(RUN, clicks_x=[0, 0, 0], errors_x=[0, 0, 0]).to_observations()
    assert (data.gain_x, data.qber_x[1:]) == ((0, 0, 0), (None, None))
    with pytest.raises(ValueError, match="sent_x is 0 for 'signal'"):
        Counts.simulate(SOURCE, qkd.Channel(50), 1e6, 1).to_observations()


def test_expected_counts_match_an_independent_calculation():
    small = Counts.simulate(SOURCE, qkd.Channel(50), 1e8, 0.85)
    assert astuple(small)[1:4] == (
        (61412500, 9031250, 1806250),
        (2348993, 58514, 12),
        (15008, 374, 0),
    )
    table = Counts.simulate(synthetic_table(1, MIXED), qkd.Channel(25), 1e11, 0.85)
    assert (table.clicks_z, table.errors_x) == (
        (4195331382, 304995958, 5639107),
        (835001, 60692, 1138),
    )


def test_alice_and_bob_may_favour_z_differently():
    counts = Counts.simulate(SOURCE, qkd.Channel(50), 1e6, (0.9, 0.5))
    assert (sum(counts.sent_z), sum(counts.sent_x)) == (450_000, 50_000)


@pytest.mark.parametrize("pulses", [1e9, 1e15, 1e22])
def test_drawn_counts_scatter_as_binomials_do(pulses):
    channel = qkd.Channel(50)
    runs = [Counts.simulate(SOURCE, channel, pulses, 0.6, seed) for seed in range(300)]
    assert runs[7] == Counts.simulate(SOURCE, channel, pulses, 0.6, 7)
    mean = np.array(columns(Counts.simulate(SOURCE, channel, 1e6 * pulses, 0.6)), float) / 1e6
    drawn = np.array([columns(run) for run in runs], float)
    scores = (drawn - mean) / np.sqrt(mean * (1 - mean / pulses))
    assert abs(scores.mean(axis=0)).max() < 0.25
    assert abs(scores.std(axis=0) - 1).max() < 0.25


def test_the_numbers_sent_may_be_unknown(tmp_path):
    bare = Counts(RUN.pattern, None, RUN.clicks_z, RUN.errors_z, None, RUN.clicks_x, RUN.errors_x)
    assert bare.sent_z == bare.sent_x == (None, None, None)
    bare.to_csv(tmp_path / "run.csv")
    assert "sent" not in (tmp_path / "run.csv").read_text()
    assert Counts.from_csv(tmp_path / "run.csv") == bare == replace(bare)
    with pytest.raises(ValueError, match=r"'sent_z' and 'sent_x'.*key_length"):
        bare.to_observations()


def test_the_numbers_sent_come_in_both_bases_or_in_neither():
    with pytest.raises(ValueError, match="sent_x"):
        replace(RUN, sent_x=None)


def test_a_setting_may_be_absent_from_a_basis():
    counts = replace(RUN, sent_x=[0, 2e7, 1e7], clicks_x=[0, 1920, 2], errors_x=[None, 25, 1])
    assert counts.errors_x == (0, 25, 1)


@pytest.mark.parametrize("seed", [None, 3])
def test_alice_may_choose_her_basis_by_setting(seed):
    counts = Counts.simulate(SOURCE, qkd.Channel(50), 1e12, ((1, 0.4, 0), 0.5), seed)
    assert counts.sent_z == pytest.approx((0.425e12, 0.025e12, 0), rel=1e-4)
    assert counts.sent_x == pytest.approx((0, 0.0375e12, 0.0125e12), rel=1e-4)
    assert counts.clicks_z[2] == counts.clicks_x[0] == 0


def test_only_expected_counts_are_a_forecast():
    expected, drawn = (Counts.simulate(SOURCE, qkd.Channel(50), 1e8, 0.8, s) for s in (None, 0))
    assert pickle.loads(pickle.dumps(expected)).is_forecast and (expected + expected).is_forecast
    edited = replace(expected, errors_x=drawn.errors_x)
    assert not any(c.is_forecast for c in (drawn, RUN, expected + drawn, edited))
    assert all(c.is_simulated for c in (drawn, expected + drawn, replace(drawn)))
    assert not any(c.is_simulated for c in (RUN, drawn + RUN, edited))
    with pytest.raises(AttributeError):
        drawn.is_forecast = True


def test_runs_add_up_and_the_unknown_stays_unknown():
    partly = replace(RUN, sent_z=None, sent_x=None, errors_z=[4800, None, 10])
    assert (RUN + partly).errors_z == (9600, None, 20)
    assert (RUN + partly).sent_x == (None, None, None)
    assert sum([RUN] * 3).clicks_x == (144_000, 5760, 6)
    with pytest.raises(ValueError, match="different settings"):
        RUN + Counts(*(column[:2] for column in astuple(RUN)[:7]))
    with pytest.raises(TypeError):
        RUN + 1


def test_a_sum_of_rounded_numbers_keeps_their_allowance(tmp_path):
    exact = [Counts.simulate(SOURCE, qkd.Channel(50), n, 0.8) for n in (1.8474e14, 7.77e10)]
    rounded = [replace(c, sent_z=[float(f"{n:.3g}") for n in c.sent_z]) for c in exact]
    total, protocol = sum(rounded), qkd.Protocol(1.8474e14 + 7.77e10, 0.8)
    total.to_csv(tmp_path / "sum.csv")
    copies = Counts.from_csv(tmp_path / "sum.csv"), pickle.loads(pickle.dumps(total))
    assert sum(total.sent_z) < 0.997 * sum(sum(exact).sent_z)
    for counts in total, replace(total), *copies:
        assert qkd.key_length(SOURCE, counts, protocol=protocol, f_ec=1.16).bits > 0
        assert most_rounds(counts)[0] == sum(most_rounds(c)[0] for c in rounded)
        assert most_rounds(counts)[0] >= sum(sum(exact).sent_z)


def test_counts_by_pattern_are_kept_through_sums_copies_and_files(tmp_path):
    table = [1000, 200, 300, 40], [100, 20, 30, 4], [5, 1, 2, None]
    counts, path = Counts(["SS", "SD", "DS", "DD"], *table, *table), tmp_path / "run.csv"
    doubled = Counts(["SS", "SD", "DS", "DD"], *[[n and 2 * n for n in c] for c in table * 2])
    (counts + counts).to_csv(path)
    for same in Counts.from_csv(path), replace(counts + counts), Counts(**asdict(doubled)):
        assert same == doubled
        assert [row[:3] for row in same.by_pattern[0][1]] == [
            r[:3] for r in doubled.by_pattern[0][1]
        ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"doubts": ["a copied block"]}, "would hide.*a copied block"), ({}, "only a part")],
)
def test_no_file_is_written_that_would_lose_a_sign(tmp_path, changes, message):
    table = [1000, 200, 300, 40], [100, 20, 30, 4], [5, 1, 2, 0]
    by_pattern = Counts(["SS", "SD", "DS", "DD"], *table, *table)
    plain = replace(by_pattern, by_pattern=(), **changes)
    with pytest.raises(ValueError, match=message):
        (plain if changes else plain + by_pattern).to_csv(tmp_path / "run.csv")
    assert not list(tmp_path.iterdir())
