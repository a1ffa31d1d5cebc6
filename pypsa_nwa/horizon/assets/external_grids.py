"""External grids that hold their angles, as in pandapower's power flow.

A tie with next to no reactance joins their buses, and stands for the grid outside. It carries nothing while the grid is
intact, so each infeed is what the angles give. It never fails, and after an outage it carries their change.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.assets.existing import is_alive
from pypsa_nwa.horizon.candidates.fitting import circuit_table
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.horizon.security.branches import hvdc_links
from pypsa_nwa.libraries.networks import BRANCHES, HOLDS_ANGLE, IS_TIE, SET_ANGLE, is_marked
from pypsa_nwa.study.schema import Study

# A tie has this share of the median reactance, or of that of the shortest path between its buses if that is less.
# No change of infeed reaches its rating.
_SHARE_OF_REACTANCE, _RATING_MW = 1e-5, 1e6
# Beyond this angle between two sources, more of it moves less power, and they cannot run together.
_MOST_DEGREES = 90.0


def held_grids(n: pypsa.Network) -> pd.DataFrame:
    """The generators that hold the angles of their buses."""
    return n.generators[is_marked(n.generators, HOLDS_ANGLE) & n.generators.active]


def align_turns(n: pypsa.Network) -> None:
    """Give the set angles of an imported net the whole turns that suit its transformers."""
    if len(held := held_grids(n)) > 1:
        n.generators.loc[held.index, SET_ANGLE] = _angles(held, _shift_graph(_existing_branches(n)))


def tie_external_grids(grid: pypsa.Network, study: Study) -> Iterator[str]:
    """Add ties between those that branches, links or a fitted study's candidates can join. Each group has a note."""
    units = held_grids(grid)
    if units.bus.nunique() < 2:
        return
    circuits = circuit_table(study)
    circuits = circuits[(circuits.max_new > 0) & (circuits.force != "out")]
    existing, new, links = _existing_branches(grid), circuits[circuits.kind != "hvdc"], hvdc_links(grid)
    reactances = np.abs([x for x in (*existing.x, *new.x) if x])
    usual_x = float(np.median(reactances)) if len(reactances) else _SHARE_OF_REACTANCE
    taken = {*grid.lines.index, *grid.transformers.index, *grid.links.index, *circuits.index}
    graph = nx.Graph()
    for table in (existing, circuits, links[links.active]):
        graph.add_edges_from(zip(table.bus0, table.bus1, strict=True))
    today, with_candidates = _shift_graph(existing), _shift_graph(new, existing)
    for joined in nx.connected_components(graph):
        held = units[units.bus.isin(joined)]
        if held.bus.nunique() < 2:
            continue
        angles = _angles(held, with_candidates)
        for first, other, years in _pairs(held, study):
            _check_pair(held.bus[[first, other]], angles, today)
            x_pu = _SHARE_OF_REACTANCE * min(usual_x, _reactance(with_candidates, held.bus[first], held.bus[other]))
            name = unused_name(f"outside from {first} to {other}", taken)
            taken.add(name)
            grid.add(
                "Transformer",
                name,
                bus0=held.bus[first],
                bus1=held.bus[other],
                s_nom=_RATING_MW,
                x=x_pu * _RATING_MW,
                phase_shift=angles[first] - angles[other],
                **{IS_TIE: True},
                **years,
            )
        grid.transformers[IS_TIE] = is_marked(grid.transformers, IS_TIE)
        yield (
            f"The external grids {listing(held.index, most=3)} hold their angles, also after an outage. "
            "Mark them controllable in pandapower to let the plan choose their infeeds."
        )
    grid.calculate_dependent_values()


