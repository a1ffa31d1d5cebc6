"""Draws a small network and a study with a random combination of features.

A feature is a function in `FEATURES` that changes a draw. It returns False if it does not fit that draw.
Each has its own random numbers, so leaving one out does not change what the others choose.
"""

import random
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pypsa

import pypsa_nwa as nwa

FIRST_YEAR, STAGE_YEARS = 2030, 4
VOLTAGE, LINE_TYPE, LINE_TYPE_KA = 110.0, "149-AL1/24-ST1A 110.0", 0.47
FEATURES = []


@dataclass
class Draw:
    """A network as plain data, and the keys of its study.

    `parts` has the attributes of each (component, name). An array is a series over all snapshots.
    `weightings` has a row for each snapshot of one period, and `periods` is empty or has each period's weight.
    """

    seed: int
    days: int
    steps: int
    weightings: pd.DataFrame
    parts: dict = field(default_factory=dict)
    periods: dict = field(default_factory=dict)
    study: dict = field(default_factory=lambda: {"days": {}, "economics": {}, "circuits": []})
    method: str = "auto"
    features: list = field(default_factory=list)

    def add(self, component, name, **attributes):
        self.parts[component, name] = attributes

    def names(self, component):
        return [name for kind, name in self.parts if kind == component]

    def has(self, *features):
        return any(name in self.features for name in features)

    def bus(self, rng):
        return rng.choice([name for name in self.names("Bus") if self.parts["Bus", name]["carrier"] == "AC"])

    def series(self, rng, low, high):
        length = len(self.weightings) * max(len(self.periods), 1)
        return np.array([round(rng.uniform(low, high), 3) for _ in range(length)])

    @property
    def hours(self):
        """What the snapshots of one period weigh."""
        return float(self.weightings.objective.sum())

    @property
    def separate(self):
        """Whether the study has typical days."""
        return bool({"steps", "count", "typical"} & self.study["days"].keys())

    @property
    def stages(self):
        """The study's stages, or those that it gets by default."""
        default = [{"year": year, "years": STAGE_YEARS} for year in self.periods]
        return self.study.get("stages") or default or [{"year": FIRST_YEAR, "years": 1}]

    def inputs(self):
        """The network and the study, as a user would hand them over."""
        return network_of(self.parts, self.weightings, self.periods), nwa.Study(**self.study)


def network_of(parts, weightings, periods):
    """A PyPSA network from plain data. Each component is added in one call, which is much quicker."""
    n = pypsa.Network()
    n.set_snapshots(weightings.index)
    if periods:
        n.investment_periods = list(periods)
        n.investment_period_weightings["objective"] = list(periods.values())
        n.investment_period_weightings["years"] = STAGE_YEARS
    for column in weightings:
        n.snapshot_weightings[column] = np.tile(weightings[column], max(len(periods), 1))
    for component in dict.fromkeys(["Carrier", "Bus", *(kind for kind, _ in parts)]):
        rows = {name: attributes for (kind, name), attributes in parts.items() if kind == component}
        defaults = n.c[component].defaults["default"]
        static, dynamic = {}, {}
        for key in dict.fromkeys(key for attributes in rows.values() for key in attributes):
            default = defaults.get(key, "" if key.startswith("bus") else np.nan)
            static[key] = []
            for name, attributes in rows.items():
                value = attributes.get(key, default)
                if isinstance(value, np.ndarray):
                    dynamic.setdefault(key, {})[name] = value
                    value = default
                static[key].append(value)
        if rows:
            n.add(component, list(rows), **{key: pd.Series(values, list(rows)) for key, values in static.items()})
        for key, columns in dynamic.items():
            n.c[component].dynamic[key] = pd.DataFrame(columns, n.snapshots).rename_axis(columns="name")
    return n


def draw(seed, without=()):
    """The draw of a seed, less the features that are named."""
    rng = random.Random(seed)
    days, steps = rng.choice([2, 2, 3]), rng.choice([2, 3, 4, 4])
    times = pd.date_range(f"{FIRST_YEAR}-03-01", periods=days * steps, freq=f"{24 // steps}h")
    d = Draw(seed, days, steps, pd.DataFrame(24 / steps, times, ["objective", "stores", "generators"]))
    for chance, function in FEATURES:
        rng = random.Random(f"{seed} {function.__name__}")
        if rng.random() >= chance or (chance < 1 and function.__name__ in without):
            continue
        if function(d, rng) is not False and chance < 1:
            d.features.append(function.__name__)
    return d


