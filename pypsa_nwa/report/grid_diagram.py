"""A stage's grid as a diagram: what is new, and how hard each corridor works."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pypsa

from pypsa_nwa.libraries.networks import built_assets, candidate_of, ties
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.bus_layout import has_coordinates
from pypsa_nwa.report.figure_style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, styled, text
from pypsa_nwa.validation.dc_flow import branch_limits, branch_values

_BANDS = {
    "peak loading below 70%": (0, 70, GREY),
    "70 to 99%": (70, 99, ORANGE),
    "at its limit": (99, np.inf, RED),
}
# The names of more buses would hide the grid.
_MOST_LABELS = 120
# In pixels: the size of a character of a name, the usual width of the drawing, and what the title and legend take.
_CHARACTER_WIDTH, _LINE_HEIGHT, _WIDTH, _HEADING = 7, 12, 900, 95
# A map that is too tall for the usual figure gets one of up to so many pixels.
_TALLEST = 860
# A grid of this many buses gets a taller figure.
_MANY_BUSES = 50


def loadings(result: Result, stage: int) -> pd.DataFrame:
    """Each branch's buses, whether it is new, and its peak and mean loading in percent."""
    n, year = result.network, result.stages.year[stage]
    in_stage = (result.steps.stage == stage).to_numpy()
    loading = 100 * branch_values(n, year, "p0").abs() / branch_limits(n, year)
    loading = loading[in_stage].replace(np.inf, 0).fillna(0)
    weights = n.snapshot_weightings.objective[in_stage]
    static = pd.concat([_in_service(n, "Line", year), _in_service(n, "Transformer", year)])
    planned = candidate_of(static) != ""
    replacing = [circuit.name for circuit in result.study.circuits if circuit.replaces]
    mean = loading.mul(weights, axis=0).sum() / weights.sum()
    return (
        static[["bus0", "bus1"]]
        .assign(
            new=planned & (static.build_year == year),
            rebuilt=planned & (static.build_year == year) & candidate_of(static).isin(replacing),
            planned=planned,
            peak=loading.max().to_numpy(),
            mean=mean.to_numpy(),
        )
        .drop(ties(n), errors="ignore")
    )


def grid_figure(result: Result, stage: int, places: pd.DataFrame) -> go.Figure:
    """New circuits are bands behind their corridor, and storage is a square at its bus."""
    n = result.network
    year = result.stages.year[stage]
    corridors = _corridors(loadings(result, stage))
    figure = go.Figure()
    built_earlier = corridors[(corridors.planned > 0) & (corridors.new == 0)]
    _draw_branches(figure, places, built_earlier, "built earlier", color="#d3e6f3", width=10)
    _draw_branches(
        figure, places, corridors[corridors.new > corridors.rebuilt], "new circuits", color="#6db7e6", width=10
    )
    _draw_branches(figure, places, corridors[corridors.rebuilt > 0], "rebuilt", color="#f3dc8a", width=7)
    new_links = built_assets(_in_service(n, "Link", year))
    _draw_branches(
        figure, places, new_links[new_links.build_year < year], "HVDC built earlier", color="#f1dce8", width=10
    )
    _draw_branches(figure, places, new_links[new_links.build_year == year], "new HVDC", color="#e2a9c9", width=10)
    for name, (low, high, colour) in _BANDS.items():
        in_band = corridors[(corridors.peak >= low) & (corridors.peak < high)]
        _draw_branches(figure, places, in_band, name, color=colour, width=1.8)
    _draw_branches(figure, places, _in_service(n, "Link", year), "link", color=BLUE, width=1.5, dash="dot")
    _label_corridors(figure, places, corridors)
    _draw_storage(figure, places, result, year)
    _draw_contracts(figure, places, result.flexibility[result.flexibility.stage == stage])
    height = 540 if len(places) < _MANY_BUSES else 680
    extent = (places.max() - places.min()).replace(0, np.nan)
    xaxis: dict[str, object] = {"visible": False}
    yaxis = dict(xaxis)
    if is_map := has_coordinates(n):
        height = int(np.clip(np.nan_to_num(_WIDTH * extent.y / extent.x) + _HEADING, height, _TALLEST))
        yaxis.update(scaleanchor="x", scaleratio=1)
    pixels_per_unit = [_WIDTH, height - _HEADING] / extent
    _draw_buses(figure, places, n, (places * (pixels_per_unit.min() if is_map else pixels_per_unit)).fillna(0.0))
    margin = {"l": 20, "r": 60, "b": 10}
    return styled(figure, f"Stage {stage}, from {year}", height, xaxis=xaxis, yaxis=yaxis, margin=margin)


def _in_service(n: pypsa.Network, component: str, year: int) -> pd.DataFrame:
    return n.c[component].static[n.c[component].get_active_assets(year).astype(bool)]


