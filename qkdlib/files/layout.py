"""Where a table keeps its columns, and the units that its headings and notes give them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from ..common import quoted, spellings
from . import headings, units
from .cells import Cells
from .headings import WITH_UNIT, WRONG_UNIT, Match, Request
from .numerals import NUMERIC
from .text import Row, is_comment

Grid = list[list[str]]

_POOLED = "gain", "qber"
_CONVERT = "Give counts as totals, gains per pulse and patterns oldest first, and remove the unit"
_CALIBRATE = (
    "Intensities must be in photons per pulse. To calibrate readings, subtract the detector's "
    "offset, and scale them so that the signal's mean is its mean photon number"
)
# Another code page, read as cp1252, leaves signs that no Western heading has: （％） is £¨£¥£©.
_GARBLED = re.compile(r"[^\w -~×‰°–—’·]")
_ON_SETTING = re.compile(r"^(\w{1,3} ?[=≈] ?)?(0|1e-|\d[.,]).*|^[μvs]$")  # "Signal (μ = 0.48)"
WORD = re.compile(r"[^\W\d_]{2}")


class Header(NamedTuple):
    """A row that may be the header, with the ``form`` that it comes closest to."""

    origin: str
    number: int
    cells: list[str]
    form: Sequence[str]
    found: dict[str, list[Match]]
    above: Grid
    body: Iterator[Row]
    separator: str  # nothing in a workbook

    @property
    def lacking(self) -> list[str]:
        """The columns that it does not name."""
        return [column for column in self.form if column not in self.found]


class Layout:
    """Where a table keeps its columns, and in which units.

    Attributes:
        places: The index of each of our columns.
        powers: For a column with a unit, the power of ten that the unit stands for.
        history: The columns of a pattern's earlier settings, if it stands in several.
        needed: All columns that are read.
        rows: The rows from the first one of data on.
    """

    def __init__(self, header: Header, request: Request, is_guessed: bool = False) -> None:
        self.origin, self.headings, self.separator = header.origin, header.cells, header.separator
        self.request, self._is_guessed = request, is_guessed
        self.places: dict[str, int] = {}
        self.powers: dict[str, int] = {}
        for column in dict.fromkeys([*header.form, *request.optional]):
            if column in header.found:
                self._place(column, header.number, *header.found[column])
        named, earlier = dict(enumerate(header.cells)), request.given.get("pattern", [])[:-1]
        self.history = [i for heading in earlier for i in headings.locate(heading, named)]
        self.needed = [*self.history, *self.places.values()]
        self.width = max(i for i, heading in named.items() if heading or i in self.needed) + 1
        pooled = (self.places.get(f"{n}_z", -1) == self.places.get(f"{n}_x") for n in _POOLED)
        if len({*self.needed}) + sum(pooled) < len(self.needed):
            raise ValueError(
                f"{self.origin}: columns may name a heading only once. Only gains and error rates "
                "may serve both bases, as counts would then be counted twice"
            )
        self.rows = chain([self._read_units(header)], header.body)

    def _place(self, column: str, number: int, best: Match, *others: Match) -> None:
        # Volts beside photons are another quantity, but "clicks (1)" has a twin in "clicks (2)".
        twins = [m for m in others if best.rank >= WITH_UNIT and not units.changes_numbers(m.unit)]
        if twins or any(m.rank == best.rank < WRONG_UNIT for m in others):
            raise self.ambiguous(number, f"column '{column}' is repeated")
        if self._is_garbled(heading := self.headings[best.place]):
            reason = f"the heading {quoted(heading)} is garbled, and may hide a unit"
            raise self.ambiguous(number, f"{reason}. Pass the file's encoding=, such as 'gbk'")
        self.places[column] = best.place
        self._apply(best.unit, column, number)

    def _read_units(self, header: Header) -> Row:
        """Apply the units above and below the header, and return the first row of data."""
        notes = [(header.number, row) for row in header.above]
        for number, row in header.body:
            # Under a record's counter, a # may head the unit of its intensities.
            is_units = 0 not in self.needed and self.cell(row, header.form[-1])
            if self.is_comment(row) and not is_units:
                notes.append((number, row))
            elif not self.is_data(row):
                self._apply_row(number, row)
            else:
                self._top = row
                for place, note in notes:
                    if self._is_all_units(note):
                        self._apply_row(place, note)
                self.check_notes(note for note in notes if not self._is_all_units(note[1]))
                return number, row
        raise ValueError(f"{self.origin}: there are no rows below the header")

    def cell(self, row: list[str], column: str) -> str:
        return row[self.places[column]] if self.places[column] < len(row) else ""

    def is_comment(self, row: list[str]) -> bool:
        # In a column that is not read, such as a run number, a leading # is no comment sign.
        return is_comment(row) and (0 in self.needed or not any(row[1:]))

    def is_data(self, row: list[str], spare: int = 0) -> bool:
        """Whether a row has a pattern or a number. Words may have ``spare`` numbers beside them."""
        label = self.cell(row, next(iter(self.places)))
        if spellings.is_pattern(label) or NUMERIC.fullmatch(label):
            return True
        values = (self.cell(row, column) for column in self.places)
        numbers = sum(cell != "1" and bool(NUMERIC.fullmatch(cell)) for cell in values)  # or a unit
        return numbers > (spare if WORD.search(label) else 0)

    def _is_all_units(self, row: list[str]) -> bool:
        """Whether a title or a comment is a row of units, as "dark counts,1e-6" is not."""
        (name, label), *rest = self.places.items()
        values, scales = {place for _, place in rest}, False
        is_aligned = len(row) >= self.width and self.separator != " "
        for i, cell in enumerate(row):
            unit = units.bare(cell if i in values else headings.unsigned(cell))
            if units.changes_numbers(unit) or (i and is_aligned and self._is_garbled(cell)):
                scales |= i in values
            elif i in values:
                if unit != "1" and NUMERIC.fullmatch(unit):
                    return False
            elif units.power(unit, name if i == label else "") is None:
                return False
        return scales and len(row) > 1

    def _apply_row(self, number: int, row: list[str]) -> None:
        for k, column in enumerate(self.places):
            cell = self.cell(row, column)
            self._apply(units.bare(cell if k else headings.unsigned(cell)), column, number)
        for column in self.places:  # a unit that was merged over two cells is saved in the first
            errors = column.replace("clicks", "errors")
            if self.powers.get(column) and self.cell(row, column) and errors not in self.powers:
                reason = f"'{column}' has a unit, but '{errors}' has none. Give it its scale, or 1"
                raise self.ambiguous(number, reason)

    def _apply(self, unit: str, column: str, number: int) -> None:
        if not unit:
            return
        where = f"{self.origin}, row {number}, column '{column}'"
        if (power := units.power(unit, column)) is None:
            remedy = _CALIBRATE if re.match("intensity|mean|std|lower|upper", column) else _CONVERT
            raise ValueError(f"{where}: the unit {quoted(unit)} cannot be applied. {remedy}")
        if self.powers.setdefault(column, power) != power:
            raise ValueError(f"{where}: ambiguous; the unit {quoted(unit)} contradicts another")

    def _is_garbled(self, text: str) -> bool:
        return "\ufffd" in text or bool(self._is_guessed and _GARBLED.search(text))

    def check_notes(self, notes: Iterable[Row]) -> None:
        """Words such as "all gains in %" may be about something else, so they are not applied."""
        scaled = {
            c: bool(self.powers.get(c) or "%" in self.cell(self._top, c)) for c in self.places
        }
        for _, row in notes:
            words = " ".join([headings.unsigned(row[0]), *row[1:]]).strip()
            if units.stated_in(words, scaled) or self._is_all_units(row):
                raise self._stray_unit(words)

    def check_other_units(self, table: Cells) -> None:
        """Refuse a unit that is tied to no one column: in a column of units, or by a setting."""
        for heading, cells in table.others:
            owner = re.fullmatch(r"(.*?)_?units?", headings.name(heading))
            meant = [column for column in self.places if owner and column.startswith(owner[1])]
            for cell in dict.fromkeys(cells) if meant else ():
                if all(units.power(units.bare(cell), column) != 0 for column in meant):
                    raise self._stray_unit(cell)
        for label in dict.fromkeys(table.cells.get("pattern", ())):
            remark = spellings.REMARK.search(label)
            if remark and units.is_certain(_ON_SETTING.sub("", units.tidy(remark[1]))):
                raise self._stray_unit(label)

    def _stray_unit(self, words: str) -> ValueError:
        return ValueError(
            f"{self.origin}: ambiguous; {quoted(words)} mentions a unit. If that holds for a "
            "column, put it in its heading; then remove it from these words"
        )

    def ambiguous(self, number: int, reason: str) -> ValueError:
        return ValueError(f"{self.origin}, row {number}: ambiguous; {reason}")
