"""Random small studies, and their least cost by trying every plan.

The dispatch here is written with bus angles and SciPy, and shares nothing with the package.
"""

from functools import cache
from itertools import combinations, combinations_with_replacement, product

import numpy as np
from grids import circuit, days, grid, technology
from scipy.optimize import linprog

import pypsa_nwa as nwa

RATE, YEARS, WEIGHT, PENALTY = 0.1, 3, 10, 30


def random_study(seed, storage=False):
    """Five buses, with islands, new corridors, unlike parallels, and now and then a shifter or a retirement."""
    rng, buses = np.random.default_rng(seed), "ABCDE"
    pairs = ["".join(pair) for pair in rng.permutation(list(combinations(buses, 2)))]
    lines = [(pair, rng.uniform(0.05, 0.3), rng.uniform(30, 90)) for pair in pairs[: rng.integers(2, 6)]]
    loads = {bus: rng.uniform(20, 70) for bus in "CDE"}
    n = grid(buses, lines, loads, {"A": (400, 5), "C": (rng.uniform(40, 90), 60), "D": (60, 80), "E": (50, 70)})
    n.add("Generator", "wind", bus="B", p_nom=150, carrier="wind")
    n.lines["lifetime"] = [2031 if seed % 5 == 4 and i == 0 else np.inf for i in range(len(lines))]
    candidates = [
        circuit(pair[:: rng.choice([1, -1])], rng.uniform(0.05, 0.3), rng.uniform(40, 110), rng.uniform(1e4, 2e5))
        for pair in (pairs[0], pairs[0], *pairs[-3:])
    ]
    candidates[0]["max_new"] = candidates[-1]["max_new"] = 2
    candidates[1]["phase_shift"] = 3.0 * (seed % 3 == 0)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "min_mw": 5, "max_mw": 25, "max_hours": 2}
    return n, nwa.Study(
        stages=[{"year": 2030 + YEARS * i, "years": YEARS, "load_factor": 1 + 0.3 * i} for i in range(2)],
        days=days(WEIGHT, load=rng.uniform(0.4, 1, (2, 2 + storage)), wind=rng.random((2, 2 + storage))),
        circuits=candidates,
        storage=[technology(cost_per_mw=[500, 300], cost_per_mwh=200, **losses)] * storage,
        max_storage_builds=1,
        curtailment_penalty={"wind": PENALTY},
        economics={"discount_rate": RATE},
    )


def with_other_options(n, study, seed):
    """The study's candidates become two ways to rebuild a line, an HVDC link, and choices that go together."""
    rng, line = np.random.default_rng(seed), n.lines.iloc[-1]
    a, b, c, d, e = ({**dict(each), "name": name} for each, name in zip(study.circuits, "abcde", strict=True))
    rebuilt = {"bus0": line.bus0, "bus1": line.bus1, "replaces": line.name}
    circuits = [
        {**a, **rebuilt, "cost": a["cost"] / 4},
        {**b, **rebuilt, "cost": b["cost"] / 20, "x_pu": line.x, "rating_mw": line.s_nom, "profile": "cooling"},
        {**c, "kind": "hvdc", "x_pu": None, "group": "route" if seed % 2 else None},
        {**d, "group": "route"},
        {**e, "requires": "cd"[seed % 2]},
    ]
    typical = study.days.typical.frame()
    budget = 1.5 * np.median([each["cost"] for each in circuits]) if seed % 3 == 1 else None
    return study.replace(
        circuits=circuits,
        days={"typical": typical.assign(cooling=rng.uniform(0.8, 2, len(typical)))},
        stages=[{**dict(stage), "budget": budget} for stage in study.stages],
    )


