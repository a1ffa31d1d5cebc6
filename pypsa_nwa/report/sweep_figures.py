"""Figures of how costs and builds change along a sweep."""

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.report import analysis_sections
from pypsa_nwa.report.figure_style import BLUE, GREEN, PALETTE, styled, text
from pypsa_nwa.report.formatting import Money
from pypsa_nwa.report.plan_figures import cost_figure


def sweep_figures(sweep: Sweep) -> dict[str, go.Figure]:
    """The figures by name. A sweep in which no point has a plan has none."""
    if "total" not in sweep.table:
        return {}
    table = analysis_sections.point_costs(sweep)
    money = analysis_sections.sweep_money(sweep)
    axis = text(sweep.parameter)
    coordinated = table[table["mode"] == "coordinated"]
    labels = [f"{value:g}" for value in coordinated.value]
    costs = cost_figure(coordinated, labels, money, "Cost of the coordinated plan, by kind")
    by_name = {
        "total": _total_figure(table, money, axis),
        "costs": costs.update_xaxes(title=axis),
        "built": _builds_figure(coordinated, axis),
    }
    if "synergy" in coordinated:
        by_name["synergy"] = _synergy_figure(coordinated, axis)
    return by_name


def _total_figure(table: pd.DataFrame, money: Money, axis: str) -> go.Figure:
    totals = go.Figure()
    for colour, (mode, rows) in zip(PALETTE, table.groupby("mode"), strict=False):
        totals.add_scatter(x=rows.value, y=rows.total / money.scale, name=mode, mode="lines+markers", line_color=colour)
        totals.add_scatter(
            x=rows.value,
            y=rows.lower_bound / money.scale,
            name=f"{mode}, lower bound",
            mode="lines",
            line={"color": colour, "dash": "dot"},
        )
    return styled(totals, "Total cost", xaxis_title=axis, yaxis_title=f"present value, {text(money.unit)}")


def _builds_figure(table: pd.DataFrame, axis: str) -> go.Figure:
    figure = make_subplots(cols=3, subplot_titles=["storage, MW", "storage, MWh", "new circuits"])
    for column, key, colour in ((1, "storage_mw", GREEN), (2, "storage_mwh", GREEN), (3, "circuits", BLUE)):
        figure.add_scatter(
            x=table.value, y=table[key], mode="lines+markers", line_color=colour, showlegend=False, row=1, col=column
        )
    figure.update_xaxes(title=axis)
    figure.update_yaxes(rangemode="tozero")
    return styled(figure, "What the coordinated plan builds")


def _synergy_figure(table: pd.DataFrame, axis: str) -> go.Figure:
    error_bars = {
        "type": "data",
        "array": 100 * (table.synergy_high - table.synergy),
        "arrayminus": 100 * (table.synergy - table.synergy_low),
    }
    curve = go.Scatter(x=table.value, y=100 * table.synergy, error_y=error_bars, mode="lines+markers")
    title = "Synergy index, with the range that the bounds allow"
    return styled(go.Figure(curve), title, xaxis_title=axis, yaxis={"title": "%", "rangemode": "tozero"})
