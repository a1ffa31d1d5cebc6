"""Small inputs on which tools of this field have gone wrong."""

import numpy as np
import pytest
from grids import ONE_YEAR, circuit, days, grid, lines_of, stages, technology

import pypsa_nwa as nwa
from pypsa_nwa.solve.problem import NothingFound

both_methods = pytest.mark.parametrize("method", ["direct", "decomposed"])


@both_methods
def test_an_unbuilt_circuit_constrains_nothing(method):
    n = grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100)], {"C": 100}, {"A": (200, 10), "C": (200, 50)})
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AC", 0.01, 50, 1e12)]), method=method)
    assert result.total_cost == pytest.approx(1000)
    assert result.lines.empty


def burning_grid():
    n = grid("A", loads={"A": 50})
    n.add("Generator", "wind", bus="A", p_nom=100, carrier="wind")
    return n


@pytest.mark.parametrize(
    ("method", "unit"),
    [("direct", "existing"), ("decomposed", "existing"), ("direct", "new"), ("decomposed", "store with links")],
)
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


def test_no_ramp_crosses_a_day():
    n = grid("A", loads={"A": 100})
    n.add("Generator", "plant", bus="A", p_nom=100, marginal_cost=1, ramp_limit_up=0.05, ramp_limit_down=0.05)
    assert nwa.plan(n, nwa.Study(days=days(load=[[0.5, 0.5], [1, 1]]))).total_cost == pytest.approx(300)


@pytest.mark.parametrize(("step", "feasible"), [(1, False), (2, True)])
def test_a_ramp_holds_within_a_day_and_grows_with_the_step(step, feasible):
    n = grid("A", loads={"A": 100}, plants={"A": (100, 1000)})
    n.add("Generator", "slow", bus="A", p_nom=100, ramp_limit_up=0.05, ramp_limit_down=0.05)
    result = nwa.plan(n, nwa.Study(days=days(step=step, load=[[0.5, 0.6, 0.7]])))
    assert result.total_cost == pytest.approx(0 if feasible else (5 + 10) * 1000)


def test_a_must_run_plant_may_start_in_stage_two():
    n = grid("A", loads={"A": 100}, plants={"A": (100, 10)}, steps=2)
    n.add("Generator", "new", bus="A", p_nom=100, p_min_pu=0.8, ramp_limit_up=0.05, build_year=2031)
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1))).stages.generation.tolist() == pytest.approx([2000, 0])


@pytest.mark.parametrize("step", [1, 2])
def test_a_days_weight_is_not_a_duration(step):
    n = grid("A", loads={"A": 110}, plants={"A": (100, 1)})
    study = nwa.Study(days=days(100, step, load=[[90 / 110, 1]]), storage=[technology()])
    result = nwa.plan(n, study)
    level = result.network.storage_units_t.state_of_charge.iloc[:, 0]
    assert level.iloc[0] - level.iloc[1] == pytest.approx(10 * step)
    assert result.costs["generation"] == pytest.approx(100 * 200 * step)
    assert result.costs["storage"] == pytest.approx(10 + 10 * step)


@pytest.mark.parametrize(
    ("method", "factors", "built"),
    [("direct", (1.5, 1, 1), [1]), ("direct", (1.5, 1.5, 1), [1, 2]), ("decomposed", (1.5, 1, 1.5), [1, 3])],
)
def test_cost_and_service_end_with_the_life(method, factors, built):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)})
    economics = {"accounting": "annuity", "discount_rate": 0.05}
    study = nwa.Study(stages=stages(*factors, years=10), circuits=[circuit("AB", lifetime=10)], economics=economics)
    result = nwa.plan(n, study, method=method)
    assert lines_of(result) == [(stage, "A-B", 1) for stage in built]
    assert result.total_cost == pytest.approx(sum(1000 / 1.05 ** (10 * (stage - 1)) for stage in built))
    serving = [result.network.c["Line"].get_active_assets(year).sum() - 1 for year in (2030, 2040, 2050)]
    assert serving == [int(stage in built) for stage in (1, 2, 3)]


@pytest.mark.parametrize("shifter", ["existing", "candidate", "reversed candidate"])
def test_phase_shift(shifter):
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


def test_pandapower_sees_discharge_as_supply():
    import pandapower as pp

    n = grid("AB", [("AB", 0.1, 20)], {"B": 30}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(days=days(load=[[1 / 3, 1]]), storage=[technology()]))
    net = nwa.to_pandapower(result, 1, "d0", 1)
    pp.rundcpp(net)
    assert (net.res_line.p_from_mw[0], net.storage.p_mw[0]) == pytest.approx((20, -10))


@both_methods
def test_no_time_still_gives_a_plan_that_works(method):
    """Building nothing leaves C short, so the plan that needs no search is to build everything."""
    n = grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100)], {"C": 250}, {"A": (500, 1)}, steps=4)
    study = nwa.Study(circuits=[circuit(ends, max_new=2) for ends in ("AB", "BC", "AC")])
    result = nwa.plan(n, study, method=method, time_limit=1e-6)
    assert (result.status, result.stopped, result.lines.circuits.sum()) == ("feasible", "time_limit", 6)
    assert nwa.validate(result).problems == ()


@both_methods
def test_prices_after_a_milp(method):
    n = grid("AB", [("AB", 0.1, 50)], {"B": 100}, {"A": (500, 10), "B": (500, 50)})
    n.investment_periods = [2030]
    n.snapshot_weightings.objective = 100
    n.investment_period_weightings.objective = 0.5
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB", cost=1e9)]), method=method)
    assert result.prices.iloc[0].tolist() == pytest.approx([10, 50])
    assert result.total_cost == pytest.approx(0.5 * 100 * (50 * 10 + 50 * 50))


@both_methods
def test_infeasible_says_where(method):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 1)})
    study = nwa.Study(stages=stages(0.5, 1), days=days(load=[[0.5, 1]]), circuits=[circuit("AB", 0.5, 20)])
    with pytest.raises(nwa.InfeasibleError, match=r"bus 'B' is 30 MW short in stage 2, day 'd0', step 1$"):
        nwa.plan(n, study, method=method)


def test_a_search_that_finds_nothing_is_not_called_infeasible(monkeypatch):
    def gives_up(*_):
        raise NothingFound("effort")

    monkeypatch.setattr("pypsa_nwa.planning.run.solve", gives_up)
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 1)})
    with pytest.raises(nwa.NoPlanError, match=r"neither a plan nor a proof.*'B' is 30 MW short") as caught:
        nwa.plan(n, nwa.Study(circuits=[circuit("AB", 0.5, 20)]))
    assert not isinstance(caught.value, nwa.InfeasibleError)


def test_a_surplus_is_named_too():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"B": (500, 1)})
    n.add("Generator", "nuclear", bus="A", p_nom=125, p_min_pu=1)
    with pytest.raises(nwa.InfeasibleError, match="bus 'A' is 25 MW in surplus in stage 1, step 0"):
        nwa.plan(n, nwa.Study(stages=ONE_YEAR))


def test_negative_reactance():
    n = grid("ABC", [("AB", 0.3, 500), ("BC", -0.1, 500)], {"C": 120}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AC", 0.1, force="in")]))
    assert np.sort(result.network.lines_t.p0.iloc[0]) == pytest.approx([40, 40, 80])
    assert nwa.validate(result).problems == ()
