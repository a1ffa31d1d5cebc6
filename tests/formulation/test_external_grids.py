"""External grids hold their angles. The answers come from the physics, or from pandapower on the user's own net."""

import copy
from dataclasses import replace

import pandapower as pp
import pandas as pd
import pytest

import pypsa_nwa as nwa
from pypsa_nwa.analysis.grid_today import GridToday
from pypsa_nwa.planning.caveats import caveats

pytestmark = pytest.mark.skipif(pd.__version__ >= "3", reason="pandapower cannot build a net under pandas 3")
SECOND = nwa.Circuit(name="second", bus0="0", bus1="1", x_ohm=4, rating_mw=100, cost=1e6, max_new=2)


def town_between_two_grids(load=150, degrees=0.0, far_mw=100, **keys):
    """At equal angles the 4 ohms to the west carry four fifths of the load, and the 16 to the east the rest."""
    net = pp.create_empty_network()
    west, town, east = pp.create_buses(net, 3, 110)
    for bus, km, mw, angle in ((west, 10, 100, 0.0), (east, 40, far_mw, degrees)):
        pp.create_ext_grid(net, bus, va_degree=angle, **keys)
        pp.create_line_from_parameters(net, bus, town, km, 0.01, 0.4, 0, mw / 110 / 3**0.5, name=f"{km} km")
    pp.create_load(net, town, load)
    return net


@pytest.mark.parametrize(("degrees", "circuits"), [(0, 1), (3, 0)])
@pytest.mark.slow
def test_the_flows_are_those_of_pandapowers_power_flow(degrees, circuits, tmp_path):
    net = town_between_two_grids(degrees=degrees)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(circuits=[SECOND]))
    assert result.lines.circuits.sum() == circuits
    for _ in range(circuits):
        pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 1)
    exported = nwa.to_pandapower(result, 1)
    for each in (net, exported):
        pp.rundcpp(each, numba=False)
        assert result.network.lines_t.p0.iloc[0].tolist() == pytest.approx(each.res_line.p_from_mw.tolist(), abs=1e-3)
    assert (len(exported.ext_grid), len(exported.trafo)) == (2, 0)
    nwa.save(result, tmp_path / "plan")
    check = nwa.validate(nwa.load_result(tmp_path / "plan"), ac=True, n_minus_1=True)
    assert check.passed and check.ac.converged.all() and check.islanding.empty
    assert check.ac.dc_error_mw.max() < 3


def test_controllable_grids_are_steered_and_the_result_says_so():
    result = nwa.plan(nwa.from_pandapower(town_between_two_grids(controllable=True)), nwa.Study(circuits=[SECOND]))
    assert result.lines.empty and "steered_grids" in caveats(result)


@pytest.mark.parametrize(
    ("load", "far_mw", "circuits", "method"),
    [(90, 100, 0, "decomposed"), (150, 50, 2, "direct"), (150, 50, 2, "decomposed"), (120, 50, 1, "decomposed")],
)
@pytest.mark.slow
def test_after_an_outage_the_other_grid_takes_over(load, far_mw, circuits, method):
    # With one western circuit left, that carries four fifths of the load. With none, the eastern line carries it all.
    study = nwa.Study(circuits=[SECOND], security=nwa.Security())
    result = nwa.plan(nwa.from_pandapower(town_between_two_grids(load, far_mw=far_mw)), study, method=method)
    # Without the eastern line, the western circuits carry all of it.
    assert result.lines.circuits.sum() == circuits
    check = nwa.validate(result)
    assert check.passed and set(check.outages.verdict) == {"survived"}
    assert len(check.outages) == 2 + bool(circuits)


def test_a_candidate_that_joins_two_grids_carries_what_their_angles_give():
    net = town_between_two_grids(load=110, degrees=1)
    net.line.loc[1, "in_service"] = False
    joining = nwa.Circuit(bus0="2", bus1="1", x_ohm=16, rating_mw=100, cost=1e6)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(circuits=[joining]))
    # A fifth of the load, and what one degree drives through 20 ohms at 110 kV.
    assert result.network.lines_t.p0.iloc[0, -1] == pytest.approx(22 + 110**2 * 0.01745329 / 20, abs=1e-3)


def test_validate_finds_a_dispatch_that_steers_them():
    result = nwa.plan(nwa.from_pandapower(town_between_two_grids(100)), nwa.Study())
    steered = copy.deepcopy(result.network)
    steered.generators_t.p.iloc[0, :2] = steered.lines_t.p0.iloc[0, :2] = 50.0
    assert any("flow differs" in problem for problem in nwa.validate(replace(result, network=steered)).problems)


def infeeds(result):
    return result.network.generators_t.p.filter(like="ext_grid").to_numpy().ravel().tolist()


