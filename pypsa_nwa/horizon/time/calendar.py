"""The order of the days of a whole year, along which storage carries its energy."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from pypsa_nwa.study.days import whole_years

# For one stage, runs of days that follow one another. Each is a weather year, or a window of one. Where a mean day
# stands for several days, its name is in the place of each.
Calendar = list[list[str]]
# Stands for the day before a run's first, and for the day after its last.
OUTSIDE = -1
# Days that weigh more hours than this are a span of several years, and not weather years that are equally likely.
_MOST_HOURS_OF_A_YEAR = 9000


def weather_years(days: list[str], hours: float) -> Calendar:
    """Some days in order, which weigh so many `hours`, as one run for each weather year."""
    count, dates = whole_years(len(days)), pd.to_datetime(pd.Index(days), errors="coerce", format="ISO8601")
    if count < 2 or hours > _MOST_HOURS_OF_A_YEAR or dates.isna().any():
        return [days]
    number = dates.year - (dates.strftime("%m-%d") < dates[0].strftime("%m-%d"))
    return [[day for day, own in zip(days, number, strict=True) if own == year] for year in number.unique()]


def midnights(calendars: list[Calendar], steps: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair of days in `steps` that follow one another, and for each end of a run.

    The columns are the `stage`; the blocks of the days `before` and `after`; the `count` of such midnights; and for
    the ends, the number of the `run` in its stage and its `first_day`.
    """
    block_of = dict(zip(zip(steps.stage, steps.day, strict=True), steps.block, strict=True))
    rows = []
    for stage, calendar in enumerate(calendars, 1):
        pairs: Counter[tuple[int, int]] = Counter()
        for number, run in enumerate(calendar):
            if blocks := [block_of[stage, day] for day in run if (stage, day) in block_of]:
                pairs.update(pairwise(blocks))
                rows += [
                    (stage, OUTSIDE, blocks[0], 1, number, run[0]),
                    (stage, blocks[-1], OUTSIDE, 1, number, run[0]),
                ]
        rows += [(stage, before, after, count, OUTSIDE, "") for (before, after), count in pairs.items()]
    table = pd.DataFrame(rows, columns=["stage", "before", "after", "count", "run", "first_day"])
    return table.assign(block=np.maximum(table.before, table.after))
