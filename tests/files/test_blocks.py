"""Tables with a block of rows for each run, and the ways they repeat counts. All are synthetic."""

from itertools import accumulate

import numpy as np
import pytest
from helpers import most_rounds
from lab_tables import NAMES, read, rows_of

import qkdlib as qkd

SOURCE = qkd.Ideal((0.5, 0.1, 0), (0.8, 0.15, 0.05))
RUNS = [qkd.Counts.simulate(SOURCE, qkd.Channel(50), 1e8, 0.8, seed) for seed in range(6)]

pytestmark = pytest.mark.filterwarnings("error")


def numbers(counts):
    return np.array([row[1:] for row in rows_of(counts)])


A, B, C, D, E, F = map(numbers, RUNS)


def lines(blocks, labels=None):
    labels = labels or range(1, len(blocks) + 1)
    return [
        ",".join(map(str, [label, setting, *row]))
        for label, block in zip(labels, blocks, strict=True)
        for setting, row in zip("SDV", block, strict=True)
    ]


def added(tmp_path, rows, blocks="all", heading="run"):
    text = "\n".join([",".join([heading, *NAMES]), *rows])
    return read(tmp_path, qkd.Counts, text, blocks=blocks)


def rounded(block, digits):
    return np.vectorize(lambda n: int(float(f"{n:.{digits}g}")))(block)


def test_only_a_plain_total_is_left_out(tmp_path):
    rows = lines([A, B, A + B], [1, "total loss high", "Grand Total"])
    assert added(tmp_path, rows) == added(tmp_path, rows, "Grand Total") == RUNS[0] + RUNS[1]
    assert added(tmp_path, lines([A, A], [1, "sum"]), None) == RUNS[0]


@pytest.mark.parametrize("label", ["Total (2 runs)", "median", "Max", "mean of all passes"])
def test_a_statistic_is_never_added_to_other_blocks(tmp_path, label):
    rows = lines([A, B, C, D], [1, 2, 3, label])  # its numbers are those of no total or mean
    for choice in "all", [1, label]:
        with pytest.raises(qkd.AssumptionError, match="by its label.*counted twice"):
            added(tmp_path, rows, choice)
    assert added(tmp_path, rows, [1, 2, 3]) == sum(RUNS[:3])


def test_a_days_total_may_be_named_beside_another_days_run(tmp_path):
    rows = lines([A, B, A + B, C], ["Mon,1", "Mon,2", "Mon,total", "Tue,1"])
    assert added(tmp_path, rows, ["Mon / total", "Tue / 1"], "day,run") == sum(RUNS[:3])


def test_labels_hold_even_if_a_repeated_row_makes_up_for_a_missing_one(tmp_path):
    rows = lines([A, B, C, D])
    rows = [*rows[:4], *rows[5:], rows[10]]
    for choice, fault in ("all", "missing pattern 'D' in block '2'"), ([4], "repeated pattern 'D'"):
        with pytest.raises(ValueError, match=fault):
            added(tmp_path, rows, choice)
    assert added(tmp_path, rows, [1, 3]) == RUNS[0] + RUNS[2]