def test_grids_at_one_bus_share_its_infeed_whatever_their_prices():
    net = town_between_two_grids(100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    assert infeeds(nwa.plan(nwa.from_pandapower(net), nwa.Study())) == pytest.approx([40, 20, 40], abs=1e-3)


def with_a_grid_behind_a_transformer(shift, degrees):
    """The transformer has 16 ohms at 110 kV, so the three grids share the load as 4 to 1 to 1."""
    net = town_between_two_grids(120)
    low = pp.create_bus(net, 20)
    pp.create_transformer_from_parameters(net, 1, low, 121, 110, 20, 0, 16, 0, 0, shift_degree=shift)
    pp.create_ext_grid(net, low, va_degree=degrees)
    return nwa.from_pandapower(net)


@pytest.mark.parametrize(("shift", "degrees"), [(150, -150), (330, 30)])
@pytest.mark.slow
def test_a_whole_turn_is_no_difference_of_angles(shift, degrees):
    n = with_a_grid_behind_a_transformer(shift, degrees)
    assert GridToday(n).loadings().max() == pytest.approx(80)
    assert infeeds(nwa.plan(n, nwa.Study())) == pytest.approx([80, 20, 20], abs=1e-3)


def test_an_angle_that_leaves_out_the_vector_group_is_refused():
    with pytest.raises(nwa.InputError, match="give 'ext_grid 2' a va_degree near -150"):
        nwa.plan(with_a_grid_behind_a_transformer(150, 0), nwa.Study())


@pytest.mark.slow
def test_they_take_over_from_each_other_when_the_link_between_their_islands_fails():
    net = town_between_two_grids(50)
    net.line.loc[1, "from_bus"] = 0
    pp.create_dcline(net, 2, 1, 30, 0, 0, 1, 1, max_p_mw=30)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(security=nwa.Security(lost_load_mw=0)))
    assert infeeds(result) == pytest.approx([20, 30], abs=1e-3)
    assert nwa.validate(result).passed


def test_a_grid_that_has_retired_holds_no_angle():
    n = nwa.from_pandapower(town_between_two_grids(90))
    n.generators.loc["ext_grid 0", ["build_year", "lifetime"]] = [2000, 32]
    result = nwa.plan(n, nwa.Study(stages=[{"year": 2030, "years": 5}, {"year": 2035, "years": 5}]))
    assert infeeds(result) == pytest.approx([72, 18, 0, 90], abs=1e-3)
    assert nwa.validate(result).passed


def test_a_tie_is_not_taken_for_a_branch_and_the_export_has_the_nets_own_angles():
    net = town_between_two_grids(150, degrees=3)
    net.ext_grid["va_degree"] += 10
    net.line.loc[0, "name"] = "outside from ext_grid 0 to ext_grid 1"
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study())
    assert nwa.to_pandapower(result, 1).ext_grid.va_degree.tolist() == pytest.approx([10, 13])
    check = nwa.validate(result, ac=True, n_minus_1=True)
    assert check.overloads.loading_percent.tolist() == pytest.approx([150, 150], abs=0.01)
    assert not any("no resistance" in note for note in check.notes)


def test_angles_hold_after_an_outage_where_most_branches_are_of_low_voltage():
    # The coupler joins two held angles, so it carries nothing, also while the town hangs on one line alone.
    net = town_between_two_grids(90)
    pp.create_line_from_parameters(net, 0, 2, 0.1, 0, 0.4, 0, 0.002)
    cables = pp.create_buses(net, 5, 0.4)
    pp.create_transformer_from_parameters(net, 1, cables[0], 1, 110, 0.4, 0, 6, 0, 0)
    pp.create_lines_from_parameters(net, cables[:-1], cables[1:], 0.2, 0, 0.08, 0, 0.2)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(security=nwa.Security()))
    assert nwa.validate(result, n_minus_1=True).overloads.empty


def test_grids_that_no_reactance_parts_are_refused():
    n = nwa.from_pandapower(town_between_two_grids(100))
    n.add("Line", "coupler", bus0="0", bus1="2", x=0, s_nom=100)
    with pytest.raises(nwa.InputError, match="no reactance"):
        nwa.plan(n, nwa.Study())


@pytest.mark.slow
def test_a_tower_can_be_left_out_and_the_result_solves_in_pypsa():
    rules = nwa.Security(together=[["10 km", "40 km"]], leave_out=["10 km + 40 km"])
    n = nwa.from_pandapower(town_between_two_grids(60))
    n.generators["marginal_cost"] = [20.0, 10.0]
    result = nwa.plan(n, nwa.Study(security=rules))
    result.network.optimize(multi_investment_periods=True, include_objective_constant=False, log_to_console=False)
    assert result.network.lines_t.p0.iloc[0].tolist() == pytest.approx([48, 12], abs=1e-3)
