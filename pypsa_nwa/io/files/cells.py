"""The cells of a file, row by row, and the search for the header among them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.files.header_units import split_unit

# Larger tables are refused before they fill the memory.
MAX_ROWS = 1_000_000
MAX_CELLS = 100_000_000
# Titles and remarks may stand above the header, so it is sought in this many rows.
HEADER_WITHIN_ROWS = 30
# Only this much of a cell is searched for a unit, which keeps the search quick.
_LONGEST_HEADER = 200
# The rows of a file, each with its number in the file.
Cells = list[tuple[int, list[Any]]]
# One fault often repeats in every row, so an error lists only the first few rows or cells.
MOST_ROWS_LISTED = 5
MOST_CELLS_LISTED = 20


def key_of(header: Any) -> str:
    """A header without regard to case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(header)).casefold())


def as_text(cell: Any) -> str:
    """A cell as a name: a spreadsheet's 7.0 is "7"."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def filled_rows(rows: Iterable[tuple[int, Iterable[Any]]], path: Path, most: int) -> Cells:
    cells: Cells = []
    for number, row in rows:
        cleaned = [_clean(cell) for cell in row]
        if any(cell is not None for cell in cleaned):
            cells.append((number, cleaned))
        if len(cells) > most + HEADER_WITHIN_ROWS:
            raise InputError(f"{path.name}: more than the limit of {most:,} rows")
    return cells


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\xa0", " ").strip().strip("\u200b\ufeff").strip()
    # Text that could pass for a formula is written with an apostrophe in front.
    if re.match(r"'+[=+\-@]", cell):
        cell = cell[1:]
    return unicodedata.normalize("NFC", cell) or None


class Header(NamedTuple):
    """The position of the header among the rows, and how many of its columns are known."""

    position: int
    known_columns: int


def find_header(cells: Cells, keys: Collection[str]) -> Header:
    """The early row with the most known columns. Among equals, the first of the widest rows wins.

    A row of values may hold a known word by chance. So below a row of words that is as wide, a row with numbers is
    the header only if it starts with a known column, or has several.
    """
    header = Header(position=0, known_columns=0)
    best_score = (0, 0)
    widest_words = 0
    for position, (_, row) in enumerate(cells[:HEADER_WITHIN_ROWS]):
        filled = [cell for cell in row if cell is not None]
        known_columns = sum(_is_known(cell, keys) for cell in filled)
        width = len(filled)
        if row[0] is None:
            width += 1  # An index column has no header, but counts.
        if not any(map(_is_number, filled)):
            widest_words = max(widest_words, 0 if str(row[0]).startswith("#") else width)
        elif width <= widest_words and known_columns < 2 and not _is_known(row[0], keys):
            continue
        if (known_columns, width) > best_score:
            best_score = (known_columns, width)
            header = Header(position, known_columns)
    return header


def _is_number(cell: Any) -> bool:
    return bool(re.fullmatch(r"[+-]?\d[\d.,]*(e[+-]?\d+)?", str(cell)))


def _is_known(cell: Any, keys: Collection[str]) -> bool:
    return key_of(cell) in keys or key_of(split_unit(str(cell)[:_LONGEST_HEADER])[0]) in keys
