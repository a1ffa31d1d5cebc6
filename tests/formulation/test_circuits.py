"""Candidate circuits and transformers follow the DC power flow once built, and constrain nothing before."""

import numpy as np
import pytest
from grids import circuit, grid
from shared_cases import both_methods

import pypsa_nwa as nwa


def test_a_transformer_reaches_a_new_bus():
    n = grid("A", plants={"A": (500, 1)})
    n.add("Bus", ["low", "spare"], v_nom=0.4)
    n.add("Load", "new", bus="low", p_set=150)
    result = nwa.plan(n, nwa.Study(circuits=[circuit(("A", "low"), max_new=3)]))
    assert result.network.transformers_t.p0.iloc[0].tolist() == pytest.approx([75, 75])
    assert result.network.buses_t.v_ang.iloc[0].tolist() == pytest.approx([0, -0.075, 0])
    assert nwa.validate(result).problems == ()


def test_an_unrated_path_still_bounds_the_angle():
    n = grid("ABC", [("AB", 0.5, np.inf), ("BC", 0.5, np.inf)], {"C": 100}, {"A": (200, 10), "C": (200, 50)})
    assert nwa.plan(n, nwa.Study(circuits=[circuit("AC", 0.01, 5, 1e9)])).total_cost == pytest.approx(1000)


@both_methods
def test_an_unbuilt_circuit_constrains_nothing(method):
    n = grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100)], {"C": 100}, {"A": (200, 10), "C": (200, 50)})
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AC", 0.01, 50, 1e12)]), method=method)
    assert result.total_cost == pytest.approx(1000)
    assert result.lines.empty


@pytest.mark.parametrize("shifter", ["existing", "candidate", "reversed candidate"])
@pytest.mark.slow
def test_a_phase_shift_drives_a_loop_flow(shifter):
    n, keys = grid("AB", [("AB", 0.1, 200)], {"B": 100}, {"A": (500, 1)}), {}
    if shifter == "existing":
        n.add("Transformer", "shifter", bus0="A", bus1="B", x=0.1, s_nom=100, phase_shift=10)
    else:
        ends, shift = ("AB", 10) if shifter == "candidate" else ("BA", -10)
        keys = {"circuits": [circuit(ends, phase_shift=shift, force="in")]}
    result = nwa.plan(n, nwa.Study(**keys))
    assert result.network.lines_t.p0.iloc[0, 0] == pytest.approx(137.27, abs=0.01)
    assert abs(result.network.transformers_t.p0.iloc[0, 0]) == pytest.approx(37.27, abs=0.01)
    assert nwa.validate(result).problems == ()


def test_transformers_are_per_unit_on_their_own_rating():
    n = grid("AB", loads={"B": 100}, plants={"A": (500, 1)})
    n.add("Transformer", ["small", "large"], bus0="A", bus1="B", x=0.1, s_nom=[100, 400])
    result = nwa.plan(n, nwa.Study(line_capacity=0.5))
    assert result.network.transformers_t.p0.iloc[0].tolist() == pytest.approx([20, 80])
    assert nwa.validate(result).dc.max_loading_percent.tolist() == pytest.approx([40])


def test_a_negative_reactance_takes_its_share_of_the_flow():
    n = grid("ABC", [("AB", 0.3, 500), ("BC", -0.1, 500)], {"C": 120}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AC", 0.1, force="in")]))
    assert np.sort(result.network.lines_t.p0.iloc[0]) == pytest.approx([40, 40, 80])
    assert nwa.validate(result).problems == ()
