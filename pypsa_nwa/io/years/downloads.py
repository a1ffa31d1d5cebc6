"""What the public sources of time series do in their own way: numbers, units and missing values."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_nwa.errors import listing
from pypsa_nwa.io.files.tables import Table
from pypsa_nwa.io.years.summer_time import HOUR
from pypsa_nwa.study.series_units import as_power, mw_per_value

_MISSING = {"n/e", "n/a", "#n/a", "na", "nan", "-", "--", "null", "none"}
_AMERICAN_HEADERS = {"Data Date", "Hour Number", "Hour Ending", "HE", "Hr_End", "OPR_HR"}
_GERMAN_HEADERS = {"datum", "Datum von"}
_NINJA_CAPACITY = re.compile(rb'#.*capacity"+: *"*(\d+(?:\.\d+)?)')
# That comment is within this many bytes of the start.
_NINJA_COMMENT_BYTES = 8192
# A straight line is a fair guess only across a short hole.
_LONGEST_FILLED = 3 * HOUR


def downloaded(names: list[str], time_columns: list[str]) -> list[str]:
    """The series that are named as their source named them, which no load or carrier matches by chance."""
    if {"cet_cest_timestamp", "utc_timestamp"} <= set(time_columns):
        return [name for name in names if "_" in name]
    return [name for name in names if mw_per_value(name)]


def tidy_cells(table: Table, columns: list[str]) -> None:
    """Empty the cells that say "no value", and drop thousands separators where the header shows the source."""
    for row in table.rows.values():
        for column in columns:
            if isinstance(row[column], str) and row[column].lower() in _MISSING:
                row[column] = None
    if table.delimiter != ";" and _AMERICAN_HEADERS & set(table.columns):
        _drop_separator(table, columns, ",")
    elif table.delimiter == ";" and _GERMAN_HEADERS & set(table.columns):
        _drop_separator(table, [column for column in columns if "[MWh]" in column], ".")


def _drop_separator(table: Table, columns: list[str], mark: str) -> None:
    """Remove `mark` from whole numbers, if every cell that has it is grouped in threes."""
    cells = []
    for row in table.rows.values():
        for column in columns:
            if isinstance(row[column], str) and mark in row[column]:
                cells.append((row, column))
    grouped = re.compile(rf"-?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
    if all(grouped.fullmatch(row[column]) or row[column][0].isalpha() for row, column in cells):
        for row, column in cells:
            row[column] = row[column].replace(mark, "")


def per_unit_of_capacity(series: pd.DataFrame, path: Path, table: Table) -> pd.DataFrame:
    """renewables.ninja gives the kW of a plant whose capacity is in a comment above the header."""
    with path.open("rb") as file:
        capacity = _NINJA_CAPACITY.search(file.read(_NINJA_COMMENT_BYTES).replace(b"\0", b""))
    if capacity is None or "electricity" not in series or float(capacity[1]) in (0, 1):
        return series
    table.notes.append(f"{table.name}: 'electricity' is divided by the capacity of {float(capacity[1]):g} kW.")
    return series.assign(electricity=series.electricity / float(capacity[1]))


def energy_as_power(series: pd.DataFrame, step: pd.Timedelta, table: Table) -> pd.DataFrame:
    """Turn MWh in each step into MW, in the values and in the name."""
    names = {name: as_power(str(name)) for name in series if as_power(str(name)) not in map(str, series.columns)}
    if step == HOUR or not names:
        return series
    table.notes.append(
        f"{table.name}: the energy in each step of {listing(names)} is multiplied by {HOUR / step:g} to give power."
    )
    return series.mul([HOUR / step if name in names else 1.0 for name in series]).rename(columns=names)


def without_holes(series: pd.DataFrame, step: pd.Timedelta, table: Table) -> pd.DataFrame:
    """Fill short holes, and leave out the series that have long ones. The index holds the rows' numbers."""
    series = series.copy()
    for name in series.columns[series.isna().any()]:
        empty = series[name].isna()
        lengths = empty.groupby((~empty).cumsum()).transform("sum") * empty
        if lengths.max() * step > _LONGEST_FILLED:
            table.notes.append(
                f"{table.place(lengths.idxmax(), name)}: {lengths.max()} values in a row are missing, so the "
                "column is left out."
            )
            del series[name]
        else:
            table.notes.append(
                f"{table.place(empty.idxmax(), name)}: missing values, {empty.sum()} in all, are filled in from "
                "the steps on either side."
            )
            positions = np.arange(len(series))
            series[name] = np.interp(positions, positions[~empty], series[name][~empty])
    return series
