"""Profiles in MW or per unit, and under the names that their source gave them."""

import pytest
from grids import days, grid

import pypsa_nwa as nwa
from pypsa_nwa.horizon.time.profiles import from_profiles

STUDY = nwa.Study(stages=[nwa.Stage(year=2030, years=1)])


def follow(peak, series, **columns):
    n, notes = grid("A", loads={"A": peak}, plants={"A": (500, 1)}), []
    for column, value in columns.items():
        n.loads[column] = value
    timeline = from_profiles(n, STUDY, days(**{name: [values] for name, values in series.items()}).typical, None, notes)
    return timeline.series["Load", "p_set"].iloc[:, 0].tolist(), " ".join(notes)


def test_a_profile_that_reaches_the_loads_peak_is_its_mw():
    mw, notes = follow(8, {"load": [0.4, 8]})
    assert (mw, "taken as the power" in notes) == ([0.4, 8], True)


@pytest.mark.parametrize(("peak", "values"), [(6, [0.4, 8]), (100, [0.4, 8]), (2, [0.4, 2.5]), (8, [4e4, 7e4])])
def test_other_mw_need_a_base(peak, values):
    with pytest.raises(nwa.InputError, match="column 'profile_base'"):
        follow(peak, {"load": values})
    assert follow(peak, {"load": values}, profile_base=peak)[0] == pytest.approx(values)
    assert follow(peak, {"load": values}, profile_base=values[1])[0][1] == pytest.approx(peak)


def test_small_values_are_per_unit_with_a_note_unless_the_name_has_a_unit():
    mw, notes = follow(0.8, {"load": [0.4, 0.8]})
    assert (mw, "taken as per unit" in notes) == (pytest.approx([0.32, 0.64]), True)
    with pytest.raises(nwa.InputError, match="profile_base"):
        follow(50, {"Demand (MW)": [0.4, 0.8]}, profile="Demand (MW)")
    assert follow(50, {"load": [0.4, 0.8]}) == ([20, 40], "")


def test_a_downloaded_name_is_followed_through_the_column_profile():
    series = {"Last [MW]": [30, 60], "Forecast [MW]": [1, 2]}
    with pytest.raises(nwa.InputError, match="a column 'profile'"):
        follow(10, series)
    mw, notes = follow(10, series, profile="Last [MWh]", profile_base=60)
    assert (mw, "Nothing follows the profiles 'Forecast [MW]'" in notes) == ([5, 10], True)


def test_a_day_spelt_in_two_ways_is_refused():
    table = days(load=[[1, 1, 1]]).typical.frame().assign(day=["WINTER", "winter", "winter"])
    with pytest.raises(nwa.InputError, match="seem to be one day"):
        from_profiles(grid("A", loads={"A": 10}), STUDY, nwa.Days(typical=table).typical, None, [])


def test_a_solar_plant_is_not_left_flat_beside_an_unused_profile_of_sun():
    n = grid("A", loads={"A": 10})
    n.add("Generator", "park", bus="A", carrier="solar", p_nom=20)
    profiles = days(load=[[1, 1]], pv=[[0, 10]]).typical
    with pytest.raises(nwa.InputError, match="'park' would follow none"):
        from_profiles(n, STUDY, profiles, None, [])
    n.generators["profile"], n.generators["profile_base"] = "pv", 40
    assert from_profiles(n, STUDY, profiles, None, []).series["Generator", "p_max_pu"].park.tolist() == [0, 0.25]
