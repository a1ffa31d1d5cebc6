"""Small networks and studies whose answers follow from arithmetic."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_nwa as nwa

ONE_YEAR = [{"year": 2030, "years": 1}]


def grid(buses="AB", lines=(), loads=None, plants=None, steps=1):
    """Buses at 10 kV, where ohms are per unit on 100 MVA. Lines are (name, x, MW); "AB" joins A and B."""
    n = pypsa.Network()
    n.set_snapshots(range(steps))
    n.add("Bus", list(buses), v_nom=10.0)
    for name, x, rating in lines:
        n.add("Line", name, bus0=name[0], bus1=name[1], x=x, s_nom=rating)
    for bus, load in (loads or {}).items():
        n.add("Load", f"load {bus}", bus=bus, p_set=load)
    for bus, (p_nom, cost) in (plants or {}).items():
        n.add("Generator", f"plant {bus}", bus=bus, p_nom=p_nom, marginal_cost=cost)
    return n


def circuit(ends, x=0.1, mw=100, cost=1000, **more):
    return {"bus0": ends[0], "bus1": ends[1], "x_pu": x, "rating_mw": mw, "cost": cost, **more}


def technology(name="battery", **more):
    return {"name": name, "cost_per_mw": 1, "cost_per_mwh": 1, "max_mw": 100, "max_hours": 24, **more}


def days(weight=1, step=1, **series):
    """Typical days; each series is a list with one list of values for each day."""
    rows = [
        {"day": f"d{day}", "days_per_year": weight, "hour": step * i, **{k: v[day][i] for k, v in series.items()}}
        for day, values in enumerate(next(iter(series.values())))
        for i in range(len(values))
    ]
    return nwa.Days(typical=pd.DataFrame(rows).assign(duration=step))


def stages(*factors, years=1):
    return [{"year": 2030 + i * years, "years": years, "load_factor": factor} for i, factor in enumerate(factors)]


def lines_of(result):
    return sorted(zip(result.lines.stage, result.lines.candidate, result.lines.circuits, strict=True))


def deferral_case(town="B", name="AB"):
    """A one-hour peak of 110, then 150 MW, behind 100 MW. 10 MW of storage puts off a circuit by five years."""
    n = pypsa.Network()
    n.add("Bus", ["A", town], v_nom=110.0)
    n.add("Line", "old", bus0="A", bus1=town, x=12.1, r=1.21, s_nom=100)
    n.add("Generator", "plant", bus="A", p_nom=500, carrier="gas")
    n.add("Generator", "farm", bus="A", p_nom=70, carrier="wind")
    n.add("Load", "town", bus=town, p_set=110, q_set=10)
    study = nwa.Study(
        name="deferral",
        currency="EUR",
        stages=[{"year": 2030, "years": 5}, {"year": 2035, "years": 5, "loads": {"town": 150}}],
        days=days(365, load=[[0.5, 0.5, 1, 0.5]], wind=[[0.5] * 4]),
        circuits=[circuit(("A", town), cost=1000, name=name, r_pu=0.01)],
        storage=[technology(cost_per_mw=20, cost_per_mwh=5, max_mw=12)],
        storage_sites=[{"bus": town}],
        curtailment_penalty={"wind": 1},
        economics={"discount_rate": 0.1},
    )
    return n, study


def year_of(days=365, start="2030-01-01", step="h"):
    """Smooth load, and wind and solar that differ from day to day."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step, inclusive="left")
    hour, day = times.hour + times.minute / 60, (times - times[0]).days
    weather = np.random.default_rng(0).random((2, days))[:, day]
    load = 0.6 + 0.15 * np.sin((hour - 9) / 24 * 2 * np.pi) + 0.1 * np.cos(day / 365 * 2 * np.pi) + 0.1 * weather[0]
    solar = np.clip(np.sin((hour - 6) / 12 * np.pi), 0, None) * (0.3 + 0.7 * weather[1])
    return pd.DataFrame({"load": load, "wind": weather[0] ** 2, "solar": solar}, times.rename("time")).round(4)
