"""Networks as PyPSA users have them, and the hook in their own `optimize`."""

import logging
import warnings

import numpy as np
import pypsa
import pytest
import xarray as xr
from grids import circuit, days, deferral_case, grid, lines_of, stages

import pypsa_nwa as nwa

NEWER = "maintainable" in pypsa.Network().generators
newer = pytest.mark.skipif(not NEWER, reason="needs PyPSA 1.4")


def with_link(n):
    n.add("Link", "hvdc", bus0="A", bus1="C", p_nom=30, efficiency=0.95, marginal_cost=1)


def with_store(n):
    n.add("Store", "tank", bus="C", e_nom=60, e_initial=40, standing_loss=0.01)


def with_storage_unit(n):
    n.add(
        "StorageUnit", "dam", bus="C", p_nom=20, max_hours=3, inflow=3, state_of_charge_initial=20, efficiency_store=0.8
    )


def with_extendables(n):
    n.add("Generator", "new", bus="C", p_nom_extendable=True, p_nom=5, capital_cost=90, marginal_cost=20)
    n.lines.loc["AC", ["s_nom_extendable", "capital_cost"]] = True, 60


def with_lifetimes(n):
    n.add("Generator", "old", bus="C", p_nom=20, marginal_cost=2, build_year=2000, lifetime=35)
    n.add("Line", "late", bus0="A", bus1="C", x=0.1, s_nom=60, build_year=2040)


def with_global_constraint(n):
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators.loc["plant A", "carrier"] = "coal"
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=250)


def with_commitment(n):
    n.add(
        "Generator",
        "unit",
        bus="C",
        p_nom=80,
        p_min_pu=0.7,
        committable=True,
        marginal_cost=20,
        start_up_cost=150,
        min_up_time=2,
        up_time_before=0,
    )


def with_maintenance(n):
    n.add("Generator", "unit", bus="C", p_nom=30, maintainable=True, maintenance_duration=1, maintenance_events=1)


def with_angle_limit(n):
    n.lines.loc["AC", "v_ang_max"] = 1.0


FEATURES = [
    with_link,
    with_store,
    with_storage_unit,
    with_extendables,
    with_lifetimes,
    with_global_constraint,
    with_commitment,
]


def triangle():
    lines = [("AB", 0.1, 60), ("BC", 0.1, 60), ("AC", 0.1, 40)]
    n = grid("ABC", lines, {"C": [40, 110, 70, 120]}, {"A": (200, 10), "C": (200, 50)}, steps=4)
    n.snapshot_weightings.loc[:, :] = np.array([[1.0], [2], [3], [1]])
    return n


def with_everything(n):
    for feature in FEATURES:
        feature(n)


@pytest.mark.parametrize(
    ("feature", "periods"),
    [
        *((feature, False) for feature in FEATURES),
        *((feature, True) for feature in (with_lifetimes, with_everything)),
        *(pytest.param(feature, False, marks=newer) for feature in (with_maintenance, with_angle_limit)),
    ],
)
def test_the_cost_is_that_of_plain_pypsa(feature, periods):
    n = triangle()
    if periods:
        n.investment_periods = [2030, 2040]
        n.investment_period_weightings["objective"] = [7.0, 4.0]
    feature(n)
    result = nwa.plan(n, nwa.Study(), gap=1e-9)
    n.optimize(multi_investment_periods=periods, include_objective_constant=False, mip_rel_gap=0)
    assert result.total_cost == pytest.approx(n.objective)
    assert not periods or nwa.validate(result).problems == ()


def test_all_features_with_candidates_by_both_methods():
    n = triangle()
    for feature in FEATURES[:-1]:
        feature(n)
    n.lines.loc["AC", "s_nom_max"] = 80
    study = nwa.Study(stages=stages(1, 1.3, years=10), circuits=[circuit("AC", cost=3000, max_new=2)])
    direct, fast = (nwa.plan(n, study, method=method, gap=1e-7) for method in ("direct", "decomposed"))
    assert fast.total_cost == pytest.approx(direct.total_cost)
    assert nwa.validate(fast).problems == ()


@pytest.mark.parametrize("feature", [with_store, with_global_constraint, with_commitment, "energy limit"])
def test_each_stage_repeats_a_network_without_periods(feature):
    n = triangle()
    if feature == "energy limit":
        n.generators.loc["plant A", "e_sum_max"] = 200
    else:
        feature(n)
    result = nwa.plan(n, nwa.Study(stages=stages(1, 1, years=3)), gap=1e-9)
    n.optimize(include_objective_constant=False)
    assert result.stages.total.tolist() == pytest.approx(
        [3 * n.objective] * 2, rel=0.2 if feature == with_commitment else 1e-6
    )
    assert result.stages.total[1] == pytest.approx(3 * n.objective)


