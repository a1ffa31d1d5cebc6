"""Plan rts24 with every rating cut to 70%, and count the outages that this plan fails. Prints JSON.

Usage: python benchmarks/flat_margin.py MODE

The dispatch is left as planned, and an outage fails if a branch then carries more than 1.2 times its true rating.
"""

import json
import sys

import pypsa_nwa as nwa

MARGIN, EMERGENCY_RATING = 0.7, 1.2

if __name__ == "__main__":
    network, study = nwa.load("rts24")
    result = nwa.plan(network, study.replace(line_capacity=MARGIN), mode=sys.argv[1])
    screened = nwa.validate(result, n_minus_1=True)
    overloads = screened.overloads[screened.overloads.loading_percent * MARGIN > 100 * EMERGENCY_RATING + 1e-3]
    failing = {*overloads.outage, *screened.islanding.query("lost_flow_mw > 0").outage}
    worst = screened.overloads.loading_percent.max() * MARGIN
    print(json.dumps({"cost": result.total_cost, "failing": len(failing), "worst_percent": worst}))
