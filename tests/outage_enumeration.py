"""Random small studies with outages, and their least cost by trying every plan.

Each plan's day is one LP in SciPy, with bus angles before and after each outage. It shares nothing with the package.
"""

from collections import defaultdict
from functools import cache
from itertools import combinations, combinations_with_replacement, product
from types import SimpleNamespace
from typing import NamedTuple

import networkx as nx
import numpy as np
from grids import circuit, days, grid, stages
from scipy import sparse
from scipy.optimize import milp

import pypsa_nwa as nwa

WEIGHT = 100


class Circuit(NamedTuple):
    name: str
    bus0: str
    bus1: str
    x: float
    mw: float
    emergency: float
    shift: float = 0.0


def random_secure_study(seed, response):
    """Five buses with bridges, new corridors and a battery, and now and then a link, a tower or a double line."""
    rng, buses = np.random.default_rng(seed), "ABCDE"
    pairs = ["".join(pair) for pair in rng.permutation(list(combinations(buses, 2)))]
    lines = [(pair, rng.uniform(0.05, 0.3), rng.uniform(30, 90)) for pair in pairs[: rng.integers(3, 7)]]
    loads = {bus: rng.uniform(20, 60) for bus in "CDE"}
    n = grid(buses, lines, loads, {"A": (300, 5), "B": (40, 20), "C": (80, 60), "D": (80, 80), "E": (80, 70)})
    n.generators["ramp_limit_up"] = [np.nan, 1, 1, 1, 1]
    n.add("StorageUnit", "battery", bus=rng.choice(list("CDE")), p_nom=25, max_hours=0.8, cyclic_state_of_charge=True)
    n.lines["emergency_rating"] = [1.3, *[np.nan] * (len(lines) - 1)]
    n.lines["num_parallel"] = [1, 1 + seed % 2, *[1] * (len(lines) - 2)]
    if seed % 3 == 1:
        n.add("Link", "HVDC", bus0=pairs[-4][0], bus1=pairs[-4][1], p_nom=30, p_min_pu=-1)
    candidates = [
        circuit(pair, rng.uniform(0.05, 0.3), rng.uniform(40, 110), rng.uniform(1e4, 2e5), name=f"c{i}", max_new=most)
        for i, (pair, most) in enumerate(zip((pairs[0], *pairs[-3:]), (1, 2, 1, 1), strict=True))
    ]
    candidates[1]["emergency_rating"] = 1.05
    candidates[2]["phase_shift"] = 1.0 * (seed % 4 == 3)
    security = {"response": response, "emergency_rating": 1.15, "minutes": 15 if seed % 2 else None}
    if seed % 3 == 2:
        security["together"] = [[pairs[1], "c1"]]
    load = rng.uniform(0.5, 1, (1, 2))
    return n, nwa.Study(stages=stages(1, 1.3), days=days(WEIGHT, load=load), circuits=candidates, security=security)


def with_a_line_to_rebuild(n, study):
    """The first candidate, which is beside the first line, replaces it."""
    first, *others = study.circuits
    rebuilt = {**dict(first), "replaces": n.lines.index[0], "cost": first.cost / 10, "rating_mw": 150}
    return study.replace(circuits=[rebuilt, *others])


def circuits_of(n, study, counts):
    factor, circuits = study.security.emergency_rating, []
    replaced = [c.replaces for c, count in zip(study.circuits, counts, strict=True) if count]
    for line in n.lines.fillna({"emergency_rating": factor}).itertuples():
        count = int(line.num_parallel) if line.Index not in replaced else 0
        if not count:
            continue
        circuits += [
            Circuit(line.Index, line.bus0, line.bus1, line.x * count, line.s_nom / count, line.emergency_rating)
        ] * count
    for c, count in zip(study.circuits, counts, strict=True):
        circuits += [
            Circuit(c.name, c.bus0, c.bus1, c.x_pu, c.rating_mw, c.emergency_rating or factor, c.phase_shift)
        ] * count
    return circuits


def without(circuits, names):
    """`circuits` less one of each name that is among them."""
    left = list(circuits)
    for name in names:
        left = [c for i, c in enumerate(left) if i != next((j for j, d in enumerate(left) if d.name == name), -1)]
    return left


def outages_of(n, study):
    """Those that leave the ends of what is lost joined, by circuits or links, if every candidate is built."""
    fullest = circuits_of(n, study, [c.max_new for c in study.circuits])
    ends = {c.name: (c.bus0, c.bus1) for c in (*circuits_of(n, study, [0] * len(study.circuits)), *fullest)} | {
        k.Index: (k.bus0, k.bus1) for k in n.links.itertuples()
    }
    outages = []
    for names in [*((name,) for name in ends), *study.security.together]:
        graph = nx.Graph([(c.bus0, c.bus1) for c in without(fullest, names)])
        graph.add_nodes_from(n.buses.index)
        graph.add_edges_from(ends[link] for link in n.links.index if link not in names)
        if all(nx.has_path(graph, *ends[name]) for name in names):
            outages.append(names)
    return outages