def test_a_lifetime_with_no_build_year_retires_nothing():
    n = grid("A", loads={"A": 10}, plants={"A": (20, 3)})
    n.generators.lifetime = 25
    n.add("Generator", "closed", bus="A", p_nom=20, build_year=1990, lifetime=30)
    result = nwa.plan(n, nwa.Study(stages=stages(1)))
    assert result.total_cost == pytest.approx(30)
    assert "Generator 'closed': it serves in no stage, by its build_year and lifetime." in result.notes


def test_commitment_stays_within_a_typical_day():
    n = grid("A", loads={"A": 100}, plants={"A": (100, 50)})
    n.add("Generator", "unit", bus="A", p_nom=100, p_min_pu=0.9, committable=True, start_up_cost=7, min_up_time=3)
    result = nwa.plan(n, nwa.Study(days=days(10, load=[[0.1, 1], [0.1, 0.1]])))
    assert result.total_cost == pytest.approx(10 * (3 * 10 * 50 + 7))
    assert result.method == "direct"
    assert "committable" in " ".join(result.notes)


def test_a_stop_before_the_first_snapshot_binds_each_stage_but_no_typical_day():
    n = grid("A", loads={"A": [100, 100]}, plants={"A": (100, 50)}, steps=2)
    n.add("Generator", "unit", bus="A", p_nom=100, committable=True, min_down_time=2)
    n.generators.loc["unit", ["up_time_before", "down_time_before"]] = 0, 1
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1, years=1))).stages.total.tolist() == pytest.approx([5000, 5000])
    assert nwa.plan(n, nwa.Study(days=days(load=[[1, 1]]))).total_cost == pytest.approx(0)


def test_the_decomposed_method_refuses_commitment_by_name():
    n = triangle()
    with_commitment(n)
    with pytest.raises(nwa.InputError, match="committable"):
        nwa.plan(n, nwa.Study(circuits=[circuit("AC")]), method="decomposed")


