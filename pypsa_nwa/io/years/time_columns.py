"""Finds the columns of a table that tell the time, and from them the start of each row's step."""

import re
from dataclasses import dataclass

import pandas as pd

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.io.files.cells import MOST_ROWS_LISTED, as_text
from pypsa_nwa.io.files.tables import Table
from pypsa_nwa.io.years.changing_steps import steps_before
from pypsa_nwa.io.years.timestamps import is_stamp, read_stamps
from pypsa_nwa.study.summer_time import DAY, HOUR, offset_name, on_smallest_offset, usual_step

_STAMPS = ("time", "timestamp", "datetime", "snapshot", "date", "utc_timestamp", "zeit", "datum", "时间", "日期")
_HOURS = ("hour", "Hour Ending", "Hour Beginning", "Hour Number", "HE", "Hr_End", "OPR_HR", "Delivery Hour", "Stunde")
_PERIODS = ("period", "Settlement Period", "Interval", "Delivery Interval")
_DATE_PARTS = ("year", "month", "day")
_COUNTERS = (*_DATE_PARTS, "minute", *_HOURS, *_PERIODS)
_FLAGS = ("DST", "DST Flag", "Repeated Hour Flag")
_DOWNLOADED = (
    "local_time",
    "cet_cest_timestamp",
    "Data Date",
    "Datum von",
    "Datum bis",
    "Start date",
    "End date",
    "Time (UTC)",
    "Time (CET)",
    "Time (CET/CEST)",
    "MTU",
    "MTU (UTC)",
    "MTU (CET/CEST)",
)
# These show which row is the header. A column of dates or clock times may have any other name too.
TIME_HEADERS = (*_STAMPS, *_COUNTERS, *_FLAGS, *_DOWNLOADED)
_END_WORDS = {"end", "ending", "ended", "ende", "bis", "to", "until", "he"}
_START_WORDS = {"start", "starting", "begin", "beginning", "anfang", "beginn", "von", "from"}
_HOUR_WORDS = {"hour", "hours", "hr", "he", "hora", "heure", "ora"}
_HOUR_NUMBER = re.compile(r"(?:HE|H)?\s*(\d+(?:\.\d+)?)\s*(?:[A-Z]|\*|DST|\(DST\)|[-–]\s*\d\d?)?", re.IGNORECASE)
# The day on which summer time ends has this many hours.
_LONGEST_DAY_HOURS = 25
# The world's clocks lie between these offsets from UTC, in hours.
_SMALLEST_OFFSET, _LARGEST_OFFSET = -12, 14


@dataclass
class Reading:
    """The time of each row by some columns, and what is known about it.

    Attributes:
        columns: The columns that were read.
        times: Clock times.
        marks: "start" or "end" if the table shows which point of its step a time is.
        offsets: The hours by which each time is ahead of UTC, if the table gives them.
    """

    columns: list[str]
    times: pd.Series
    marks: str | None = None
    offsets: pd.Series | None = None


def time_columns(table: Table) -> list[str]:
    """The columns that are named like a time or hold one, or else the first."""
    first = next(iter(table.rows.values()))
    columns = [column for column in table.columns if column in TIME_HEADERS or is_stamp(first[column])]
    for column in table.columns:
        if column not in columns and _is_hour_name(column) and _read_counter(table, column) is not None:
            columns.append(column)
    for column in {"HE", "DST"} & set(columns):
        # These can also be the names of places.
        numbers = _read_counter(table, column)
        if numbers is not None and ((numbers % 1).any() or numbers.max() > _LONGEST_DAY_HOURS):
            columns.remove(column)
    return columns or table.columns[:1]


def marks_of(name: object) -> str | None:
    """Whether a column's name says that its times are the "start" or the "end" of their steps."""
    words = _words(name)
    if words & _END_WORDS:
        return "end"
    return "start" if words & _START_WORDS else None


def read_times(table: Table, columns: list[str]) -> pd.Series:
    """The start of each row's step. Without offsets from UTC, the times may still be in summer time."""
    readings = _readings(table, columns)
    # A column of starts is the surest, and the end of a step may be written on the next clock.
    readings.sort(key=lambda reading: reading.marks == "end")
    utc = next((reading for reading in readings if _is_utc(reading, columns)), None)
    local = next((reading for reading in readings if not _is_utc(reading, columns)), None)
    if utc is not None and local is not None:
        return _utc_beside_local(table, utc, local)
    reading = readings[0]
    unused = [column for column in columns if column not in reading.columns]
    if unused:
        table.notes.append(f"{table.name}: the times come from {listing(reading.columns)}, not from {listing(unused)}.")
    if utc is not None and reading.offsets is None:
        reading.offsets = pd.Series(0.0, reading.times.index)
    return step_starts(reading, table)


