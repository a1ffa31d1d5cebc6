"""Figures of a plan's costs and assets, and of the search that found it."""

import pandas as pd
import plotly.graph_objects as go

from pypsa_nwa.planning.outcome.extendable_assets import grown_for_free
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report import plan_sections
from pypsa_nwa.report.figure_style import BLUE, COST_COLOURS, GREY, ORANGE, styled, text
from pypsa_nwa.report.formatting import Money, money_of

# Pixels for one bar and its label.
_BAR_HEIGHT = 24
# As a share of the cost, so that the axis still has a range when the gap is closed.
_LEAST_MARGIN = 0.02


def cost_figure(table: pd.DataFrame, labels: list, money: Money, title: str) -> go.Figure:
    """A bar for each row of `table`, stacked by kind of cost."""
    bars = [
        go.Bar(x=labels, y=table[kind] / money.scale, name=heading, marker_color=COST_COLOURS[kind])
        for kind, (heading, _) in plan_sections.cost_columns(table, money).items()
        if kind != "total"
    ]
    return styled(
        go.Figure(bars),
        title,
        barmode="relative",
        xaxis_type="category",
        yaxis_title=f"present value, {text(money.unit)}",
    )


def assets_figure(result: Result) -> go.Figure | None:
    """The extendable assets that are sized in MW, by carrier. A size that costs nothing says nothing."""
    assets = result.assets[(result.assets.unit == "MW") & ~grown_for_free(result.assets)]
    sizes = assets.assign(kept=assets[["existing", "total"]].min(axis=1), new=assets.added.clip(lower=0))
    sums = sizes.groupby(["component", "carrier"])[["kept", "new", "total"]].sum().sort_values("total")
    sums = sums[sums.total > 0]
    if sums.empty:
        return None
    labels = [text(plan_sections.asset_label(*key)) for key in sums.index]
    bars = [
        go.Bar(y=labels, x=sums[key], name=name, marker_color=colour, orientation="h")
        for key, name, colour in (("kept", "existing", GREY), ("new", "added", BLUE))
    ]
    return styled(
        go.Figure(bars), "Extendable assets", height=160 + _BAR_HEIGHT * len(sums), barmode="stack", xaxis_title="MW"
    )


def progress_figure(result: Result) -> go.Figure | None:
    """The cost of the best plan, and the lower bound, over time."""
    history = result.progress
    money = money_of(result)
    if result.lower_bound is None or history.cost.count() < 2:
        return None
    lines = [
        go.Scatter(
            x=history.seconds,
            y=history[key] / money.scale,
            name=name,
            mode="lines",
            line={"shape": "hv", "color": colour},
        )
        for key, name, colour in (("cost", "best plan", BLUE), ("bound", "lower bound", ORANGE))
    ]
    # The first plans and bounds are far out, and would flatten the rest.
    high = history.cost.iloc[-1] / money.scale
    low = history.bound.iloc[-1] / money.scale
    margin = max(high - low, _LEAST_MARGIN * abs(high))
    return styled(
        go.Figure(lines),
        "Solver progress",
        height=320,
        xaxis_title="seconds",
        yaxis={"title": text(money.unit), "range": [low - margin, high + margin]},
    )
