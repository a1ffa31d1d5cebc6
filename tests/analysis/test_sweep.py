"""A study is planned at several values of one input."""

from dataclasses import replace

import pandas as pd
import pytest
from grids import deferral_case
from shared_cases import LATE, costing

import pypsa_nwa as nwa
from pypsa_nwa.analysis.plan_sharing import cheaper_of
from pypsa_nwa.planning.options import Options
from pypsa_nwa.study.paths import with_values


def test_a_point_takes_over_a_cheaper_plan_and_keeps_its_bound(planned):
    poor = replace(
        costing(planned, 5000, 600), study=planned.study.replace(storage_cost=0.2), status=nwa.Status.FEASIBLE
    )
    better = cheaper_of(poor, planned, Options())
    assert (better.total_cost, better.lower_bound, better.status) == (pytest.approx(50 + LATE), 600, "feasible")
    assert nwa.validate(better).problems == ()


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_sweep_of_line_capacity_gives_synergy_and_names_what_fails():
    swept = nwa.sweep(*deferral_case(), "line_capacity", [0.7, 1.0])
    table = swept.table.set_index(["value", "mode"])
    assert table.synergy[1.0, "coordinated"] == pytest.approx(0.75 - LATE / 1000)
    assert "10 MW short" in table.failed[0.7, "lines-only"]
    assert set(nwa.figures(swept)) == {"total", "costs", "built", "synergy"}


def test_any_number_of_a_study_can_be_swept():
    _, study = deferral_case()
    assert with_values(study, {"storage.battery.max_mw": 7}).storage[0].max_mw == 7
    assert with_values(study, {"stages.2.loads.town": 9}).stages[1].loads == {"town": 9}
    with pytest.raises(nwa.InputError, match="did you mean 'wind'"):
        with_values(study, {"curtailment_penalty.wnd": 1})
    with pytest.raises(nwa.InputError, match="line_capacity = -1: must be greater than 0"):
        with_values(study, {"line_capacity": -1})
