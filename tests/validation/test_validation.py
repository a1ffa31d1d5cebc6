"""The pandapower checks, and that they fail when they should."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from grids import grid

import pypsa_nwa as nwa
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import copy_without_model


def other_flows(n):
    n.lines_t.p0.iloc[-1] += [0.02, -0.02]


def other_reactance(n):
    n.lines.loc["old", "x"] *= 1.01


def less_generation(n):
    n.generators_t.p.iloc[0, 0] -= 1


def lower_rating(n):
    n.lines.loc["old", "s_nom_opt"] = 99


def both_ways(n):
    n.storage_units_t.p_store.iloc[2] += 1
    n.storage_units_t.p_dispatch.iloc[2] += 1


def free_energy(n):
    n.storage_units_t.state_of_charge.iloc[2] += 1


@pytest.mark.parametrize(
    ("tamper", "message"),
    [
        (other_flows, "stage 2, day 'd0', step 3: in pandapower, flow differs from the plan's by 0.02 MW"),
        (other_reactance, "flow differs"),
        (less_generation, "supply and demand differ by 1 MW"),
        (lower_rating, "above the rating by 1 MW on 'old'"),
        (both_ways, "both charges and discharges"),
        (free_energy, "level that does not follow"),
    ],
)
def test_a_tampered_network_fails(planned, tamper, message):
    network = copy_without_model(planned.network)
    tamper(network)
    assert message in " ".join(nwa.validate(replace(planned, network=network)).problems)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("lines.csv", "2,AB,A,B,1", "1,AB,A,B,1", "lines.csv has 1 circuits of 'AB' in 2030"),
        ("storage.csv", "battery,10,", "battery,11,", "differ on the size"),
        ("summary.json", '"total_cost": 870', '"total_cost": 770', "summary.json gives total_cost"),
    ],
)
def test_a_tampered_folder_exits_with_1(run, saved, tmp_path, file, old, new, message):
    copy = shutil.copytree(saved, tmp_path / "copy")
    (copy / file).write_text((copy / file).read_text().replace(old, new))
    code, out, _ = run("validate", copy)
    assert (code, message in out) == (1, True)


def test_findings_are_no_failure(run, saved, tmp_path):
    code, out, _ = run("validate", saved, "--ac", "--n-1", "--out", "findings")
    assert code == 0
    assert "8 of 8 snapshots converge" in out
    assert "2 single-circuit outages, counted by stage, overload a branch and 1 cut buses off" in out
    assert {file.name for file in (tmp_path / "findings").iterdir()} >= {"ac.csv", "overloads.csv", "report.html"}


def test_ac_losses_are_i_squared_r(planned):
    peak = nwa.validate(planned, ac=True).ac.iloc[2]
    assert peak.losses_mw == pytest.approx(0.01 * (100**2 + 10**2) / 100 / peak.min_voltage_pu**2, rel=1e-4)
    assert peak.dc_error_mw == pytest.approx(peak.losses_mw, rel=1e-4)


def test_outages_agree_with_switching_each_circuit_off():
    lines = [("AB", 0.1, 70), ("BC", 0.2, 70), ("AC", 0.1, 95), ("CD", 0.1, 50)]
    n = grid("ABCD", lines, {"B": 40, "C": 60, "D": 20}, {"A": (500, 1)})
    n.lines.loc["AC", "num_parallel"] = 2
    result = nwa.plan(n, nwa.Study())
    found = nwa.validate(result, ac=True, n_minus_1=True)
    assert (found.ac, "lacks the data" in found.notes[0]) == (None, True)
    assert found.islanding[["outage", "buses", "lost_flow_mw"]].to_numpy().tolist() == [["CD", "D", pytest.approx(20)]]
    expected = {}
    for i, name in enumerate(["AB", "BC", "AC"]):
        net = nwa.to_pandapower(result, 1)
        if name == "AC":
            net.line.loc[i, ["x_ohm_per_km", "max_i_ka"]] *= [2, 0.5]
        else:
            net.line.loc[i, "in_service"] = False
        pp.rundcpp(net, numba=False)
        if (worst := np.nanmax(net.res_line.loading_percent)) > 100:
            expected[name] = worst
    assert len(expected) == 2
    assert found.overloads.set_index("outage").loading_percent.to_dict() == pytest.approx(expected)


def test_a_broken_pandapower_gets_its_cure(run, monkeypatch):
    monkeypatch.setattr(pandapower_import.metadata, "version", lambda name: "3.1.2")
    code, _, errors = run("plan", "rts24")
    assert (code, "pip install" in errors[0]) == (1, True)


def test_a_later_result_format_is_refused(saved, tmp_path):
    copy = shutil.copytree(saved, tmp_path / "copy")
    (copy / "summary.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(nwa.InputError, match="upgrade"):
        nwa.load_result(copy)
