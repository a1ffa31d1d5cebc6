"""The screening of candidates on large grids, against enumeration and the direct method."""

import pytest
from enumeration import cheapest_by_enumeration, random_study

import pypsa_nwa as nwa
from pypsa_nwa.solve.decomposed import run as decomposed
from pypsa_nwa.solve.decomposed import screening


@pytest.fixture
def screened(monkeypatch):
    """Treats every grid as large, lets in one candidate at a time, and collects each screening."""
    runs, real = [], screening.Screening.run
    monkeypatch.setattr(decomposed, "_has_large_days", lambda parts: True)
    monkeypatch.setattr(screening, "_ADMITTED_AT_ONCE", 1)
    monkeypatch.setattr(screening.Screening, "run", lambda self, *given: runs.append(self) or real(self, *given))
    return runs


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow
def test_screening_bounds_the_optimum_found_by_enumeration(screened, seed):
    n, study = random_study(seed)
    least, _ = cheapest_by_enumeration(n, study)
    result = nwa.plan(n, study, method="decomposed", gap=1e-6)
    assert result.total_cost == pytest.approx(least, rel=1e-5)
    assert 0 < screened[0].bound * screened[0]._control.money <= least * (1 + 1e-7)


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.slow
def test_screening_with_storage_bounds_the_direct_optimum(screened, seed):
    n, study = random_study(seed, storage=True)
    least = nwa.plan(n, study, method="direct", gap=1e-7).total_cost
    result = nwa.plan(n, study, method="decomposed", effort=0.2)
    assert 0 < screened[0].bound * screened[0]._control.money <= least * (1 + 1e-7)
    assert least * (1 - 1e-6) <= result.total_cost <= 1.05 * least
    assert nwa.validate(result).problems == ()
