"""What a plan costs in plain PyPSA, worked out from the drawn data and the plan's two tables alone.

A network with periods that keeps its own snapshots is solved as it is, with the plan's projects added. Otherwise each
day of each stage is a separate copy of the grid. The copies lie side by side in one network, so one model solves them
all. Their snapshots weigh 1, and each copy's weights are in its costs.

These rules have no form in plain PyPSA, and `add_rules` adds them exactly:

- one size for an extendable asset in all copies, and limits on sums over several copies;
- a free status and output at the start of a typical day, and stocks that last over the typical days;
- no charging and discharging at once;
- the penalty on what an extendable unit could give, and the limit of a phase shifter's flow.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from drawing import LINE_TYPE_KA, VOLTAGE, network_of

NOMINAL = {"Generator": "p_nom", "StorageUnit": "p_nom", "Line": "s_nom"}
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


# Money


def discounted_years(d, stage, rate):
    first = stage["year"] - d.stages[0]["year"]
    return sum((1 + rate) ** -year for year in range(first, first + stage["years"]))


def stage_weights(d):
    rate = d.study["economics"].get("discount_rate")
    if d.periods and rate is None:
        return list(d.periods.values())
    return [discounted_years(d, stage, rate or 0.0) for stage in d.stages]


def serves(d, built, lifetime, stage):
    """Whether something that is built in one stage, counted from 1, serves in another, counted from 0."""
    return 0 <= d.stages[stage]["year"] - d.stages[built - 1]["year"] < lifetime


def present_price(d, built, lifetime):
    """What a price of 1 counts in the total."""
    rate = d.study["economics"].get("discount_rate", 0.0)
    if d.study["economics"].get("accounting") != "annuity":
        return (1 + rate) ** (d.stages[0]["year"] - d.stages[built - 1]["year"])
    payment = 1 / sum((1 + rate) ** -year for year in range(int(lifetime)))
    paid = [stage for number, stage in enumerate(d.stages) if serves(d, built, lifetime, number)]
    return payment * sum(discounted_years(d, stage, rate) for stage in paid)


def year_factor(d):
    return 8760 / d.hours if d.study["days"].get("weigh_to_year") else 1.0


def circuit_kinds(d):
    """By candidate: one circuit as a PyPSA line, and its terms."""
    kinds = {}
    for circuit in d.study["circuits"]:
        line = {
            key: circuit[key] for key in ("bus0", "bus1", "length", "type", "s_max_pu", "profile") if key in circuit
        }
        if "type" in circuit:
            line["s_nom"] = math.sqrt(3) * VOLTAGE * LINE_TYPE_KA
        elif "efficiency" in circuit:
            line.update(
                p_nom=circuit["rating_mw"] * d.study.get("line_capacity", 1.0), efficiency=circuit["efficiency"]
            )
        else:
            line.update(s_nom=circuit["rating_mw"], x=circuit["x_pu"] * VOLTAGE**2 / 100)
        price = circuit.get("cost", 0) + circuit.get("cost_per_km", 0) * circuit["length"]
        kinds[circuit["name"]] = {"line": line, "price": price, "yearly": 0.0, "lifetime": circuit["lifetime"]}
    for name, held in held_lines(d).items():
        line = {key: held[key] for key in ("bus0", "bus1", "length", "type", "x") if key in held}
        line["s_nom"] = held["s_nom"] / held.get("num_parallel", 1)
        yearly = held["capital_cost"] * line["s_nom"] * year_factor(d)
        lifetime = d.study["economics"].get("line_lifetime", math.inf)
        kinds[f"line {name}"] = {"line": line, "price": 0.0, "yearly": yearly, "lifetime": lifetime}
    return kinds


def held_lines(d):
    if d.study.get("extendable_lines") != "circuits":
        return {}
    return {name: d.parts["Line", name] for name in d.names("Line") if d.parts["Line", name].get("s_nom_extendable")}


def investment(d, plan):
    total, kinds = 0.0, circuit_kinds(d)
    for row in plan.lines.itertuples():
        kind = kinds[row.candidate]
        if kind["price"]:
            total += row.circuits * kind["price"] * present_price(d, row.stage, kind["lifetime"])
        for stage, weight in enumerate(stage_weights(d)):
            if serves(d, row.stage, kind["lifetime"], stage):
                total += row.circuits * kind["yearly"] * weight
    for row in plan.storage.itertuples():
        (kind,) = d.study["storage"]
        price = (row.p_mw * kind["cost_per_mw"] + row.e_mwh * kind["cost_per_mwh"]) * (1 + kind["upkeep_share"])
        total += price * present_price(d, row.stage, kind["lifetime"])
    for row in plan.flexibility.itertuples():
        total += row.p_mw * d.study["flexibility"][0]["cost_per_mw_year"] * stage_weights(d)[row.stage - 1]
    return total


# The built grid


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


# The rules that plain PyPSA lacks


def variable(n, component, attribute, name):
    return n.model[f"{component}-{attribute}"].sel(name=name, drop=True)


def by_step(n, values):
    return xr.DataArray(np.asarray(values, float), coords=[n.model["Generator-p"].indexes["snapshot"]])


def size_of(n, copy, component, name):
    return variable(n, component, NOMINAL[component], copy.name(name))


def is_extendable(component, part):
    return part.get(f"{NOMINAL.get(component)}_extendable", False)


def share_sizes(n, copies):
    first = {}
    for copy in copies:
        for key, part in copy.parts.items():
            if is_extendable(key[0], part):
                size = size_of(n, copy, *key)
                if key in first:
                    n.model.add_constraints(size - first[key] == 0)
                first.setdefault(key, size)
                if "penalty_per_mw" in part:
                    n.model.add_objective(n.model.objective.expression + part["penalty_per_mw"] * size, overwrite=True)


def limit_shifters(n, copy):
    for (component, name), part in copy.parts.items():
        if "transfer" in part:
            flow = variable(n, component, "s", copy.name(name))
            n.model.add_constraints(flow <= part["transfer"] + part["rating"])
            n.model.add_constraints(flow >= part["transfer"] - part["rating"])


def limit_contracts(n, d, copy):
    """A contract's hours are for each day, or for every 24 hours of a longer one."""
    for (_, name), part in copy.parts.items():
        if "daily_mwh" in part:
            power = variable(n, "Generator", "p", copy.name(name))
            hours = np.resize(copy.weightings.stores.to_numpy(), len(n.snapshots))
            for steps in np.arange(len(hours)).reshape(-1, len(hours) if d.separate else d.steps):
                used = (power * by_step(n, hours)).isel(snapshot=steps).sum()
                if (used.vars >= 0).any():
                    n.model.add_constraints(used <= part["daily_mwh"] * max(1, hours[steps].sum() / 24))


