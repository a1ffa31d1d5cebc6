"""Reads a table from CSV or xlsx, as people really save them."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pypsa_nwa.errors import InputError, listing, nearest
from pypsa_nwa.files.numbers import Numbers
from pypsa_nwa.files.text import MAX_BYTES, check_file, read_text

MAX_ROWS = 1_000_000
_HEADER_WITHIN = 30
Cells = list[tuple[int, list[Any]]]


def key_of(header: Any) -> str:
    """A header without regard to case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(header)).casefold())


@dataclass
class Table:
    """Rows by their number in the file. Known columns have their proper names; blank cells are None."""

    name: str
    columns: list[str]
    rows: dict[int, dict[str, Any]]
    delimiter: str | None
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, column: str | int | None = None) -> str:
        """Where a cell is, for a message."""
        return f"{self.name}, row {row}" + (f", column {column}" if column else "")

    def convert(self, columns: Collection[str]) -> list[str]:
        """Turn some columns into numbers, in place. Returns the problems; a row that has one is dropped."""
        columns = [column for column in self.columns if column in columns]
        numbers = Numbers([row[column] for row in self.rows.values() for column in columns], self.delimiter)
        problems, known = [], {}
        for number, row in list(self.rows.items()):
            for column in columns:
                try:
                    if (cell := row[column]) not in known:
                        known[cell] = numbers.read(cell)
                    row[column] = known[cell]
                except ValueError as error:
                    problems.append(f"{self.place(number, column)}: {error}")
                    self.rows.pop(number, None)
        return problems

    def drop_remarks(self, known: Collection[str]) -> None:
        """Drop the unknown columns in which no cell starts like a number, and note that."""
        for column in [column for column in self.columns if column not in known]:
            cells = [row[column] for row in self.rows.values() if row[column] is not None]
            if cells and all(isinstance(cell, str) and cell[0].isalpha() and cell.lower() != "nan" for cell in cells):
                self.columns.remove(column)
                self.notes.append(f"{self.name}: the column '{column}' holds text and is not used.")

    def unknown_columns(self, known: Collection[str]) -> tuple[list[str], list[str]]:
        """Problems for the columns that look like a misspelt known one, and notes on the rest."""
        absent = [column for column in known if column not in self.columns]
        guesses = {column: nearest(column, absent, 0.7) for column in self.columns if column not in known}
        problems = [
            f"{self.name}: unknown column '{c}'; did you mean '{guess}'?" for c, guess in guesses.items() if guess
        ]
        ignored = [column for column, guess in guesses.items() if not guess]
        return problems, [f"{self.name}: the columns {listing(ignored)} are not used."] * bool(ignored)


def read_table(
    path: Path,
    known: Collection[str],
    sheet: str | None = None,
    encoding: str | None = None,
    names: Iterable[str] = (),
    most_rows: int = MAX_ROWS,
    unnamed_first: str | None = None,
) -> Table:
    """The table whose header is the row with the most `known` columns.

    `names` help to tell the code page. A first column with no header, as pandas writes its index, is
    dropped unless `unnamed_first` names it.
    """
    notes: list[str] = []
    delimiter, keys = None, {key_of(column): column for column in known}
    if is_workbook(path):
        sheets = read_workbook(path, most_rows)
        cells = _choose_sheet(path, sheets, sheet, keys)
    else:
        cells, delimiter = read_csv(path, keys, encoding, names, most_rows, notes)
    name = path.name if sheet is None else f"{path.name}, sheet {sheet}"
    if not cells:
        raise InputError(f"{name}: the file is empty; it needs at least a header")
    start = _header(cells, keys)[1]
    header = [None if cell is None else keys.get(key_of(cell), as_text(cell)) for cell in cells[start][1]]
    if header[0] is None and not set(header) & set(known):
        header[0] = unnamed_first
    if twice := [column for column, count in Counter(filter(None, header)).items() if count > 1]:
        raise InputError(f"{name}: the column {listing(twice)} is there twice")
    rows = {}
    for number, row in cells[start + 1 :]:
        if isinstance(row[0], str) and row[0].startswith("#") and (row[0][1:2] == " " or not any(row[1:])):
            continue
        if any(cell is not None for cell in row[len(header) :]):
            raise InputError(
                f"{name}, row {number}: more cells than the header has; is a comma both separator and decimal mark?"
            )
        rows[number] = {
            column: cell for column, cell in zip(header, row + [None] * len(header), strict=False) if column
        }
    return Table(name, [column for column in header if column], rows, delimiter, notes)


