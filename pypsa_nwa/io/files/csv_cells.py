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

    def rows(source: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=delimiter != "\t")
        try:
            for row in reader:
                if strict and any(cell.count("\n") > 1 and delimiter in cell for cell in row):
                    raise csv.Error("a quotation mark is not closed")
                yield reader.line_num, row
        except csv.Error as error:
            raise InputError(f"{path.name}, row {reader.line_num}: {error}") from None

    start = "\n".join(text[:2_000_000].split("\n")[: 2 * HEADER_WITHIN_ROWS])

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            early = filled_rows(rows(start, delimiter, False), path, MAX_ROWS)
        except InputError:
            return 0, 0
        known = find_header(early, keys)[0][0]
        # With no known header to go by, the right delimiter gives most rows the same width.
        width, count = Counter(len(row) for _, row in early).most_common(1)[0] if early else (0, 0)
        return known, count * (width > 1)

    declared = re.match(r'"?sep=(.)"?\n', text)
    # Decimal commas can split a row as evenly as its true delimiter does, so commas lose a tie.
    delimiter = declared[1] if declared else max([each for each in "\t;|" if each in start] + [","], key=merit)
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{path.name}: more than the limit of {MAX_CELLS:,} cells")
    return filled_rows(
        rows("\n" + text[declared.end() :] if declared else text, delimiter, True), path, most_rows
    ), delimiter
