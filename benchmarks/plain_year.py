"""Plain PyPSA's dispatch of a network, with unserved load at a price.

Usage: python benchmarks/plain_year.py NETWORK PRICE
"""

import json
import sys

import pypsa

n = pypsa.Network(sys.argv[1])
buses = n.buses.index[n.buses.index.isin(n.loads.bus)]
n.add("Generator", buses, suffix=" shed", bus=buses, p_nom=1e6, marginal_cost=float(sys.argv[2]))
n.optimize(include_objective_constant=False, log_to_console=False)
print(json.dumps({"cost": n.objective}))
