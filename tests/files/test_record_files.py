"""Files of single pulses, each with its result or its refusal. All records here are synthetic."""

import tracemalloc
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from helpers import MIXED, ROOT

import qkdlib as qkd
from qkdlib.common import checks
from qkdlib.files import body, records, text
from qkdlib.sources.fit import lags

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*pulses were dropped")

read = qkd.TruncatedGaussian.from_records_csv
LAB = ROOT / "tests/data/lab_files"
RNG = np.random.default_rng(3)
SETTING = RNG.integers(0, 2, 9000)
READING = (np.where(SETTING, 0.1, 0.4) * RNG.normal(1 + 0.05 * np.roll(SETTING, 1), 0.01)).round(6)
NOISE = RNG.normal(0, 1, len(SETTING))
ALL, ROWS = np.arange(3000), range(6000)
HALF = np.flatnonzero(RNG.random(6000) < 0.5)
ONE_LOST = np.delete(ALL, 2500)
BURSTS = np.flatnonzero(np.arange(4500) // 10 % 3)
SHUFFLED = RNG.permutation(ALL)
MIDNIGHT = datetime(2024, 1, 1, 23, 59, 58)

CLOCKS = {
    "": str,
    "Zähler": lambda i: 1 + i,
    "trigger": lambda i: f"{i}.0",
    "event_id": lambda i: f"p-{i:06}",
    "file": lambda i: f"C1-trace-{i:05}.h5",
    "count": lambda i: f'"{i + 500:,}"',
    "shot": lambda i: f'"{i + 1_000_000:,}"',
    "t (s)": lambda i: f"{(i - 2000) * 8e-10:.6e}",
    "x": lambda i: f"{i * 12.5} ns",
    "toa": lambda i: round(800 * i + 30 * NOISE[i]),
    "epoch_ns": lambda i: 1_700_000_000_000_000_000 + 2 * i,
    "unix": lambda i: f"1700000000.{i:09}",
    "stopwatch": lambda i: f"{i // 600:02}:{i % 600 / 10:04.1f}",
    "timestamp": lambda i: (MIDNIGHT + timedelta(milliseconds=i)).isoformat(),
}


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(records, "_BLOCK_ROWS", 1000)
    monkeypatch.setattr(body, "_PART", 500)
    monkeypatch.setattr(text, "_STRETCH", 3000)


def write(folder, pulses, columns):
    """A column is a function of the pulse's number, or else a cell for each row."""
    lines = [",".join([*columns, "setting", "intensity"])]
    for row, i in enumerate(pulses.tolist()):
        cells = [column(i) if callable(column) else column[row] for column in columns.values()]
        lines.append(",".join(map(str, [*cells, SETTING[i], READING[i]])))
    (folder / "record.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder / "record.csv"


def expected(pulses):
    pulses = np.sort(pulses)
    return qkd.TruncatedGaussian.from_records(SETTING[pulses], READING[pulses], 1, pulse=pulses)


def timed(heading, period):
    return {"columns": {"time": heading}, "period": period}


READ = {
    "numbered": (HALF, {"pulse": str}, {}),
    "numbered twice": (HALF, {"pulse id": lambda i: i % 2, "pulse": str}, {}),
    "numbered in other words": (HALF, {"Pulse #": str}, {}),
    "numbered in thousands": (HALF, {"pulse": CLOCKS["count"]}, {}),
    "numbered with spaces": (HALF, {"pulse": lambda i: f"{i:_}".replace("_", "\xa0")}, {}),
    "numbered past 2**53": (HALF, {"pulse": lambda i: 2**60 + i}, {}),
    "numbered and shuffled": (SHUFFLED, {"pulse": str, "t": CLOCKS["toa"]}, {}),
    "numbered, with a clock that agrees": (HALF, {"pulse": str, "time": CLOCKS["toa"]}, {}),
    "numbered, with a ragged clock": (ALL, {"pulse": str, "t": np.cumsum(abs(NOISE))}, {}),
    "a counter that is named": (HALF, {"pulse": ROWS, "n": str}, {"columns": {"pulse": "n"}}),
    "time": (HALF, {"Time (ns)": lambda i: 3 * i}, {"period": 3}),
    "time beside row numbers": (HALF, {"pulse": ROWS, "time": str}, {"period": 1}),
    "time that is rounded": (HALF, {"time": lambda i: round(i / 0.3)}, {"period": 1 / 0.3}),
    "time that jitters": (HALF, {"toa": CLOCKS["toa"]}, timed("toa", 800)),
    "time in three decimals": (HALF, {"time": lambda i: f"{1 + i / 1e3:.3f}"}, {"period": 1e-3}),
    "time of day": (HALF, {"timestamp": CLOCKS["timestamp"]}, timed("timestamp", 1e-3)),
    "time in 19 digits": (ONE_LOST, {"unix": CLOCKS["unix"]}, timed("unix", 1e-9)),
    "segments": (BURSTS, {"segment": lambda i: i // 30}, {}),
    "named segments": (BURSTS, {"trace": lambda i: i // 30}, {"columns": {"segment": "trace"}}),
    "equal intervals": (ALL, {"dt": lambda i: 0.8}, {}),
    "equal steps of 8": (ALL, {"sample": lambda i: 8 * i}, {}),
    "a counter that starts again": (ALL, {"seq": lambda i: i % 256}, {"ignore": ["seq"]}),
    "two bits beside the numbers": (HALF, {"pulse": str, "seq": lambda i: i % 4}, {}),
    "a slow counter beside them": (ALL, {"pulse": str, "slot": lambda i: i // 2 % 8}, {}),
    "warming": (ALL, {"T": lambda i: round(24 + i / 7000, 4)}, {"ignore": "T"}),
    "a running total": (ALL, {"clicks": np.cumsum(RNG.poisson(2, 3000))}, {"ignore": ["clicks"]}),
    "a bias": (ALL, {"bias": lambda i: 1 - np.exp(-i / 900)}, {"ignore": ["bias"]}),
    "columns that do not rise": (
        ALL,
        {
            "T (C)": (25 + 0.1 * NOISE).round(2),
            "cooling": lambda i: round(24 - i / 2500, 2),
            "rise_time": 50 + NOISE,
            "raw": RNG.integers(0, 4096, 3000),
            "bits": (SETTING + 2 * np.roll(SETTING, 1)),
            "wandering": np.cumsum(np.sign(NOISE)).astype(int),
            "state": RNG.choice(["A", "D"], 3000),
            "date": lambda i: "2024-01-02",
            "note": lambda i: "ok" if i % 9 else "",
        },
        {},
    ),
}

REFUSED = {
    "time with no period": (ALL, {"time": str}, {}, "column 'time'.* period="),
    "named time with no period": (ALL, {"t": str}, {"columns": {"time": "t"}}, "'t'.* period="),
    "period with no time": (ALL, {"t": str}, {"period": 1}, "period= is for a column 'time'"),
    "period of 0": (ALL, {"time": str}, {"period": 0}, "period must be .* above 0"),
    "period too long": (HALF, {"time": str}, {"period": 2}, "period=2 does not fit"),
    "period a little long": (HALF, {"time": str}, {"period": 1.4}, "period=1.4 does not fit"),
    "every third pulse": (3 * ALL, {"time": str}, {"period": 1}, "0 times.*2,999 of 3,000"),
    "every third number": (3 * ALL, {"pulse_number": str}, {}, "0 times.*2,999 of 3,000"),
    "a coarse time": (ALL, {"time": lambda i: i // 7}, {"period": 1 / 7}, "row 3.*too coarse"),
    "a coarse clock": (ALL, {"t": lambda i: i // 7}, {}, r"step of 0.*ignore=\['t'\]"),
    "parts": (BURSTS, {"trace": lambda i: i // 30}, {}, "columns={'segment': 'trace'}"),
    "a counter that starts again": (ALL, {"seq": lambda i: i % 256}, {}, "row 258.*step of -255"),
    "its gaps": (HALF, {"seq": lambda i: i % 16}, {"ignore": ["seq"]}, "does not overrule"),
    "gaps in hexadecimal": (HALF, {"word": hex}, {}, "may hide lost pulses"),
    "gaps in ignored numbers": (HALF, {"pulse": str}, {"ignore": ["pulse"]}, "does not overrule"),
    "gaps in an ignored time": (HALF, {"time": str}, {"ignore": ["time"]}, "does not overrule"),
    "row numbers beside gaps": (HALF, {"pulse": ROWS, "t": str}, {}, "show no gap there"),
    "intervals with gaps": (HALF, {"dt (ns)": np.diff(HALF, prepend=-1)}, {}, "lost pulses"),
    "a repeated pulse": (ALL, {"pulse": lambda i: min(i, 1000)}, {}, "row 1003.* 1000 is repeated"),
    "half a pulse": (ALL, {"pulse": lambda i: i / 2}, {}, "row 3.*whole number"),
    "reversed": (HALF[::-1], {"t": CLOCKS["toa"]}, {}, "not in time order"),
    "reversed time": (ALL[::-1], {"time": str}, {"period": 1}, "row 3.*later time"),
    "shuffled": (SHUFFLED, {"n": str}, {}, "not in time order"),
    "a heading that is not there": (ALL, {"t": str}, {"ignore": ["x"]}, "column 'x'.* are 't'"),
    "a name that is not ours": (ALL, {"t": str}, {"columns": {"clock": "t"}}, "time, segment"),
}


@pytest.mark.parametrize(("pulses", "columns", "options"), READ.values(), ids=READ)
def test_read(tmp_path, pulses, columns, options):
    assert read(write(tmp_path, pulses, columns), 1, **options) == expected(pulses)


@pytest.mark.parametrize(("pulses", "columns", "options", "cause"), REFUSED.values(), ids=REFUSED)
def test_refused(tmp_path, pulses, columns, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(write(tmp_path, pulses, columns), 1, **options)


@pytest.mark.parametrize("heading", CLOCKS)
def test_any_clock_is_read_with_equal_steps_and_refused_with_gaps(tmp_path, heading):
    column = {heading: CLOCKS[heading]}
    assert read(write(tmp_path, ALL, column), 1) == expected(ALL)
    # The last has its gap just between two blocks.
    for pulses in HALF, ONE_LOST, np.delete(ALL, 1000):
        for ignore in [], [heading]:
            with pytest.raises(qkd.AssumptionError, match="lost pulses.*does not overrule"):
                read(write(tmp_path, pulses, column), 1, ignore=ignore)


@pytest.mark.parametrize(("cycle", "kept"), [(3, 0.9), (4, 0.5), (8, 0.25), (16, 0.2)])
def test_a_short_counter_shows_heavy_losses(tmp_path, cycle, kept):
    pulses = np.flatnonzero(np.random.default_rng(cycle).random(len(SETTING)) < kept)
    path = write(tmp_path, pulses, {"seq": lambda i: i % cycle})
    for ignore in [], ["seq"]:
        with pytest.raises(qkd.AssumptionError, match="lost pulses.*cycle.*does not overrule"):
            read(path, 1, ignore=ignore)


@pytest.mark.parametrize(
    ("row", "encoding"),
    [
        ("{s},{a},\n", "utf-8"),
        ('"{s}", {a} ,"é"\r\n', "cp1252"),
        ('{s},{a},"two\nlines, quoted"\n', "utf-16"),
        ("{s},{a}\n# a comment, too\n\n", "utf-8-sig"),
        ("{s},{a},\n#0,0.9,\n,,\n", "utf-8"),
        ("{s}.0,{a},,\n", "utf-8"),
    ],
)
def test_text_in_many_blocks(tmp_path, row, encoding):
    rows, path = [row.format(s=SETTING[i], a=READING[i]) for i in ALL], tmp_path / "record.csv"
    path.write_bytes("".join(["setting,intensity (photons),note\n", *rows]).encode(encoding))
    assert read(path, 1) == expected(ALL)
    rows[2000] = row.format(s=0, a=np.nan)
    path.write_bytes("".join(["setting,intensity,note\n", *rows]).encode(encoding))
    with pytest.raises(ValueError, match=f"row {2 + 2000 * row.count(chr(10))}, column 'inten"):
        read(path, 1)


def test_comments_in_a_numbered_record(tmp_path):
    header, *rows = write(tmp_path, ALL, {"pulse": str}).read_text().splitlines()
    comments = ["# run 7, by night", f"#{rows[2000]}"]
    for at in 0, 2000:
        lines = [header, *rows[:at], *comments[: 1 + bool(at)], *rows[at:]]
        (tmp_path / "record.csv").write_text("\n".join(lines))
        assert read(tmp_path / "record.csv", 1) == expected(ALL)


def test_code_page_and_workbook(tmp_path):
    rows = [("setting", "intensity"), *(("μν"[SETTING[i]], READING[i]) for i in ALL)]
    (tmp_path / "record.csv").write_text("\n".join(f"{s},{a}" for s, a in rows), "cp932")
    with pytest.raises(ValueError, match="encoding="):
        read(tmp_path / "record.csv", 1)
    assert read(tmp_path / "record.csv", 1, encoding="cp932") == expected(ALL)
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "record.xlsx")
    assert read(tmp_path / "record.xlsx", 1) == expected(ALL)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("float_codes", {}),
        ("jitter_10pct", timed("time_ps", 400)),
        ("negative_time", {"period": 1e-9}),
        ("pulse_plus_cumulative", {}),
        ("sample_step8", {}),
        ("temperature_column", {}),
        ("time_thousands", {}),
        ("warming_T", {"ignore": ["T"]}),
    ],
)
def test_complete_lab_records_drop_nothing_but_a_clocks_faults(name, options):
    lines = (LAB / f"{name}.csv").read_text("utf-8").splitlines()[1:]
    start = 0 if name == "temperature_column" else -2
    setting, reading = zip(*(line.split(",")[start:][:2] for line in lines), strict=True)
    plain = qkd.TruncatedGaussian.from_records(setting, list(map(float, reading)), 1)
    source = read(LAB / f"{name}.csv", 1, **options)
    if name == "jitter_10pct":  # its steps reach 1.6 periods, which cannot be told from a gap
        assert source.mean == pytest.approx(plain.mean, rel=1e-3)
    else:
        assert source == plain


def test_faulty_lab_records():
    with pytest.warns(qkd.AssumptionWarning, match="of 1,334 pulses were dropped"):
        source = read(LAB / "record_with_gaps.csv", 1)
    source = replace(source, probabilities=MIXED)
    assert qkd.key_rate(source, qkd.Channel(100)).rate == pytest.approx(7.27e-4, abs=5e-7)
    with pytest.warns(qkd.AssumptionWarning, match="row 252, column 'intensity'.*detector's noise"):
        assert read(LAB / "negative_readings.csv", 1).lower[2::3] == (0, 0, 0)
    with pytest.raises(qkd.AssumptionError, match="fits badly.*FineGrained"):
        read(LAB / "vacuum_clipped.csv", 1)
    with pytest.raises(ValueError, match="the unit 'nv s'.*To calibrate"):
        read(LAB / "scope_area.csv", 1, columns={"intensity": "Area (nV s)"})


def test_memory_does_not_grow_with_the_record(tmp_path, monkeypatch):
    monkeypatch.setattr(lags, "_HEAD", 5000)
    peaks = []
    for length in 30_000, 60_000:
        setting = RNG.integers(0, 2, length)
        table = np.column_stack([setting, RNG.normal(0.4 - 0.3 * setting, 0.01)])
        np.savetxt(tmp_path / "long.csv", table, "%d,%.5f", header="setting,intensity")
        tracemalloc.start()
        read(tmp_path / "long.csv", 0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 30_000  # less than a byte for each further row


def test_limits_and_progress(tmp_path, monkeypatch, capsys):
    path = write(tmp_path, SHUFFLED, {"pulse": str})
    for progress in None, True:
        read(path, 1, progress=progress)
        assert ("records" in capsys.readouterr().err) == bool(progress)
    monkeypatch.setattr(checks, "MAX_FILE_BYTES", 20_000)
    with pytest.raises(ValueError, match="not in time order; sort them"):
        read(path, 1)
    monkeypatch.setattr(records, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="past the limit.*arrays.*from_records"):
        read(path, 1)
