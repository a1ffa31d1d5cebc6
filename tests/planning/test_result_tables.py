"""What a result says about extendable assets, curtailment and unserved load, and what PyPSA reads in its network."""

import json

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import circuit, deferral_case, grid, stages

import pypsa_nwa as nwa
from pypsa_nwa.analysis.plan_sharing import cheaper_of
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.outcome.vintages import Vintage, vintages_of


def test_extendable_assets_are_shown_with_their_capital_apart(run, tmp_path):
    """Solar grows from 10 to 100 MW to serve step 2, and spills 50 MW in step 1. Gas serves the night."""
    n = grid("A", loads={"A": 50}, plants={"A": (100, 60)}, steps=3)
    solar = {"p_max_pu": [1, 0.5, 0], "marginal_cost": 0.01, "capital_cost": 4, "fom_cost": 1, "carrier": "solar"}
    n.add("Generator", "farm", bus="A", p_nom=10, p_nom_min=10, p_nom_extendable=True, **solar)
    n.add("Bus", "yard", carrier="co2", unit="t")
    n.add("Store", "tank", bus="yard", e_nom_extendable=True, e_nom_min=7, capital_cost=2)
    n.add("Process", "pump", bus0="A", bus1="yard", p_nom_extendable=True, p_nom_min=3, p_nom_max=3, p_max_pu=0)
    nwa.save_study(n, nwa.Study(), tmp_path / "study.nc")
    code, out, _ = run("plan", "study.nc", "--out", "out")
    assert (code, "90.0 MW added" in out, "nothing" in out) == (0, True, False)
    assets = pd.read_csv(tmp_path / "out" / "assets.csv", index_col="name")
    assert assets.unit.to_dict() == {"farm": "MW", "pump": "MW", "tank": "t"}
    figures = assets.loc["farm", ["existing", "added", "total", "cost", "cost_of_existing"]]
    assert figures.tolist() == pytest.approx([10, 90, 100, 500, 50])
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["generation_costs"] == pytest.approx({"capital": 514, "operating": 3001})
    assert summary["costs"]["generation"] == pytest.approx(3515)
    assert pd.read_csv(tmp_path / "out" / "curtailment.csv").curtailed_mwh.tolist() == pytest.approx([50])


@pytest.mark.parametrize("currency", [1e-3, 150])
def test_only_weather_driven_units_are_curtailed(currency):
    n = grid("A", loads={"A": 5}, plants={"A": (100, 60 * currency)}, steps=2)
    for carrier, cost in {"onwind": 1.03, "ror": 0.01, "vre": 0.11, "nuclear": 0, "unit": 9}.items():
        n.add(
            "Generator", carrier, bus="A", carrier=carrier, p_nom=10, p_max_pu=[1, 0.8], marginal_cost=cost * currency
        )
    found = nwa.plan(n, nwa.Study()).curtailment.set_index("carrier").curtailed_mwh
    assert found.to_dict() == pytest.approx({"onwind": 18, "ror": 18, "vre": 18})


@pytest.mark.filterwarnings("ignore:.*MultiIndex")
def test_unserved_load_is_placed_and_is_no_plant(run, tmp_path):
    n = grid("ABC", [("AB", 0.1, 100), ("AC", 0.1, 100)], {"B": 50, "C": 65}, {"A": (500, 10)})
    nwa.save_study(n, nwa.Study(stages=stages(1, 2), economics={"unserved_cost": 900}), tmp_path / "study.nc")
    code, out, _ = run("plan", "study.nc", "--out", "out", "--no-report")
    assert code == 0
    assert "2 (2031) C 30.0 1.0 30.0" in " ".join(out.split())
    planned = nwa.load_result(tmp_path / "out").network
    assert planned.statistics.installed_capacity(components="Generator").sum().tolist() == [500, 500]
    assert planned.statistics.opex().sum().tolist() == pytest.approx([1150, 2000 + 30 * 900])
    planned.optimize(multi_investment_periods=True, include_objective_constant=False, log_to_console=False)
    assert planned.objective == pytest.approx(1150 + 2000 + 30 * 900)


def test_pypsa_adds_up_the_cost_of_what_is_built(saved, planned):
    capex = nwa.load_result(saved).network.statistics.capex().sum(axis=1)
    assert capex[capex > 0].to_dict() == pytest.approx({("Line", "AC"): 1000 / 1.1**5, ("StorageUnit", "battery"): 250})
    n, study = deferral_case()
    cheaper = study.replace(storage_cost=0.5)
    shared = cheaper_of(nwa.plan(n, cheaper, mode="lines-only"), planned, Options())
    assert shared.network.statistics.capex().loc["StorageUnit"].sum().sum() == pytest.approx(125)
    assert planned.network.statistics.capex().loc["StorageUnit"].sum().sum() == pytest.approx(250)


def test_a_new_circuit_keeps_its_type_only_where_that_gives_its_figures():
    n = pypsa.Network()
    n.add("Bus", ["A", "B", "C"], v_nom=[110, 110, 20])
    n.add("Generator", "plant", bus="A", p_nom=100, marginal_cost=1)
    n.add("Load", "town", bus="C", p_set=30)
    line = {"bus0": "A", "bus1": "B", "type": "243-AL1/39-ST1A 110.0", "length": 10, "cost": 1, "force": "in"}
    unit = {"bus0": "B", "bus1": "C", "type": "40 MVA 110/20 kV", "cost": 1, "force": "in"}
    circuits = [line, {**line, "x_ohm": 9, "carrier": "cable"}, unit, {**unit, "rating_mw": 50}]
    result = nwa.plan(n, nwa.Study(circuits=circuits))
    lines, units = result.network.lines, result.network.transformers
    assert lines[["type", "length", "carrier"]].to_numpy().tolist() == [[line["type"], 10, "AC"], ["", 10, "cable"]]
    assert lines.x.tolist() == pytest.approx([10 * n.line_types.x_per_length[line["type"]], 9])
    assert units[["type", "s_nom", "tap_ratio"]].to_numpy().tolist() == [[unit["type"], 40, 1], ["", 50, 1]]
    assert nwa.validate(result).problems == ()


def test_capacity_by_stage_becomes_vintages(tmp_path):
    assert vintages_of(np.array([5, 0, 3, 2])) == [Vintage(0, 1, 5), Vintage(2, 4, 2), Vintage(2, 3, 1)]
    n = grid("AB", [("AB", 0.1, 500)], {"B": 60}, {"A": (100, 10)}, steps=2)
    n.add("Generator", "farm", bus="A", carrier="wind", p_nom=40, p_max_pu=[1, 0.5], marginal_cost=1)
    sized = [{**stage, "capacity": {"wind": mw}} for stage, mw in zip(stages(1, 1, 1), (40, 100, 70), strict=True)]
    study = nwa.Study(stages=sized, circuits=[circuit("AB")], curtailment_penalty={"wind": 2})
    assert nwa.save(nwa.plan(n, study), tmp_path / "out", report=False).problems == ()
    assert nwa.validate(tmp_path / "out").problems == ()
    planned = nwa.load_result(tmp_path / "out").network
    wind = {"components": "Generator", "carrier": "wind"}
    assert planned.statistics.installed_capacity(**wind).sum().tolist() == [40, 100, 70]
    assert planned.statistics.curtailment(**wind).sum().tolist() == pytest.approx([0, 40, 10])
    assert planned.statistics.opex(**wind).sum().tolist() == pytest.approx([60, 110, 95])
    assert planned.generators_t.p_max_pu.farm.tolist() == pytest.approx([1, 0.5] * 3)
