"""What several test files share."""

import json
import re
from dataclasses import astuple, replace
from pathlib import Path

import yaml

import qkdlib as qkd

ROOT = Path(__file__).parents[1]
MIXED = (0.7, 0.2, 0.1)
T12 = {"intensities": (0.425, 0.044, 0.001), "probabilities": (253 / 256, 1 / 128, 1 / 256)}
FIGURE_1 = [(1e-2, 1), (1e-2, 3), (1e-4, 1), (1e-4, 3)]


def synthetic_table(xi=1, probabilities=None):
    path = qkd.example_path(f"synthetic_source_xi{xi}.csv")
    return qkd.TruncatedGaussian.from_csv(path, probabilities)


def t12_data():
    return qkd.Observations.from_csv(qkd.example_path("measured_t12_50km.csv"))


def four_sources():
    deltas = {p: 1e-4 * (1 + i) for i, p in enumerate(synthetic_table().pattern)}
    return [
        qkd.Ideal(probabilities=MIXED),
        qkd.CoarseGrained(1e-4, 2, probabilities=MIXED),
        qkd.FineGrained(deltas, 1, probabilities=MIXED),
        synthetic_table(2, MIXED),
    ]


def stated(source):
    """The same source, with the paper's defaults given, as measured data need."""
    given = {name: getattr(source, name) for name in source.defaults}
    return replace(source, **given, defaults=())


def columns(counts):
    """The six columns of numbers."""
    return astuple(counts)[1:7]


def most_rounds(counts):
    """The most Z rounds and X rounds for which the numbers sent can stand, if rounded."""
    return tuple(sum(row.sent + int(row.allowance) for row in rows) for rows in counts.rows)


def as_measured(data):
    """The same counts or gains, as a lab would bring them."""
    return replace(data, as_simulated=())


def kind(value):
    return type(value).__name__


def bounds(result):
    return result.rate, result.z1_lower, result.x1_lower, result.e1_upper


def pages():
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
    return [toc["root"], *(c["file"] for part in toc["parts"] for c in part["chapters"])]


def notebook_pages():
    texts = {page: (ROOT / f"{page}.md").read_text(encoding="utf-8") for page in pages()}
    return [page for page, text in texts.items() if "{code-cell}" in text]


def readme_example():
    return re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]


def build_source(case):
    arguments = dict(case["source"])
    if case["model"] != "TruncatedGaussian":
        return getattr(qkd, case["model"])(**arguments)
    path, scale = qkd.example_path(arguments.pop("table")), arguments.pop("scale", 1)
    return qkd.TruncatedGaussian.from_csv(path, **arguments).scaled(scale)


def reference_cases(name):
    return json.loads((ROOT / f"tests/data/{name}.json").read_text(encoding="utf-8"))
