"""The discounting and the prices of a plan, for `reference.py`."""

import math

from drawing import LINE_TYPE_KA, VOLTAGE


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
