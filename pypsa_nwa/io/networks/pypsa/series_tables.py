"""Checks the snapshots and time series of a PyPSA CSV folder or workbook, and lines up their rows."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pandas as pd

from pypsa_nwa.errors import InputError, hint, listing, refuse
from pypsa_nwa.io.files.cells import MOST_CELLS_LISTED, as_text, key_of
from pypsa_nwa.io.files.header_units import is_same_unit, split_unit
from pypsa_nwa.io.files.tables import Table, table_of
from pypsa_nwa.io.networks.pypsa.component_tables import PREFIX, Findings, Source, is_blank, is_input
from pypsa_nwa.study.spelling import Names

_WEIGHTS = ("objective", "stores", "generators", "weightings")
_LEVELS = ("period", "timestep", "snapshot")
# Stands for the header of a first column that has none.
_UNNAMED = "(first)"


@dataclass
class Snapshots:
    """The network's snapshots in order.

    Attributes:
        steps: Each one's time or name.
        periods: Each one's investment period, if there are any.
        numbers: The row numbers that PyPSA writes in front, and by which its series refer to them.
        weights: Each one's weightings, by column.
    """

    steps: list[str]
    periods: list[str] | None
    numbers: list[str]
    weights: dict[str, list[float]]

    def rows_for_pypsa(self) -> list[list[Any]]:
        """The header and the rows of `snapshots.csv`."""
        steps = [PREFIX + step for step in self.steps]
        columns: dict[str, Any] = {"": range(len(steps))}
        if self.periods:
            columns["period"] = self.periods
            columns["timestep"] = steps
        else:
            columns["snapshot"] = steps
        columns.update(self.weights)
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]


@dataclass
class Series:
    """One attribute over time: its table, the columns that label the rows, and each component's column."""

    table: Table
    labels: list[str]
    components: dict[str, str]


def _label(cell: Any) -> str:
    """A row's label, in one spelling for all ISO times."""
    text = "" if cell is None else as_text(cell)
    if _is_time(text):
        with suppress(ValueError):
            return str(datetime.fromisoformat(text))
    return text


def _is_time(label: str) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d", label))


def _column_labels(table: Table, column: str) -> list[str]:
    return [_label(row[column]) for row in table.rows.values()]


def read_snapshots(source: Source, findings: Findings) -> Snapshots | None:
    """The table of snapshots, unless it has no rows."""
    known = (*_LEVELS, *_WEIGHTS)
    units = dict.fromkeys(_WEIGHTS, "hours")
    table = table_of(source.name, source.cells, source.delimiter, known, units=units, unnamed_first=_UNNAMED)
    if not table.rows:
        return None
    first = table.columns[0]
    step = next((column for column in ("timestep", "snapshot") if column in table.columns), first)
    misspelt, notes = table.unknown_columns([*known, first])
    findings.notes += table.notes + notes
    weights = [column for column in _WEIGHTS if column in table.columns]
    refuse([*misspelt, *table.convert(weights, units=dict.fromkeys(weights, "hours"))[:MOST_CELLS_LISTED]])
    periods = ["period"] if "period" in table.columns and step != "period" else []
    seen = set()
    for number, row in table.rows.items():
        for column in [*periods, step, *weights]:
            if is_blank(row[column]):
                raise InputError(f"{table.place(number, column)}: a value is needed")
        key = tuple(_label(row[column]) for column in [*periods, step])
        if key in seen:
            raise InputError(f"{table.place(number, step)}: the snapshot '{key[-1]}' is there twice")
        seen.add(key)
    numbers = [str(i) for i in range(len(table.rows))]
    if first not in (*known, step):
        if sorted(_column_labels(table, first)) == sorted(numbers):
            # PyPSA's own row numbers undo a sort in a spreadsheet.
            table.rows = dict(sorted(table.rows.items(), key=lambda item: int(_label(item[1][first]))))
        numbers = _column_labels(table, first)
    steps = _column_labels(table, step)
    if not periods and all(map(_is_time, steps)) and steps != sorted(steps):
        findings.notes.append(f"{table.name}: the snapshots are not in order of time, and are used in the order given.")
    values = {column: [row[column] for row in table.rows.values()] for column in weights}
    return Snapshots(steps, _column_labels(table, "period") if periods else None, numbers, values)


