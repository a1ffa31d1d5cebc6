"""Figures of the regrets, and of a plan as it branches."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pypsa_nwa.analysis.hedging.outcome import Hedge, Recommendation
from pypsa_nwa.report import hedge_sections
from pypsa_nwa.report.figure_style import BLUE, GREY, ORANGE, styled, text
from pypsa_nwa.report.formatting import Money

# A box lists at most so many projects, each in so many characters. The tables have the rest.
_MOST_LINES, _LONGEST_NAME = 9, 22
_PIXELS_PER_LINE, _PIXELS_PER_ROW, _MARGINS = 15, 34, 130


def hedge_figures(hedge: Hedge) -> dict[str, go.Figure]:
    """The figures by name: "regret", and "branches 1" for the first recommended commitment."""
    money = hedge_sections.hedge_money(hedge)
    by_name = {"regret": _regret_figure(hedge, money)}
    for position, (_, each) in enumerate(hedge_sections.criteria_by_commitment(hedge).values(), 1):
        by_name[f"branches {position}"] = _branch_figure(each, hedge.study.commit_stages, money)
    return by_name


def _regret_figure(hedge: Hedge, money: Money) -> go.Figure:
    matrix = hedge_sections.regret_matrix(hedge)
    finite = matrix.where(np.isfinite(matrix))
    labels = finite.map(lambda amount: money(amount) or hedge_sections.NO_PLAN)
    # A commitment with no plan gets the darkest colour.
    shades = finite.fillna(1.2 * finite.max(axis=None) or 1.0)
    cells = go.Heatmap(
        z=shades.to_numpy(),
        x=[text(name) for name in matrix.columns],
        y=[text(name) for name in matrix.index],
        text=labels.to_numpy(),
        texttemplate="%{text}",
        colorscale=["#f6f8fa", ORANGE],
        showscale=False,
        hoverinfo="skip",
        xgap=3,
        ygap=3,
    )
    return styled(
        go.Figure(cells),
        f"Regret of each commitment in each future, {text(money.unit)}",
        height=_MARGINS + _PIXELS_PER_ROW * len(matrix),
        xaxis={"type": "category", "side": "top"},
        yaxis={"type": "category", "autorange": "reversed", "automargin": True},
    )


def _box_lines(projects: pd.DataFrame) -> list[str]:
    lines = []
    for _, row in projects.head(_MOST_LINES).iterrows():
        name = hedge_sections.project_name(row)
        name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        lines.append(text(f"{name}: {hedge_sections.project_size(row)}"))
    if len(projects) > _MOST_LINES:
        lines[-1] = f"and {len(projects) - _MOST_LINES + 1} more"
    return lines or ["nothing"]


def _branch_figure(each: Recommendation, committed: int, money: Money) -> go.Figure:
    """The committed stages are on the trunk, and each future has a lane of its own."""
    figure, middle, tallest = go.Figure(), (len(each.results) - 1) / 2, 1
    years = next(iter(each.results.values())).stages.year
    for lane, (future, result) in enumerate(each.results.items()):
        heights = [middle if stage <= committed else lane for stage in years.index]
        end = len(years) + 0.6
        figure.add_scatter(
            x=[*years.index, end], y=[*heights, lane], mode="lines", line_color=GREY, showlegend=False, hoverinfo="skip"
        )
        label = f"<b>{text(future)}</b><br>{text(money.named(result.total_cost))}"
        figure.add_annotation(x=end, y=lane, text=label, showarrow=False, xanchor="left", align="left")
        for stage, height in zip(years.index, heights, strict=True):
            if stage <= committed and lane:
                continue
            lines = _box_lines(each.projects[(each.projects.future == future) & (each.projects.stage == stage)])
            tallest = max(tallest, len(lines))
            figure.add_annotation(
                x=stage,
                y=height,
                text="<br>".join(lines),
                showarrow=False,
                align="left",
                font_size=11,
                bgcolor="white",
                bordercolor=BLUE if stage <= committed else GREY,
                borderwidth=2 if stage <= committed else 1,
                borderpad=4,
            )
    ticks = [f"{year}, {'committed' if stage <= committed else 'adapts'}" for stage, year in years.items()]
    return styled(
        figure,
        f"What '{text(each.commitment)}' builds now, and what each future adds",
        height=_MARGINS + len(each.results) * (_PIXELS_PER_LINE * tallest + _PIXELS_PER_ROW),
        xaxis={"tickvals": list(years.index), "ticktext": ticks, "range": [0.5, len(years) + 1.2], "showgrid": False},
        yaxis={"visible": False, "range": [len(each.results) - 0.5, -0.5]},
    )
