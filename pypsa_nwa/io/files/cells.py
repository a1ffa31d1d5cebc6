"""The cells of a file, row by row, and the search for the header among them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.files.header_units import split_unit

MAX_ROWS = 1_000_000
MAX_CELLS = 100_000_000
HEADER_WITHIN_ROWS = 30
Cells = list[tuple[int, list[Any]]]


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
    return unicodedata.normalize("NFC", cell[1:] if re.match(r"'+[=+\-@]", cell) else cell) or None


def find_header(cells: Cells, keys: Collection[str]) -> tuple[tuple[int, int], int]:
    """How well the best early row does as a header, and its position."""
    early = [[cell for cell in row if cell is not None] for _, row in cells[:HEADER_WITHIN_ROWS]]
    # Among equals the first of the widest rows wins, counting an index column that has no header.
    widths = [len(row) + (cells[i][1][0] is None) for i, row in enumerate(early)]
    scores = [(sum(_is_known(cell, keys) for cell in row), width) for row, width in zip(early, widths, strict=True)]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def _is_known(cell: Any, keys: Collection[str]) -> bool:
    return key_of(cell) in keys or key_of(split_unit(str(cell)[:200])[0]) in keys
