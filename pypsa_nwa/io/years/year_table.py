"""Reads a year of time series into whole days of standard time."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.io.files.cells import MOST_CELLS_LISTED, MOST_ROWS_LISTED, key_of
from pypsa_nwa.io.files.tables import Table, read_table
from pypsa_nwa.io.studies.study_tables import StudyTableReader
from pypsa_nwa.io.years import downloads
from pypsa_nwa.io.years.changing_steps import on_longest_step
from pypsa_nwa.io.years.time_columns import TIME_HEADERS, Reading, marks_of, read_times, step_starts, time_columns
from pypsa_nwa.io.years.timestamps import is_stamp
from pypsa_nwa.study.days import STEP_COLUMNS, whole_years
from pypsa_nwa.study.series_units import mw_per_value
from pypsa_nwa.study.summer_time import DAY, HOUR, standard_time, without_skipped_hour

_FRAME = "the year"
# If more than this share of the times repeat, the table may hold several places below each other.
_STACKED_SHARE = 0.4
# An error lists only the first few gaps.
_MOST_GAPS_LISTED = 10


def read_year(
    path: Path, sheet: str | None = None, encoding: str | None = None, names: Iterable[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """The series by evenly spaced time, and notes on what was done to get there."""
    if sheet is None and not path.exists():
        path, sheet = StudyTableReader().locate(str(path))
    table = read_table(path, TIME_HEADERS, sheet, encoding, names, unnamed_first="time")
    return downloads.per_unit_of_capacity(_from_table(table), path, table), table.notes


def regular_year(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The same for a DataFrame, which is indexed by time or has the columns of a file."""
    if frame.empty:
        raise InputError("a year of series must be indexed by time, and hold at least one series")
    refuse(f"{_FRAME}: the column '{name}' is there twice" for name in frame.columns[frame.columns.duplicated()])
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex):
        table = _as_table(frame)
        return _from_table(table), table.notes
    table, rows = Table(_FRAME, [], {}, None), pd.RangeIndex(1, len(frame) + 1)
    refuse(f"{table.place(row)}: the time is missing" for row in rows[index.isna()][:MOST_ROWS_LISTED])
    clock = index.tz_localize(None)
    reading = Reading([str(index.name)], pd.Series(clock, rows), marks_of(index.name))
    if index.tz is not None:
        reading.offsets = pd.Series((clock - index.tz_convert(None)) / HOUR, rows)
    series = _numeric_columns(frame.set_axis(rows), table)
    return _whole_days(series, step_starts(reading, table), table, [index.name, *frame.columns]), table.notes


