"""The built grid in each day of each stage, as plain PyPSA components, for `reference.py`."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from drawing import network_of
from reference_money import circuit_kinds, held_lines, serves, stage_weights, year_factor

HOURLY_COSTS = ("marginal_cost", "stand_by_cost")
EVENT_COSTS = ("start_up_cost", "shut_down_cost")
RAMPS = ("ramp_limit_up", "ramp_limit_down")
STEP_COUNTS = ("min_up_time", "min_down_time")
LEVELS = {
    "Store": ("e", "e_initial", "e_cyclic"),
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
}
UNLIMITED = 1e4


@dataclass
class Copy:
    """The grid in one day of one stage. Where the network is solved as it is, `stage` is None."""

    stage: int | None
    label: str
    weightings: pd.DataFrame
    parts: dict

    def name(self, name):
        return f"{name}{self.label}"


def changed_series(parts, change):
    return {
        key: {name: change(value) if isinstance(value, np.ndarray) else value for name, value in part.items()}
        for key, part in parts.items()
    }


def projects(d, plan, stage):
    """The circuits and storage that serve in a stage, as PyPSA components that live for just that stage."""
    parts, kinds = {}, circuit_kinds(d)
    dates = {"build_year": d.stages[stage]["year"], "lifetime": d.stages[stage]["years"], "project": stage}
    for row in plan.lines.itertuples():
        kind = kinds[row.candidate]
        for number in range(row.circuits if serves(d, row.stage, kind["lifetime"], stage) else 0):
            name, line = f"new {row.Index} {number} {stage}", kind["line"] | dates
            if "efficiency" in line:
                parts["Link", name] = line
                parts["Link", f"{name} back"] = line | {"bus0": line["bus1"], "bus1": line["bus0"]}
            else:
                parts["Line", name] = line | {"carrier": "AC"}
    for row in plan.flexibility[plan.flexibility.stage == stage + 1].itertuples():
        (terms,) = d.study["flexibility"]
        figures = {"p_nom": row.p_mw, "marginal_cost": terms["cost_per_mwh"], "daily_mwh": terms["hours"] * row.p_mw}
        parts["Generator", f"contract {stage}"] = {"bus": terms["bus"], **figures, **dates}
    for bus, builds in plan.storage.groupby("bus"):
        (kind,) = d.study["storage"]
        builds = builds[[serves(d, built, kind["lifetime"], stage) for built in builds.stage]]
        mw, mwh, cell, out = builds.p_mw.sum(), builds.e_mwh.sum(), f"cell {bus} {stage}", kind["efficiency_dispatch"]
        if not len(builds):
            continue
        window = {"e_min_pu": kind.get("soc_min", 0.0), "e_max_pu": kind.get("soc_max", 1.0)}
        cycle = {"e_cyclic": True, "e_cyclic_per_period": True, "standing_loss": kind["standing_loss"]}
        parts["Bus", cell] = {"carrier": "heat"}
        parts["Store", cell] = {"bus": cell, "e_nom": mwh, **window, **cycle, **dates}
        charger = {"bus0": bus, "bus1": cell, "p_nom": mw, "efficiency": kind["efficiency_store"]}
        parts["Link", f"into {cell}"] = charger | dates
        parts["Link", f"out of {cell}"] = {"bus0": cell, "bus1": bus, "p_nom": mw / out, "efficiency": out, **dates}
    return parts


def stage_of_rebuilding(d, plan):
    """The stage, from 0, from which the line "l1" is gone."""
    return min(plan.lines.stage[plan.lines.candidate == "rebuilt"] - 1, default=len(d.stages))


def with_step_length(parts, stretch):
    """Ramps and minimum times keep their meaning in hours when steps become `stretch` times as long."""
    for part in parts.values():
        for key in part.keys() & set(RAMPS):
            part[key] *= stretch
        for key in part.keys() & set(STEP_COUNTS):
            part[key] = math.ceil(part[key] / stretch)


def days_of(d, parts):
    """The weightings and the data of each day of a stage, from those of its own snapshots."""
    days, weightings = d.study["days"], d.weightings.reset_index(drop=True)
    weightings[["objective", "generators"]] *= year_factor(d)
    if "typical" in days:
        return [profile_day(d, parts, rows) for _, rows in days["typical"].groupby("day", sort=False)]
    if not d.separate:
        return [(weightings, parts)]
    rows = np.arange(len(weightings)).reshape(d.days, d.steps)
    if days.get("count") == 1:
        shares = weightings.objective.to_numpy()[rows].sum(axis=1)
        mean = weightings.groupby(weightings.index % d.steps).agg(
            {"objective": "sum", "generators": "sum", "stores": "mean"}
        )
        found = [(mean, changed_series(parts, lambda values: np.average(values[rows], axis=0, weights=shares)))]
    else:
        found = [(weightings.iloc[day], changed_series(parts, lambda values, day=day: values[day])) for day in rows]
    if "step_hours" in days:
        found = [longer_steps(*day, round(days["step_hours"] * d.steps / 24)) for day in found]
    return found


def longer_steps(weightings, parts, merged):
    hours = weightings.objective.to_numpy().reshape(-1, merged)
    parts = changed_series(parts, lambda values: np.average(values.reshape(-1, merged), axis=1, weights=hours))
    with_step_length(parts, merged)
    return weightings.groupby(np.arange(len(weightings)) // merged).sum(), parts


def profile_day(d, parts, rows):
    parts = changed_series(parts, np.copy)
    for (component, _), part in parts.items():
        if component == "Load":
            part["p_set"] = part["p_set"].max() * rows.load.to_numpy()
        elif component == "Generator" and part["carrier"] == "wind":
            part["p_max_pu"] = rows.wind.to_numpy()
    with_step_length(parts, rows.duration.iloc[0] / d.weightings.stores.mean())
    weight = rows.days_per_year * rows.duration
    return pd.DataFrame({"objective": weight, "generators": weight, "stores": rows.duration}), parts


def grown_loads(d, stage):
    """The network's data over one stage's own snapshots, with that stage's loads."""
    length, terms = len(d.weightings), d.stages[stage]
    start = stage * length if d.periods else 0
    parts = changed_series(d.parts, lambda values: values[start : start + length])
    for name in d.names("Load"):
        load = parts["Load", name]["p_set"] * np.ones(length)
        peak = load.max() * terms.get("load_factor", 1) + terms.get("load_add_mw", 0)
        parts["Load", name]["p_set"] = load / load.max() * terms.get("loads", {}).get(name, peak)
    return parts


