"""What the public sources of time series do in their own way: numbers, units and missing values."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_nwa.errors import listing
from pypsa_nwa.io.files.placeholders import is_blank_mark, is_blank_word
from pypsa_nwa.io.files.tables import Table
from pypsa_nwa.study.series_units import as_power, mw_per_value
from pypsa_nwa.study.summer_time import DAY, HOUR

_MISSING = {"n/e", "#n/a"}
_AMERICAN_HEADERS = {"Data Date", "Hour Number", "Hour Ending", "HE", "Hr_End", "OPR_HR"}
_GERMAN_HEADERS = {"datum", "Datum von"}
# SMARD separates thousands in every column, in the way of the download's language.
_SMARD_GERMAN = re.compile(r"Datum von|Anfang|.*(Originalauflösung|Berechnete Auflösung)(en)?")
_SMARD_ENGLISH = re.compile(r".*(Original|Calculated) resolutions?")
_NINJA_CAPACITY = re.compile(rb'#.*capacity"+: *"*(\d+(?:\.\d+)?)')
# That comment is within this many bytes of the start.
_NINJA_COMMENT_BYTES = 8192
# A straight line is a fair guess only across a short hole.
_LONGEST_FILLED = 3 * HOUR
# The data is cut to keep a series that lacks a week, or this share of the time, at its ends.
_LONGEST_CUT = 7 * DAY
_LARGEST_SHARE_CUT = 0.1


def downloaded(names: list[str], time_columns: list[str]) -> list[str]:
    """The series that are named as their source named them, which no load or carrier matches by chance."""
    if {"cet_cest_timestamp", "utc_timestamp"} <= set(time_columns):
        return [name for name in names if "_" in name]
    return [name for name in names if mw_per_value(name)]


def tidy_cells(table: Table, columns: list[str]) -> None:
    """Empty the cells that say "no value", and drop thousands separators where the header shows the source."""
    for row in table.rows.values():
        for column in columns:
            cell = row[column]
            if isinstance(cell, str) and not cell[-1:].isdigit() and _says_no_value(cell):
                row[column] = None
    is_american = table.delimiter != ";" and _AMERICAN_HEADERS & set(table.columns)
    if is_american or any(map(_SMARD_ENGLISH.fullmatch, table.columns)):
        _drop_separator(table, columns, ",")
    elif table.delimiter == ";" and any(map(_SMARD_GERMAN.fullmatch, table.columns)):
        _drop_separator(table, [column for column in columns if mw_per_value(column)], ".")
    elif table.delimiter == ";" and _GERMAN_HEADERS & set(table.columns):
        _drop_separator(table, [column for column in columns if "[MWh]" in column], ".")


def _says_no_value(cell: str) -> bool:
    return cell.lower() in _MISSING or is_blank_mark(cell) or is_blank_word(cell)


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


def common_span(series: pd.DataFrame, times: pd.Series, step: pd.Timedelta, table: Table) -> pd.Series:
    """The sorted `times` without the days at either end that some series lack, as a forecast runs ahead.

    A series that lacks more than a little does not shorten the others, and a short hole is left to be filled.
    """
    first, last = times.iloc[0], times.iloc[-1]
    span = last - first + step
    most = min(max(_LONGEST_CUT, span * _LARGEST_SHARE_CUT), span / 2)
    start, end, shorter = first, last, []
    for name, is_filled in series.loc[times.index].notna().items():
        if not is_filled.any():
            continue
        filled = times[is_filled]
        late, early = filled.iloc[0] - first, last - filled.iloc[-1]
        longest_hole = (np.diff(np.flatnonzero(is_filled)).max(initial=1) - 1) * step
        if max(late, early) <= _LONGEST_FILLED or late + early > most or longest_hole > _LONGEST_FILLED:
            continue
        shorter.append(name)
        if late > _LONGEST_FILLED:
            start = max(start, filled.iloc[0])
        if early > _LONGEST_FILLED:
            end = min(end, filled.iloc[-1])
    if not shorter or start.ceil("D") + DAY - step > end:
        return times
    table.notes.append(
        f"{table.name}: every series is cut to the time from {start} to {end}, for lack of {listing(shorter)}."
    )
    return times[times.between(start, end)]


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
