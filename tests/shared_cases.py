"""Small cases and helpers that the tests of several packages use."""

import math
from dataclasses import replace

import pandas as pd
import pypsa
import pytest
from grids import days, grid, year_of

import pypsa_nwa as nwa
from pypsa_nwa.libraries.quiet import quiet

LATE = 1000 / 1.1**5


def costing(result, total, bound):
    return replace(result, stages=result.stages.assign(lines=total / 2, storage=0, curtailment=0), lower_bound=bound)


TYPE = "Al/St 240/40 4-bundle 380.0"

RATING = math.sqrt(3) * 380 * 2.58


def pypsa_eur(load=2000, num_parallel=1, **limit):
    """100 km that may be loaded to 70%, between power at 10 and at 100 per MWh."""
    n = pypsa.Network()
    n.add("Bus", ["A", "B"], v_nom=380)
    size = RATING * num_parallel
    sizes = {"s_nom": size, "s_nom_min": size, "s_nom_max": size + 6000, "s_nom_extendable": True, "s_max_pu": 0.7}
    n.add("Line", "0", bus0="A", bus1="B", type=TYPE, length=100, num_parallel=num_parallel, capital_cost=2, **sizes)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=9000, marginal_cost=[10, 100])
    n.add("Load", "town", bus="B", p_set=load)
    if limit:
        n.add("GlobalConstraint", "limit", carrier_attribute="AC, DC", sense="<=", **limit)
    return n


both_methods = pytest.mark.parametrize("method", ["direct", "decomposed"])


def lightly_loaded_triangle():
    return grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100), ("AC", 0.1, 40)], {"C": 50}, {"A": (300, 1)}, steps=2)


def peak_behind_a_line(load, **keys):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)})
    return n, nwa.Study(**{"days": days(load=[load]), "storage_sites": [{"bus": "B"}], **keys})


def plain(n):
    with quiet():
        n = n.copy()
        assert n.optimize(include_objective_constant=False, output_flag=False, mip_rel_gap=0)[1] == "optimal"
    return n.objective


def dated(day_count, steps_a_day=2):
    n = grid("A", plants={"A": (500, 100)})
    n.set_snapshots(pd.date_range("2030-01-01", periods=day_count * steps_a_day, freq=f"{24 // steps_a_day}h"))
    n.snapshot_weightings.loc[:, :] = 24 / steps_a_day
    return n


YEAR = year_of(366, "2028-01-01")
