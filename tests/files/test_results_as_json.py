"""A result in a JSON file proves the same number, and no other file gets through. All synthetic."""

import json
import pickle
import subprocess
import sys
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import MIXED

import qkdlib as qkd
from qkdlib.common import patterns
from qkdlib.sources import excess

LEVELS = 0.48, 0.1, 1e-4
LINK = qkd.Channel(30, misalignment_error=0.02)
BY_PATTERN = dict(zip(patterns.pattern_names(3, 1), np.linspace(1e-5, 1e-4, 9), strict=True))
SOURCES = {
    "ideal": qkd.Ideal(LEVELS, MIXED),
    "coarse": qkd.CoarseGrained(1e-4, 2, LEVELS, MIXED),
    "fine": qkd.FineGrained(1e-4, 2, LEVELS, MIXED),
    "by pattern": qkd.FineGrained(BY_PATTERN, 1, LEVELS, MIXED),
    "table": qkd.synthetic_source(1, MIXED),
    "fading": qkd.Fading((1e-2, 2e-2, 0.1), [1e-2, (1e-3, 2e-3, 0)], 0.5, LEVELS, MIXED),
}
COARSE, PROTOCOL = SOURCES["coarse"], qkd.Protocol(1e10, 0.8)
WAYS = [*({"method": method} for method in qkd.METHODS if method != "ipopt"), {"analysis": "tight"}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def through(path, result):
    """The result as an auditor reads it, who must see and be able to pass on the same."""
    result.to_json(path)
    text, read = path.read_text("ascii"), qkd.read_json(path)
    json.loads(text, parse_constant=pytest.fail)
    assert type(read) is type(result) and repr(read) == repr(result)
    assert vars(replace(read.source)) == vars(replace(result.source))
    read.to_json(path)
    assert path.read_text("ascii") == text
    return read


def measured(data):
    return replace(data, as_simulated=())


@cache
def rate():
    data = measured(qkd.Observations.simulate(COARSE, LINK))
    return qkd.key_rate(COARSE, data, q_z=0.9, analysis="tight", n_cut=4)


@cache
def key():
    counts = measured(qkd.Counts.simulate(COARSE, LINK, 1e10, 0.8, seed=1))
    return qkd.key_length(COARSE, counts, protocol=PROTOCOL, f_ec=1.2, n_cut=4)


def changed(path, result, edit):
    result.to_json(path)
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("name", SOURCES)
def test_every_rate_is_proven_again(name, path):
    source = SOURCES[name]
    data = qkd.Observations.simulate(source, LINK)
    for link in LINK, data, measured(data):
        for way in WAYS[-1:] if name == "fading" else WAYS:
            result = qkd.key_rate(source, link, q_z=(0.9, 0.8), n_cut=5, reference=LINK, **way)
            read = through(path, result)
            assert qkd.verify(read) == result.rate
            assert vars(read.link) == vars(link) and len(read.solutions) == len(result.solutions)
    assert result.rate > 0


@pytest.mark.parametrize(
    "link", [LINK, qkd.Channel(0, 1, 0, 0), qkd.Channel(0, 0, 0), qkd.Channel(16_000, dark_count=0)]
)
@pytest.mark.filterwarnings("ignore:.*IPOPT")
def test_extreme_links_and_the_papers_defaults(link, path):
    for way in *WAYS, {"method": "ipopt"}:
        result = qkd.key_rate(qkd.CoarseGrained(1e-4, 1), link, **way)
        assert qkd.verify(through(path, result)) == result.rate


@pytest.mark.parametrize("name", SOURCES)
def test_every_key_is_proven_again(name, path):
    source, q_z = SOURCES[name], ((0.9, 0.5, 0.5), 0.8)
    forecast, run = (qkd.Counts.simulate(source, LINK, 1e10, q_z, seed) for seed in (None, 1))
    protocol = qkd.Protocol(1e10, q_z, "all", expected=forecast)
    result = qkd.key_length(source, run, protocol=protocol, n_cut=5)
    read = through(path, result)
    assert qkd.verify(read) == result.bits > 0
    assert read.bet.planned == result.bet.planned and read.protocol.expected.is_forecast
    assert vars(read.counts) == vars(run)


@pytest.mark.parametrize("pulses", [1, 1000, 10**29 + 1])
def test_the_shortest_runs_and_the_longest(pulses, path):
    counts = qkd.Counts.simulate(COARSE, LINK, pulses, 0.8)
    result = qkd.key_length(COARSE, counts, protocol=qkd.Protocol(pulses, 0.8), n_cut=4)
    assert qkd.verify(read := through(path, result)) == result.bits
    assert (read.counts, read.protocol) == (counts, result.protocol)


def counts_by_pattern():
    half = qkd.Counts.simulate(COARSE, LINK, 5e9, 0.8)
    columns = [np.outer(MIXED, getattr(half, name)).ravel().round() for name in [*vars(half)][1:4]]
    in_x = [(column / 16).round() for column in columns]
    columns[0] = [float(f"{n:.3g}") for n in columns[0]]
    return qkd.Counts(patterns.pattern_names(3, 1), *columns, *in_x)


def test_counts_keep_their_patterns_and_their_allowances(path):
    total = counts_by_pattern() + counts_by_pattern()
    assert total.by_pattern and total.rounding_z
    result = qkd.key_length(COARSE, total, protocol=PROTOCOL, leak=6e7, n_cut=4)
    assert asdict(through(path, result).counts) == asdict(total)
    assert qkd.verify(qkd.read_json(path)) == result.bits > 0
    result = qkd.key_rate(COARSE, total.to_observations(), q_z=0.8, analysis="tight")
    assert asdict(through(path, result).link.counts) == asdict(total)


def test_an_unproven_result_stays_unproven_even_without_its_mark(path):
    result = qkd.key_length(COARSE, key().counts, protocol=PROTOCOL, leak=1.2, unproven=True)
    read = through(path, result)
    assert read.unproven and read.warnings == result.warnings != ()
    unmarked = changed(path, result, lambda d: d.update(unproven=False, warnings=[]))
    for claim in read, qkd.read_json(unmarked):
        with pytest.raises(qkd.VerificationError, match="Shannon limit"):
            qkd.verify(claim)


class Lossy(qkd.Channel):
    loss_db, misalignment_error = 12, 0.01


class Flawless(qkd.Channel):
    """No errors at all, which measured data could not claim."""

    def gain(self, intensity):
        return 1 - np.exp(-self.transmittance * intensity)

    def error_gain(self, intensity):
        return 0 * intensity


@pytest.mark.parametrize("kind", [Lossy, Flawless])
@pytest.mark.parametrize("name", ["fine", "table"])
def test_a_channel_of_ones_own_is_stored_as_its_gains(kind, name, path):
    link, source = kind(50), SOURCES[name]
    for way in WAYS:
        result = qkd.key_rate(source, link, n_cut=5, **way)
        read = pickle.loads(pickle.dumps(through(path, result)))
        assert qkd.verify(read) == result.rate
    assert read.rate > 0 and read.link.name == f"{kind.__name__} at 50 km"
    with pytest.raises(ValueError, match="link must be a Channel"):
        qkd.key_rate(qkd.Ideal((0.3, 0.05)), read.link)


def test_stored_gains_must_be_possible(path):
    def brighten(document):
        signal = document["link"]["rows"][0][1]
        signal["z"] = signal["x"] = [0.5, 0.5]

    result = qkd.key_rate(COARSE, Lossy(50), method="canonical")
    with pytest.raises(qkd.VerificationError):
        qkd.verify(qkd.read_json(changed(path, result, brighten)))


def test_a_source_of_ones_own_is_refused_and_the_old_file_stays(path):
    class Mine(qkd.Ideal):
        pass

    path.write_text("old")
    with pytest.raises(ValueError, match="Mine is a class of your own"):
        qkd.key_rate(Mine(), LINK).to_json(path)
    with pytest.raises(ValueError, match="cannot be written.*n_cut"):
        replace(rate(), n_cut=0).to_json(path)
    assert path.read_text() == "old"


def test_a_write_that_fails_keeps_the_old_file(path, monkeypatch):
    def full_disk(*_):
        raise OSError("no space")

    path.write_text("old")
    monkeypatch.setattr(Path, "replace", full_disk)
    with pytest.raises(OSError, match="no space"):
        rate().to_json(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_result_verifies_on_a_processor_that_rounds_otherwise(path, monkeypatch):
    def margins_here_and_there():
        for result in rate(), key():
            result.to_json(path)
            read = qkd.read_json(path)
            with monkeypatch.context() as other:
                other.setattr(excess.np, "geomspace", lambda *a: geomspace(*a) * (1 + 1e-12))
                ours, theirs = (s.tight_blocks(4)[0].excess for s in (COARSE, read.source))
                assert not np.array_equal(ours.values, theirs.values)
                yield qkd.verify(read), qkd.verify(pickle.loads(pickle.dumps(result)))

    geomspace = np.geomspace
    assert list(margins_here_and_there()) == [(rate().rate,) * 2, (key().bits,) * 2]


@pytest.mark.parametrize(
    ("make", "edit"),
    [
        (rate, lambda d: d.update(rate=np.nextafter(d["rate"], 1))),
        (rate, lambda d: d.update(e1_upper=d["e1_upper"] * 0.999)),
        (rate, lambda d: d.update(f_ec=1.2)),
        (rate, lambda d: d["source"].update(delta_max=2e-4)),
        (rate, lambda d: d["link"]["qber_z"].__setitem__(0, 0.03)),
        (rate, lambda d: d["solutions"][0].update(bound=0.9)),
        (rate, lambda d: d["solutions"][0]["multipliers"]["at_least"].update(values=[0, 0, 0])),
        (rate, lambda d: d["histories"].append(d["histories"][0])),
        (rate, lambda d: d.update(analysis="paper")),
        (rate, lambda d: d["solutions"][0]["yields"].update(shape=[5, 3])),
        (key, lambda d: d["bet"].update(kappas=[1] * 1000)),
        (key, lambda d: d["bet"]["witness"]["yields"].update(shape=[1, 1, -1, 1])),
        (key, lambda d: d.update(bits=d["bits"] + 1)),
        (key, lambda d: d.update(xi=0)),
        (key, lambda d: d["terms"].update(secrecy=1e-20)),
        (key, lambda d: d["bet"].update(planned=True)),
        (key, lambda d: d["bet"].update(stake=d["bet"]["stake"] * 8)),
        (key, lambda d: d["costs"].update({"error correction": 0})),
    ],
)
def test_a_tampered_number_does_not_verify(make, edit, path):
    read = qkd.read_json(changed(path, make(), edit))
    with pytest.raises(qkd.VerificationError):
        qkd.verify(read)


@pytest.mark.parametrize(
    ("make", "edit", "message"),
    [
        (rate, lambda d: d.update(version=7), "format 7.*newer release"),
        (rate, lambda d: d.pop("version"), "damaged.*version"),
        (rate, lambda d: d.pop("unproven"), "'unproven' is missing"),
        (rate, lambda d: d.update(signed=True), "'signed' is .*unknown"),
        (rate, lambda d: d.update(rate=float("nan")), "'rate' is .*wrong kind"),
        (rate, lambda d: d.update(rate=10**400), "'rate' is .*wrong kind"),
        (rate, lambda d: d.update(rate="0.1"), "'rate' is .*wrong kind"),
        (rate, lambda d: d.update(n_cut=10**9), "n_cut must be"),
        (rate, lambda d: d.update(source=d["link"]), "'source' is .*wrong kind"),
        (rate, lambda d: d["source"].update(type="Path"), "damaged.*Path"),
        (rate, lambda d: d["source"].update(probabilities=[1, 1, 1]), "sum to 1"),
        (rate, lambda d: d["source"].update(type="FineGrained", xi=50), "past the limit"),
        (rate, lambda d: d["histories"][0].update(p1={"solution": -1}), "'p1' is .*wrong kind"),
        (rate, lambda d: d["grid"].update(shape=[10**12]), "cannot reshape"),
        (rate, lambda d: d["grid"].update(shape=[1], values=[None]), "finite numbers"),
        (key, lambda d: d["counts"].update(clicks_z=[10**20] * 3), "clicks_z"),
    ],
)
def test_a_damaged_file_is_refused(make, edit, message, path):
    with pytest.raises(ValueError, match=f"cannot read .*result.json: .*{message}"):
        qkd.read_json(changed(path, make(), edit))


FOREIGN = {
    "empty": (lambda: b"", "not JSON"),
    "pickle": (lambda: pickle.dumps(rate()), "not JSON"),
    "cut short": (lambda: b'{"format": "qkdlib result", "vers', "damaged"),
    "other JSON": (lambda: b'{"rate": 0.1}', "no result"),
    "list": (lambda: b"[1]", "no result"),
    "twice": (lambda: b'{"rate": 0.1, "rate": 0.2}', "twice"),
    "deep": (lambda: b"[" * 10**6, "recursion"),
    "many values": (lambda: b"[" + b"[]," * 3 * 10**6 + b"0]", "limit"),
    "long": (lambda: b" " * 50_000_001, "limit"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_foreign_file_is_refused(name, path):
    content, message = FOREIGN[name]
    path.write_bytes(content())
    with pytest.raises(ValueError, match=message):
        qkd.read_json(path)


def places(node):
    """Each container in a document, with each of its first three keys if it is a list."""
    for name in node if isinstance(node, dict) else range(min(len(node), 3)):
        yield node, name
        if isinstance(node[name], dict | list):
            yield from places(node[name])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("make", [rate, key])
def test_any_damage_ends_in_a_value_error_or_in_a_proof(make, path):
    make().to_json(path)
    original, rng, refused = json.loads(path.read_text()), np.random.default_rng(0), 0
    junk = [None, True, -1, 0, 0.5, 7, 1e300, 10**30, "", "x", [], [[]], [0, 1], {}]
    for _ in range(300):
        found = list(places(document := deepcopy(original)))
        node, name = found[rng.integers(len(found))]
        node[name] = junk[rng.integers(len(junk))]
        path.write_text(json.dumps(document))
        try:
            read = qkd.read_json(path)
            assert repr(read)
            assert qkd.verify(read) >= (read.rate if make is rate else read.bits)
        except ValueError:
            refused += 1
    assert refused > 250


def test_a_fresh_interpreter_loads_the_reader_only_when_it_is_called(path):
    key().to_json(path)
    code = (
        "import sys, qkdlib as qkd; assert 'qkdlib.files.results' not in sys.modules; "
        "print(qkd.verify(qkd.read_json(sys.argv[1])))"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code, path])) == key().bits
