"""Reads a table from CSV or xlsx, as people really save them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pypsa_nwa.errors import InputError, listing, nearest
from pypsa_nwa.io.files.cells import MAX_ROWS, Cells, as_text, find_header, key_of
from pypsa_nwa.io.files.csv_cells import read_csv
from pypsa_nwa.io.files.header_units import has_dimension, is_same_unit, split_unit, unit_of
from pypsa_nwa.io.files.numbers import Numbers, is_percentage
from pypsa_nwa.io.files.placeholders import is_blank_mark
from pypsa_nwa.io.files.workbook_cells import choose_sheet, is_workbook, read_workbook

# An unknown column that is at least this similar to a known one is taken for a misspelling.
_MISSPELLING_SIMILARITY = 0.7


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

    def convert(
        self, columns: Collection[str], keep_rows: bool = False, units: Mapping[str, str | None] | None = None
    ) -> list[str]:
        """Turn some columns into numbers, in place. Returns the problems, whose rows go unless `keep_rows`.

        A percentage is a problem in a column whose entry in `units` is such as MW.
        """
        absolute = {column: unit for column, unit in (units or {}).items() if has_dimension(unit)}
        columns = [column for column in self.columns if column in columns]
        numbers = Numbers([row[column] for row in self.rows.values() for column in columns], self.delimiter)
        problems, value_of = [], {}
        for number, row in list(self.rows.items()):
            for column in columns:
                try:
                    cell = row[column]
                    if column in absolute and is_percentage(cell):
                        shown = cell if isinstance(cell, str) else f"{100 * cell:g}%"
                        raise ValueError(f"'{shown}' is a percentage, and the value must be in {absolute[column]}")
                    if cell not in value_of:
                        value_of[cell] = numbers.read(cell)
                    row[column] = value_of[cell]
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
            cells = [cell for cell in cells if not is_blank_mark(cell)]
            if cells and all(isinstance(cell, str) and cell[0].isalpha() and cell.lower() != "nan" for cell in cells):
                self.columns.remove(column)
                self.notes.append(f"{self.name}: the column '{column}' holds text and is not used.")

    def unknown_columns(self, known: Collection[str]) -> tuple[list[str], list[str]]:
        """Problems for the columns that look like a misspelt known one, and notes on the rest."""
        absent = [column for column in known if column not in self.columns]
        problems, unused = [], []
        for column in self.columns:
            if column in known:
                continue
            guess = nearest(column, absent, _MISSPELLING_SIMILARITY)
            if guess:
                problems.append(f"{self.name}: unknown column '{column}'; did you mean '{guess}'?")
            else:
                unused.append(column)
        notes = [f"{self.name}: the columns {listing(unused)} are not used."] if unused else []
        return problems, notes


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
        cells = choose_sheet(path, sheets, sheet, keys)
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
    start = find_header(cells, {*keys, *header_keys}).position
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
    drops_index = index_is_dropped and any(column in known for column in header if column is not None)
    if header[0] is None and unnamed_first not in header and not drops_index:
        header[0] = unnamed_first
    repeated = [column for column, count in Counter(filter(None, header)).items() if count > 1]
    if repeated:
        raise InputError(f"{name}: the column {listing(repeated)} is there twice")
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
    our_unit = unit_of(column) if units is None else units.get(column)
    if our_unit is None and unit not in ("%", "‰"):
        return exact or header
    if is_same_unit(unit, our_unit or "per unit"):
        return column
    if unit == "%" and all(cell is None or str(cell).endswith("%") for cell in below):
        return column
    wanted = "plain numbers" if our_unit in (None, "n/a") else f"in {our_unit}"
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