@pytest.mark.parametrize(
    ("component", "name", "key", "value", "message"),
    [
        ("lines", "AB", "s_nom", -5, "Line 'AB': s_nom is negative"),
        ("lines", "AB", "x", np.nan, "Line 'AB': x is empty"),
        ("lines", "AB", "bus1", "b", "Line 'AB': the network has no bus 'b'; did you mean 'B'"),
        ("lines", slice(None), "x", 0.0, "loop with no reactance"),
        ("buses", "A", "v_nom", 0, "Bus 'A': v_nom must be above 0"),
        ("generators", "plant A", "marginal_cost_quadratic", 0.1, "'plant A': marginal_cost_quadratic"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(component, name, key, value, message):
    n = triangle()
    n.generators.p_nom_extendable = True
    getattr(n, component).loc[name, key] = value
    with pytest.raises(nwa.InputError, match=message):
        nwa.plan(n, nwa.Study(circuits=[circuit("AC")]))


def test_a_candidate_is_refused_where_nothing_bounds_its_angle():
    """No line has a largest size, and nothing limits what the plants can sell to the market."""
    n = triangle()
    n.add("Generator", "market", bus="C", p_min_pu=-1, p_max_pu=0)
    n.generators.p_nom_extendable = n.lines.s_nom_extendable = True
    with pytest.raises(nwa.InputError, match="nothing bounds the angle across the candidates 'A-C'"):
        nwa.plan(n, nwa.Study(circuits=[circuit("AC")]))


def test_maintenance_is_refused_where_it_would_be_misread():
    n = triangle()
    with_maintenance(n)
    for study in [nwa.Study(stages=stages(1, 1)), nwa.Study(days={"steps": 2}), *[nwa.Study()] * (not NEWER)]:
        with pytest.raises(nwa.InputError, match=r"Generator 'unit': .*maintenance"):
            nwa.plan(n, study)


@newer
def test_piecewise_curves_are_refused(tmp_path):
    n = triangle()
    n.add("Generator", "unit", bus="C", p_nom=30, marginal_cost={0: 0, 0.5: 20, 1: 40})
    with pytest.raises(nwa.InputError, match="Generator 'unit': a piecewise marginal_cost"):
        nwa.plan(n, nwa.Study())
    for name, export in (("n.nc", n.export_to_netcdf), ("n", n.export_to_csv_folder)):
        export(tmp_path / name)
        with pytest.raises(nwa.InputError, match=r"marginal_cost.*: piecewise"):
            nwa.load(tmp_path / name)


def test_a_later_pypsas_curves_are_not_passed_over(tmp_path):
    triangle().export_to_netcdf().assign(generators_pw_marginal_cost=xr.DataArray([0.0])).to_netcdf(tmp_path / "n.nc")
    triangle().export_to_csv_folder(tmp_path / "n")
    (tmp_path / "n" / "generators-marginal_cost-pw.csv").write_text("name,plant A\nattribute,p_pu\n0,0\n")
    for name in ("n.nc", "n"):
        with pytest.raises(nwa.InputError, match=r"marginal_cost.*: piecewise"):
            nwa.load(tmp_path / name)


def test_a_radial_line_may_have_no_reactance():
    result = nwa.plan(grid("AB", [("AB", 0, 100)], {"B": 50}, {"A": (100, 2)}), nwa.Study())
    assert result.total_cost == pytest.approx(100)
    assert nwa.validate(result).problems == ()


def test_a_busy_bus_gets_its_candidates():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150})
    n.add("Generator", [f"unit {i}" for i in range(40)], bus="A", p_nom=5, marginal_cost=1)
    assert nwa.plan(n, nwa.Study(circuits=[circuit("AB")])).total_cost == pytest.approx(1150)


def test_the_callers_solved_network_is_unchanged_and_nothing_is_printed(capfd, caplog):
    n = triangle()
    n.optimize(include_objective_constant=False)
    before = {c.name: c.static.copy() for c in n.components}, n.generators_t.p.copy(), dict(n.meta), n.model
    capfd.readouterr()
    caplog.clear()
    with warnings.catch_warnings(), caplog.at_level(logging.INFO):
        warnings.simplefilter("error")
        nwa.validate(nwa.plan(n, nwa.Study(stages=stages(1, 1.2), circuits=[circuit("AC")], line_capacity=0.9)))
    assert all(c.static.equals(before[0][c.name]) for c in n.components)
    assert n.generators_t.p.equals(before[1])
    assert (n.meta, n.model) == before[2:]
    assert (*capfd.readouterr(), caplog.records) == ("", "", [])


def no_storage(n, snapshots):
    n.model.add_constraints(n.model["nwa_storage_mw"].sum() <= 5, name="little_storage")


def test_plan_composes_with_the_users_hook():
    result = nwa.plan(*deferral_case(), method="decomposed", extra_functionality=no_storage)
    assert lines_of(result) == [(1, "AB", 1)]
    with pytest.raises(nwa.InputError, match="constraints of your own"):
        nwa.project_values(result)


@pytest.mark.parametrize(("mode", "extra"), [("coordinated", no_storage), ("static", None)])
def test_the_user_calls_optimize(mode, extra):
    prepared = nwa.prepare(*deferral_case(), mode=mode, extra_functionality=extra)
    with pytest.raises(nwa.NoPlanError, match="no solution"):
        prepared.result()
    prepared.network.optimize(extra_functionality=prepared.hook, solver_name="highs", **prepared.options)
    theirs = prepared.result()
    assert (lines_of(theirs), theirs.status, theirs.total_cost) == ([(1, "AB", 1)], "optimal", pytest.approx(1000))
    assert nwa.validate(theirs).problems == ()


def test_the_users_failed_solve_is_no_plan():
    n, study = deferral_case()
    prepared = nwa.prepare(n, study)
    with pytest.raises(nwa.InputError, match="multi_investment_periods"):
        prepared.network.optimize(extra_functionality=prepared.hook, include_objective_constant=False)
    prepared.network.optimize(extra_functionality=prepared.hook, time_limit=0.0, presolve="off", **prepared.options)
    with pytest.raises(nwa.NoPlanError, match="without a plan"):
        prepared.result()
    prepared = nwa.prepare(n, study.replace(circuits=()))
    prepared.network.optimize(extra_functionality=prepared.hook, **prepared.options)
    with pytest.raises(nwa.InfeasibleError, match="26 MW short"):
        prepared.result()


def test_plain_pypsa_opens_and_solves_the_planned_network(saved):
    n = pypsa.Network(saved / "network.nc")
    assert n.lines.build_year.to_dict() == {"old": 0, "AB new 2035": 2035}
    assert n.statistics().loc[("StorageUnit", "battery"), "Optimal Capacity"].tolist() == pytest.approx([10, 10])
    n.generators.marginal_cost = 1
    assert n.optimize(multi_investment_periods=True, include_objective_constant=False) == ("ok", "optimal")
