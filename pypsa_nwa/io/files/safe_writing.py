"""Writes files and folders whole or not at all, and never over earlier ones."""

import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_nwa.errors import InputError


def check_new(path: Path) -> None:
    """Refuse a path that holds something, or that cannot be made."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists already and is left as it is: choose another name")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path} cannot be written, as {parent} is not a folder that may be written to")


def numbered(path: Path) -> Path:
    """`path`, or the first of path-2, path-3 and so on that does not exist."""
    number, free = 1, path
    while free.exists():
        number += 1
        free = path.with_name(f"{path.name}-{number}")
    return free


@contextmanager
def staged(path: Path, replace: bool = False) -> Iterator[Path]:
    """A place beside `path` to write a file or folder, which takes its name once it is complete."""
    if not replace:
        check_new(path)
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield draft
        if not replace:
            check_new(path)
        if path.is_dir() and draft.is_dir():
            # An empty folder may be someone's working directory, so it is filled rather than replaced.
            _move_into(path, draft)
        else:
            draft.replace(path)
    finally:
        with suppress(OSError):
            shutil.rmtree(draft, ignore_errors=True) if draft.is_dir() else draft.unlink(missing_ok=True)


def _move_into(folder: Path, draft: Path) -> None:
    """Move all that `draft` holds, or nothing."""
    moved = []
    try:
        for entry in sorted(draft.iterdir(), key=lambda entry: entry.name == "summary.json"):
            moved.append(entry.rename(folder / entry.name))
    except BaseException:
        for entry in moved:
            entry.rename(draft / entry.name)
        raise


def write_text(path: Path, text: str, replace: bool = False) -> None:
    """Write a UTF-8 file in one step."""
    with staged(path, replace) as draft:
        draft.write_text(text, encoding="utf-8")


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which our readers drop."""
    runs = isinstance(cell, str) and re.match(r"'*[=+\-@]", cell) and not re.fullmatch(r"[+-]\d+", cell)
    return f"'{cell}" if runs else cell


def write_csv(table: pd.DataFrame, path: Path, digits: int = 14) -> None:
    """Write a table without its index. Excel needs a byte-order mark to read anything beyond ASCII."""
    table = table.rename(columns=_inert).apply(
        lambda column: column if column.dtype.kind in "fib" else column.map(_inert)
    )
    text = table.to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}g")
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def write_workbook(sheets: dict[str, pd.DataFrame], path: Path, replace: bool = False) -> None:
    """Write tables, without their index, as the sheets of a workbook in which all text stays text."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        """A plain value where that will do, as a cell with a style takes much longer to write."""
        if isinstance(value, str):
            made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
            made.data_type = "s"
            return made
        if pd.isna(value):
            return None
        if abs(value) < 1e4:
            return value
        made = WriteOnlyCell(sheet, value)
        made.number_format = "#,##0"
        return made

    book = openpyxl.Workbook(write_only=True)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        headings = [cell(sheet, str(column)) for column in table.columns]
        for number, heading in enumerate(headings, 1):
            heading.font = Font(bold=True)
            sheet.column_dimensions[get_column_letter(number)].width = max(16, len(heading.value) + 2)
        sheet.append(headings)
        for row in table.to_numpy(object):
            sheet.append([cell(sheet, value) for value in row])
    # Saving into memory first closes the sheets' temporary files, whatever happens to `path`.
    book.save(content := io.BytesIO())
    with staged(path, replace) as draft:
        draft.write_bytes(content.getvalue())