def feature(chance):
    """Lists a feature, which then joins this share of the draws. Features apply in the order of this file."""

    def register(function):
        FEATURES.append((chance, function))
        return function

    return register


# Time


@feature(0.3)
def periods(d, rng):
    d.periods = {FIRST_YEAR: 4.0, FIRST_YEAR + STAGE_YEARS: rng.choice([4.0, 2.5])}


@feature(0.15)
def default_weightings(d, rng):
    d.weightings[:] = 1.0


@feature(0.2)
def uneven_steps(d, rng):
    d.weightings = d.weightings.mul(np.tile([0.5, 1.5, 1.0, 1.0][: d.steps], d.days), axis=0)


@feature(0.25)
def uneven_days(d, rng):
    for column in ("objective", "generators"):
        d.weightings[column] *= np.repeat([3.0, 1.0, 2.0][: d.days], d.steps)


@feature(0.2)
def days_steps(d, rng):
    d.study["days"]["steps"] = d.steps


@feature(0.25)
def days_count_all(d, rng):
    if d.separate:
        return False
    d.study["days"].update(count=d.days, method=rng.choice(["kmeans", "medoids"]), extremes=False)


@feature(0.12)
def days_count_one(d, rng):
    if d.separate:
        return False
    d.study["days"].update(count=1, extremes=False)


@feature(0.25)
def days_typical(d, rng):
    if d.separate:
        return False
    duration = rng.choice([1, 1, 0.5]) * d.weightings.stores.mean()
    rows = []
    for day, occurs in (("winter", 200), ("summer", 165)):
        for step in range(d.steps):
            profiles = {"load": round(rng.uniform(0.4, 1), 3), "wind": round(rng.random(), 3)}
            rows.append({"day": day, "days_per_year": occurs, "hour": step * duration, "duration": duration} | profiles)
    d.study["days"]["typical"] = pd.DataFrame(rows)


@feature(0.6)
def step_hours(d, rng):
    if "count" not in d.study["days"] or d.steps != 4:
        return False
    d.study["days"]["step_hours"] = 12


@feature(0.2)
def weigh_to_year(d, rng):
    if d.has("days_typical"):
        return False
    d.study["days"]["weigh_to_year"] = True


# The network


@feature(1)
def grid(d, rng):
    """Cheap power at one end of a chain of lines, and load with dear power at the other."""
    for carrier in ("AC", "wind", "oil", "heat"):
        d.add("Carrier", carrier)
    d.add("Carrier", "coal", co2_emissions=0.3)
    buses = ["a", "b", "c", "d"][: rng.choice([2, 3, 3, 4])]
    for bus in buses:
        d.add("Bus", bus, v_nom=VOLTAGE, carrier="AC")
    for number in range(1, len(buses)):
        ends = {"bus0": buses[number - 1], "bus1": buses[number]}
        d.add("Line", f"l{number}", **ends, x=rng.uniform(5, 15), s_nom=rng.uniform(40, 70), length=20.0, carrier="AC")
    if len(buses) > 2 and rng.random() < 0.7:
        d.add("Line", "ring", bus0="a", bus1=buses[-1], x=20.0, s_nom=30.0, length=40.0, carrier="AC")
    d.add("Generator", "coal", bus="a", carrier="coal", p_nom=120.0, marginal_cost=20.0, efficiency=0.4)
    d.add("Generator", "wind", bus=d.bus(rng), carrier="wind", p_nom=110.0, p_max_pu=d.series(rng, 0, 1))
    d.add("Generator", "oil", bus=buses[-1], carrier="oil", p_nom=rng.choice([300.0] * 7 + [40.0]), marginal_cost=90.0)
    d.add("Load", "town", bus=buses[-1], p_set=d.series(rng, 30, 130))


@feature(0.6)
def loads_by_period(d, rng):
    if not d.periods:
        return False
    d.parts["Load", "town"]["p_set"] *= np.repeat([0.8, 1.3], len(d.weightings))


@feature(0.3)
def constant_load(d, rng):
    d.add("Load", "works", bus=d.bus(rng), p_set=15.0)


