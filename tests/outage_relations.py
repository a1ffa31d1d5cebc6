"""Relations between secure optima that need no reference. Many small grids are packed into one study, as islands.

Run more of them with `python tests/outage_relations.py FIRST LAST`, which are seeds of packs.
"""

import copy
import sys
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pypsa
from pandapower.contingency import run_contingency

import pypsa_nwa as nwa
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run

RESPONSES = ("preventive", "storage", "corrective")
RELATIONS = ("candidate", "twin", "split", "rating")
YEARS, STEPS, HOURS = [2030, 2031], 2, 100
LOSSES = [None, {"lost_generation_mw": 45}, {"lost_generation_mw": 70, "lost_load_mw": 25}]


@dataclass
class Island:
    """Components go by kind and name. The study's parts use those names."""

    parts: dict = field(default_factory=dict)
    circuits: list = field(default_factory=list)
    sites: list = field(default_factory=list)
    towers: list = field(default_factory=list)

    def add(self, kind, name, **attributes):
        self.parts.setdefault(kind, {})[name] = attributes


def random_island(rng):
    """A tree of four buses, so that it has spurs, with a further line or two. Now and then it has a second AC grid."""
    island, buses = Island(), list("ABCD")
    pairs = [(rng.choice(buses[:i]), buses[i]) for i in range(1, 4)]
    pairs += [rng.choice(buses[:3], 2, replace=False) for _ in range(rng.integers(3))]
    for i, (bus0, bus1) in enumerate(pairs):
        count = 2 if i == 0 or rng.random() < 0.15 else 1
        figures = {"x": rng.uniform(0.05, 0.3), "s_nom": count * rng.uniform(35, 80), "num_parallel": count}
        island.add("Line", f"l{i}", bus0=bus0, bus1=bus1, **figures)
    if rng.random() < 0.5:
        buses += ["E", "F"]
        island.add("Line", "far", bus0="E", bus1="F", x=0.1, s_nom=rng.uniform(40, 120), num_parallel=2)
        for i in range(rng.integers(1, 3)):
            add_link(island, rng, f"k{i}", rng.choice(list("ABC")), rng.choice(list("EF")))
    elif rng.random() < 0.3:
        add_link(island, rng, "k0", *rng.choice(buses, 2, replace=False))
    for bus in buses:
        island.add("Bus", bus, v_nom=10.0)
    add_units(island, rng, buses)
    island.circuits = [random_candidate(island, rng, f"c{i}") for i in range(2)]
    if rng.random() < 0.35:
        island.towers.append(list(rng.choice([*island.parts["Line"], "c0"], 2, replace=False)))
    return island


def add_link(island, rng, name, bus0, bus1):
    size = {"p_nom": rng.uniform(20, 70), "carrier": "DC"}
    if rng.random() < 0.5:
        island.add("Link", name, bus0=bus0, bus1=bus1, p_min_pu=-1, **size)
    else:
        island.add("Link", name, bus0=bus0, bus1=bus1, efficiency=rng.choice([0.9, 0.97]), **size)


def add_units(island, rng, buses):
    island.add("Generator", "main", bus="A", p_nom=rng.uniform(120, 250), marginal_cost=20)
    for bus in buses[1:]:
        if rng.random() < 0.6:
            island.add("Load", bus, bus=bus, p_set=rng.uniform(8, 50))
        if rng.random() < 0.55:
            price = rng.choice([1, 5, 45, 70]) + rng.random()
            island.add("Generator", bus, bus=bus, p_nom=rng.uniform(20, 90), marginal_cost=price)
    if rng.random() < 0.5:
        unit = {"bus": rng.choice(buses), "p_nom": 25, "max_hours": 2, "state_of_charge_initial": rng.uniform(2, 40)}
        # It is a reservoir that cannot refill, or else a battery.
        island.add("StorageUnit", "unit", p_min_pu=-rng.integers(2), state_of_charge_initial_per_period=False, **unit)


