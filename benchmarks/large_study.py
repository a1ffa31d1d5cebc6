"""Save a study of pandapower's case1354pegase with 3 stages, 4 days, 300 candidate circuits and 50 sites.

Usage: python benchmarks/large_study.py NEW_FILE.nc STEPS_A_DAY

The grid is the case's. The growth, the days, the fuel costs and all prices are assumed.
"""

import sys

import numpy as np
import pandapower.networks
import pandas as pd

import pypsa_nwa as nwa

CANDIDATES, SITES = 300, 50


def days(steps):
    """Each day's load swings about its own level."""
    hours = np.arange(steps) * 24 / steps
    shape = 0.85 - 0.15 * np.cos((hours - 4) / 24 * 2 * np.pi)
    levels = {"winter": (90, 0.95), "spring and autumn": (180, 0.8), "summer": (90, 0.72), "peak": (5, 1.0)}
    tables = [
        pd.DataFrame({"day": day, "days_per_year": count, "hour": hours, "load": level * shape})
        for day, (count, level) in levels.items()
    ]
    return pd.concat(tables)


def study_for(network, steps):
    """The candidates are beside the branches that the case's own dispatch loads most."""
    flows = network.copy()
    flows.optimize(include_objective_constant=False, log_to_console=False)
    network.calculate_dependent_values()
    lines = network.lines.assign(loading=flows.lines_t.p0.iloc[0].abs() / network.lines.s_nom)
    lines = lines[np.isfinite(lines.s_nom)].nlargest(CANDIDATES, "loading")
    circuits = lines[["bus0", "bus1"]].assign(x_pu=100 * lines.x_pu_eff, rating_mw=lines.s_nom, cost=3e4 * lines.s_nom)
    battery = nwa.Technology(
        name="battery",
        cost_per_mw=2e5,
        cost_per_mwh=1.5e5,
        max_mw=200,
        max_hours=8,
        efficiency_store=0.94,
        efficiency_dispatch=0.94,
    )
    return nwa.Study(
        name="case1354pegase",
        currency="EUR",
        stages=[nwa.Stage(year=2030 + 5 * i, years=5, load_factor=1.05 + 0.1 * i) for i in range(3)],
        days=nwa.Days(typical=days(steps)),
        circuits=circuits.reset_index(drop=True),
        storage=[battery],
        storage_sites=[{"bus": bus} for bus in network.loads.groupby("bus").p_set.sum().nlargest(SITES).index],
        economics=nwa.Economics(discount_rate=0.07, unserved_cost=3000),
    )


if __name__ == "__main__":
    network = nwa.from_pandapower(pandapower.networks.case1354pegase())
    network.generators["marginal_cost"] = np.random.default_rng(0).uniform(10, 80, len(network.generators))
    nwa.save_study(network, study_for(network, int(sys.argv[2])), sys.argv[1])
