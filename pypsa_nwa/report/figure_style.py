"""The look that all figures share."""

from collections.abc import Iterable
from html import escape
from itertools import cycle
from typing import Any

import plotly.graph_objects as go

from pypsa_nwa.planning.outcome.extendable_assets import CAPITAL, OPERATING

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PINK = "#CC79A7"
YELLOW = "#F0E442"
PURPLE = "#7b61a8"
GREY = "#8a929b"
BLACK = "#22282e"
PALETTE = [BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY]
COST_COLOURS = {
    "lines": BLUE,
    "storage": GREEN,
    "flexibility": PURPLE,
    "flexibility_use": "#c3b5dc",
    "curtailment": ORANGE,
    "generation": GREY,
    "unserved": RED,
    CAPITAL: PINK,
    OPERATING: GREY,
}
_CARRIERS = {
    "wind": SKY,
    "solar": ORANGE,
    "thermal": "#b4bac1",
    "unserved": RED,
    "flexibility": PURPLE,
    "hydro": BLUE,
    "coal": "#555b61",
    "gas": "#b4bac1",
    "nuclear": PINK,
    "oil": "#8c564b",
}
# Green is kept for storage.
_SPARE = [GREY, YELLOW, BLUE, PURPLE, "#b8a038", "#f4b183", "#3b3f8f", "#a3c9c7"]


def text(value: Any) -> str:
    """A name as plotly may show it: plotly reads tags and templates in any text."""
    return escape(str(value), quote=False).replace("%{", "%\u200b{")


def carrier_colours(carriers: Iterable[str]) -> dict[str, str]:
    """Each carrier's usual colour, unless another has taken it; then one that is still free."""
    colours = dict.fromkeys(sorted(carriers), "")
    for carrier in colours:
        usual = _usual_colour(carrier)
        if usual not in colours.values():
            colours[carrier] = usual
    free = cycle(colour for colour in _SPARE if colour not in colours.values())
    return {carrier: colour or next(free) for carrier, colour in colours.items()}


def _usual_colour(carrier: str) -> str:
    for word, colour in _CARRIERS.items():
        if word in carrier.lower():
            return colour
    return ""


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
