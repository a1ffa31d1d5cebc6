"""What the model cannot honour is refused by name, and what it can honour is accepted."""

import numpy as np
import pytest
import xarray as xr
from grids import circuit, days, grid, lines_of, stages, technology
from pypsa_features import NEWER, newer, triangle, with_maintenance
from shared_cases import both_methods, lightly_loaded_triangle

import pypsa_nwa as nwa
from pypsa_nwa.horizon.checks import size_limit


@pytest.mark.parametrize(
    ("component", "keys", "message"),
    [
        ("Store", {"bus": "A", "e_nom": 5, "e_min_pu": [0, np.nan]}, "series of e_min_pu has empty steps"),
        ("StorageUnit", {"bus": "A", "p_nom": 5, "standing_loss": [0, np.nan]}, "series of standing_loss"),
        ("Process", {"bus0": "A", "bus1": "B", "p_nom": 5, "rate1": [1, np.nan]}, "series of rate1"),
        ("Process", {"bus0": "A", "bus1": "B", "p_nom": -5}, "p_nom is negative"),
        ("Generator", {"bus": "A", "p_nom": 5, "marginal_cost": np.inf}, "marginal_cost is infinite"),
        ("Generator", {"bus": "A", "p_nom": 5, "p_min_pu": 0.5, "p_max_pu": [1, 0.2]}, "p_min_pu is above p_max_pu"),
        ("Store", {"bus": "A", "e_nom_extendable": True, "e_nom_min": 9, "e_nom_max": 3}, "e_nom_min is above"),
        ("Link", {"bus0": "A", "bus1": "B", "p_nom_extendable": True, "overnight_cost": 9}, "needs a discount_rate"),
        ("Transformer", {"bus0": "A", "bus1": "B", "s_nom": 50, "phase_shift": 3}, "needs a reactance above 0"),
        ("GlobalConstraint", {"type": "primary energy", "constant": 5}, "did you mean 'primary_energy'"),
        ("GlobalConstraint", {"investment_period": 2030, "constant": 5}, "the first year of no stage"),
        ("Link", {"bus0": "A", "bus1": "B", "p_nom": 5, "delay": -1}, "PyPSA's consistency check fails"),
    ],
)
def test_what_would_be_misread_is_refused_by_name(component, keys, message):
    n = lightly_loaded_triangle()
    n.add(component, "odd", **keys)
    with pytest.raises(nwa.InputError, match=message):
        nwa.plan(n, nwa.Study())


def test_a_warning_of_pypsas_becomes_a_note():
    n = lightly_loaded_triangle()
    n.add("Generator", "odd", bus="A", p_nom=5, committable=True, up_time_before=1, down_time_before=1)
    assert any("both up and down" in note and "odd" in note for note in nwa.plan(n, nwa.Study()).notes)


def test_a_loop_is_shared_by_reactance_or_refused_whatever_the_bus_carrier():
    n = lightly_loaded_triangle()
    n.lines["r"], n.buses["carrier"] = [1, 1, 9], ""
    assert nwa.plan(n, nwa.Study()).network.lines_t.p0.AC.iloc[0] == pytest.approx(50 * 2 / 3)
    n.buses["carrier"] = "electricity"
    with pytest.raises(nwa.InputError, match="have the carrier 'electricity'"):
        nwa.plan(n, nwa.Study())


@both_methods
@pytest.mark.parametrize("huge", [1e7, 1e12])
@pytest.mark.slow
def test_large_numbers_for_no_limit_do_no_harm(method, huge):
    """C is an island that needs a circuit. At B, 12 MW of storage, the smallest build, is cheaper than another."""
    n = grid("ABCD", [("AB", 0.1, 100), ("AD", 0.1, huge)], {"B": 110, "C": 30}, {"A": (huge, 0), "D": (huge, 0)})
    study = nwa.Study(
        days=days(load=[[0.5, 1]]),
        circuits=[circuit("AB", mw=huge, cost=5000), circuit("DC", mw=huge), circuit("BC", mw=huge, cost=9000)],
        storage=[technology(min_mw=12, max_mw=huge, max_hours=huge)],
    )
    result = nwa.plan(n, study, method=method)
    assert (lines_of(result), result.total_cost) == ([(1, "D-C", 1)], pytest.approx(1000 + 12 + 10))
    assert nwa.validate(result).problems == ()


def test_the_size_limit_is_checked_before_any_stage_is_laid_out(monkeypatch):
    monkeypatch.setattr(size_limit, "MAX_CELLS", 17)
    monkeypatch.setattr("pypsa_nwa.horizon.layout.static_copy", None)
    with pytest.raises(nwa.InputError, match="is 18, above the limit of 17"):
        nwa.plan(lightly_loaded_triangle(), nwa.Study(stages=stages(1, 1, 1)))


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
