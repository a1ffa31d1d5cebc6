"""The command line, from a new user's first command to the files that they take away."""

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from grids import deferral_case, grid

import pypsa_nwa as nwa
from pypsa_nwa.io.results.checkpoint import Checkpoint


@pytest.mark.slow
def test_from_a_network_file_to_a_plan(run, tmp_path):
    n = grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100)], {"C": [50, 95]}, {"A": (500, 10)}, steps=2)
    n.export_to_netcdf(tmp_path / "my grid.nc")
    assert run("init", "my grid.nc")[0] == 0
    assert (
        "Buses: 3, stages: 3, snapshots: 6, candidate circuits: 2, storage sites: 1" in run("check", "my grid-study")[1]
    )
    assert run("pack", "my grid-study/study.toml", "--out", "packed.nc")[0] == 0
    code, out, _ = run("plan", "packed.nc", "--mode", "lines-only")
    assert code == 0
    assert all(text in out for text in ("3 (2040)", "A-B", "B-C", "pandapower's DC power flow agrees"))
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["my-grid-lines-only"]


@pytest.mark.slow
def test_a_name_stays_text_and_a_workbook_is_a_plan(run, tmp_path):
    n, study = deferral_case(town="007", name="=1+1")
    nwa.save_study(n, study, tmp_path / "study.nc")
    plan = nwa.Plan(lines=pd.DataFrame({"stage": [1], "candidate": ["=1+1"], "circuits": [1]}))
    Checkpoint(tmp_path / "given").save(plan)
    assert run("evaluate", "study.nc", "--plan", "given.checkpoint.xlsx", "--out", "given", "--no-report")[0] == 0
    assert run("export", "given", "--out", "plan.xlsx")[0] == 0
    row = openpyxl.load_workbook(tmp_path / "plan.xlsx")["lines"][2]
    assert [(cell.value, cell.data_type) for cell in row[1:4]] == [("=1+1", "s"), ("A", "s"), ("007", "s")]
    assert run("export", "given", "--out", "peak.json", "--stage", 2)[0] == 0
    net = pp.from_json(str(tmp_path / "peak.json"))
    pp.rundcpp(net, numba=False)
    assert net.res_line.p_from_mw.tolist() == pytest.approx([75, 75])


@pytest.mark.slow
def test_a_killed_run_goes_on_from_its_checkpoint(run, saved, planned, tmp_path):
    Checkpoint(tmp_path / "out").save(planned.plan)
    code, out, _ = run("plan", saved, "--out", "out", "--method", "decomposed", "--no-report")
    assert (code, "Going on from" in out) == (0, True)
    assert nwa.load_result(tmp_path / "out").progress.cost.max() == pytest.approx(planned.total_cost)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
