"""MATPOWER's angle limits, DC lines and costs, on two buses where arithmetic gives the answer."""

import math

import pytest

import pypsa_nwa as nwa

# Across a reactance of 0.1 per unit on 100 MVA.
MW_PER_DEGREE = math.radians(1000)
TABLES = {
    "bus": "1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9",
    "gen": "1 0 0 9 -9 1 100 1 200 0; 2 0 0 9 -9 1 100 1 200 0",
    "gencost": "2 0 0 2 10 0; 2 0 0 2 50 0",
    "branch": "",
}


@pytest.fixture
def case(tmp_path):
    def load(more="", **tables):
        text = "".join(f"mpc.{key} = [{rows}];\n" for key, rows in {**TABLES, **tables}.items())
        (tmp_path / "case.m").write_text(f"function mpc = case\nmpc.baseMVA = 100;\n{text}{more}")
        return nwa.load(tmp_path / "case.m")

    return load


def cost_with(imported):
    return 10 * imported + 50 * (100 - imported)


LIMITS = [
    ("1 2 0 0.1 0 0 0 0 0 0 1 -2 2", 2 * MW_PER_DEGREE),
    ("1 2 0 0.1 0 500 0 0 0 0 1 -30 2", 2 * MW_PER_DEGREE),
    ("2 1 0 0.1 0 0 0 0 0 0 1 -3 360", 3 * MW_PER_DEGREE),
    ("1 2 0 0.1 0 500 0 0 2 -1 1 -3 3", 2 * MW_PER_DEGREE),
    ("1 2 0 0.1 0 500 0 0 1 -4 1 -1 1", 5 * MW_PER_DEGREE),
    ("1 2 0 -0.1 0 500 0 0 0 0 1 -2 30", 2 * MW_PER_DEGREE),
    ("1 2 0 0.1 0 0 0 0 0 0 1 0 0", 100),
]


@pytest.mark.parametrize(("row", "imported"), [*LIMITS, ("1 2 0 0.1 0 0 0 0 0 0 1 -30 0", 0)])
@pytest.mark.slow
def test_angle_limits_of_a_branch(case, row, imported):
    assert nwa.plan(*case(branch=row), workers=1).total_cost == pytest.approx(cost_with(imported))


@pytest.mark.parametrize("method", ["auto", "decomposed"])
@pytest.mark.parametrize(("row", "imported"), LIMITS)
@pytest.mark.slow
def test_angle_limits_of_a_candidate(case, row, imported, method):
    result = nwa.plan(*case(ne_branch=f"{row} 7"), method=method, workers=1, gap=1e-6)
    assert result.total_cost == pytest.approx(7 + cost_with(imported))


@pytest.mark.parametrize("method", ["auto", "decomposed"])
@pytest.mark.slow
def test_a_candidate_limits_the_angle_only_once_it_is_built(case, method):
    branch = "1 2 0 0.1 0 80 0 0 0 0 1 -360 360"
    tight = "1 2 0 0.1 0 500 0 0 0 0 1 -30 1.8 7"
    assert nwa.plan(*case(branch=branch, ne_branch=tight), method=method).total_cost == pytest.approx(cost_with(80))
    result = nwa.plan(*case(branch=branch, ne_branch=f"{tight}; {tight}"), method=method, gap=1e-6)
    assert result.total_cost == pytest.approx(14 + cost_with(3 * 1.8 * MW_PER_DEGREE))
    assert nwa.validate(result).problems == ()


@pytest.mark.parametrize(
    ("ends", "price", "cost"),
    [("1 2", 3, 102 / 0.95 * 13), ("2 1", 0, (100 / 0.95 + 2) * 10)],
)
def test_dc_lines_lose_power_either_way(case, ends, price, cost):
    line = f"{ends} 1 0 0 0 0 1 1 -150 150 0 0 0 0 2 0.05"
    result = nwa.plan(*case(dcline=line, dclinecost=f"2 0 0 2 {price} 0"), workers=1)
    assert result.total_cost == pytest.approx(cost)


def test_a_dispatchable_load_buys_what_is_worth_its_price(case):
    gen = TABLES["gen"] + "; 1 0 0 0 0 1 100 1 0 -30"
    n, study = case(gen=gen, gencost=TABLES["gencost"] + "; 1 0 0 3 -90 -660 -30 -600 0 0")
    assert nwa.plan(n, study, workers=1).total_cost == pytest.approx(50 * 100 + 30 * (10 - 20))


def test_what_is_left_out_is_named(case):
    more = "mpc.reserves.req = 5;\nmpc.if.lims = [1 -5 5];\nmpc.gen_name = {'St John''s {1}'; \"50% gas\"};"
    n, _ = case(more, gencost=TABLES["gencost"] + "; 2 0 0 2 0 0; 2 0 0 2 1 0")
    assert list(n.generators.index) == ["St John's {1}", "50% gas"]
    assert "These parts of the file are left out: 'if.lims', 'reserves.req'." in n.meta["nwa_notes"]
    assert "The costs of these units' reactive power are left out: '50% gas'." in n.meta["nwa_notes"]


def test_tables_may_be_empty(case):
    n, study = case(gen="", gencost="", dcline="", dclinecost="", ne_branch="")
    assert (len(n.buses), len(n.generators), len(n.links), len(study.circuits)) == (2, 0, 0, 0)


@pytest.mark.parametrize(("ratings", "imported"), [("40 0 0", 40), ("40 50 0", 50), ("40 50 60", 60)])
@pytest.mark.slow
def test_the_emergency_rating_is_the_highest_short_term_one(case, ratings, imported):
    branch = f"1 2 0 0.1 0 {ratings} 0 0 1 -360 360"
    result = nwa.plan(*case(branch=f"{branch}; {branch}"), security="preventive")
    assert result.total_cost == pytest.approx(cost_with(imported))


def test_a_candidate_replaces_the_branch_beside_it_and_foreign_columns_are_named(case):
    old = "1 2 0 0.1 0 30 0 0 0 0 1 0 0"
    new = "%column_names% f_bus t_bus br_x rate_a construction_cost replace owner\n"
    new += "mpc.ne_branch = [2 1 0.1 80 7 1 4];"
    result = nwa.plan(*case(new, branch=old))
    assert result.total_cost == pytest.approx(7 + cost_with(80))
    assert any("ne_branch are left out: 'owner'" in text for text in result.notes)
    with pytest.raises(nwa.InputError, match=r"row 1: replace needs one branch.*there are 2"):
        case(new, branch=f"{old}; {old}")
