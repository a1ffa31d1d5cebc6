"""A limit on the angle across a branch ends with it, and passes to the circuits of an extendable line."""

import numpy as np
import pytest
from grids import circuit, grid
from shared_cases import plain

import pypsa_nwa as nwa

# The angle across 0.1 per unit that carries 50 MW.
DEGREES = np.degrees(0.05)


def two_markets(**line):
    n = grid("AB", loads={"B": 200}, plants={"A": (500, 10), "B": (500, 50)})
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, **line)
    return n


@pytest.mark.parametrize("limit", [{"v_ang_max": DEGREES}, {"nwa_angle_min": DEGREES / 2, "nwa_angle_max": DEGREES}])
@pytest.mark.slow
def test_the_limit_of_a_replaced_line_does_not_bind_its_replacement(limit):
    study = nwa.Study(circuits=[circuit("AB", mw=200, replaces="AB")])
    result = nwa.plan(two_markets(s_nom=100, **limit), study, workers=1)
    assert result.total_cost == pytest.approx(1000 + 200 * 10)
    assert not any("other buses" in note for note in result.notes)


@pytest.mark.parametrize("carrier", ["AC", "cable"])
@pytest.mark.slow
def test_a_line_that_is_not_replaced_keeps_the_limit_that_pypsa_gives_it(carrier):
    n = two_markets(s_nom=100, v_ang_max=DEGREES, carrier=carrier)
    study = nwa.Study(circuits=[circuit("AB", cost=1e6, replaces="AB")])
    assert nwa.plan(n, study, workers=1).total_cost == pytest.approx(plain(n))


@pytest.mark.parametrize("carrier", ["AC", "cable"])
@pytest.mark.slow
def test_the_first_circuit_of_an_extendable_line_has_the_limit_that_pypsa_gives_it(carrier):
    sizes = {"s_nom_extendable": True, "s_nom_mod": 100, "s_nom_max": 100}
    n = two_markets(capital_cost=1, v_ang_max=DEGREES, carrier=carrier, **sizes)
    assert nwa.plan(n, nwa.Study(extendable_lines="circuits"), workers=1).total_cost == pytest.approx(plain(n))


def test_an_hvdc_link_beside_an_extendable_line_has_no_limit_on_its_angle():
    n = two_markets(s_nom=100, s_nom_extendable=True, nwa_angle_max=DEGREES)
    link = {"name": "line AB", "bus0": "A", "bus1": "B", "kind": "hvdc", "rating_mw": 100, "cost": 1}
    result = nwa.plan(n, nwa.Study(extendable_lines="circuits", circuits=[link]), workers=1)
    assert result.total_cost == pytest.approx(1 + 150 * 10 + 50 * 50)


def test_a_transformer_in_place_of_an_extendable_line_keeps_its_limit_in_the_planned_network():
    n = two_markets(s_nom_extendable=True, s_nom_mod=100, v_ang_max=DEGREES)
    study = nwa.Study(extendable_lines="circuits", circuits=[circuit("AB", name="line AB", kind="transformer")])
    assert nwa.plan(n, study, workers=1).network.transformers.v_ang_max.tolist() == pytest.approx([DEGREES])


def test_replacing_a_branch_between_other_buses_is_noted():
    n = grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100)], {"C": 50}, {"A": (500, 10)})
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AC", name="direct", replaces="AB")]), workers=1)
    assert any("'direct' (A to C) replaces 'AB' (A to B)" in note for note in result.notes)
