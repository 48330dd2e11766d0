"""Record what a release offers and what it stores, for the tests of every later release.

    python tests/stored/record_release.py

This writes tests/data/release_<major>_<minor>/ for the qkdlib that Python imports. The data are
synthetic. Commit the folder, and never write it again.
"""

import gzip
import inspect
import json
import pickle
from collections import defaultdict
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from own_channels import Connectors

import qkdlib as qkd

LEVELS, CHANCES = (0.48, 0.1, 1e-4), (0.8, 0.15, 0.05)
EXPORTERS = "qkdlib", "qkdlib.certificate", "qkdlib.plots", "qkdlib.sliders"


def arguments(function):
    """Their names. * marks one that is keyword-only, and = one that has a default."""
    if not callable(function) or (inspect.isclass(function) and issubclass(function, Exception)):
        return None
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + name + "=" * (p.default is not p.empty)
        for name, p in inspect.signature(function).parameters.items()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def interface():
    """Each exported name where it is exported, and with its members where it is defined."""
    found = defaultdict(dict)
    for module in map(import_module, EXPORTERS):
        own = [n for n, x in vars(module).items() if inspect.getmodule(x) is module and n[0] != "_"]
        for name in getattr(module, "__all__", own):
            found[module.__name__].setdefault(name, None)
            if callable(item := getattr(module, name)):
                found[item.__module__][name] = arguments(item)
                for member in vars(item) if inspect.isclass(item) else ():
                    if not member.startswith("_"):
                        found[item.__module__][f"{name}.{member}"] = arguments(
                            getattr(item, member)
                        )
    return found


def stored_objects():
    """One of each kind of result and of data, with the keys that the results prove."""
    link = qkd.Channel(loss_db=8, misalignment_error=0.01)
    coarse = qkd.CoarseGrained(1e-3, 1, LEVELS, CHANCES)
    fading = qkd.Fading(1e-2, [1e-2], 0.5, LEVELS, CHANCES)
    table = qkd.synthetic_source(1, CHANCES)
    forecast = qkd.Counts.simulate(coarse, link, 1e10, 0.8)
    runs = [qkd.Counts.simulate(coarse, link, n, 0.8, seed=1) for n in (1.2345e10, 3.21e9)]
    first, second = (replace(r, sent_z=[float(f"{n:.3g}") for n in r.sent_z]) for r in runs)
    total, observations = first + second, qkd.Observations.simulate(table, link)
    # Counts by pattern, whose settings depend on their history.
    sent, clicks = [6 * 10**8, 10**8, 10**8, 2 * 10**8], [10**7, 10**6, 2 * 10**6, 2 * 10**6]
    columns = sent, clicks, [n // 100 for n in clicks]
    questioned = qkd.key_length(
        qkd.Ideal((0.5, 0.25), (0.7, 0.3)),
        qkd.Counts(["SS", "SD", "DS", "DD"], *columns, *columns),
        protocol=qkd.Protocol(4e9, 0.5),
        f_ec=1.16,
        unproven=True,
    )
    protocol = qkd.Protocol(1.5555e10, 0.8, "all", expected=forecast)
    results = [
        qkd.key_rate(fading, link, analysis="tight"),
        qkd.key_rate(qkd.FineGrained(1e-4, 1, LEVELS, CHANCES), link, method="canonical"),
        qkd.key_rate(table, observations),
        qkd.key_rate(coarse, Connectors(20, connectors_db=3)),
        qkd.key_length(fading, total, protocol=protocol, f_ec=1.16),
    ]
    return {
        "results": results,
        "keys": [qkd.verify(result) for result in results],
        "counts": total,
        "counts_without_sent": replace(total, sent_z=None, sent_x=None, rounding_z=None),
        "forecast": forecast,
        "questioned": (questioned, questioned.warnings),
        "observations": observations,
        "source": table,
        "sweep": qkd.sweep(coarse, [0, 20], link),
    }


def parts():
    """What else a user may keep. It takes only calls that every release has."""
    source = qkd.CoarseGrained(1e-4, 1, LEVELS, CHANCES)
    link = Connectors(20, 0.65, 7.2e-8, 0.08, 0.2, 3)
    result = qkd.key_rate(source, link, n_cut=4)
    program = qkd.programs(source, link, 4)[0][0]
    tables = [source.table(), result.table(), result.details()]
    if hasattr(qkd, "Protocol"):
        counts = qkd.Counts.simulate(source, link, 1e9, 0.8)
        tables.append(qkd.key_length(source, counts, protocol=qkd.Protocol(1e9, 0.8)).table())
    return {
        "result": result,
        "program": program,
        "solution": qkd.solve(program),
        "gains": link.gains(program.block, CHANCES),
        "tables": [(table, repr(table)) for table in tables],
        "error": qkd.InfeasibleError("no yields"),
    }


def write_pickle(path, objects):
    path.write_bytes(gzip.compress(pickle.dumps(objects), mtime=0))


def record(folder):
    offered, objects, others = interface(), stored_objects(), parts()
    folder.mkdir()
    (folder / "interface.json").write_text(json.dumps(offered), "utf-8")
    write_pickle(folder / "objects.pickle.gz", objects)
    write_pickle(folder / "parts.pickle.gz", others)
    for name in "counts", "counts_without_sent", "observations", "source", "sweep":
        objects[name].to_csv(folder / f"{name}.csv")
    for number, result in enumerate(objects["results"]):
        result.to_json(folder / f"result_{number}.json")


if __name__ == "__main__":
    major, minor, *_ = qkd.__version__.split(".")
    record(target := Path(__file__).parents[1] / f"data/release_{major}_{minor}")
    print(f"Recorded qkdlib {qkd.__version__} in {target}")
