"""The built-in cases, their best known plans, and the paper's accounting."""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import pypsa_nwa as nwa
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.study.plan import with_costs

ROOT = Path(__file__).parents[2]
# Million CNY, from two separately written models.
BEST = {
    ("rts24", "coordinated"): 1660.3,
    ("rts24", "lines-only"): 2116.95,
    ("rts24", "static"): 2903.7,
    ("north_china_23", "coordinated"): 2041.3,
    ("north_china_23", "lines-only"): 2680.13,
}


@pytest.mark.slow
@pytest.mark.parametrize(("case", "mode"), BEST)
def test_the_best_known_plans_cost_what_they_should(case, mode):
    result = nwa.evaluate(*nwa.load(case), ROOT / "networks" / case / "plans" / mode)
    assert result.total_cost / 1e6 == pytest.approx(BEST[case, mode], rel=1e-4 if mode == "lines-only" else 2e-3)


@pytest.mark.slow
def test_default_options_come_within_one_percent():
    """The other three pairs of case and mode are in `benchmarks/run.py plans`."""
    case, mode = "rts24", "coordinated"
    result = nwa.plan(*nwa.load(case), mode=mode)
    # The relaxation alone proves 1484.
    assert 1490 <= result.lower_bound / 1e6 <= BEST[case, mode] * 1.0001
    assert result.total_cost / 1e6 <= BEST[case, mode] * 1.01
    assert (len(result.steps), result.costs["unserved"]) == (360, 0)
    assert nwa.validate(result).problems == ()


def test_the_converters_give_the_shipped_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["rebuild_cases.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "rebuild_cases.py"))
    written = list(tmp_path.rglob("*.csv"))
    assert len(written) == 12
    for file in written:
        pd.testing.assert_frame_equal(pd.read_csv(file), pd.read_csv(ROOT / "networks" / file.relative_to(tmp_path)))


def test_rts24_is_the_expansion_benchmark(public):
    reference = public.parent / "cases" / "rts24"
    if not reference.is_dir():
        pytest.skip("the reference tables are absent")
    (n, study), corridors = nwa.load("rts24"), pd.read_csv(reference / "corridors.csv")
    ours = [[int(c.bus0), int(c.bus1), c.x_pu, c.rating_mw, c.max_new, c.cost / 1e6] for c in study.circuits]
    assert ours == corridors.drop(columns=["corridor", "existing"]).to_numpy().tolist()
    assert len(n.lines) + len(n.transformers) == corridors.existing.sum()
    assert n.loads.p_set.tolist() == pd.read_csv(reference / "loads.csv").peak_mw.tolist()
    plants = (
        n.generators.query("carrier == 'thermal'").eval("low = p_nom * p_min_pu").eval("ramp = p_nom * ramp_limit_up")
    )
    assert plants[["bus", "low", "p_nom", "ramp"]].to_numpy(float) == pytest.approx(
        pd.read_csv(reference / "thermal.csv").to_numpy()
    )


def test_thirty_of_the_papers_investment_figures_follow_from_its_plans():
    horizons = {case: lay_out(*nwa.load(case)) for case in ("rts24", "north_china_23")}
    verdicts = []
    for row in (
        pd.read_csv(ROOT / "networks" / "paper_tables.csv")
        .fillna({"circuits": "", "storage_bus_mw_mwh": ""})
        .itertuples()
    ):
        lines = [(row.stage, *name.split("-"), 1) for name in row.circuits.split()]
        storage = [(row.stage, *re.split("[:/]", build)) for build in row.storage_bus_mw_mwh.split()]
        plan = nwa.Plan(
            pd.DataFrame(lines, columns=["stage", "bus0", "bus1", "circuits"]),
            pd.DataFrame(storage, columns=["stage", "bus", "p_mw", "e_mwh"]),
        )
        horizon = horizons[row.case]
        costed = with_costs(fit_plan(horizon.grid, horizon.study, plan), horizon.study, horizon.weights)
        for table, printed, marked in (
            (costed.lines, row.line_cost, row.line_cost_follows),
            (costed.storage, row.storage_cost, row.storage_cost_follows),
        ):
            if pd.notna(printed):
                verdicts.append(abs(table.cost.sum() / 1e8 - printed) <= 0.00501)
                assert verdicts[-1] == (marked == "yes"), row
    assert (sum(verdicts), len(verdicts)) == (30, 37)