@feature(0.25)
def typed_line(d, rng):
    del d.parts["Line", "l1"]["x"]
    d.parts["Line", "l1"].update(type=LINE_TYPE, num_parallel=rng.choice([1.0, 2.0]))


@feature(0.25)
def transformer(d, rng):
    figures = {"x": 0.06, "s_nom": 30.0, "tap_ratio": rng.choice([1.0, 1.05]), "phase_shift": rng.choice([0, 1.5, -1])}
    d.add("Transformer", "shifter", bus0="a", bus1="b", **figures)


@feature(0.25)
def link(d, rng):
    figures = {"p_nom": 30.0, "efficiency": 0.95, "marginal_cost": 1.0}
    d.add("Link", "cable", bus0="a", bus1=d.parts["Load", "town"]["bus"], **figures)


@feature(0.3)
def opposed_link(d, rng):
    if not d.has("link"):
        return False
    d.add("Link", "back", bus0=d.parts["Link", "cable"]["bus1"], bus1="a", p_nom=25.0, efficiency=0.9)


@feature(0.2)
def process(d, rng):
    d.add("Bus", "heat", carrier="heat")
    d.add("Load", "homes", bus="heat", p_set=d.series(rng, 10, 50))
    d.add("Generator", "boiler", bus="heat", carrier="heat", p_nom=200.0, marginal_cost=70.0)
    d.add("Process", "pump", bus0=d.bus(rng), bus1="heat", rate0=-1.0, rate1=2.5, p_nom=18.0, marginal_cost=2.0)


@feature(0.3)
def storage_unit(d, rng):
    figures = {"p_nom": 20.0, "max_hours": 12.0, "efficiency_store": 0.9, "efficiency_dispatch": 0.92}
    d.add("StorageUnit", "pumped", bus=d.bus(rng), cyclic_state_of_charge=rng.random() < 0.5, **figures)


@feature(0.35)
def initial_charge(d, rng):
    if not d.has("storage_unit"):
        return False
    d.parts["StorageUnit", "pumped"].update(state_of_charge_initial=150.0, cyclic_state_of_charge=False)


@feature(0.35)
def inflow(d, rng):
    if not d.has("storage_unit"):
        return False
    d.parts["StorageUnit", "pumped"]["inflow"] = 4.0 if d.has("days_typical") else d.series(rng, 0, 12)


@feature(0.2)
def store(d, rng):
    d.add("Store", "tank", bus=d.bus(rng), e_nom=200.0, e_cyclic=rng.random() < 0.6)


@feature(0.2)
def stock(d, rng):
    """Fuel that can only be drawn."""
    d.add("Bus", "fuel", carrier="oil")
    size = 4 * d.hours
    d.add("Store", "pile", bus="fuel", e_nom=1.5 * size, e_initial=size)
    d.add("Link", "engine", bus0="fuel", bus1=d.parts["Load", "town"]["bus"], p_nom=40.0, efficiency=0.5)


@feature(0.15)
def reservoir(d, rng):
    """A storage unit that starts with energy and cannot charge."""
    figures = {"p_nom": 15.0, "p_min_pu": 0.0, "max_hours": d.hours, "efficiency_dispatch": 0.9}
    water = {"state_of_charge_initial": 3 * d.hours, "inflow": rng.choice([0.0, 2.0]), "cyclic_state_of_charge": False}
    d.add("StorageUnit", "lake", bus=d.bus(rng), **figures, **water)


@feature(0.35)
def standing_loss(d, rng):
    keys = [key for key in (("StorageUnit", "pumped"), ("Store", "tank")) if key in d.parts]
    for key in keys:
        d.parts[key]["standing_loss"] = 0.005
    return bool(keys)


@feature(0.3)
def levels_per_period(d, rng):
    if not d.periods or not d.has("storage_unit", "store", "stock", "reservoir"):
        return False
    for (component, _), part in d.parts.items():
        if component == "Store":
            part["e_cyclic_per_period" if part.get("e_cyclic") else "e_initial_per_period"] = True
        elif component == "StorageUnit":
            key = "cyclic_state_of_charge" if part["cyclic_state_of_charge"] else "state_of_charge_initial"
            part[f"{key}_per_period"] = True


def yearly_hours(d):
    """The hours over which a cost or a limit of the network counts."""
    if d.has("days_typical"):
        table = d.study["days"]["typical"]
        return float((table.days_per_year * table.duration).sum())
    return d.hours


