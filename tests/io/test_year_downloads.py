"""A year of data as its sources give it. Each value is the count of its step, so any shift shows."""

import numpy as np
import pandas as pd
import pytest

import pypsa_nwa as nwa
from pypsa_nwa.io.years.year_table import read_year, regular_year

pytestmark = pytest.mark.filterwarnings("error")
HOUR = pd.Timedelta(hours=1)
GERMAN, AMERICAN = "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"
SPANS = {
    "spring": ("2023-03-09", "2023-03-29"),
    "autumn": ("2023-10-25", "2023-11-15"),
    "both": ("2023-03-09", "2023-11-15"),
}


def steps(span, zone, step="h"):
    start = pd.date_range(*SPANS[span], freq=step, tz=zone, inclusive="left")
    return start, start + start.freq, 1000 + np.arange(len(start))


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


def entsoe_old(start, end, mw):
    clock = start.tz_localize(None)
    frame = pd.DataFrame({"time": clock, "mw": mw.astype(str)})
    skipped = pd.date_range(clock[0], clock[-1], freq="h").difference(clock)
    for time in skipped:
        frame.loc[len(frame)] = time, ""
    time = frame.sort_values("time", kind="stable").time
    ranges = time.dt.strftime(GERMAN + " - ") + (time + HOUR).dt.strftime(GERMAN)
    return csv({"Time (CET/CEST)": ranges, "Load [MW] - BZN|DE": frame.mw[time.index], "Marine [MW]": "n/e"})


def entsoe_new(start, end, mw):
    def stamps(times):
        return pd.Index([t.strftime("%d/%m/%Y %H:%M:%S" + " (%Z)" * (t.weekday() == 6)) for t in times])

    return csv({"MTU (CET/CEST)": stamps(start) + " - " + stamps(end), "Area": "BZN|FR", "Load (MW)": mw})


def opsd(start, end, mw):
    utc, local = start.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"), start.strftime("%Y-%m-%dT%H:%M:%S%z")
    return csv(
        {"utc_timestamp": utc, "cet_cest_timestamp": local, "DE_load": mw, "AT_solar": np.where(mw > 1100, np.nan, 1)}
    )


def smard(start, end, mw):
    numbers = [f"{value:,}".replace(",", ".") + ",00" for value in mw]
    return csv({"Datum von": start.strftime(GERMAN), "Datum bis": end.strftime(GERMAN), "Last [MWh]": numbers}, sep=";")


def smard_old(start, end, mw):
    times = {"Datum": start.strftime("%d.%m.%Y"), "Anfang": start.strftime("%H:%M"), "Ende": end.strftime("%H:%M")}
    return csv({**times, "Last [MWh]": [f"{value:,}".replace(",", ".") for value in mw], "Kern [MWh]": "-"}, sep=";")


def counted(start):
    return pd.Series(start.date).groupby(start.date).cumcount() + 1


def eia(start, end, mw):
    return csv(
        {
            "Balancing Authority": "PJM",
            "Data Date": start.strftime("%m/%d/%Y"),
            "Hour Number": counted(start),
            "Local Time at End of Hour": end.strftime(AMERICAN),
            "UTC Time at End of Hour": end.tz_convert("UTC").strftime(AMERICAN),
            "Demand (MW)": [f"{value:,}" for value in mw],
            "Demand (MW) (Imputed)": "",
        }
    )


def ending(spell, header="Hour Ending"):
    def write(start, end, mw):
        hours = map(spell, start.hour + 1, start.tz_localize(None).duplicated())
        return csv({"Date": start.strftime("%m/%d/%Y"), header: list(hours), "load": mw})

    return write


def one_column(start, end, mw):
    again = start.tz_localize(None).duplicated()
    stamps = [f"{t:%m/%d/%Y} {t.hour + 1:02d}:00" + " DST" * int(twice) for t, twice in zip(start, again, strict=True)]
    return csv({"Hour Ending": stamps, "load": mw})


EUROPE = {"ENTSO-E, old": entsoe_old, "ENTSO-E, new": entsoe_new, "OPSD": opsd, "SMARD": smard, "SMARD, old": smard_old}
AMERICA = {
    "EIA-930": eia,
    "HE01": ending(lambda hour, again: f"HE{hour:02d}", "HE"),
    "02X": ending(lambda hour, again: f"{hour:02d}" + "X" * int(again), "Hr_End"),
    "a zone in the header": ending(lambda hour, again: hour, "Hour Ending (EPT)"),
    "00 - 01": ending(lambda hour, again: f"{hour - 1:02d} - {hour:02d}", "Hours"),
    "24:00": ending(lambda hour, again: f"{hour:02d}:00"),
    "00:00 on the same date": ending(lambda hour, again: f"{hour % 24:02d}:00"),
    "25 is the second 2": ending(lambda hour, again: 25 if again else hour, "OPR_HR"),
    "marked DST": one_column,
    "hours counted": lambda start, end, mw: csv({"date": start.date, "hour": counted(start), "load": mw}),
    "periods": lambda start, end, mw: csv({"date": start.date, "period": counted(start), "load": mw}),
    "zone names": lambda start, end, mw: csv({"time": start.strftime("%Y-%m-%d %H:%M %Z"), "load": mw}),
    "an hour beside": lambda start, end, mw: csv({"time": start.tz_localize(None), "hour": mw - 1000, "load": mw}),
}


