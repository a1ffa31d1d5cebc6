"""Reads one column of dates, clock times or both, however they are spelt."""

import datetime
import re
import unicodedata
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.io.files.cells import MOST_ROWS_LISTED, as_text
from pypsa_nwa.io.files.tables import Table

_DAY_MONTH = re.compile(r"(?<![\d./-])(\d{1,2})([./-])(\d{1,2})[./-](\d{4}|\d{2})(?!\d)")
_DATE = re.compile(
    r"([A-Za-z]+,? )?(\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-](\d{4}|\d\d)"
    r"|\d\d?[ .-]*[A-Za-z]{3,9}[ ,.-]*\d{2,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4})(?!\d)"
)
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?:\s*([ap])\.?m\b\.?)?", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?")
_END_OF_RANGE = re.compile(r"(\s-\s|\s*[–—~]\s*|\sto\s|/(?=\d{4})).*\d:\d\d.*")
_SPREADSHEET_DAYS = re.compile(r"[2-7]\d{4}([.,]\d+)?")
# A zone's name, or the mark on an hour that is there twice.
_LABEL = re.compile(r"[A-Za-z/_*]{0,30}")
# Hours ahead of UTC.
_ZONES = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "BST": 1,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "AST": -4,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
# A year has no more offsets from UTC than this. With more, they are something else.
_MOST_OFFSETS = 3
_OTHER_DATES = re.compile(r"\d{8}|\d{4}[ /.-]\w+[ /.-]\d\d?|\w+ [A-Za-z]+ +\d\d? \d{4}")


def is_stamp(cell: Any) -> bool:
    """Whether a cell begins with a date or a clock time."""
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return True
    return isinstance(cell, str) and bool(_DATE.match(cell) or _CLOCK.match(cell))


def read_stamps(table: Table, column: str) -> pd.DataFrame:
    """Each row's `date`, its `hours` after midnight, its `offset` from UTC, and whether it is a `range`.

    A part that the cell does not have is empty. A range gives its start.
    """
    parts = []
    for number, row in table.rows.items():
        try:
            parts.append(_split(_as_text(row[column])))
        except ValueError:
            raise InputError(_not_a_time(table, number, column)) from None
    stamps = pd.DataFrame(parts, list(table.rows), ["date", "hours", "offset", "range"])
    if stamps.offset.nunique() > _MOST_OFFSETS and stamps.offset.max() <= 0:
        # In "13:00-14:00" the second time is the end of a range.
        stamps = stamps.assign(offset=np.nan, range=True)
    dates = _dates(stamps.date, table)
    if (stamps.date != "").any():
        refuse(_not_a_time(table, number, column) for number in stamps.index[dates.isna()][:MOST_ROWS_LISTED])
    return stamps.assign(date=dates)


def _not_a_time(table: Table, number: int, column: str) -> str:
    return f"{table.place(number, column)}: '{as_text(table.rows[number][column])}' is not a date and time"


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        hours, minutes = divmod(round(cell.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02d}"
    if isinstance(cell, datetime.datetime):
        # A spreadsheet keeps the clock time 24:00 as the first day of its calendar.
        return "24:00" if cell == datetime.datetime(1900, 1, 1) else cell.isoformat(" ")
    text = unicodedata.normalize("NFKC", as_text(cell)).removeprefix("'")
    if _SPREADSHEET_DAYS.fullmatch(text):
        return str(pd.Timestamp("1899-12-30") + pd.Timedelta(days=float(text.replace(",", "."))).round("min"))
    if compact := re.fullmatch(r"(\d{8})[T :]?(\d\d)(\d\d)?(?:\d\d)?(Z?)", text):
        return f"{compact[1]} {compact[2]}:{compact[3] or '00'}{compact[4]}"
    if not _CLOCK.search(text):
        text = re.sub(r"(?<=\d)([T ]\d\d?)(\s*[AaPp]\.?[Mm].*|Z|[+-]\d\d)?$", _with_minutes, text)
        text = re.sub(r"(?<=\d )(\d\d?)[h.](\d\d)$", r"\1:\2", text)
    return re.sub(r"(\d+)年(\d+)月(\d+)日", r"\1-\2-\3 ", text)


def _with_minutes(hour: re.Match[str]) -> str:
    return f"{hour[1]}:00{hour[2] or ''}" if _DATE.fullmatch(hour.string[: hour.start()]) else hour[0]


def _split(text: str) -> tuple[str, float, float, bool]:
    """The text of the date, the hours after midnight, the offset, and whether the text is a range."""
    clock = _CLOCK.search(text)
    if clock is None:
        return text.strip(), np.nan, np.nan, False
    hour, minute = int(clock[1]), int(clock[2])
    if hour > 25 or minute > 59:
        raise ValueError(text)
    if clock[4]:
        hour = hour % 12 + (12 if clock[4].lower() == "p" else 0)
    date = text[: clock.start()].removesuffix("T").strip(" ,")
    rest, ranges = _END_OF_RANGE.subn("", text[clock.end() :])
    rest = rest.strip(" ()").removesuffix("Uhr")
    if match := _OFFSET.fullmatch(rest):
        offset = int(match[2]) + int(match[3] or 0) / 60
        if match[1] == "-":
            offset = -offset
    elif _LABEL.fullmatch(rest):
        offset = _ZONES.get(rest.upper(), np.nan)
    elif not date and _DATE.fullmatch(rest):
        date, offset = rest, np.nan
    elif re.fullmatch(r"\d{4}", rest):
        date, offset = f"{date} {rest}", np.nan
    else:
        raise ValueError(text)
    return date, hour + minute / 60 + int(clock[3] or 0) / 3600, offset, ranges > 0


def _dates(texts: pd.Series, table: Table) -> pd.Series:
    """Dates, of which the whole column shows whether the day or the month comes first."""
    distinct = texts.drop_duplicates()
    parts = distinct.str.extract(_DAY_MONTH).dropna()
    first, second = parts[0].astype(int), parts[2].astype(int)
    day_first = bool((first > 12).any() or ((parts[1] == ".").any() and not (second > 12).any()))
    if len(parts) and not day_first and not (second > 12).any():
        # A few days in a row stay within one month.
        if len(parts) < 3 or min(first.nunique(), second.nunique()) > 1:
            raise InputError(
                f"{table.place(parts.index[0])}: the day and month cannot be told apart; write dates as 2030-01-31"
            )
        day_first = second.nunique() == 1
        note = f"{table.name}: the dates are read with the {'day' if day_first else 'month'} first, as days in a row."
        if note not in table.notes:
            table.notes.append(note)
    dates = {}
    with warnings.catch_warnings(action="ignore"):
        for number, text in distinct.items():
            if _DATE.fullmatch(text) or _OTHER_DATES.fullmatch(text):
                dates[text] = pd.to_datetime(text, dayfirst=day_first and number in parts.index, errors="coerce")
    return pd.to_datetime(pd.Series([dates.get(text, pd.NaT) for text in texts], texts.index))
