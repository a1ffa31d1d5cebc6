"""The rules that have no form in plain PyPSA, added exactly, for `reference.py`.

- one size for an extendable asset in all copies, and limits on sums over several copies;
- a free status and output at the start of a typical day, and stocks that last over the typical days;
- no charging and discharging at once;
- the penalty on what an extendable unit could give, and the limit of a phase shifter's flow.
"""

import numpy as np
import xarray as xr
from reference_grid import LEVELS, UNLIMITED, holds_stock, is_volume_limit, occurrences
from reference_money import held_lines, year_factor

NOMINAL = {"Generator": "p_nom", "StorageUnit": "p_nom", "Line": "s_nom"}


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