def one_way_at_a_time(n, d, copy):
    strict = d.separate or "curtailment_penalty" in d.study
    pairs, links = [], {name: part for (kind, name), part in copy.parts.items() if kind == "Link"}
    for (component, name), part in copy.parts.items():
        if component == "StorageUnit" and strict and part.get("active", True):
            pairs.append([variable(n, component, key, copy.name(name)) for key in ("p_store", "p_dispatch")])
        if component == "Link" and (strict or "project" in part):
            for other, back in links.items():
                if name < other and (back["bus0"], back["bus1"]) == (part["bus1"], part["bus0"]):
                    pairs.append([variable(n, component, "p", copy.name(each)) for each in (name, other)])
    for number, (forth, back) in enumerate(pairs):
        way = n.model.add_variables(binary=True, coords=[forth.indexes["snapshot"]], name=copy.name(f"way{number}"))
        # No drawn unit or link is larger than this.
        n.model.add_constraints(forth - 100 * way <= 0)
        n.model.add_constraints(back + 100 * way <= 100)


def free_first_step(n):
    for name, constraint in n.model.constraints.items():
        if "ramp_limit" in name or "com-transition" in name:
            slack = xr.where(constraint.sign == "<=", UNLIMITED, -UNLIMITED)
            constraint.update(rhs=constraint.rhs.where(constraint.rhs.snapshot != n.snapshots[0], slack))


def groups_of_days(d, copies, carried):
    """The copies over which a sum is taken: those of each stage, or all of them where it is `carried` over periods."""
    if carried:
        return [copies]
    return [[copy for copy in copies if copy.stage == stage] for stage in range(len(d.stages))]


def keep_stocks(n, d, copies):
    """Each day starts at a free level. The days' changes, as often as they occur, keep the last level in its limits."""
    for (component, name), part in d.parts.items():
        if component not in LEVELS or not holds_stock(component, part) or not part.get("active", True):
            continue
        level, initial, _ = LEVELS[component]
        top = part["e_nom"] if component == "Store" else part["p_nom"] * part["max_hours"]
        balance = n.model.constraints[f"{component}-energy_balance"]
        carried = d.periods and not part.get(f"{initial}_per_period")
        for group in groups_of_days(d, copies, carried):
            change = 0
            for copy in group:
                start = n.model.add_variables(0, top, name=copy.name(f"start of {name}"))
                row = (balance.rhs.snapshot == n.snapshots[0]) & (balance.rhs["name"] == copy.name(name))
                balance.update(lhs=balance.lhs + start * row.astype(float))
                end = variable(n, component, level, copy.name(name)).isel(snapshot=-1, drop=True)
                # A stock is for the network's own snapshots, so weighing them up to a year does not shrink it.
                change = occurrences(copy) / year_factor(d) * (end - start) + change
                if copy is group[-1] or group[group.index(copy) + 1].stage != copy.stage:
                    n.model.add_constraints(change >= -part[initial])
                    n.model.add_constraints(change <= top - part[initial])


