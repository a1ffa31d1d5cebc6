"""The figure of one stage's dispatch, with the stored energy below it."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pypsa_nwa.libraries.networks import series
from pypsa_nwa.planning.outcome.planned_network import candidate_of
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.figure_style import GREEN, PALETTE, carrier_colours, styled, text

_NAMES_IN_A_LEGEND_ROW = 6

_LEGEND_ROW_HEIGHT = 20


def dispatch_figure(result: Result, stage: int) -> go.Figure:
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
