"""The pickles and files of every release open whole."""

import copy
import gzip
import pickle
import subprocess
import sys
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, most_rounds
from own_channels import Connectors
from record_release import record

import qkdlib as qkd
from qkdlib.stored.names import GONE

DATA = ROOT / "tests/data"
RELEASES = sorted(folder.name for folder in DATA.glob("release_*"))  # see record_release.py
PICKLES = sorted(DATA.glob("**/*.pickle*"))
UNEQUAL_BASES = "gains in Z and X differ"  # the one sign that the samples' results show


def unpacked(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@cache
def load(path):
    """What a file holds, after it has been opened, pickled again and opened again."""
    return pickle.loads(pickle.dumps(pickle.loads(unpacked(path))))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    record(folder := tmp_path_factory.mktemp("recorded") / "today")
    return folder


@pytest.fixture(scope="module", params=[*RELEASES, "today"])
def folder(request):
    return request.getfixturevalue("today") if request.param == "today" else DATA / request.param


@pytest.fixture(scope="module")
def stored(folder):
    """A release's objects, with the keys that it proved."""
    if folder.name != "release_1_0":
        return load(folder / "objects.pickle.gz")
    *results, sweep = load(folder / "results.pickle")
    return {"results": results, "keys": [result.rate for result in results], "sweep": sweep}


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickle_opens_in_an_interpreter_that_has_imported_nothing(release):
    code = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    first = next(path for path in PICKLES if path.parent.name == release)
    command = [sys.executable, "-c", code]
    found = subprocess.check_output(command, input=unpacked(first), cwd=Path(__file__).parent)
    assert found.decode().strip() == type(load(first)).__name__


def test_an_earlier_path_hides_no_module_and_can_be_the_first_import():
    for path in GONE:
        place = ROOT / "qkdlib" / path.replace(".", "/")
        assert not place.with_suffix(".py").exists() and not list(place.glob("*.py"))
        import_module(f"qkdlib.{path}".rpartition(".")[0])  # Python imports the parent first


def test_results_print_their_keys(stored):
    for result, key in zip(stored["results"], stored["keys"], strict=True):
        is_rate = isinstance(result, qkd.KeyRate)
        assert (result.rate if is_rate else result.bits) == key > 0
        assert (f"{key:.6g}" if is_rate else f"{key:,}") in repr(result)


def test_results_verify_also_as_json_unless_their_data_show_a_sign(stored, tmp_path):
    proven = 0
    for result, key in zip(stored["results"], stored["keys"], strict=True):
        if isinstance(result, qkd.KeyLength):
            continue
        result.to_json(tmp_path / "result.json")
        for claim in result, qkd.read_json(tmp_path / "result.json"):
            if result.warnings:
                assert "not proven" in repr(claim) and UNEQUAL_BASES in repr(claim)
                with pytest.raises(qkd.VerificationError, match=UNEQUAL_BASES):
                    qkd.verify(claim)
            else:
                assert qkd.verify(claim) == key
        proven += not result.warnings
    assert proven >= 3


def test_sources_and_data_give_the_same_keys(stored, folder):
    link = qkd.Channel(20) if folder.name == "release_1_0" else qkd.Channel(loss_db=8)
    for old in stored["results"]:
        for source in old.source, replace(old.source):  # with its kept blocks, and without
            if isinstance(old, qkd.KeyRate):
                options = {n: getattr(old, n) for n in ("analysis", "method", "q_z", "n_cut")}
                reference = old.link if isinstance(old.link, qkd.Channel) else link
                new = qkd.key_rate(source, old.link, reference=reference, **options)
            elif isinstance(old, qkd.ProtocolKey):
                options = {n: getattr(old, n) for n in ("protocol", "n_cut", "unproven")}
                new = qkd.key_length(source, old.counts, **options, **old.terms._asdict())
            else:
                continue
            assert new.margin == pytest.approx(old.margin, 1e-5)


@pytest.mark.parametrize("release", ["release_1_1", "release_1_2", "release_1_3", "release_1_4"])
def test_a_key_by_three_bets_is_proven_again_by_the_step_that_verify_gives(release):
    results = load(DATA / release / "objects.pickle.gz")["results"]
    keys = [result for result in results if isinstance(result, qkd.KeyLength)]
    assert keys
    for old in keys:
        with pytest.raises(qkd.VerificationError, match="by one bet") as refusal:
            qkd.verify(old)
        step = str(refusal.value).partition("one bet: ")[2].rpartition(", with")[0]
        in_z, in_x = sum(old.counts.sent_z) ** 0.5, sum(old.counts.sent_x) ** 0.5
        run = {"pulses": round((in_z + in_x) ** 2), "q_z": in_z / (in_z + in_x)}
        assert qkd.verify(eval(step, {"qkd": qkd, "old": old, **run})) > 0.9 * old.bits


def test_written_tables_hold_the_numbers_of_their_pickles(stored, folder):
    paths = list(folder.glob("*.csv"))
    assert len(paths) >= 4 or folder.name == "release_1_0"
    for path in paths:
        pickled = stored[path.stem]
        read = type(pickled).from_csv(path)
        for field in fields(pickled):
            if field.compare:
                np.testing.assert_equal(getattr(read, field.name), getattr(pickled, field.name))
        if path.stem == "counts":
            assert most_rounds(read) == most_rounds(pickled)


def test_written_results_verify(today):
    for recorded in today, *(DATA / name for name in RELEASES if name >= "release_2"):
        for number, key in enumerate(load(recorded / "objects.pickle.gz")["keys"]):
            assert qkd.verify(qkd.read_json(recorded / f"result_{number}.json")) == key


def test_programs_tables_and_a_channel_of_ones_own_open(folder):
    parts = load(folder / "parts.pickle.gz")
    result, program, solution = parts["result"], parts["program"], parts["solution"]
    assert result.link == Connectors(20, connectors_db=3)
    if folder.name == "release_1_1":  # it passed over a subclass's transmittance
        with pytest.raises(qkd.VerificationError, match="bound of P1"):
            qkd.verify(result)
    else:
        assert qkd.verify(result) == result.rate > 0
    assert qkd.certificate.certified_bound(program, solution.multipliers) == solution.bound
    assert qkd.solve(program).bound == pytest.approx(solution.bound, 1e-6)
    assert parts["gains"][0].z == (program.gain_low[0], program.gain_high[0])
    assert all(repr(table) == text and table._repr_html_() for table, text in parts["tables"])
    assert isinstance(parts["error"], qkd.InfeasibleError)


def test_release_1_0_keeps_its_rounded_transmittance_and_gains_the_later_fields():
    *results, sweep = load(DATA / "release_1_0/results.pickle")
    old = next(result.link for result in results if isinstance(result.link, qkd.Channel))
    assert not np.array_equal(old.fock_errors(50), replace(old).fock_errors(50))
    assert "conic" in repr(sweep) and sweep.z0_lower.tolist() == [0, 0]


@pytest.mark.parametrize("release", ["release_1_3", "release_1_4"])
def test_counts_keep_their_allowance_forecast_and_warnings(release):
    stored = load(DATA / release / "objects.pickle.gz")
    counts, forecast, (key, warnings) = (stored[n] for n in ("counts", "forecast", "questioned"))
    assert most_rounds(counts) == most_rounds(replace(counts)) == stored["most_rounds"]
    assert {type(n) for n in counts.sent_z} == {int}
    assert (forecast + forecast).is_forecast and any(forecast.remainders)
    assert not counts.is_simulated
    assert key.warnings[0] == warnings[0] and "drawn independently" in repr(key)
    with pytest.raises(qkd.AssumptionError, match="drawn independently"):
        qkd.key_length(key.source, key.counts, protocol=qkd.Protocol(4e9, 0.5), f_ec=1.16)


def test_counts_of_release_1_2_keep_their_allowance_and_forecast():
    total, forecast = load(DATA / "counts_1.2.pickle")
    assert total.sent_z == (100042300000000, 14806220000000, 2961240000000)
    assert most_rounds(total) == (118364820000000, 7392768150000)
    source = qkd.Ideal((0.6, 0.1, 1e-4), (0.85, 0.125, 0.025))
    assert forecast == qkd.Counts.simulate(source, qkd.Channel(50), 7.77e10, 0.8)
    assert forecast.is_forecast and not total.is_forecast


def test_planned_keys_of_release_1_2_verify_only_if_the_bases_agree():
    keys = load(DATA / "release_1_2/planned_keys.pickle.gz")
    assert qkd.verify(keys["equal gains"]) == keys["equal gains"].bits > 0
    for name in "too long", "noise moved the gains":
        assert keys[name].unproven and f"{keys[name].bits:,} bits, not proven" in repr(keys[name])
        with pytest.raises(qkd.VerificationError, match=UNEQUAL_BASES):
            qkd.verify(keys[name])


class Sited(qkd.Counts):
    __slots__ = ("site",)


@dataclass(frozen=True)
class Labelled(qkd.Channel):
    label: str = ""


def test_todays_objects_pass_through_the_migrations_unchanged():
    counts = Sited.simulate(qkd.Ideal(), qkd.Channel(20), 1e9, 0.8)
    counts.site = "roof"
    assert copy.deepcopy(counts).site == "roof"
    for item in counts, Labelled(20, label="roof"):
        assert vars(pickle.loads(pickle.dumps(item))) == vars(item)


def test_a_stored_source_with_the_default_probabilities_serves_no_measured_data():
    source = pickle.loads((DATA / "release_1_0/results.pickle").read_bytes())[0].source
    data = qkd.Observations.from_csv(qkd.example_path("measured_t12_50km.csv"))
    with pytest.raises(ValueError, match="give the source probabilities="):
        qkd.key_rate(source, data, q_z=0.9)
