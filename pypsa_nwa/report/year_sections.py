"""What a whole-year result says beyond any other: its dearest days, and its cost in each weather year."""

import pandas as pd

from pypsa_nwa.horizon.operating_prices import present_weights
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.formatting import Money, Section, Sheet, money_of, sheet, whole
from pypsa_nwa.study.days import whole_years

_DEAREST_DAYS = 10


def dated_days(result: Result) -> pd.DataFrame:
    """`result.days` with each day's `date`, if its name is one, and its own figures for the one time that it occurs.

    Those are `day_cost`, undiscounted, `day_curtailed_mwh` and `day_unserved_mwh`.
    """
    assert result.days is not None
    weightings = result.network.snapshot_weightings.assign(present=present_weights(result.network))
    sums = weightings.reset_index(drop=True).groupby([result.steps.stage, result.steps.day], sort=False).sum()
    sums = sums.where(sums > 0).reset_index(drop=True)
    times_a_year = sums.objective / sums.stores
    return result.days.assign(
        date=pd.to_datetime(result.days.day, format="%Y-%m-%d", errors="coerce"),
        day_cost=result.days.cost * sums.stores / sums.present,
        day_curtailed_mwh=result.days.curtailed_mwh / times_a_year,
        day_unserved_mwh=result.days.unserved_mwh / times_a_year,
    )


def weather_years(result: Result) -> pd.DataFrame:
    """The total cost and the MWh a year if all years were like each weather year. Empty if there is only one."""
    if result.days is None:
        return pd.DataFrame()
    days = dated_days(result)
    counts = {whole_years(count) for count in days.groupby("stage").size()}
    if days.date.isna().any() or len(counts) > 1 or max(counts) < 2:
        return pd.DataFrame()
    # A weather year begins on the date of the stage's first day.
    first = days.groupby("stage").date.transform("min")
    before_anniversary = days.date.dt.strftime("%m-%d") < first.dt.strftime("%m-%d")
    days["number"] = days.date.dt.year - first.dt.year - before_anniversary
    rows = []
    for _, own in days.groupby("number"):
        start, end = own.date[own.stage == 1].agg(["min", "max"])
        likelihood = 1 / max(counts)
        rows.append(
            {
                "year": f"{start.year}" if start.year == end.year else f"{start.year}–{end.year}",
                "operation": own.cost.sum() / likelihood,
                "total": result.total_cost - days.cost.sum() + own.cost.sum() / likelihood,
                "curtailed_mwh": own.curtailed_mwh[own.stage == own.stage.max()].sum() / likelihood,
                "unserved_mwh": own.unserved_mwh[own.stage == own.stage.max()].sum() / likelihood,
            }
        )
    return pd.DataFrame(rows)


def weather_year_sheets(result: Result) -> list[Sheet]:
    """The table of `weather_years`, if there is one."""
    table, money = weather_years(result), money_of(result)
    if table.empty:
        return []
    columns = {
        "year": ("Weather year", str),
        "operation": ("Operation", money),
        "total": ("Total", money),
        "curtailed_mwh": ("Curtailed in the last stage, MWh a year", whole),
        "unserved_mwh": ("Unserved, MWh a year", whole),
    }
    note = "The years are equally likely, so the total of the plan is the mean of these."
    return [sheet(f"Present cost if every year had the same weather, {money.unit}", table, columns, note=note)]


def every_day(result: Result) -> Section:
    """The weather years and the dearest days."""
    dearest = dated_days(result).nlargest(_DEAREST_DAYS, "day_cost")
    money = Money(dearest.day_cost.max(), result.study.currency)
    columns = {
        "stage": ("Stage", str),
        "day": ("Day", str),
        "day_cost": (f"Operating cost, {money.unit}", money),
        "day_curtailed_mwh": ("Curtailed, MWh", whole),
        "day_unserved_mwh": ("Unserved, MWh", whole),
    }
    sheets = [*weather_year_sheets(result), sheet("The dearest days, undiscounted", dearest, columns, numbers_from=2)]
    return Section("Every day of the year", sheets=sheets)