def _corridors(branches: pd.DataFrame) -> pd.DataFrame:
    """One row for all the branches between the same two buses."""
    ends = [tuple(sorted(pair)) for pair in zip(branches.bus0, branches.bus1, strict=True)]
    return branches.groupby(pd.Series(ends, dtype=object).to_numpy()).agg(
        bus0=("bus0", "first"),
        bus1=("bus1", "first"),
        new=("new", "sum"),
        rebuilt=("rebuilt", "sum"),
        planned=("planned", "sum"),
        peak=("peak", "max"),
        count=("peak", "size"),
    )


def _draw_branches(figure: go.Figure, places: pd.DataFrame, branches: pd.DataFrame, name: str, **line: object) -> None:
    if len(branches) == 0:
        return
    starts, ends = places.loc[branches.bus0].to_numpy(), places.loc[branches.bus1].to_numpy()
    # NaN makes a break between one branch and the next.
    x, y = np.hstack([starts, ends, np.full(starts.shape, np.nan)]).reshape(-1, 2).T
    figure.add_scatter(x=x, y=y, mode="lines", name=name, line=line, hoverinfo="skip")


def _label_corridors(figure: go.Figure, places: pd.DataFrame, corridors: pd.DataFrame) -> None:
    middle = (places.loc[corridors.bus0].to_numpy() + places.loc[corridors.bus1].to_numpy()) / 2
    figure.add_scatter(
        x=middle[:, 0],
        y=middle[:, 1],
        mode="text",
        text=[f"<b>+{new}</b>" if new else " " for new in corridors.new - corridors.rebuilt],
        textfont={"color": "#003a5c", "size": 13},
        hovertext=[
            f"{text(row.bus0)} – {text(row.bus1)}: {row.count} in service, {row.new} new, peak loading {row.peak:.0f}%"
            for row in corridors.itertuples()
        ],
        hoverinfo="text",
        showlegend=False,
    )


def _draw_storage(figure: go.Figure, places: pd.DataFrame, result: Result, year: int) -> None:
    units = _in_service(result.network, "StorageUnit", year)
    units = units[candidate_of(units) != ""]
    stored = units.assign(mwh=units.p_nom * units.max_hours).groupby("bus")[["p_nom", "mwh"]].sum()
    if len(stored):
        figure.add_scatter(
            x=places.x[stored.index].tolist(),
            y=places.y[stored.index].tolist(),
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


def _draw_contracts(figure: go.Figure, places: pd.DataFrame, contracts: pd.DataFrame) -> None:
    by_bus = contracts.groupby("bus").p_mw.sum()
    if len(by_bus):
        figure.add_scatter(
            x=places.x[by_bus.index].tolist(),
            y=places.y[by_bus.index].tolist(),
            mode="markers+text",
            name="flexible demand",
            marker={"symbol": "diamond", "color": PURPLE, "size": 16},
            text=[f"{mw:.3g} MW" for mw in by_bus],
            textposition="middle left",
            textfont={"color": PURPLE},
            hoverinfo="skip",
        )


def _with_room_for_a_label(pixels: pd.DataFrame) -> list[str]:
    """In order, the buses whose names do not cover an earlier one. The others show theirs under the pointer."""
    boxes: dict[str, tuple[float, float, float]] = {}
    for bus, x, y in pixels.itertuples():
        right = x + _CHARACTER_WIDTH * len(bus)
        if not any(x < end and start < right and abs(y - other) < _LINE_HEIGHT for start, end, other in boxes.values()):
            boxes[bus] = x, right, y
    return list(boxes)


def _draw_buses(figure: go.Figure, places: pd.DataFrame, n: pypsa.Network, pixels: pd.DataFrame) -> None:
    # Of the buses at one place, such as a substation's battery and hydrogen buses, an AC one gives the label.
    ac_first = pixels.loc[(n.buses.carrier != "AC").sort_values(kind="stable").index]
    labelled = _with_room_for_a_label(ac_first) if len(ac_first.drop_duplicates()) <= _MOST_LABELS else []
    names = [text(bus) if bus in labelled else "" for bus in places.index]
    spots = list(zip(places.x, places.y, strict=True))
    together: dict[tuple[float, float], list[str]] = {}
    for spot, bus in zip(spots, places.index, strict=True):
        together.setdefault(spot, []).append(text(bus))
    mode = "markers+text" if labelled else "markers"
    figure.add_scatter(
        x=places.x,
        y=places.y,
        mode=mode,
        text=names,
        hovertext=["<br>".join(together[spot]) for spot in spots],
        textposition="top right",
        marker={"color": BLACK, "size": 6},
        hoverinfo="text",
        showlegend=False,
        cliponaxis=False,
    )