def step_starts(reading: Reading, table: Table) -> pd.Series:
    """The times as the starts of their steps, and on one clock if their offsets are known."""
    times, offsets, marks = reading.times, reading.offsets, reading.marks
    step = usual_step(times)
    if marks is None and _look_like_ends(times):
        # A year that was cut at midnight in UTC looks the same on a clock that is one hour ahead.
        ahead = offsets is not None and offsets[times.idxmin()] * HOUR == step
        if ahead or (reading.columns in (["local_time"], ["cet_cest_timestamp"]) and step == HOUR):
            table.notes.append(
                f"{table.name}: the times seem to run from midnight in UTC, so each is taken as the start of its step. "
                "If they are ends, name their column 'end'."
            )
        else:
            marks = "end"
    if offsets is not None:
        times = on_smallest_offset(times, offsets)
        table.notes.append(f"{table.name}: days and hours are those of {offset_name(offsets.min())}.")
    if marks == "end" and step < DAY:
        table.notes.append(f"{table.name}: each time is taken as the end of its step.")
        return times - steps_before(times)
    return times


def _is_hour_name(name: str) -> bool:
    """Whether a name is like "Hours" or "Hour Ending (EST)", but not like "hours of sun"."""
    words = _words(re.sub(r"\(.*\)", "", name))
    return bool(words & _HOUR_WORDS) and words <= _HOUR_WORDS | _END_WORDS | _START_WORDS | {"of", "day", "local"}


def _look_like_ends(times: pd.Series) -> bool:
    """Whether times run from one step after a midnight to a midnight."""
    first, last = times.min(), times.max()
    return bool(first - first.normalize() == steps_before(times)[times.idxmin()] and last == last.normalize())


def _words(name: object) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def _is_utc(reading: Reading, columns: list[str]) -> bool:
    if reading.offsets is not None:
        return bool((reading.offsets == 0).all())
    name = " ".join(reading.columns)
    if re.search(r"(utc|gmt)\s*[+-]\s*0?[1-9]", name, re.IGNORECASE):
        return False
    return bool(_words(name) & {"utc", "gmt"}) or (name == "time" and "local_time" in columns)


def _utc_beside_local(table: Table, utc: Reading, local: Reading) -> pd.Series:
    """UTC orders the rows. The days are local ones, unless the data was cut at midnight in UTC."""
    step = steps_before(utc.times)
    cut_in_utc = utc.times.min() == utc.times.min().normalize()
    # A stamp that does not say which point of the step it gives is taken to agree with the other.
    marks = utc.marks or (local.marks if len(local.columns) == 1 else None)
    if marks is None and not cut_in_utc and len(local.columns) == 1 and _look_like_ends(local.times):
        marks = "end"
    starts = utc.times - step if marks == "end" else utc.times
    local_starts = local.times - step if (local.marks or marks) == "end" else local.times
    offset = ((local_starts - starts) / HOUR).min()
    if cut_in_utc and marks != "end":
        offset = 0.0
    if not _SMALLEST_OFFSET <= offset <= _LARGEST_OFFSET:
        raise InputError(f"{table.name}: the times in {listing([*utc.columns, *local.columns])} do not agree")
    table.notes.append(
        f"{table.name}: the times come from {listing(utc.columns)}; days and hours are those of {offset_name(offset)}."
    )
    if marks == "end":
        table.notes.append(f"{table.name}: each time is taken as the end of its step.")
    return (starts + offset * HOUR).dt.round("min")


def _readings(table: Table, columns: list[str]) -> list[Reading]:
    """Every way in which the columns give the time, with full time stamps first."""
    first = next(iter(table.rows.values()))
    columns = [column for column in columns if column not in _FLAGS]
    _refuse_missing_times(table, columns)
    counters = {}
    for column in columns:
        numbers = _read_counter(table, column)
        if numbers is not None and (
            column in _COUNTERS or _is_hour_name(column) or numbers.max() <= _LONGEST_DAY_HOURS
        ):
            counters[column] = numbers
    full, dates, clocks = [], [], []
    for column in columns:
        if column in counters or (column in _DATE_PARTS and not is_stamp(first[column])):
            continue
        stamps = read_stamps(table, column)
        if stamps.date.isna().all():
            clocks.append((column, stamps))
        elif stamps.hours.fillna(0).any():
            full.append(_with_clock(Reading([], stamps.date), column, stamps))
        else:
            dates.append(Reading([column], stamps.date))
    if not full and not dates and set(_DATE_PARTS) <= set(counters):
        days = pd.to_datetime(pd.DataFrame(counters)[list(_DATE_PARTS)], errors="coerce")
        refuse(
            f"{table.place(row)}: its year, month and day are not a date"
            for row in days.index[days.isna()][:MOST_ROWS_LISTED]
        )
        dates.append(Reading(list(_DATE_PARTS), days))
    if dates and clocks:
        full += [_with_clock(dates[0], column, stamps) for column, stamps in clocks]
    elif dates:
        counted = _with_counters(dates[0], counters)
        if counted:
            full.append(counted)
    if not full and not dates:
        raise InputError(f"{table.name}: the times need dates; give a column 'time', or year, month, day and hour")
    return full or dates


