"""Takes a small study through both methods and the saved folder, as a user would."""

import pytest

import pypsa_nwa as nwa

UNDISCOUNTED = {"discount_rate": 0}


def planned_both_ways(n, study, folder, report=False):
    """The direct method's result, read from its folder. The other method and `evaluate` must give its cost."""
    nwa.save_study(n, study, folder / "study.nc")
    n, study = nwa.load(folder / "study.nc")
    results = [nwa.plan(n, study, method=method, gap=1e-7) for method in ("direct", "decomposed")]
    nwa.save(results[0], folder / "result", report=report)
    results.append(nwa.evaluate(n, study, folder / "result"))
    assert [each.total_cost for each in results[1:]] == pytest.approx([results[0].total_cost] * 2, rel=1e-6)
    assert nwa.validate(folder / "result").problems == nwa.validate(results[1]).problems == ()
    return nwa.load_result(folder / "result")