def random_candidate(island, rng, name):
    lines, kind = island.parts["Line"], rng.choice(["beside", "new", "link", "rebuilt"], p=[0.45, 0.2, 0.2, 0.15])
    line = rng.choice(list(lines))
    ends = [lines[line]["bus0"], lines[line]["bus1"]]
    if kind in ("new", "link"):
        ends = rng.choice(list(island.parts["Bus"]), 2, replace=False)
    candidate = {"name": name, "bus0": ends[0], "bus1": ends[1], "rating_mw": rng.uniform(30, 110)}
    candidate.update(cost=rng.uniform(1e4, 3e5), max_new=1 + (rng.random() < 0.25))
    if kind == "link":
        return {**candidate, "kind": "hvdc", "efficiency": rng.choice([1, 0.95])}
    return {**candidate, "x_pu": rng.uniform(0.05, 0.3), **({"replaces": line} if kind == "rebuilt" else {})}


def related(island, relation, rng):
    """An island whose optimum is no higher, or for `twin` and `split` the same."""
    other = copy.deepcopy(island)
    lines, replaced = other.parts["Line"], {each.get("replaces") for each in other.circuits}
    is_free = {name: name not in replaced for name in lines}
    if relation == "candidate" and rng.random() < 0.2:
        other.sites.append(rng.choice(list(other.parts["Bus"])))
    elif relation == "candidate":
        other.circuits.append(random_candidate(other, rng, "more"))
    elif relation == "rating":
        lines[rng.choice(list(lines))]["s_nom"] *= 1.3
    elif names := [
        name for name in lines if is_free[name] and lines[name]["num_parallel"] == 1 + (relation == "split")
    ]:
        line = lines[name := rng.choice(names)]
        if relation == "split":
            line.update(x=2 * line["x"], s_nom=line["s_nom"] / 2, num_parallel=1)
            lines["other half"] = dict(line)
        else:
            twin = {
                "bus0": line["bus0"],
                "bus1": line["bus1"],
                "x_pu": line["x"],
                "rating_mw": line["s_nom"],
                "cost": 0,
            }
            other.circuits.append({**twin, "name": "twin", "replaces": name, "force": "in", "latest_stage": 1})
    else:
        return None
    return other


def packed(islands, has_periods, security):
    """The network and the study of some islands, whose keys go before their names."""
    n, circuits, sites, towers = pypsa.Network(), [], [], []
    rows = {}
    for key, island in islands.items():

        def own(attributes, key=key):
            named = ("name", "bus", "bus0", "bus1", "replaces")
            return {k: f"{key}/{v}" if k in named else v for k, v in attributes.items()}

        for kind, parts in island.parts.items():
            rows.setdefault(kind, {}).update({f"{key}/{name}": own(each) for name, each in parts.items()})
        circuits += map(own, island.circuits)
        sites += [own({"bus": bus}) for bus in island.sites]
        towers += [[f"{key}/{name}" for name in tower] for tower in island.towers]
    n.set_snapshots(range(STEPS) if has_periods else [0])
    for kind in ("Bus", *(kind for kind in rows if kind != "Bus")):
        table = pd.DataFrame.from_dict(rows[kind], orient="index").fillna({"efficiency": 1.0, "p_min_pu": 0.0})
        n.add(kind, table.index, **table)
    if has_periods:
        n.snapshot_weightings[["objective", "generators"]] = HOURS
        n.loads_t.p_set = pd.DataFrame(np.outer([0.6, 1], n.loads.p_set), n.snapshots, n.loads.index)
        with quiet():
            n.investment_periods = YEARS
        days = {}
    else:
        days = {
            "typical": pd.DataFrame(
                {"day": "d", "days_per_year": HOURS, "hour": [0, 1], "load": [0.6, 1], "duration": 1}
            )
        }
    if not any(key.startswith("lost") for key in security):
        # Listed outages count whatever is on offer.
        names = [*n.lines.index, *n.links.index, *(each["name"] for each in circuits), *map(" + ".join, towers)]
        security = {**security, "outages": names}
    battery = {"name": "battery", "cost_per_mw": 300, "cost_per_mwh": 300, "max_mw": 40, "max_hours": 2}
    return n, nwa.Study(
        stages=[{"year": year, "years": 1, "load_factor": 1 + 0.3 * i} for i, year in enumerate(YEARS)],
        days=days,
        circuits=circuits,
        storage=[battery] if sites else [],
        storage_sites=sites,
        economics={"unserved_cost": 200, "discount_rate": 0},
        security={**security, "emergency_rating": 1.1, "together": towers},
    )


