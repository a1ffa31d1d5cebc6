"""External grids that hold their angles, as in pandapower's power flow.

A tie with next to no reactance joins their buses, and stands for the grid outside. It carries nothing while the grid is
intact, so each infeed is what the angles give. It never fails, and after an outage it carries their change.
"""

from collections.abc import Iterator

import networkx as nx
import pandas as pd
import pypsa

from pypsa_nwa.errors import listing
from pypsa_nwa.horizon.candidates.fitting import circuit_table
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.libraries.networks import BRANCHES, HOLDS_ANGLE, IS_TIE, SET_ANGLE, is_marked
from pypsa_nwa.study.schema import Study

# A tie has this share of the median reactance, and a rating that no change of infeed reaches.
_SHARE_OF_REACTANCE, _RATING_MW = 1e-5, 1e6


def tie_external_grids(grid: pypsa.Network, study: Study) -> Iterator[str]:
    """Add ties between those that branches or the candidates of a fitted study can join, with a note for each group."""
    units = grid.generators
    units = units[is_marked(units, HOLDS_ANGLE) & units.active].drop_duplicates("bus")
    if len(units) < 2:
        return
    circuits = circuit_table(study)
    circuits = circuits[(circuits.kind != "hvdc") & (circuits.max_new > 0) & (circuits.force != "out")]
    existing = [
        static[static.active].assign(x=static.x_pu_eff) for static in (grid.c[kind].static for kind in BRANCHES)
    ]
    branches = pd.concat([table[["bus0", "bus1", "x"]].astype({"x": float}) for table in (*existing, circuits)])
    x_pu = _SHARE_OF_REACTANCE * branches.x[branches.x != 0].abs().median()
    for island in nx.connected_components(nx.from_pandas_edgelist(branches, "bus0", "bus1")):
        held = units[units.bus.isin(island)]
        if len(held) < 2:
            continue
        first, angles = held.index[0], held.reindex(columns=[SET_ANGLE])[SET_ANGLE].fillna(0.0)
        for name in held.index[1:]:
            grid.add(
                "Transformer",
                unused_name(f"outside from {first} to {name}", grid.transformers.index),
                bus0=held.bus[first],
                bus1=held.bus[name],
                s_nom=_RATING_MW,
                x=x_pu * _RATING_MW,
                phase_shift=angles[first] - angles[name],
                **{IS_TIE: True},
            )
        grid.transformers[IS_TIE] = is_marked(grid.transformers, IS_TIE)
        yield (
            f"The external grids {listing(held.index, most=3)} hold their angles, also after an outage. "
            "Mark them controllable in pandapower to let the plan choose their infeeds."
        )
    grid.calculate_dependent_values()
