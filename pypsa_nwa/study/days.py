"""The days over which each stage is operated."""

import logging
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pypsa_nwa.study.fields import Name, Part, Positive, StageNumber, Word
from pypsa_nwa.study.summer_time import HOUR
from pypsa_nwa.study.year_frames import is_indexed_by_time, whole_days

STEP_COLUMNS = ("day", "days_per_year", "hour", "duration")
Method = Literal["season", "kmeans", "medoids"]
# Steps that differ by less than this share are even. Thirds and sixths of an hour come rounded.
_STEP_TOLERANCE = 0.1
_MINUTES_PER_HOUR = 60
_OR_BY_TIME = "; a year may instead be indexed by time"


class Profiles(Part):
    """Per-unit series over whole days, with one entry for each step.

    Made from a DataFrame with the columns `day`, `days_per_year`, `hour`, optionally `duration`,
    and one column for each series, or from one that is indexed by time and has only the series.
    """

    day: tuple[Name, ...] = Field(min_length=1)
    days_per_year: tuple[Positive, ...]
    duration: tuple[Positive, ...]
    series: dict[str, tuple[float, ...]]

    @model_validator(mode="before")
    @classmethod
    def _from_frame(cls, data: Any) -> Any:
        if not isinstance(data, pd.DataFrame):
            return data
        if is_indexed_by_time(data) and "days_per_year" not in data:
            data = _year_as_days(data)
        if missing := [column for column in STEP_COLUMNS[:3] if column not in data]:
            raise ValueError(f"the column '{missing[0]}' is missing" + (_OR_BY_TIME if missing[1:] else ""))
        days = [_with_durations(str(day), rows) for day, rows in data.groupby("day", sort=False)]
        if "duration" not in data and max(map(len, days), default=0) > 1:
            for rows in days:
                if len(rows) == 1:
                    raise ValueError(
                        f"day '{rows.day.iloc[0]}' has only one row: correct its name, or give each step's hours in a "
                        "column 'duration'"
                    )
        frame = pd.concat(days) if days else data.assign(duration=1.0)
        series = {str(name): frame[name].tolist() for name in frame if name not in STEP_COLUMNS}
        return {**frame[["day", "days_per_year", "duration"]].to_dict("list"), "series": series}

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if {len(v) for v in (self.days_per_year, self.duration, *self.series.values())} != {len(self.day)}:
            raise ValueError("every column needs one value for each step")
        return self

    def frame(self) -> pd.DataFrame:
        """The table in the layout of `typical_days.csv`, with `duration`."""
        frame = pd.DataFrame({"day": self.day, "days_per_year": self.days_per_year, "duration": self.duration})
        frame.insert(2, "hour", frame.groupby("day").duration.cumsum() - frame.duration)
        return pd.concat([frame, pd.DataFrame(self.series)], axis=1)


def whole_years(days: int) -> int:
    """How many years so many days are; 0 if they are not whole years."""
    years = days // 365
    leap_days_at_most = (years + 3) // 4
    return years if days - 365 * years <= leap_days_at_most else 0


def as_days(series: pd.DataFrame) -> pd.DataFrame:
    """A year in the layout of `typical_days.csv`, with each date as a day."""
    times, dates = series.index, series.index.normalize()
    years = whole_years(dates.nunique())
    weight = 1 / years if years else 365 / dates.nunique()
    steps = {"day": times.strftime("%Y-%m-%d"), "days_per_year": weight, "hour": (times - dates) / HOUR}
    steps["duration"] = 24 * dates.nunique() / len(times)
    return pd.concat([pd.DataFrame(steps), series.reset_index(drop=True)], axis=1)


def _year_as_days(frame: pd.DataFrame) -> pd.DataFrame:
    if taken := [column for column in STEP_COLUMNS if column in frame]:
        raise ValueError(f"the index gives the time, so drop the column '{taken[0]}'")
    days = as_days(whole_days(frame))
    if not whole_years(count := days.day.nunique()):
        logging.getLogger("pypsa_nwa").warning("The year's %d whole days are weighted to stand for 365.", count)
    return days


def _with_durations(day: str, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.sort_values("hour", kind="stable")
    gaps = np.diff(rows.hour.to_numpy(float))
    if rows.days_per_year.nunique() > 1:
        raise ValueError(f"day '{day}' has more than one value of days_per_year")
    if (gaps == 0).any():
        raise ValueError(f"day '{day}' has hour {rows.hour.iloc[np.argmin(gaps)]:g} twice")
    if "duration" in rows:
        return rows
    if len(gaps) and not np.allclose(gaps, gaps.min(), rtol=_STEP_TOLERANCE):
        raise ValueError(
            f"day '{day}' has uneven steps after hour {rows.hour.iloc[np.argmax(gaps)]:g}: "
            "add the missing step, or give each step's hours in a column 'duration'"
        )
    if not len(gaps):
        return rows.assign(duration=1.0)
    whole_minutes = round(gaps.mean() * _MINUTES_PER_HOUR)
    return rows.assign(duration=whole_minutes / _MINUTES_PER_HOUR)


class Days(Part):
    """Where a stage's days come from. With nothing set, a stage is the network's own snapshots.

    Attributes:
        typical: Typical days, used as they are.
        steps: Cut the network's own snapshots into typical days of this many steps.
        year: A year of series: replayed, and reduced to typical days unless `typical` is given. It may be a
            DataFrame that is indexed by time.
        count: Reduce `year`, or else the network's own snapshots, to this many days.
        method: How to reduce them.
        extremes: Add the days of peak load and of highest and lowest net load.
        extra: Days of the year to plan for as well, as (stage, date). Hardening adds these.
        step_hours: Average the days that `count` makes over steps of this many hours.
        weigh_to_year: Let the network's own snapshots stand for 8,760 hours. Its capital costs and
            its limits on energy, which PyPSA counts over those snapshots, are scaled with them.
        whole_year: Operate every day of `year`, or else of the network's own snapshots, and no typical days.
    """

    typical: Profiles | None = None
    steps: Annotated[int, Field(ge=1)] | None = None
    year: Profiles | None = None
    count: Annotated[int, Field(ge=1)] | None = None
    method: Annotated[Method, Word] = "kmeans"
    extremes: bool = True
    extra: tuple[tuple[StageNumber, Name], ...] = ()
    step_hours: Annotated[float, Field(gt=0, le=24)] | None = None
    weigh_to_year: bool = False
    whole_year: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in ("typical", "steps", "count") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if self.year is not None and self.typical is None and self.count is None and not self.whole_year:
            raise ValueError("a year of data needs count, the number of typical days to reduce it to, or whole_year")
        if self.step_hours is not None and self.count is None:
            raise ValueError("step_hours applies only to the typical days that count makes")
        return self

    @property
    def separate(self) -> bool:
        """Whether stages are cut into days, between which no ramp or commitment is carried."""
        return self.whole_year or any(value is not None for value in (self.typical, self.steps, self.count))