@feature(0.25)
def extendable_generator(d, rng):
    size = {"p_nom_extendable": True, "p_nom_max": 60.0, "capital_cost": 12 * yearly_hours(d)}
    d.add("Generator", "gas", bus=d.parts["Load", "town"]["bus"], carrier="oil", marginal_cost=45.0, **size)


@feature(0.15)
def extendable_wind(d, rng):
    size = {"p_nom_extendable": True, "p_nom_min": 20.0, "p_nom_max": 200.0, "capital_cost": 9 * yearly_hours(d)}
    d.parts["Generator", "wind"].update(size)


@feature(0.3)
def extendable_storage(d, rng):
    if not d.has("storage_unit") or d.has("initial_charge"):
        return False
    d.parts["StorageUnit", "pumped"].update(p_nom_extendable=True, p_nom_max=50.0, capital_cost=4 * yearly_hours(d))


@feature(0.3)
def extendable_line(d, rng):
    line = d.parts["Line", "l1"]
    size = line["s_nom"]
    line.update(s_nom_extendable=True, s_nom_min=size, s_nom_max=3.2 * size, capital_cost=1.5 * yearly_hours(d))


@feature(0.2)
def overnight_cost(d, rng):
    price = {"overnight_cost": 8e5, "discount_rate": 0.06, "lifetime": 20.0, "build_year": FIRST_YEAR}
    size = {"p_nom_extendable": True, "p_nom_max": 45.0}
    d.add("Generator", "biogas", bus=d.parts["Load", "town"]["bus"], carrier="oil", marginal_cost=30.0, **price, **size)


@feature(0.25)
def dated_generator(d, rng):
    built = FIRST_YEAR + rng.choice([-STAGE_YEARS, STAGE_YEARS])
    dates = {"build_year": built, "lifetime": 2.0 * STAGE_YEARS}
    d.add("Generator", "dated", bus=d.bus(rng), carrier="oil", p_nom=30.0, marginal_cost=12.0, **dates)


@feature(0.15)
def dated_line(d, rng):
    dates = {"build_year": FIRST_YEAR + rng.choice([-STAGE_YEARS, STAGE_YEARS]), "lifetime": 2.0 * STAGE_YEARS}
    d.add("Line", "dated", bus0="a", bus1=d.parts["Load", "town"]["bus"], x=14.0, s_nom=35.0, carrier="AC", **dates)


def ramp(d, rng, key):
    if key not in d.parts:
        return False
    d.parts[key].update(ramp_limit_up=rng.choice([0.1, 0.2]), ramp_limit_down=rng.choice([0.15, 0.3]))


@feature(0.25)
def generator_ramps(d, rng):
    return ramp(d, rng, ("Generator", "coal"))


@feature(0.4)
def link_ramps(d, rng):
    return ramp(d, rng, ("Link", "cable"))


@feature(0.5)
def process_ramps(d, rng):
    return ramp(d, rng, ("Process", "pump"))


@feature(0.4)
def initial_output(d, rng):
    if not d.has("generator_ramps"):
        return False
    d.parts["Generator", "coal"]["p_init"] = rng.choice([5.0, 40.0])


@feature(0.3)
def committable(d, rng):
    figures = {"p_nom": 50.0, "p_min_pu": 0.5, "marginal_cost": 35.0, "stand_by_cost": rng.choice([0.0, 80.0])}
    costs = {"start_up_cost": rng.choice([300.0, 2500.0]), "shut_down_cost": rng.choice([0.0, 200.0])}
    d.add("Generator", "steam", bus=d.parts["Load", "town"]["bus"], carrier="oil", committable=True, **figures, **costs)


@feature(0.5)
def minimum_times(d, rng):
    if not d.has("committable"):
        return False
    d.parts["Generator", "steam"].update(min_up_time=rng.choice([2, 2, 4]), min_down_time=rng.choice([0, 2]))


@feature(0.5)
def initial_status(d, rng):
    if not d.has("committable"):
        return False
    up, down = rng.choice([(0, 1), (0, 3), (2, 0)])
    d.parts["Generator", "steam"].update(up_time_before=up, down_time_before=down)


@feature(0.25)
def committable_link(d, rng):
    if not d.has("link") or d.has("link_ramps"):
        return False
    d.parts["Link", "cable"].update(committable=True, p_min_pu=0.4, start_up_cost=400.0, up_time_before=0)


