"""Finds what makes a question empty, so that any answer to it would mislead."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import listing
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, MINIMUM, Timeline
from pypsa_nwa.libraries.networks import BRANCHES, HOLDS_ANGLE, UNLIMITED_MW, is_marked
from pypsa_nwa.study.schema import Study

# How each note begins.
NO_LOAD = "The network has no load"
FREE_REDISPATCH = "No plant that can move has a cost"
NO_RATINGS = "Branches with no real rating"
STEERED_GRIDS = "The infeed of these external grids is chosen freely"
# A rating above this many times the peak load and all variable supply was typed to mean "no limit".
_TIMES_FOR_NO_LIMIT = 100.0
# A few unrated branches are usually switches or busbars.
_NOTABLE_SHARE = 0.1


def premise_notes(grid: pypsa.Network, study: Study, timelines: list[Timeline]) -> Iterator[str]:
    """A sentence for each."""
    units = grid.generators[grid.generators.active]
    peak = max(
        days.dense(grid, LOAD, grid.loads.index[grid.loads.active]).abs().sum(axis=1).max() for days in timelines
    )
    draws = (units.sign < 0).any() or (units.p_max_pu <= 0).any() or (units.p_min_pu < 0).any()
    if not peak and not (
        draws and (units.p_nom_extendable | (units.p_nom > 0)).sum() > 1 and _has_output(grid, timelines)
    ):
        yield f"{NO_LOAD}, so no branch has anything to carry."

    last = timelines[-1]
    has_range = (last.dense(grid, AVAILABLE, units.index) > last.dense(grid, MINIMUM, units.index)).any()
    movable = units[has_range & (units.p_nom_extendable | (units.p_nom > 0)) & units.p_set.isna()]
    is_priced = last.dense(grid, ("Generator", "marginal_cost"), movable.index).any()
    is_priced |= movable.carrier.map(study.curtailment_penalty).fillna(0) > 0
    is_priced |= movable.p_nom_extendable & (movable.capital_cost != 0)
    if _meeting(grid, movable.bus, (*BRANCHES, "Link")) and not is_priced.any():
        yield f"{FREE_REDISPATCH}, so plants are redispatched for free, which can hide an overload."

    is_rated = rated_branches(grid, peak)
    if (~is_rated).sum() > _NOTABLE_SHARE * len(is_rated):
        yield f"{NO_RATINGS} cannot be overloaded: {(~is_rated).sum():,} of {len(is_rated):,}."
    slacks, is_held = units.bus[units.control == "Slack"], is_marked(units, HOLDS_ANGLE)
    steered = [name for name in _meeting(grid, slacks, BRANCHES) if not is_held[name]]
    if "nwa_set_point" in units and steered:
        yield (
            f"{STEERED_GRIDS}: {listing(steered, most=3)}. A power flow holds their angles, and may load the grid more."
        )


def _has_output(grid: pypsa.Network, timelines: list[Timeline]) -> bool:
    """Whether some generator must produce, or produces with the weather, for another to take it up."""
    return any(days.dense(grid, MINIMUM).gt(0).any(axis=None) or AVAILABLE in days.series for days in timelines)


def rated_branches(grid: pypsa.Network, peak_load: float) -> pd.Series:
    """For each line and transformer in use, whether it has a limit that a flow could reach."""
    units = grid.generators[grid.generators.p_nom < UNLIMITED_MW]
    most = min(_TIMES_FOR_NO_LIMIT * max(peak_load, units.p_nom.sum()) or np.inf, UNLIMITED_MW)
    tables = [static[static.active] for static in (grid.c[component].static for component in BRANCHES)]
    return pd.concat([(static.s_nom * static.s_max_pu < most) | static.s_nom_extendable for static in tables])


def _meeting(grid: pypsa.Network, buses: pd.Series, components: tuple[str, ...]) -> list[str]:
    """The units at `buses` that these components join to one at another bus."""
    graph = nx.Graph()
    for static in (grid.c[component].static for component in components):
        graph.add_edges_from(static.loc[static.active, ["bus0", "bus1"]].to_numpy())
    islands = (buses[buses.isin(island)] for island in nx.connected_components(graph))
    return [name for own in islands if own.nunique() > 1 for name in own.index]
