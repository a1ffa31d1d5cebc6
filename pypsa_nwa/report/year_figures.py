"""The figures of a whole-year result: duration curves, and a calendar of costly days."""

import calendar

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pypsa_nwa.horizon.operating_prices import availability
from pypsa_nwa.libraries.networks import series, ties
from pypsa_nwa.planning.outcome.curtailment import curtailable
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.figure_style import PALETTE, styled, text
from pypsa_nwa.report.formatting import Money
from pypsa_nwa.report.year_sections import dated_days
from pypsa_nwa.validation.dc_flow import branch_limits, branch_values

# A curve is drawn through this many points, however many hours it has.
_POINTS = 300
_BUSIEST_BRANCHES = 6
_DAYS_IN_A_ROW = 31
_CALENDAR_HEIGHT = 250


def year_figures(result: Result) -> dict[str, go.Figure | None]:
    """By name; None where there is nothing to draw."""
    figures = {"calendar": _calendar_figure(result), "duration of curtailment": _curtailment_figure(result)}
    for stage in result.stages.index:
        figures[f"duration of loading {stage}"] = _loading_figure(result, stage)
    return figures


def duration_curve(values: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hours a year, and the value that is reached or passed for that long."""
    order = np.argsort(-values, kind="stable")
    elapsed = np.cumsum(hours[order])
    x = np.linspace(0, elapsed[-1], _POINTS)
    return x.round(1), values[order][np.searchsorted(elapsed, x).clip(max=len(order) - 1)].round(2)


def _curtailment_figure(result: Result) -> go.Figure | None:
    n = result.network
    units = curtailable(n, result.study)
    if units.empty:
        return None
    unused = availability(n, units) * n.generators.p_nom_opt[units] - series(n, "Generator", "p")[units]
    curtailed, hours = unused.clip(lower=0).sum(axis=1).to_numpy(), n.snapshot_weightings.objective.to_numpy()
    figure = go.Figure()
    for stage, year in result.stages.year.items():
        in_stage = (result.steps.stage == stage).to_numpy()
        x, y = duration_curve(curtailed[in_stage], hours[in_stage])
        figure.add_scatter(x=x, y=y, mode="lines", name=f"Stage {stage} ({year})")
    return styled(figure, "Duration of curtailment", xaxis_title="hours a year", yaxis_title="MW", showlegend=True)


def _loading_figure(result: Result, stage: int) -> go.Figure | None:
    n, year = result.network, result.stages.year[stage]
    in_stage = (result.steps.stage == stage).to_numpy()
    loading = (100 * branch_values(n, year, "p0").abs() / branch_limits(n, year))[in_stage]
    loading = loading.replace(np.inf, 0).fillna(0).drop(columns=ties(n))
    if loading.columns.empty:
        return None
    hours = n.snapshot_weightings.objective.to_numpy()[in_stage]
    # Parallel circuits of one kind have the same curve, so only the first is drawn.
    scores = pd.Series(hours @ loading.to_numpy() ** 4 / hours.sum()).round().drop_duplicates()
    figure = go.Figure()
    for position, colour in zip(scores.nlargest(_BUSIEST_BRANCHES).index, PALETTE, strict=False):
        x, y = duration_curve(loading.iloc[:, position].to_numpy(), hours)
        figure.add_scatter(x=x, y=y, mode="lines", name=text(loading.columns[position]), line_color=colour)
    title = f"Duration of the loading of the busiest branches in stage {stage}"
    return styled(figure, title, 320, xaxis_title="hours a year", yaxis_title="% of the limit", showlegend=True)


def _calendar_figure(result: Result) -> go.Figure:
    """Each date shows the dearest of its weather years. Days without dates are laid out in rows."""
    days = dated_days(result)
    money = Money(days.day_cost.abs().max(), result.study.currency)
    has_dates = days.date.notna().all()
    if has_dates:
        days = days.assign(row=days.date.dt.month, column=days.date.dt.day)
    else:
        position = days.groupby("stage").cumcount()
        days = days.assign(row=position // _DAYS_IN_A_ROW, column=position % _DAYS_IN_A_ROW + 1)
    titles = [f"Stage {stage} ({year})" for stage, year in result.stages.year.items()]
    figure = make_subplots(rows=len(titles), subplot_titles=titles, vertical_spacing=0.25 / len(titles))
    for stage, own in days.groupby("stage"):
        table = own.pivot_table("day_cost", "row", "column", aggfunc="max") / money.scale
        labels = [calendar.month_abbr[row] if has_dates else f"+{row * _DAYS_IN_A_ROW}" for row in table.index]
        figure.add_heatmap(
            z=table.round(3),
            x=table.columns,
            y=labels,
            coloraxis="coloraxis",
            xgap=1,
            ygap=1,
            hoverongaps=False,
            name="",
            row=stage,
            col=1,
        )
    figure.update_yaxes(type="category", autorange="reversed", showgrid=False, dtick=1)
    figure.update_xaxes(showgrid=False)
    title = f"Operating cost of each day, undiscounted, {text(money.unit)}"
    return styled(figure, title, 110 + _CALENDAR_HEIGHT * len(titles), coloraxis={"colorscale": "OrRd"})
