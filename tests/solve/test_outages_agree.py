"""With outages, the grids written out, the rows added as needed, and trying every plan give the same cost."""

import numpy as np
import pytest
from grids import technology
from outage_enumeration import cheapest_secure_plan, random_secure_study, with_a_line_to_rebuild

import pypsa_nwa as nwa
from pypsa_nwa.planning import run

RESPONSES = ["preventive", "storage", "corrective"]
QUICK = [(0, "preventive"), (2, "corrective")]
DRAWS = [
    pytest.param(seed, response, marks=[] if (seed, response) in QUICK else [pytest.mark.slow])
    for seed in range(8)
    for response in RESPONSES
]


def planned(n, study, method):
    return run.plan(n, study, "coordinated", run.Options(method=method, gap=1e-7))


@pytest.mark.parametrize(("seed", "response"), DRAWS)
@pytest.mark.slow
def test_both_methods_find_the_cheapest_secure_plan(seed, response):
    n, study = random_secure_study(seed, response)
    least = cheapest_secure_plan(n, study)
    for method in ("direct", "decomposed"):
        if np.isinf(least):
            with pytest.raises(nwa.InfeasibleError, match="survive each outage"):
                planned(n, study, method)
            continue
        result = planned(n, study, method)
        assert (result.total_cost, result.lower_bound) == pytest.approx((least, least), rel=1e-6)
        assert result.progress.bound.max() <= least * (1 + 1e-6)
    if np.isfinite(least):
        assert nwa.validate(result).problems == ()


@pytest.mark.slow
def test_the_direct_method_adds_outages_as_needed_where_they_are_too_many_to_write_out(monkeypatch):
    monkeypatch.setitem(run._MOST_OUTAGE_ROWS, "direct", 0)
    n, study = random_secure_study(2, "corrective")
    result, least = planned(n, study, "direct"), cheapest_secure_plan(n, study)
    assert (result.total_cost, result.lower_bound) == pytest.approx((least, least), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("response", ["preventive", "storage"])
def test_with_storage_to_size_the_direct_optimum_is_between_bound_and_cost(response):
    n, study = random_secure_study(0, response)
    battery = technology(cost_per_mw=300, cost_per_mwh=200, efficiency_store=0.9, efficiency_dispatch=0.9, max_mw=30)
    study = study.replace(storage=[battery], storage_sites=[{"bus": bus} for bus in "CDE"])
    direct, fast = planned(n, study, "direct"), planned(n, study, "decomposed")
    assert fast.lower_bound * (1 - 1e-6) <= direct.total_cost <= fast.total_cost * (1 + 1e-6)
    assert fast.total_cost <= direct.total_cost * 1.005
    assert nwa.validate(fast).problems == nwa.validate(direct).problems == ()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "cost"), [("garver6_fixed", 298), ("garver6_redispatch", 180)])
@pytest.mark.parametrize("response", ["preventive", "corrective"])
def test_published_optima_with_outages(public, name, cost, response):
    result = nwa.plan(*nwa.load(public / "tep" / f"{name}.m"), security=response)
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(cost))
    assert nwa.validate(result).problems == ()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "response"), [(0, "storage"), (2, "preventive"), (5, "corrective")])
def test_a_line_that_can_be_rebuilt(seed, response):
    n, study = random_secure_study(seed, response)
    study = with_a_line_to_rebuild(n, study)
    least = cheapest_secure_plan(n, study)
    assert [planned(n, study, method).total_cost for method in ("direct", "decomposed")] == pytest.approx([least] * 2)
