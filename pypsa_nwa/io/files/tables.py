"""Reads a table from CSV or xlsx, as people really save them."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pypsa_nwa.errors import InputError, listing, nearest
from pypsa_nwa.io.files.header_units import is_same_unit, split_unit, unit_of
from pypsa_nwa.io.files.numbers import Numbers
from pypsa_nwa.io.files.text import MAX_BYTES, check_file, read_text

MAX_ROWS = 1_000_000
MAX_CELLS = 100_000_000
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

    def convert(self, columns: Collection[str], keep_rows: bool = False) -> list[str]:
        """Turn some columns into numbers, in place. Returns the problems, whose rows go unless `keep_rows`."""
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
                    if not keep_rows:
                        self.rows.pop(number, None)
        return problems

    def convert_where_possible(self, column: str) -> None:
        """Turn the cells of a column that are numbers into numbers, and leave the others."""
        numbers = Numbers([cell for row in self.rows.values() for cell in row.values()], self.delimiter)
        for row in self.rows.values():
            with suppress(ValueError):
                row[column] = numbers.read(row[column])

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
    names = list(names)
    delimiter, keys = None, {key_of(column): column for column in known}
    if is_workbook(path):
        sheets = read_workbook(path, most_rows)
        cells = _choose_sheet(path, sheets, sheet, keys)
    else:
        cells, delimiter = read_csv(path, keys, encoding, names, most_rows, notes)
    name = path.name if sheet is None else f"{path.name}, sheet {sheet}"
    table = table_of(name, cells, delimiter, known, names, unnamed_first=unnamed_first, index_is_dropped=True)
    table.notes[:0] = notes
    return table


def table_of(
    name: str,
    cells: Cells,
    delimiter: str | None,
    known: Collection[str],
    names: Collection[str] = (),
    *,
    units: Mapping[str, str] | None = None,
    unnamed_first: str | None = None,
    index_is_dropped: bool = False,
    header_keys: Collection[str] = (),
) -> Table:
    """The table in some cells, without its title and its comments. A row may start with one of `names`.

    `units` are those of the `known` columns; without it they follow from the columns' names.
    `header_keys` help to find the header, like `known`, but columns keep their spelling.
    `unnamed_first` names a first column that has no header, unless another column has that name, or
    `index_is_dropped` and some column is known.
    """
    if not cells:
        raise InputError(f"{name}: the file is empty; it needs at least a header")
    keys, names = {key_of(column): column for column in known}, set(names)
    start = _header(cells, {*keys, *header_keys})[1]
    body, skipped = [], []
    for number, row in cells[start + 1 :]:
        if not _is_comment(row, names):
            body.append((number, row))
        elif any(row[1:]):
            skipped.append(number)
    header = []
    for position, cell in enumerate(cells[start][1]):
        below = (row[position] for _, row in body if position < len(row))
        header.append(None if cell is None else _column_name(name, as_text(cell), keys, units, below))
    if header[0] is None and unnamed_first not in header and not (index_is_dropped and set(header) & set(known)):
        header[0] = unnamed_first
    if twice := [column for column, count in Counter(filter(None, header)).items() if count > 1]:
        raise InputError(f"{name}: the column {listing(twice)} is there twice")
    table = Table(name, [column for column in header if column], {}, delimiter)
    if skipped:
        table.notes.append(f"{name}: the rows {listing(skipped)} start with '# ' and are skipped as comments.")
    for number, row in body:
        _check_stray_cells(table, number, row, header)
        padded = row + [None] * (len(header) - len(row))
        table.rows[number] = {column: cell for column, cell in zip(header, padded, strict=False) if column}
    return table


def _is_comment(row: list[Any], names: Collection[str]) -> bool:
    first = row[0]
    if not isinstance(first, str) or not first.startswith("#") or first in names or re.fullmatch(r"# ?\d+", first):
        return False
    return first[1:2] in (" ", "") or not any(row[1:])


def _column_name(
    name: str, header: str, keys: Mapping[str, str], units: Mapping[str, str] | None, below: Iterable[Any]
) -> str:
    """The known column that a header stands for, or else the header. A unit that is not ours is refused."""
    bare, unit = split_unit(header)
    exact = keys.get(key_of(header))
    column = keys.get(key_of(bare))
    # In "rating (MW)" the unit is part of the column's name.
    if column is None or not unit or (exact and exact != column):
        return exact or header
    ours = unit_of(column) if units is None else units.get(column)
    if ours is None and unit not in ("%", "‰"):
        return exact or header
    if is_same_unit(unit, ours or "per unit"):
        return column
    if unit == "%" and all(cell is None or str(cell).endswith("%") for cell in below):
        return column
    wanted = "plain numbers" if ours in (None, "n/a") else f"in {ours}"
    raise InputError(
        f"{name}, column {header}: the values must be {wanted}, not in {unit}; convert them, and head the column "
        f"'{column}'"
    )


def _check_stray_cells(table: Table, number: int, row: list[Any], header: list[str | None]) -> None:
    """Refuse a value that has no header, as its row may have slipped. A remark is only noted."""
    if any(cell is not None for cell in row[len(header) :]):
        raise InputError(
            f"{table.place(number)}: more cells than the header has; is a comma both separator and decimal mark?"
        )
    if len(table.columns) == len(header):
        return
    first = next((position for position, column in enumerate(header) if column), 0)
    for position, cell in enumerate(row[: len(header)]):
        if position < first or header[position] or cell is None:
            continue
        if not str(cell)[0].isalpha():
            raise InputError(
                f"{table.place(number, position + 1)}: '{cell}' has no header; name the column, or see whether a "
                "comma in a number has split a cell"
            )
        remark = f"{table.name}: column {position + 1} has no header and is not used."
        if remark not in table.notes:
            table.notes.append(remark)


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


def _is_known(cell: Any, keys: Collection[str]) -> bool:
    return key_of(cell) in keys or key_of(split_unit(str(cell)[:200])[0]) in keys


def _header(cells: Cells, keys: Collection[str]) -> tuple[tuple[int, int], int]:
    """How well the best early row does as a header, and its position."""
    early = [[cell for cell in row if cell is not None] for _, row in cells[:_HEADER_WITHIN]]
    # Among equals the first of the widest rows wins, counting an index column that has no header.
    widths = [len(row) + (cells[i][1][0] is None) for i, row in enumerate(early)]
    scores = [(sum(_is_known(cell, keys) for cell in row), width) for row, width in zip(early, widths, strict=True)]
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
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{path.name}: more than the limit of {MAX_CELLS:,} cells")
    return _filled(
        rows("\n" + text[declared.end() :] if declared else text, delimiter, True), path, most_rows
    ), delimiter


def read_workbook(path: Path, most_rows: int = MAX_ROWS) -> dict[str, Cells]:
    """Each sheet's rows that are not empty, with their numbers. A formula gives its saved value."""
    import openpyxl

    check_file(path)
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
        size = 0
        for book in (values, formulas):
            book[title].reset_dimensions()
        for number, (saved, typed) in enumerate(zip(values[title].rows, formulas[title].rows, strict=True), 1):
            for value, formula in zip(saved, typed, strict=True):
                if formula.data_type == "f" and value.value is None and value.data_type != "str":
                    raise InputError(
                        f"{path.name}, cell {formula.coordinate}: the formula has no saved value; open the "
                        "workbook in a spreadsheet and save it"
                    )
            row = [cell.value for cell in saved]
            size += len(row)
            if size > MAX_CELLS:
                raise InputError(f"{path.name}: more than the limit of {MAX_CELLS:,} cells")
            yield number, row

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
