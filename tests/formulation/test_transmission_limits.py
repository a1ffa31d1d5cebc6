"""Global limits on transmission count the candidates too."""

import pandas as pd
import pytest
from grids import circuit, grid, lines_of
from shared_cases import RATING, pypsa_eur

import pypsa_nwa as nwa


@pytest.mark.parametrize("method", ["direct", "decomposed"])
@pytest.mark.parametrize(
    ("kind", "each"), [("transmission_volume_expansion_limit", 100), ("transmission_expansion_cost_limit", 2)]
)
@pytest.mark.slow
def test_a_limit_on_transmission_counts_old_and_new_circuits(method, kind, each):
    """The load needs four circuits, and the limit has room for two and a half."""
    n = pypsa_eur(load=4500, type=kind, constant=2.5 * RATING * each)
    study = nwa.Study(extendable_lines="circuits")
    result = nwa.plan(n, study, method=method)
    assert lines_of(result) == [(1, "line 0", 1)]
    assert result.total_cost == pytest.approx(2 * RATING + 4500 * 100 - 90 * 2 * 0.7 * RATING)
    with pytest.raises(nwa.InputError, match="'limit': the existing lines and the plan's circuits come to"):
        nwa.evaluate(n, study, nwa.Plan(lines=result.plan.lines.assign(circuits=2)))


def test_a_limit_on_volume_needs_the_length_of_each_candidate():
    n = pypsa_eur(type="transmission_volume_expansion_limit", constant=1e6)
    with pytest.raises(nwa.InputError, match="give the candidates 'A-B' a length"):
        nwa.plan(n, nwa.Study(circuits=[circuit("AB")]))


def corridor(periods=(2030,), **line):
    """A load of 400 MW behind an extendable line of 100. Each new circuit costs 100 and saves 4,000."""
    n = grid("AB", loads={"B": 400}, plants={"A": (500, 10), "B": (500, 50)})
    n.investment_periods = list(periods)
    n.add("Carrier", "AC")
    figures = {"x": 0.1, "s_nom": 100, "s_nom_extendable": True, "capital_cost": 1, "carrier": "AC", **line}
    n.add("Line", "AB", bus0="A", bus1="B", **figures)
    return n


def as_circuits(n):
    return nwa.plan(n, nwa.Study(extendable_lines="circuits"), workers=1)


@pytest.mark.parametrize(("bus", "circuits"), [("", 1), ("A", 1), ("B", 3)])
@pytest.mark.slow
def test_a_limit_on_capacity_counts_a_line_at_its_first_bus(bus, circuits):
    n = corridor()
    limit = {"carrier_attribute": "AC", "sense": "<=", "constant": 250, "investment_period": 2030, "bus": bus}
    n.add("GlobalConstraint", "most", type="tech_capacity_expansion_limit", **limit)
    assert lines_of(as_circuits(n)) == [(1, "line AB", circuits)]


def test_a_limit_on_cost_leaves_out_fom_cost():
    n = corridor(fom_cost=2)
    limit = {"carrier_attribute": "AC", "sense": "<=", "constant": 300}
    n.add("GlobalConstraint", "most", type="transmission_expansion_cost_limit", **limit)
    assert lines_of(as_circuits(n)) == [(1, "line AB", 2)]


def test_a_limit_on_growth_counts_what_is_new_in_each_stage():
    """The line itself fills the first stage, and the second may add 150 MW and 60% of 100."""
    n = corridor(periods=(2030, 2031))
    n.carriers.loc["AC", ["max_growth", "max_relative_growth"]] = 150, 0.6
    assert lines_of(as_circuits(n)) == [(2, "line AB", 2)]


def test_a_limit_on_growth_is_shared_with_pypsas_own_assets_also_in_the_planned_network():
    n = corridor()
    n.add("Link", "link", bus0="A", bus1="B", carrier="AC", p_nom_extendable=True, capital_cost=5)
    n.carriers.loc["AC", "max_growth"] = 230
    result = as_circuits(n)
    assert (lines_of(result), result.network.links.p_nom_opt["link"]) == ([(1, "line AB", 1)], pytest.approx(30))
    assert result.network.carriers.max_growth["AC"] == pytest.approx(30)