def read_series(source: Source, kind: str, attribute: str, defaults: pd.DataFrame, names: list[str]) -> Series:
    """A table with a column for each of some components, whose `names` are given."""
    known = Names(names)
    # Names that are numbers would make a row of values look like the header.
    keys = {key_of(name) for name in names if any(letter.isalpha() for letter in name)}
    table = table_of(source.name, source.cells, source.delimiter, (), unnamed_first=_UNNAMED, header_keys=keys)
    is_user_input = is_input(defaults, attribute)
    unit = str(defaults.unit.fillna("n/a").get(attribute, "n/a"))
    table.drop_remarks([c for i, c in enumerate(table.columns) if i == 0 or known.find(c) or key_of(c) in _LEVELS])
    labels, components, problems = [], dict[str, str](), []
    for position, column in enumerate(table.columns):
        bare, stated_unit = split_unit(column)
        name = known.find(column) or known.find(bare)
        if name is None and (position == 0 or key_of(column) in _LEVELS):
            labels.append(column)
        elif name is None:
            # Results of an earlier run may outlive their component, and are not used.
            if is_user_input:
                problems.append(f"{table.name}, column {column}: {kind} has no '{column}'{hint(column, names)}")
        elif not known.find(column) and not is_same_unit(stated_unit, unit):
            problems.append(f"{table.name}, column {column}: the values must be in {unit}, not in {stated_unit}")
        elif name in components:
            problems.append(f"{table.name}: the columns '{components[name]}' and '{column}' are both for '{name}'")
        else:
            components[name] = column
    units = dict.fromkeys(components.values(), unit)
    refuse([*problems, *table.convert(units, units=units)][:MOST_CELLS_LISTED])
    if is_user_input and (kind == "loads" or not is_blank(defaults.default[attribute])):
        for number, row in table.rows.items():
            empty = [column for column in components.values() if is_blank(row[column])]
            refuse(f"{table.place(number, column)}: a value is needed" for column in empty[:MOST_CELLS_LISTED])
    return Series(table, labels, components)


def snapshots_of(series: Series) -> Snapshots:
    """The snapshots of a network that has no table of them, from the rows of a series."""
    if len(series.labels) != 1:
        raise InputError(f"{series.table.name}: a table of snapshots is needed to say what its rows stand for")
    steps = [step for step in dict.fromkeys(_column_labels(series.table, series.labels[0])) if step]
    if all(map(_is_time, steps)):
        steps.sort()
    return Snapshots(steps, None, steps, {})


def series_for_pypsa(series: Series, snapshots: Snapshots) -> list[list[Any]]:
    """The header, and one row for each snapshot in their order."""
    rows: list[list[Any]] = [["", *(PREFIX + name for name in series.components)]]
    for position, number in enumerate(_row_order(series, snapshots)):
        row = series.table.rows[number]
        rows.append([position, *(row[column] for column in series.components.values())])
    return rows


def _row_order(series: Series, snapshots: Snapshots) -> list[int]:
    """The number of the row that belongs to each snapshot."""
    table, count = series.table, len(snapshots.steps)
    rows = list(table.rows)
    labels = _column_labels(table, series.labels[-1]) if series.labels else []
    if not any(labels):
        if len(rows) != count:
            raise InputError(f"{table.name}: it has {len(rows)} rows, but there are {count} snapshots")
        return rows
    choices = [snapshots.numbers, snapshots.steps]
    period = next((column for column in series.labels[:-1] if key_of(column) == "period"), None)
    if period and snapshots.periods:
        labels = [f"{year}, {step}" for year, step in zip(_column_labels(table, period), labels, strict=True)]
        choices = [[f"{year}, {step}" for year, step in zip(snapshots.periods, snapshots.steps, strict=True)]]
    if labels in choices:
        return rows
    if all(map(_is_time, snapshots.steps)):
        if labels == [str(i + 1) for i in range(count)]:
            return rows
        labels = _as_times(labels, snapshots.steps)
    wanted = max(choices, key=lambda choice: len(set(choice) & set(labels)))
    if labels == wanted:
        return rows
    known, row_of = set(wanted), dict[str, int]()
    for number, label in zip(rows, labels, strict=True):
        where = table.place(number, series.labels[-1])
        if label not in known:
            raise InputError(f"{where}: '{label}' is not one of the snapshots, which start with '{snapshots.steps[0]}'")
        if label in row_of:
            raise InputError(f"{where}: the snapshot '{label}' is also in row {row_of[label]}")
        row_of[label] = number
    if missing := [label for label in wanted if label not in row_of]:
        raise InputError(f"{table.name}: there is no row for the snapshots {listing(missing)}")
    if len(rows) != count:
        raise InputError(f"{table.name}: it has {len(rows)} rows, but there are {count} snapshots")
    return [row_of[label] for label in wanted]


def _as_times(labels: list[str], steps: list[str]) -> list[str]:
    """Local dates as ISO times, if the snapshots show whether the day or the month comes first."""
    if not all(re.match(r"\w+[./ -]+\w+[./, -]+\d+", label) for label in labels) or all(map(_is_time, labels)):
        return labels
    readings = []
    for day_first in (True, False):
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            times = [str(time) for time in pd.to_datetime(labels, dayfirst=day_first)]
            if set(times) <= set(steps) and times not in readings:
                readings.append(times)
    if steps in readings:
        return steps
    return readings[0] if len(readings) == 1 else labels
