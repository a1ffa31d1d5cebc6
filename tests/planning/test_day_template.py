"""The model that is derived for other days is the one that would have been built."""

import numpy as np
import pandas as pd
import pytest
from grids import circuit, days, grid, stages

import pypsa_nwa as nwa
from pypsa_nwa.analysis.plan_dispatch import dispatch_batches
from pypsa_nwa.horizon import batches, windows
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.layout import lay_out, with_whole_year
from pypsa_nwa.horizon.setup import set_up
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.day_template import DayTemplate
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.run import build_matrices


def setup_for(seed, follows_weather=False):
    """Two random days of eight steps, with a plan that builds the circuit."""
    n = grid("AB", [("AB", 0.1, 60)], {"B": 100}, {"A": (200, 5), "B": (100, 50)})
    n.add("Generator", "farm", bus="A", p_nom=80, carrier="wind")
    load, wind, cooling = np.random.default_rng(seed).uniform(0.3, 1, (3, 2, 8))
    study = nwa.Study(
        stages=stages(1, 1.2),
        days=days(load=load, wind=wind, **({"cooling": cooling} if follows_weather else {})),
        circuits=[circuit("AB", name="new", profile="cooling" if follows_weather else None)],
        curtailment_penalty={"wind": 20},
    )
    horizon = lay_out(n, study)
    plan = nwa.Plan(pd.DataFrame({"stage": [2], "candidate": ["new"], "circuits": [1]}))
    return set_up(horizon, fit_plan(horizon.grid, horizon.study, plan))


def assert_derived_is_built(template, setup):
    derived, built = template.matrices_for(setup).problem, build_matrices(setup, None).problem
    assert abs(derived.matrix - built.matrix).max() == 0
    for name in ("row_lower", "row_upper", "lower", "upper", "cost"):
        assert getattr(derived, name) == pytest.approx(getattr(built, name), rel=1e-9, abs=1e-9)


@pytest.mark.slow
def test_the_derived_model_is_the_built_one():
    with quiet():
        assert_derived_is_built(DayTemplate(build_matrices(setup_for(0), None)), setup_for(1))


@pytest.mark.slow
def test_windows_share_a_model_unless_one_starts_at_an_initial_level(monkeypatch):
    """The store fills from the wind of the first four days, so each window of two days has other levels."""
    monkeypatch.setattr(windows, "_IN_ONE_MODEL", 0)
    monkeypatch.setattr(batches, "_AT_ONCE", 48)
    n = grid("A", plants={"A": (100, 50)})
    n.set_snapshots(pd.date_range("2030-01-01", periods=8 * 24, freq="h"))
    load, wind = np.random.default_rng(0).uniform(0.5, 1, (2, 8 * 24))
    n.add("Load", "town", bus="A", p_set=40 * load)
    n.add("Generator", "farm", bus="A", p_nom=80, p_max_pu=wind * np.repeat([1, 0], 4 * 24))
    n.add("Store", "tank", bus="A", e_nom=1e4, e_initial=100, standing_loss=1e-3)
    with quiet():
        year = lay_out(n, with_whole_year(nwa.Study()))
        plan = fit_plan(year.grid, year.study, nwa.Plan())
        first, second, third, _ = (set_up(part, plan) for part in dispatch_batches(year, plan, n, Options()))
        template = DayTemplate(build_matrices(second, None))
        assert template.matrices_for(first) is None
        assert_derived_is_built(template, third)


def test_days_that_differ_in_a_rating_are_built():
    with quiet():
        assert DayTemplate(build_matrices(setup_for(0, True), None)).matrices_for(setup_for(1, True)) is None