def is_joined(circuits, link):
    graph = nx.Graph([(c.bus0, c.bus1) for c in circuits])
    graph.add_nodes_from([link.bus0, link.bus1])
    return nx.has_path(graph, link.bus0, link.bus1)


class LP:
    """Variables go by any key, and a sum is a list of (key, factor)."""

    def __init__(self):
        self.columns, self.rows, self.cost = defaultdict(lambda: len(self.columns)), [], {}

    def keep(self, low, terms, high):
        self.rows.append((low, [(self.columns[key], factor) for key, factor in terms], high))

    def least_cost(self):
        entries = [(factor, row, column) for row, (_, terms, _) in enumerate(self.rows) for column, factor in terms]
        factors, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((factors, (rows, columns)), (len(self.rows), len(self.columns)))
        cost = np.zeros(len(self.columns))
        cost[[self.columns[key] for key in self.cost]] = list(self.cost.values())
        low, _, high = zip(*self.rows, strict=True)
        found = milp(cost, constraints=(matrix, low, high), bounds=(-np.inf, np.inf))
        return found.fun if found.success else np.inf


def add_grid(lp, n, circuits, case, load):
    """`case` is a step and the names that are lost. Each unit has its own power in each case."""
    step, lost = case
    fed_in, drawn = defaultdict(list), defaultdict(float)
    for unit in (*n.generators, *n.batteries):
        lp.keep(unit.p_min_pu * unit.p_nom, [((unit.Index, case), 1)], unit.p_nom)
        fed_in[unit.bus].append(((unit.Index, case), 1))
    for link in [link for link in n.links if link.Index not in lost]:
        # A link keeps its flow, unless the outage parts its ends, so that it takes over.
        takes_over = is_joined(circuits, link) and not is_joined(without(circuits, lost), link)
        power = link.Index, case if takes_over else step
        most = link.p_nom * (n.emergency_rating if takes_over else 1)
        lp.keep(-most, [(power, 1)], most)
        fed_in[link.bus0].append((power, -1))
        fed_in[link.bus1].append((power, 1))
    for c in without(circuits, lost):
        flow, shifted = [((c.bus0, case), 1 / c.x), ((c.bus1, case), -1 / c.x)], 100 * np.radians(c.shift) / c.x
        most = c.mw * (c.emergency if lost else 1)
        lp.keep(shifted - most, flow, shifted + most)
        fed_in[c.bus0] += [(key, -factor) for key, factor in flow]
        fed_in[c.bus1] += flow
        drawn[c.bus0] -= shifted
        drawn[c.bus1] += shifted
    for bus, peak in n.peaks.items():
        mw = drawn[bus] + load * peak
        lp.keep(mw, fed_in[bus], mw)


def add_response(lp, n, security, case, steps):
    step, _ = case
    may_move = security.response != "preventive"
    for unit in n.generators:
        rise = np.inf if security.response == "corrective" else 0
        if security.minutes:
            rise = np.fmin(rise, unit.ramp_limit_up * unit.p_nom * security.minutes / 60)
        lp.keep(-np.inf if may_move else 0, [((unit.Index, case), 1), ((unit.Index, (step, ())), -1)], rise)
    for unit in n.batteries:
        change = [((unit.Index, case), security.hours), ((unit.Index, (step, ())), -security.hours)]
        if not may_move:
            lp.keep(0, change, 0)
        for when in (step, (step - 1) % steps):
            lp.keep(-unit.p_nom * unit.max_hours, [*change, (("level", when), -1)], 0)


def cheapest_secure_plan(network, study):
    """The least cost."""
    shape, outages = study.days.typical.series["load"], outages_of(network, study)
    n = SimpleNamespace(
        generators=list(network.generators.itertuples()),
        batteries=list(network.storage_units.itertuples()),
        links=list(network.links.itertuples()),
        emergency_rating=study.security.emergency_rating,
        peaks=network.loads.groupby("bus").p_set.sum().reindex(network.buses.index, fill_value=0).to_dict(),
    )

    @cache
    def operation(number, counts):
        lp, circuits = LP(), circuits_of(network, study, counts)
        for step, load in enumerate(shape):
            for lost in [(), *outages]:
                add_grid(lp, n, circuits, (step, lost), load * study.stages[number].load_factor)
                if lost:
                    add_response(lp, n, study.security, (step, lost), len(shape))
            for unit in n.generators:
                lp.cost[unit.Index, (step, ())] = WEIGHT * unit.marginal_cost
            for unit in n.batteries:
                lp.keep(0, [(("level", step), 1)], unit.p_nom * unit.max_hours)
                lp.keep(
                    0,
                    [(("level", step), 1), (("level", (step - 1) % len(shape)), -1), ((unit.Index, (step, ())), 1)],
                    0,
                )
        return lp.least_cost()

    def cost(plan):
        built = sum(c.cost * counts[-1] for c, counts in zip(study.circuits, plan, strict=True))
        return built + sum(operation(number, counts) for number, counts in enumerate(zip(*plan, strict=True)))

    growths = [combinations_with_replacement(range(c.max_new + 1), len(study.stages)) for c in study.circuits]
    return min(map(cost, product(*growths)))
