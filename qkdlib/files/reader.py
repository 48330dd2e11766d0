"""Find the table in a file: its sheet or its separator, its header, and which way it runs."""

import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, zip_longest
from typing import BinaryIO

from ..common import FilePath, checks, quoted, spellings
from ..common.spellings import is_pattern
from . import body, headings, text, units
from .cells import Cells
from .headings import Match, Request
from .layout import Grid, Header, Layout
from .numerals import NUMERIC, amount
from .text import Row, is_comment
from .workbook import Sheet, read_sheets

_HEADER_WITHIN = 200  # rows that hold anything
_WORKBOOK = b"PK\x03\x04"


def read_table(path: FilePath, request: Request, sheet: str | None, encoding: str | None) -> Cells:
    """The cells of the whole table in a file."""
    with opened(path, request, sheet, encoding, checks.MAX_FILE_BYTES) as (layout, _):
        for table in body.collect(layout):
            return table
    raise ValueError(f"{layout.origin}: there are no rows below the header, only totals")


@contextmanager
def opened(
    path: FilePath, request: Request, sheet: str | None, encoding: str | None, limit: int
) -> Iterator[tuple[Layout, BinaryIO]]:
    """A file of up to ``limit`` bytes, and the layout of its table. Only its start is read yet."""
    with open(origin := checks.path(path), "rb") as source:
        # A pipe can be read only once, so it is kept in memory.
        limit = limit if source.seekable() else checks.MAX_FILE_BYTES
        file = source if source.seekable() else io.BytesIO(source.read(limit + 1))
        if file.seek(0, os.SEEK_END) > limit:
            raise ValueError(f"{origin}: the file size is past the limit of {limit:,} bytes")
        file.seek(0)
        if file.read(len(_WORKBOOK)) == _WORKBOOK:
            yield _in_workbook(read_sheets(file, origin), origin, request, sheet), file
        elif sheet is not None:
            raise ValueError(f"{origin}: sheet={sheet!r} was given, but this is not a workbook")
        else:
            with text.decode(file, origin, encoding) as stream:
                is_guessed = encoding is None and stream.encoding in text.CODE_PAGES
                origin += " (read as cp1252; for another code page, pass encoding=)" * is_guessed
                separator = text.separator(_sample(stream.readlines(text.HEAD), request))
                stream.seek(0)
                rows = text.rows(stream, separator, origin)
                header = _checked(_header(rows, origin, request, separator), request)
                yield Layout(header, request, is_guessed), file


def _sample(head: list[str], request: Request) -> list[str]:
    """Some rows of the table and its header. Long titles would outweigh them."""
    lines = [line for line in head if line.strip() and line.count('"') % 2 == 0][:_HEADER_WITHIN]
    last = [line for line in lines if not is_comment([line.strip()])][-12:]

    def numbers_over_words(line: str) -> int:
        return 4 * len(re.findall(r"\d[\d.:-]*", line)) - len(re.findall(r"[^\W\d]{2,}", line))

    rows = sorted(last, key=numbers_over_words)[-3:]
    above = [line for line in lines[: lines.index(rows[-1])] if line not in rows] if rows else []
    return [line for line in above if len(request.hint.findall(line)) > 1][-1:] + rows


def _in_workbook(sheets: list[Sheet], origin: str, request: Request, only: str | None) -> Layout:
    """The one visible sheet that holds a table, or else the sheet ``only``."""
    names = ", ".join(quoted(s.name) + " (hidden)" * s.is_hidden for s in sheets)
    chosen = [s for s in sheets if s.name == only or (only is None and not s.is_hidden)]
    if not chosen:
        raise ValueError(f"{origin}: sheet must be one of {names}; got {only!r}")
    found = [(_header(s.rows, f"{origin}, sheet {quoted(s.name)}", request), s) for s in chosen]
    (best, _), *others = sorted(found, key=lambda pair: _distance(pair[0]))
    if best.lacking and len(sheets) > 1:
        raise ValueError(f"{_missing(best, request)}. With sheet=, choose one of {names}")
    for other, sheet in others:
        if not other.lacking or _holds_counts([row for _, row in sheet.rows], request):
            raise ValueError(
                f"ambiguous workbook: there is a table in {best.origin} and in {other.origin}; "
                "choose one with sheet=..."
            )
    return Layout(_checked(best, request), request)


