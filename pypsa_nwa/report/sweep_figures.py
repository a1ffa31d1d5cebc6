"""Figures of how costs and builds change along a sweep."""

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.report import analysis_sections
from pypsa_nwa.report.figure_style import BLUE, GREEN, PALETTE, styled, text
from pypsa_nwa.report.plan_figures import cost_figure


def sweep_figures(sweep: Sweep) -> dict[str, go.Figure]:
    table, money, axis = sweep.table, analysis_sections.sweep_money(sweep), text(sweep.parameter)
    if "total" not in table:
        return {}
    table = analysis_sections.point_costs(sweep)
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
    best = table[table["mode"] == "coordinated"]
    built = make_subplots(cols=3, subplot_titles=["storage, MW", "storage, MWh", "new circuits"])
    for column, (key, colour) in enumerate((("storage_mw", GREEN), ("storage_mwh", GREEN), ("circuits", BLUE)), 1):
        built.add_scatter(
            x=best.value,
            y=best[key],
            mode="lines+markers",
            line_color=colour,
            showlegend=False,
            row=1,
            col=column,
        )
    found = {
        "total": styled(totals, "Total cost", xaxis_title=axis, yaxis_title=f"present value, {text(money.unit)}"),
        "costs": cost_figure(
            best, [f"{value:g}" for value in best.value], money, "Cost of the coordinated plan, by kind"
        ).update_xaxes(title=axis),
        "built": styled(
            built.update_xaxes(title=axis).update_yaxes(rangemode="tozero"),
            "What the coordinated plan builds",
        ),
    }
    if "synergy" in best:
        spread = {
            "type": "data",
            "array": 100 * (best.synergy_high - best.synergy),
            "arrayminus": 100 * (best.synergy - best.synergy_low),
        }
        curve = go.Scatter(x=best.value, y=100 * best.synergy, error_y=spread, mode="lines+markers")
        found["synergy"] = styled(
            go.Figure(curve),
            "Synergy index, with the range that the bounds allow",
            xaxis_title=axis,
            yaxis={"title": "%", "rangemode": "tozero"},
        )
    return found