def _as_table(frame: pd.DataFrame) -> Table:
    """A DataFrame as if it were a file."""
    if not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.reset_index()
    known = {key_of(header): header for header in TIME_HEADERS}
    columns = [known.get(key_of(name), str(name)) for name in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = {number: dict(zip(columns, row, strict=True)) for number, row in enumerate(cells, 1)}
    if not set(columns) & set(TIME_HEADERS) and not any(map(is_stamp, cells[0])):
        raise InputError("a year of series must be indexed by time, or have a column 'time'")
    return Table(_FRAME, columns, rows, None)


def _numeric_columns(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The columns of a DataFrame that are series. A cell that is not a number becomes a missing value."""
    series = {}
    for name, cells in frame.items():
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        is_time = pd.api.types.is_datetime64_any_dtype(cells) or name in STEP_COLUMNS
        if is_time or (numbers.isna().all() and cells.notna().any()):
            table.notes.append(f"{table.name}: the column '{name}' is not a series and is not used.")
        else:
            series[name] = numbers
    return pd.DataFrame(series, frame.index)


def _from_table(table: Table) -> pd.DataFrame:
    if not table.rows:
        raise InputError(f"{table.name}: the table has no rows")
    columns = time_columns(table)
    times = read_times(table, columns)
    others = [column for column in table.columns if column not in columns]
    downloads.tidy_cells(table, others)
    table.drop_remarks(columns)
    if times.duplicated().mean() > _STACKED_SHARE:
        for column in [column for column in others if column not in table.columns]:
            kinds = dict.fromkeys(row[column] for row in table.rows.values())
            if len(kinds) > 1:
                raise InputError(
                    f"{table.name}: each time is there for {listing(kinds, 3)} in the column '{column}'; keep the "
                    "rows of one, or give each its own column"
                )
    names = [column for column in table.columns if column not in columns]
    units = {name: "the unit of its header" for name in names if mw_per_value(name)}
    refuse(table.convert(names, units=units)[:MOST_CELLS_LISTED])
    series = pd.DataFrame.from_dict(table.rows, orient="index")[names].astype(float)
    return _whole_days(series, times, table, columns)


def _whole_days(series: pd.DataFrame, times: pd.Series, table: Table, time_names: list[str]) -> pd.DataFrame:
    """The series by standard time. `series` and `times` are indexed by the rows' numbers."""
    if series.columns.empty:
        raise InputError(f"{table.name}: there is no series beside the time")
    series = series.where(np.isfinite(series))
    series, times = on_longest_step(series, times, table)
    downloaded = downloads.downloaded(list(series.columns), time_names)
    empty = series.isna().all(axis=1)
    times, change = standard_time(without_skipped_hour(times, empty))
    if change is not None:
        table.notes.append(
            f"{table.name}: the clock changes on {change:%Y-%m-%d}; summer time is taken back to standard time."
        )
    times = times.sort_values(kind="stable")
    step = _step(times, table)
    user_series = series.loc[times.index].drop(columns=downloaded)
    problems = []
    for row, column in np.argwhere(user_series.isna().to_numpy())[:MOST_CELLS_LISTED]:
        place = table.place(user_series.index[row], user_series.columns[column])
        problems.append(f"{place}: a finite number is needed at {times.iloc[row]}")
    refuse(problems)
    times = downloads.common_span(series, _without_empty_ends(times, empty, table), step, table)
    times = _without_part_days(times, step, table)
    earlier_notes = len(table.notes)
    series = downloads.without_holes(series.loc[times.index], step, table)
    if series.columns.empty:
        raise InputError(
            f"{table.name}: no series is complete; fill in the missing values",
            *table.notes[earlier_notes:][:MOST_ROWS_LISTED],
        )
    days = times.dt.normalize().nunique()
    if whole_years(days) > 1:
        table.notes.append(f"{table.name}: the data has {whole_years(days)} weather years, which are equally likely.")
    elif not whole_years(days):
        table.notes.append(
            f"{table.name}: the data has {days} whole days, which are weighted to stand for a year of 365."
        )
    return downloads.energy_as_power(series, step, table).set_axis(pd.DatetimeIndex(times.to_numpy()))


def _without_empty_ends(times: pd.Series, empty: pd.Series, table: Table) -> pd.Series:
    """A download of the present year has rows for the days that are still to come."""
    filled = times[~empty[times.index]]
    if filled.empty:
        raise InputError(f"{table.name}: the series have no values")
    covered = times[times.between(filled.iloc[0], filled.iloc[-1])]
    if len(covered) < len(times):
        table.notes.append(f"{table.name}: there are values only from {covered.iloc[0]} to {covered.iloc[-1]}.")
    return covered


def _without_part_days(times: pd.Series, step: pd.Timedelta, table: Table) -> pd.Series:
    partial = times.groupby(times.dt.normalize()).transform("size") < DAY / step
    if partial.all():
        raise InputError(f"{table.name}: the data holds no whole day")
    if partial.any():
        dates = " and ".join(dict.fromkeys(times[partial].dt.strftime("%Y-%m-%d")))
        table.notes.append(f"{table.name}: the data covers only part of {dates}, which is left out.")
    return times[~partial]


def _step(times: pd.Series, table: Table) -> pd.Timedelta:
    """The spacing of sorted times, which must have no repeat and no gap but a leap day."""
    refuse(
        f"{table.place(row)}: the time {times[row]} is there twice"
        for row in times.index[times.duplicated()][:MOST_ROWS_LISTED]
    )
    jumps = times.diff().iloc[1:]
    step = None if jumps.empty else jumps.mode().iloc[0]
    if step is None or DAY % step:
        raise InputError(f"{table.name}: the times must be evenly spaced, in steps that divide a day")
    before = times.shift() + step
    # The day may have been cut out by another clock, so the middle of the gap tells which day it is.
    middle = (before + DAY / 2).iloc[1:]
    leap = (jumps == step + DAY) & (middle.dt.month == 2) & (middle.dt.day == 29)
    if leap.any():
        table.notes.append(f"{table.name}: 29 February is not in the data.")
    problems = []
    for row in jumps.index[(jumps != step) & ~leap][:_MOST_GAPS_LISTED]:
        if jumps[row] > step:
            problems.append(f"{table.place(row)}: the data has a gap from {before[row]} to {times[row] - step}")
        else:
            problems.append(f"{table.place(row)}: {times[row]} is out of step")
    refuse(problems)
    return step
