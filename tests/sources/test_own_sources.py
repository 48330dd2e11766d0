"""A subclass of a source is followed by both analyses, or refused by the tight one."""

from dataclasses import dataclass, fields, replace

import pytest
from helpers import MIXED, synthetic_table

import qkdlib as qkd

SOURCE, LINK = qkd.CoarseGrained(1e-5, 1, (0.48, 0.1, 1e-4), MIXED), qkd.Channel(20)
PROTOCOL = qkd.Protocol(1e10, 0.9)


def rate(source, link, **options):
    return qkd.key_rate(source, link, **options).rate


def key(source, counts):
    return qkd.key_length(source, counts, protocol=PROTOCOL)


class Wrapped(qkd.Source):
    """All that release 1.0 asked of a source."""

    probabilities = MIXED

    def derive_blocks(self, n_cut):
        return SOURCE.derive_blocks(n_cut)

    def pattern_intensities(self):
        return SOURCE.pattern_intensities()


def test_plain_source_has_the_papers_rate_and_no_other():
    assert qkd.verify(qkd.key_rate(Wrapped(), LINK)) == pytest.approx(rate(SOURCE, LINK), 1e-9)
    assert qkd.Observations.simulate(Wrapped(), LINK) == qkd.Observations.simulate(SOURCE, LINK)
    with pytest.raises(ValueError, match="pulses of Wrapped"):
        rate(Wrapped(), LINK, analysis="tight")


def test_plain_source_with_pulses_has_a_finite_key():
    table = synthetic_table(1, MIXED)

    class Measured(Wrapped):
        xi, pulses, derive_blocks = 1, table.pulses, table.derive_blocks

    counts = qkd.Counts.simulate(table, LINK, 1e10, 0.9)
    assert qkd.verify(key(Measured(), counts)) == key(table, counts).bits > 0


@pytest.mark.parametrize("method", ["blocks", "derive_blocks"])
@pytest.mark.parametrize("original", [SOURCE, synthetic_table(1, MIXED)], ids=["coarse", "table"])
def test_weaker_blocks_are_never_passed_over(original, method):
    def weaker(self, n_cut=10):
        return tuple(replace(b, leak=b.leak * 2) for b in type(original).derive_blocks(self, n_cut))

    kind = type("Weaker", (type(original),), {method: weaker})
    source = kind(**{f.name: getattr(original, f.name) for f in fields(original)})
    counts = qkd.Counts.simulate(original, LINK, 1e10, 0.9)
    assert qkd.key_rate(source, LINK).margin < qkd.key_rate(original, LINK).margin
    with pytest.raises(ValueError, match="Weaker changes the blocks.*derive_tight_blocks"):
        rate(source, LINK, analysis="tight")
    with pytest.raises(ValueError, match="Weaker changes the blocks"):
        key(source, counts)
    for result in qkd.key_rate(original, LINK, analysis="tight"), key(original, counts):
        with pytest.raises(ValueError, match="Weaker changes the blocks"):
            qkd.verify(replace(result, source=source))


def test_subclass_that_changes_both_kinds_of_blocks_is_accepted():
    wider = replace(SOURCE, delta_max=1e-2)

    class Wider(qkd.CoarseGrained):
        derive_blocks, derive_tight_blocks = wider.derive_blocks, wider.derive_tight_blocks

    source = Wider(1e-5, 1, probabilities=MIXED)
    assert rate(source, LINK, analysis="tight") == rate(wider, LINK, analysis="tight")


def test_pulses_that_the_tight_analysis_does_not_read_are_no_excuse():
    class Weaker(qkd.CoarseGrained):
        derive_blocks = replace(SOURCE, delta_max=1e-2).derive_blocks
        pulses = qkd.FineGrained(1e-2, 1).pulses

    with pytest.raises(ValueError, match="Weaker changes the blocks of CoarseGrained"):
        rate(Weaker(1e-5, 1, probabilities=MIXED), LINK, analysis="tight")


def test_pulses_of_a_fine_grained_subclass_decide_its_cuts():
    wider = qkd.FineGrained(0.1, 1, probabilities=MIXED)

    class Wider(qkd.FineGrained):
        pulses = wider.pulses

    found = rate(Wider(1e-6, 1, probabilities=MIXED), LINK, analysis="tight")
    assert found == pytest.approx(rate(wider, LINK, analysis="tight"), 1e-3)


def test_a_dataclass_subclass_has_the_defaults_and_the_checks():
    @dataclass(frozen=True)
    class Labelled(qkd.CoarseGrained):
        label: str = ""

    class Unchecked(qkd.CoarseGrained):
        def __post_init__(self):
            pass

    assert rate(Labelled(1e-5, 1, probabilities=MIXED, label="roof"), LINK) == rate(SOURCE, LINK)
    for kind in Labelled, Unchecked:
        with pytest.raises(ValueError, match="a⁺"):
            rate(kind(0.5, 1, (0.9, 0.1, 0), MIXED), LINK)
