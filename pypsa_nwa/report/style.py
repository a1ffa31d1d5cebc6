"""The look that all figures share."""

from html import escape
from typing import Any

import plotly.graph_objects as go

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#F0E442",
    "#8a929b",
)
PALETTE = [BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY]
KINDS = {"lines": BLUE, "storage": GREEN, "curtailment": ORANGE, "generation": GREY, "unserved": RED}
_CARRIERS = {
    "wind": SKY,
    "solar": ORANGE,
    "thermal": "#b4bac1",
    "unserved": RED,
    "hydro": BLUE,
    "coal": "#555b61",
    "gas": "#b4bac1",
    "nuclear": PINK,
    "oil": "#8c564b",
}


def text(value: Any) -> str:
    """A name as plotly may show it: plotly reads tags and templates in any text."""
    return escape(str(value), quote=False).replace("%{", "%\u200b{")


def carrier_colour(carrier: str, position: int) -> str:
    """The usual colour of a carrier, or else one by its position."""
    return next(
        (colour for key, colour in _CARRIERS.items() if key in carrier.lower()),
        PALETTE[position % len(PALETTE)],
    )


def styled(figure: go.Figure, title: str, height: int = 380, **layout: Any) -> go.Figure:
    """`figure` with a title, and its legend below that."""
    figure.update_layout(
        template="plotly_white",
        title={
            "text": title,
            "x": 0.0,
            "xref": "paper",
            "y": 1,
            "yanchor": "top",
            "pad": {"t": 12},
            "font": {"size": 15},
        },
        height=height,
        font={"family": "system-ui, sans-serif", "size": 12},
        margin={"l": 60, "r": 20, "t": 85, "b": 45},
        legend={"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom", "traceorder": "normal"},
        colorway=PALETTE,
    )
    return figure.update_layout(**layout)
