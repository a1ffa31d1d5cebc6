"""The network's extendable lines and storage as candidates."""

import json

import numpy as np
import pytest
from grids import circuit, days, grid, lines_of, stages
from shared_cases import RATING, both_methods, pypsa_eur

import pypsa_nwa as nwa
from pypsa_nwa.solve.decomposed import own_sizes
from pypsa_nwa.solve.problem import SolverTrouble


@pytest.mark.parametrize(("num_parallel", "new"), [(1, 1), (0, 2)])
@pytest.mark.slow
def test_an_extendable_line_grows_by_whole_circuits(tmp_path, num_parallel, new):
    study = nwa.Study(extendable_lines="circuits", stages=stages(1, years=3))
    nwa.save(nwa.plan(pypsa_eur(num_parallel=num_parallel), study), tmp_path / "plan", report=False)
    result = nwa.load_result(tmp_path / "plan")
    assert lines_of(result) == [(1, "line 0", new)]
    assert result.total_cost == pytest.approx(3 * (new * 2 * RATING + 2000 * 10))
    assert json.loads((tmp_path / "plan" / "summary.json").read_text())["format_version"] == 2
    assert nwa.validate(result).problems == ()
    assert nwa.plan(*nwa.load(tmp_path / "plan")).total_cost == pytest.approx(result.total_cost)


@pytest.mark.parametrize("method", ["direct", "decomposed"])
@pytest.mark.slow
def test_storage_with_no_maximum_and_a_priced_store_need_no_edit(method):
    """The battery takes the day's 50 MW of surplus into the night. The store is too dear to build."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 50}, {"A": (500, 100)})
    n.add("Generator", "solar", bus="B", p_nom=100, carrier="solar")
    n.add("StorageUnit", "battery", bus="B", p_nom_extendable=True, capital_cost=3)
    n.add("Store", "tank", bus="B", e_nom_extendable=True, capital_cost=30, marginal_cost=0.1)
    study = nwa.Study(days=days(load=[[1, 1]], solar=[[1, 0]]), circuits=[circuit("AB")])
    result = nwa.plan(n, study, method=method)
    assert (result.method, result.total_cost) == (method, pytest.approx(150, rel=1e-4))


@both_methods
def test_a_size_that_costs_nothing_is_no_larger_than_its_use(method):
    n = grid("ABC", [("AB", 0.1, 100)], {"C": [30, 70]}, {"A": (300, 1)}, steps=2)
    n.add("Link", "free", bus0="B", bus1="C", p_nom_extendable=True)
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB")]), method=method)
    assert result.network.links.p_nom_opt.free == pytest.approx(70)


def many_wind_farms():
    rng = np.random.default_rng(0)
    n = grid("ABC", [("AB", 0.1, 40), ("BC", 0.1, 40), ("AC", 0.1, 40)], {"C": 150}, {"C": (200, 90)}, steps=6)
    for number in range(24):
        sizing = {"p_nom_extendable": True, "capital_cost": 20 + number}
        n.add("Generator", f"wind {number}", bus="AB"[number % 2], p_max_pu=rng.random(6), **sizing)
    return n, nwa.Study(circuits=[circuit(ends, mw=40, cost=2000, max_new=3) for ends in ("AC", "BC")])


def test_trouble_in_sizing_them_keeps_the_first_plan_and_is_named(monkeypatch):
    real, calls = own_sizes.solve_lp, []

    def fails_after_a_plan(*given):
        calls.append(given)
        if len(calls) > 2:
            raise SolverTrouble("HiGHS could not size the assets")
        return real(*given)

    monkeypatch.setattr(own_sizes, "MANY_SIZES", 24)
    monkeypatch.setattr(own_sizes, "solve_lp", fails_after_a_plan)
    result = nwa.plan(*many_wind_farms(), method="decomposed")
    assert (result.stopped, np.isfinite(result.total_cost)) == ("trouble", True)
    assert any("could not size the assets" in note for note in result.notes)


def test_many_sizes_and_a_circuit_get_the_direct_optimum():
    n, study = many_wind_farms()
    direct, decomposed = (nwa.plan(n, study, method=method) for method in ("direct", "decomposed"))
    assert direct.lines.circuits.sum() > 0
    assert decomposed.total_cost == pytest.approx(direct.total_cost, rel=1e-3)
    assert decomposed.lower_bound <= direct.total_cost * (1 + 1e-6)
    assert any(decomposed.progress.phase == "sizing the network's assets")
