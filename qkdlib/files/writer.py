"""Write a file so that a failure leaves the old one."""

import csv
import io
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common import FilePath, checks


def write_csv(path: FilePath, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write the columns with every digit, and ``None`` as an empty cell."""
    rows = zip(*columns.values(), strict=True)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([columns, *rows])
    write_text(path, text.getvalue())


def write_text(path: FilePath, text: str) -> None:
    """Write the text as UTF-8 to a draft, which then takes the place of any old file."""
    target = Path(path := checks.path(path)).resolve()
    if target.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
        raise ValueError(f"path {path!r} names a workbook, but this writes text")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