def _header(rows: Iterable[Row], origin: str, request: Request, separator: str = "") -> Header:
    """The header of a table that runs down the page or, failing that, across it."""
    rest = iter(rows)
    early = list(islice((row for row in rest if any(row[1])), _HEADER_WITHIN)) or [(0, [])]
    cells = [row for _, row in early]

    def judged(row: Row, above: Grid, below: list[Row]) -> Header:
        found, label = request.find(row[1]), request.forms[0][0]
        if any({*form} - found.keys() == {label} for form in request.forms):
            found |= _settings_column(label, row[1], [cells for _, cells in below])
        # The first form that is complete, or else the one of which the most is there.
        complete = (form for form in request.forms if found.keys() >= {*form})
        form = next(complete, max(request.forms, key=lambda form: len(found.keys() & form)))
        return Header(origin, *row, form, found, above, chain(below, rest), separator)

    seen = []
    for i, row in enumerate(early):
        seen.append(judged(row, cells[:i], early[i + 1 :]))
        if not (seen[-1].lacking or is_comment(row[1])):
            return seen[-1]
    # A comment that lists the columns counts only if there is no true header.
    if len({tuple(map(headings.name, h.cells)) for h in seen if not h.lacking}) > 1:
        raise ValueError(f"{origin}: two comments both look like the header; remove one")
    start = next((i for i, row in enumerate(cells) if sum(map(is_pattern, {*row})) > 1), None)
    if start is not None and len(early) < _HEADER_WITHIN:  # the settings may head the columns
        table = [cells[start], *(r for r in cells[start + 1 :] if any(r[1:]) and not is_comment(r))]
        if turned := _turned(table):
            header = judged(turned[0], [row for row in cells if row not in table], turned[1:])
            seen.append(header._replace(origin=f"{origin} (columns read as rows)", separator=""))
    return min(seen, key=_distance)


def _turned(table: Grid) -> list[Row]:
    """A table's columns as rows, with the names first; nothing if a cell may have slipped."""
    words, settings, bases = list[Row](), list[Row](), [""] * len(table)
    for number, column in enumerate(map(list, zip_longest(*table, fillvalue="")), 1):
        if is_pattern(column[0]) or any(map(NUMERIC.fullmatch, column[1:])):
            settings.append((number, column))
        elif all(map(units.BASIS.fullmatch, column[1:])):
            bases = ["", *column[1:]]
        elif words:  # remarks, of which only their units matter
            stated = map(units.within, column)
            words.append((number, [unit * units.is_certain(unit) for unit in stated]))
        elif any(column):
            words.append((number, column))
    is_whole = all(len(row) >= len(table[0]) or not all(row) for row in table)
    if not (is_whole and words and all(words[0][1][1:])):
        return []
    names = [f"{basis} {name}".strip() for basis, name in zip(bases, words[0][1], strict=True)]
    return [(words[0][0], names), *words[1:], *settings]


def _distance(header: Header) -> tuple[bool, int, int]:
    """How far a row is from being the header that is wanted."""
    words = sum(cell[:1].isalpha() for cell in header.cells)
    return bool(header.lacking), len(header.lacking) - len(header.form), -words


def _settings_column(name: str, header: list[str], below: Grid) -> dict[str, list[Match]]:
    """The one column that holds nothing but settings, whatever its heading."""
    data = [row for row in below if sum(bool(amount(c) or is_pattern(c)) for c in row) > 1]
    data = [row[: len(header)] for row in data if not is_comment(row)]
    found = []
    for place, (heading, *cells) in enumerate(zip_longest(header, *data, fillvalue="")):
        names = {cell for cell in cells if cell and not spellings.TOTAL.match(cell)}
        if len(names) > 1 and all(map(is_pattern, names)):
            found.append(Match(headings.OTHER_SPELLING, place, units.within(heading)))
    return {name: found} if len(found) == 1 else {}


def _checked(header: Header, request: Request) -> Header:
    named = dict(enumerate(header.cells))
    absent = [heading for heading in request.named if not headings.locate(heading, named)]
    if absent or header.lacking:
        raise ValueError(_missing(header, request, absent))
    if _holds_counts([row for row in header.above if not is_comment(row)], request):
        raise ValueError(
            f"{header.origin}: ambiguous; there is a table under row {header.number}, but the rows "
            "above it look like counts too. Keep one table in a file or a sheet"
        )
    return header


def _missing(header: Header, request: Request, absent: Sequence[str] = ()) -> str:
    found = [quoted(cell, 30) for cell in header.cells if cell]
    listed = ", ".join(found[:20]) + ", …" * (len(found) > 20) or "none"
    lacking = ", ".join(map(quoted, absent or header.lacking))
    finding = f"missing column {lacking}; the headings found are {listed}"
    advice = [text for sign, text in request.advice.items() if re.search(sign, finding)] or [
        "Name the file's own with columns={our name: its heading}. Separate the cells by commas, "
        "semicolons or tabs, and join two rows of headings into one, as in 'Clicks (Z)'"
    ]
    return f"{header.origin}: {finding}. {advice[0]}"


def _holds_counts(rows: Grid, request: Request) -> bool:
    """Whether counts are wanted, and these rows look like a table of them, under any headings."""
    early = rows[:_HEADER_WITHIN]
    counted = [row for row in early if sum(n % 1 == 0 for n in filter(None, map(amount, row))) > 2]
    has_settings = any(is_pattern(cell) for row in counted for cell in row)
    return "clicks_z" in request.known and len(counted) > 1 and has_settings
