"""The command line, from a new user's first command to the files that they take away."""

import json
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from grids import deferral_case, grid

import pypsa_nwa as nwa
from pypsa_nwa.io.results.checkpoint import Checkpoint


def test_the_result_folder_keeps_its_contract(saved, planned):
    summary = json.loads((saved / "summary.json").read_text())
    assert (summary["format_version"], summary["status"]) == (1, "optimal")
    assert list(summary["costs"]) == ["lines", "storage", "curtailment", "generation", "unserved"]
    assert summary["gap"] == pytest.approx(1 - summary["lower_bound"] / summary["total_cost"], abs=1e-9)
    assert list(pd.read_csv(saved / "lines.csv"))[:5] == ["stage", "candidate", "bus0", "bus1", "circuits"]
    assert list(pd.read_csv(saved / "storage.csv"))[:5] == ["stage", "bus", "technology", "p_mw", "e_mwh"]
    opened = nwa.load_result(saved)
    for name in ("lines", "storage", "stages", "curtailment", "prices"):
        pd.testing.assert_frame_equal(
            getattr(opened, name),
            getattr(planned, name),
            check_dtype=False,
            check_column_type=False,
            check_index_type=False,
        )
    assert opened.study == planned.study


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


def test_a_killed_run_goes_on_from_its_checkpoint(run, saved, planned, tmp_path):
    Checkpoint(tmp_path / "out").save(planned.plan)
    code, out, _ = run("plan", saved, "--out", "out", "--method", "decomposed", "--no-report")
    assert (code, "Going on from" in out) == (0, True)
    assert nwa.load_result(tmp_path / "out").progress.cost.max() == pytest.approx(planned.total_cost)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("plan rts42", 2, "did you mean 'rts24'"),
        ("plan missing.toml", 2, "no such file"),
        ("plan SAVED --mode fast", 2, "'fast' is not one of"),
        ("plan SAVED --gap 5", 2, "0.01 for 1%"),
        ("plan SAVED --time-limit -1", 2, "time limit must be above 0"),
        ("plan SAVED --line-capacity 0", 2, "--line-capacity: must be greater than 0"),
        ("plan SAVED --storage-cost nan", 2, "finite"),
        ("plan SAVED --out SAVED", 2, "exists already"),
        ("plan SAVED --line-capacity 0.5 --out new", 1, "MW short in stage 2"),
        ("evaluate SAVED --plan nowhere", 2, "no such folder"),
        ("validate .", 2, "not a result folder"),
        ("export SAVED --out x.json --stage 9", 2, "they run from 1 to 2"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, saved, tmp_path, arguments, code, message):
    before = {file: file.stat().st_mtime_ns for file in saved.iterdir()}
    found, _, errors = run(*(saved if word == "SAVED" else word for word in arguments.split()))
    assert (found, len(errors)) == (code, 1)
    assert message in errors[0]
    assert list(tmp_path.iterdir()) == []
    assert {file: file.stat().st_mtime_ns for file in saved.iterdir()} == before


def test_help_loads_nothing_slow():
    code = (
        "import sys; from pypsa_nwa import cli; cli.run(['plan', '--help']); print({'pandas', 'numpy'} & "
        "set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.endswith(
        "set()\n"
    )


def test_what_the_first_release_wrote_still_opens():
    folder = Path(__file__).parent / "fixtures" / "format_1"
    result = nwa.load_result(folder / "result")
    assert nwa.validate(folder / "result").problems == ()
    assert (result.total_cost, len(result.replay.days)) == (pytest.approx(250 + 1000 / 1.1**5), 4)
    assert nwa.evaluate(*nwa.load(folder / "study"), result).total_cost == pytest.approx(result.total_cost)
