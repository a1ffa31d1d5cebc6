"""The cheapest secure dispatch of a study's existing grid, by PyPSA's own method or by ours.

Usage: python benchmarks/fixed_grid.py STUDY pypsa|nwa

Both get the same network, in which plants may fall to zero and load may be shed. Both plan for the outage of each
branch that is no bridge, with no response and no emergency rating.
"""

import json
import sys
import time

import networkx as nx
import pandas as pd

import pypsa_nwa as nwa

SHEDDING_PRICE = 10_000

n, _ = nwa.load(sys.argv[1])
n.generators["p_min_pu"] = 0.0
n.add(
    "Generator", n.loads.index, suffix=" shed", bus=n.loads.bus, p_nom=n.loads.p_set.abs(), marginal_cost=SHEDDING_PRICE
)
branches = pd.concat({"Line": n.lines, "Transformer": n.transformers})[["bus0", "bus1"]]
bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(branches.to_numpy().tolist()))))
outages = branches.index[[frozenset(ends) not in bridges for ends in branches.to_numpy()]]

began = time.monotonic()
if sys.argv[2] == "pypsa":
    n.optimize.optimize_security_constrained(branch_outages=outages, log_to_console=False)
    cost = n.objective
else:
    cost = nwa.plan(n, nwa.Study(security=nwa.Security())).total_cost
print(json.dumps({"cost": cost, "seconds": time.monotonic() - began, "outages": len(outages)}))
