"""A table's cells as text, and the numbers that they stand for."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..common import Floats, checks, quoted, spellings
from ..common.columns import Arrays
from . import numerals, units

_PLAIN_COUNT = re.compile("0|[1-9][0-9]{0,29}")
_SAMPLE = 300  # rows, whose numbers show the decimal mark


@dataclass(frozen=True)
class Cells(Arrays):
    """A file's cells by our name for their column, each an array of strings.

    Attributes:
        powers: For a column with a unit, the power of ten that the unit stands for.
        headings: The file's own heading for each of our columns.
        others: The heading and the cells of each column that is not ours.
    """

    rows: Sequence[int] = ()
    powers: dict[str, int] = field(default_factory=dict)
    others: list[tuple[str, Any]] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)

    def take(self, indices: Iterable[int]) -> Self:
        """These rows."""
        taken = np.fromiter(indices, np.intp)
        cells = {name: column[taken] for name, column in self.cells.items()}
        others = [(heading, column[taken]) for heading, column in self.others]
        return replace(self, cells=cells, rows=[self.rows[i] for i in taken], others=others)

    @property
    def other_bases(self) -> set[str]:
        """The bases in any column that is not ours, and holds nothing but Z or X."""
        columns = ([*map(units.BASIS.fullmatch, {*cells} - {""})] for _, cells in self.others)
        return {basis[1].lower() for own in columns for basis in own if basis and all(own)}

    def basis(self, index: int) -> str:
        """A row's basis, ``"z"`` or ``"x"``, or nothing if no column gives it."""
        if "basis" not in self.cells:
            return ""
        if not (basis := units.BASIS.fullmatch(cell := self.cells["basis"][index])):
            raise ValueError(f"{self.where(index, 'basis')} must be Z or X; got {quoted(cell)}")
        return basis[1].lower()

    def by_basis(self) -> tuple[int, list[tuple[str, list[int]]]]:
        """The number of settings, and for Z and X: how their columns' names end, and their rows."""
        found, listed = [], []
        for basis in "zx":
            if not (own := [i for i in range(len(self.rows)) if self.basis(i) in ("", basis)]):
                raise ValueError(f"{self.origin}: missing basis {basis.upper()}; both are needed")
            settings, _, order = (table := self.take(own)).arrange()
            found.append(("" if "basis" in self.cells else f"_{basis}", [own[i] for i in order]))
            listed.append({spellings.parse(name, ""): name for name in table.cells["pattern"]})
        for basis, ours, theirs in zip("ZX", listed, listed[::-1], strict=True):
            for lacking in sorted(theirs.keys() - ours.keys()):
                name = quoted(theirs[lacking])
                raise ValueError(f"{self.origin}: missing pattern {name} in the basis {basis}")
        return settings, found

    def is_empty(self, index: int, column: str) -> bool:
        """Whether a cell is blank or a dash."""
        return not self.cells[column][index].strip("-–—−")

    def number(self, index: int, column: str, high: float = math.inf, *, low: float = 0) -> float:
        """A cell as a number in [low, high]. A share, up to 1, may be written as a percentage."""
        text, where = self.cells[column][index].translate(numerals.PLAIN), self.where(index, column)
        power = self.powers.get(column, 0)
        if (value := numerals.exact(text, power)) is None:
            raise _unreadable(text, where, "a finite number such as 0.043 or 4.3e-2")
        if text.endswith("%") and (high != 1 or power not in (0, -2)):
            raise ValueError(f"{where} cannot be a percentage; got {quoted(text)}")
        doubtful = numerals.MAYBE_THOUSANDS.fullmatch(text)
        if doubtful and self._decimal_marks - {doubtful[1]}:
            raise _ambiguous(text, where)
        if high == 1 < value:
            where += " (a fraction, or a percentage with its % sign)"
        return checks.number(where, float(value), low, high)

    def counts(self, rows: list[int], column: str, may_be_empty: bool = False) -> list[Any]:
        cells = self.cells[column][rows].tolist()
        if all(map(_PLAIN_COUNT.fullmatch, cells)) and not self.powers.get(column):
            return list(map(int, cells))  # far quicker
        return super().counts(rows, column, may_be_empty)

    def count(self, index: int, column: str) -> int:
        """A cell as a whole number from 0 up, with every digit."""
        text, where = self.cells[column][index].translate(numerals.PLAIN), self.where(index, column)
        power = self.powers.get(column, 0)
        # Three decimals are odd for a count, unless it is in millions. 012 is the end of 9,012.
        may_be_decimal = power and len(self._decimal_marks) == 1
        if (self._has_three_decimals(text) and not may_be_decimal) or re.fullmatch(r"0\d\d", text):
            raise _ambiguous(text, where)
        value, most = self.exact(text, power), checks.MAX_COUNT
        if value is None or "%" in text or not 0 <= value <= most or value != int(value):
            raise _unreadable(text, where, f"a whole number, at least 0 and at most {most:g}")
        return int(value)

    def exact(self, text: str, power: int = 0) -> Decimal | None:
        """The number in a cell that may have thousands marks, or ``None``."""
        plain = text if self._has_three_decimals(text) else numerals.ungrouped(text)
        return numerals.exact(plain, power)

    def floats(self, column: np.ndarray, power: int = 0) -> Floats | None:
        """Many cells at speed, or ``None`` unless all are plain numbers."""
        text = "".join(cells := column.tolist())
        if not any(mark in text for mark in {*",._"} - self._decimal_marks):
            if power or "," in text:
                cells = [cell.replace(",", ".") + f"e{power}" * bool(power) for cell in cells]
            with suppress(ValueError):
                return np.array(cells, float)
        return None

    def _has_three_decimals(self, text: str) -> bool:
        """Whether this looks like 1,234, and no other cell proves that to be in thousands."""
        doubtful, marks = numerals.MAYBE_THOUSANDS.fullmatch(text), self._decimal_marks
        return bool(doubtful and (not marks or doubtful[1] in marks))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return numerals.decimal_marks(
            {cell for own in self.cells.values() for cell in own[:_SAMPLE]}
        )


def _unreadable(text: str, where: str, wanted: str) -> ValueError:
    found = f"got {quoted(text)}" if text else "the cell is empty"
    found += ", where ^ starts text that is raised or struck through" * ("^" in text)
    return ValueError(f"{where} must be {wanted}; {found}")


def _ambiguous(text: str, where: str) -> ValueError:
    return ValueError(
        f"{where} is ambiguous: {text!r} may be a number with thousands marks, or part of one. "
        "Write counts in digits alone, and other numbers with one decimal mark throughout"
    )
