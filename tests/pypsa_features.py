"""A triangle of lines, and PyPSA's features to add to it, for the tests of several packages."""

import numpy as np
import pypsa
import pytest
from grids import grid

NEWER = "maintainable" in pypsa.Network().generators

newer = pytest.mark.skipif(not NEWER, reason="needs PyPSA 1.4")


def with_store(n):
    n.add("Store", "tank", bus="C", e_nom=60, e_initial=40, standing_loss=0.01)


def with_global_constraint(n):
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators.loc["plant A", "carrier"] = "coal"
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=250)


def with_commitment(n):
    n.add(
        "Generator",
        "unit",
        bus="C",
        p_nom=80,
        p_min_pu=0.7,
        committable=True,
        marginal_cost=20,
        start_up_cost=150,
        min_up_time=2,
        up_time_before=0,
    )


def with_maintenance(n):
    n.add("Generator", "unit", bus="C", p_nom=30, maintainable=True, maintenance_duration=1, maintenance_events=1)


def triangle():
    lines = [("AB", 0.1, 60), ("BC", 0.1, 60), ("AC", 0.1, 40)]
    n = grid("ABC", lines, {"C": [40, 110, 70, 120]}, {"A": (200, 10), "C": (200, 50)}, steps=4)
    n.snapshot_weightings.loc[:, :] = np.array([[1.0], [2], [3], [1]])
    return n
