"""Which of our columns a heading names, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..common import Names, checks
from . import units
from .text import COMMENT_SIGN

OUR_NAME, OTHER_SPELLING, WITH_UNIT, WRONG_UNIT = range(4)

_NUMBERED = r"[ _-]?(#|n[or]\.?|num(ber)?|id|index)"
_ALIASES = {"pattern": "setting", "gain": "q", "qber": "e", "pulse": f"pulse{_NUMBERED}"}
_ALIASES["segment"] = f"(segment|burst)({_NUMBERED})?"
_SET_OFF = re.compile(r"[ _]*[(\[{/,].*|[ _]+in[ _].*")
_PLAIN_UNIT = re.compile(r"per .*|photons.*|fraction|counts")
_BASIS_LAST = re.compile(r"^([a-z]+)(?: ?[(\[]|, ?| in )([zx])(?:[ -]basis)?(?:[)\]]|$)")
_BASIS_FIRST = re.compile(r"^([zx])(?:[ _-]basis)?[ _-]([a-z]+)")


class Match(NamedTuple):
    """A heading that names a column. Of several, the one of the least ``rank`` is read."""

    rank: int
    place: int
    unit: str


class Request:
    """What to look for in a file.

    Args:
        forms: The required columns of each form that the table may take, the usual one first.
        optional: More columns to read if they are there.
        columns: The file's own heading for any of our names.
        ignored: Headings that must be there, and are none of our columns.
        advice: What to add to an error about missing columns, by a regular expression that it fits.
    """

    def __init__(
        self,
        forms: Sequence[Sequence[str]],
        optional: Sequence[str] = (),
        columns: Names | None = None,
        ignored: Sequence[str] = (),
        advice: Mapping[str, str] | None = None,
    ) -> None:
        self.forms, self.optional, self.advice = forms, optional, advice or {}
        self.known = list(dict.fromkeys(name for names in (*forms, optional) for name in names))
        self.given: dict[str, list[str]] = {}
        checks.instance("columns", columns or {}, Mapping, "{our name: the file's heading}")
        for ours, theirs in (columns or {}).items():
            ours = "pattern" if ours == "setting" and "pattern" in self.known else ours
            if ours not in self.known:
                raise ValueError(
                    f"columns maps our names to the file's headings, and {ours!r} is none of "
                    f"ours: {', '.join(self.known)}"
                )
            parts = theirs if isinstance(theirs, list | tuple) else [theirs]
            if not parts or (len(parts) > 1 and ours != "pattern"):
                raise ValueError(f"columns[{ours!r}] must be one heading; got {theirs!r}")
            self.given[ours] = list(map(str, parts))
        self.named = [*(heading for own in self.given.values() for heading in own), *ignored]
        names = [*self.known, "setting", "burst", *self.named]
        stems = {re.escape(name(text).strip("_").partition("_")[0]) for text in names}
        # A quick look for any of our words, as thousands of cells may name nothing.
        self.hint = re.compile(rf"(?i)(?<![a-z\d])(?:{'|'.join(sorted(stems))}|[qe]\b)")

    def find(self, row: list[str]) -> dict[str, list[Match]]:
        """The headings that may name each column, the best first."""
        cells = {i: c for i, c in enumerate(row) if self.hint.search(c) or not c.isascii()}
        taken = {i for heading in self.named for i in locate(heading, cells)}
        free = {i: units.tidy(unsigned(cell)) for i, cell in cells.items() if i not in taken}
        found = {}
        for column in self.known:
            if column in self.given:  # a pattern's last heading stands for it
                places = locate(self.given[column][-1], cells)
                found[column] = [Match(OUR_NAME, i, units.within(unsigned(row[i]))) for i in places]
            else:
                found[column] = sorted(filter(None, (_match(*c, column) for c in free.items())))
        return {column: matches for column, matches in found.items() if matches}


def unsigned(cell: str) -> str:
    """A heading without a comment sign before it."""
    return cell[sign.end() :].strip() if (sign := COMMENT_SIGN.match(cell)) else cell


def name(cell: str) -> str:
    """A heading without its case, spacing or comment sign: ``# QBER Z`` becomes ``qber_z``."""
    return re.sub(r"[\s_-]+", "_", units.tidy(unsigned(cell)))


def locate(heading: str, cells: Mapping[int, str]) -> list[int]:
    """Where a user's heading stands. Case matters first, as ``N_Z`` and ``n_Z`` often differ."""
    for spell in lambda cell: " ".join(unsigned(cell).split()), name:
        wanted = spell(heading)
        if places := [i for i, cell in cells.items() if spell(cell) == wanted]:
            return places
    return []


def _match(place: int, cell: str, column: str) -> Match | None:
    """How a heading names a column, if it is that column's name and perhaps a unit."""
    if name(cell) == column:
        return Match(OUR_NAME, place, "")
    names = _ALIASES.get(column, column) + "|" + column.replace("_", "[ _.-]*")
    with_basis = _BASIS_FIRST.sub(r"\2_\1", _BASIS_LAST.sub(r"\1_\2", cell))
    for spelling in cell, with_basis:
        if head := re.match(rf"(?:{names})(?:(?![^\W_])|(?=percent))", spelling):
            unit = units.bare(rest := spelling[head.end() :])
            # Any other words after the name, as in "gain_z_error", make it another column's.
            is_unit = _PLAIN_UNIT.fullmatch(unit) or units.changes_numbers(unit)
            if not rest or _SET_OFF.fullmatch(rest) or is_unit:
                rank = WRONG_UNIT if units.power(unit, column) is None else WITH_UNIT
                return Match(OTHER_SPELLING if unit in ("", "%") else rank, place, unit)
    return None