def _refuse_missing_times(table: Table, columns: list[str]) -> None:
    problems = []
    for number, row in table.rows.items():
        for column in columns:
            if row[column] is None:
                problems.append(f"{table.place(number, column)}: the time is missing")
    refuse(problems[:MOST_ROWS_LISTED])


def _is_midnight_at_end_of_day(times: pd.Series, hours: pd.Series) -> pd.Series:
    """A day's last step may end at "00:00" and still carry that day's date."""
    step = usual_step(times)
    return (hours == 0) & (times.diff() == step - DAY) & (step < DAY / 2)


def _read_counter(table: Table, column: str) -> pd.Series | None:
    """A column of numbers such as 7, HE07, 02X or 06-07, or None if it holds anything else."""
    numbers = {}
    for number, row in table.rows.items():
        match = _HOUR_NUMBER.fullmatch(as_text(row[column]).removeprefix("'").replace(",", "."))
        if match is None:
            return None
        numbers[number] = float(match[1])
    return pd.Series(numbers)


def _with_clock(day: Reading, column: str, stamps: pd.DataFrame) -> Reading:
    hours = stamps.hours.fillna(0)
    times = _after(day.times, hours)
    late = _is_midnight_at_end_of_day(times, hours)
    marks = marks_of(column)
    if stamps["range"].any():
        marks = "start"
    elif (hours >= 24).any() or late.any():
        marks = "end"
    offsets = stamps.offset if stamps.offset.notna().all() else None
    return Reading([*day.columns, column], times.mask(late, times + DAY), marks, offsets)


def _with_counters(day: Reading, counters: dict[str, pd.Series]) -> Reading | None:
    """Dates with a count of hours, of periods in the day, or of both."""
    hour = next((column for column in counters if column not in (*_DATE_PARTS, "minute", *_PERIODS)), None)
    period = next((column for column in counters if column in _PERIODS), None)
    if hour is None and period is None:
        return None
    finer_columns = []
    hours = pd.Series(0.0, day.times.index)
    marks = None
    steps_per_day = day.times.value_counts().mode().max()
    if period is not None and (hour is None or counters[period].max() > 24 or steps_per_day > counters[hour].nunique()):
        count = counters[period] - counters[period].min()
        if hour is not None and count.max() < steps_per_day / 2:
            finer_columns, hours = [period], count * 24 / steps_per_day
        else:
            return Reading([*day.columns, period], _after(day.times, count * 24 / steps_per_day), "start")
    assert hour is not None
    numbers = _repeated_hour_in_place(counters[hour], day.times)
    if numbers.max() > _LONGEST_DAY_HOURS:
        # The hours are counted through the year.
        numbers = numbers - (day.times - day.times.min()) / HOUR
    if "minute" in counters and not finer_columns:
        finer_columns, hours = ["minute"], counters["minute"] / 60
    if finer_columns and numbers.min() == 1:
        numbers = numbers - 1
    elif marks_of(hour) == "end" or (numbers.min() > 0 and numbers.max() >= 24):
        marks = "end"
    elif numbers.min() == 0 and not finer_columns:
        marks = "start"
    times = _after(day.times, numbers + hours)
    late = _is_midnight_at_end_of_day(times, numbers + hours)
    return Reading([*day.columns, hour, *finer_columns], times.mask(late, times + DAY), "end" if late.any() else marks)


def _repeated_hour_in_place(hours: pd.Series, dates: pd.Series) -> pd.Series:
    """Hour 25 is the last of a long day, but some operators give that number to the second hour 2."""
    if hours.max() != _LONGEST_DAY_HOURS:
        return hours
    distinct = hours.groupby(dates).agg(["nunique", "min", "max"])
    by_clock = ((distinct["nunique"] == 23) & (distinct["min"] == 1) & (distinct["max"] == 24)).any()
    if by_clock or ((hours == 25) & (hours.shift() == 2)).any():
        return hours.replace(25, 2)
    return hours


def _after(dates: pd.Series, hours: pd.Series) -> pd.Series:
    return (dates + pd.to_timedelta(hours, "h")).dt.round("min")