def in_service(d, part, stage):
    if not d.periods and "stages" not in d.study:
        return True
    return 0 <= d.stages[stage]["year"] - part.get("build_year", 0) < part.get("lifetime", math.inf)


def capacity_of(d, name, stage):
    part = d.parts["Generator", name]
    capacity = d.stages[stage].get("capacity", {})
    return capacity.get(name, part.get("p_nom"))


def separate_copies(d, plan):
    copies = []
    for stage in range(len(d.stages)):
        for day, (weightings, data) in enumerate(days_of(d, grown_loads(d, stage))):
            parts = {}
            for (component, name), part in (data | projects(d, plan, stage)).items():
                if not part.get("active", True) or component in ("Carrier", "GlobalConstraint"):
                    continue
                if "project" not in part and not in_service(d, part, stage):
                    continue
                if name == "l1" and stage >= stage_of_rebuilding(d, plan):
                    continue
                parts[component, name] = dict(part)
                if parts[component, name].pop("profile", None):
                    rows = list(d.study["days"]["typical"].groupby("day", sort=False))[day][1]
                    parts[component, name]["s_max_pu"] = part.get("s_max_pu", 1.0) * rows.cooling.to_numpy()
                if component == "Generator" and "p_nom" in part and "project" not in part:
                    parts[component, name]["p_nom"] = capacity_of(d, name, stage)
            copies.append(Copy(stage, f" @{stage}.{day}", weightings.reset_index(drop=True), parts))
    return copies


def whole_network(d, plan):
    """The one copy of a network that has periods and keeps its snapshots."""
    stages, length = range(len(d.stages)), len(d.weightings)
    parts = changed_series(d.parts, np.copy)
    for name in d.names("Load"):
        parts["Load", name]["p_set"] = np.concatenate([grown_loads(d, s)["Load", name]["p_set"] for s in stages])
    for name in d.names("Generator"):
        part = parts["Generator", name]
        if "p_nom" in part:
            share = np.repeat([capacity_of(d, name, stage) / part["p_nom"] for stage in stages], length)
            for key in ("p_max_pu", *(part.keys() & set(RAMPS))):
                part[key] = part.get(key, 1.0) * share if (share != 1).any() else part.get(key, 1.0)
    for stage in stages:
        parts |= projects(d, plan, stage)
    if (gone := stage_of_rebuilding(d, plan)) < len(d.stages):
        parts["Line", "l1"] = parts["Line", "l1"] | {"build_year": 0, "lifetime": d.stages[gone]["year"]}
    parts = {key: part for key, part in parts.items() if part.get("active", True) and not is_volume_limit(part)}
    weightings = d.weightings.copy()
    weightings[["objective", "generators"]] *= year_factor(d)
    return Copy(None, "", weightings, parts)


def is_volume_limit(part):
    return part.get("type") == "transmission_volume_expansion_limit"


def present_hours(d, copy):
    """What a cost of 1 an hour in each snapshot adds to the total."""
    weights = stage_weights(d) if copy.stage is None else [stage_weights(d)[copy.stage]]
    return np.outer(weights, copy.weightings.objective).ravel()


