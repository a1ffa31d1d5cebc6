"""No input of PyPSA's is dropped or misread, and no broken solution is handed back."""

import numpy as np
import pytest
from grids import circuit, days, grid, lines_of, stages, technology

import pypsa_nwa as nwa
from pypsa_nwa.horizon.checks import size_limit
from pypsa_nwa.solve import methods

both_methods = pytest.mark.parametrize("method", ["direct", "decomposed"])


def triangle():
    return grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100), ("AC", 0.1, 40)], {"C": 50}, {"A": (300, 1)}, steps=2)


@pytest.mark.parametrize(
    ("component", "keys", "message"),
    [
        ("Store", {"bus": "A", "e_nom": 5, "e_min_pu": [0, np.nan]}, "series of e_min_pu has empty steps"),
        ("StorageUnit", {"bus": "A", "p_nom": 5, "standing_loss": [0, np.nan]}, "series of standing_loss"),
        ("Process", {"bus0": "A", "bus1": "B", "p_nom": 5, "rate1": [1, np.nan]}, "series of rate1"),
        ("Process", {"bus0": "A", "bus1": "B", "p_nom": -5}, "p_nom is negative"),
        ("Generator", {"bus": "A", "p_nom": 5, "marginal_cost": np.inf}, "marginal_cost is infinite"),
        ("Generator", {"bus": "A", "p_nom": 5, "p_min_pu": 0.5, "p_max_pu": [1, 0.2]}, "p_min_pu is above p_max_pu"),
        ("Store", {"bus": "A", "e_nom_extendable": True, "e_nom_min": 9, "e_nom_max": 3}, "e_nom_min is above"),
        ("Link", {"bus0": "A", "bus1": "B", "p_nom_extendable": True, "overnight_cost": 9}, "needs a discount_rate"),
        ("Transformer", {"bus0": "A", "bus1": "B", "s_nom": 50, "phase_shift": 3}, "needs a reactance above 0"),
        ("GlobalConstraint", {"type": "primary energy", "constant": 5}, "did you mean 'primary_energy'"),
        ("GlobalConstraint", {"investment_period": 2030, "constant": 5}, "the first year of no stage"),
        ("Link", {"bus0": "A", "bus1": "B", "p_nom": 5, "delay": -1}, "PyPSA's consistency check fails"),
    ],
)
def test_what_would_be_misread_is_refused_by_name(component, keys, message):
    n = triangle()
    n.add(component, "odd", **keys)
    with pytest.raises(nwa.InputError, match=message):
        nwa.plan(n, nwa.Study())


def test_a_warning_of_pypsas_becomes_a_note():
    n = triangle()
    n.add("Generator", "odd", bus="A", p_nom=5, committable=True, up_time_before=1, down_time_before=1)
    assert any("both up and down" in note and "odd" in note for note in nwa.plan(n, nwa.Study()).notes)


def test_a_loop_is_shared_by_reactance_or_refused_whatever_the_bus_carrier():
    n = triangle()
    n.lines["r"], n.buses["carrier"] = [1, 1, 9], ""
    assert nwa.plan(n, nwa.Study()).network.lines_t.p0.AC.iloc[0] == pytest.approx(50 * 2 / 3)
    n.buses["carrier"] = "electricity"
    with pytest.raises(nwa.InputError, match="have the carrier 'electricity'"):
        nwa.plan(n, nwa.Study())


def test_a_process_with_a_lifetime_serves_in_every_stage():
    n = grid("AB", loads={"B": 40}, plants={"A": (100, 10), "B": (100, 100)})
    n.add("Process", "feed", bus0="A", bus1="B", p_nom=50, lifetime=25)
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1))).total_cost == pytest.approx(2 * 40 * 10)


@both_methods
@pytest.mark.parametrize("huge", [1e7, 1e12])
def test_large_numbers_for_no_limit_do_no_harm(method, huge):
    """C is an island that needs a circuit. At B, 12 MW of storage, the smallest build, is cheaper than another."""
    n = grid("ABCD", [("AB", 0.1, 100), ("AD", 0.1, huge)], {"B": 110, "C": 30}, {"A": (huge, 0), "D": (huge, 0)})
    study = nwa.Study(
        days=days(load=[[0.5, 1]]),
        circuits=[circuit("AB", mw=huge, cost=5000), circuit("DC", mw=huge), circuit("BC", mw=huge, cost=9000)],
        storage=[technology(min_mw=12, max_mw=huge, max_hours=huge)],
    )
    result = nwa.plan(n, study, method=method)
    assert (lines_of(result), result.total_cost) == ([(1, "D-C", 1)], pytest.approx(1000 + 12 + 10))
    assert nwa.validate(result).problems == ()


@both_methods
def test_a_size_that_costs_nothing_is_no_larger_than_its_use(method):
    n = grid("ABC", [("AB", 0.1, 100)], {"C": [30, 70]}, {"A": (300, 1)}, steps=2)
    n.add("Link", "free", bus0="B", bus1="C", p_nom_extendable=True)
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB")]), method=method)
    assert result.network.links.p_nom_opt.free == pytest.approx(70)


def test_a_solution_that_breaks_the_model_is_not_returned(monkeypatch):
    real = methods.solve_direct

    def halved(*given):
        solution = real(*given)
        solution.values[:] /= 2
        return solution

    monkeypatch.setattr(methods, "solve_direct", halved)
    with pytest.raises(nwa.NoPlanError, match="breaks the model"):
        nwa.plan(triangle(), nwa.Study())


def test_parts_of_circuits_from_your_own_solve_are_not_returned():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 130}, {"A": (300, 1)})
    prepared = nwa.prepare(n, nwa.Study(circuits=[circuit("AB")]))
    prepared.network.optimize(extra_functionality=prepared.hook, solve_relaxation=True, **prepared.options)
    with pytest.raises(nwa.NoPlanError, match="breaks the model"):
        prepared.result()


def test_the_size_limit_is_checked_before_any_stage_is_laid_out(monkeypatch):
    monkeypatch.setattr(size_limit, "MAX_CELLS", 17)
    monkeypatch.setattr("pypsa_nwa.horizon.layout.static_copy", None)
    with pytest.raises(nwa.InputError, match="is 18, above the limit of 17"):
        nwa.plan(triangle(), nwa.Study(stages=stages(1, 1, 1)))


def test_a_unit_that_is_not_active_may_stand_beside_one_with_a_ramp():
    n = grid("A", loads={"A": [10, 30]}, plants={"A": (100, 50)}, steps=2)
    n.add(
        "Generator", ["slow", "idle"], bus="A", p_nom=50, marginal_cost=[10, 1], ramp_limit_up=0.1, active=[True, False]
    )
    result = nwa.plan(n, nwa.Study())
    assert result.total_cost == pytest.approx(25 * 10 + 15 * 50)
    assert result.network.generators.active.tolist() == [True, True, False]
