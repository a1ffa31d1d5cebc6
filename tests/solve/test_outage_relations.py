"""Packs of random grids keep the relations of `outage_relations.py`, and both ways of solving them agree."""

import numpy as np
import pytest
from outage_relations import LOSSES, RESPONSES, check_pack, optimum, packed, random_island

from pypsa_nwa.planning import run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [0, 9, 13, 16])
def test_the_relations_hold(seed):
    counts, failures = check_pack(seed, draws=8)
    assert (failures, counts["draws"]) == ([], 8)


@pytest.mark.parametrize("seed", range(3))
def test_the_outages_as_they_are_written_cost_what_their_rows_do(seed):
    rng = np.random.default_rng(seed)
    islands = {f"{number}": random_island(rng) for number in range(3)}
    n, study = packed(islands, seed % 2, {"response": RESPONSES[seed], **(LOSSES[2 - seed] or {})})
    written = run.plan(n, study, "coordinated", run.Options(method="direct", gap=1e-7))
    searched = run.plan(n, study, "coordinated", run.Options(method="decomposed", effort=0.1))
    assert written.total_cost == pytest.approx(optimum(n, study).total_cost, rel=1e-6)
    assert searched.lower_bound * (1 - 1e-6) <= written.total_cost <= searched.total_cost * (1 + 1e-6)