@contextmanager
def adding_outages_as_needed():
    """A copy of all islands for each outage of one would be needlessly large."""
    before, run._MOST_OUTAGE_ROWS["direct"] = run._MOST_OUTAGE_ROWS["direct"], -1
    try:
        yield
    finally:
        run._MOST_OUTAGE_ROWS["direct"] = before


def optimum(n, study):
    with adding_outages_as_needed():
        result = run.plan(n, study, "coordinated", run.Options(method="direct", gap=1e-7))
    assert result.gap < 1e-6, result
    assert not (problems := nwa.validate(result).problems), problems
    return result


def costs_by_island(result):
    n = result.network
    weights = n.snapshot_weightings.objective * n.investment_period_weightings.objective.reindex(n.snapshots, level=0)
    fuel = n.generators_t.p.mul(weights, axis=0).sum() * n.generators.marginal_cost
    costs = [fuel.rename(n.generators.bus), result.lines.set_index("bus0").cost, result.storage.set_index("bus").cost]
    costs = pd.concat([each for each in costs if len(each)]).groupby(lambda bus: bus.split("/")[0]).sum()
    assert np.isclose(costs.sum(), result.total_cost)
    return costs


def contingency_failures(result):
    """The lines that pandapower's own analysis overloads at the last peak. It cannot take out one of two circuits."""
    net = nwa.to_pandapower(result, len(YEARS), step=STEPS - 1)
    lines = net.line[net.line.in_service]
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(zip(lines.from_bus, lines.to_bus, strict=True)))))
    is_single = lines.name.map(result.network.lines.num_parallel) == 1
    cases = [row.Index for row in lines[is_single].itertuples() if {row.from_bus, row.to_bus} not in bridges]
    with quiet():
        found = run_contingency(net, {"line": {"index": cases}}, contingency_evaluation_function=pp.rundcpp)
    return len(cases), list(
        net.line.name[found["line"]["max_loading_percent"] > net.line.max_loading_percent_nminus1 + 0.01]
    )


def check_pack(seed, draws=20):
    """The count of each relation that was checked, and a sentence for each that does not hold."""
    rng, islands = np.random.default_rng(seed), {}
    for number in range(draws):
        islands[f"{number}"] = island = random_island(rng)
        relations = np.roll(RELATIONS, number)
        others = ((relation, related(island, relation, rng)) for relation in relations)
        relation, other = next((relation, other) for relation, other in others if other)
        islands[f"{number} {relation}"] = other
    has_periods, response = seed % 2, seed // 2 % 3
    security = {"response": RESPONSES[response], **(LOSSES[seed // 6 % 3] or {})}
    result = optimum(*packed(islands, has_periods, security))
    costs, counts, failures = costs_by_island(result), Counter(draws=draws), []

    def compare(relation, key, cost, other, is_equal):
        counts[relation] += 1
        excess = abs(other - cost) if is_equal else other - cost
        if excess > 1e-6 * result.total_cost:
            failures.append(f"pack {seed}, island {key}, {relation}: {cost:.2f} becomes {other:.2f}")

    for key in islands:
        number, _, relation = key.partition(" ")
        if relation:
            compare(relation, number, costs[number], costs[key], relation in ("twin", "split"))
    if RESPONSES[response] == "preventive":
        counts["pandapower's outages"], overloaded = contingency_failures(result)
        failures += [f"pack {seed}: pandapower overloads {name}" for name in overloaded]
    else:
        plain = {key: island for key, island in islands.items() if key.isdigit()}
        stricter = costs_by_island(
            optimum(*packed(plain, has_periods, {**security, "response": RESPONSES[response - 1]}))
        )
        for key in plain:
            compare("response", key, stricter[key], costs[key], False)
    return counts, failures


if __name__ == "__main__":
    total = Counter()
    for pack in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            checked, broken = check_pack(pack)
        except (AssertionError, nwa.NwaError) as error:
            checked, broken = Counter(), [f"pack {pack}: {error!r}"]
        total += checked + Counter(failures=len(broken))
        print(pack, dict(total), *broken, sep="\n  ", flush=True)