@feature(0.25)
def varying_cost(d, rng):
    if d.has("days_typical"):
        return False
    d.parts["Generator", "coal"]["marginal_cost"] = d.series(rng, 10, 60)


@feature(0.25)
def varying_efficiency(d, rng):
    if d.has("days_typical"):
        return False
    d.parts["Generator", "coal"]["efficiency"] = d.series(rng, 0.3, 0.5)
    if d.has("link"):
        d.parts["Link", "cable"]["efficiency"] = d.series(rng, 0.7, 1)


def limit(d, rng, name, yearly, **attributes):
    """A limit on a sum over the snapshots, for one period or for all of them."""
    if d.periods and rng.random() < 0.5:
        attributes["investment_period"] = rng.choice(list(d.periods))
        yearly *= STAGE_YEARS
    elif d.periods:
        yearly *= STAGE_YEARS * len(d.periods)
    d.add("GlobalConstraint", name, sense="<=", constant=yearly, **attributes)


@feature(0.15)
def co2_limit(d, rng):
    limit(d, rng, "co2", 14 * yearly_hours(d), type="primary_energy", carrier_attribute="co2_emissions")


@feature(0.12)
def operational_limit(d, rng):
    limit(d, rng, "coal use", 20 * yearly_hours(d), type="operational_limit", carrier_attribute="coal")


@feature(0.4)
def transmission_limit(d, rng):
    if not d.has("extendable_line"):
        return False
    line = d.parts["Line", "l1"]
    kind = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC"}
    period = {"investment_period": max(d.periods)} if d.periods else {}
    volume = rng.choice([1.2, 2.3]) * line["s_nom"] * line["length"]
    d.add("GlobalConstraint", "volume", sense="<=", constant=volume, **kind, **period)


@feature(0.15)
def energy_limits(d, rng):
    name, key, mw = rng.choice([("coal", "e_sum_max", 18), ("oil", "e_sum_min", 15)])
    d.parts["Generator", name][key] = mw * yearly_hours(d) * max(len(d.periods), 1)


@feature(0.2)
def inactive_assets(d, rng):
    d.add("Generator", "idle", bus=d.bus(rng), carrier="wind", p_nom=80.0, active=False)
    d.add("Line", "open", bus0="a", bus1="b", x=3.0, s_nom=90.0, carrier="AC", active=False)
    if rng.random() < 0.5:
        d.add("StorageUnit", "mothballed", bus="b", p_nom=30.0, state_of_charge_initial=20.0, active=False)


@feature(0.2)
def custom_columns(d, rng):
    d.parts["Generator", "coal"].update(owner="city", age=31.5)
    d.parts["Line", "l1"]["owner"] = "state"
    d.parts["Bus", "a"]["zone"] = "north"


# The study


@feature(0.55)
def stages(d, rng):
    d.study["stages"] = [{"year": FIRST_YEAR + STAGE_YEARS * number, "years": STAGE_YEARS} for number in range(2)]


@feature(0.6)
def load_growth(d, rng):
    if not d.has("stages"):
        return False
    growth = rng.choice([{"load_factor": 1.3}, {"load_factor": 1.1, "load_add_mw": 8.0}, {"loads": {"town": 160.0}}])
    d.study["stages"][-1].update(growth)


@feature(0.4)
def capacity_growth(d, rng):
    if not d.has("stages") or d.has("extendable_wind"):
        return False
    d.study["stages"][-1]["capacity"] = rng.choice([{"wind": 170.0}, {"coal": 70.0}, {"coal": 160.0}])


@feature(0.3)
def curtailment_penalty(d, rng):
    d.study["curtailment_penalty"] = {"wind": rng.choice([15.0, 120.0])}


@feature(0.35)
def unserved_cost(d, rng):
    d.study["economics"]["unserved_cost"] = rng.choice([80.0, 1000.0])


def price_of(d, rng, hourly):
    """A price near what a saving of so much an hour is worth, so that some candidates are built and some are not."""
    hours = 8760 if d.has("weigh_to_year") else yearly_hours(d)
    return hourly * rng.choice([0.1, 0.4, 1.5]) * hours * sum(stage["years"] for stage in d.stages)


