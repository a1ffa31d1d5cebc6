"""Reads numbers written with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from pypsa_nwa.io.files.placeholders import is_blank_mark

# A message quotes only the start of a long cell.
_MOST_CHARACTERS_SHOWN = 40
_BLANKS = ("", "na", "none", "null")
# Three digits after a single mark could be decimals or thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# The next two give the pattern of a number for each decimal mark.
_WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?|nan") for mark in ".,"}


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").strip().removeprefix("'")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text).strip("$€£¥ ")


def _value(text: str, mark: str) -> float | None:
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    if _WITH_THOUSANDS[mark].fullmatch(text):
        thousands_separator = "," if mark == "." else "."
        return float(text.replace(thousands_separator, "").replace(",", "."))
    return None


class Percentage(float):
    """A number that a workbook shows with a percent sign: 0.2 for 20%."""


def is_percentage(cell: Any) -> bool:
    """Whether a cell is written with a percent sign."""
    return isinstance(cell, Percentage) or (isinstance(cell, str) and cell.endswith(("%", "％")))


class Numbers:
    """Converts a table's cells. Cells that can be read only one way settle how the others are read."""

    def __init__(self, cells: Iterable[Any], delimiter: str | None) -> None:
        self._cells, self._delimiter = cells, delimiter
        self._marks: set[str] | None = None

    def _marks_in_table(self) -> set[str]:
        if self._marks is None:
            self._marks = set()
            for text in {_tidy(cell).removesuffix("%").strip() for cell in self._cells if isinstance(cell, str)}:
                readable = [mark for mark in ".," if _value(text, mark) is not None]
                if len(readable) == 1:
                    self._marks.update(readable)
        return self._marks

    def read(self, cell: Any) -> float | None:
        """The cell's number, or None if it is blank. Raises `ValueError` with the cause."""
        if cell is None or (isinstance(cell, int | float) and not isinstance(cell, bool)):
            return cell
        text = _tidy(str(cell))
        if text in _BLANKS or is_blank_mark(text):
            return None
        scale = 1
        if text.endswith("%"):
            scale = 100
            text = text[:-1].strip()
        marks = {".", ","}
        if _AMBIGUOUS.fullmatch(text):
            marks = self._marks_in_table()
            if not marks and "." in text and self._delimiter in (",", None):
                marks = {"."}
            if len(marks) != 1:
                raise ValueError(
                    f"'{cell}' could have a decimal mark or a thousands separator: write it with neither, or add "
                    "a decimal"
                )
        for mark in sorted(marks, reverse=True):
            if (value := _value(text, mark)) is not None:
                return value / scale
        raise ValueError(f"'{str(cell)[:_MOST_CHARACTERS_SHOWN]}' is not a number")