@pytest.mark.parametrize(
    ("line", "mw"),
    [({"s_nom_set": 130}, 130), ({"s_nom_max": 60}, 60), ({"s_nom_mod": 70, "s_nom_max": 300}, 280)],
)
def test_a_line_has_only_a_size_that_pypsa_allows(line, mw):
    result = as_circuits(corridor(**line))
    assert result.network.lines.s_nom_opt.tolist() == pytest.approx([mw])
    assert any(next(iter(line)) in note for note in result.notes)


def test_new_circuits_follow_the_varying_rating_of_a_line_that_is_not_there_yet():
    n = grid("AB", loads={"B": 100}, plants={"A": (500, 10), "B": (500, 50)}, steps=2)
    sizes = {"s_nom_mod": 100, "s_nom_max": 100, "s_nom_extendable": True, "s_max_pu": pd.Series([0.9, 0.4])}
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, capital_cost=1, **sizes)
    result = as_circuits(n)
    assert result.total_cost == pytest.approx(100 + 130 * 10 + 70 * 50)
    assert result.network.lines_t.s_max_pu.iloc[:, -1].tolist() == pytest.approx([0.9, 0.4])


@pytest.mark.parametrize("method", ["direct", "decomposed"])
@pytest.mark.slow
def test_new_circuits_end_with_their_line(method):
    n, study = corridor((2030, 2035, 2040), build_year=2000, lifetime=37), nwa.Study(extendable_lines="circuits")
    result = nwa.plan(n, study, method=method, workers=1)
    assert lines_of(result) == [(1, "line AB", 3)]
    assert result.total_cost == pytest.approx(2 * (300 + 400 * 10) + 400 * 50)
    with pytest.raises(nwa.InputError, match="would outlive its extendable line"):
        nwa.evaluate(n, study, nwa.Plan(lines=result.plan.lines.assign(stage=2)))


def test_a_line_with_no_life_gets_no_circuit():
    assert as_circuits(corridor(build_year=2030, lifetime=0)).total_cost == pytest.approx(400 * 50)


@pytest.mark.parametrize("line", [{"s_nom": 100}, {"s_nom": 0, "s_nom_mod": 100}])
def test_a_circuit_adds_its_rating_to_a_line_that_is_held_above_its_size(line):
    result = as_circuits(corridor(s_nom_min=200, s_nom_max=300, **line))
    assert result.total_cost == pytest.approx(100 + 300 * 10 + 100 * 50)


@pytest.mark.parametrize(
    "limit",
    [
        {"type": "transmission_volume_expansion_limit", "constant": 4000},
        {"type": "tech_capacity_expansion_limit", "constant": 400, "investment_period": 2030},
    ],
)
def test_a_line_that_is_replaced_leaves_its_room_in_a_limit(limit):
    n = corridor(length=10, s_nom_max=100)
    n.add("GlobalConstraint", "most", carrier_attribute="AC", sense="<=", **limit)
    rebuilt = circuit("AB", mw=200, cost=1, length=10, replaces="AB", max_new=3)
    result = nwa.plan(n, nwa.Study(extendable_lines="circuits", circuits=[rebuilt]), workers=1)
    assert result.total_cost == pytest.approx(2 + 400 * 10)
    assert result.network.global_constraints.constant["most"] == 0


@pytest.mark.parametrize(
    ("ends", "limit", "mw"), [("BA", {"bus": "A", "investment_period": 2030}, 200), ("AB", {}, 50)]
)
@pytest.mark.slow
def test_a_limit_on_capacity_is_shared_with_pypsas_own_assets_at_its_bus(ends, limit, mw):
    n = corridor()
    link = {"carrier": "AC", "p_nom_extendable": True, "p_min_pu": -1, "capital_cost": 5}
    n.add("Link", "link", bus0=ends[0], bus1=ends[1], **link)
    most = {"type": "tech_capacity_expansion_limit", "carrier_attribute": "AC", "sense": "<=", "constant": 250}
    n.add("GlobalConstraint", "most", **most, **limit)
    result = as_circuits(n)
    assert (lines_of(result), result.network.links.p_nom_opt["link"]) == ([(1, "line AB", 1)], pytest.approx(mw))
    assert result.network.global_constraints.type.tolist() == ([] if limit else [most["type"]])