def read(tmp_path, text):
    (tmp_path / "year.csv").write_text(text, encoding="utf-8")
    return read_year(tmp_path / "year.csv")


def assert_standard_time(series, start, mw, offset):
    expected = pd.Series(mw, start.tz_convert(None) + offset * HOUR)
    assert len(series) >= len(expected) - 25
    assert series.iloc[:, 0].tolist() == expected[series.index].tolist()


CASES = [(source, span) for source in [*EUROPE, *AMERICA] for span in ("spring", "autumn")]


@pytest.mark.parametrize(("source", "span"), [*CASES, ("ENTSO-E, old", "both"), ("hours counted", "both")])
def test_every_value_lands_on_its_hour(tmp_path, source, span):
    zone, offset = ("Europe/Berlin", 1) if source in EUROPE else ("America/New_York", -5)
    start, end, mw = steps(span, zone)
    series, _ = read(tmp_path, {**EUROPE, **AMERICA}[source](start, end, mw))
    assert series.shape[1] == 1
    assert_standard_time(series, start, mw, offset)


@pytest.mark.parametrize("span", SPANS)
def test_a_dataframe_with_a_zone_or_with_the_columns_of_a_file(span):
    start, _, mw = steps(span, "Europe/Berlin")
    frame = pd.DataFrame({"load": mw, "area": "DE"}, start.rename("time"))
    for each in (frame, frame.reset_index(), frame.tz_localize(None)):
        assert_standard_time(regular_year(each)[0], start, mw, 1)


def test_days_of_utc_on_a_clock_one_hour_ahead_are_not_taken_for_ends():
    start = pd.date_range("2023-01-01", periods=72, freq="h", tz="UTC").tz_convert("Europe/Berlin")
    series, _ = regular_year(pd.DataFrame({"load": range(72)}, start))
    assert series.load["2023-01-02 00:00"] == 23


def test_energy_per_quarter_hour_becomes_power(tmp_path):
    start, end, mwh = steps("autumn", "Europe/Berlin", "15min")
    series, _ = read(tmp_path, smard(start, end, mwh))
    assert series["Last [MW]"]["2023-10-25 00:15"] == 4 * mwh[5]
    assert regular_year(series)[0].equals(series)


@pytest.mark.parametrize(
    ("comment", "capacity"), [("", 1), ('# Renewables.ninja\n# {"lat": "5", "capacity": "200"}\n', 200)]
)
def test_renewables_ninja_keeps_its_whole_days_of_utc(tmp_path, comment, capacity):
    utc = pd.date_range("2019-01-01", periods=48, freq="h")
    text = csv({"time": utc, "local_time": utc + HOUR, "electricity": np.arange(48) / 50 * capacity})
    series, notes = read(tmp_path, comment + text)
    assert series.index.tolist() == utc.tolist()
    assert series.electricity.tolist() == pytest.approx(np.arange(48) / 50)
    assert "those of UTC." in notes[0]


def test_a_short_hole_in_a_download_is_filled_and_a_long_one_is_not(tmp_path):
    start, end, mw = steps("spring", "Europe/Berlin")
    series, notes = read(tmp_path, entsoe_new(start, end, np.where(mw == 1030, "N/A", mw.astype(str))))
    assert_standard_time(series, start, mw, 1)
    assert "row 32, column Load (MW): missing values, 1 in all" in " ".join(notes)
    with pytest.raises(nwa.InputError, match="9 values in a row are missing"):
        read(tmp_path, entsoe_new(start, end, np.where(abs(mw - 1030) < 5, "n/e", mw.astype(str))))


def test_a_lost_hour_is_not_taken_for_summer_time():
    year = pd.DataFrame({"load": 1.0}, pd.date_range("2023-01-01", periods=8760, freq="h"))
    with pytest.raises(nwa.InputError, match="gap from 2023-03-26 02:00"):
        regular_year(year.drop(pd.Timestamp("2023-03-26 02:00")))


def test_several_areas_in_one_table_are_named(tmp_path):
    text = eia(*steps("spring", "America/New_York"))
    with pytest.raises(nwa.InputError, match="'PJM', 'MISO' in the column 'Balancing Authority'"):
        read(tmp_path, text + text.split("\n", 1)[1].replace("PJM", "MISO"))


