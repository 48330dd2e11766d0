"""A text file as rows of cells."""

import csv
import io
import math
import re
from collections.abc import Generator, Iterator, Sequence
from itertools import chain, pairwise, starmap
from typing import BinaryIO, TextIO

import charset_normalizer
import clevercsv

Row = tuple[int, list[str]]  # the row's number, and its cells

HEAD = 2**18  # the encoding, the separator and the header are found in this many bytes
# The first of these that decodes is taken. Any other code page passes for cp1252 or Latin-1, which
# garbles its titles and remarks, and leaves its numbers alone.
CODE_PAGES = ["cp1252", "latin_1"]
_NARROW = ["utf_8", *CODE_PAGES]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# But #DIV/0! is a broken cell, and % alone is a unit.
COMMENT_SIGN = re.compile(r"#+(?!N/A$|[A-Z/0]+[!?]$)|%+(?=.)|//+|!+")
_SPACE = re.compile(r"\s")
_STRETCH = 2**15  # characters
_UNTIDY = re.compile(r"[^\n!#-~]")  # quotes, spaces and signs past ASCII
_MARKS = re.compile("\ufeff|^ï»¿")  # of the byte order, also in a file that is read as cp1252


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row starts with a comment sign."""
    return bool(cells) and bool(COMMENT_SIGN.match(cells[0]))


def decode(file: BinaryIO, origin: str, encoding: str | None) -> io.TextIOWrapper:
    """The file as text. A byte that does not fit becomes U+FFFD, which no name or number holds."""
    file.seek(0)
    head = file.read(HEAD)
    while len(head) > HEAD / 2 and not head[-1:].isascii():  # do not cut a character in two
        head = head[:-4]
    file.seek(0)
    if encoding is None:
        matches = charset_normalizer.from_bytes(
            head,
            cp_isolation=_WIDE if head.count(0) > len(head) / 50 else _NARROW,
            threshold=math.inf,
        )
        found = next((m for name in _NARROW for m in matches if m.encoding == name), matches.best())
        encoding = found.encoding if found else "utf_8"
    try:
        stream = io.TextIOWrapper(file, encoding, errors="replace")
        start = stream.read(HEAD)
    except (LookupError, TypeError, UnicodeError) as error:
        raise ValueError(
            f"{origin}: encoding must be the file's, such as 'gbk' ({error})"
        ) from None
    if "\0" in start or (len(start) == HEAD and "\n" not in start):
        stream.close()
        raise ValueError(
            f"{origin}: neither text in the encoding {encoding} nor an .xlsx workbook; save it as "
            "CSV or .xlsx, or pass its encoding="
        )
    stream.seek(0)
    return stream


def separator(lines: Sequence[str]) -> str:
    """What separates the cells of these lines, which are a table's header and first rows."""
    # Spaces that align columns count as one, and those beside another separator as none.
    sample = re.sub(
        r" *([,;\t|\n]) *",
        r"\1",
        re.sub(" +", " ", "\n".join(line.strip()[:5000] for line in lines)),
    )
    dialect = clevercsv.Detector().detect(sample, ",;\t| ", method="consistency")
    return (dialect and dialect.delimiter) or ","


def rows(stream: TextIO, separator: str, origin: str) -> Iterator[Row]:
    """The rows from here on, less spare spaces. Most stretches of a long file need no tidying."""
    first = 1
    while lines := stream.readlines(_STRETCH):
        stretch = "".join(lines).replace(separator.strip(" "), "")
        if _UNTIDY.search(stretch) or len(stretch) > csv.field_size_limit():
            first = yield from _tidied(lines, stream, separator, first, origin)
        else:
            yield from enumerate(csv.reader(lines, delimiter=separator), first)
            first += len(lines)


def _tidied(
    lines: list[str], rest: TextIO, separator: str, first: int, origin: str
) -> Generator[Row, None, int]:
    """The rows of these lines, and then the next one's number. A quote may run into the rest."""
    tidy = chain(starmap(_tidy, pairwise([*lines, ""])), iter(rest.readline, ""))
    reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True)
    swallowed = re.compile(rf"\n.*[{separator}] *[+-]?\.?\d")
    while (number := first + reader.line_num) < first + len(lines):
        try:
            cells = next(reader)
            if first + reader.line_num > number + 1 and any(map(swallowed.search, cells)):
                raise csv.Error("it would take in the next rows")
        except csv.Error as error:
            raise ValueError(f"{origin}, row {number}: a quote is left open ({error})") from None
        if _SPACE.search("".join(cells)):
            cells = [" ".join(cell.split()) for cell in cells]
        if separator == " " and len(cells) > 1 and re.fullmatch("[#%/!]+", cells[0]):
            cells[:2] = [f"{cells[0]} {cells[1]}"]  # the sign is no cell of its own
        yield number, cells
    return number


def _tidy(line: str, following: str) -> str:
    """A line without marks, and a comment without a quote that the next line does not close."""
    line = (line if line.isascii() else _MARKS.sub("", line)).strip(" \n\x1a") + "\n"
    is_stray = line.count('"') == 1 and is_comment([line]) and '"' not in following
    return line.replace('"', "") if is_stray else line