def life_and_start(d, rng):
    return {"lifetime": rng.choice([40.0, 40.0, STAGE_YEARS]), "earliest_stage": rng.choice([1, 1, len(d.stages)])}


@feature(0.4)
def plain_circuit(d, rng):
    figures = {"x_pu": 0.1, "rating_mw": 35.0, "length": 15.0, "max_new": 2, "s_max_pu": rng.choice([1.0, 0.8])}
    ends = {"bus0": "a", "bus1": d.parts["Load", "town"]["bus"]}
    d.study["circuits"].append(
        {"name": "plain", **ends, **figures, "cost": price_of(d, rng, 150), **life_and_start(d, rng)}
    )


@feature(0.25)
def typed_circuit(d, rng):
    figures = {"type": LINE_TYPE, "length": 25.0, "cost_per_km": price_of(d, rng, 6)}
    ends = {"bus0": d.parts["Load", "town"]["bus"], "bus1": "a"}
    d.study["circuits"].append({"name": "typed", **ends, **figures, **life_and_start(d, rng)})


@feature(0.25)
def rebuilt_line(d, rng):
    if d.has("extendable_line"):
        return False
    figures = {"x_pu": 0.06, "rating_mw": 110.0, "length": 20.0, "cost": price_of(d, rng, 150), "replaces": "l1"}
    terms = life_and_start(d, rng) | {"lifetime": 40.0}
    d.study["circuits"].append({"name": "rebuilt", "bus0": "a", "bus1": "b", **figures, **terms})


@feature(0.7)
def rating_profile(d, rng):
    if not (d.has("days_typical") and d.study["circuits"]):
        return False
    table = d.study["days"]["typical"]
    table["cooling"] = [round(rng.uniform(0.7, 1.5), 3) for _ in table.index]
    d.study["circuits"][-1]["profile"] = "cooling"


@feature(0.25)
def hvdc_circuit(d, rng):
    if d.has("link"):
        return False
    figures = {"kind": "hvdc", "rating_mw": 40.0, "length": 0.0, "efficiency": rng.choice([1.0, 0.95])}
    ends = {"bus0": d.parts["Load", "town"]["bus"], "bus1": "a"}
    d.study["circuits"].append(
        {"name": "dc", **ends, **figures, "cost": price_of(d, rng, 150), **life_and_start(d, rng)}
    )


@feature(0.5)
def requirement(d, rng):
    if len(d.study["circuits"]) < 2:
        return False
    first, second, *_ = d.study["circuits"]
    first.update(requires=second["name"], earliest_stage=second["earliest_stage"])


@feature(0.3)
def flexible_demand(d, rng):
    if d.has("unserved_cost"):
        return False
    prices = {"cost_per_mw_year": price_of(d, rng, 3) / sum(stage["years"] for stage in d.stages), "cost_per_mwh": 25.0}
    d.study["flexibility"] = [{"bus": d.parts["Load", "town"]["bus"], "max_mw": 8.0, "hours": 3.0, **prices}]


@feature(0.5)
def extendable_lines_as_circuits(d, rng):
    if not d.has("extendable_line"):
        return False
    d.study["extendable_lines"] = "circuits"


@feature(0.35)
def storage_candidate(d, rng):
    prices = {"cost_per_mw": price_of(d, rng, 1), "cost_per_mwh": price_of(d, rng, 0.15), "upkeep_share": 0.02}
    sizes = {"max_mw": 25.0, "min_mw": rng.choice([0.0, 5.0]), "max_hours": 10.0}
    losses = {"efficiency_store": 0.93, "efficiency_dispatch": 0.9, "standing_loss": rng.choice([0.0, 0.002])}
    window = rng.choice([{}, {"soc_min": 0.1, "soc_max": 0.9}])
    d.study["storage"] = [{"name": "battery", **prices, **sizes, **losses, **window, **life_and_start(d, rng)}]
    d.study["storage_sites"] = [{"bus": d.bus(rng)}]


@feature(0.15)
def line_capacity(d, rng):
    d.study["line_capacity"] = 0.8


@feature(0.4)
def discounting(d, rng):
    d.study["economics"]["discount_rate"] = 0.07


@feature(0.2)
def annuities(d, rng):
    d.study["economics"].update(accounting="annuity", line_lifetime=40.0)


@feature(0.25)
def decomposed(d, rng):
    if d.has("committable", "committable_link"):
        return False
    d.method = "decomposed"
