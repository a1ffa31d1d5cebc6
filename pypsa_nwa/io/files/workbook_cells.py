"""Reads the cells of an xlsx workbook."""

import io
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.io.files.cells import MAX_CELLS, MAX_ROWS, Cells, filled_rows, find_header, key_of
from pypsa_nwa.io.files.numbers import Percentage
from pypsa_nwa.io.files.text import MAX_BYTES, check_file

# The first bytes of an xlsx workbook, and those of an xls workbook or of one with a password.
_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# A sheet takes more room than the same table as CSV.
_MAX_UNPACKED_BYTES = 2 * MAX_BYTES


def is_workbook(path: Path) -> bool:
    """Whether the file is an xlsx workbook, whatever it is called."""
    check_file(path)
    with path.open("rb") as file:
        start = file.read(len(_ZIP_SIGNATURE))
    if start == _XLS_SIGNATURE or path.suffix.lower() == ".ods":
        raise InputError(f"{path.name}: only xlsx workbooks without a password can be read; save it as xlsx or CSV")
    return start == _ZIP_SIGNATURE


def read_workbook(path: Path, most_rows: int = MAX_ROWS) -> dict[str, Cells]:
    """Each sheet's rows that are not empty, with their numbers. A formula gives its saved value."""
    import openpyxl

    check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise InputError(f"{path.name}: unpacks to more than the limit of {_MAX_UNPACKED_BYTES / 1e6:g} MB")
        data = path.read_bytes()
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=False)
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
            row = [_value(cell) for cell in saved]
            size += len(row)
            if size > MAX_CELLS:
                raise InputError(f"{path.name}: more than the limit of {MAX_CELLS:,} cells")
            yield number, row

    return {sheet.title: filled_rows(rows(sheet.title), path, most_rows) for sheet in values.worksheets}


def _value(cell: Any) -> Any:
    is_number = cell.data_type == "n" and cell.value is not None
    return Percentage(cell.value) if is_number and cell.number_format.endswith("%") else cell.value


def choose_sheet(path: Path, sheets: dict[str, Cells], wanted: str | None, keys: Collection[str]) -> Cells:
    if wanted is not None:
        named = [cells for title, cells in sheets.items() if key_of(title) == key_of(wanted)]
        if not named:
            raise InputError(f"{path.name}: there is no sheet '{wanted}', only {listing(sheets)}")
        return named[0]
    scores = {title: find_header(cells, keys).known_columns for title, cells in sheets.items() if cells}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path.name}: the sheets {listing(best)} all look like this table; name one, as in '{path.name}#{best[0]}'"
        )
    return sheets[best[0]] if best else []