def apply_study(d, copy):
    """Adds to a copy what the study says of operation. Returns the constant part of the penalty."""
    constant, demand = 0.0, {}
    for (component, name), part in list(copy.parts.items()):
        if component in ("Line", "Transformer"):
            part["s_max_pu"] = part.get("s_max_pu", 1.0) * d.study.get("line_capacity", 1.0)
        if component == "Line" and name in held_lines(d):
            part.update(s_nom_extendable=False, capital_cost=0.0)
        if component == "Load":
            demand[part["bus"]] = demand.get(part["bus"], 0) + part["p_set"]
        if part.get("phase_shift"):
            # PyPSA 1.2 optimises without shifts. A shift is the same as a fixed transfer beside the transformer.
            transfer = math.radians(part.pop("phase_shift")) * part["s_nom"] / (part["x"] * part["tap_ratio"])
            copy.parts["Load", f"{name} 0"] = {"bus": part["bus0"], "p_set": -transfer}
            copy.parts["Load", f"{name} 1"] = {"bus": part["bus1"], "p_set": transfer}
            part.update(transfer=transfer, rating=part["s_nom"] * part["s_max_pu"], s_max_pu=UNLIMITED)
        penalty = d.study.get("curtailment_penalty", {}).get(part.get("carrier"), 0)
        if component == "Generator" and penalty and part.get("active", True):
            part["marginal_cost"] = part.get("marginal_cost", 0.0) - penalty
            per_mw = penalty * (present_hours(d, copy) * part["p_max_pu"]).sum()
            if part.get("p_nom_extendable"):
                part["penalty_per_mw"] = per_mw
            else:
                constant += per_mw * part["p_nom"]
        for key in part.keys() & {"capital_cost", "e_sum_min", "e_sum_max", "constant"}:
            part[key] *= year_factor(d)
    if cost := d.study["economics"].get("unserved_cost"):
        for bus, load in demand.items():
            copy.parts["Generator", f"shed {bus}"] = {"bus": bus, "p_nom": 1.0, "p_max_pu": load, "marginal_cost": cost}
    return constant


def close_under_a_penalty(d, parts):
    """Under a penalty, storage that is no stock ends each stage where it began. Otherwise it could hide curtailment."""
    for (component, _), part in parts.items():
        if "curtailment_penalty" in d.study and component in LEVELS and not holds_stock(component, part):
            _, initial, cyclic = LEVELS[component]
            part.update({cyclic: True, f"{cyclic}_per_period": True, initial: 0.0, f"{initial}_per_period": False})


def holds_stock(component, part):
    """Storage that is not cyclic, starts with energy and cannot be recharged."""
    _, initial, cyclic = LEVELS[component]
    recharges = part["bus"] != "fuel" if component == "Store" else part.get("p_min_pu", -1) < 0
    return not part.get(cyclic) and part.get(initial, 0) > 0 and not recharges


def occurrences(copy):
    return copy.weightings.objective.sum() / copy.weightings.stores.sum()


def side_by_side(d, copies):
    """One network of all the copies, with their weights in their costs."""
    parts = {key: part for key, part in d.parts.items() if key[0] == "Carrier"}
    for copy in copies:
        weight = stage_weights(d)[copy.stage]
        events = weight * (occurrences(copy) if d.separate else year_factor(d))
        days = [other for other in copies if other.stage == copy.stage]
        for (component, name), given in copy.parts.items():
            part = {key: value for key, value in given.items() if not key.endswith("_per_period")}
            for key in list(part):
                if key in ("bus", "bus0", "bus1"):
                    part[key] = copy.name(part[key])
                elif key in HOURLY_COSTS:
                    part[key] = part[key] * present_hours(d, copy)
                elif key in EVENT_COSTS:
                    part[key] *= events
                elif key in ("e_sum_min", "e_sum_max", "build_year", "lifetime", "overnight_cost", "discount_rate"):
                    del part[key]
            if "overnight_cost" in given:
                rate, years = given["discount_rate"], sum(day.weightings.objective.sum() for day in days) / 8760
                part["capital_cost"] = given["overnight_cost"] * rate / (1 - (1 + rate) ** -given["lifetime"]) * years
            if "capital_cost" in part:
                part["capital_cost"] *= weight / len(days)
            if d.separate and part.get("committable"):
                part.update(up_time_before=0, down_time_before=0)
            if d.separate and component in LEVELS:
                _, initial, cyclic = LEVELS[component]
                part.update({cyclic: not holds_stock(component, given), initial: 0.0})
            parts[component, copy.name(name)] = part
    return network_of(parts, copies[0].weightings.assign(objective=1.0, generators=1.0), {})
