"""Candidate storage: its size, its losses, its technology and its level from day to day."""

import numpy as np
import pytest
from grids import circuit, days, grid, lines_of, stages, technology
from shared_cases import peak_behind_a_line

import pypsa_nwa as nwa


def test_storage_defers_a_circuit(planned):
    assert lines_of(planned) == [(2, "AB", 1)]
    assert planned.storage[["stage", "p_mw", "e_mwh"]].to_numpy().tolist() == [pytest.approx([1, 10, 10])]
    assert planned.total_cost == pytest.approx(250 + 1000 / 1.1**5)
    assert planned.status == "optimal"


def test_storage_size_follows_losses_and_the_window():
    unit = technology(efficiency_store=0.9, efficiency_dispatch=0.8, soc_min=0.1, soc_max=0.9)
    result = nwa.plan(*peak_behind_a_line([0.5, 0.5, 1.2], storage=[unit]))
    assert result.storage[["p_mw", "e_mwh"]].iloc[0].tolist() == pytest.approx([20, 20 / 0.8 / 0.8])
    assert result.network.storage_units_t.p_store.sum().item() == pytest.approx(20 / 0.8 / 0.9)
    assert nwa.validate(result).problems == ()


def test_self_discharge_acts_on_the_whole_level():
    result = nwa.plan(*peak_behind_a_line([0.5, 1.1], storage=[technology(standing_loss=0.1, soc_min=0.4)]))
    assert result.storage.e_mwh.item() == pytest.approx(10 / (0.9 - 0.4))
    assert nwa.validate(result).problems == ()


def test_builds_pool_over_stages_and_keep_their_limits():
    unit = technology(cost_per_mw=[10, 5], max_mw=15, min_mwh=20, min_hours=2)
    result = nwa.plan(*peak_behind_a_line([0.1, 1], storage=[unit], stages=stages(1.05, 1.25)))
    assert result.storage[["p_mw", "e_mwh"]].to_numpy() == pytest.approx(np.array([[10, 20], [15, 30]]))
    assert nwa.validate(result).problems == ()


def test_builds_per_stage_are_limited():
    n = grid("ABC", [("AB", 0.1, 100), ("AC", 0.1, 100)], {"B": 110, "C": 110}, {"A": (500, 0)})
    circuits = [circuit("AB", cost=900), circuit("AC")]
    study = nwa.Study(days=days(load=[[0.5, 1]]), storage=[technology()], circuits=circuits, max_storage_builds=1)
    result = nwa.plan(n, study)
    assert (lines_of(result), result.storage.bus.tolist()) == ([(1, "A-B", 1)], ["C"])


TWO = [technology("battery", cost_per_mw=100, cost_per_mwh=200), technology("cavern", cost_per_mw=800, cost_per_mwh=20)]


def test_a_short_sharp_peak_picks_the_battery():
    result = nwa.plan(*peak_behind_a_line([0.5] * 9 + [1.3], storage=TWO))
    assert (result.storage.technology.tolist(), result.total_cost) == (["battery"], pytest.approx(30 * 300))


def test_a_long_surplus_picks_the_cheap_energy_store():
    n = grid("A", loads={"A": 100}, plants={"A": (100, 0)})
    n.add("Generator", "wind", bus="A", p_nom=110, carrier="wind")
    study = nwa.Study(
        days=days(365, load=[[1] * 20], wind=[[1] * 10 + [0] * 10]), storage=TWO, curtailment_penalty={"wind": 5}
    )
    result = nwa.plan(n, study)
    assert (result.storage.technology.tolist(), result.total_cost) == (["cavern"], pytest.approx(10 * 800 + 100 * 20))


def test_storage_retires_and_a_later_technology_takes_over():
    kinds = [technology("old", cost_per_mw=10, lifetime=5), technology("new", earliest_stage=2)]
    result = nwa.plan(*peak_behind_a_line([0.5, 1.1], storage=kinds, stages=stages(1, 1, years=5)), method="decomposed")
    assert result.storage[["stage", "technology"]].to_numpy().tolist() == [[1, "old"], [2, "new"]]
    assert result.total_cost == pytest.approx(110 + 20)
    assert nwa.validate(result).problems == ()


def burning_grid():
    n = grid("A", loads={"A": 50})
    n.add("Generator", "wind", bus="A", p_nom=100, carrier="wind")
    return n


@pytest.mark.parametrize(
    ("method", "unit"),
    [("direct", "existing"), ("decomposed", "existing"), ("direct", "new"), ("decomposed", "store with links")],
)
@pytest.mark.slow
def test_storage_burns_no_energy(method, unit):
    n, keys = burning_grid(), {}
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9}
    if unit == "existing":
        n.add("StorageUnit", "unit", bus="A", p_nom=10, cyclic_state_of_charge=True, **losses)
    elif unit == "new":
        keys = {"storage": [technology(cost_per_mw=0, cost_per_mwh=0, max_mw=10, **losses)]}
    else:
        n.add("Bus", "cell", carrier="battery")
        n.add("Store", "cell", bus="cell", e_nom=10)
        n.add("Link", ["in", "out"], bus0=["A", "cell"], bus1=["cell", "A"], p_nom=10, efficiency=0.9)
    result = nwa.plan(n, nwa.Study(curtailment_penalty={"wind": 1}, **keys), method=method)
    assert result.curtailment.curtailed_mwh.sum() == pytest.approx(50)
    assert result.lower_bound <= result.total_cost == pytest.approx(50)


@pytest.mark.parametrize("boundary", ["day", "stage"])
@pytest.mark.slow
def test_no_energy_crosses_a_boundary(boundary):
    n = grid("A", loads={"A": 50}, plants={"A": (100, 10)}, steps=2)
    n.add("Generator", "wind", bus="A", p_nom=100, carrier="wind")
    n.add("StorageUnit", "unit", bus="A", p_nom=50, max_hours=10, cyclic_state_of_charge=True)
    n.add("Store", "store", bus="A", e_nom=500, e_cyclic=True)
    if boundary == "day":
        time = {"days": days(load=[[1, 1], [1, 1]], wind=[[1, 1], [0, 0]])}
    else:
        time = {"stages": [{"year": 2030 + i, "years": 1, "capacity": {"wind": mw}} for i, mw in enumerate((100, 0))]}
    result = nwa.plan(n, nwa.Study(storage=[technology(cost_per_mw=0, cost_per_mwh=0)], **time))
    assert result.costs["generation"] == pytest.approx(2 * 50 * 10)
