"""Figures of curtailment, of the loading of branches, and of the whole year."""

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pypsa_nwa.planning.result import Replay, Result
from pypsa_nwa.report.figure_style import PALETTE, carrier_colours, styled, text
from pypsa_nwa.report.formatting import whole
from pypsa_nwa.report.grid_diagram import loadings

# More rows would not fit on one screen.
_MOST_BRANCHES = 40
# Pixels for one row of the heat map.
_ROW_HEIGHT = 17


def curtailment_figure(result: Result, labels: list[str]) -> go.Figure | None:
    """The curtailed energy by stage and carrier."""
    if result.curtailment.empty:
        return None
    figure = go.Figure()
    colours = carrier_colours(result.curtailment.carrier)
    for carrier, rows in result.curtailment.groupby("carrier"):
        if not rows.available_mwh.any():
            continue
        shares = [f"{share:.1%}" for share in (rows.curtailed_mwh / rows.available_mwh).fillna(0)]
        figure.add_bar(
            x=labels,
            y=rows.curtailed_mwh,
            name=text(carrier),
            text=shares,
            textposition="outside",
            cliponaxis=False,
            marker_color=colours[carrier],
        )
    return styled(
        figure,
        "Curtailed energy, and its share of what was available",
        yaxis={"title": "MWh a year", "rangemode": "tozero"},
        showlegend=True,
    )


def loading_figure(result: Result) -> go.Figure | None:
    """Heat maps of the peak and mean loading of the busiest branches."""
    stages = {f"stage {stage}": loadings(result, stage) for stage in result.stages.index}
    peak = pd.DataFrame({name: table["peak"].groupby(level=0).max() for name, table in stages.items()})
    mean = pd.DataFrame({name: table["mean"].groupby(level=0).max() for name, table in stages.items()})
    if peak.empty:
        return None
    # Branches rank by their peak in whole percent, and the mean breaks ties.
    score = peak.max(axis=1).round() + mean.max(axis=1) / 100
    order = score.nlargest(_MOST_BRANCHES).index[::-1]
    ends = pd.concat(stages.values()).groupby(level=0)[["bus0", "bus1"]].first()
    # A bare number does not tell the reader where a branch is.
    names = [f"{name}: {ends.bus0[name]} – {ends.bus1[name]}" if name.isdigit() else name for name in order]
    figure = make_subplots(cols=2, shared_yaxes=True, subplot_titles=["peak", "mean"], horizontal_spacing=0.03)
    for column, table in enumerate((peak, mean), 1):
        labels = table.loc[order].map(whole).to_numpy()
        figure.add_heatmap(
            z=table.loc[order],
            x=list(table),
            y=[text(name) for name in names],
            text=labels,
            texttemplate="%{text}",
            coloraxis="coloraxis",
            xgap=2,
            ygap=1,
            hoverongaps=False,
            row=1,
            col=column,
        )
    figure.update_yaxes(type="category", showgrid=False, dtick=1)
    colours = {
        "colorscale": [[0, "#f6f8fa"], [0.7, "#fbe3b0"], [1, "#f29d62"]],
        "cmin": 0,
        "cmax": 100,
        "showscale": False,
    }
    return styled(
        figure,
        f"Loading of the {len(order)} busiest branches, % of the limit",
        height=150 + _ROW_HEIGHT * len(order),
        coloraxis=colours,
    )


def year_figure(replay: Replay) -> go.Figure:
    """Each day's curtailment, and below it the days that cannot balance."""
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.06)
    for i, (stage, days) in enumerate(replay.days.groupby("stage")):
        colour = PALETTE[i % len(PALETTE)]
        failing = days[days.mw != 0]
        figure.add_scatter(
            x=days.day,
            y=days.curtailed_mwh.round(1),
            name=f"stage {stage}",
            line={"color": colour, "width": 1},
        )
        figure.add_scatter(
            x=failing.day,
            y=failing.mw.round(2),
            mode="markers",
            marker_color=colour,
            name=f"stage {stage}",
            showlegend=False,
            row=2,
            col=1,
        )
    if replay.failures.empty:
        return styled(
            go.Figure([trace for trace in figure.data if len(trace.x)]),
            "Every day of the year",
            yaxis_title="curtailed, MWh",
        )
    figure.update_yaxes(title="curtailed, MWh", row=1, col=1)
    figure.update_yaxes(title="MW short (+) or over (−)", row=2, col=1)
    return styled(figure, "Every day of the year", height=480)
