"""The figure of one stage's dispatch, with the stored energy below it."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pypsa
from plotly.subplots import make_subplots

from pypsa_nwa.libraries.networks import candidate_of, series
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.figure_style import BLACK, GREEN, PALETTE, carrier_colours, styled, text

# A store that never holds more is unused, apart from the solver's rounding.
_EMPTY_MWH = 1e-6
# The palette has one colour for each.
_MOST_STORES = len(PALETTE)
# The names of more days would overlap on the axis.
_MOST_NAMED_DAYS = 40
# A whole year of bars could not be read, and would make the report large.
_DAYS_OF_A_YEAR_DRAWN = 7
# The legend wraps after about this many names, and each further row needs this many pixels.
_NAMES_IN_A_LEGEND_ROW = 6
_LEGEND_ROW_HEIGHT = 20


def dispatch_figure(result: Result, stage: int) -> go.Figure:
    """Output by carrier against the load, and below it the stored energy if there is any."""
    in_stage = (result.steps.stage == stage).to_numpy()
    title = f"Dispatch in stage {stage}"
    if result.days is not None and (result.days.stage == stage).sum() > _DAYS_OF_A_YEAR_DRAWN:
        dearest = result.days[result.days.stage == stage].nlargest(_DAYS_OF_A_YEAR_DRAWN, "cost")
        in_stage = in_stage & result.steps.day.isin(dearest.day).to_numpy()
        title += f", on its {_DAYS_OF_A_YEAR_DRAWN} dearest days"
    steps = result.steps[in_stage]
    day_starts = np.flatnonzero(steps.step == 0)
    levels = _storage_levels(result.network, in_stage)
    has_storage = len(levels.columns) > 0
    if has_storage:
        row_heights, height = [0.7, 0.3], 480
    else:
        row_heights, height = [0.7], 340
    figure = make_subplots(rows=len(row_heights), shared_xaxes=True, row_heights=row_heights, vertical_spacing=0.05)
    _draw_power(figure, result.network, in_stage, has_storage)
    _draw_levels(figure, levels, day_starts)
    if 1 < len(day_starts) <= _MOST_NAMED_DAYS:
        _mark_days(figure, steps, day_starts)
    else:
        figure.update_xaxes(title="step", row=len(row_heights), col=1)
    figure.update_yaxes(title="MW", row=1, col=1)
    figure.update_yaxes(title="stored, MWh", row=2, col=1)
    legend_room = _LEGEND_ROW_HEIGHT * ((len(figure.data) - 1) // _NAMES_IN_A_LEGEND_ROW)
    return styled(figure, title, height + legend_room, barmode="relative", bargap=0, margin_t=85 + legend_room)


def _storage_levels(n: pypsa.Network, in_stage: np.ndarray) -> pd.DataFrame:
    """The MWh in each storage site, in the existing units together, and in each store, if they are used."""
    sites = candidate_of(n.storage_units).replace("", "existing units")
    by_site = series(n, "StorageUnit", "state_of_charge").T.groupby(sites).sum().T
    levels = pd.concat([by_site, series(n, "Store", "e")], axis=1)[in_stage]
    return levels.loc[:, levels.abs().max() > _EMPTY_MWH]


def _draw_power(figure: go.Figure, n: pypsa.Network, in_stage: np.ndarray, has_storage: bool) -> None:
    x = np.arange(in_stage.sum())
    generation = (series(n, "Generator", "p") * n.generators.sign)[in_stage]
    output = generation.T.groupby(n.generators.carrier.replace("", "generation")).sum().T
    # The steadiest sources go at the bottom.
    order = (output.std(ddof=0) / output.abs().mean()).dropna().sort_values().index
    colours = carrier_colours(order)
    layers = [(text(carrier), output[carrier], colours[carrier]) for carrier in order]
    if has_storage:
        from_units = series(n, "StorageUnit", "p")[in_stage].sum(axis=1)
        from_stores = series(n, "Store", "p")[in_stage].sum(axis=1)
        layers.append(("storage", from_units + from_stores, GREEN))
    for name, values, colour in layers:
        figure.add_bar(x=x, y=values.round(2), name=name, marker={"color": colour, "line_width": 0})
    load = -(series(n, "Load", "p") * n.loads.sign)[in_stage].sum(axis=1)
    mode = "lines" if len(x) > 1 else "markers"
    figure.add_scatter(
        x=x, y=load.round(2), name="load", mode=mode, line={"color": BLACK, "width": 1.5, "shape": "hvh"}
    )


def _draw_levels(figure: go.Figure, levels: pd.DataFrame, day_starts: np.ndarray) -> None:
    # NaN makes a break in the line, as no energy passes from one day to the next.
    x = np.insert(np.arange(len(levels), dtype=float), day_starts[1:], np.nan)
    for i, name in enumerate(levels.max().nlargest(_MOST_STORES).index):
        y = np.insert(levels[name].round(2).to_numpy(float), day_starts[1:], np.nan)
        line = {"color": PALETTE[i], "width": 1.5}
        figure.add_scatter(x=x, y=y, name=text(name), mode="lines", line=line, row=2, col=1)


def _mark_days(figure: go.Figure, steps: pd.DataFrame, day_starts: np.ndarray) -> None:
    """Name each day on the axis, and draw a white line between the days."""
    day_ends = np.append(day_starts[1:], len(steps))
    names = [text(day) for day in steps.day.iloc[day_starts]]
    figure.update_xaxes(tickvals=(day_starts + day_ends - 1) / 2, ticktext=names, showgrid=False)
    white = {"color": "white", "width": 2}
    separators = []
    for x in day_starts[1:] - 0.5:
        separators.append({"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper", "line": white})
    figure.update_layout(shapes=separators)
