"""The spellings in which settings and patterns are accepted; see "File formats and limits"."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

from . import checks
from .messages import quoted

# A rank orders settings from the brightest: the signal, decoy 1, decoy 2, ..., the vacuum.
_SIGNAL, _PLAIN_DECOY, _VACUUM = 0.0, 0.5, 1000.0
_LEVEL = 100.0  # μ1, μ2, ... have ranks of their own, as "μ1" beside "μ" would name a decoy
_WORD = re.compile(
    r"(?:mu|μ)[_ ]?(?P<level>10|[1-9])|(?P<signal>signal|mu|μ|s)|(?P<vacuum>vacuum|vac|omega|ω|v)"
    r"|(?:decoy|nu|ν|d)(?:[_ ]?(?P<number>[1-9]))?"
)
_SEPARATORS = re.compile(r"[\s,;_/>→-]*")  # not "|", which would put the current pulse first
REMARK = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")  # as in "Signal (0.48)"
TOTAL = re.compile(r"(?i)(((grand|sub)[ -]?)?totals?|sum|all|overall|[Σ∑]):?")
_SAMPLE = 500
_ALLOWED = (
    "signal, decoy (or decoy1, decoy2, ...) and vacuum, or S/D/V, mu/nu/omega, μ/ν/ω, "
    "or μ1, μ2, ... from the brightest"
)


def parse(label: Any, where: str) -> tuple[float, ...]:
    """The ranks of the settings in one pattern, given as text or as a sequence of words."""
    text = " ".join(map(str, label)) if isinstance(label, tuple | list) else str(label)
    ranks = _ranks(text)
    if not ranks:
        raise ValueError(f"{where}: unknown pattern {quoted(text)}; the settings are {_ALLOWED}")
    return ranks


def is_pattern(text: str) -> bool:
    """Whether :func:`parse` accepts ``text``."""
    return bool(_ranks(text))


@lru_cache(4096)
def _ranks(text: str) -> tuple[float, ...]:
    text = REMARK.sub("", unicodedata.normalize("NFKC", text)).casefold()  # a micro sign becomes μ
    ranks = []
    for word in _WORD.finditer(text):
        other = _LEVEL + int(word["level"]) if word["level"] else word["number"] or _PLAIN_DECOY
        ranks.append(_SIGNAL if word["signal"] else _VACUUM if word["vacuum"] else float(other))
    return tuple(ranks) if _SEPARATORS.fullmatch(_WORD.sub("", text)) else ()


def _word(rank: float) -> str:
    numbered = f"μ{rank - _LEVEL:g}" if rank > _LEVEL else f"decoy{rank:g}"
    return {_SIGNAL: "signal", _PLAIN_DECOY: "decoy", _VACUUM: "vacuum"}.get(rank, numbered)


def number_settings(ranks: set[float], origin: str) -> dict[float, int]:
    """Number the settings that occur, from 0 for the signal."""
    decoys = sorted(ranks - {_SIGNAL, _VACUUM})
    if not ranks & {_SIGNAL, _LEVEL + 1} or len(ranks) < 2:
        raise ValueError(f"{origin}: missing pattern; the signal and another setting are needed")
    if decoys and decoys[-1] > _LEVEL:
        if sorted(ranks - {_VACUUM}) != [_LEVEL + 1 + i for i in range(len(decoys))]:
            raise ValueError(
                f"{origin}: unknown or missing setting in the patterns; found "
                f"{', '.join(map(_word, sorted(ranks)))}, but μ1, μ2, ... must start at the "
                "signal and leave none out"
            )
    elif decoys not in ([_PLAIN_DECOY], list(range(1, len(decoys) + 1))):
        found = ", ".join(map(_word, decoys))
        raise ValueError(
            f"{origin}: unknown or missing setting in the patterns; found {found}, but there "
            "must be either one 'decoy' or decoy1, decoy2, ... with none left out"
        )
    if len(ranks) > checks.MAX_SETTINGS:
        raise ValueError(f"{origin}: more than the limit of {checks.MAX_SETTINGS} settings")
    return {rank: index for index, rank in enumerate(sorted(ranks))}


def check_size(labels: Sequence[Any], origin: str) -> None:
    """Refuse a long table by its first labels, if they show that it is past the limit."""
    if len(labels) > _SAMPLE:
        parsed = [_ranks(str(label)) for label in labels[:_SAMPLE]]
        settings = len({rank for ranks in parsed for rank in ranks})
        _memory(max(len(parsed[0]) - 1, 0), max(settings, 2), origin)


def _memory(xi: int, settings: int, origin: str) -> int:
    try:
        return checks.memory(xi, settings)
    except ValueError as error:
        raise ValueError(f"{origin}: {error}") from None


def arrange(
    labels: Sequence[Any], places: Sequence[str], origin: str
) -> tuple[int, int, list[int]]:
    """Check that ``labels`` names every pattern once; ``places`` says where each one stands.

    Returns the number of settings, ξ, and for each of :func:`all_patterns` its label's index.
    """
    if not labels:
        raise ValueError(f"{origin}: there are no patterns")
    parsed = [parse(label, place) for label, place in zip(labels, places, strict=True)]
    seen: dict[tuple[float, ...], int] = {}
    for i, ranks in enumerate(parsed):
        if len(ranks) != len(parsed[0]):
            raise ValueError(
                f"{places[i]}: patterns of mixed length; {quoted(labels[i])} has {len(ranks)} "
                f"settings but {quoted(labels[0])} has {len(parsed[0])}"
            )
        if seen.setdefault(ranks, i) != i:
            raise ValueError(
                f"{places[i]}: repeated pattern {quoted(labels[i])}, first at {places[seen[ranks]]}"
            )
    numbers = number_settings({rank for ranks in parsed for rank in ranks}, origin)
    xi = _memory(len(parsed[0]) - 1, len(numbers), origin)
    order = []
    for ranks in product(numbers, repeat=xi + 1):
        if ranks not in seen:
            name = " ".join(map(_word, ranks))
            raise ValueError(
                f"{origin}: missing pattern '{name}'; {len(numbers)} settings with xi = {xi} "
                f"need all {len(numbers) ** (xi + 1)} patterns, and there are {len(labels)}"
            )
        order.append(seen[ranks])
    return len(numbers), xi, order
