"""Cases in which the relaxations of the decomposed method could lead to a wrong plan."""

import pytest
from enumeration import random_study
from grids import circuit, days, grid, lines_of, technology

import pypsa_nwa as nwa


def test_a_start_is_the_first_plan():
    n, study = random_study(2)
    best, seen = nwa.plan(n, study), []
    nwa.plan(n, study, method="decomposed", start=best, on_plan=seen.append, gap=0.5)
    assert [lines_of(plan) for plan in seen] == [lines_of(best)]


def test_a_tiny_shortfall_is_not_bought_at_the_penalty():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100.01}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB", cost=1e8)]), method="decomposed")
    assert (lines_of(result), result.status) == ([(1, "A-B", 1)], "optimal")


def test_a_plan_that_works_only_by_burning_energy_is_not_returned():
    """A must-run surplus of 1 MW that losses could swallow, if storage ran both ways."""
    n = grid("AB", loads={"A": 50, "B": 50}, plants={"B": (100, 0)})
    n.add("Generator", "nuclear", bus="A", p_nom=51, p_min_pu=1)
    storage = [technology(efficiency_store=0.9, efficiency_dispatch=0.9)]
    study = nwa.Study(days=days(load=[[1]]), circuits=[circuit("AB", cost=1e4)], storage=storage)
    result = nwa.plan(n, study, method="decomposed")
    assert (lines_of(result), result.total_cost) == ([(1, "A-B", 1)], pytest.approx(1e4))


@pytest.mark.parametrize("limits", [{}, {"time_limit": 600}])
def test_no_storage_is_bought_for_burning_energy(limits):
    """The night takes 10 MW, so 20 of the 100 MW of surplus can be stored. Running both ways, more MW would pay."""
    n = grid("A", loads={"A": 10}, plants={"A": (10, 0)})
    n.add("Generator", "wind", bus="A", p_nom=110, carrier="wind")
    study = nwa.Study(
        days=days(load=[[1, 1]], wind=[[1, 0]]),
        storage=[technology(efficiency_store=0.5, efficiency_dispatch=1)],
        curtailment_penalty={"wind": 100},
    )
    result = nwa.plan(n, study, method="decomposed", **limits)
    assert result.storage[["p_mw", "e_mwh"]].to_numpy().tolist() == [pytest.approx([20, 10])]
    assert result.total_cost == pytest.approx(20 + 10 + 80 * 100)


def test_a_shifter_that_no_dispatch_can_carry_is_not_built():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 120}, {"A": (500, 1)})
    circuits = [circuit("AB", cost=1, phase_shift=40, name="wild"), circuit("AB", name="tame")]
    assert lines_of(nwa.plan(n, nwa.Study(circuits=circuits), method="decomposed")) == [(1, "tame", 1)]
