"""Reads the cells of a CSV file, whatever its delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.files.cells import (
    HEADER_WITHIN_ROWS,
    MAX_CELLS,
    MAX_ROWS,
    Cells,
    filled_rows,
    find_header,
)
from pypsa_nwa.io.files.text import read_text

# The delimiter is chosen from the start of the file: the rows that may hold the header, and as many again.
_SAMPLE_ROWS = 2 * HEADER_WITHIN_ROWS
_SAMPLE_CHARACTERS = 2_000_000


def read_csv(
    path: Path,
    keys: Collection[str] = (),
    encoding: str | None = None,
    names: Iterable[str] = (),
    most_rows: int = MAX_ROWS,
    notes: list[str] | None = None,
) -> tuple[Cells, str]:
    """The rows that are not empty, with their numbers, and the delimiter."""
    text = read_text(path, encoding, names, notes=notes)
    declared = re.match(r'"?sep=(.)"?\n', text)
    delimiter = declared[1] if declared else _likely_delimiter(text, path, keys)
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{path.name}: more than the limit of {MAX_CELLS:,} cells")
    if declared:
        # An empty line takes the place of the declaration, so that the rows keep their numbers.
        text = "\n" + text[declared.end() :]
    return filled_rows(_split_rows(text, delimiter, path, check_quotes=True), path, most_rows), delimiter


def _split_rows(text: str, delimiter: str, path: Path, check_quotes: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in reader:
            if check_quotes and any(cell.count("\n") > 1 and delimiter in cell for cell in row):
                raise csv.Error("a quotation mark is not closed")
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path.name}, row {reader.line_num}: {error}") from None


def _likely_delimiter(text: str, path: Path, keys: Collection[str]) -> str:
    """The delimiter that gives the most known columns, or else the most rows of the same width."""
    sample = "\n".join(text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_ROWS])

    def score(delimiter: str) -> tuple[int, int]:
        try:
            rows = filled_rows(_split_rows(sample, delimiter, path, check_quotes=False), path, MAX_ROWS)
        except InputError:
            return 0, 0
        if not rows:
            return 0, 0
        usual_width, row_count = Counter(len(row) for _, row in rows).most_common(1)[0]
        even_rows = row_count if usual_width > 1 else 0
        return find_header(rows, keys).known_columns, even_rows

    # Decimal commas can split a row as evenly as its true delimiter does, so the comma is last and loses a tie.
    delimiters = [delimiter for delimiter in "\t;|" if delimiter in sample]
    return max([*delimiters, ","], key=score)
