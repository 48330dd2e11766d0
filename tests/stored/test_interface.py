"""A program that follows a release's README and book finds its names and arguments."""

import inspect
import json
import subprocess
import sys
from functools import reduce
from importlib import import_module

import pytest
from helpers import ROOT
from record_release import EXPORTERS

# What was public, but shown nowhere.
NOT_SHOWN = {
    *("Counts.check_sent", "Counts.check_settings", "Counts.most_rounds", "Counts.row_notes"),
    *("Observations.computed", "Protocol.check", "certified_rate"),
}
# The arguments that are gone, and those that have lost their default. No page passes them.
GONE, NOW_NEEDED = {"Counts": {"row_notes"}}, {"Sweep": {"z0_lower"}}


def released():
    """Each exported name and member, with its arguments: * is keyword-only and = has a default."""
    for file in sorted(ROOT.glob("tests/data/release_*/interface.json")):
        interface = json.loads(file.read_text())
        homes = {name: path for path in EXPORTERS[::-1] for name in interface.get(path, ())}
        homes["slider_figure"] = "qkdlib.sliders"
        calls = [
            (homes[name.split(".")[0]], name, arguments)
            for names in interface.values()
            for name, arguments in names.items()
            if name.split(".")[0] in homes and name not in NOT_SHOWN
        ]
        yield pytest.param(calls, id=file.parent.name)


def faults(calls):
    for path, name, arguments in calls:
        found = reduce(getattr, name.split("."), import_module(path))
        if arguments is None:
            continue
        today = inspect.signature(found).parameters
        kept = [a for a in arguments if a.strip("*=") not in GONE.get(name, ())]
        positional = [a.strip("=") for a in kept if not a.startswith("*")]
        by_position = [n for n, p in today.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
        if by_position[: len(positional)] != positional or {a.strip("*=") for a in kept} - {*today}:
            yield f"{name} no longer takes {kept}"
        given = {a.strip("*") for a in kept if not a.endswith("=")} | NOW_NEEDED.get(name, set())
        for p in today.values():
            is_needed = p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            if is_needed and p.name not in given:
                yield f"{name} now needs {p.name}"


@pytest.mark.parametrize("calls", list(released()))
def test_a_release_keeps_its_names_and_arguments(calls):
    assert len(calls) > 50
    assert list(faults(calls)) == []


def test_control_a_changed_call_is_found():
    assert len(list(faults([("qkdlib", "verify", ["key", "strict="])]))) == 2


def test_the_import_paths_of_the_book_work_in_a_fresh_interpreter():
    code = """
import sys, qkdlib as qkd
from qkdlib.certificate import certified_bound, proves_infeasible
from qkdlib.paper.search_ipopt import load_ipopt
assert "matplotlib" not in sys.modules
qkd.sliders.slider_figure, qkd.plots.use_style
from qkdlib.plots import COLORS
from qkdlib.sliders import slider_figure
"""
    subprocess.run([sys.executable, "-c", code], check=True)