def test_a_sheet_is_named_after_the_file(tmp_path):
    with pd.ExcelWriter(tmp_path / "year.xlsx") as book:
        for year in (2019, 2020):
            times = pd.date_range(f"{year}-01-01", periods=24, freq="h")
            pd.DataFrame({"time": times, "load": year}).to_excel(book, sheet_name=str(year), index=False)
    assert set(read_year(tmp_path / "year.xlsx#2020")[0].load) == {2020}


def changing(change, zone, steps=("h", "15min")):
    """Starts and ends of steps that change at some time, and each one's count of hours."""
    first, last = (pd.Timestamp(time, tz=zone) for time in SPANS["autumn"])
    change = pd.Timestamp(change, tz=zone)
    edges = pd.date_range(first, change, freq=steps[0]).union(pd.date_range(change, last, freq=steps[1]))
    return edges[:-1], edges[1:], np.asarray((edges[:-1] - first) // HOUR)


@pytest.mark.parametrize(
    ("change", "lengths"),
    [
        ("2023-10-27", ("h", "15min")),
        ("2023-11-14 23:00", ("h", "15min")),
        ("2023-11-10", ("15min", "h")),
        ("2023-11-10", ("h", "30min")),
    ],
)
@pytest.mark.parametrize("source", ["ranges", "ends", "energy"])
def test_a_step_that_changes_is_averaged_over_the_longest(tmp_path, change, lengths, source):
    start, end, hours = changing(change, "Europe/Berlin", lengths)
    share = np.asarray((end - start) / HOUR)
    # Within each hour the values rise, and their mean is the hour's count.
    mw = 1000 + hours + 8 * (np.asarray(start.minute) / 60 + share / 2 - 0.5)
    texts = {
        "ranges": entsoe_new(start, end, mw),
        "ends": csv({"end": end.strftime("%Y-%m-%dT%H:%M%z"), "load": mw}),
        "energy": csv({"time": start.strftime(GERMAN), "Last [MWh]": mw * share}),
    }
    series, notes = read(tmp_path, texts[source])
    hourly, _, counts = steps("autumn", "Europe/Berlin")
    assert_standard_time(series, hourly, counts, 1)
    assert "averaged over 60 minutes" in " ".join(notes)


def test_a_lost_quarter_hour_is_not_averaged_away(tmp_path):
    start, end, hours = changing("2023-11-10", "UTC")
    kept = start != pd.Timestamp("2023-11-12 10:15", tz="UTC")
    with pytest.raises(nwa.InputError, match="2023-11-12 10:30:00 is out of step"):
        read(tmp_path, entsoe_new(start[kept], end[kept], hours[kept]))


def test_columns_that_end_on_different_days_keep_the_days_they_share(tmp_path):
    times, count = pd.date_range("2023-01-01", periods=20 * 24, freq="h"), pd.Series(range(20 * 24))
    columns = {"Forecast [MW]": count[24:], "Actual [MW]": count[: 17 * 24 + 9], "Nuclear [MW]": count[:48]}
    series, notes = read(tmp_path, csv({"time": pd.Series(times), **columns}, na_rep="-"))
    assert series.to_dict("list") == {name: list(range(24, 17 * 24)) for name in ("Forecast [MW]", "Actual [MW]")}
    assert "for lack of 'Forecast [MW]', 'Actual [MW]'" in " ".join(notes)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Datum;Anfang;Block [MW]", "2.040"), ("Date;Start;Unit [MW] Original resolutions", "2,040")],
)
def test_smard_separates_thousands_of_mw(tmp_path, header, cell):
    rows = "".join(f"\n15.01.2022;{hour:02d}:00;{cell}" for hour in range(24))
    assert set(read(tmp_path, header + rows)[0].iloc[:, 0]) == {2040}


@pytest.mark.parametrize("span", SPANS)
def test_days_take_a_year_that_is_indexed_by_time(span):
    start, _, mw = steps(span, "Europe/Berlin")
    frame = pd.DataFrame({"load": mw}, start)
    for each in (frame, frame.tz_localize(None)):
        days = nwa.Days(year=each, count=2).year.frame()
        times = pd.to_datetime(days.day) + days.hour * HOUR
        assert_standard_time(days[["load"]].set_axis(times), start, mw, 1)
        assert days.days_per_year.sum() == pytest.approx(8760)
    with pytest.raises(ValueError, match="evenly spaced"):
        nwa.Days(year=frame.drop(start[30]), count=2)
    with pytest.raises(ValueError, match="'load' needs a finite number"):
        nwa.Days(year=frame.mask(frame == 1030), count=2)