def _hour(n, branches, links, load, wind):
    """The least cost of one hour, with variables for each generator, each HVDC link and each angle."""
    units, at = n.generators, {bus: i for i, bus in enumerate(n.buses.index)}
    ends = np.zeros((len(branches), len(at)))
    for row, (bus0, bus1, *_) in enumerate(branches):
        ends[row, [at[bus0], at[bus1]]] = 1, -1
    x, rating, shift = np.array([branch[2:] for branch in branches]).T
    flows, offset = ends * 100 / x[:, None], -np.radians(shift) * 100 / x
    feeds = np.eye(len(at))[:, [at[bus] for bus in units.bus]]
    for link in links:
        feeds = np.column_stack([feeds, np.eye(len(at))[at[link.bus1]] - np.eye(len(at))[at[link.bus0]]])
    demand = n.loads.groupby("bus").p_set.sum().reindex(n.buses.index, fill_value=0).to_numpy() * load
    windy = (units.carrier == "wind").to_numpy()
    most = units.p_nom * np.where(windy, wind, 1)
    padded = np.hstack([np.zeros((len(branches), feeds.shape[1])), flows])
    found = linprog(
        [*(units.marginal_cost - PENALTY * windy), *[0] * (len(links) + len(at))],
        np.vstack([padded, -padded]),
        np.concatenate([rating - offset, rating + offset]),
        np.hstack([feeds, -ends.T @ flows]),
        demand + ends.T @ offset,
        [
            *((0, limit) for limit in most),
            *((-link.rating_mw, link.rating_mw) for link in links),
            *[(None, None)] * len(at),
        ],
    )
    return found.fun + PENALTY * most[windy].sum() if found.success else np.inf


def cheapest_by_enumeration(n, study):
    """The least cost without storage, and that plan's circuits in service by candidate and stage."""
    return min((cost, plan) for plan, cost in cost_of_every_plan(n, study).items())


def is_allowed(study, plan):
    """Whether a plan keeps the groups, the requirements and the budgets."""
    counts = dict(zip((c.name for c in study.circuits), plan, strict=True))
    built = [c for c, own in zip(study.circuits, plan, strict=True) if any(own)]
    claims = [claim for c in built for claim in (c.group, c.replaces) if claim]
    spent = [c.cost for c in study.circuits] @ np.diff(plan, prepend=0, axis=1)
    return (
        len(set(claims)) == len(claims)
        and all(
            other or not own
            for c in built
            if c.requires
            for own, other in zip(counts[c.name], counts[c.requires], strict=True)
        )
        and all(stage.budget is None or money <= stage.budget for stage, money in zip(study.stages, spent, strict=True))
    )


def cost_of_every_plan(n, study):
    """By the circuits in service of each candidate in each stage."""
    profiles = study.days.typical.series

    @cache
    def operation(number, counts):
        stage = study.stages[number]
        built = [c for c, count in zip(study.circuits, counts, strict=True) for _ in range(count)]
        lines = n.lines[(stage.year < n.lines.lifetime) & ~n.lines.index.isin([c.replaces for c in built])]
        old = [(b.bus0, b.bus1, b.x, b.s_nom, 0) for b in lines.itertuples()]
        links, year = [c for c in built if c.kind == "hvdc"], 0
        for step, (load, wind) in enumerate(zip(profiles["load"], profiles["wind"], strict=True)):
            new = [
                (c.bus0, c.bus1, c.x_pu, c.rating_mw * (profiles[c.profile][step] if c.profile else 1), c.phase_shift)
                for c in built
                if c.kind != "hvdc"
            ]
            year += WEIGHT * _hour(n, old + new, links, load * stage.load_factor, wind)
        return year * sum((1 + RATE) ** -(YEARS * number + i) for i in range(YEARS))

    def cost(plan):
        new = np.diff(plan, prepend=0, axis=1)
        built = [c.cost for c in study.circuits] @ new @ (1 + RATE) ** (-YEARS * np.arange(new.shape[1]))
        return built + sum(operation(number, counts) for number, counts in enumerate(zip(*plan, strict=True)))

    growths = [combinations_with_replacement(range(c.max_new + 1), len(study.stages)) for c in study.circuits]
    return {plan: cost(plan) for plan in product(*growths) if is_allowed(study, plan)}
