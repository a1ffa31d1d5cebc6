"""Reads a year of time series into whole days of standard time."""

import datetime
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.files.tables import Table, as_text, read_table
from pypsa_nwa.inputs.tables import complete_numbers

_STAMPS = (
    "time",
    "timestamp",
    "datetime",
    "snapshot",
    "date",
    "utc_timestamp",
    "zeit",
    "datum",
    "时间",
    "日期",
)
_PARTS = ("year", "month", "day", "hour", "period", "minute")
_DAY_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)")
_OFFSET = re.compile(r"(?<=\d)\s*(?:Z|UTC|(?:UTC|GMT)?([+-])(\d\d):?(\d\d)?)$")
_HOUR = pd.Timedelta(hours=1)


def read_year(
    path: Path, sheet: str | None = None, encoding: str | None = None, names: Iterable[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """The series by evenly spaced time, and notes on what was done to get there."""
    table = read_table(path, (*_STAMPS, *_PARTS), sheet, encoding, names, unnamed_first="time")
    columns = [column for column in table.columns if column in (*_STAMPS, *_PARTS)] or table.columns[:1]
    table.drop_remarks(columns)
    frame = complete_numbers(table, [column for column in table.columns if column not in columns])
    series = frame.drop(columns=columns)
    if series.columns.empty:
        raise InputError(f"{table.name}: there is no series beside the time")
    return _whole_days(series, _times(table, frame[columns]), table)


def regular_year(series: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The same for a table that is indexed by time."""
    if not isinstance(series.index, pd.DatetimeIndex) or series.empty:
        raise InputError("a year of series must be indexed by time")
    refuse(
        f"the series '{name}' has no value at {series.index[series[name].isna()][0]}"
        for name in series.columns[series.isna().any()]
    )
    rows = pd.RangeIndex(1, len(series) + 1)
    return _whole_days(
        series.set_axis(rows),
        pd.Series(series.index.tz_localize(None), rows),
        Table("the year", [], {}, None),
    )


def _whole_days(series: pd.DataFrame, times: pd.Series, table: Table) -> tuple[pd.DataFrame, list[str]]:
    notes = table.notes
    times = _standard_time(times, table, notes).sort_values(kind="stable")
    step = _step(times, table, notes)
    if times.iloc[0] - times.iloc[0].normalize() == step and times.iloc[-1] == times.iloc[-1].normalize():
        times -= step
        notes.append(f"{table.name}: each time is taken as the end of its step.")
    series = series.loc[times.index].set_axis(pd.DatetimeIndex(times))
    counts = series.groupby(series.index.normalize()).transform("size")
    partial = counts.index[counts < pd.Timedelta(days=1) / step]
    if len(partial) == len(series):
        raise InputError(f"{table.name}: the data holds no whole day")
    if len(partial):
        dates = " and ".join(dict.fromkeys(partial.strftime("%Y-%m-%d")))
        notes.append(f"{table.name}: the data covers only part of {dates}, which is left out.")
    series = series.drop(partial)
    if (days := series.index.normalize().nunique()) not in (365, 366):
        notes.append(f"{table.name}: the data has {days} whole days, which are weighted to stand for a year of 365.")
    return series, notes


def as_days(series: pd.DataFrame) -> pd.DataFrame:
    """A year in the layout of `typical_days.csv`, with each date as a day."""
    times, dates = series.index, series.index.normalize()
    weight = 1.0 if dates.nunique() in (365, 366) else 365 / dates.nunique()
    steps = {"day": times.strftime("%Y-%m-%d"), "days_per_year": weight, "hour": (times - dates) / _HOUR}
    steps["duration"] = 24 * dates.nunique() / len(times)
    return pd.concat([pd.DataFrame(steps), series.reset_index(drop=True)], axis=1)


def _times(table: Table, cells: pd.DataFrame) -> pd.Series:
    """Times from one column, from a date and a time or hour, or from year, month, day and hour."""
    refuse(f"{table.place(row)}: the time is missing" for row in cells.index[cells.isna().any(axis=1)][:5])
    counters = [column for column in cells if column in _PARTS]
    try:
        numbers = cells[counters].astype(float)
    except (TypeError, ValueError):
        counters, numbers = [], cells[[]]
    if stamps := [column for column in cells if column not in counters]:
        times = _parsed(cells[stamps].apply(lambda column: column.map(_as_text)).agg(" ".join, axis=1), table)
    elif {"year", "month", "day"} <= set(counters):
        times = pd.to_datetime(numbers[["year", "month", "day"]], errors="coerce")
    else:
        raise InputError(f"{table.name}: the times need dates; give a column 'time', or year, month, day and hour")
    refuse(
        f"{table.place(row)}: '{' '.join(map(as_text, cells.loc[row]))}' is not a date and time"
        for row in times.index[times.isna()][:5]
    )
    if "period" in numbers:
        times += pd.to_timedelta((numbers.period - numbers.period.min()) * 24 / numbers.period.nunique(), "h")
    elif "hour" in numbers:
        times += pd.to_timedelta(numbers.hour + numbers.get("minute", 0) / 60, "h")
    return times.dt.round("min")


def _as_text(cell: Any) -> str:
    text = cell.isoformat(" ") if isinstance(cell, datetime.datetime) else as_text(cell)
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):
        # A spreadsheet's count of days.
        return str(pd.Timestamp("1899-12-30") + pd.Timedelta(days=float(text.replace(",", "."))).round("min"))
    return re.sub(r"(\d+)年(\d+)月(\d+)日", r"\1-\2-\3 ", text)


def _parsed(texts: pd.Series, table: Table) -> pd.Series:
    """Times with any UTC offsets taken to the smallest offset, which is standard time."""
    texts = texts.str.replace(r" 00:00:00 (?=\d)", " ", regex=True)
    clocked = texts.str.contains(":")
    parts = texts.where(clocked, "").str.extract(_OFFSET)
    offset = (parts[1].astype(float) + parts[2].astype(float).fillna(0) / 60).fillna(0) * np.where(
        parts[0] == "-", -1, 1
    )
    texts = texts.mask(clocked, texts.str.replace(_OFFSET, "", regex=True))
    midnight = texts.str.contains(r"[ T]24:00")
    texts = texts.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    dates = texts.str.extract(f"^{_DAY_MONTH.pattern}").astype(float)
    day_first = bool(dates[0].max() > 12)
    if dates[0].notna().any() and not day_first and not dates[1].max() > 12:
        raise InputError(
            f"{table.place(dates[0].first_valid_index())}: the day and month cannot be told apart; write dates as "
            "2030-01-31"
        )
    times = pd.to_datetime(texts, format="mixed", dayfirst=day_first, errors="coerce")
    return times + pd.to_timedelta(24.0 * midnight + offset.min() - offset, "h")


def _standard_time(times: pd.Series, table: Table, notes: list[str]) -> pd.Series:
    """Undo summer time in clock times that skip an hour in one season and repeat one in the other."""
    if times.iloc[0] > times.iloc[-1]:
        times = times.iloc[::-1]
    jumps = times.diff()
    step = jumps[jumps > pd.Timedelta(0)].median()
    at_night = (times.dt.hour <= 4) | (times.dt.hour == 23)
    skips = at_night & (jumps == step + _HOUR) & times.dt.month.isin([3, 4, 9, 10])
    twice = times.duplicated(keep=False)
    if skips.sum() == 0 or twice.sum() != 2 * skips.sum() * (_HOUR / step) or not at_night[twice].all():
        return times
    # The repeated hour may follow itself, or be interleaved by sorting.
    last = times[twice].groupby(times.dt.normalize()).transform("max")
    passed = np.searchsorted(np.unique(last), times) + times.duplicated()
    summer = skips.cumsum() - passed
    notes.append(
        f"{table.name}: the clock changes on {times[skips].iloc[0]:%Y-%m-%d}; summer time is taken back to "
        "standard time."
    )
    return times - (summer - summer.min()) * _HOUR


def _step(times: pd.Series, table: Table, notes: list[str]) -> pd.Timedelta:
    """The spacing of sorted times, which must have no repeat and no gap but a leap day."""
    refuse(f"{table.place(row)}: the time {times[row]} is there twice" for row in times.index[times.duplicated()][:5])
    jumps = times.diff().iloc[1:]
    if jumps.empty or pd.Timedelta(days=1) % (step := jumps.mode().iloc[0]):
        raise InputError(f"{table.name}: the times must be evenly spaced, in steps that divide a day")
    before = times.shift() + step
    leap = (jumps == step + pd.Timedelta(days=1)) & (before.dt.strftime("%m-%d %H%M") == "02-29 0000").iloc[1:]
    if leap.any():
        notes.append(f"{table.name}: 29 February is not in the data.")
    refuse(
        f"{table.place(row)}: "
        + (
            f"the data has a gap from {before[row]} to {times[row] - step}"
            if jumps[row] > step
            else f"{times[row]} is out of step"
        )
        for row in jumps.index[(jumps != step) & ~leap][:10]
    )
    return step
