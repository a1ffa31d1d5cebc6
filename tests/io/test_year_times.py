"""The times in a year of profiles, as people write them."""

import numpy as np
import pandas as pd
import pytest
from grids import year_of
from shared_cases import YEAR

import pypsa_nwa as nwa
from pypsa_nwa.io.years.year_table import read_year


def clock(frame, zone):
    return frame.tz_localize("Etc/GMT-1").tz_convert(zone)


SPELLINGS = {
    "day first": lambda year: year.to_csv(date_format="%d.%m.%Y %H:%M", sep=";", decimal=","),
    "month first": lambda year: year.to_csv(date_format="%m/%d/%Y %I:%M %p"),
    "no header for the time": lambda year: year.rename_axis(None).to_csv(),
    "newest first": lambda year: year[::-1].to_csv(),
    "offsets": lambda year: clock(year, "Europe/Berlin").to_csv(),
    "clock changes": lambda year: clock(year, "Europe/Berlin").tz_localize(None).to_csv(),
    "hour ending": lambda year: year.shift(1, freq="h").to_csv(),
    "date and hour": lambda year: year.assign(Date=year.index.date, Hour=year.index.hour + 1).to_csv(index=False),
    "parts": lambda year: year.assign(
        Year=2028, Month=year.index.month, Day=year.index.day, Period=year.index.hour + 1
    ).to_csv(index=False),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.slow
def test_times_are_read_as_people_spell_them(tmp_path, spelling):
    (tmp_path / "year.csv").write_text(SPELLINGS[spelling](YEAR))
    read, _ = read_year(tmp_path / "year.csv")
    assert read.index.tolist() == YEAR.index.tolist()
    assert read.to_numpy() == pytest.approx(YEAR.to_numpy())


def test_quarter_hours_are_read_across_clock_changes(run, tmp_path):
    year = year_of(step="15min")[["load"]]
    clock(year, "Europe/Berlin").tz_localize(None).to_csv(tmp_path / "year.csv")
    assert run("days", "year.csv", "--days", 3, "--out", ".")[0] == 0
    table = pd.read_csv(tmp_path / "typical_days.csv")
    assert nwa.Days(typical=table).typical.duration[:2] == (0.25, 0.25)
    assert table.days_per_year @ table.load == pytest.approx(year.load.sum())
    assert run("days", "year.csv", "--days", 3, "--out", ".")[0] == 2


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (lambda year: year.drop(year.index[100:103]).to_csv(), "gap from 2028-01-05 04:00:00 to 2028-01-05 06:00:00"),
        (lambda year: year.assign(wind=year.wind.mask(np.arange(len(year)) == 5)).to_csv(), "row 7, column wind"),
        (lambda year: year.iloc[[0, *range(48)]].to_csv(), "is there twice"),
        (lambda year: year.iloc[:48].to_csv(date_format="%d/%m/%Y %H:%M"), "cannot be told apart"),
    ],
)
def test_a_fault_in_the_year_is_named(tmp_path, broken, message):
    (tmp_path / "year.csv").write_text(broken(YEAR))
    with pytest.raises(nwa.InputError, match=message):
        read_year(tmp_path / "year.csv")
