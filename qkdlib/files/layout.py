"""From the rows below a header to named columns, with their units."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..common import checks, quoted, spellings
from . import headings, units
from .cells import Cells
from .headings import WITH_UNIT, WRONG_UNIT, Match, Request
from .numerals import MAYBE_THOUSANDS, NUMERIC
from .text import Row, is_comment
from .workbook import Suspect

Grid = list[list[str]]

_SIGN = re.compile("[#%/!]")  # which may start a comment
_TEXT = np.dtypes.StringDType()  # a quarter of the memory of Python's strings
_PART = 512  # rows
_POOLED = "gain", "qber"
_CONVERT = "Give counts as totals, gains per pulse and patterns oldest first, and remove the unit"
_CALIBRATE = (
    "Intensities must be in photons per pulse. To calibrate readings, subtract the detector's "
    "offset, and scale them so that the signal's mean is its mean photon number"
)
# Another code page, read as cp1252, leaves signs that no Western heading has: （％） is £¨£¥£©.
_GARBLED = re.compile(r"[^\w -~×‰°–—’·]")
_ON_SETTING = re.compile(r"^(\w{1,3} ?[=≈] ?)?(0|1e-|\d[.,]).*|^[μvs]$")  # "Signal (μ = 0.48)"
_WORD = re.compile(r"[^\W\d_]{2}")
_SPLIT_NUMBER = re.compile(r"(?:^|,)\d+,\d+(?:[eE][+-]?\d+)? ?%?(?:,|$)")
_is_pattern = lru_cache(1024)(spellings.is_pattern)


@lru_cache(1024)
def _is_total(label: str) -> bool:
    return bool(spellings.TOTAL.fullmatch(spellings.REMARK.sub("", label)))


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
    """

    def __init__(self, header: Header, request: Request, is_guessed: bool = False) -> None:
        self.origin, self.headings, self.separator = header.origin, header.cells, header.separator
        self._request, self._is_guessed = request, is_guessed
        self.places: dict[str, int] = {}
        self.powers: dict[str, int] = {}
        for column in dict.fromkeys([*header.form, *request.optional]):
            if column in header.found:
                self._place(column, header.number, *header.found[column])
        named, earlier = dict(enumerate(header.cells)), request.given.get("pattern", [])[:-1]
        self._history = [i for heading in earlier for i in headings.locate(heading, named)]
        self._needed = [*self._history, *self.places.values()]
        self._width = max(i for i, heading in named.items() if heading or i in self._needed) + 1
        pooled = (self.places.get(f"{n}_z", -1) == self.places.get(f"{n}_x") for n in _POOLED)
        if len({*self._needed}) + sum(pooled) < len(self._needed):
            raise ValueError(
                f"{self.origin}: columns may name a heading only once. Only gains and error rates "
                "may serve both bases, as counts would then be counted twice"
            )
        self._rows = chain([self._read_units(header)], header.body)
        self._words: list[Row] = []  # the rows since the last one of data

    def collect(self, least: float = math.inf) -> Cells:
        """The columns of the next rows of data, until there are at ``least`` so many."""
        kind = _TEXT if least == math.inf else object  # which is quicker, for a few rows
        numbers, parts = array("q"), list[Any]([np.empty((0, self._width), kind)])
        while len(numbers) < least and (part := list(islice(self._rows, _PART))):
            if not (part := part if self._is_plain(part) else list(self._data(part))):
                continue
            numbers.extend(map(itemgetter(0), part))
            if len(numbers) * self._width > checks.MAX_FILE_BYTES:
                raise ValueError(f"{self.origin}: the number of cells is past the limit")
            cells = list(chain.from_iterable(map(itemgetter(1), part)))
            parts.append(np.array(cells, kind).reshape(-1, self._width))
            if len(parts) == 2 and "pattern" in self.places:
                spellings.check_size(parts[1][:, self.places["pattern"]].tolist(), self.origin)
        columns = list(np.concatenate(parts).T)
        if len(numbers) < least:
            self._check_notes(self._words)  # they are a footer
        cells = {name: columns[i] for name, i in self.places.items()}
        if self._history:
            words = zip(*(columns[i] for i in self._history), cells["pattern"], strict=True)
            cells["pattern"] = np.array([" ".join(own).strip() for own in words], _TEXT)
        others = [(self.headings[i], c) for i, c in enumerate(columns) if i not in self._needed]
        theirs = {name: self.headings[i] for name, i in self.places.items()}
        table = Cells(self.origin, cells, numbers, self.powers, others, theirs)
        self._check_other_units(table)
        if self.separator == "," and max(self._needed) + 1 < self._width:
            self._check_spill(numbers, *columns[max(self._needed) :][:2])
        return table

    def _place(self, column: str, number: int, best: Match, *others: Match) -> None:
        # Volts beside photons are another quantity, but "clicks (1)" has a twin in "clicks (2)".
        twins = [m for m in others if best.rank >= WITH_UNIT and not units.changes_numbers(m.unit)]
        if twins or any(m.rank == best.rank < WRONG_UNIT for m in others):
            raise self._ambiguous(number, f"column '{column}' is repeated")
        if self._is_garbled(heading := self.headings[best.place]):
            reason = f"the heading {quoted(heading)} is garbled, and may hide a unit"
            raise self._ambiguous(number, f"{reason}. Pass the file's encoding=, such as 'gbk'")
        self.places[column] = best.place
        self._apply(best.unit, column, number)

    def _read_units(self, header: Header) -> Row:
        """Apply the units above and below the header, and return the first row of data."""
        notes = [(header.number, row) for row in header.above]
        for number, row in header.body:
            # Under a record's counter, a # may head the unit of its intensities.
            is_units = 0 not in self._needed and self._cell(row, header.form[-1])
            if self._is_comment(row) and not is_units:
                notes.append((number, row))
            elif not self._is_data(row):
                self._apply_row(number, row)
            else:
                self._top = row
                for place, note in notes:
                    if self._is_all_units(note):
                        self._apply_row(place, note)
                self._check_notes(note for note in notes if not self._is_all_units(note[1]))
                return number, row
        raise ValueError(f"{self.origin}: there are no rows below the header")

    def _is_plain(self, part: list[Row]) -> bool:
        """Whether all are full rows of data. This is far quicker than :meth:`_data`."""
        rows, place = list(map(itemgetter(1), part)), next(iter(self.places.values()))
        if self._words or not self.separator or set(map(len, rows)) != {self._width}:
            return False
        labels, starts = set(map(itemgetter(place), rows)), "".join(map(itemgetter(0), rows))
        return all(_is_pattern(x) or NUMERIC.fullmatch(x) for x in labels) and not _SIGN.search(
            starts
        )

    def _data(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of the table. Rows of words are a footer, unless more data follow them."""
        words, label = self._words, next(iter(self.places))
        is_table = label != "setting"  # in a record, a second header or a total may mark a gap
        for number, row in rows:
            if self._is_comment(row):
                self._check_notes([(number, row)])
            elif is_table and (row == self.headings or _is_total(self._cell(row, label))):
                continue
            elif self._is_data(row, spare=is_table):
                if words and len(self._request.find(words[-1][1])) > 2:
                    reason = "a second table starts here. Keep one table in a file or a sheet"
                    raise self._ambiguous(words[-1][0], reason)
                yield from ((n, self._full(n, cells)) for n, cells in (*words, (number, row)))
                words.clear()
            elif any(row):
                words.append((number, row))

    def _full(self, number: int, row: list[str]) -> list[str]:
        """A checked row, with as many cells as the header."""
        if not self.separator:
            self._check_suspects(number, row)
        if len(row) == self._width:
            return row
        self._check_width(number, row)
        return (row + [""] * self._width)[: self._width]

    def _cell(self, row: list[str], column: str) -> str:
        return row[self.places[column]] if self.places[column] < len(row) else ""

    def _is_comment(self, row: list[str]) -> bool:
        # In a column that is not read, such as a run number, a leading # is no comment sign.
        return is_comment(row) and (0 in self._needed or not any(row[1:]))

    def _is_data(self, row: list[str], spare: int = 0) -> bool:
        """Whether a row has a pattern or a number. Words may have ``spare`` numbers beside them."""
        label = self._cell(row, next(iter(self.places)))
        if _is_pattern(label) or NUMERIC.fullmatch(label):
            return True
        values = (self._cell(row, column) for column in self.places)
        numbers = sum(cell != "1" and bool(NUMERIC.fullmatch(cell)) for cell in values)  # or a unit
        return numbers > (spare if _WORD.search(label) else 0)

    def _is_all_units(self, row: list[str]) -> bool:
        """Whether a title or a comment is a row of units, as "dark counts,1e-6" is not."""
        (name, label), *rest = self.places.items()
        values, scales = {place for _, place in rest}, False
        is_aligned = len(row) >= self._width and self.separator != " "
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
            cell = self._cell(row, column)
            self._apply(units.bare(cell if k else headings.unsigned(cell)), column, number)
        for column in self.places:  # a unit that was merged over two cells is saved in the first
            errors = column.replace("clicks", "errors")
            if self.powers.get(column) and self._cell(row, column) and errors not in self.powers:
                reason = f"'{column}' has a unit, but '{errors}' has none. Give it its scale, or 1"
                raise self._ambiguous(number, reason)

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

    def _check_notes(self, notes: Iterable[Row]) -> None:
        """Words such as "all gains in %" may be about something else, so they are not applied."""
        scaled = {
            c: bool(self.powers.get(c) or "%" in self._cell(self._top, c)) for c in self.places
        }
        for _, row in notes:
            words = " ".join([headings.unsigned(row[0]), *row[1:]]).strip()
            if units.stated_in(words, scaled) or self._is_all_units(row):
                raise self._stray_unit(words)

    def _check_other_units(self, table: Cells) -> None:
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

    def _check_suspects(self, number: int, row: list[str]) -> None:
        for column in self.places:
            cell = self._cell(row, column)
            if isinstance(cell, Suspect) and (not cell.unit or units.power(cell.unit, column) != 0):
                raise ValueError(f"{self.origin}, row {number}, column '{column}' {cell.fault}")

    def _check_spill(self, numbers: Sequence[int], last: list[str], after: list[str]) -> None:
        """Refuse 1,576 in the last column read, if its 576 is the only number in the next."""
        filled = [i for i, cell in enumerate(after) if NUMERIC.fullmatch(cell)]
        pairs = (f"{last[i]},{after[i]}" for i in filled)
        if 0 < len(filled) < len(after) and all(map(MAYBE_THOUSANDS.fullmatch, pairs)):
            reason = f"{last[filled[0]]},{after[filled[0]]} may be one number or two"
            raise self._ambiguous(numbers[filled[0]], f"{reason}. Separate the cells by semicolons")

    def _check_width(self, number: int, row: list[str]) -> None:
        """Refuse a row whose cells may have slipped into their neighbours' columns."""
        width, needed = self._width, max(self._needed) + 1
        if len(row) > width:
            # Words beside the last column are a remark, but a number there has been pushed out.
            slipped = not all(width == needed and _WORD.search(c) for c in row[width:] if c)
            if self.separator == "," and needed < len(self.headings) < len(row):
                slipped |= bool(_SPLIT_NUMBER.search(",".join(row)))
        else:
            # A row that spells out one empty cell has only lost its trailing ones. Spaces cannot.
            is_short = bool(self.separator) and 1 < len(row) < needed and all(row)
            slipped = is_short or self.separator == " "
        if slipped:
            raise self._ambiguous(
                number,
                f"it has {len(row)} cells where the header has {width}. Name every column and "
                "keep empty cells. Separate cells by commas or, with decimal commas, by semicolons",
            )

    def _ambiguous(self, number: int, reason: str) -> ValueError:
        return ValueError(f"{self.origin}, row {number}: ambiguous; {reason}")