def energy(n, copy, name, factor=1.0):
    weights = by_step(n, copy.weightings.generators * factor)
    return (variable(n, "Generator", "p", copy.name(name)) * weights).sum()


def limit_energy(n, d, copies):
    for (component, name), part in d.parts.items():
        for key, sign in (("e_sum_min", ">="), ("e_sum_max", "<=")):
            for group in groups_of_days(d, copies, d.periods) if key in part else []:
                n.model.add_constraints(sum(energy(n, copy, name) for copy in group), sign, part[key] * year_factor(d))
        if component != "GlobalConstraint" or is_volume_limit(part):
            continue
        for group in groups_of_days(d, copies, d.periods):
            terms = []
            for copy in group:
                stage = d.stages[copy.stage]
                if part.get("investment_period", stage["year"]) != stage["year"]:
                    continue
                for (kind, unit), data in copy.parts.items():
                    if kind == "Generator" and (counts := counted_share(d, part, data)) is not None:
                        terms.append(energy(n, copy, unit, counts * (stage["years"] if d.periods else 1)))
            n.model.add_constraints(sum(terms) <= part["constant"] * year_factor(d))


def counted_share(d, limit, unit):
    """What one MWh of a generator counts toward a global limit, or None."""
    if limit["type"] == "operational_limit":
        return 1.0 if unit.get("carrier") == limit["carrier_attribute"] else None
    emissions = d.parts.get(("Carrier", unit.get("carrier")), {}).get("co2_emissions")
    return emissions / unit.get("efficiency", 1.0) if emissions else None


def limit_volume(n, d, copy):
    """New circuits and held lines count toward a limit on transmission volume with their whole size."""
    for limit in filter(is_volume_limit, d.parts.values()):
        stage = len(d.stages) - 1 if d.periods else copy.stage
        if copy.stage not in (None, stage):
            continue
        # The variable gives the row a term where no line is extendable.
        volume = 1 * n.model.add_variables(0, 0, name=copy.name("no volume"))
        room = limit["constant"] * (1 + 1e-9)
        for (component, name), part in copy.parts.items():
            if component == "Line" and is_extendable(component, part):
                volume += part["length"] * size_of(n, copy, component, name)
            elif component == "Line" and (name in held_lines(d) or part.get("project") == stage):
                room -= part["length"] * part["s_nom"]
        n.model.add_constraints(volume <= room)


def add_rules(n, d, copies):
    if d.separate:
        free_first_step(n)
        keep_stocks(n, d, copies)
    share_sizes(n, copies)
    if copies[0].stage is not None:
        limit_energy(n, d, copies)
    for copy in copies:
        limit_shifters(n, copy)
        limit_contracts(n, d, copy)
        one_way_at_a_time(n, d, copy)
        limit_volume(n, d, copy)


def reference_cost(d, plan):
    """The present cost of a plan with its best dispatch, or None if the built grid cannot be operated."""
    as_it_is = bool(d.periods) and not d.separate
    copies = [whole_network(d, plan)] if as_it_is else separate_copies(d, plan)
    for copy in copies:
        close_under_a_penalty(d, copy.parts)
    constant = sum(apply_study(d, copy) for copy in copies)
    if as_it_is:
        for part in copies[0].parts.values():
            for key in part.keys() & set(EVENT_COSTS):
                part[key] *= year_factor(d)
        n = network_of(copies[0].parts, copies[0].weightings, dict(zip(d.periods, stage_weights(d), strict=True)))
    else:
        n = side_by_side(d, copies)
    n.optimize.create_model(multi_investment_periods=as_it_is, include_objective_constant=False)
    add_rules(n, d, copies)
    _, condition = n.model.solve("highs", io_api="direct", log_to_console=False, mip_rel_gap=1e-8)
    if condition in ("infeasible", "infeasible_or_unbounded"):
        return None
    assert condition == "optimal", condition
    return n.model.objective.value + constant + investment(d, plan)
