"""Comparisons, sweeps, what storage defers, and what each project is worth."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from grids import deferral_case

import pypsa_nwa as nwa
from pypsa_nwa.analysis.compare import saving
from pypsa_nwa.analysis.plan_sharing import cheaper_of
from pypsa_nwa.analysis.sweep import with_value
from pypsa_nwa.planning.options import Options

LATE = 1000 / 1.1**5


def test_compare(run, saved, tmp_path):
    code, out, _ = run("compare", saved / "study.nc", "--out", "compared")
    folder = tmp_path / "compared"
    assert code == 0
    totals = {
        mode: json.loads((folder / mode / "summary.json").read_text())["total_cost"]
        for mode in ("coordinated", "lines-only", "static")
    }
    assert totals == pytest.approx({"coordinated": 250 + LATE, "lines-only": 1000, "static": 1000})
    figures = json.loads((folder / "comparison.json").read_text())
    assert figures["synergy"] == pytest.approx(dict.fromkeys(("value", "low", "high"), 1 - (250 + LATE) / 1000))
    assert figures["non_wires"] == pytest.approx(
        {"wires": 1000 - LATE, "curtailment": 0, "other": 0, "storage": 250, "net": 750 - LATE}, abs=1e-6
    )
    assert pd.read_csv(folder / "non_wires.csv").iloc[0].tolist() == [
        "AB",
        "deferred",
        2030,
        2035,
        5,
        pytest.approx(1000 - LATE),
    ]
    values = pd.read_csv(folder / "project_values.csv").set_index("project")
    assert values.unserved_mwh.to_dict() == pytest.approx({"AB": 40 * 365 * 5, "battery at B": 10 * 365 * 5})
    assert values.net_value.isna().all()
    assert "Synergy index" in out
    assert "Storage as a non-wires alternative" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_project_is_worth_the_cost_that_it_saves():
    n, study = deferral_case()
    n.add("Generator", "diesel", bus="B", p_nom=100, marginal_cost=2)
    values = nwa.project_values(nwa.plan(n, study)).set_index("project")
    five_years = sum(1.1**-year for year in range(5))
    assert values.added_operating_cost["battery at B"] == pytest.approx(10 * 2 * 365 * five_years)
    assert values.net_value["AB"] == pytest.approx(40 * 2 * 365 * five_years / 1.1**5 - LATE)


def costing(result, total, bound):
    return replace(result, stages=result.stages.assign(lines=total / 2, storage=0, curtailment=0), lower_bound=bound)


def test_the_range_that_the_bounds_allow(planned):
    cheap, dear = costing(planned, 80, 72), costing(planned, 100, 90)
    assert saving(cheap, dear) == pytest.approx((0.2, 1 - 80 / 90, 0.28))
    assert saving(cheap, dear, dearer_is_exact=True) == pytest.approx((0.2, 0.2, 0.28))
    assert saving(cheap, costing(planned, 100, 70)).low == 0


def test_a_point_takes_over_a_cheaper_plan_and_keeps_its_bound(planned):
    poor = replace(
        costing(planned, 5000, 600), study=planned.study.replace(storage_cost=0.2), status=nwa.Status.FEASIBLE
    )
    better = cheaper_of(poor, planned, Options())
    assert (better.total_cost, better.lower_bound, better.status) == (pytest.approx(50 + LATE), 600, "feasible")
    assert nwa.validate(better).problems == ()


def test_an_interrupted_sweep_resumes(run, saved, tmp_path):
    def stop_at_the_second_point(state):
        if state.phase.startswith("storage_cost 2"):
            raise KeyboardInterrupt

    source = nwa.load(saved)
    with pytest.raises(KeyboardInterrupt):
        nwa.sweep(*source, values=[0.2, 2], folder=tmp_path / "sweep", on_progress=stop_at_the_second_point)
    first = tmp_path / "sweep" / "points" / "0.2" / "coordinated" / "summary.json"
    written = first.stat().st_mtime_ns
    assert run("sweep", saved, "--values", "0.2,2", "--out", "sweep")[0] == 0
    assert first.stat().st_mtime_ns == written
    assert pd.read_csv(tmp_path / "sweep" / "sweep.csv").total.tolist() == pytest.approx([50 + LATE, 1000])
    with pytest.raises(nwa.InputError, match="differs in its inputs"):
        nwa.sweep(source[0], source[1].replace(line_capacity=2), folder=tmp_path / "sweep")


def test_a_sweep_of_line_capacity_gives_synergy_and_names_what_fails():
    swept = nwa.sweep(*deferral_case(), "line_capacity", [0.7, 1.0])
    table = swept.table.set_index(["value", "mode"])
    assert table.synergy[1.0, "coordinated"] == pytest.approx(0.75 - LATE / 1000)
    assert "10 MW short" in table.failed[0.7, "lines-only"]
    assert set(nwa.figures(swept)) == {"total", "costs", "built", "synergy"}


def test_any_number_of_a_study_can_be_swept():
    _, study = deferral_case()
    assert with_value(study, "storage.battery.max_mw", 7).storage[0].max_mw == 7
    assert with_value(study, "stages.2.loads.town", 9).stages[1].loads == {"town": 9}
    with pytest.raises(nwa.InputError, match="did you mean 'wind'"):
        with_value(study, "curtailment_penalty.wnd", 1)
    with pytest.raises(nwa.InputError, match="line_capacity = -1: must be greater than 0"):
        with_value(study, "line_capacity", -1)
