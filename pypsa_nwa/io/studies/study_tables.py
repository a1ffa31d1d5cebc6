"""The tables of a study and of a plan, from their files."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from pypsa_nwa.errors import InputError, hint, listing, refuse
from pypsa_nwa.io.files.cells import MOST_CELLS_LISTED, MOST_ROWS_LISTED, as_text, key_of
from pypsa_nwa.io.files.header_units import unit_of
from pypsa_nwa.io.files.optional_steps import log
from pypsa_nwa.io.files.placeholders import is_blank_mark, is_blank_word, is_spreadsheet_error
from pypsa_nwa.io.files.tables import Table, read_table
from pypsa_nwa.io.files.workbook_cells import read_workbook
from pypsa_nwa.io.studies.names_as_dates import name_from_buses
from pypsa_nwa.study.days import STEP_COLUMNS
from pypsa_nwa.study.fields import MAX_CANDIDATES
from pypsa_nwa.study.plan import FlexibilityRow, LineRow, Plan, StorageRow
from pypsa_nwa.study.schema import IN_PLACE_OF, Circuit
from pypsa_nwa.study.series_units import mw_per_value
from pypsa_nwa.study.versions import NEW_CIRCUIT_KEYS

_TEXT = {
    "name",
    "bus",
    "bus0",
    "bus1",
    "kind",
    "force",
    "technology",
    "candidate",
    "type",
    "carrier",
    "profile",
    "replaces",
    "group",
    "requires",
}
# A technology may be called "Na". If it is not, the cell is refused as an unknown name.
_NAMES_FROM_ELSEWHERE = ("bus", "bus0", "bus1", "technology", "candidate")
# These have no unit in their names, and a percentage means nothing in them.
_COUNTS = {
    "max_new": "whole circuits",
    "circuits": "whole circuits",
    "stage": "whole stages",
    "earliest_stage": "whole stages",
    "latest_stage": "whole stages",
    "days_per_year": "days",
    "cost_per_mw_year": "currency/MW/year",
}


@dataclass
class StudyTableReader:
    """Reads the tables that a study names, and gathers what is wrong with them or worth a note."""

    folder: Path = Path()
    encoding: str | None = None
    names: Iterable[str] = ()
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def locate(self, reference: str) -> tuple[Path, str | None]:
        """The file, and the sheet if the reference is "book.xlsx#sheet". Windows paths work everywhere."""
        file, mark, sheet = reference.replace("\\", "/").rpartition("#")
        if mark and file.lower().endswith((".xlsx", ".xlsm")):
            return self.folder / Path(file).expanduser(), sheet
        return self.folder / Path(file + mark + sheet).expanduser(), None

    def circuits(self, reference: str, version: int) -> Table:
        """The table of candidate circuits in a study of some format version.

        Version 1 ignores columns such as `type` and `cost_per_km`, so a table that is complete
        without them keeps that meaning.
        """
        if version == 1:
            trial = replace(self, problems=[], notes=[])
            with suppress(InputError):
                table = trial.records(reference, Circuit, ignored=NEW_CIRCUIT_KEYS)
                newer_columns = NEW_CIRCUIT_KEYS & {"_".join(column.lower().split()) for column in table.columns}
                if not newer_columns or all(_is_complete_in_version_1(row) for row in table.rows.values()):
                    self.problems += trial.problems
                    self.notes += trial.notes
                    if newer_columns:
                        self.notes.append(
                            f"{table.name}: format_version = 2 would read {listing(sorted(newer_columns))}."
                        )
                    return table
        return self.records(reference, Circuit)

    def records(
        self, reference: str, model: type[BaseModel], extra: Iterable[str] = (), ignored: Collection[str] = ()
    ) -> Table:
        """A table whose rows hold the values given for the fields of `model`, but not the `ignored` ones."""
        fields = {key: spec for key, spec in model.model_fields.items() if key not in ignored}
        path, sheet = self.locate(reference)
        table = read_table(path, fields, sheet, self.encoding, self.names, MAX_CANDIDATES)
        misspelt, notes = table.unknown_columns([*fields, *(column for column in extra if column in table.columns)])
        missing = [key for key, spec in fields.items() if spec.is_required() and key not in table.columns]
        for key, others in IN_PLACE_OF.items():
            if key in fields and not {key, *others} & set(table.columns):
                missing.append(key)
        problems = list(misspelt)
        for key in missing:
            is_suggested = any(f"'{key}'?" in problem for problem in misspelt)
            if not is_suggested:
                problems.append(f"{table.name}: the column '{key}' is missing")
        if problems and not misspelt and len(missing) > 1:
            problems.append(f"{table.name}: its header has {listing(table.columns)}")
        refuse(problems)
        self.notes += table.notes + notes
        self._empty_placeholders(table, [key for key in fields if key in _TEXT and not fields[key].is_required()])
        self.problems += table.convert(fields.keys() - _TEXT, units=_units(table))
        for number, row in table.rows.items():
            values = {key: value for key, value in row.items() if key in fields and value is not None}
            table.rows[number] = {key: as_text(value) if key in _TEXT else value for key, value in values.items()}
        return table

    def _empty_placeholders(self, table: Table, optional: Collection[str]) -> None:
        """Empty the optional texts that say "no value", which would otherwise count as names."""
        names = {row.get("name") for row in table.rows.values()}
        for column in [column for column in table.columns if column in optional]:
            words: dict[str, None] = {}
            for number, row in table.rows.items():
                cell = row[column]
                if is_spreadsheet_error(cell):
                    self.problems.append(f"{table.place(number, column)}: '{cell}' is what a failed formula has left")
                elif is_blank_word(cell) and cell not in names and column not in _NAMES_FROM_ELSEWHERE:
                    words[cell] = None
                elif not is_blank_mark(cell):
                    continue
                row[column] = None
            if words:
                self.notes.append(f"{table.name}: {listing(words)} in the column {column} is taken as an empty cell.")

    def typical_days(self, reference: str) -> pd.DataFrame:
        """A table in the layout of `typical_days.csv`."""
        path, sheet = self.locate(reference)
        table = read_table(path, STEP_COLUMNS, sheet, self.encoding, self.names)
        missing = [column for column in STEP_COLUMNS[:3] if column not in table.columns]
        problems = []
        for column in missing:
            suggestion = hint(column, table.columns).replace("did you mean", "is it")
            problems.append(f"{table.name}: the column '{column}' is missing{suggestion}")
        refuse(problems)
        table.drop_remarks(STEP_COLUMNS)
        self.notes += table.notes
        frame = complete_numbers(table, [column for column in table.columns if column != "day"])
        refuse(
            f"{table.place(row, 'day')}: a value is needed" for row in frame.index[frame.day.isna()][:MOST_ROWS_LISTED]
        )
        for column in frame.columns.intersection(["days_per_year", "duration"]):
            refuse(
                f"{table.place(row, column)}: must be above 0"
                for row in frame.index[frame[column] <= 0][:MOST_ROWS_LISTED]
            )
        return frame.assign(day=frame.day.map(as_text))


def _is_complete_in_version_1(row: dict[str, Any]) -> bool:
    return "rating_mw" in row and "cost" in row and ("x_pu" in row or "x_ohm" in row)


def _units(table: Table) -> dict[str, str | None]:
    return {column: _COUNTS.get(column) or unit_of(column) for column in table.columns}


def complete_numbers(table: Table, columns: list[str]) -> pd.DataFrame:
    """The table, in which each of `columns` must hold a finite number in every row."""
    units = {column: unit for column, unit in _units(table).items() if column in STEP_COLUMNS}
    units |= {column: "the unit of its header" for column in columns if mw_per_value(column)}
    refuse(table.convert(columns, units=units)[:MOST_CELLS_LISTED])
    if not table.rows:
        raise InputError(f"{table.name}: the table has no rows")
    frame = pd.DataFrame.from_dict(table.rows, orient="index")[table.columns].astype(dict.fromkeys(columns, float))
    holes = np.argwhere(~np.isfinite(frame[columns].to_numpy()))[:MOST_CELLS_LISTED]
    refuse(f"{table.place(frame.index[row], columns[column])}: a finite number is needed" for row, column in holes)
    return frame


def read_plan(path: Path, names: Iterable[str] = ()) -> Plan:
    """A plan from a folder with `lines.csv` and `storage.csv`, or a workbook with those sheets.

    `flexibility.csv`, or such a sheet, may be there too.
    """
    if not path.exists():
        raise InputError(f"{path}: no such folder or workbook")
    if path.is_file() and path.suffix.lower() not in (".xlsx", ".xlsm"):
        raise InputError(f"{path}: a plan is a folder with lines.csv and storage.csv, or a workbook with those sheets")
    reader, tables = StudyTableReader(path if path.is_dir() else path.parent, names=names), {}
    for key, model in (("lines", LineRow), ("storage", StorageRow), ("flexibility", FlexibilityRow)):
        files = [file.name for file in sorted(path.glob("*")) if file.name.lower() in (f"{key}.csv", f"{key}.xlsx")]
        if key == "flexibility" and not (files if path.is_dir() else key in map(key_of, read_workbook(path))):
            continue
        if path.is_dir() and not files:
            raise InputError(f"{path}: {key}.csv is missing; it may hold only its header")
        if path.is_dir() and len(files) > 1:
            raise InputError(f"{path}: both {' and '.join(files)} are there")
        table = reader.records(files[0] if files else f"{path.name}#{key}", model, extra=("year", "cost"))
        rows: dict[int, Any] = table.rows
        for row in rows.values():
            if "candidate" in row:
                row["candidate"] = name_from_buses(row["candidate"], row)
        tables[key] = pd.DataFrame(list(rows.values()), list(rows), list(model.model_fields), dtype=object)
        tables[key].attrs["source"] = table.name
    refuse(reader.problems)
    for text in reader.notes:
        log.warning("%s", text)
    return Plan(**tables)