def as_text(cell: Any) -> str:
    """A cell as a name: a spreadsheet's 7.0 is "7"."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def is_workbook(path: Path) -> bool:
    """Whether the file is an xlsx workbook, whatever it is called."""
    check_file(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0" or path.suffix.lower() == ".ods":
        raise InputError(f"{path.name}: only xlsx workbooks without a password can be read; save it as xlsx or CSV")
    return start == b"PK\x03\x04"


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\xa0", " ").strip().strip("\u200b\ufeff").strip()
    # Text that could pass for a formula is written with an apostrophe in front.
    return unicodedata.normalize("NFC", cell[1:] if re.match(r"'+[=+\-@]", cell) else cell) or None


def _filled(rows: Iterable[tuple[int, Iterable[Any]]], path: Path, most: int) -> Cells:
    cells: Cells = []
    for number, row in rows:
        cleaned = [_clean(cell) for cell in row]
        if any(cell is not None for cell in cleaned):
            cells.append((number, cleaned))
        if len(cells) > most + _HEADER_WITHIN:
            raise InputError(f"{path.name}: more than the limit of {most:,} rows")
    return cells


def _header(cells: Cells, keys: Collection[str]) -> tuple[tuple[int, int], int]:
    """How well the best early row does as a header, and its position."""
    early = [[cell for cell in row if cell is not None] for _, row in cells[:_HEADER_WITHIN]]
    # Among equals the first of the widest rows wins, counting an index column that has no header.
    widths = [len(row) + (cells[i][1][0] is None) for i, row in enumerate(early)]
    scores = [(sum(key_of(cell) in keys for cell in row), width) for row, width in zip(early, widths, strict=True)]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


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

    start = "\n".join(text[:2_000_000].split("\n")[: 2 * _HEADER_WITHIN])

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            early = _filled(rows(start, delimiter, False), path, MAX_ROWS)
        except InputError:
            return 0, 0
        known = _header(early, keys)[0][0]
        # With no known header to go by, the right delimiter gives most rows the same width.
        width, count = Counter(len(row) for _, row in early).most_common(1)[0] if early else (0, 0)
        return known, count * (width > 1)

    declared = re.match(r'"?sep=(.)"?\n', text)
    # Decimal commas can split a row as evenly as its true delimiter does, so commas lose a tie.
    delimiter = declared[1] if declared else max([each for each in "\t;|" if each in start] + [","], key=merit)
    return _filled(
        rows("\n" + text[declared.end() :] if declared else text, delimiter, True), path, most_rows
    ), delimiter


def read_workbook(path: Path, most_rows: int = MAX_ROWS) -> dict[str, Cells]:
    """Each sheet's rows that are not empty, with their numbers. A formula gives its saved value."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 2 * MAX_BYTES:
                raise InputError(f"{path.name}: unpacks to more than the limit of {2 * MAX_BYTES / 1e6:g} MB")
        data = path.read_bytes()
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
        )
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(f"{path.name}: not a readable xlsx workbook ({error})") from None

    def rows(title: str) -> Iterator[tuple[int, list[Any]]]:
        for book in (values, formulas):
            book[title].reset_dimensions()
        for number, (saved, typed) in enumerate(zip(values[title].rows, formulas[title].rows, strict=True), 1):
            for value, formula in zip(saved, typed, strict=True):
                if formula.data_type == "f" and value.value is None and value.data_type != "str":
                    raise InputError(
                        f"{path.name}, cell {formula.coordinate}: the formula has no saved value; open the "
                        "workbook in a spreadsheet and save it"
                    )
            yield number, [cell.value for cell in saved]

    return {sheet.title: _filled(rows(sheet.title), path, most_rows) for sheet in values.worksheets}


def _choose_sheet(path: Path, sheets: dict[str, Cells], wanted: str | None, keys: Collection[str]) -> Cells:
    if wanted is not None:
        named = [cells for title, cells in sheets.items() if key_of(title) == key_of(wanted)]
        if not named:
            raise InputError(f"{path.name}: there is no sheet '{wanted}', only {listing(sheets)}")
        return named[0]
    scores = {title: _header(cells, keys)[0][0] for title, cells in sheets.items() if cells}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path.name}: the sheets {listing(best)} all look like this table; name one, as in '{path.name}#{best[0]}'"
        )
    return sheets[best[0]] if best else []
