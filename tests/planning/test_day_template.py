"""The model that is derived for other days is the one that would have been built."""

import numpy as np
import pandas as pd
import pytest
from grids import circuit, days, grid, stages

import pypsa_nwa as nwa
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.horizon.setup import set_up
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.day_template import DayTemplate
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


@pytest.mark.slow
def test_the_derived_model_is_the_built_one():
    with quiet():
        derived = DayTemplate(build_matrices(setup_for(0), None)).matrices_for(setup_for(1)).problem
        built = build_matrices(setup_for(1), None).problem
    assert abs(derived.matrix - built.matrix).max() == 0
    for name in ("row_lower", "row_upper", "lower", "upper", "cost"):
        assert getattr(derived, name) == pytest.approx(getattr(built, name), rel=1e-9, abs=1e-9)


def test_days_that_differ_in_a_rating_are_built():
    with quiet():
        assert DayTemplate(build_matrices(setup_for(0, True), None)).matrices_for(setup_for(1, True)) is None
