"""A stage's grid as a diagram: what is new, and how hard each corridor works."""

import networkx as nx
import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pypsa

from pypsa_nwa.planning.outcome.planned_network import candidate_of
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.figure_style import BLUE, GREEN, GREY, ORANGE, RED, styled, text
from pypsa_nwa.validation.dc_flow import branch_limits, branch_values

_BANDS = {
    "peak loading below 70%": (0, 70, GREY),
    "70 to 99%": (70, 99, ORANGE),
    "at its limit": (99, np.inf, RED),
}
_MOST_LABELS = 120


def positions(n: pypsa.Network) -> pd.DataFrame:
    """The buses' own coordinates, or a layout for those that have none."""
    places = n.buses[["x", "y"]].astype(float).fillna(0.0)
    # PyPSA's default is the origin, where at most one bus can really be.
    placed = places.any(axis=1) | ((~places.any(axis=1)).sum() == 1)
    graph = nx.Graph()
    graph.add_nodes_from(n.buses.index)
    for static in (n.lines, n.transformers, n.links):
        graph.add_edges_from(zip(static.bus0, static.bus1, strict=True))
    if placed.all():
        return places
    if placed.sum() > 1:
        known = {bus: places.loc[bus].to_numpy() for bus in places.index[placed]}
        spacing = np.ptp(places[placed].to_numpy(), axis=0).max() / np.sqrt(len(places)) or None
        layout = nx.spring_layout(graph, k=spacing, pos=known, fixed=list(known), seed=0)
    elif len(graph) <= 300 and nx.is_connected(graph):
        layout = nx.kamada_kawai_layout(graph)
    else:
        layout = nx.spring_layout(graph, seed=0)
    return pd.DataFrame.from_dict(layout, orient="index", columns=["x", "y"]).reindex(n.buses.index)


def loadings(result: Result, stage: int) -> pd.DataFrame:
    """Each branch's buses, whether it is new, and its peak and mean loading in percent."""
    n, year = result.network, result.stages.year[stage]
    here = (result.steps.stage == stage).to_numpy()
    share = (100 * branch_values(n, year, "p0").abs() / branch_limits(n, year))[here].replace(np.inf, 0).fillna(0)
    weights = n.snapshot_weightings.objective[here]
    static = pd.concat([n.c[c].static[n.c[c].get_active_assets(year).astype(bool)] for c in ("Line", "Transformer")])
    planned = candidate_of(static) != ""
    mean = share.mul(weights, axis=0).sum() / weights.sum()
    return static[["bus0", "bus1"]].assign(
        new=planned & (static.build_year == year),
        planned=planned,
        peak=share.max().to_numpy(),
        mean=mean.to_numpy(),
    )


def grid_figure(result: Result, stage: int, places: pd.DataFrame) -> go.Figure:
    """New circuits are bands behind their corridor, and storage is a square at its bus."""
    n, year, branches, figure = (
        result.network,
        result.stages.year[stage],
        loadings(result, stage),
        go.Figure(),
    )
    ends = [tuple(sorted(pair)) for pair in zip(branches.bus0, branches.bus1, strict=True)]
    corridors = branches.groupby(pd.Series(ends, dtype=object).to_numpy()).agg(
        bus0=("bus0", "first"),
        bus1=("bus1", "first"),
        new=("new", "sum"),
        planned=("planned", "sum"),
        peak=("peak", "max"),
        count=("peak", "size"),
    )

    def draw(rows: pd.DataFrame, name: str, **line: object) -> None:
        if len(rows):
            x, y = (
                [
                    value
                    for pair in zip(places[axis][rows.bus0], places[axis][rows.bus1], strict=True)
                    for value in (*pair, None)
                ]
                for axis in "xy"
            )
            figure.add_scatter(x=x, y=y, mode="lines", name=name, line=line, hoverinfo="skip")

    draw(corridors[(corridors.planned > 0) & (corridors.new == 0)], "built earlier", color="#d3e6f3", width=10)
    draw(corridors[corridors.new > 0], "new circuits", color="#6db7e6", width=10)
    for name, (low, high, colour) in _BANDS.items():
        draw(corridors[(corridors.peak >= low) & (corridors.peak < high)], name, color=colour, width=1.8)
    draw(n.links[n.c["Link"].get_active_assets(year).astype(bool)], "link", color=BLUE, width=1.5, dash="dot")
    middle = (places.loc[corridors.bus0].to_numpy() + places.loc[corridors.bus1].to_numpy()) / 2
    figure.add_scatter(
        x=middle[:, 0],
        y=middle[:, 1],
        mode="text",
        text=[f"<b>+{new}</b>" if new else " " for new in corridors.new],
        textfont={"color": "#003a5c", "size": 13},
        hovertext=[
            f"{text(row.bus0)} – {text(row.bus1)}: {row.count} in service, {row.new} new, peak loading {row.peak:.0f}%"
            for row in corridors.itertuples()
        ],
        hoverinfo="text",
        showlegend=False,
    )
    units = n.storage_units[n.c["StorageUnit"].get_active_assets(year).astype(bool)]
    units = units[candidate_of(units) != ""]
    stored = units.assign(mwh=units.p_nom * units.max_hours).groupby("bus")[["p_nom", "mwh"]].sum()
    if len(stored):
        figure.add_scatter(
            **places.loc[stored.index].to_dict("list"),
            mode="markers+text",
            name="storage",
            marker={
                "symbol": "square",
                "color": GREEN,
                "size": 14 + 16 * np.sqrt(stored.p_nom / result.storage.groupby("bus").p_mw.sum().max()),
            },
            text=[f"{mw:.0f} MW" if mw >= 10 else f"{mw:.2g} MW" for mw in stored.p_nom],
            textposition="bottom center",
            textfont={"color": "#00664a"},
            hovertext=[f"{text(row.Index)}: {row.p_nom:.1f} MW, {row.mwh:.1f} MWh" for row in stored.itertuples()],
            hoverinfo="text",
        )
    # Of the buses at one place, such as a substation's battery and hydrogen buses, an AC one gives the label.
    ac_first = places.loc[(n.buses.carrier != "AC").sort_values(kind="stable").index]
    labelled = ~ac_first.duplicated()[places.index]
    names = [text(bus) if labelled[bus] else "" for bus in places.index]
    together = places.assign(bus=places.index.map(text)).groupby(["x", "y"]).bus.transform("<br>".join)
    mode = "markers+text" if labelled.sum() <= _MOST_LABELS else "markers"
    figure.add_scatter(
        x=places.x,
        y=places.y,
        mode=mode,
        text=names,
        hovertext=together.tolist(),
        textposition="top right",
        marker={"color": "#22282e", "size": 6},
        hoverinfo="text",
        showlegend=False,
        cliponaxis=False,
    )
    hidden = {"visible": False}
    return styled(
        figure,
        f"Stage {stage}, from {year}",
        540 if len(places) < 50 else 680,
        xaxis=hidden,
        yaxis=hidden,
        margin={"l": 20, "r": 60, "b": 10},
    )
