"""pandapower nets as people have them: with profiles, unbalanced loads and cut-off parts."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pypsa_nwa as nwa

pytestmark = pytest.mark.skipif(not pd.__version__.startswith("2"), reason="pandapower builds nets only on pandas 2")
# The clocks go forward between the second and the third.
SPRING = ["27.03.2016 01:30", "27.03.2016 01:45", "27.03.2016 03:00", "27.03.2016 03:15"]
AUTUMN = ["30.10.2016 02:30", "30.10.2016 02:45", "30.10.2016 02:00", "30.10.2016 02:15"]


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0, name="grid")
    pp.create_line_from_parameters(net, 0, 1, 5, 0.2, 0.4, 0, 1)
    return net


def with_profiles(times=SPRING):
    net = feeder()
    pp.create_load(net, 1, 4, 1, name="farm", scaling=0.5, profile="dairy")
    pp.create_load(net, 1, 1, name="pump")
    pp.create_sgen(net, 1, 2, name="mill", type=None, profile="wind")
    pp.create_sgen(net, 1, 2, name="park", profile="wind", controllable=True, min_p_mw=0, max_p_mw=1.6)
    pp.create_storage(net, 1, -2, 5, name="battery", profile="dairy")
    net.gen["min_p_mw"] = pd.Series(dtype=object)
    net["profiles"] = {
        "load": pd.DataFrame({"time": times, "dairy_pload": [1, 0.5, 0.25, 2], "dairy_qload": [1, -1, 0, 2]}),
        "renewables": pd.DataFrame({"time": times, "wind": [-1e-5, 0.5, 1.1, 0]}),
        "powerplants": pd.DataFrame({"time": times}),
        "storage": pd.DataFrame({"time": times, "dairy": [0, 1, -1, 0]}),
    }
    return net


def test_profiles_multiply_the_set_points(tmp_path):
    pp.to_json(with_profiles(), str(tmp_path / "net.json"))
    n, study = nwa.load(tmp_path / "net.json")
    assert n.loads.profile.to_dict() == {"farm": "dairy", "pump": "", "battery": "dairy"}
    assert n.generators.carrier["mill"] == "sgen"
    assert (n.snapshot_weightings == 0.25).all(axis=None)
    assert n.loads_t.q_set["farm"].tolist() == [0.5, -0.5, 0, 1]
    assert (n.generators_t.p_max_pu["park"] * 1.6).tolist() == pytest.approx([0, 1, 1.6, 0])
    n.generators.loc["park", "marginal_cost"] = 1
    result = nwa.plan(n, study, workers=1)
    farm, battery, mill = np.array([[2, 1, 0.5, 4], [0, -2, 2, 0], [0, 1, 2.2, 0]])
    assert result.network.generators_t.p["grid"].tolist() == pytest.approx(farm + 1 + battery - mill)


@pytest.mark.parametrize(("times", "start"), [(SPRING, "2016-03-27 01:30"), (AUTUMN, "2016-10-30 01:30")])
def test_clock_time_becomes_standard_time(times, start):
    n = nwa.from_pandapower(with_profiles(times))
    assert list(n.snapshots) == list(pd.date_range(start, periods=4, freq="15min"))


def test_faulty_profiles_are_refused_by_name():
    with pytest.raises(nwa.InputError, match=r"not evenly spaced at 28\.03\.2016 03:15"):
        nwa.from_pandapower(with_profiles([*SPRING[:3], "28.03.2016 03:15"]))
    net = with_profiles()
    net.sgen.loc[0, "profile"] = "gust"
    with pytest.raises(nwa.InputError, match="lacks the profile 'gust' of 'mill'"):
        nwa.from_pandapower(net)


def test_ac_check_agrees_with_the_original_net():
    """The small plant holds no voltage, the phases add up, and two shunts share a bus."""
    net = feeder()
    pp.create_sgen(net, 1, 1)
    pp.create_asymmetric_load(net, 1, 1, 2, 3, 0.5, 0.5, 1)
    pp.create_asymmetric_sgen(net, 1, 0.2, 0.3, 0)
    for q_mvar in (0.3, 0.4):
        pp.create_shunt(net, 1, q_mvar)
    checks = nwa.validate(nwa.plan(nwa.from_pandapower(net), nwa.Study(), workers=1), ac=True)
    pp.runpp(net, numba=False)
    assert checks.passed
    assert checks.ac.min_voltage_pu[0] == pytest.approx(net.res_bus.vm_pu.min())
    assert checks.ac.losses_mw[0] == pytest.approx(net.res_line.pl_mw.sum())


def test_a_snapshot_that_collapses_leaves_the_others_their_figures():
    net = feeder()
    net.line["max_i_ka"] = 100.0
    pp.create_load(net, 1, 5, name="town")
    n = nwa.from_pandapower(net)
    n.add("Bus", "hydrogen", v_mag_pu_set=0.5)
    n.set_snapshots(range(3))
    n.loads_t.p_set["town"] = [5, 500, 5]
    ac = nwa.validate(nwa.plan(n, nwa.Study(), workers=1), ac=True).ac
    pp.runpp(net, numba=False)
    assert ac.converged.tolist() == [True, False, True]
    assert ac.min_voltage_pu[[0, 2]].tolist() == pytest.approx([net.res_bus.vm_pu.min()] * 2)


def test_a_unit_that_is_cut_off_does_not_prevent_a_plan():
    net = feeder()
    pp.create_load(net, 1, 3)
    pp.create_sgen(net, pp.create_bus(net, 20), 2, name="stranded")
    n = nwa.from_pandapower(net)
    assert any("no path to a slack" in text and "stranded" in text for text in n.meta["nwa_notes"])
    result = nwa.plan(n, nwa.Study(), workers=1)
    assert result.network.generators_t.p.iloc[0].to_dict() == pytest.approx({"grid": 3, "stranded": 0})
