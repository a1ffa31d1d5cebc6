"""The figures of a result, a comparison and a sweep."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.libraries.networks import series
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.outcome.extendable_assets import grown_for_free
from pypsa_nwa.planning.outcome.planned_network import candidate_of
from pypsa_nwa.planning.result import Replay, Result
from pypsa_nwa.report import analysis_sections, plan_sections
from pypsa_nwa.report.figure_style import BLUE, GREEN, GREY, KINDS, ORANGE, PALETTE, carrier_colours, styled, text
from pypsa_nwa.report.formatting import Money, money_of, whole
from pypsa_nwa.report.grid_diagram import grid_figure, loadings, positions

_MOST_BRANCHES = 40
_NAMES_IN_A_LEGEND_ROW = 6
_LEGEND_ROW_HEIGHT = 20


def figures(subject: Result | Comparison | Sweep) -> dict[str, go.Figure]:
    """The plotly figures of the report, by name, such as "grid 1", "costs" or "dispatch 3".

    A comparison has "modes" and the figures of its coordinated plan.
    """
    with quiet():
        if isinstance(subject, Sweep):
            return _sweep(subject)
        if isinstance(subject, Comparison):
            best = subject.results["coordinated"]
            return {
                "modes": _stacked(
                    analysis_sections.mode_costs(subject), list(subject.results), money_of(best), "Cost by mode"
                ),
                **figures(best),
            }
        stages, places = subject.stages, positions(subject.network)
        labels = [f"Stage {stage} ({year})" for stage, year in stages.year.items()]
        found = {
            **{f"grid {stage}": grid_figure(subject, stage, places) for stage in stages.index},
            "assets": _assets(subject),
            "costs": _stacked(stages, labels, money_of(subject), "Cost by stage"),
            "curtailment": _curtailment(subject, labels),
            **{f"dispatch {stage}": _dispatch(subject, stage) for stage in stages.index},
            "utilisation": _utilisation(subject),
            "year": subject.replay and _year(subject.replay),
            "progress": _progress(subject),
        }
        return {name: figure for name, figure in found.items() if figure is not None}


def _stacked(table: pd.DataFrame, labels: list, money: Money, title: str) -> go.Figure:
    kinds = [kind for kind in plan_sections.cost_columns(table, money) if kind != "total"]
    bars = [
        go.Bar(x=labels, y=table[kind] / money.scale, name=plan_sections.kind_name(kind), marker_color=KINDS[kind])
        for kind in kinds
    ]
    return styled(
        go.Figure(bars),
        title,
        barmode="relative",
        xaxis_type="category",
        yaxis_title=f"present value, {text(money.unit)}",
    )


def _assets(result: Result) -> go.Figure | None:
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
    return styled(go.Figure(bars), "Extendable assets", 160 + 24 * len(sums), barmode="stack", xaxis_title="MW")


def _curtailment(result: Result, labels: list[str]) -> go.Figure | None:
    if result.curtailment.empty:
        return None
    figure, colours = go.Figure(), carrier_colours(result.curtailment.carrier)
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


def _dispatch(result: Result, stage: int) -> go.Figure:
    n, here = result.network, (result.steps.stage == stage).to_numpy()
    steps, x = result.steps[here], np.arange(here.sum())
    level = pd.concat(
        [
            series(n, "StorageUnit", "state_of_charge")
            .T.groupby(candidate_of(n.storage_units).replace("", "existing units"))
            .sum()
            .T,
            series(n, "Store", "e"),
        ],
        axis=1,
    )[here]
    level = level.loc[:, level.abs().max() > 1e-6]
    stores = level.shape[1] > 0
    figure = make_subplots(
        rows=1 + stores, shared_xaxes=True, row_heights=[0.7, 0.3][: 1 + stores], vertical_spacing=0.05
    )
    output = (
        (series(n, "Generator", "p") * n.generators.sign)[here]
        .T.groupby(n.generators.carrier.replace("", "generation"))
        .sum()
        .T
    )
    stored = series(n, "StorageUnit", "p")[here].sum(axis=1) + series(n, "Store", "p")[here].sum(axis=1)
    # The steadiest sources go at the bottom.
    order = (output.std(ddof=0) / output.abs().mean()).dropna().sort_values().index
    colours = carrier_colours(order)
    layers = [(text(carrier), output[carrier], colours[carrier]) for carrier in order]
    for name, values, colour in layers + [("storage", stored, GREEN)] * stores:
        figure.add_bar(x=x, y=values.round(2), name=name, marker={"color": colour, "line_width": 0})
    load = -(series(n, "Load", "p") * n.loads.sign)[here].sum(axis=1)
    figure.add_scatter(
        x=x,
        y=load.round(2),
        name="load",
        mode="lines" if len(x) > 1 else "markers",
        line={"color": "#22282e", "width": 1.5, "shape": "hvh"},
    )
    starts = np.flatnonzero(steps.step == 0)
    for i, name in enumerate(level.max().nlargest(8).index):
        # A break in the line, as no energy passes from one day to the next.
        gaps = [np.insert(np.asarray(values, float), starts[1:], np.nan) for values in (x, level[name].round(2))]
        figure.add_scatter(
            x=gaps[0],
            y=gaps[1],
            name=text(name),
            mode="lines",
            line={"color": PALETTE[i], "width": 1.5},
            row=2,
            col=1,
        )
    if 1 < len(starts) <= 40:
        ends = np.append(starts[1:], len(x))
        figure.update_xaxes(
            tickvals=(starts + ends - 1) / 2,
            ticktext=[text(day) for day in steps.day.iloc[starts]],
            showgrid=False,
        )
        lines = [
            {
                "type": "line",
                "x0": start - 0.5,
                "x1": start - 0.5,
                "y0": 0,
                "y1": 1,
                "yref": "paper",
                "line": {"color": "white", "width": 2},
            }
            for start in starts[1:]
        ]
        figure.update_layout(shapes=lines)
    else:
        figure.update_xaxes(title="step", row=1 + stores, col=1)
    figure.update_yaxes(title="MW", row=1, col=1)
    figure.update_yaxes(title="stored, MWh", row=2, col=1)
    more = _LEGEND_ROW_HEIGHT * ((len(figure.data) - 1) // _NAMES_IN_A_LEGEND_ROW)
    height = 340 + 140 * stores + more
    return styled(figure, f"Dispatch in stage {stage}", height, barmode="relative", bargap=0, margin_t=85 + more)


def _utilisation(result: Result) -> go.Figure | None:
    stages = {f"stage {stage}": loadings(result, stage) for stage in result.stages.index}
    peak, mean = (
        pd.DataFrame({name: table[key].groupby(level=0).max() for name, table in stages.items()})
        for key in ("peak", "mean")
    )
    if peak.empty:
        return None
    order = (peak.max(axis=1).round() + mean.max(axis=1) / 100).nlargest(_MOST_BRANCHES).index[::-1]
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
        150 + 17 * len(order),
        coloraxis=colours,
    )


def _year(replay: Replay) -> go.Figure:
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.06)
    for i, (stage, days) in enumerate(replay.days.groupby("stage")):
        colour, failing = PALETTE[i % len(PALETTE)], days[days.mw != 0]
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
    return styled(figure, "Every day of the year", 480)


def _progress(result: Result) -> go.Figure | None:
    history, money = result.progress, money_of(result)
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
    high, low = history.cost.iloc[-1] / money.scale, history.bound.iloc[-1] / money.scale
    room = max(high - low, 0.02 * abs(high))
    return styled(
        go.Figure(lines),
        "Solver progress",
        320,
        xaxis_title="seconds",
        yaxis={"title": text(money.unit), "range": [low - room, high + room]},
    )


def _sweep(sweep: Sweep) -> dict[str, go.Figure]:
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
        "costs": _stacked(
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
