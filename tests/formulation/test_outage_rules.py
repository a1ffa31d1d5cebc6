"""What an outage is, what it may cut off, and what responds. Cases that are worked by hand share a study as islands."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pypsa
import pytest
from grids import circuit, days, grid, lines_of, technology
from outage_relations import costs_by_island

import pypsa_nwa as nwa
from pypsa_nwa.horizon.security.shedding import shedding_units
from pypsa_nwa.planning.run import Options, plan
from pypsa_nwa.report.validation_sections import check_sentences

METHODS = ["direct", pytest.param("decomposed", marks=pytest.mark.slow)]


class Islands:
    """Lines are (name, MW) or (name, MW, circuits), links (name, MW, attributes), and "AB" joins A and B."""

    def __init__(self):
        self.n, self.circuits, self.costs = pypsa.Network(), [], {}

    def add(self, key, cost, lines=(), loads=None, plants=None, links=(), circuits=()):
        n, self.costs[key] = self.n, cost

        def ends(name):
            return {"bus0": f"{key}/{name[0]}", "bus1": f"{key}/{name[1]}"}

        n.add(
            "Bus", sorted({bus for name, *_ in (*lines, *links, *circuits) for bus in ends(name).values()}), v_nom=10.0
        )
        for name, mw, *count in lines:
            n.add("Line", f"{key}/{name}", **ends(name), x=0.1, s_nom=mw, num_parallel=max(count, default=1))
        for name, mw, more in links:
            n.add("Link", f"{key}/{name}", **ends(name), p_nom=mw, **more)
        for bus, mw in (loads or {}).items():
            n.add("Load", f"{key}/{bus}", bus=f"{key}/{bus}", p_set=mw)
        for bus, (mw, price, *more) in (plants or {}).items():
            n.add("Generator", f"{key}/{bus}", bus=f"{key}/{bus}", p_nom=mw, marginal_cost=price, **dict(*more))
        for name, mw, price, *more in circuits:
            own = {"name": f"{key}/new {name}", **ends(name), "rating_mw": mw, "cost": price, **dict(*more)}
            self.circuits.append(own if "kind" in own else {**own, "x_pu": 0.1})

    def planned(self, method, **keys):
        study = nwa.Study(circuits=self.circuits, **keys)
        result = plan(self.n, study, "coordinated", Options(method=method, gap=1e-7))
        assert costs_by_island(result).to_dict() == pytest.approx(self.costs, abs=0.01)
        assert result.lower_bound <= sum(self.costs.values()) + 0.01
        assert nwa.validate(result).problems == ()
        return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_links_and_parallel_circuits_take_over(method):
    cases, source, both_ways, lossy = Islands(), {"A": (500, 1)}, {"p_min_pu": -1}, {"efficiency": 0.9}
    poles = [("AB 1", 150, both_ways), ("AB 2", 150, both_ways)]
    cases.add("poles", 100, [], {"B": 100}, source, poles, [("AB", 150, 1e4)])
    links = [("AC", 100, both_ways), ("BD", 100, both_ways)]
    cases.add("other buses", 80, [("AB", 400, 2), ("CD", 400, 2)], {"D": 80}, {**source, "C": (99, 10)}, links)
    cases.add("link beside a line", 60 + 200, [("AB", 100)], {"B": 80}, {**source, "B": (99, 10)}, [("AB k", 60, {})])
    # Only 90 MW arrive through the small link, and through either of two equal poles.
    backups = [(f"AB {mw}", mw, price, {"kind": "hvdc", **lossy}) for mw, price in ((100, 100), (150, 300))]
    cases.add("lossy backup", 100 + 300, [], {"B": 100}, source, [("AB", 150, {})], backups)
    poles = [("AB 1", 100, lossy), ("AB 2", 100, lossy)]
    cases.add("lossy poles", 100 + 400, [], {"B": 130}, {**source, "B": (99, 10)}, poles)
    # One circuit carries 90 MW, so the link must bring 20. When the link is lost, the plant is spared its losses.
    cases.add("lossy within", 110 + 2 * 10 / 9, [("AB", 180, 2)], {"B": 110}, source, [("AB k", 50, lossy)])
    # Its losses at full load would be the 30 MW that the line lacks, but plants make up only what it really lost.
    large = [("AB k", 1000, {**both_ways, "efficiency": 0.97})]
    cases.add("lossy both ways", 100 + 300, [("AB", 100)], {"B": 130}, {**source, "B": (99, 10)}, large)
    cases.add("double line", 130, [("AB", 400, 2)], {"B": 130}, source, [], [("AB", 200, 1e4)])
    rebuilt = {"replaces": "rebuilt/AB", "group": "corridor"}
    options = [("AB third", 100, 1000, {"group": "corridor"}), ("AB single", 150, 100, rebuilt)]
    cases.add("rebuilt", 130 + 1000, [("AB", 200, 2)], {"B": 130}, source, [], options)
    result = cases.planned(method, security={})
    assert check_sentences(nwa.validate(result))[1].startswith("The plan survives any one outage")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_an_outage_may_cut_off_60_mw_of_generation_and_10_of_load(method, tmp_path):
    cases, spur, town = Islands(), [("AB", 100)], {"A": 80}
    cases.add("farm", 300, spur, town, {"A": (200, 10), "B": (50, 0)}, circuits=[("AB", 100, 1)])
    cases.add("held down", 200, spur, town, {"A": (200, 10), "B": (80, 0)}, circuits=[("AB", 100, 300)])
    cases.add("doubled", 100, spur, town, {"A": (200, 10), "B": (80, 0)}, circuits=[("AB", 100, 100)])
    cases.add("nothing to spare", 30 * 100 + 5 * 10, spur, town, {"A": (50, 10), "B": (45, 0)})
    # The plant has the power, but not the way to the town.
    lines, plants = [("AB", 40, 2), ("BC", 100)], {"A": (200, 10), "C": (50, 0)}
    cases.add("weak way", 500 + 200, lines, {"B": 70}, plants, circuits=[("BC", 100, 500)])
    cases.add("village", 80, spur, {"B": 8}, {"A": (200, 10)}, circuits=[("AB", 100, 1)])
    cases.add("shed beforehand", 20 * 100 + 100, spur, {"B": 30}, {"A": (200, 10)}, circuits=[("AB", 100, 5000)])
    # The net 5 MW would be allowed, but all 30 go dark.
    cases.add("not netted", 200 + 50, spur, {"B": 30}, {"A": (200, 10), "B": (25, 0)}, circuits=[("AB", 100, 200)])
    cases.add("infeed", 80 + 400, [], {"A": 20, "B": 100}, {"A": (200, 1), "B": (200, 10)}, [("AB", 100, {})])
    security = {"lost_generation_mw": 60, "lost_load_mw": 10}
    result = cases.planned(method, security=security, economics={"unserved_cost": 100})

    sentences = check_sentences(nwa.save(result, tmp_path / "result", report=False))
    assert "an allowed one cuts off is 60.0 MW of generation, and 10.0 MW of load" in sentences[1]
    assert json.loads((tmp_path / "result" / "summary.json").read_text())["outages"] == {
        "survived": 7,
        "cuts_off_as_allowed": 6,
        "left_out": 0,
        "failed": 0,
        "most_generation_cut_off_mw": 60,
        "most_load_cut_off_mw": 10,
    }
    opened = nwa.load_result(tmp_path / "result")
    opened = replace(opened, study=opened.study.replace(security={**security, "lost_generation_mw": 55}))
    assert nwa.validate(opened).outages.query("verdict == 'failed'").outage.tolist() == ["held down/AB", "infeed/AB"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "decomposed"])
def test_what_is_cut_off_counts_once_and_in_full(method):
    cases, spur, two_grids = Islands(), [("AB", 100)], ({"A": 20, "B": 150}, {"A": (500, 1), "B": (500, 10)})
    # In each of these, 60 MW are imported.
    cases.add("pair", 80 + 900, [], *two_grids, [("AB", 200, {}), ("BA", 200, {})])
    cases.add("tower", 80 + 900, [], *two_grids, [("AB 1", 200, {}), ("AB 2", 200, {})])
    cases.add("converters", 80 + 900, [("CD", 200)], *two_grids, [("AC", 200, {}), ("DB", 200, {})])
    cases.add("negative load", 200 + 50, spur, {"B": 30}, {"A": (200, 10)}, circuits=[("AB", 100, 200)])
    cases.n.add("Load", "negative load/roofs", bus="negative load/B", p_set=-25)
    plants = {"A": (200, 10), "B": (50, 0)}
    cases.add("new farm", 100 + 310, [], {"A": 80, "B": 1}, plants, circuits=[("AB", 100, 100, {"max_new": 2})])
    options = [("BC", 100, 100, {"max_new": 2}), ("AB", 100, 1e5)]
    cases.add("new island", 200 + 80 + 100, [], {"A": 20, "C": 8}, {"A": (99, 10), "B": (99, 10)}, circuits=options)
    cases.add("store", 200 + 500, spur, {"A": 20}, {"A": (200, 10)}, circuits=[("AB", 100, 200)])
    cases.n.add("Store", "store/tank", bus="store/B", e_nom=1)
    cases.n.add("Generator", "store/works", bus="store/B", p_nom=30, p_min_pu=-1, p_max_pu=-1)
    security = {"lost_generation_mw": 60, "lost_load_mw": 10, "together": [["tower/AB 1", "tower/AB 2"]]}
    result = cases.planned(method, security=security, economics={"unserved_cost": 100})
    verdict = nwa.validate(result).outages.set_index("outage").loc["pair/AB"]
    assert (verdict.verdict, verdict.generation_cut_off_mw) == ("cuts off as allowed", pytest.approx(60))


@pytest.mark.parametrize("method", METHODS)
def test_real_plants_respond_and_trip_but_shedding_does_not(method):
    cases, lines, source = Islands(), [("AB 1", 100), ("AB 2", 100)], {"A": (500, 1)}
    third = [("AB", 100, 1000)]
    cases.add("shedding", 130 + 1000, lines, {"B": 130}, {**source, "B": (999, 1e4)}, circuits=third)
    cases.add("plant", 130, lines, {"B": 130}, {**source, "B": (50, 90, {"carrier": "peak load"})}, circuits=third)
    plants = {"A": (300, 30), "B": (100, 10, {"p_min_pu": 0.5})}
    cases.add("minimum", 800, [("AB", 120)], {"A": 80}, plants, circuits=third)
    second = [("AB", 150, 1000, {"kind": "hvdc"})]
    cases.add("link", 100, [], {"B": 100}, {**source, "B": (200, 90)}, [("AB", 150, {})], second)
    result = cases.planned(method, security={"response": "corrective"})
    assert any("'shedding/B' stands for load shedding" in note for note in result.notes)


@pytest.mark.parametrize(
    ("prices", "carriers", "named", "expected"),
    [
        ([20, 200, 3000], "", None, ["c"]),
        ([20, 3000, 100_000], "", None, ["b", "c"]),
        ([20, 50, 1000], "", None, []),
        ([20, 300, 1200], "", None, []),
        ([20, 50, 500], ["", "", "load"], None, ["c"]),
        ([20, 50, 500], ["load", "base load", ""], None, []),
        ([20, 200, 3000], "", [], []),
        ([20, 200, 3000], ["", "curtailable", ""], ["a", "Curtailable"], ["a", "b"]),
    ],
)
def test_shedding_is_told_by_its_price_unless_the_study_says(prices, carriers, named, expected):
    n = grid("A", loads={"A": 25})
    n.add("Generator", list("abc"), bus="A", p_nom=10, marginal_cost=prices, carrier=carriers)
    assert shedding_units(n, nwa.Security(shedding=named)).tolist() == expected


def town(load=130):
    n = grid("AB", [], {"B": load}, {"A": (500, 0)})
    n.add("Line", ["a", "b"], bus0="A", bus1="B", x=0.1, s_nom=100)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(
    ("security", "circuits"),
    [({"outages": ["a"]}, 1), ({"outages": [], "together": [["a", "b"]]}, 2), ({"leave_out": ["a", "b"]}, 0)],
)
def test_a_replacement_inherits_its_outages(security, circuits):
    options = [circuit("AB", name="third", max_new=2), circuit("AB", name="twin", cost=0, replaces="a", force="in")]
    assert nwa.plan(town(), nwa.Study(circuits=options, security=security)).total_cost == 1000 * circuits


@pytest.mark.slow
def test_a_tower_that_cuts_off_a_town_can_be_insisted_on():
    security = {"response": "storage", "together": [["a", "b"]], "outages": ["b + a"]}
    result = nwa.plan(town(50), nwa.Study(storage=[technology()], storage_sites=[{"bus": "B"}], security=security))
    assert (result.total_cost, nwa.validate(result).problems) == (pytest.approx(50 + 25), ())


def test_a_feeder_whose_outages_are_left_out_is_not_called_secure():
    n = grid("ABC", [("AB", 0.1, 9), ("BC", 0.1, 9)], {"B": 1, "C": 3}, {"A": (9, 1)})
    result = nwa.plan(n, nwa.Study(security={}))
    validation = nwa.validate(result, n_minus_1=True)
    assert check_sentences(validation)[1] == (
        "Of the built grid's 2 outages: 0 survived, 0 cutting off what the study allows, 2 left out, 0 failed. "
        "One that is left out can cut off 4.0 MW of load."
    )
    assert validation.islanding.buses.tolist() == ["B, C", "C"]


@pytest.mark.slow
def test_a_battery_carries_its_reserve_into_the_next_period():
    """25 MW for half an hour take 12.5 of its 20 MWh, so only 7.5 replace fuel at 100."""
    n = town()
    n.investment_periods = [2030, 2035]
    n.generators_t.marginal_cost["plant A"], n.loads_t.p_set["load B"] = [100.0, 0.0], [40.0, 125.0]
    level = {"state_of_charge_initial": 20, "state_of_charge_initial_per_period": False}
    n.add("StorageUnit", "battery", bus="B", p_nom=50, p_min_pu=0, max_hours=0.4, **level)
    result = nwa.plan(n, nwa.Study(), security="storage")
    assert (result.total_cost, nwa.validate(result).problems) == (pytest.approx(100 * (40 - 7.5)), ())


@pytest.mark.slow
@pytest.mark.parametrize(("held", "circuits"), [(14, 1), (16, 0)])
def test_a_reservoir_on_typical_days_needs_the_energy_of_its_response(held, circuits):
    n = town()
    n.add("StorageUnit", "dam", bus="B", p_nom=50, p_min_pu=0, max_hours=10, state_of_charge_initial=held)
    study = nwa.Study(days=days(365, load=[[0.5, 1]]), circuits=[circuit("AB")], security={"response": "storage"})
    result = nwa.plan(n, study)
    assert (len(result.lines), nwa.validate(result).problems) == (circuits, ())
    if not circuits:
        result.network.storage_units.loc["dam", "state_of_charge_initial"] = 14.0
        assert "more than its power, ramp or energy" in " ".join(nwa.validate(result).problems)


@pytest.mark.skipif(not pd.__version__.startswith("2"), reason="pandapower builds nets only on pandas 2")
@pytest.mark.parametrize(("percent", "circuits"), [(np.nan, 1), (125, 0)])
@pytest.mark.slow
def test_a_three_winding_transformer_fails_whole_and_the_file_gives_the_limit(percent, circuits):
    """Without it, the line carries all 60 MW. Without any one winding, the other two would help."""
    net = pp.create_empty_network()
    high, middle, low, other = (
        pp.create_bus(net, kv, name=name) for name, kv in zip("HMLX", (220, 110, 110, 110), strict=True)
    )
    pp.create_ext_grid(net, high)
    pp.create_load(net, middle, 60)
    pp.create_transformer3w_from_parameters(
        net, high, middle, low, 220, 110, 110, *[200] * 3, *[5] * 3, *[0] * 5, name="T"
    )
    pp.create_transformer_from_parameters(net, high, other, 200, 220, 110, 0, 20, 0, 0)
    pp.create_line_from_parameters(
        net, other, middle, 1, 0, 6, 0, 50 / 110 / 3**0.5, max_loading_percent_nminus1=percent
    )
    study = nwa.Study(circuits=[{"bus0": "X", "bus1": "M", "x_ohm": 6, "rating_mw": 50, "cost": 1}], security={})
    result = nwa.plan(nwa.from_pandapower(net), study)
    outages = nwa.validate(result).outages.set_index("outage")
    assert (len(lines_of(result)), outages.loading_percent["T"]) == (circuits, pytest.approx(60 if circuits else 96))
    assert nwa.to_pandapower(result, 1).line.max_loading_percent_nminus1.max() == (100 if circuits else 125)


@pytest.mark.slow
def test_a_first_study_lets_a_wind_farm_trip_when_a_flag_turns_outages_on(run, tmp_path):
    n = grid("ABC", [("AB", 0.1, 100), ("AB 2", 0.1, 100), ("BC", 0.1, 100)], {"B": 70}, {"A": (95, 40), "C": (48, 0)})
    n.export_to_netcdf(tmp_path / "grid.nc")
    assert "up to 95 MW of generation may trip" in " ".join(run("init", "grid.nc")[1].split())
    said = " ".join(run("plan", "grid-study", "--n-1", "preventive", "--out", "plan", "--no-report")[1].split())
    assert "2 survived, 1 cutting off what the study allows" in said
    assert pd.read_csv(tmp_path / "plan" / "lines.csv").empty
    assert nwa.load(tmp_path / "plan" / "study.nc")[1].losses.lost_generation_mw == 95