REPEATS = {
    "total amid its parts": [A, B, A + B + C + D + E, C, D, E],
    "running totals out of order": [[*accumulate([A, B, C, D, E])][i] for i in (0, 4, 2, 1, 3)],
    "subtotal first": [A + B, A, B, C],
    "subtotal last": [A, B, C, B + C, D],
    "totals of interleaved parts": [A, B, C, D, A + C, B + D],
    "rounded total": [A, B, C, rounded(A + B + C, 3)],
    "roughly rounded total": [rounded(A + B + C, 2), A, B, C],
    "total of rounded parts": [rounded(A, 3), rounded(3 * B, 3), A + 3 * B],
    "average": [A, B, C, (A + B + C) // 3],
    "average of some": [A, B, C, (B + C + 1) // 2, D],
    "copy": [A, B, C, A, D],
    "rounded copy": [A, rounded(A, 3)],
    "copy of one basis": [A, B, np.hstack([A[:, :3], C[:, 3:]])],
    "running totals": list(accumulate([A, 3 * B, C, D])),
    "running totals that start again": [*accumulate([A, B, C]), *accumulate([D, E, F])],
}


@pytest.mark.parametrize("blocks", REPEATS.values(), ids=REPEATS)
@pytest.mark.parametrize("step", [1, -1])
def test_repeats_are_refused_whatever_is_passed(tmp_path, blocks, step):
    for choice in None, "all", range(1, len(blocks) + 1):
        with pytest.raises(qkd.AssumptionError, match="counted twice"):
            added(tmp_path, lines(blocks[::step]), choice)


@pytest.mark.parametrize("clicks", [0.5, 5, 50, 5000])
def test_honest_blocks_are_added_up(tmp_path, clicks):
    rng = np.random.default_rng(0)
    for length in 2, 3, 5, 8, 2000:
        counts = rng.poisson(clicks * np.array([[1, 0.1], [0.2, 0.02], [0, 0]]), (length, 3, 2))
        blocks = [[[10**5, z, 0, 10**4, x, 0] for z, x in block] for block in counts]
        assert added(tmp_path, lines(blocks)).clicks_z[0] == counts[:, 0, 0].sum()
    with pytest.raises(ValueError, match="'7', … 1,988 more …, '1996'.*'2000'. If each"):
        added(tmp_path, lines(blocks), None)


def test_a_link_that_gets_better_is_no_running_total(tmp_path):
    runs = [qkd.Counts.simulate(SOURCE, qkd.Channel(km), 1e8, 0.8, 0) for km in (80, 70, 60, 50)]
    assert added(tmp_path, lines(list(map(numbers, runs)))) == sum(runs)


def test_a_sum_keeps_the_rounding_of_its_parts(tmp_path):
    parts = [np.hstack([rounded(block[:, :1], 3), block[:, 1:]]) for block in (A, 100 * B)]
    alone = [most_rounds(added(tmp_path, lines([part])))[0] for part in parts]
    assert most_rounds(added(tmp_path, lines(parts)))[0] == sum(alone)


def test_a_fault_in_one_block_is_not_hidden_by_the_sum(tmp_path):
    wrong = B.copy()
    wrong[1, 2] = wrong[1, 1] + 1
    with pytest.raises(ValueError, match="row 6, column 'errors_z': more errors than clicks"):
        added(tmp_path, lines([A, wrong, C]))


def test_labels(tmp_path):
    rows, both = lines([A, B, C]), RUNS[0] + RUNS[2]
    for blocks in [1, 3], ("3", "1", "3"), np.array([1.0, 3.0]):
        assert added(tmp_path, rows, blocks) == both
    by_setting = sorted(rows, key=lambda row: (row[2], row[0] == "1"))
    first_row_only = [row if ",S," in row else row[1:] for row in rows]
    row_numbers = [f"{i}{row[1:]}" for i, row in enumerate(rows)]
    for form in by_setting, first_row_only, row_numbers:
        assert added(tmp_path, form, [1, 3]) == both
    days = lines([A, B, C], ["Mon,1", "Mon,2", "Tue,1"])
    assert added(tmp_path, days, ["Mon / 1", "Tue / 1"], "day,run") == both
    notes = zip(["ok"] * 6 + ["odd"] + ["ok"] * 2, lines([A, B, C]), strict=True)
    assert added(tmp_path, map(",".join, notes), [1, 3], "note,run") == both
    assert added(tmp_path, lines([A], ["07"]), 7) == RUNS[0]


@pytest.mark.parametrize("blocks", [[4], [], "every", True, [None]])
def test_an_unknown_label_lists_the_known(tmp_path, blocks):
    with pytest.raises(ValueError, match="'all' or a list of the labels '1', '2', '3'; got"):
        added(tmp_path, lines([A, B, C]), blocks)


def test_blocks_with_a_column_for_the_basis(tmp_path):
    rows = ["pass,basis,setting,sent,clicks,errors"]
    for basis, part in ("Z", slice(3)), ("X", slice(3, 6)):
        blocks = [block[:, part] for block in (A, B, A + B)]
        rows += lines(blocks, [f"{n},{basis}" for n in (1, 2, "sum")])
    rows += lines([A[:, :3] + A[:, 3:]], ["1,total"])
    assert read(tmp_path, qkd.Counts, "\n".join(rows), blocks="all") == RUNS[0] + RUNS[1]