def _pairs(held: pd.DataFrame, study: Study) -> Iterator[tuple[str, str, dict[str, float]]]:
    """The first that is in service with each at another bus, and the years of that as keys of a branch."""

    def serving(year: int) -> list[str]:
        return list(held.bus[is_alive(held, year)].drop_duplicates().index)

    years = [stage.year for stage in study.stages]
    runs = [(names, next(own)) for names, own in groupby(years, serving)]
    for position, (names, year) in enumerate(runs):
        start, end = year if position else 0, runs[position + 1][1] if position + 1 < len(runs) else np.inf
        for other in names[1:]:
            yield names[0], other, {"build_year": start, "lifetime": end - start}


def _existing_branches(n: pypsa.Network) -> pd.DataFrame:
    """With the `x` and `shift` that candidates have."""
    tables = [static[static.active] for static in (n.c[kind].static for kind in BRANCHES)]
    tables = [table.assign(x=table.x_pu_eff, shift=np.radians(table.get("phase_shift", 0.0))) for table in tables]
    return pd.concat([table[["bus0", "bus1", "x", "shift"]].astype({"x": float, "shift": float}) for table in tables])


def _shift_graph(*tables: pd.DataFrame) -> nx.DiGraph:
    """Each edge has the degrees that the angle falls along it at no load, and the least `x` between its buses.

    Paths prefer the later tables.
    """
    graph = nx.DiGraph()
    for position, table in enumerate(tables):
        weight = 1e-6**position
        for bus0, bus1, x, shift in zip(table.bus0, table.bus1, table.x, table["shift"], strict=True):
            least = min(abs(x), graph.get_edge_data(bus0, bus1, {"x": np.inf})["x"])
            graph.add_edge(bus0, bus1, fall=np.degrees(shift), x=least, weight=weight)
            graph.add_edge(bus1, bus0, fall=-np.degrees(shift), x=least, weight=weight)
    return graph


def _fall(graph: nx.DiGraph, start: str, end: str) -> float | None:
    """The degrees by which transformers put the angle at `end` behind that at `start`. None if no path joins them."""
    try:
        path = nx.shortest_path(graph, start, end, weight="weight")
    except (nx.NetworkXNoPath, nx.NodeNotFound):
        return None
    return float(sum(graph[a][b]["fall"] for a, b in pairwise(path)))


def _reactance(graph: nx.DiGraph, start: str, end: str) -> float:
    """The least of any path between two buses."""
    try:
        return float(nx.shortest_path_length(graph, start, end, weight="x"))
    except (nx.NetworkXNoPath, nx.NodeNotFound):
        return np.inf


def _angles(held: pd.DataFrame, graph: nx.DiGraph) -> pd.Series:
    """Their angles, each with the whole turns that bring it nearest to the first that a path joins it to.

    A turn changes no phasor, but DC power flow would take it for a difference: 30 degrees are also -330.
    """
    angles = held.reindex(columns=[SET_ANGLE])[SET_ANGLE].astype(float).fillna(0.0)
    for position, name in enumerate(held.index):
        for first in held.index[:position]:
            if (fall := _fall(graph, held.bus[first], held.bus[name])) is not None:
                angles[name] += 360 * round((angles[first] - fall - angles[name]) / 360)
                break
    return angles


def _check_pair(buses: pd.Series, angles: pd.Series, graph: nx.DiGraph) -> None:
    """Refuse two that no reactance parts, or whose angles leave out the vector group of a transformer between them."""
    first, other = buses.index
    if _reactance(graph, buses[first], buses[other]) == 0:
        raise InputError(
            f"branches with no reactance join the external grids '{first}' and '{other}', so their infeeds are "
            "undefined: give one of those branches a reactance"
        )
    fall = _fall(graph, buses[first], buses[other])
    if fall and (apart := abs(angles[first] - fall - angles[other])) > _MOST_DEGREES:
        raise InputError(
            f"the external grids '{first}' and '{other}' are {apart:.0f} degrees apart once the transformers' phase "
            f"shifts are counted: give '{other}' a va_degree near {angles[first] - fall:.0f}, or mark it controllable"
        )
